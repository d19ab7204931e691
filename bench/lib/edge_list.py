"""Prints the graph that the graph benchmarks generate, as a file for their `_file` versions."""

from bril import free
from lib.graphs import random_edges


def main(n: int, degree: int) -> None:
    ends = random_edges(n, degree)
    for e in range(n * degree):
        print(ends[2 * e], ends[2 * e + 1])
    free(ends)
