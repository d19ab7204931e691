"""A team of threads relaxes a grid in red-black order, and meets at a barrier after each colour.

It follows SOR from the Java Grande threaded suite, with a barrier that blocks where that one's
neighbours spin. The border is 1, so the check is that the error, which starts below 1, has shrunk.
Arguments: threads, the grid's side, and sweeps.
"""
# ARGS: 3 20 4
# BENCH: 2 130 20000

from bril import Barrier, Thread, alloc, free, spawn
from lib.generators import unit

OMEGA = 1.25


def relax(grid: list[float], n: int, low: int, high: int, colour: int) -> None:
    for i in range(low, high):
        for k in range(i * n + 1 + (i + colour) % 2, i * n + n - 1, 2):
            around = grid[k - 1] + grid[k + 1] + grid[k - n] + grid[k + n]
            grid[k] = OMEGA / 4 * around + (1.0 - OMEGA) * grid[k]


def member(me: int, team: int, grid: list[float], n: int, sweeps: int, barrier: Barrier) -> None:
    for phase in range(2 * sweeps):
        relax(grid, n, 1 + (n - 2) * me // team, 1 + (n - 2) * (me + 1) // team, phase % 2)
        barrier.wait()


def squared_error(grid: list[float]) -> float:
    total = 0.0
    for value in grid:
        total += (value - 1.0) * (value - 1.0)
    return total


def main(team: int, n: int, sweeps: int) -> None:
    grid = [1.0] * (n * n)
    for i in range(1, n - 1):
        for j in range(1, n - 1):
            grid[i * n + j] = unit(i * n + j)
    before = squared_error(grid)
    barrier = Barrier(team)
    members: list[Thread[None]] = alloc(team)
    for i in range(team):
        members[i] = spawn(member, i, team, grid, n, sweeps, barrier)
    for thread in members:
        thread.join()
    assert squared_error(grid) < before
    print(int(1e12 * grid[n // 2 * n + n // 2]))
    free(grid)
    free(barrier)
    free(members)
