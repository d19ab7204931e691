"""Vectors as a front end would write them: a record that points at cells, which double when full.
"""
# ARGS: 30 4
# BENCH: 2000 30000
# SHORT: 2000 1000

from bril import alloc, free
from lib.tables import free_int_rows

# A vector is two lists, so that no cell is of type `any`: its sizes, and its cells.
SIZES, CELLS = 0, 1
LENGTH, CAPACITY = 0, 1


def make() -> list[list[int]]:
    return [[0, 4], alloc(4)]


def push(vector: list[list[int]], value: int) -> None:
    sizes = vector[SIZES]
    if sizes[LENGTH] == sizes[CAPACITY]:
        sizes[CAPACITY] *= 2
        cells: list[int] = alloc(sizes[CAPACITY])
        for i in range(sizes[LENGTH]):
            cells[i] = vector[CELLS][i]
        free(vector[CELLS])
        vector[CELLS] = cells
    vector[CELLS][sizes[LENGTH]] = value
    sizes[LENGTH] += 1


def length(vector: list[list[int]]) -> int:
    return vector[SIZES][LENGTH]


def item(vector: list[list[int]], i: int) -> int:
    return vector[CELLS][i]


def main(n: int, rounds: int) -> None:
    total = 0
    for factor in range(rounds):
        every, even = make(), make()
        for i in range(n):
            push(every, i * factor)
        for i in range(length(every)):
            if item(every, i) % 2 == 0:
                push(even, item(every, i))
        for i in range(length(even)):
            total += item(even, i)
        free_int_rows(every)
        free_int_rows(even)
    print(total)
