"""Graphs: breadth-first searches of a random graph with eight edges from each vertex."""
# ARGS: 100 3
# BENCH: 100000 50

from bril import alloc, free
from lib.generators import random_ints


def search(edges: list[int], n: int, source: int) -> int:
    distance = [-1] * n
    queue: list[int] = alloc(n)
    distance[source] = 0
    queue[0] = source
    head, tail, total = 0, 1, 0
    while head < tail:
        v = queue[head]
        head += 1
        total += distance[v]
        for e in range(v * 8, v * 8 + 8):
            w = edges[e]
            if distance[w] < 0:
                distance[w] = distance[v] + 1
                queue[tail] = w
                tail += 1
    free(distance)
    free(queue)
    return total


def main(n: int, searches: int) -> None:
    edges = random_ints(n * 8)
    for e in range(n * 8):
        edges[e] %= n
    for source in range(searches):
        print(search(edges, n, source))
    free(edges)
