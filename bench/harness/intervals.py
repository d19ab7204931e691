"""Confidence intervals at 95% for the geometric mean of some times, and for a ratio of two.

Noise multiplies a time more than it adds to it, so Student's t is applied to the logarithms. A
ratio uses Welch's form, which does not assume that both sides are equally noisy.
"""

import math
import statistics
from dataclasses import dataclass
from functools import cache

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Interval:
    mean: float
    factor: float  # It reaches from the mean divided by this to the mean times this.

    @property
    def low(self) -> float:
        return self.mean / self.factor

    @property
    def high(self) -> float:
        return self.mean * self.factor

    @property
    def margin(self) -> str:
        return f"±{self.factor - 1:.1%}" if self.factor < 10 else "±?"

    def excludes(self, value: float) -> bool:
        return not self.low <= value <= self.high

    def reciprocal(self, numerator: float) -> "Interval":
        return Interval(numerator / self.mean, self.factor)


@cache
def critical_t(freedom: float) -> float:
    """With t = sqrt(freedom) * tan(a), the density is proportional to cos(a) ** (freedom - 1)."""
    steps = 4000
    width = math.pi / 2 / steps
    slices = [math.cos((step + 0.5) * width) ** (freedom - 1) for step in range(steps)]
    left = CONFIDENCE * sum(slices)
    for step, area in enumerate(slices):
        if left <= area:
            break
        left -= area
    return math.sqrt(freedom) * math.tan((step + left / area) * width)


def _mean_and_variance(times: list[float]) -> tuple[float, float]:
    """Of the mean of the logarithms."""
    logs = [math.log(max(time, 1e-12)) for time in times]
    return statistics.fmean(logs), statistics.variance(logs) / len(logs) if logs[1:] else math.inf


def interval(times: list[float]) -> Interval:
    """One time alone gives an infinite factor."""
    mean, variance = _mean_and_variance(times)
    half = critical_t(max(len(times) - 1, 1)) * math.sqrt(variance)
    return Interval(math.exp(mean), math.exp(half))


def ratio(numerator: list[float], denominator: list[float]) -> Interval:
    (top, first), (bottom, second) = map(_mean_and_variance, (numerator, denominator))
    variance = first + second
    if not 0 < variance < math.inf:
        return Interval(math.exp(top - bottom), 1 if variance == 0 else math.inf)
    freedom = variance**2 / (first**2 / (len(numerator) - 1) + second**2 / (len(denominator) - 1))
    half = critical_t(round(freedom, 1)) * math.sqrt(variance)
    return Interval(math.exp(top - bottom), math.exp(half))
