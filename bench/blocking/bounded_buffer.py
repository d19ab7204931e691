"""Producers and consumers share one queue of a fixed capacity.

It follows Bounded Buffer from the Savina suite, with a Channel in place of the managing actor. The
check is that every item arrives once, and that each producer's arrive in order. Arguments:
producers (and as many consumers), items for each, capacity, and work for each item.
"""
# ARGS: 3 50 4 5
# BENCH: 8 50000 50 300

from bril import Channel, Thread, alloc, free, spawn
from lib.sequences import busy_work


def produce(me: int, items: int, buffer: Channel[int], work: int) -> int:
    total = 0
    for item in range(me * items, (me + 1) * items):
        total += busy_work(item, work) % 1024
        buffer.send(item)
    return total


def consume(producers: int, items: int, buffer: Channel[int], work: int) -> int:
    latest = [-1] * producers
    total = 0
    for _ in range(items):
        item = buffer.receive()
        assert item > latest[item // items]
        latest[item // items] = item
        total += busy_work(item, work) % 1024
    free(latest)
    return total


def main(n: int, items: int, capacity: int, work: int) -> None:
    buffer = Channel[int](capacity)
    threads: list[Thread[int]] = alloc(2 * n)
    for i in range(n):
        threads[i] = spawn(produce, i, items, buffer, work)
        threads[n + i] = spawn(consume, n, items, buffer, work)
    produced = consumed = 0
    for i in range(n):
        produced += threads[i].join()
        consumed += threads[n + i].join()
    assert produced == consumed
    print(consumed)
    free(threads)
    free(buffer)
