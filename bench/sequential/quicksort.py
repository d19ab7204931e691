"""Sorting: Hoare's quicksort of pseudo-random integers."""
# ARGS: 300
# BENCH: 2000000

from bril import free
from lib.generators import random_ints
from lib.tables import checksum


def sort(data: list[int], low: int, high: int) -> None:
    if low >= high:
        return
    pivot = data[(low + high) // 2]
    i, j = low, high
    while i <= j:
        while data[i] < pivot:
            i += 1
        while data[j] > pivot:
            j -= 1
        if i <= j:
            data[i], data[j] = data[j], data[i]
            i += 1
            j -= 1
    sort(data, low, j)
    sort(data, i, high)


def main(n: int) -> None:
    data = random_ints(n)
    sort(data, 0, n - 1)
    print(checksum(data, n))
    free(data)
