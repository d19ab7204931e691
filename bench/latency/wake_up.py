"""Prints, for each of many wake-ups, the nanoseconds from a `put` until its taker runs.

@main wakes a team of four, computes for a while, and waits for their answers. Other threads, the
hogs, only compute. Arguments: hogs, rounds, work before the wake-ups, and work after them.
"""

from bril import MVar, Thread, alloc, aload, astore, clock, free, spawn, view, xadd
from lib.sequences import busy_work

TEAM = 4


def hog(flags: list[int]) -> int:
    xadd(flags, 1, 1)
    x = 1
    while aload(flags, 0) == 0:
        x = busy_work(x, 1000)
    return x


def member(ask: MVar[int], answer: MVar[int], delays: list[int], rounds: int) -> None:
    for i in range(rounds):
        woken_at = ask.take()
        delays[i] = clock() - woken_at
        answer.put(i)


def main(hogs: int, rounds: int, before: int, after: int) -> None:
    flags = [0, 0]  # Whether to stop, and how many hogs have started.
    spinning: list[Thread[int]] = alloc(hogs + 1)
    for i in range(hogs):
        spinning[i] = spawn(hog, flags)
    while aload(flags, 1) < hogs:
        pass
    delays = [0] * (TEAM * rounds)
    boxes: list[MVar[int]] = alloc(2 * TEAM)
    team: list[Thread[None]] = alloc(TEAM)
    for i in range(TEAM):
        boxes[i], boxes[TEAM + i] = MVar[int](), MVar[int]()
        team[i] = spawn(member, boxes[i], boxes[TEAM + i], view(delays, i * rounds), rounds)
    for _ in range(rounds):
        # The atomic access keeps the work in its place.
        xadd(flags, 1, busy_work(aload(flags, 1), before) & 1)
        for i in range(TEAM):
            boxes[i].put(clock())
        xadd(flags, 1, busy_work(aload(flags, 1), after) & 1)
        for i in range(TEAM):
            boxes[TEAM + i].take()
    astore(flags, 0, 1)
    for i in range(hogs):
        spinning[i].join()
    for i in range(TEAM):
        team[i].join()
    for delay in delays:
        print(delay)
    for box in boxes:
        free(box)
    free(boxes)
    free(team)
    free(delays)
    free(spinning)
    free(flags)
