"""Thousands of short fork-join phases: a stencil in which every step spawns a thread for each of
eight bands.
"""
# ARGS: 34 5
# BENCH: 402 1500

from bril import Thread, alloc, free, spawn
from lib.tables import flat_matrix, total

BANDS = 8


def band(old: list[float], new: list[float], n: int, first: int, end: int) -> None:
    for i in range(first, end):
        for j in range(1, n - 1):
            at = i * n + j
            new[at] = 0.25 * (old[at - 1] + old[at + 1] + old[at - n] + old[at + n])


def main(n: int, steps: int) -> None:
    old, new = flat_matrix(n, 0.1), flat_matrix(n, 0.1)
    children: list[Thread[None]] = alloc(BANDS)
    height = (n - 2) // BANDS
    for _ in range(steps):
        for i in range(BANDS):
            first = 1 + i * height
            children[i] = spawn(band, old, new, n, first, first + height)
        for child in children:
            child.join()
        old, new = new, old
    print(total(old, n * n))
    free(children)
    free(old)
    free(new)
