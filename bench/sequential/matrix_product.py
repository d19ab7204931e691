"""Dense linear algebra: the product of two float matrices, a row at a time."""
# ARGS: 20
# BENCH: 600

from bril import free
from lib.tables import flat_matrix, total


def main(n: int) -> None:
    a, b, c = flat_matrix(n, 0.1), flat_matrix(n, 0.2), flat_matrix(n, 0.3)
    for i in range(n):
        for k in range(n):
            for j in range(n):
                c[i * n + j] += a[i * n + k] * b[k * n + j]
    print(total(c, n * n))
    free(a)
    free(b)
    free(c)
