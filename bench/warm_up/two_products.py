"""A short run through accessor functions: two matrix products, one dot product at a time."""
# ARGS: 12
# BENCH: 170

from bril import free
from lib.tables import flat_matrix, get, put, total


def multiply(a: list[float], b: list[float], c: list[float], n: int) -> None:
    for i in range(n):
        for j in range(n):
            put(c, i, j, n, 0.0)
            for k in range(n):
                put(c, i, j, n, get(c, i, j, n) + get(a, i, k, n) * get(b, k, j, n))


def main(n: int) -> None:
    a, b, c = flat_matrix(n, 0.1), flat_matrix(n, 0.2), flat_matrix(n, 0.3)
    multiply(a, b, c, n)
    multiply(c, a, b, n)
    print(total(b, n * n))
    free(a)
    free(b)
    free(c)
