"""Sample sort: pivots in an implicit tree, a counting scatter by blocks, and a quicksort of each
bucket.

It follows the comparison sort of PBBS and ParlayLib. It has a fixed number of buckets, and counts
where the original sorts each block. Arguments: numbers, and rounds.
"""
# ARGS: 3000 1
# BENCH: 2000000 4

from bril import alloc, free, parallel_for, parallel_sum
from lib.generators import mix
from lib.sequences import descends_at, fill_randomly, int_at

LEVELS, BLOCKS, OVERSAMPLING = 8, 32, 8
BUCKETS = 1 << LEVELS


def insertion_sort(a: list[int], low: int, high: int) -> None:
    for i in range(low + 1, high):
        x, j = a[i], i
        while j > low and a[j - 1] > x:
            a[j] = a[j - 1]
            j -= 1
        a[j] = x


def quicksort(a: list[int], low: int, high: int) -> None:
    while high - low > 24:
        x, y = a[low], a[(low + high) // 2]
        pivot = max(min(x, y), min(max(x, y), a[high - 1]))
        i, j = low, high - 1
        while i <= j:
            while a[i] < pivot:
                i += 1
            while a[j] > pivot:
                j -= 1
            if i <= j:
                a[i], a[j] = a[j], a[i]
                i += 1
                j -= 1
        quicksort(a, i, high)
        high = j + 1
    insertion_sort(a, low, high)


def plant(tree: list[int], sample: list[int], node: int, low: int, high: int) -> None:
    if node < BUCKETS:
        middle = (low + high) // 2
        tree[node] = sample[middle]
        plant(tree, sample, 2 * node, low, middle)
        plant(tree, sample, 2 * node + 1, middle, high)


def classify(block: int, a: list[int], tree: list[int], which: list[int],
             places: list[int]) -> None:
    for i in range(len(a) * block // BLOCKS, len(a) * (block + 1) // BLOCKS):
        node = 1
        for _ in range(LEVELS):
            node = 2 * node + (a[i] > tree[node])
        which[i] = block * BUCKETS + node - BUCKETS
        places[which[i]] += 1


def scatter(block: int, a: list[int], which: list[int], places: list[int], out: list[int]) -> None:
    for i in range(len(a) * block // BLOCKS, len(a) * (block + 1) // BLOCKS):
        out[places[which[i]]] = a[i]
        places[which[i]] += 1


def sort_bucket(bucket: int, start: list[int], out: list[int]) -> None:
    quicksort(out, start[bucket], start[bucket + 1])


def sample_sort(a: list[int], out: list[int]) -> None:
    sample = [0] * (OVERSAMPLING * BUCKETS)
    for i in range(len(sample)):
        sample[i] = a[mix(i) % len(a)]
    quicksort(sample, 0, len(sample))
    tree, start, places = [0] * BUCKETS, [0] * (BUCKETS + 1), [0] * (BLOCKS * BUCKETS)
    plant(tree, sample, 1, 0, len(sample))
    which: list[int] = alloc(len(a))
    parallel_for(0, BLOCKS, classify, a, tree, which, places)
    total = 0
    for bucket in range(BUCKETS):
        for at in range(bucket, BLOCKS * BUCKETS, BUCKETS):
            places[at], total = total, total + places[at]
        start[bucket + 1] = total
    parallel_for(0, BLOCKS, scatter, a, which, places, out)
    parallel_for(0, BUCKETS, sort_bucket, start, out)
    free(sample)
    free(tree)
    free(start)
    free(places)
    free(which)


def main(n: int, rounds: int) -> None:
    a: list[int] = alloc(n)
    out: list[int] = alloc(n)
    for turn in range(rounds):
        fill_randomly(a, turn * n, 1000000007)
        sample_sort(a, out)
        assert parallel_sum(1, n, descends_at, out) == 0
        assert parallel_sum(0, n, int_at, out) == parallel_sum(0, n, int_at, a)
        print(out[n // 2])
    free(a)
    free(out)
