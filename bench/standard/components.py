"""Connected components, by concurrent union-find with path halving.

It follows the spanning forest of PBBS, in its non-deterministic form, and counts the forest's edges
without listing them. The graph is generated; components_file reads one. Arguments: vertices, edges
for each, and rounds.
"""
# ARGS: 1000 1 1
# BENCH: 200000 3 40

from bril import aload, alloc, cas, free, parallel_for, parallel_sum
from lib.graphs import random_edges, vertex_count


def find(v: int, parent: list[int]) -> int:
    while True:
        above = aload(parent, v)
        further = aload(parent, above)
        if above == further:
            return above
        cas(parent, v, above, further)
        v = further


def unite(e: int, ends: list[int], parent: list[int]) -> bool:
    """Gives whether the edge has joined two components. A root is its component's least vertex."""
    u, v = ends[2 * e], ends[2 * e + 1]
    while True:
        u, v = find(u, parent), find(v, parent)
        if u == v:
            return False
        if cas(parent, max(u, v), max(u, v), min(u, v)) == max(u, v):
            return True


def isolate(v: int, parent: list[int]) -> None:
    parent[v] = v


def is_root(v: int, parent: list[int]) -> bool:
    return parent[v] == v


def is_cut(e: int, ends: list[int], parent: list[int]) -> bool:
    return find(ends[2 * e], parent) != find(ends[2 * e + 1], parent)


def run(ends: list[int], rounds: int) -> None:
    n, m = vertex_count(ends), len(ends) // 2
    parent: list[int] = alloc(n)
    components = 0
    for _ in range(rounds):
        parallel_for(0, n, isolate, parent)
        components = n - parallel_sum(0, m, unite, ends, parent)
    assert parallel_sum(0, n, is_root, parent) == components
    assert parallel_sum(0, m, is_cut, ends, parent) == 0
    print(components, parallel_sum(0, n, find, parent))
    free(parent)


def main(n: int, degree: int, rounds: int) -> None:
    ends = random_edges(n, degree)
    run(ends, rounds)
    free(ends)
