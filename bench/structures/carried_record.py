"""A loop whose state is an immutable record, of which each step makes a new one."""
# OPTIONS: --gc
# ARGS: 1000
# BENCH: 60000000

from dataclasses import dataclass


@dataclass
class Walk:
    seed: int
    place: int
    farthest: int


def step(walk: Walk) -> Walk:
    seed = (walk.seed * 1103515245 + 12345) & 0x7FFFFFFF
    place = walk.place + (seed >> 29 & 2) - 1
    return Walk(seed, place, max(walk.farthest, abs(place)))


def main(steps: int) -> None:
    walk = Walk(1, 0, 0)
    for _ in range(steps):
        walk = step(walk)
    print(walk.place, walk.farthest)
