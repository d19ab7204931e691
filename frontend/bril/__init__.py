"""Threads and memory for the programs that py2bril compiles. docs/python.md describes them.

This is a real module, so that such a program passes mypy and runs under CPython:

    python3 -m bril program.py 1000
"""

from .library import Barrier, Channel, Mutex, parallel_for, parallel_sum
from .primitives import (MVar, Thread, alloc, aload, astore, bits2float, cas, clock, clz, ctz,
                         float2bits, free, popcount, spawn, ushr, view, workers, xadd)

__all__ = [
    "Barrier", "Channel", "MVar", "Mutex", "Thread", "alloc", "aload", "astore", "bits2float",
    "cas",
    "clock", "clz", "ctz", "float2bits", "free", "parallel_for", "parallel_sum", "popcount",
    "spawn",
    "ushr", "view", "workers", "xadd",
]
