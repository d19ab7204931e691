"""A short run through accessor functions: Doolittle's LU decomposition, whose loops vary in length.
"""
# ARGS: 12
# BENCH: 280

from bril import free
from lib.tables import flat_matrix, get, put, total


def main(n: int) -> None:
    a = flat_matrix(n, 0.1)
    for i in range(n):
        put(a, i, i, n, 300.0)
    for i in range(n):
        for j in range(i):
            for k in range(j):
                put(a, i, j, n, get(a, i, j, n) - get(a, i, k, n) * get(a, k, j, n))
            put(a, i, j, n, get(a, i, j, n) / get(a, j, j, n))
        for j in range(i, n):
            for k in range(i):
                put(a, i, j, n, get(a, i, j, n) - get(a, i, k, n) * get(a, k, j, n))
    print(total(a, n * n))
    free(a)
