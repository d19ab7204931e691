"""Parallel loops and synchronisation. CPython runs this file, and py2bril compiles it.

It is in py2bril's subset, with these additions: one type variable, functions as parameters,
`*arguments`, and classes with an `__init__`. `free` calls a class's `_free` first.
"""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from .primitives import MVar, aload, alloc, cas, free, spawn, workers, xadd

T = TypeVar("T")
Number = TypeVar("Number", int, float)
Sum = Any  # The same, where mypy cannot follow it through `spawn`.


def _grain(count: int) -> int:
    """The most iterations that one thread runs. Eight pieces for each worker even out their loads,
    and beyond 2,048 iterations the cost of a thread no longer shows."""
    return max(1, min(2048, count // (8 * workers())))


def parallel_for(low: int, high: int, body: Callable[..., object], *arguments: object) -> None:
    """Calls `body(i, *arguments)` for each i in `range(low, high)`, in parallel."""
    _for_part(low, high, _grain(high - low), body, *arguments)


def _for_part(low: int, high: int, grain: int, body: Callable[..., object],
              *arguments: object) -> None:
    if high <= low + grain:
        for i in range(low, high):
            body(i, *arguments)
        return
    middle = low + (high - low) // 2
    upper = spawn(_for_part, middle, high, grain, body, *arguments)
    _for_part(low, middle, grain, body, *arguments)
    upper.join()


def parallel_sum(low: int, high: int, body: Callable[..., Number], *arguments: object) -> Number:
    """Adds up `body(i, *arguments)` for each i in `range(low, high)`, in parallel.

    The grouping of the additions depends only on the range, so that a sum of floats is the same
    for any number of workers.
    """
    run = max(1, min(2048, (high - low) // 128))
    total: Number = _sum_part(low, high, run, _grain(high - low), body, *arguments)
    return total


def _sum_part(low: int, high: int, run: int, grain: int, body: Callable[..., Sum],
              *arguments: object) -> Sum:
    if high <= low + run:
        total: Sum = 0
        for i in range(low, high):
            total += body(i, *arguments)
        return total
    middle = low + (high - low) // 2
    if high <= low + grain:
        lower = _sum_part(low, middle, run, grain, body, *arguments)
        return lower + _sum_part(middle, high, run, grain, body, *arguments)
    upper = spawn(_sum_part, middle, high, run, grain, body, *arguments)
    return _sum_part(low, middle, run, grain, body, *arguments) + upper.join()


class Mutex:
    """A lock, for `with mutex:` or `acquire()` and `release()`.

    A release does not hand the lock to a waiting thread. It only wakes one, which then competes
    with any that are running. So a lock that is mostly free never makes threads queue up behind one
    that is still waking.
    """

    # 1 if it is locked, plus 2 if a woken thread is on its way, plus 4 for each that sleeps.
    _state: list[int]
    _gate: MVar[int]

    def __init__(self) -> None:
        self._state = [0]
        self._gate = MVar()

    def acquire(self) -> None:
        if cas(self._state, 0, 0, 1) != 0:
            self._contend()

    def _contend(self) -> None:
        state = self._state
        woken = 0
        # A holder that is running will probably be done sooner than a thread could sleep and wake.
        spins = 64
        while True:
            old = aload(state, 0)
            if old & 1 == 0:
                if cas(state, 0, old, old + 1 - woken) == old:
                    return
            elif spins > 0:
                spins -= 1
            elif cas(state, 0, old, old + 4 - woken) == old:
                self._gate.take()
                woken = 2

    def release(self) -> None:
        old = xadd(self._state, 0, -1)
        if old != 1:
            self._wake(old)

    def _wake(self, old: int) -> None:
        assert old & 1 == 1, "a Mutex that is released is held"
        old -= 1
        # Whoever has locked it since, or is on the way to it, will wake the next.
        while old >= 4 and old & 3 == 0:
            seen = cas(self._state, 0, old, old - 4 + 2)
            if seen == old:
                self._gate.put(0)
                return
            old = seen

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *ignored: object) -> None:
        self.release()

    def _free(self) -> None:
        free(self._state)
        free(self._gate)


class Barrier:
    """For a team of exactly `parties` threads. `wait()` returns once they all have called it."""

    _parties: int
    _arrivals: list[int]
    # One for each place in a round. Rounds take turns with two sets, since a fast thread can arrive
    # for the next round before a slow one has left this one.
    _gates: list[MVar[int]]

    def __init__(self, parties: int) -> None:
        assert parties > 0, "a Barrier has at least one party"
        self._parties = parties
        self._arrivals = [0]
        self._gates = alloc(2 * parties)
        for i in range(2 * parties):
            self._gates[i] = MVar()

    def wait(self) -> None:
        place = xadd(self._arrivals, 0, 1) % (2 * self._parties)
        if place != self._parties - 1 and place != 2 * self._parties - 1:
            self._gates[place].take()
            return
        for other in range(place + 1 - self._parties, place):
            self._gates[other].put(0)

    def _free(self) -> None:
        for gate in self._gates:
            free(gate)
        free(self._gates)
        free(self._arrivals)


class _End:
    """The sending or the receiving end of a Channel. Only the thread that holds it can wait."""

    mutex: Mutex
    next: int
    available: list[int]  # The slots that this end can use, or -1 while its holder waits for one.
    gate: MVar[int]

    def __init__(self, available: int) -> None:
        self.mutex = Mutex()
        self.next = 0
        self.available = [available]
        self.gate = MVar()

    def begin(self, capacity: int) -> int:
        self.mutex.acquire()
        if xadd(self.available, 0, -1) == 0:
            self.gate.take()
        slot = self.next
        self.next = 0 if slot + 1 == capacity else slot + 1
        return slot

    def finish(self, other: "_End") -> None:
        self.mutex.release()
        if xadd(other.available, 0, 1) < 0:
            other.gate.put(0)

    def _free(self) -> None:
        free(self.mutex)
        free(self.available)
        free(self.gate)


class Channel(Generic[T]):
    """A queue of at most `capacity` values, for any number of senders and receivers."""

    _slots: list[T]
    _senders: _End
    _receivers: _End

    def __init__(self, capacity: int) -> None:
        assert capacity > 0, "a Channel has room for at least one value"
        self._slots = alloc(capacity)
        self._senders = _End(capacity)
        self._receivers = _End(0)

    def send(self, value: T) -> None:
        """Waits while the queue is full."""
        self._slots[self._senders.begin(len(self._slots))] = value
        self._senders.finish(self._receivers)

    def receive(self) -> T:
        """Waits while the queue is empty."""
        value = self._slots[self._receivers.begin(len(self._slots))]
        self._receivers.finish(self._senders)
        return value

    def _free(self) -> None:
        free(self._slots)
        free(self._senders)
        free(self._receivers)
