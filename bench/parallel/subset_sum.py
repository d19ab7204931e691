"""A pruned search: counts the subsets with a given sum, with a thread for each choice to take an
item. A branch ends as soon as it is over the sum, or can no longer reach it.
"""
# ARGS: 12
# BENCH: 31

from bril import alloc, free, spawn


def count(weights: list[int], i: int, wanted: int, left: int) -> int:
    if wanted == 0:
        return 1
    if wanted < 0 or left < wanted:
        return 0
    weight = weights[i]
    taking = spawn(count, weights, i + 1, wanted - weight, left - weight)
    leaving = count(weights, i + 1, wanted, left - weight)
    return taking.join() + leaving


def main(n: int) -> None:
    weights: list[int] = alloc(n)
    total = 0
    for i in range(n):
        weights[i] = 2 * n - i
        total += weights[i]
    print(count(weights, 0, total // 3, total))
    free(weights)
