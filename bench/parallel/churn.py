"""The allocator under load: in each round, eight threads free what another thread allocated in the
round before.
"""
# ARGS: 3 100
# BENCH: 300 10000

from bril import Thread, alloc, free, spawn
from lib.tables import free_int_rows

TEAM = 8


def refill(slots: list[list[int]], first: int, n: int, turn: int) -> int:
    total = 0
    for i in range(n):
        old = slots[first + i]
        total += old[0]
        free(old)
        new: list[int] = alloc((i + turn) % 8 + 1)
        new[0] = i + turn
        slots[first + i] = new
    return total


def main(rounds: int, n: int) -> None:
    slots: list[list[int]] = alloc(TEAM * n)
    for i in range(TEAM * n):
        slots[i] = [i]
    children: list[Thread[int]] = alloc(TEAM)
    total = 0
    for turn in range(rounds):
        for i in range(TEAM):
            children[i] = spawn(refill, slots, (i + turn) % TEAM * n, n, turn)
        for i in range(TEAM):
            total += children[i].join()
    print(total)
    free_int_rows(slots)
    free(children)
