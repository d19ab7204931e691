"""A short run through accessor functions: three loop nests that update an electromagnetic field in
turn.
"""
# ARGS: 10 4
# BENCH: 200 60

from bril import free
from lib.tables import flat_matrix, get, put, total


def main(n: int, steps: int) -> None:
    ex, ey, hz = flat_matrix(n, 0.1), flat_matrix(n, 0.2), flat_matrix(n, 0.3)
    for _ in range(steps):
        for i in range(1, n):
            for j in range(n):
                put(ey, i, j, n, get(ey, i, j, n) - 0.5 * (get(hz, i, j, n) - get(hz, i - 1, j, n)))
        for i in range(n):
            for j in range(1, n):
                put(ex, i, j, n, get(ex, i, j, n) - 0.5 * (get(hz, i, j, n) - get(hz, i, j - 1, n)))
        for i in range(n - 1):
            for j in range(n - 1):
                curl = (get(ex, i, j + 1, n) - get(ex, i, j, n)
                        + get(ey, i + 1, j, n) - get(ey, i, j, n))
                put(hz, i, j, n, get(hz, i, j, n) - 0.7 * curl)
    print(total(hz, n * n))
    free(ex)
    free(ey)
    free(hz)
