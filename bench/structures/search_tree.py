"""A treap in parallel arrays, built by recursive splits and merges of many arguments."""
# ARGS: 60 2
# BENCH: 10000 150
# SHORT: 10000 4

from bril import alloc, free
from lib.generators import congruential


def insert(key: list[int], rank: list[int], left: list[int], right: list[int], top: int,
           node: int) -> int:
    if top == 0:
        return node
    if key[node] < key[top]:
        child = left[top] = insert(key, rank, left, right, left[top], node)
        if rank[child] > rank[top]:
            left[top] = right[child]
            right[child] = top
            return child
    else:
        child = right[top] = insert(key, rank, left, right, right[top], node)
        if rank[child] > rank[top]:
            right[top] = left[child]
            left[child] = top
            return child
    return top


def depths(left: list[int], right: list[int], top: int, depth: int) -> int:
    if top == 0:
        return 0
    return (depth + depths(left, right, left[top], depth + 1)
            + depths(left, right, right[top], depth + 1))


def main(n: int, rounds: int) -> None:
    key: list[int] = alloc(n + 1)
    rank: list[int] = alloc(n + 1)
    left: list[int] = alloc(n + 1)
    right: list[int] = alloc(n + 1)
    seed, total = 11, 0
    for _ in range(rounds):
        top = 0
        for node in range(1, n + 1):
            key[node] = seed = congruential(seed)
            rank[node] = seed = congruential(seed)
            left[node] = right[node] = 0
            top = insert(key, rank, left, right, top, node)
        total += depths(left, right, top, 1)
    print(total)
    free(key)
    free(rank)
    free(left)
    free(right)
