"""Pseudo-random numbers. Products are masked, so CPython gives the same ones."""

from dataclasses import dataclass

from bril import alloc

LOW_63_BITS = 2**63 - 1


def minimal_standard(state: int) -> int:
    """The generator of Park and Miller."""
    return state * 48271 % 2147483647


def congruential(seed: int) -> int:
    """The generator of the C standard. Its low bits repeat quickly."""
    return (seed * 1103515245 + 12345) % 2**31


def logistic(x: float) -> float:
    """A chaotic sequence between 0 and 1."""
    return 3.9 * x * (1.0 - x)


def golden(x: float) -> float:
    """A sequence that spreads evenly between 0 and 1."""
    x += 0.6180339887
    if x > 1.0:
        x -= 1.0
    return x


def mix(x: int) -> int:
    """A hash that is never negative, for data that threads generate in any order."""
    x = (x + 88172645463325252) * 6364136223846793005 & LOW_63_BITS
    x = (x ^ x >> 32) * 2685821657736338717 & LOW_63_BITS
    return x ^ x >> 29


def unit(x: int) -> float:
    """The same, as a float from 0 up to 1."""
    return float(mix(x) >> 10) / 2**53


def random_ints(n: int) -> list[int]:
    data: list[int] = alloc(n)
    state = 1
    for i in range(n):
        state = minimal_standard(state)
        data[i] = state
    return data


@dataclass
class Random:
    seed: int

    def below(self, n: int) -> int:
        self.seed = (self.seed * 6364136223846793005 + 1442695040888963407) & LOW_63_BITS
        return (self.seed >> 32) % n
