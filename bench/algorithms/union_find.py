"""Disjoint sets with recursive path compression, and a merge sort of their sizes, in arrays that
count from one.
"""
# ARGS: 50 2
# BENCH: 20000 200

from bril import alloc, free
from lib.generators import congruential


def root(parent: list[int], node: int) -> int:
    if parent[node] != node:
        parent[node] = root(parent, parent[node])
    return parent[node]


def sort(items: list[int], spare: list[int], low: int, high: int) -> None:
    if high <= low:
        return
    middle = (low + high) // 2
    sort(items, spare, low, middle)
    sort(items, spare, middle + 1, high)
    i, j = low, middle + 1
    for k in range(low, high + 1):
        if j > high or i <= middle and items[i] <= items[j]:
            spare[k] = items[i]
            i += 1
        else:
            spare[k] = items[j]
            j += 1
    for k in range(low, high + 1):
        items[k] = spare[k]


def main(n: int, rounds: int) -> None:
    parent: list[int] = alloc(n + 1)
    size: list[int] = alloc(n + 1)
    spare: list[int] = alloc(n + 1)
    seed, total = 2, 0
    for _ in range(rounds):
        for i in range(1, n + 1):
            parent[i], size[i] = i, 1
        for _ in range(n):
            seed = congruential(seed)
            a = root(parent, seed // 64 % n + 1)
            seed = congruential(seed)
            b = root(parent, seed // 64 % n + 1)
            if a != b:
                parent[a] = b
                size[b] += size[a]
        sort(size, spare, 1, n)
        total += size[n] + size[n - n // 10]
    print(total)
    free(parent)
    free(size)
    free(spare)
