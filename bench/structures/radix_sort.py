"""Sorts by one byte after another, dividing by a value that is fixed within each pass."""
# ARGS: 50 2
# BENCH: 30000 500

from bril import alloc, free
from lib.generators import congruential


def pass_over(source: list[int], target: list[int], n: int, unit: int) -> None:
    counts = [0] * 257
    for i in range(n):
        counts[source[i] // unit % 256 + 1] += 1
    for i in range(256):
        counts[i + 1] += counts[i]
    for i in range(n):
        digit = source[i] // unit % 256
        target[counts[digit]] = source[i]
        counts[digit] += 1
    free(counts)


def main(n: int, rounds: int) -> None:
    a: list[int] = alloc(n)
    b: list[int] = alloc(n)
    seed, total = 5, 0
    for _ in range(rounds):
        for i in range(n):
            seed = congruential(seed)
            a[i] = seed
        unit = 1
        for _ in range(4):
            pass_over(a, b, n, unit)
            a, b = b, a
            unit *= 256
        total += a[n // 2]
    print(total)
    free(a)
    free(b)
