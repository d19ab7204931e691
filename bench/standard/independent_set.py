"""A maximal independent set: the one that a greedy pass in a random order would pick.

It follows MIS from PBBS. In each round, every undecided vertex looks at its earlier neighbours. The
original takes a prefix of the order in each round, and this takes all vertices. The graph is
generated; independent_set_file reads one. Arguments: vertices, edges for each, and repetitions.
"""
# ARGS: 500 3 1
# BENCH: 200000 4 8

from bril import aload, alloc, astore, free, parallel_sum
from lib.generators import mix
from lib.graphs import Graph, from_edges, random_edges
from lib.sequences import fill, fill_randomly

UNDECIDED, INSIDE, OUTSIDE = 0, 1, 2


def decide(v: int, graph: Graph, rank: list[int], state: list[int]) -> bool:
    """Gives whether the vertex is still undecided."""
    if aload(state, v) != UNDECIDED:
        return False
    must_wait = False
    for e in range(graph.start[v], graph.start[v + 1]):
        u = graph.targets[e]
        if rank[u] < rank[v] or rank[u] == rank[v] and u < v:
            other = aload(state, u)
            if other == INSIDE:
                astore(state, v, OUTSIDE)
                return False
            must_wait |= other == UNDECIDED
    if not must_wait:
        astore(state, v, INSIDE)
    return must_wait


def is_wrong_at(v: int, graph: Graph, state: list[int]) -> bool:
    """A vertex is inside exactly if no neighbour is."""
    is_covered = False
    for e in range(graph.start[v], graph.start[v + 1]):
        is_covered |= graph.targets[e] != v and state[graph.targets[e]] == INSIDE
    return is_covered == (state[v] == INSIDE)


def is_inside(v: int, state: list[int]) -> bool:
    return state[v] == INSIDE


def run(ends: list[int], repetitions: int) -> None:
    graph = from_edges(ends)
    rank: list[int] = alloc(graph.n)
    state: list[int] = alloc(graph.n)
    total = 0
    for seed in range(repetitions):
        fill_randomly(rank, mix(seed) >> 8, 2**40)
        fill(state, UNDECIDED)
        while parallel_sum(0, graph.n, decide, graph, rank, state) > 0:
            pass
        total += parallel_sum(0, graph.n, is_inside, state)
    assert parallel_sum(0, graph.n, is_wrong_at, graph, state) == 0
    print(total)
    free(rank)
    free(state)
    graph.drop()


def main(n: int, degree: int, repetitions: int) -> None:
    ends = random_edges(n, degree)
    run(ends, repetitions)
    free(ends)
