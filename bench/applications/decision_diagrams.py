"""Counts the solutions of the queens puzzle with reduced, ordered binary decision diagrams.

Nodes are shared through a hash table with chains, and results are kept in a cache, as in BuDDy.
Arguments: the board's size, and rounds.
"""
# OPTIONS: --gc
# ARGS: 5 1
# BENCH: 8 2
# SHORT: 7 1

from __future__ import annotations

from dataclasses import dataclass

AND, OR = 0, 1
BUCKETS, CACHED = 1 << 16, 1 << 14
SOLUTIONS = [1, 1, 0, 0, 2, 10, 4, 40, 92, 352, 724]


@dataclass
class Node:
    number: int
    variable: int
    low: Node | None
    high: Node | None
    next: Node | None = None
    count: int = -1


@dataclass
class Entry:
    operation: int
    left: int
    right: int
    result: Node


@dataclass
class Diagrams:
    false: Node
    true: Node
    buckets: list[Node | None]
    cache: list[Entry | None]
    size: int = 2

    def node(self, variable: int, low: Node, high: Node) -> Node:
        if low.number == high.number:
            return low
        bucket = (variable * 12582917 + low.number * 4256249 + high.number * 741457) % BUCKETS
        found = self.buckets[bucket]
        while found is not None:
            if (found.variable == variable and part(found.low).number == low.number
                    and part(found.high).number == high.number):
                return found
            found = found.next
        made = Node(self.size, variable, low, high, self.buckets[bucket])
        self.buckets[bucket] = made
        self.size += 1
        return made

    def apply(self, operation: int, left: Node, right: Node) -> Node:
        if left.number > right.number:
            left, right = right, left
        if left.number < 2 or left.number == right.number:
            return left if left.number == operation else right
        place = (left.number * 12582917 + right.number * 4256249 + operation) % CACHED
        entry = self.cache[place]
        if (entry is not None and entry.left == left.number and entry.right == right.number
                and entry.operation == operation):
            return entry.result
        top = min(left.variable, right.variable)
        low = self.apply(operation, cofactor(left, top, False), cofactor(right, top, False))
        high = self.apply(operation, cofactor(left, top, True), cofactor(right, top, True))
        result = self.node(top, low, high)
        self.cache[place] = Entry(operation, left.number, right.number, result)
        return result


def part(node: Node | None) -> Node:
    assert node is not None
    return node


def cofactor(node: Node, variable: int, value: bool) -> Node:
    return node if node.variable != variable else part(node.high if value else node.low)


def count_below(node: Node, variable: int) -> int:
    """The assignments that satisfy it, of the variables from that one on."""
    if node.count < 0:
        node.count = (count_below(part(node.low), node.variable + 1)
                      + count_below(part(node.high), node.variable + 1))
    return 0 if node.count == 0 else node.count << node.variable - variable


def queens(n: int) -> int:
    buckets: list[Node | None] = [None] * BUCKETS
    cache: list[Entry | None] = [None] * CACHED
    false, true = Node(0, n * n, None, None, None, 0), Node(1, n * n, None, None, None, 1)
    diagrams = Diagrams(false, true, buckets, cache)
    board = true
    for row in range(n):
        some = false
        for column in range(n):
            alone = true
            for other in range(n * n - 1, -1, -1):
                down, across = other // n - row, other % n - column
                if down == 0 and across == 0:
                    alone = diagrams.node(other, false, alone)
                elif down == 0 or across == 0 or abs(down) == abs(across):
                    alone = diagrams.node(other, alone, false)
            some = diagrams.apply(OR, some, alone)
        board = diagrams.apply(AND, board, some)
    assert count_below(board, 0) == SOLUTIONS[n]
    return diagrams.size


def main(n: int, rounds: int) -> None:
    nodes = 0
    for _ in range(rounds):
        nodes += queens(n)
    print(nodes)
