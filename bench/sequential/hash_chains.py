"""Pointer chasing: a hash table whose buckets are linked lists of nodes. A node is its key and the
index of the next node.
"""
# ARGS: 200
# BENCH: 500000

from bril import alloc, free
from lib.generators import minimal_standard
from lib.tables import free_int_rows


def main(n: int) -> None:
    size = n // 64
    buckets = [-1] * size
    nodes: list[list[int]] = alloc(size * 8)
    state = 1
    for i in range(size * 8):
        state = minimal_standard(state)
        key = state % (size * 16)
        nodes[i] = [key, buckets[key % size]]
        buckets[key % size] = i
    found = 0
    for _ in range(n * 2):
        state = minimal_standard(state)
        key = state % (size * 16)
        at = buckets[key % size]
        while at >= 0:
            node = nodes[at]
            if node[0] == key:
                found += 1
                break
            at = node[1]
    print(found)
    free_int_rows(nodes)
    free(buckets)
