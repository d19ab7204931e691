"""One thread spawns a small job for each item, and joins them in order."""
# ARGS: 20 2 10
# BENCH: 10000 300 30

from bril import Thread, alloc, free, spawn
from lib.generators import congruential


def job(cells: list[int], i: int, work: int) -> None:
    seed = cells[i]
    for _ in range(work):
        seed = congruential(seed)
    cells[i] = seed


def main(n: int, rounds: int, work: int) -> None:
    cells: list[int] = alloc(n)
    threads: list[Thread[None]] = alloc(n)
    for i in range(n):
        cells[i] = i
    for _ in range(rounds):
        for i in range(n):
            threads[i] = spawn(job, cells, i, work)
        for thread in threads:
            thread.join()
    print(cells[n // 2])
    free(cells)
    free(threads)
