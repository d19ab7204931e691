"""A matrix product whose rows are split in halves, down to eight for each thread."""
# ARGS: 24
# BENCH: 900

from bril import free, spawn
from lib.tables import flat_matrix, total


def rows(a: list[float], b: list[float], c: list[float], n: int, low: int, high: int) -> None:
    if high - low > 8:
        middle = (low + high) // 2
        lower = spawn(rows, a, b, c, n, low, middle)
        rows(a, b, c, n, middle, high)
        lower.join()
        return
    for i in range(low, high):
        for k in range(n):
            scale = a[i * n + k]
            for j in range(n):
                c[i * n + j] += scale * b[k * n + j]


def main(n: int) -> None:
    a, b, c = flat_matrix(n, 0.1), flat_matrix(n, 0.2), flat_matrix(n, 0.3)
    rows(a, b, c, n, 0, n)
    print(total(c, n * n))
    free(a)
    free(b)
    free(c)
