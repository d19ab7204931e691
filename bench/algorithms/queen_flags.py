"""Backtracking with flags for the columns and diagonals."""
# ARGS: 6
# BENCH: 12

from bril import free


def place(columns: list[bool], rising: list[bool], falling: list[bool], n: int, row: int) -> int:
    if row == n:
        return 1
    count = 0
    for column in range(n):
        if not (columns[column] or rising[row + column] or falling[row - column + n]):
            columns[column] = rising[row + column] = falling[row - column + n] = True
            count += place(columns, rising, falling, n, row + 1)
            columns[column] = rising[row + column] = falling[row - column + n] = False
    return count


def main(n: int) -> None:
    columns, rising, falling = [False] * n, [False] * (2 * n), [False] * (2 * n)
    print(place(columns, rising, falling, n, 0))
    free(columns)
    free(rising)
    free(falling)
