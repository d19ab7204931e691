"""Breadth-first search, one frontier at a time. Threads claim vertices with `cas`.

It follows the non-deterministic BFS of the Problem Based Benchmark Suite (PBBS). The frontier is
cut into blocks, and their offsets are summed by one thread. The graph is generated; bfs_file reads
one. Arguments: vertices, edges for each, and searches.
"""
# ARGS: 500 3 2
# BENCH: 300000 4 16

from dataclasses import dataclass

from bril import aload, alloc, cas, free, parallel_for, parallel_sum
from lib.generators import mix
from lib.graphs import Graph, from_edges, random_edges
from lib.sequences import fill, prefix_sums

BLOCK, UNSEEN = 256, -1


@dataclass
class Search:
    graph: Graph
    levels: list[int]
    frontier: list[int]
    claimed: list[int]  # Each block of the frontier puts its new vertices here, from `room` on.
    room: list[int]
    counts: list[int]
    size: int = 0
    level: int = 0

    def measure(self, block: int) -> None:
        start = self.graph.start
        degrees = 0
        for i in range(block * BLOCK, min(self.size, (block + 1) * BLOCK)):
            degrees += start[self.frontier[i] + 1] - start[self.frontier[i]]
        self.room[block] = degrees

    def expand(self, block: int) -> None:
        start, targets, levels = self.graph.start, self.graph.targets, self.levels
        at = self.room[block]
        for i in range(block * BLOCK, min(self.size, (block + 1) * BLOCK)):
            v = self.frontier[i]
            for e in range(start[v], start[v + 1]):
                u = targets[e]
                if aload(levels, u) == UNSEEN and cas(levels, u, UNSEEN, self.level) == UNSEEN:
                    self.claimed[at] = u
                    at += 1
        self.counts[block] = at - self.room[block]

    def gather(self, block: int) -> None:
        to, source = self.counts[block], self.room[block]
        for i in range(self.counts[block + 1] - to):
            self.frontier[to + i] = self.claimed[source + i]

    def run(self, source: int) -> int:
        """Gives the sum of the distances."""
        fill(self.levels, UNSEEN)
        self.levels[source], self.frontier[0] = 0, source
        self.size, self.level = 1, 0
        total = 0
        while self.size > 0:
            total += self.size * self.level
            self.level += 1
            blocks = (self.size + BLOCK - 1) // BLOCK
            parallel_for(0, blocks, self.measure)
            prefix_sums(self.room, blocks)
            parallel_for(0, blocks, self.expand)
            self.size = prefix_sums(self.counts, blocks)
            parallel_for(0, blocks, self.gather)
        return total

    def is_wrong_at(self, v: int) -> bool:
        """A vertex is one further than its nearest neighbour, and is seen if any neighbour is."""
        nearest = self.graph.n
        for e in range(self.graph.start[v], self.graph.start[v + 1]):
            if self.levels[self.graph.targets[e]] != UNSEEN:
                nearest = min(nearest, self.levels[self.graph.targets[e]])
        level = self.levels[v]
        return level != 0 and level != (UNSEEN if nearest == self.graph.n else nearest + 1)


def run(ends: list[int], searches: int) -> None:
    graph = from_edges(ends)
    blocks = graph.n // BLOCK + 2
    search = Search(graph, alloc(graph.n), alloc(graph.n), alloc(len(ends)), alloc(blocks),
                    alloc(blocks))
    total = 0
    for i in range(searches):
        total += search.run(ends[mix(i) % len(ends)])
    assert parallel_sum(0, graph.n, search.is_wrong_at) == 0
    print(total)
    free(search.levels)
    free(search.frontier)
    free(search.claimed)
    free(search.room)
    free(search.counts)
    free(search)
    graph.drop()


def main(n: int, degree: int, searches: int) -> None:
    ends = random_edges(n, degree)
    run(ends, searches)
    free(ends)
