"""Matrices: flat ones, which are a single list, and tables of rows."""

from bril import alloc, free
from lib.generators import congruential, golden, logistic


def checksum(data: list[int], n: int) -> int:
    """It overflows, so CPython gives another value."""
    result = 0
    for i in range(n):
        result = result * 31 + data[i]
    return result


def total(values: list[float], count: int) -> float:
    result = 0.0
    for i in range(count):
        result += values[i]
    return result


def flat_matrix(n: int, x: float) -> list[float]:
    """n by n values between 0 and 1, starting from x."""
    matrix: list[float] = alloc(n * n)
    for i in range(n * n):
        x = golden(x)
        matrix[i] = x
    return matrix


def get(matrix: list[float], row: int, column: int, n: int) -> float:
    return matrix[row * n + column]


def put(matrix: list[float], row: int, column: int, n: int, value: float) -> None:
    matrix[row * n + column] = value


def int_rows(height: int, width: int, seed: int) -> list[list[int]]:
    rows: list[list[int]] = alloc(height)
    for i in range(height):
        row: list[int] = alloc(width)
        for j in range(width):
            seed = congruential(seed)
            row[j] = seed // 1024 % 256
        rows[i] = row
    return rows


def float_rows(height: int, width: int, x: float) -> list[list[float]]:
    rows: list[list[float]] = alloc(height)
    for i in range(height):
        row: list[float] = alloc(width)
        for j in range(width):
            x = logistic(x)
            row[j] = x
        rows[i] = row
    return rows


def free_int_rows(rows: list[list[int]]) -> None:
    for row in rows:
        free(row)
    free(rows)


def free_float_rows(rows: list[list[float]]) -> None:
    for row in rows:
        free(row)
    free(rows)
