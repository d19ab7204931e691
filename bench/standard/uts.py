"""Counts the nodes of a very uneven tree, thousands of levels deep, with a task for each.

It follows Unbalanced Tree Search as BOTS has it, with a binomial tree like T3. A node's state comes
from a cheaper hash than SHA-1. The check is that every inner node has all its children. Arguments:
children of the root, the chance in a million that another node has any, and rounds of the hash.
"""
# ARGS: 20 100000 4
# BENCH: 2000 124900 20

from bril import Thread, alloc, free, spawn
from lib.generators import LOW_63_BITS

CHILDREN = 8
INNER_NODE = 2**32  # A result has the inner nodes above this, and all nodes below.


def child_state(state: int, index: int, rounds: int) -> int:
    a, b = state, index + 1
    for turn in range(rounds):
        a = (a + b) & LOW_63_BITS
        b = (b << 13 & LOW_63_BITS | b >> 50) ^ a
        a = a * 2685821657736338717 + turn & LOW_63_BITS
    return a ^ a >> 31 ^ b


def visit_children(state: int, count: int, chance: int, rounds: int) -> int:
    jobs: list[Thread[int]] = alloc(count)
    for i in range(count):
        jobs[i] = spawn(visit, state, i, chance, rounds)
    total = 0
    for job in jobs:
        total += job.join()
    free(jobs)
    return total


def visit(parent: int, index: int, chance: int, rounds: int) -> int:
    state = child_state(parent, index, rounds)
    if state % 1000000 >= chance:
        return 1
    return INNER_NODE + 1 + visit_children(state, CHILDREN, chance, rounds)


def main(roots: int, chance: int, rounds: int) -> None:
    total = visit_children(42, roots, chance, rounds)
    assert total % INNER_NODE == roots + total // INNER_NODE * CHILDREN
    print(total % INNER_NODE)
