"""Parallel building blocks for the standard benchmarks."""

from bril import alloc, parallel_for
from lib.generators import mix, unit


def _set_unit(i: int, values: list[float], seed: int) -> None:
    values[i] = unit(i + seed)


def random_units(n: int, seed: int) -> list[float]:
    values: list[float] = alloc(n)
    parallel_for(0, n, _set_unit, values, seed)
    return values


def _set_random(i: int, values: list[int], seed: int, below: int) -> None:
    values[i] = mix(i + seed) % below


def fill_randomly(values: list[int], seed: int, below: int) -> None:
    parallel_for(0, len(values), _set_random, values, seed, below)


def _set(i: int, values: list[int], value: int) -> None:
    values[i] = value


def fill(values: list[int], value: int) -> None:
    parallel_for(0, len(values), _set, values, value)


def int_at(i: int, values: list[int]) -> int:
    """For parallel_sum, like the next two."""
    return values[i]


def float_at(i: int, values: list[float]) -> float:
    return values[i]


def descends_at(i: int, values: list[int]) -> bool:
    return values[i - 1] > values[i]


def prefix_sums(values: list[int], n: int) -> int:
    """Replaces the first n + 1 values with the sums of those before each, and gives the last."""
    total = 0
    for i in range(n):
        values[i], total = total, total + values[i]
    values[n] = total
    return total


def busy_work(x: int, rounds: int) -> int:
    """About a nanosecond for each round. The result is never negative."""
    for i in range(rounds):
        x = ((x ^ x >> 17) * 6364136223846793005 + i) & (2**63 - 1)
    return x
