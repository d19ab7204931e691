"""A tree of threads, ten children each, that sums the numbers of its leaves. The handles live in
the heap.
"""
# ARGS: 1000
# BENCH: 1000000

from bril import Thread, alloc, free, spawn


def node(first: int, size: int) -> int:
    if size == 1:
        return first
    children: list[Thread[int]] = alloc(10)
    share = size // 10
    for i in range(10):
        children[i] = spawn(node, first + i * share, share)
    total = 0
    for i in range(10):
        total += children[i].join()
    free(children)
    return total


def main(leaves: int) -> None:
    print(node(0, leaves))
