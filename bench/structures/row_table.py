"""A matrix product over tables of rows, through accessors: each step down a column is a new row."""
# ARGS: 6 2
# BENCH: 150 60
# SHORT: 150 2

from lib.tables import float_rows, free_float_rows


def get_at(matrix: list[list[float]], i: int, j: int) -> float:
    return matrix[i][j]


def set_at(matrix: list[list[float]], i: int, j: int, value: float) -> None:
    matrix[i][j] = value


def main(n: int, rounds: int) -> None:
    a, b, c = float_rows(n, n, 0.3), float_rows(n, n, 0.4), float_rows(n, n, 0.6)
    for _ in range(rounds):
        for i in range(n):
            for j in range(n):
                for k in range(n):
                    set_at(c, i, j, get_at(c, i, j) + get_at(a, i, k) * get_at(b, k, j))
    print(get_at(c, n // 2, n // 3))
    free_float_rows(a)
    free_float_rows(b)
    free_float_rows(c)
