"""Dense linear algebra: LU decomposition in place, of a matrix that is an array of rows."""
# ARGS: 20
# BENCH: 900

from bril import alloc
from lib.generators import golden
from lib.tables import free_float_rows, total


def decompose(a: list[list[float]], n: int) -> None:
    for k in range(n):
        for i in range(k + 1, n):
            a[i][k] /= a[k][k]
            for j in range(k + 1, n):
                a[i][j] -= a[i][k] * a[k][j]


def main(n: int) -> None:
    a: list[list[float]] = alloc(n)
    x = 0.0
    for i in range(n):
        a[i] = alloc(n)
        for j in range(n):
            x = golden(x)
            a[i][j] = x
        a[i][i] += 1000.0
    decompose(a, n)
    result = 0.0
    for row in a:
        result += total(row, n)
    print(result)
    free_float_rows(a)
