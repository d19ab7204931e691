"""Ranks integer keys by counting, first into buckets and then within each.

It follows IS from the NAS Parallel Benchmarks, in its OpenMP form with buckets. A key is the mean
of four hashes, where the original averages its own generator. The check is the original's full one:
placing the keys by rank sorts them. Arguments: the bits of their number, and iterations.
"""
# ARGS: 10 2
# BENCH: 21 24

from dataclasses import dataclass

from bril import alloc, free, parallel_for, parallel_sum
from lib.generators import mix
from lib.sequences import descends_at

BUCKET_BITS, BLOCKS = 6, 32
BUCKETS = 1 << BUCKET_BITS


@dataclass
class Ranking:
    keys: list[int]
    shift: int  # A key's bucket is its bits above this.
    places: list[int]  # For each block and bucket.
    bucket_start: list[int]
    by_bucket: list[int]
    ranks: list[int]  # For each value, how many keys are at most that.

    def generate(self, i: int) -> None:
        bits, total = mix(i), 0
        for _ in range(4):
            total += bits % len(self.ranks)
            bits = mix(bits)
        self.keys[i] = total // 4

    def count(self, block: int) -> None:
        size = len(self.keys) // BLOCKS
        for bucket in range(BUCKETS):
            self.places[block * BUCKETS + bucket] = 0
        for i in range(block * size, (block + 1) * size):
            self.places[block * BUCKETS + (self.keys[i] >> self.shift)] += 1

    def scatter(self, block: int) -> None:
        size = len(self.keys) // BLOCKS
        for i in range(block * size, (block + 1) * size):
            at = block * BUCKETS + (self.keys[i] >> self.shift)
            self.by_bucket[self.places[at]] = self.keys[i]
            self.places[at] += 1

    def rank_bucket(self, bucket: int) -> None:
        ranks = self.ranks
        low, high = bucket << self.shift, (bucket + 1) << self.shift
        for value in range(low, high):
            ranks[value] = 0
        for i in range(self.bucket_start[bucket], self.bucket_start[bucket + 1]):
            ranks[self.by_bucket[i]] += 1
        ranks[low] += self.bucket_start[bucket]
        for value in range(low + 1, high):
            ranks[value] += ranks[value - 1]

    def rank(self) -> None:
        parallel_for(0, BLOCKS, self.count)
        total = 0
        for bucket in range(BUCKETS):
            self.bucket_start[bucket] = total
            for at in range(bucket, BLOCKS * BUCKETS, BUCKETS):
                self.places[at], total = total, total + self.places[at]
        self.bucket_start[BUCKETS] = total
        parallel_for(0, BLOCKS, self.scatter)
        parallel_for(0, BUCKETS, self.rank_bucket)

    def place_bucket(self, bucket: int) -> None:
        for i in range(self.bucket_start[bucket], self.bucket_start[bucket + 1]):
            key = self.by_bucket[i]
            self.ranks[key] -= 1
            self.keys[self.ranks[key]] = key


def main(bits: int, iterations: int) -> None:
    n, values = 1 << bits, 1 << (bits - 4)
    ranking = Ranking(alloc(n), bits - 4 - BUCKET_BITS, alloc(BLOCKS * BUCKETS), alloc(BUCKETS + 1),
                      alloc(n), alloc(values))
    parallel_for(0, n, ranking.generate)
    total = 0
    for i in range(iterations):
        ranking.keys[i], ranking.keys[i + iterations] = i % values, values - 1 - i % values
        ranking.rank()
        total += ranking.ranks[ranking.keys[n // 2 + i]]
    parallel_for(0, BUCKETS, ranking.place_bucket)
    assert parallel_sum(1, n, descends_at, ranking.keys) == 0
    print(total)
    free(ranking.keys)
    free(ranking.places)
    free(ranking.bucket_start)
    free(ranking.by_bucket)
    free(ranking.ranks)
    free(ranking)
