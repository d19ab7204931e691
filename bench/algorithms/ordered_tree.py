"""A search tree of records, built by recursion and searched in a loop."""
# ARGS: 60 2
# BENCH: 5000 150

from dataclasses import dataclass

from bril import free
from lib.generators import congruential


@dataclass
class Node:
    key: int
    left: "Node | None"
    right: "Node | None"


def insert(tree: Node | None, key: int) -> Node:
    if tree is None:
        return Node(key, None, None)
    if key < tree.key:
        tree.left = insert(tree.left, key)
    elif key > tree.key:
        tree.right = insert(tree.right, key)
    return tree


def contains(tree: Node | None, key: int) -> bool:
    while tree is not None:
        if key == tree.key:
            return True
        tree = tree.left if key < tree.key else tree.right
    return False


def drop(tree: Node | None) -> int:
    if tree is None:
        return 0
    count = drop(tree.left) + drop(tree.right) + 1
    free(tree)
    return count


def main(n: int, rounds: int) -> None:
    seed, total = 8, 0
    for _ in range(rounds):
        tree: Node | None = None
        for _ in range(n):
            seed = congruential(seed)
            tree = insert(tree, seed // 64 % (4 * n))
        for _ in range(2 * n):
            seed = congruential(seed)
            if contains(tree, seed // 64 % (4 * n)):
                total += 1
        total += drop(tree)
    print(total)
