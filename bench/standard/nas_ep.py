"""Makes pairs of Gaussian deviates by the polar method, and counts them in square rings.

It follows EP from the NAS Parallel Benchmarks, with the same generator. Each batch is seeded by a
hash, where the original jumps ahead in one sequence. The check is that pi/4 of the pairs are
accepted. Arguments: batches, and pairs in each.
"""
# ARGS: 4 500
# BENCH: 384 65536

import math

from bril import alloc, free, parallel_sum, xadd
from lib.generators import mix

MULTIPLIER, MODULUS, RINGS = 5**13, 2**46, 10


def batch(number: int, size: int, tally: list[int]) -> float:
    uniform: list[float] = alloc(2 * size)
    seed = mix(number) % MODULUS | 1
    for i in range(2 * size):
        seed = seed * MULTIPLIER % MODULUS
        uniform[i] = float(seed) / MODULUS
    counts = [0] * RINGS
    total = 0.0
    for i in range(size):
        u, v = 2.0 * uniform[2 * i] - 1.0, 2.0 * uniform[2 * i + 1] - 1.0
        square = u * u + v * v
        if square <= 1.0:
            factor = math.sqrt(-2.0 * math.log(square) / square)
            counts[int(max(abs(u * factor), abs(v * factor)))] += 1
            total += u * factor + v * factor
    for ring in range(RINGS):
        xadd(tally, ring, counts[ring])
    free(counts)
    free(uniform)
    return total


def main(batches: int, size: int) -> None:
    tally = [0] * RINGS
    print(math.floor(1000 * parallel_sum(0, batches, batch, size, tally)))
    print(tally[0], tally[1], tally[2], tally[3], tally[4])
    accepted = 0
    for count in tally:
        accepted += count
    assert abs(accepted - batches * size * math.pi / 4) < 3 * math.sqrt(batches * size)
    free(tally)
