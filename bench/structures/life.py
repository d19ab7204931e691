"""The game of life on rows of bools that are reached through a table of pointers."""
# ARGS: 12 3
# BENCH: 200 600

from bril import alloc, free
from lib.generators import congruential


def make(n: int) -> list[list[bool]]:
    rows: list[list[bool]] = alloc(n)
    seed = 9
    for i in range(n):
        row: list[bool] = alloc(n)
        for j in range(n):
            seed = congruential(seed)
            row[j] = seed // 1024 % 3 == 0
        rows[i] = row
    return rows


def alive(rows: list[list[bool]], i: int, j: int) -> int:
    return 1 if rows[i][j] else 0


def main(n: int, steps: int) -> None:
    old, new = make(n), make(n)
    for _ in range(steps):
        for i in range(1, n - 1):
            for j in range(1, n - 1):
                near = 0
                for di in range(-1, 2):
                    for dj in range(-1, 2):
                        near += alive(old, i + di, j + dj)
                new[i][j] = (near == 3) | (near == 4) & old[i][j]
        old, new = new, old
    count = 0
    for i in range(n):
        for j in range(n):
            count += alive(old, i, j)
        free(old[i])
        free(new[i])
    print(count)
    free(old)
    free(new)
