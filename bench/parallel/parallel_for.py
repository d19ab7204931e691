"""A parallel loop that halves its range down to single iterations."""
# ARGS: 50 2
# BENCH: 65536 500

from bril import alloc, free, spawn
from lib.generators import congruential


def each(cells: list[int], low: int, high: int) -> None:
    if high - low == 1:
        cells[low] = congruential(cells[low])
        return
    middle = (low + high) // 2
    lower = spawn(each, cells, low, middle)
    upper = spawn(each, cells, middle, high)
    lower.join()
    upper.join()


def main(n: int, rounds: int) -> None:
    cells: list[int] = alloc(n)
    for i in range(n):
        cells[i] = i
    for _ in range(rounds):
        each(cells, 0, n)
    print(cells[n // 2])
    free(cells)
