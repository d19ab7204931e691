"""Two PolyBench stencils over tables of rows: Jacobi's, and a step of the finite-difference time
domain.
"""
# ARGS: 8 2
# BENCH: 120 3000

from lib.tables import float_rows, free_float_rows


def jacobi(n: int, a: list[list[float]], b: list[list[float]]) -> None:
    for i in range(1, n - 1):
        for j in range(1, n - 1):
            b[i][j] = 0.2 * (a[i][j] + a[i][j - 1] + a[i][j + 1] + a[i + 1][j] + a[i - 1][j])


def fields(n: int, ex: list[list[float]], ey: list[list[float]], hz: list[list[float]]) -> None:
    for i in range(1, n):
        for j in range(n):
            ey[i][j] -= 0.5 * (hz[i][j] - hz[i - 1][j])
    for i in range(n):
        for j in range(1, n):
            ex[i][j] -= 0.5 * (hz[i][j] - hz[i][j - 1])
    for i in range(n - 1):
        for j in range(n - 1):
            hz[i][j] -= 0.7 * (ex[i][j + 1] - ex[i][j] + ey[i + 1][j] - ey[i][j])


def main(n: int, steps: int) -> None:
    a, b, c = float_rows(n, n, 0.3), float_rows(n, n, 0.4), float_rows(n, n, 0.6)
    for _ in range(steps):
        jacobi(n, a, b)
        fields(n, a, b, c)
        jacobi(n, b, a)
    print(c[n // 2][n // 3])
    free_float_rows(a)
    free_float_rows(b)
    free_float_rows(c)
