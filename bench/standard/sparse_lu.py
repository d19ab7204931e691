"""LU decomposition of a matrix of blocks, most of which are absent. Each block's update is a task.

It follows sparselu from BOTS, with its pattern of blocks. The values differ: the diagonal is made
to dominate, so that the check can multiply a vector by the factors. Arguments: blocks on a side,
and the side of a block.
"""
# ARGS: 5 4
# BENCH: 40 48

from dataclasses import dataclass

from bril import alloc, free, parallel_for
from lib.generators import unit


@dataclass
class Matrix:
    side: int
    size: int
    blocks: list[list[float]]  # An absent block is an empty list.

    def block(self, i: int, j: int) -> list[float]:
        return self.blocks[i * self.side + j]

    def factor_diagonal(self, block: list[float]) -> None:
        n = self.size
        for k in range(n):
            for i in range(k + 1, n):
                block[i * n + k] /= block[k * n + k]
                subtract_row(block, i * n, block[i * n + k], block, k * n, k + 1, n)

    def divide(self, other: int, k: int) -> None:
        """For the two blocks in the row and the column of diagonal block k."""
        n, diagonal = self.size, self.block(k, k)
        right, below = self.block(k, other), self.block(other, k)
        for m in range(n if right else 0):
            for i in range(m + 1, n):
                subtract_row(right, i * n, diagonal[i * n + m], right, m * n, 0, n)
        for i in range(n if below else 0):
            for m in range(n):
                below[i * n + m] /= diagonal[m * n + m]
                subtract_row(below, i * n, below[i * n + m], diagonal, m * n, m + 1, n)

    def update(self, j: int, i: int, k: int) -> None:
        n, left, above = self.size, self.block(i, k), self.block(k, j)
        if not above:
            return
        if not self.block(i, j):
            free(self.block(i, j))
            self.blocks[i * self.side + j] = [0.0] * (n * n)
        inner = self.block(i, j)
        for row in range(n):
            for m in range(n):
                subtract_row(inner, row * n, left[row * n + m], above, m * n, 0, n)

    def update_row(self, i: int, k: int) -> None:
        if self.block(i, k):
            parallel_for(k + 1, self.side, self.update, i, k)

    def multiply_row(self, row: int, x: list[float], out: list[float], lower: bool,
                     upper: bool) -> None:
        """Uses the entries below the diagonal, those on and above it, or both."""
        n = self.size
        total = 0.0 if upper else x[row]
        for j in range(self.side):
            block = self.block(row // n, j)
            for m in range(n if block else 0):
                if lower if j * n + m < row else upper:
                    total += block[row % n * n + m] * x[j * n + m]
        out[row] = total


def subtract_row(to: list[float], at: int, factor: float, source: list[float], start: int,
                 low: int, high: int) -> None:
    for j in range(low, high):
        to[at + j] -= factor * source[start + j]


def is_present(i: int, j: int) -> bool:
    return abs(i - j) <= 1 or i % 2 == 0 and j % 2 == 0 and min(i, j) % 3 == 0


def main(side: int, size: int) -> None:
    matrix = Matrix(side, size, alloc(side * side))
    rows = side * size
    for b in range(side * side):
        block = matrix.blocks[b] = [0.0] * (size * size if is_present(b // side, b % side) else 0)
        for m in range(len(block)):
            is_diagonal = b % (side + 1) == 0 and m % (size + 1) == 0
            block[m] = unit(b * size * size + m) + (rows if is_diagonal else 0)
    ones, wanted, between, got = [1.0] * rows, [0.0] * rows, [0.0] * rows, [0.0] * rows
    parallel_for(0, rows, matrix.multiply_row, ones, wanted, True, True)
    for k in range(side):
        matrix.factor_diagonal(matrix.block(k, k))
        parallel_for(k + 1, side, matrix.divide, k)
        parallel_for(k + 1, side, matrix.update_row, k)
    parallel_for(0, rows, matrix.multiply_row, ones, between, False, True)
    parallel_for(0, rows, matrix.multiply_row, between, got, True, False)
    for row in range(rows):
        assert abs(got[row] - wanted[row]) < 1e-8
    print(int(1e6 * between[rows - 1]))
    for block in matrix.blocks:
        free(block)
    free(matrix.blocks)
    free(matrix)
    free(ones)
    free(wanted)
    free(between)
    free(got)
