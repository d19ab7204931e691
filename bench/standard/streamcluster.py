"""Facility location by local search: each point in turn is tried as a new centre.

It follows the kernel of streamcluster from PARSEC, `pgain`. It clusters one chunk of generated
points at one fixed price for a centre, and never closes a centre. The check is that the running
cost is the true one. Arguments: points, dimensions, and trials.
"""
# ARGS: 200 4 10
# BENCH: 8192 32 3000

from dataclasses import dataclass

from bril import free, parallel_for, parallel_sum
from lib.generators import mix
from lib.sequences import random_units


@dataclass
class Clustering:
    dimensions: int
    coordinates: list[float]
    centre: list[int]
    cost: list[float]  # The squared distance to it.
    offer: list[float]  # The same for the candidate.

    def distance(self, p: int, q: int) -> float:
        n, x = self.dimensions, self.coordinates
        total = 0.0
        for d in range(n):
            gap = x[p * n + d] - x[q * n + d]
            total += gap * gap
        return total

    def saving(self, p: int, candidate: int) -> float:
        self.offer[p] = self.distance(p, candidate)
        return max(self.cost[p] - self.offer[p], 0.0)

    def switch(self, p: int, candidate: int) -> None:
        if self.offer[p] < self.cost[p]:
            self.centre[p], self.cost[p] = candidate, self.offer[p]

    def measure(self, p: int) -> float:
        self.cost[p] = self.distance(p, self.centre[p])
        return self.cost[p]


def main(n: int, dimensions: int, trials: int) -> None:
    points = Clustering(dimensions, random_units(n * dimensions, 1), [0] * n, [0.0] * n, [0.0] * n)
    cost = parallel_sum(0, n, points.measure)
    price, centres = cost / 400, 1
    for trial in range(trials):
        candidate = mix(trial) % n
        gain = parallel_sum(0, n, points.saving, candidate)
        if gain > price:
            parallel_for(0, n, points.switch, candidate)
            cost -= gain
            centres += 1
    assert abs(parallel_sum(0, n, points.measure) / cost - 1.0) < 1e-9
    print(centres, int(1000 * cost))
    free(points.coordinates)
    free(points.centre)
    free(points.cost)
    free(points.offer)
    free(points)
