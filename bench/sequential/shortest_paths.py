"""Graphs: Floyd and Warshall's shortest paths between all pairs of n vertices."""
# ARGS: 20
# BENCH: 600

from bril import free
from lib.generators import random_ints
from lib.tables import checksum


def main(n: int) -> None:
    d = random_ints(n * n)
    for k in range(n):
        for i in range(n):
            for j in range(n):
                via = d[i * n + k] + d[k * n + j]
                if via < d[i * n + j]:
                    d[i * n + j] = via
    print(checksum(d, n * n))
    free(d)
