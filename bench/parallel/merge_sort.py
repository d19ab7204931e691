"""Sorting: a merge sort in which each half of more than 2048 cells gets a thread."""
# ARGS: 10000
# BENCH: 4000000

from bril import alloc, free, spawn, view
from lib.generators import random_ints
from lib.tables import checksum


def sort(data: list[int], spare: list[int], n: int) -> None:
    if n < 2:
        return
    middle = n // 2
    if middle > 2048:
        lower = spawn(sort, data, spare, middle)
        sort(view(data, middle), view(spare, middle), n - middle)
        lower.join()
    else:
        sort(data, spare, middle)
        sort(view(data, middle), view(spare, middle), n - middle)
    i, j, k = 0, middle, 0
    while i < middle and j < n:
        left, right = data[i], data[j]
        if left <= right:
            spare[k] = left
            i += 1
        else:
            spare[k] = right
            j += 1
        k += 1
    while i < middle:
        spare[k] = data[i]
        i += 1
        k += 1
    for i in range(k):
        data[i] = spare[i]


def main(n: int) -> None:
    data = random_ints(n)
    spare: list[int] = alloc(n)
    sort(data, spare, n)
    print(checksum(data, n))
    free(data)
    free(spare)
