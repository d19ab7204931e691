"""What py2bril turns into single Bril operations. These versions are for CPython alone."""

import os
import struct
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, Generic, ParamSpec, TypeVar

T = TypeVar("T")
P = ParamSpec("P")
WORD = 2**64
_atomically = threading.Lock()


class Thread(Generic[T]):
    """What `spawn` gives."""

    def __init__(self, work: Callable[[], T]) -> None:
        self._results: list[T] = []
        self._thread = threading.Thread(target=self._run, args=[work])
        self._thread.start()

    def _run(self, work: Callable[[], T]) -> None:
        try:
            self._results.append(work())
        except BaseException:
            # As in Bril, an error in any thread ends the program.
            sys.stdout.flush()
            traceback.print_exc()
            os._exit(1)

    def join(self) -> T:
        """Waits for the thread's result. A thread can be joined once."""
        self._thread.join()
        assert self._results, "the thread was already joined"
        return self._results.pop()


def spawn(function: Callable[P, T], /, *arguments: P.args, **keywords: P.kwargs) -> Thread[T]:
    """Starts a thread that calls `function(*arguments)`."""
    return Thread(lambda: function(*arguments, **keywords))


class MVar(Generic[T]):
    """A box that is empty or full. It starts empty."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._content: list[T] = []
        self._takers: deque[tuple[threading.Event, list[T]]] = deque()

    def take(self) -> T:
        """Waits until the box is full, and empties it. Takers are served in order."""
        served = threading.Event()
        given: list[T] = []
        with self._lock:
            if self._content:
                return self._content.pop()
            self._takers.append((served, given))
        served.wait()
        return given[0]

    def put(self, value: T) -> None:
        """Fills the box, which must be empty."""
        with self._lock:
            assert not self._content, "put to a full MVar"
            served, given = self._takers.popleft() if self._takers else (None, self._content)
            given.append(value)
            if served is not None:
                served.set()


class _View(list[Any]):
    def __init__(self, items: list[Any], start: int) -> None:
        self._items: list[Any] = items._items if isinstance(items, _View) else items
        self._start: int = start + (items._start if isinstance(items, _View) else 0)

    def _index(self, index: Any) -> int:
        if index < 0:
            raise IndexError("a negative index is out of bounds")
        return int(self._start + index)

    def __getitem__(self, index: Any) -> Any:
        return self._items[self._index(index)]

    def __setitem__(self, index: Any, value: Any) -> None:
        self._items[self._index(index)] = value

    def __len__(self) -> int:
        return len(self._items) - self._start

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))


def view(items: list[T], start: int) -> list[T]:
    """The list from index `start` on. It is not a copy."""
    if start < 0:
        raise IndexError("a negative index is out of bounds")
    return _View(items, start)


def alloc(length: int) -> list[Any]:
    """A list whose items must each be set before they are read. The length must be positive."""
    assert length > 0, "the length must be positive"
    return [NotImplemented] * length


def free(value: object) -> None:
    """Releases a list, a record or an MVar, but not what it refers to."""


def aload(items: list[int], index: int) -> int:
    return items[index]


def astore(items: list[int], index: int, value: int) -> None:
    with _atomically:
        items[index] = value


def xadd(items: list[int], index: int, amount: int) -> int:
    """Adds atomically, and gives the old value."""
    with _atomically:
        items[index] += amount
        return items[index] - amount


def cas(items: list[int], index: int, expected: int, value: int) -> int:
    """Atomically stores `value` if the item is `expected`, and gives the old value."""
    with _atomically:
        old = items[index]
        if old == expected:
            items[index] = value
        return old


def clock() -> int:
    """Nanoseconds, on a clock that never goes back."""
    return time.monotonic_ns()


def workers() -> int:
    """How many threads can run at once. CPython runs one."""
    return 1


def ushr(value: int, count: int) -> int:
    """Shifts the low 64 bits to the right by `count` modulo 64, and fills with zeros."""
    return ((value % WORD >> count % 64) + WORD // 2) % WORD - WORD // 2


def popcount(value: int) -> int:
    """How many of the low 64 bits are set."""
    return (value % WORD).bit_count()


def clz(value: int) -> int:
    """The leading zeros of the low 64 bits."""
    return 64 - (value % WORD).bit_length()


def ctz(value: int) -> int:
    """The trailing zeros of the low 64 bits."""
    return popcount((value - 1) & ~value)


def float2bits(value: float) -> int:
    return int.from_bytes(struct.pack("<d", value), "little", signed=True)


def bits2float(bits: int) -> float:
    return float(struct.unpack("<d", (bits % WORD).to_bytes(8, "little"))[0])
