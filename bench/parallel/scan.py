"""Prefix sums by two parallel sweeps over a tree, down to eight cells a thread."""
# ARGS: 64 2
# BENCH: 262144 400

from bril import alloc, free, spawn

LEAF = 8


def up(cells: list[int], sums: list[int], node: int, low: int, high: int) -> None:
    if high - low <= LEAF:
        total = 0
        for i in range(low, high):
            total += cells[i]
        sums[node] = total
        return
    middle = (low + high) // 2
    lower = spawn(up, cells, sums, 2 * node, low, middle)
    up(cells, sums, 2 * node + 1, middle, high)
    lower.join()
    sums[node] = sums[2 * node] + sums[2 * node + 1]


def down(cells: list[int], sums: list[int], node: int, low: int, high: int, before: int) -> None:
    if high - low <= LEAF:
        for i in range(low, high):
            before += cells[i]
            cells[i] = before % 1024
        return
    middle = (low + high) // 2
    lower = spawn(down, cells, sums, 2 * node, low, middle, before)
    down(cells, sums, 2 * node + 1, middle, high, before + sums[2 * node])
    lower.join()


def main(n: int, rounds: int) -> None:
    cells: list[int] = alloc(n)
    sums: list[int] = alloc(n)
    for i in range(n):
        cells[i] = i % 7
    for start in range(rounds):
        up(cells, sums, 1, 0, n)
        down(cells, sums, 1, 0, n, start)
    print(cells[n - 1])
    free(cells)
    free(sums)
