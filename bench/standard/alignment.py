"""Aligns every pair of protein sequences, with a task for each pair.

It follows alignment from the Barcelona OpenMP Tasks Suite (BOTS). It computes only the score, by
Gotoh's recurrence for local alignment, and does not trace the path. The sequences and the table of
substitutions are generated. Arguments: sequences, and their mean length.
"""
# ARGS: 5 20
# BENCH: 70 300

from bril import alloc, free, parallel_sum
from lib.generators import mix
from lib.tables import free_int_rows

LETTERS, GAP_OPEN, GAP_EXTEND = 20, 10, 1


def score(a: list[int], b: list[int], table: list[int]) -> int:
    above = [0] * len(b)
    down_gap = [0] * len(b)
    best = 0
    for letter in a:
        diagonal = left = across_gap = 0
        for j in range(len(b)):
            across_gap = max(across_gap - GAP_EXTEND, left - GAP_OPEN)
            down_gap[j] = max(down_gap[j] - GAP_EXTEND, above[j] - GAP_OPEN)
            left = max(0, diagonal + table[letter * LETTERS + b[j]], down_gap[j], across_gap)
            diagonal, above[j] = above[j], left
            best = max(best, left)
    free(above)
    free(down_gap)
    return best


def pair_score(j: int, i: int, sequences: list[list[int]], table: list[int]) -> int:
    return score(sequences[i], sequences[j], table)


def scores_with_later(i: int, sequences: list[list[int]], table: list[int]) -> int:
    return parallel_sum(i + 1, len(sequences), pair_score, i, sequences, table)


def main(n: int, length: int) -> None:
    table = [0] * (LETTERS * LETTERS)
    for i in range(LETTERS):
        for j in range(LETTERS):
            table[i * LETTERS + j] = 5 if i == j else mix(i * j + i + j) % 6 - 4
    sequences: list[list[int]] = alloc(n)
    for i in range(n):
        sequences[i] = alloc(length // 2 + mix(i) % length)
        for j in range(len(sequences[i])):
            sequences[i][j] = mix(i * 4 * length + j) % LETTERS
    print(parallel_sum(0, n, scores_with_later, sequences, table))
    first, last = sequences[0], sequences[n - 1]
    assert score(first, first, table) == 5 * len(first)
    assert score(first, last, table) == score(last, first, table)
    free_int_rows(sequences)
    free(table)
