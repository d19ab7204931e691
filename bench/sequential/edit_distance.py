"""Dynamic programming: the edit distance between two strings of four letters."""
# ARGS: 40
# BENCH: 9000

from bril import alloc, free
from lib.generators import random_ints


def main(n: int) -> None:
    text = random_ints(2 * n)
    for i in range(2 * n):
        text[i] %= 4
    above: list[int] = alloc(n + 1)
    row: list[int] = alloc(n + 1)
    for j in range(n + 1):
        above[j] = j
    for i in range(n):
        row[0] = i + 1
        for j in range(n):
            cost = 0 if text[i] == text[n + j] else 1
            row[j + 1] = min(above[j] + cost, min(above[j + 1], row[j]) + 1)
        above, row = row, above
    print(above[n])
    free(text)
    free(above)
    free(row)
