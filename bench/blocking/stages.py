"""A pipeline: a source, four stages and a sink, joined by bounded queues.

It has the structure of ferret and dedup from PARSEC, with one thread for each stage, and hashing in
place of their work. The check computes the last item without the pipeline. Arguments: items, work
in each stage, and the queues' capacity.
"""
# ARGS: 50 10 4
# BENCH: 100000 500 16

from bril import Channel, Thread, alloc, free, spawn
from lib.sequences import busy_work

STAGES = 4


def source(out: Channel[int], items: int) -> None:
    for item in range(items):
        out.send(item)


def stage(into: Channel[int], out: Channel[int], items: int, work: int) -> None:
    for _ in range(items):
        out.send(busy_work(into.receive(), work))


def main(items: int, work: int, capacity: int) -> None:
    queues: list[Channel[int]] = alloc(STAGES + 1)
    threads: list[Thread[None]] = alloc(STAGES + 1)
    for i in range(STAGES + 1):
        queues[i] = Channel(capacity)
    threads[STAGES] = spawn(source, queues[0], items)
    for i in range(STAGES):
        threads[i] = spawn(stage, queues[i], queues[i + 1], items, work)
    digest = last = 0
    for _ in range(items):
        last = queues[STAGES].receive()
        digest = (digest * 31 + last % 1024) % 1000000007
    wanted = items - 1
    for _ in range(STAGES):
        wanted = busy_work(wanted, work)
    assert last == wanted
    print(digest)
    for thread in threads:
        thread.join()
    for queue in queues:
        free(queue)
    free(queues)
    free(threads)
