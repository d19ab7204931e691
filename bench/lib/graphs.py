"""Undirected graphs. A list of edges has the two ends of each, as a SNAP file does."""

from dataclasses import dataclass

from bril import alloc, free, parallel_for
from lib.generators import mix
from lib.sequences import prefix_sums


@dataclass
class Graph:
    n: int
    start: list[int]  # The neighbours of v are targets[start[v]] up to targets[start[v + 1]].
    targets: list[int]

    def drop(self) -> None:
        free(self.start)
        free(self.targets)
        free(self)


def _set_edge(e: int, ends: list[int], n: int, degree: int) -> None:
    bits = mix(e)
    ends[2 * e] = e // degree
    ends[2 * e + 1] = (e // degree + 1 + (bits >> 8) % (16 << (bits & 15))) % n


def random_edges(n: int, degree: int) -> list[int]:
    """After PBBS's randLocalGraph: most edges join vertices whose numbers are close."""
    ends: list[int] = alloc(2 * n * degree)
    parallel_for(0, n * degree, _set_edge, ends, n, degree)
    return ends


def vertex_count(ends: list[int]) -> int:
    assert len(ends) % 2 == 0, "each edge has two ends"
    most = 0
    for end in ends:
        assert end >= 0, "no vertex has a negative number"
        most = max(most, end)
    return most + 1


def from_edges(ends: list[int]) -> Graph:
    n = vertex_count(ends)
    start = [0] * (n + 2)
    for end in ends:
        start[end + 1] += 1
    prefix_sums(start, n + 1)
    # start[v + 1] counts up through v's places, and ends where the next vertex begins.
    targets = [0] * len(ends)
    for i in range(len(ends)):
        targets[start[ends[i] + 1]] = ends[i ^ 1]
        start[ends[i] + 1] += 1
    return Graph(n, start, targets)
