"""Shortest paths with a binary heap, over edges that are records."""
# ARGS: 40 2
# BENCH: 5000 120

from bril import alloc, free
from lib.generators import congruential
from lib.tables import free_int_rows

DEGREE = 6
TARGET, COST = 0, 1


def push(costs: list[int], nodes: list[int], size: list[int], cost: int, node: int) -> None:
    at = size[0]
    size[0] = at + 1
    while at > 0 and costs[(at - 1) // 2] > cost:
        parent = (at - 1) // 2
        costs[at], nodes[at] = costs[parent], nodes[parent]
        at = parent
    costs[at], nodes[at] = cost, node


def pop(costs: list[int], nodes: list[int], size: list[int]) -> None:
    size[0] -= 1
    n = size[0]
    cost, node = costs[n], nodes[n]
    at = 0
    while 2 * at + 1 < n:
        child = 2 * at + 1
        if child + 1 < n and costs[child + 1] < costs[child]:
            child += 1
        if costs[child] >= cost:
            break
        costs[at], nodes[at] = costs[child], nodes[child]
        at = child
    costs[at], nodes[at] = cost, node


def main(n: int, rounds: int) -> None:
    graph: list[list[list[int]]] = alloc(n)
    seed = 5
    for i in range(n):
        graph[i] = alloc(DEGREE)
        for k in range(DEGREE):
            seed = congruential(seed)
            graph[i][k] = [seed // 128 % n, seed // 4096 % 100 + 1]
    costs: list[int] = alloc(DEGREE * n + 1)
    nodes: list[int] = alloc(DEGREE * n + 1)
    size = [0]
    total = 0
    for source in range(rounds):
        best = [1000000000] * n
        best[source % n] = 0
        push(costs, nodes, size, 0, source % n)
        while size[0] > 0:
            cost, node = costs[0], nodes[0]
            pop(costs, nodes, size)
            if cost == best[node]:
                total += cost
                for k in range(DEGREE):
                    edge = graph[node][k]
                    if cost + edge[COST] < best[edge[TARGET]]:
                        best[edge[TARGET]] = cost + edge[COST]
                        push(costs, nodes, size, cost + edge[COST], edge[TARGET])
        free(best)
    print(total)
    for edges in graph:
        free_int_rows(edges)
    free(graph)
    free(costs)
    free(nodes)
    free(size)
