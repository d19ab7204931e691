"""What a compiler for ML emits: immutable lists and trees, closures, tuples and tail calls.

It sorts a list by merging, maps and folds it through closures, and builds Okasaki's red-black tree
from it. The tree must hold the sorted list. Arguments: the list's length, and rounds.
"""
# OPTIONS: --gc
# ARGS: 50 2
# BENCH: 500 600
# SHORT: 500 60

from __future__ import annotations

from dataclasses import dataclass

from lib.generators import minimal_standard


@dataclass
class Cons:
    head: int
    tail: Cons | None


@dataclass
class Halves:
    left: Cons | None
    right: Cons | None


@dataclass
class Tree:
    is_red: bool
    left: Tree | None
    key: int
    right: Tree | None


@dataclass
class Closure:
    """As it stands, it adds."""
    captured: int

    def call(self, x: int) -> int:
        return x + self.captured


@dataclass
class Scaling(Closure):
    def call(self, x: int) -> int:
        return x * self.captured


@dataclass
class Composition(Closure):
    outer: Closure
    inner: Closure

    def call(self, x: int) -> int:
        return self.outer.call(self.inner.call(x))


def generate(n: int, seed: int, made: Cons | None) -> Cons | None:
    return made if n == 0 else generate(n - 1, minimal_standard(seed), Cons(seed, made))


def mapped(f: Closure, items: Cons | None) -> Cons | None:
    return None if items is None else Cons(f.call(items.head), mapped(f, items.tail))


def split(items: Cons | None, halves: Halves) -> Halves:
    if items is None:
        return halves
    return split(items.tail, Halves(Cons(items.head, halves.right), halves.left))


def merge(left: Cons | None, right: Cons | None) -> Cons | None:
    if left is None or right is None:
        return right if left is None else left
    if left.head <= right.head:
        return Cons(left.head, merge(left.tail, right))
    return Cons(right.head, merge(left, right.tail))


def sort(items: Cons | None) -> Cons | None:
    if items is None or items.tail is None:
        return items
    halves = split(items, Halves(None, None))
    return merge(sort(halves.left), sort(halves.right))


def rotated(a: Tree | None, x: int, b: Tree | None, y: int, c: Tree | None, z: int,
            d: Tree | None) -> Tree:
    return Tree(True, Tree(False, a, x, b), y, Tree(False, c, z, d))


def balance(is_red: bool, left: Tree | None, key: int, right: Tree | None) -> Tree:
    if not is_red and left is not None and left.is_red:
        a, b = left.left, left.right
        if a is not None and a.is_red:
            return rotated(a.left, a.key, a.right, left.key, b, key, right)
        if b is not None and b.is_red:
            return rotated(a, left.key, b.left, b.key, b.right, key, right)
    if not is_red and right is not None and right.is_red:
        c, d = right.left, right.right
        if c is not None and c.is_red:
            return rotated(left, key, c.left, c.key, c.right, right.key, d)
        if d is not None and d.is_red:
            return rotated(left, key, c, right.key, d.left, d.key, d.right)
    return Tree(is_red, left, key, right)


def insert(tree: Tree | None, key: int) -> Tree:
    if tree is None:
        return Tree(True, None, key, None)
    if key < tree.key:
        return balance(tree.is_red, insert(tree.left, key), tree.key, tree.right)
    return balance(tree.is_red, tree.left, tree.key, insert(tree.right, key))


def insert_all(tree: Tree | None, items: Cons | None) -> Tree | None:
    if items is None:
        return tree
    root = insert(tree, items.head)
    return insert_all(Tree(False, root.left, root.key, root.right), items.tail)


def in_order(tree: Tree | None, rest: Cons | None) -> Cons | None:
    if tree is None:
        return rest
    return in_order(tree.left, Cons(tree.key, in_order(tree.right, rest)))


def checksum(one: Cons | None, other: Cons | None, total: int) -> int:
    if one is None or other is None:
        assert one is None and other is None
        return total
    assert one.head == other.head
    return checksum(one.tail, other.tail, (total * 31 + one.head) % 1000000007)


def main(n: int, rounds: int) -> None:
    total = 0
    for i in range(rounds):
        items = mapped(Composition(0, Closure(i), Scaling(3)), generate(n, i + 1, None))
        total = checksum(sort(items), in_order(insert_all(None, items), None), total)
    print(total)
