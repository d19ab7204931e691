"""Everything in the module bril that is about threads, with every allocation freed."""
# ARGS: 4 200

from dataclasses import dataclass

from bril import (Barrier, Channel, Mutex, MVar, Thread, alloc, aload, astore, cas, clock, free,
                  parallel_for, parallel_sum, spawn, workers, xadd)


@dataclass
class Account:
    mutex: Mutex
    balance: int

    def deposit(self, amount: int) -> bool:
        with self.mutex:
            if amount % 7 == 0:
                return False
            self.balance += amount
        return True


def reciprocal(i: int, shift: float) -> float:
    return 1 / (i + shift)


def tally(i: int, counts: list[int], account: Account | None) -> None:
    xadd(counts, i % 2, i)
    while True:
        most = aload(counts, 2)
        if most >= i or cas(counts, 2, most, i) == most:
            break


def member(me: int, rounds: int, barrier: Barrier, marks: list[int]) -> int:
    seen = 0
    for turn in range(rounds):
        marks[me] = turn * me
        barrier.wait()
        seen += marks[(me + 1) % len(marks)]
        barrier.wait()
    return seen


def produce(me: int, count: int, channel: Channel[int]) -> None:
    for i in range(count):
        channel.send(me * count + i)


def consume(count: int, channel: Channel[int], answers: MVar[int]) -> None:
    total = 0
    for _ in range(count):
        total += channel.receive()
    answers.put(answers.take() + total)


def main(team: int, count: int) -> None:
    start = clock()
    account = Account(Mutex(), 0)
    print(parallel_sum(0, count, account.deposit), account.balance)
    print(parallel_sum(0, 5 * count, reciprocal, 0.5), parallel_sum(3, 3, reciprocal, 0.5) == 0)
    counts = [0, 0, 0]
    astore(counts, 0, 1)
    parallel_for(-3, count, tally, counts, None)
    print(counts[0], counts[1], counts[2])

    barrier = Barrier(team)
    marks = [0] * team
    members: list[Thread[int]] = alloc(team)
    for me in range(team):
        members[me] = spawn(member, me, 20, barrier, marks)
    for thread in members:
        print(thread.join())

    channel = Channel[int](3)
    answers: MVar[int] = MVar()
    answers.put(0)
    ends: list[Thread[None]] = alloc(2 * team)
    for me in range(team):
        ends[2 * me] = spawn(produce, me, count, channel)
        ends[2 * me + 1] = spawn(consume, count, channel, answers)
    for end in ends:
        end.join()
    print(answers.take(), clock() >= start, workers() > 0)

    free(account.mutex)
    free(account)
    free(counts)
    free(barrier)
    free(marks)
    free(members)
    free(channel)
    free(answers)
    free(ends)
