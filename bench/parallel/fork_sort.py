"""Quicksort with a thread for the lower part of every partition, however small."""
# ARGS: 300
# BENCH: 3000000

from bril import alloc, free, spawn
from lib.generators import minimal_standard


def sort(cells: list[int], low: int, high: int) -> None:
    if low >= high:
        return
    pivot = cells[high]
    split = low
    for i in range(low, high):
        if cells[i] < pivot:
            cells[i], cells[split] = cells[split], cells[i]
            split += 1
    cells[high], cells[split] = cells[split], pivot
    lower = spawn(sort, cells, low, split - 1)
    sort(cells, split + 1, high)
    lower.join()


def main(n: int) -> None:
    cells: list[int] = alloc(n)
    state = 7
    for i in range(n):
        cells[i] = state = minimal_standard(state)
    sort(cells, 0, n - 1)
    digest = 0
    for i in range(n - 1, -1, -1):
        digest = digest * 48271 + cells[i]
    print(digest)
    free(cells)
