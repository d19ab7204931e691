"""Backtracking: counts a knight's tours of a small board from each square of its first row."""
# ARGS: 3 4
# BENCH: 5 5

from bril import alloc, free
from lib.tables import free_int_rows


def tours(seen: list[list[int]], across: list[int], down: list[int], height: int, width: int,
          y: int, x: int, left: int) -> int:
    if left == 0:
        return 1
    count = 0
    seen[y][x] = 1
    for k in range(8):
        v, u = y + down[k], x + across[k]
        if 0 <= v < height and 0 <= u < width and seen[v][u] == 0:
            count += tours(seen, across, down, height, width, v, u, left - 1)
    seen[y][x] = 0
    return count


def main(height: int, width: int) -> None:
    seen: list[list[int]] = alloc(height)
    for i in range(height):
        seen[i] = [0] * width
    across = [1, 2, -1, -2, 1, 2, -1, -2]
    down = [2, 1, 2, 1, -2, -1, -2, -1]
    count = 0
    for x in range(width):
        count += tours(seen, across, down, height, width, 0, x, height * width - 1)
    print(count)
    free_int_rows(seen)
    free(across)
    free(down)
