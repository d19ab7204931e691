"""The longest common subsequence, in a table of rows that is filled as it is read."""
# ARGS: 20 2
# BENCH: 600 150

from bril import alloc
from lib.tables import free_int_rows, int_rows


def longest(a: list[int], b: list[int], n: int) -> int:
    table: list[list[int]] = alloc(n + 1)
    for i in range(n + 1):
        table[i] = alloc(n + 1)
        for j in range(n + 1):
            if i == 0 or j == 0:
                table[i][j] = 0
            elif a[i - 1] == b[j - 1]:
                table[i][j] = table[i - 1][j - 1] + 1
            elif table[i - 1][j] > table[i][j - 1]:
                table[i][j] = table[i - 1][j]
            else:
                table[i][j] = table[i][j - 1]
    result = table[n][n]
    free_int_rows(table)
    return result


def main(n: int, rounds: int) -> None:
    words = int_rows(rounds + 1, n, 4)
    total = 0
    for i in range(rounds):
        total += longest(words[i], words[i + 1], n)
    print(total)
    free_int_rows(words)
