"""PolyBench's LU decomposition and its products of a matrix and vectors, over tables of rows."""
# ARGS: 8 2
# BENCH: 150 80

from lib.tables import float_rows, free_float_rows


def decompose(n: int, a: list[list[float]]) -> None:
    for i in range(n):
        for j in range(i):
            for k in range(j):
                a[i][j] -= a[i][k] * a[k][j]
            a[i][j] /= a[j][j]
        for j in range(i, n):
            for k in range(i):
                a[i][j] -= a[i][k] * a[k][j]


def atax(n: int, a: list[list[float]], x: list[float], y: list[float],
         between: list[float]) -> None:
    for i in range(n):
        y[i] = 0.0
    for i in range(n):
        between[i] = 0.0
        for j in range(n):
            between[i] += a[i][j] * x[j]
        for j in range(n):
            y[j] += a[i][j] * between[i]


def main(n: int, rounds: int) -> None:
    vectors = float_rows(3, n, 0.7)
    total = 0.0
    for _ in range(rounds):
        a = float_rows(n, n, 0.3)
        for i in range(n):
            a[i][i] += 100.0
        decompose(n, a)
        for _ in range(20):
            atax(n, a, vectors[0], vectors[1], vectors[2])
        total += vectors[1][n // 2]
        free_float_rows(a)
    print(total)
    free_float_rows(vectors)
