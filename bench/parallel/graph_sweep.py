"""Short phases over a sparse graph: in each sweep, sixteen threads set every node to a mix of four
neighbours.
"""
# ARGS: 64 3
# BENCH: 32768 3000

from bril import Thread, alloc, free, spawn

TEAM, DEGREE = 16, 4


def relax(edges: list[int], old: list[int], new: list[int], first: int, end: int) -> None:
    for node in range(first, end):
        total = node
        for edge in range(node * DEGREE, node * DEGREE + DEGREE):
            total += old[edges[edge]]
        new[node] = total // DEGREE


def main(n: int, sweeps: int) -> None:
    edges: list[int] = alloc(n * DEGREE)
    old: list[int] = alloc(n)
    new: list[int] = alloc(n)
    threads: list[Thread[None]] = alloc(TEAM)
    for i in range(n * DEGREE):
        node, step = i // DEGREE, i * i % 61
        edges[i] = (node + step) % n
        old[node] = step
    size = n // TEAM
    for _ in range(sweeps):
        for i in range(TEAM):
            threads[i] = spawn(relax, edges, old, new, i * size, i * size + size)
        for thread in threads:
            thread.join()
        old, new = new, old
    print(old[size])
    free(threads)
    free(old)
    free(new)
    free(edges)
