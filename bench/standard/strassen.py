"""Strassen's product of matrices: seven tasks on each level, and temporaries on the heap.

It follows strassen from BOTS, but has Strassen's own formulas, where that has Winograd's, and a
plain loop below the cut-off. One row of the result is checked. Arguments: the side (a power of
two), and the cut-off.
"""
# ARGS: 16 4
# BENCH: 1024 64

from dataclasses import dataclass

from bril import alloc, free, parallel_sum, spawn
from lib.sequences import float_at, random_units

TOP_LEFT, TOP_RIGHT, BOTTOM_LEFT, BOTTOM_RIGHT = 0, 1, 2, 3


@dataclass
class Square:
    """A part of a larger matrix."""

    cells: list[float]
    start: int
    stride: int
    n: int

    def corner(self, quadrant: int) -> int:
        return self.start + self.n // 2 * (quadrant // 2 * self.stride + quadrant % 2)

    def combined(self, first: int, sign: float, second: int) -> "Square":
        """One quadrant plus or minus another. With a sign of 0 it is the first, and no copy."""
        half, a, b = self.n // 2, self.corner(first), self.corner(second)
        if sign == 0.0:
            return Square(self.cells, a, self.stride, half)
        cells, stride = self.cells, self.stride
        out: list[float] = alloc(half * half)
        for i in range(half):
            for j in range(half):
                out[i * half + j] = cells[a + i * stride + j] + sign * cells[b + i * stride + j]
        return Square(out, 0, half, half)


def plain_product(a: Square, b: Square) -> list[float]:
    n, other = a.n, b.cells
    out = [0.0] * (n * n)
    for i in range(n):
        for k in range(n):
            scale, row = a.cells[a.start + i * a.stride + k], b.start + k * b.stride
            for j in range(n):
                out[i * n + j] += scale * other[row + j]
    return out


def term(a: Square, a1: int, a_sign: float, a2: int, b: Square, b1: int, b_sign: float, b2: int,
         cut: int) -> list[float]:
    left, right = a.combined(a1, a_sign, a2), b.combined(b1, b_sign, b2)
    result = product(left, right, cut)
    if a_sign != 0.0:
        free(left.cells)
    if b_sign != 0.0:
        free(right.cells)
    free(left)
    free(right)
    return result


def product(a: Square, b: Square, cut: int) -> list[float]:
    if a.n <= cut:
        return plain_product(a, b)
    job1 = spawn(term, a, TOP_LEFT, 1.0, BOTTOM_RIGHT, b, TOP_LEFT, 1.0, BOTTOM_RIGHT, cut)
    job2 = spawn(term, a, BOTTOM_LEFT, 1.0, BOTTOM_RIGHT, b, TOP_LEFT, 0.0, 0, cut)
    job3 = spawn(term, a, TOP_LEFT, 0.0, 0, b, TOP_RIGHT, -1.0, BOTTOM_RIGHT, cut)
    job4 = spawn(term, a, BOTTOM_RIGHT, 0.0, 0, b, BOTTOM_LEFT, -1.0, TOP_LEFT, cut)
    job5 = spawn(term, a, TOP_LEFT, 1.0, TOP_RIGHT, b, BOTTOM_RIGHT, 0.0, 0, cut)
    job6 = spawn(term, a, BOTTOM_LEFT, -1.0, TOP_LEFT, b, TOP_LEFT, 1.0, TOP_RIGHT, cut)
    m7 = term(a, TOP_RIGHT, -1.0, BOTTOM_RIGHT, b, BOTTOM_LEFT, 1.0, BOTTOM_RIGHT, cut)
    m6, m5, m4 = job6.join(), job5.join(), job4.join()
    m3, m2, m1 = job3.join(), job2.join(), job1.join()
    n, half = a.n, a.n // 2
    out: list[float] = alloc(n * n)
    for i in range(half):
        for j in range(half):
            k = i * half + j
            out[i * n + j] = m1[k] + m4[k] - m5[k] + m7[k]
            out[i * n + j + half] = m3[k] + m5[k]
            out[(i + half) * n + j] = m2[k] + m4[k]
            out[(i + half) * n + j + half] = m1[k] - m2[k] + m3[k] + m6[k]
    free(m1)
    free(m2)
    free(m3)
    free(m4)
    free(m5)
    free(m6)
    free(m7)
    return out


def main(n: int, cut: int) -> None:
    assert n & (n - 1) == 0, "the side is a power of two"
    a = Square(random_units(n * n, 0), 0, n, n)
    b = Square(random_units(n * n, n * n), 0, n, n)
    c = product(a, b, cut)
    wanted = [0.0] * n
    for k in range(n):
        for j in range(n):
            wanted[j] += a.cells[(n - 1) * n + k] * b.cells[k * n + j]
    for j in range(n):
        assert abs(wanted[j] - c[(n - 1) * n + j]) < 1e-6
    print(int(parallel_sum(0, n * n, float_at, c)))
    free(a.cells)
    free(b.cells)
    free(a)
    free(b)
    free(c)
    free(wanted)
