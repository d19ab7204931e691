"""Two PolyBench kernels over tables of rows: a scaled matrix product, and a symmetric rank update.
"""
# ARGS: 8 2
# BENCH: 160 60

from lib.tables import float_rows, free_float_rows


def gemm(n: int, alpha: float, beta: float, c: list[list[float]], a: list[list[float]],
         b: list[list[float]]) -> None:
    for i in range(n):
        for j in range(n):
            c[i][j] *= beta
        for k in range(n):
            for j in range(n):
                c[i][j] += alpha * a[i][k] * b[k][j]


def syrk(n: int, alpha: float, c: list[list[float]], a: list[list[float]]) -> None:
    for i in range(n):
        for k in range(n):
            for j in range(i + 1):
                c[i][j] += alpha * a[i][k] * a[j][k]


def main(n: int, rounds: int) -> None:
    a, b, c = float_rows(n, n, 0.3), float_rows(n, n, 0.4), float_rows(n, n, 0.6)
    for _ in range(rounds):
        gemm(n, 0.01, 0.5, c, a, b)
        syrk(n, 0.01, c, a)
    print(c[n // 2][n // 3])
    free_float_rows(a)
    free_float_rows(b)
    free_float_rows(c)
