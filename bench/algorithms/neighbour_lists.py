"""Breadth-first search and a few rounds of rank passing, on a graph with a list of neighbours for
each node.
"""
# ARGS: 40 2
# BENCH: 5000 300

from bril import alloc, free
from lib.generators import congruential
from lib.tables import free_int_rows


def search(edges: list[list[int]], n: int, start: int) -> int:
    distance = [-1] * n
    queue: list[int] = alloc(n)
    queue[0] = start
    distance[start] = 0
    head, tail, total = 0, 1, 0
    while head < tail:
        node = queue[head]
        head += 1
        total += distance[node]
        for neighbour in edges[node]:
            if distance[neighbour] < 0:
                distance[neighbour] = distance[node] + 1
                queue[tail] = neighbour
                tail += 1
    free(distance)
    free(queue)
    return total


def spread(edges: list[list[int]], n: int, rank: list[int], new: list[int]) -> None:
    for i in range(n):
        new[i] = 1000
    for i in range(n):
        share = rank[i] * 7 // 8 // len(edges[i])
        for neighbour in edges[i]:
            new[neighbour] += share


def main(n: int, rounds: int) -> None:
    edges: list[list[int]] = alloc(n)
    seed = 1
    for i in range(n):
        seed = congruential(seed)
        neighbours: list[int] = alloc(seed // 256 % 14 + 2)
        for k in range(len(neighbours)):
            seed = congruential(seed)
            neighbours[k] = seed // 256 % n
        edges[i] = neighbours
    rank, other = [1000] * n, [0] * n
    total = 0
    for start in range(rounds):
        total += search(edges, n, start % n)
        spread(edges, n, rank, other)
        spread(edges, n, other, rank)
    print(total, rank[0])
    free_int_rows(edges)
    free(rank)
    free(other)
