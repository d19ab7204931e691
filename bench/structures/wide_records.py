"""Records of eleven fields that are made, kept for a short while in a ring, and freed."""
# ARGS: 1000
# BENCH: 20000000

from dataclasses import dataclass

from bril import alloc, free


@dataclass
class Reading:
    time: int
    station: int
    low: int
    high: int
    wind: int
    gust: int
    rain: int
    snow: int
    pressure: float
    humidity: float
    is_checked: bool


def reading(i: int) -> Reading:
    return Reading(i, i & 63, i >> 3, i >> 2, i ^ 5, i ^ 9, i & 7, i & 3, 0.5, 0.25, i & 1 == 0)


def main(n: int) -> None:
    ring: list[Reading] = alloc(64)
    for i in range(64):
        ring[i] = reading(i)
    total = 0
    for i in range(n):
        old = ring[i & 63]
        total += old.high - old.low + old.rain
        free(old)
        ring[i & 63] = reading(i)
    for left in ring:
        free(left)
    free(ring)
    print(total)
