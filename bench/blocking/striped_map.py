"""Threads share a hash map with chained buckets, and a lock for each stripe of buckets.

It follows the lock-based hash table of Synchrobench. A quarter of the operations add to a key's
count, and none removes a key. The check is that no update is lost. Arguments: threads, operations
for each, stripes, and work between operations.
"""
# ARGS: 4 200 4 5
# BENCH: 8 500000 64 50

from dataclasses import dataclass

from bril import Mutex, Thread, alloc, free, spawn
from lib.generators import mix
from lib.sequences import busy_work

BUCKETS, KEYS = 4096, 8192


@dataclass
class Entry:
    key: int
    count: int
    rest: "Entry | None"


@dataclass
class Map:
    locks: list[Mutex]
    buckets: list[Entry | None]

    def add(self, key: int, amount: int) -> int:
        """Gives the key's count. With an amount of 0 it only looks."""
        bucket = mix(key) % BUCKETS
        with self.locks[bucket % len(self.locks)]:
            entry = self.buckets[bucket]
            while entry is not None and entry.key != key:
                entry = entry.rest
            if entry is None:
                if amount > 0:
                    self.buckets[bucket] = Entry(key, amount, self.buckets[bucket])
                return amount
            if amount > 0:
                entry.count += amount
            return entry.count


def client(me: int, shared: Map, operations: int, work: int) -> int:
    added = 0
    for i in range(operations):
        bits = mix(busy_work(me * operations + i, work))
        amount = 1 if bits >> 20 & 3 == 0 else 0
        assert shared.add(bits % KEYS, amount) >= amount
        added += amount
    return added


def main(n: int, operations: int, stripes: int, work: int) -> None:
    shared = Map(alloc(stripes), [None] * BUCKETS)
    for i in range(stripes):
        shared.locks[i] = Mutex()
    clients: list[Thread[int]] = alloc(n)
    for i in range(n):
        clients[i] = spawn(client, i, shared, operations, work)
    missing = weighted = 0
    for thread in clients:
        missing += thread.join()
    for entry in shared.buckets:
        while entry is not None:
            missing -= entry.count
            weighted += entry.count * entry.key
            done, entry = entry, entry.rest
            free(done)
    assert missing == 0
    print(weighted)
    for lock in shared.locks:
        free(lock)
    free(shared.locks)
    free(shared.buckets)
    free(shared)
    free(clients)
