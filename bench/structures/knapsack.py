"""A table of best values, updated in place from its far end."""
# ARGS: 10 100
# BENCH: 20000 20000

from bril import free
from lib.generators import congruential


def main(items: int, room: int) -> None:
    best = [0] * (room + 1)
    seed = 3
    for _ in range(items):
        seed = congruential(seed)
        weight = 10 + seed // 8 % 90
        seed = congruential(seed)
        worth = seed // 8 % 1000
        for at in range(room, weight - 1, -1):
            taken = best[at - weight] + worth
            if taken > best[at]:
                best[at] = taken
    print(best[room])
    free(best)
