"""A stencil: each point of a grid becomes the mean of itself and its four neighbours."""
# ARGS: 16 5
# BENCH: 400 600

from bril import free
from lib.tables import flat_matrix, total


def relax(old: list[float], new: list[float], n: int) -> None:
    for i in range(1, n - 1):
        for j in range(1, n - 1):
            at = i * n + j
            new[at] = 0.2 * (old[at] + old[at - 1] + old[at + 1] + old[at - n] + old[at + n])


def main(n: int, steps: int) -> None:
    a, b = flat_matrix(n, 0.1), flat_matrix(n, 0.1)
    for _ in range(steps):
        relax(a, b, n)
        relax(b, a, n)
    print(total(a, n * n))
    free(a)
    free(b)
