"""A hash table whose buckets are lists of records: a key, a count and the next node."""
# ARGS: 60 2
# BENCH: 5000 200

from dataclasses import dataclass

from bril import free
from lib.generators import congruential


@dataclass
class Node:
    key: int
    count: int
    rest: "Node | None"


def bump(buckets: list[Node | None], size: int, key: int) -> None:
    slot = key % size
    at = buckets[slot]
    while at is not None:
        if at.key == key:
            at.count += 1
            return
        at = at.rest
    buckets[slot] = Node(key, 1, buckets[slot])


def main(n: int, rounds: int) -> None:
    size = n // 3 + 1
    buckets: list[Node | None] = [None] * size
    seed, total = 3, 0
    for _ in range(rounds):
        for _ in range(8 * n):
            seed = congruential(seed)
            bump(buckets, size, seed // 32 % n)
        for i in range(size):
            at, buckets[i] = buckets[i], None
            while at is not None:
                total += at.key * at.count
                done, at = at, at.rest
                free(done)
    print(total)
    free(buckets)
