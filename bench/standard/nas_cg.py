"""Inverse iteration by conjugate gradients on a sparse matrix, with five parallel loops a step.

It follows CG from the NAS Parallel Benchmarks. The matrix is another random symmetric one, so the
check is the residual and not the published eigenvalue. Arguments: rows, entries in each, and
iterations.
"""
# ARGS: 200 6 2
# BENCH: 14000 40 30

import math
from dataclasses import dataclass

from bril import alloc, free, parallel_for, parallel_sum
from lib.generators import mix, unit

STEPS, SHIFT = 25, 20.0


@dataclass
class Matrix:
    start: list[int]
    columns: list[int]
    values: list[float]

    def make_row(self, i: int, n: int, half: int) -> None:
        """The diagonal outweighs the rest, so the matrix is positive definite."""
        k = i * (2 * half + 1)
        self.start[i + 1] = k + 2 * half + 1
        self.columns[k], self.values[k] = i, 1.25 * half + 2.0
        for d in range(2 * half):
            gap = 1 + mix(d // 2) % (n - 1)
            j = (i + (gap if d % 2 == 0 else n - gap)) % n
            self.columns[k + 1 + d] = j
            self.values[k + 1 + d] = -0.625 * unit(min(i, j) * n + max(i, j))

    def multiply_row(self, i: int, x: list[float], out: list[float]) -> None:
        total = 0.0
        for k in range(self.start[i], self.start[i + 1]):
            total += self.values[k] * x[self.columns[k]]
        out[i] = total


def product_at(i: int, a: list[float], b: list[float]) -> float:
    return a[i] * b[i]


def dot(a: list[float], b: list[float]) -> float:
    return parallel_sum(0, len(a), product_at, a, b)


def combine_at(i: int, out: list[float], s: float, a: list[float], t: float,
               b: list[float]) -> None:
    out[i] = s * a[i] + t * b[i]


def combine(out: list[float], s: float, a: list[float], t: float, b: list[float]) -> None:
    parallel_for(0, len(out), combine_at, out, s, a, t, b)


def solve(matrix: Matrix, x: list[float], z: list[float]) -> float:
    """Makes the matrix times z nearly x, and gives the length of the difference."""
    n = len(x)
    residual: list[float] = alloc(n)
    direction: list[float] = alloc(n)
    image: list[float] = alloc(n)
    combine(z, 0.0, x, 0.0, x)
    combine(residual, 1.0, x, 0.0, x)
    combine(direction, 1.0, x, 0.0, x)
    rho = dot(residual, residual)
    for _ in range(STEPS):
        parallel_for(0, n, matrix.multiply_row, direction, image)
        alpha = rho / dot(direction, image)
        combine(z, 1.0, z, alpha, direction)
        combine(residual, 1.0, residual, -alpha, image)
        before, rho = rho, dot(residual, residual)
        combine(direction, 1.0, residual, rho / before, direction)
    parallel_for(0, n, matrix.multiply_row, z, image)
    combine(residual, 1.0, x, -1.0, image)
    error = math.sqrt(dot(residual, residual))
    free(residual)
    free(direction)
    free(image)
    return error


def main(n: int, per_row: int, iterations: int) -> None:
    half = per_row // 2
    matrix = Matrix([0] * (n + 1), alloc(n * (2 * half + 1)), alloc(n * (2 * half + 1)))
    parallel_for(0, n, matrix.make_row, n, half)
    x, z = [1.0] * n, [0.0] * n
    zeta = 0.0
    for _ in range(iterations):
        assert solve(matrix, x, z) < 1e-8
        zeta = SHIFT + 1.0 / dot(x, z)
        combine(x, 1.0 / math.sqrt(dot(z, z)), z, 0.0, z)
    print(int(1e9 * zeta))
    free(matrix.start)
    free(matrix.columns)
    free(matrix.values)
    free(matrix)
    free(x)
    free(z)
