"""An unbalanced tree of threads: each node splits its weight at random, mostly very unevenly."""
# ARGS: 2000
# BENCH: 2000000

from bril import spawn
from lib.generators import minimal_standard


def grow(weight: int, state: int) -> int:
    state = minimal_standard(state)
    if weight == 1:
        return state % 100
    share = state % 32
    light = 1 + (weight - 2) * share * share // 2048
    child = spawn(grow, light, state + 1)
    heavy = grow(weight - light, state)
    return child.join() + heavy


def main(weight: int) -> None:
    print(grow(weight, 1))
