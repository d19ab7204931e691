"""The longest common subsequence, by tiles along each diagonal."""
# ARGS: 3 8 2
# BENCH: 24 40 200

from bril import Thread, alloc, free, spawn
from lib.generators import congruential


def tile(table: list[int], a: list[int], b: list[int], width: int, top: int, left: int,
         size: int) -> None:
    for i in range(top + 1, top + size + 1):
        for j in range(left + 1, left + size + 1):
            best = max(table[(i - 1) * width + j], table[i * width + j - 1])
            if a[i] == b[j]:
                best = table[(i - 1) * width + j - 1] + 1
            table[i * width + j] = best


def main(tiles: int, size: int, rounds: int) -> None:
    width = tiles * size + 1
    table: list[int] = alloc(width * width)
    a: list[int] = alloc(width)
    b: list[int] = alloc(width)
    threads: list[Thread[None]] = alloc(tiles)
    seed = 2
    for i in range(width):
        seed = congruential(seed)
        a[i], b[i] = seed // 256 % 4, seed // 65536 % 4
        table[i] = table[i * width] = 0
    for _ in range(rounds):
        for diagonal in range(2 * tiles - 1):
            started = 0
            for row in range(tiles):
                column = diagonal - row
                if 0 <= column < tiles:
                    threads[started] = spawn(tile, table, a, b, width, row * size, column * size,
                                             size)
                    started += 1
            for i in range(started):
                threads[i].join()
    print(table[width * width - 1])
    free(table)
    free(a)
    free(b)
    free(threads)
