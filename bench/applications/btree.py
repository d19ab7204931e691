"""A B-tree map under a mix of inserts, lookups, range scans and deletes. It frees its pages.

The algorithms are those of Cormen, Leiserson, Rivest and Stein, and the mix follows YCSB's
workloads, with uniform keys. The check walks the tree for order, depth and size. Argument:
operations.
"""
# ARGS: 400
# BENCH: 900000
# SHORT: 90000

from dataclasses import dataclass

from bril import alloc, free
from lib.generators import Random

HALF = 6  # A page but the root has from HALF - 1 to 2 * HALF - 1 keys.
FULL = 2 * HALF - 1


@dataclass
class Page:
    n: int
    is_leaf: bool
    keys: list[int]
    values: list[int]
    children: "list[Page]"

    def drop(self) -> None:
        free(self.keys)
        free(self.values)
        free(self.children)
        free(self)

    def position(self, key: int) -> int:
        i = 0
        while i < self.n and self.keys[i] < key:
            i += 1
        return i

    def copy(self, i: int, source: "Page", j: int) -> None:
        self.keys[i], self.values[i] = source.keys[j], source.values[j]

    def open_gap(self, i: int) -> None:
        for j in range(self.n, i, -1):
            self.copy(j, self, j - 1)
        self.n += 1

    def close_gap(self, i: int) -> None:
        for j in range(i + 1, self.n):
            self.copy(j - 1, self, j)
        self.n -= 1

    def split(self, i: int) -> None:
        left = self.children[i]
        right = new_page(left.is_leaf)
        for j in range(HALF - 1):
            right.copy(j, left, j + HALF)
        if not left.is_leaf:
            for j in range(HALF):
                right.children[j] = left.children[j + HALF]
        left.n = right.n = HALF - 1
        for j in range(self.n, i, -1):
            self.children[j + 1] = self.children[j]
        self.children[i + 1] = right
        self.open_gap(i)
        self.copy(i, left, HALF - 1)

    def merge(self, i: int) -> None:
        left, right = self.children[i], self.children[i + 1]
        left.copy(left.n, self, i)
        for j in range(right.n):
            left.copy(left.n + 1 + j, right, j)
        if not left.is_leaf:
            for j in range(right.n + 1):
                left.children[left.n + 1 + j] = right.children[j]
        left.n += right.n + 1
        for j in range(i + 1, self.n):
            self.children[j] = self.children[j + 1]
        self.close_gap(i)
        right.drop()

    def borrow_from_left(self, i: int) -> None:
        left, right = self.children[i - 1], self.children[i]
        if not right.is_leaf:
            for j in range(right.n, -1, -1):
                right.children[j + 1] = right.children[j]
            right.children[0] = left.children[left.n]
        right.open_gap(0)
        right.copy(0, self, i - 1)
        self.copy(i - 1, left, left.n - 1)
        left.n -= 1

    def borrow_from_right(self, i: int) -> None:
        left, right = self.children[i], self.children[i + 1]
        left.copy(left.n, self, i)
        self.copy(i, right, 0)
        left.n += 1
        if not left.is_leaf:
            left.children[left.n] = right.children[0]
            for j in range(right.n):
                right.children[j] = right.children[j + 1]
        right.close_gap(0)

    def get(self, key: int) -> int:
        i = self.position(key)
        if i < self.n and self.keys[i] == key:
            return self.values[i]
        return -1 if self.is_leaf else self.children[i].get(key)

    def scan(self, low: int, high: int) -> int:
        total = 0
        i = self.position(low)
        while True:
            if not self.is_leaf:
                total += self.children[i].scan(low, high)
            if i == self.n or self.keys[i] > high:
                return total
            total += self.values[i]
            i += 1

    def erase(self, key: int) -> bool:
        i = self.position(key)
        found = i < self.n and self.keys[i] == key
        if self.is_leaf:
            if found:
                self.close_gap(i)
            return found
        if self.children[i].n < HALF:
            if i > 0 and self.children[i - 1].n >= HALF:
                self.borrow_from_left(i)
            elif i < self.n and self.children[i + 1].n >= HALF:
                self.borrow_from_right(i)
            else:
                self.merge(i if i < self.n else i - 1)
            return (self.children[0] if self.n == 0 else self).erase(key)
        if found:
            last = self.children[i]
            while not last.is_leaf:
                last = last.children[last.n]
            self.copy(i, last, last.n - 1)
            key = self.keys[i]
        return self.children[i].erase(key)

    def check_and_drop(self, above: int, below: int, depth: int) -> int:
        """Gives the number of keys."""
        assert self.is_leaf == (depth == 0)
        count = self.n
        for i in range(self.n + 1):
            key = self.keys[i] if i < self.n else below
            assert above < key
            if not self.is_leaf:
                assert self.children[i].n >= HALF - 1
                count += self.children[i].check_and_drop(above, key, depth - 1)
            above = key
        self.drop()
        return count


def new_page(is_leaf: bool) -> Page:
    return Page(0, is_leaf, alloc(FULL), alloc(FULL), alloc(1 if is_leaf else FULL + 1))


@dataclass
class Tree:
    root: Page
    size: int = 0
    depth: int = 0

    def put(self, key: int, value: int) -> None:
        if self.root.n == FULL:
            top = new_page(False)
            top.children[0], self.root = self.root, top
            top.split(0)
            self.depth += 1
        page = self.root
        while True:
            i = page.position(key)
            if i < page.n and page.keys[i] == key:
                page.values[i] = value
                return
            if page.is_leaf:
                page.open_gap(i)
                page.keys[i], page.values[i] = key, value
                self.size += 1
                return
            if page.children[i].n == FULL:
                page.split(i)
            else:
                page = page.children[i]

    def remove(self, key: int) -> None:
        self.size -= self.root.erase(key)
        if self.root.n == 0 and not self.root.is_leaf:
            old, self.root = self.root, self.root.children[0]
            old.drop()
            self.depth -= 1


def main(n: int) -> None:
    tree, random = Tree(new_page(True)), Random(1)
    space, total = n // 4, 0
    for i in range(n // 4):
        tree.put(random.below(space), i)
    for _ in range(n // 2):
        total += tree.root.get(random.below(space))
    for i in range(n):
        key, choice = random.below(space), random.below(10)
        if choice < 4:
            tree.put(key, i)
        elif choice < 8:
            tree.remove(key)
        else:
            total += tree.root.scan(key, key + 40)
    for _ in range(n // 2):
        tree.remove(random.below(space))
    assert tree.root.check_and_drop(-1, space, tree.depth) == tree.size
    print(total, tree.size)
    free(tree)
    free(random)
