"""A hash table with open addressing, which doubles when it is half full. Its keys are initialized
only where a slot is used.
"""
# ARGS: 50 2
# BENCH: 20000 100

from bril import alloc, free
from lib.generators import congruential
from lib.tables import free_int_rows

USED, KEYS, COUNTS = 0, 1, 2


def find(table: list[list[int]], size: int, key: int) -> int:
    used, keys = table[USED], table[KEYS]
    at = key * 40503 % size
    while used[at] == 1 and keys[at] != key:
        at = (at + 1) % size
    return at


def reset(table: list[list[int]], size: int) -> None:
    table[USED] = [0] * size
    table[KEYS] = alloc(size)
    table[COUNTS] = alloc(size)


def add(table: list[list[int]], size: int, key: int, amount: int) -> bool:
    """Gives whether the key is new."""
    at = find(table, size, key)
    if table[USED][at] == 1:
        table[COUNTS][at] += amount
        return False
    table[USED][at] = 1
    table[KEYS][at] = key
    table[COUNTS][at] = amount
    return True


def grow(table: list[list[int]], size: int) -> int:
    used, keys, counts = table[USED], table[KEYS], table[COUNTS]
    larger = size * 2 + 1
    reset(table, larger)
    for i in range(size):
        if used[i] == 1:
            add(table, larger, keys[i], counts[i])
    free(used)
    free(keys)
    free(counts)
    return larger


def main(n: int, rounds: int) -> None:
    seed, total = 7, 0
    for _ in range(rounds):
        table: list[list[int]] = alloc(3)
        size, count = 15, 0
        reset(table, size)
        for _ in range(4 * n):
            seed = congruential(seed)
            if add(table, size, seed // 64 % n, 1):
                count += 1
                if count * 2 > size:
                    size = grow(table, size)
        for i in range(size):
            if table[USED][i] == 1:
                total += table[KEYS][i] * table[COUNTS][i]
        free_int_rows(table)
    print(total)
