"""Loops, the order of evaluation, lists and the variables of modules."""
# ARGS: 0

import lib_counter
from bril import alloc, free, view
from lib_counter import STEP, count as first_count, tick

SQUARES = [0] * 5
for number in range(len(SQUARES)):
    SQUARES[number] = number * number
LOW, HIGH = 2, STEP * 4
const = 1


def loops(stride: int) -> None:
    for i in range(HIGH if stride < 0 else LOW, 7, stride):
        i += 100
        print(i)
    else:
        print(-1)
    n = 4
    for j in range(n):
        n -= 1
        if j == 1:
            continue
        if j == 3:
            break
    else:
        print(-2)
    while n < 2:
        n += 1
    print(j, n)


def main(zero: int) -> None:
    global const
    loops(2)
    loops(-2)
    items = [1, 2] * 3
    items[tick() % 6] = tick()
    items[tick() % 6] += tick()
    a, b = 0, 1
    a, items[a], b = b, 9, a
    for item in items:
        print(item, a, b)
    rest = view(view(items, 1), 3)
    rest[0] = a = 7
    const += a
    print(len(rest), items[4], len(view(items, 6)), lib_counter.count, first_count, const)
    nothing = [0.5] * zero
    none: list[bool] = []
    later: list[list[float]] = alloc(2)
    later[1] = nothing
    print(len(later[1]), bool(none), SQUARES[4], number)
    free(items)
    free(SQUARES)
    free(nothing)
    free(none)
    free(later)
