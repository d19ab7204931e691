"""The convex hull of points in a disc, by quickhull.

It follows convexHull from PBBS. The two sides of each split are tasks, and large sets are filtered
in parallel blocks. The points have whole coordinates, so that every test is exact. Arguments:
points, and rounds.
"""
# ARGS: 3000 1
# BENCH: 1000000 12

import math
from dataclasses import dataclass

from bril import alloc, free, parallel_for, parallel_sum, spawn
from lib.generators import unit
from lib.sequences import prefix_sums

BLOCK, RADIUS = 2048, 2**28


@dataclass
class Points:
    x: list[int]
    y: list[int]
    following: list[int]  # For a point of the hull, the next one clockwise.

    def scatter(self, i: int, everyone: list[int]) -> None:
        radius, angle = RADIUS * math.sqrt(unit(2 * i)), math.tau * unit(2 * i + 1)
        self.x[i], self.y[i] = int(radius * math.cos(angle)), int(radius * math.sin(angle))
        everyone[i] = i

    def height(self, a: int, b: int, p: int) -> int:
        """It is positive if p is to the left of the line from a to b."""
        x, y = self.x, self.y
        return (x[b] - x[a]) * (y[p] - y[a]) - (y[b] - y[a]) * (x[p] - x[a])

    def survey(self, block: int, a: int, b: int, members: list[int], counts: list[int],
               furthest: list[int]) -> None:
        count, best, most = 0, a, 0
        for i in range(block * BLOCK, min(len(members), (block + 1) * BLOCK)):
            height = self.height(a, b, members[i])
            count += height > 0
            if height > most:
                best, most = members[i], height
        counts[block], furthest[block] = count, best

    def keep(self, block: int, a: int, b: int, members: list[int], offsets: list[int],
             kept: list[int]) -> None:
        at = offsets[block]
        for i in range(block * BLOCK, min(len(members), (block + 1) * BLOCK)):
            if self.height(a, b, members[i]) > 0:
                kept[at] = members[i]
                at += 1

    def wrap(self, a: int, b: int, members: list[int]) -> int:
        """Links the hull from a to b, over the members to their left, and counts its edges."""
        blocks = (len(members) + BLOCK - 1) // BLOCK
        counts: list[int] = alloc(blocks + 1)
        furthest: list[int] = alloc(blocks)
        parallel_for(0, blocks, self.survey, a, b, members, counts, furthest)
        edges = 1
        if prefix_sums(counts, blocks) == 0:
            self.following[a] = b
        else:
            peak = a
            for p in furthest:
                if self.height(a, b, p) > self.height(a, b, peak):
                    peak = p
            kept: list[int] = alloc(counts[blocks])
            parallel_for(0, blocks, self.keep, a, b, members, counts, kept)
            second = spawn(self.wrap, peak, b, kept)
            edges = self.wrap(a, peak, kept) + second.join()
            free(kept)
        free(counts)
        free(furthest)
        return edges

    def is_outside(self, p: int, a: int) -> bool:
        return self.height(a, self.following[a], p) > 0


def main(n: int, rounds: int) -> None:
    points = Points(alloc(n), alloc(n), alloc(n))
    everyone: list[int] = alloc(n)
    parallel_for(0, n, points.scatter, everyone)
    left = right = 0
    for i in range(n):
        left = i if points.x[i] < points.x[left] else left
        right = i if points.x[i] > points.x[right] else right
    edges = 0
    for _ in range(rounds):
        lower = spawn(points.wrap, right, left, everyone)
        edges = points.wrap(left, right, everyone) + lower.join()
    # The hull is closed and convex, and no point is beyond a sample of its edges.
    a = left
    for i in range(edges):
        assert not points.is_outside(points.following[points.following[a]], a)
        assert i % 64 != 0 or parallel_sum(0, n, points.is_outside, a) == 0
        a = points.following[a]
    assert a == left
    print(edges)
    free(points.x)
    free(points.y)
    free(points.following)
    free(points)
    free(everyone)
