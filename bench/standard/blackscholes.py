"""Prices European options by the formula of Black and Scholes, again and again.

It follows blackscholes from PARSEC. The options are generated, and the floats have 64 bits. The
check is the parity of puts and calls. Arguments: options, and runs.
"""
# ARGS: 100 2
# BENCH: 65536 150

import math
from dataclasses import dataclass

from bril import alloc, free, parallel_for, parallel_sum
from lib.generators import mix, unit
from lib.sequences import float_at


def normal(x: float) -> float:
    """The cumulative normal distribution, by the polynomial of Abramowitz and Stegun."""
    k = 1.0 / (1.0 + 0.2316419 * abs(x))
    series = k * (0.31938153 + k * (-0.356563782 + k * (1.781477937 + k * (
        -1.821255978 + k * 1.330274429))))
    tail = math.exp(-0.5 * x * x) * 0.3989422804014327 * series
    return tail if x < 0.0 else 1.0 - tail


@dataclass
class Options:
    spot: list[float]
    strike: list[float]
    rate: list[float]
    volatility: list[float]
    time: list[float]
    is_put: list[bool]

    def discounted_strike(self, i: int) -> float:
        return self.strike[i] * math.exp(-self.rate[i] * self.time[i])

    def price(self, i: int, is_put: bool) -> float:
        spot, volatility, time = self.spot[i], self.volatility[i], self.time[i]
        spread = volatility * math.sqrt(time)
        drift = (self.rate[i] + 0.5 * volatility * volatility) * time
        upper = (math.log(spot / self.strike[i]) + drift) / spread
        a, b = normal(upper), normal(upper - spread)
        future = self.discounted_strike(i)
        return future * (1.0 - b) - spot * (1.0 - a) if is_put else spot * a - future * b

    def set_price(self, i: int, prices: list[float]) -> None:
        prices[i] = self.price(i, self.is_put[i])

    def breaks_parity(self, i: int, prices: list[float]) -> bool:
        excess = prices[i] - self.price(i, not self.is_put[i])
        forward = self.spot[i] - self.discounted_strike(i)
        return not abs((-excess if self.is_put[i] else excess) - forward) < 1e-9


def column(n: int, seed: int, least: float, most: float) -> list[float]:
    values: list[float] = alloc(n)
    for i in range(n):
        values[i] = least + (most - least) * unit(seed * n + i)
    return values


def main(n: int, runs: int) -> None:
    options = Options(column(n, 1, 40.0, 120.0), column(n, 2, 50.0, 110.0), column(n, 3, 0.02, 0.1),
                      column(n, 4, 0.15, 0.65), column(n, 5, 0.25, 1.0), alloc(n))
    for i in range(n):
        options.is_put[i] = mix(i) % 2 == 1
    prices: list[float] = alloc(n)
    for _ in range(runs):
        parallel_for(0, n, options.set_price, prices)
    assert parallel_sum(0, n, options.breaks_parity, prices) == 0
    print(int(1000 * parallel_sum(0, n, float_at, prices)))
    free(options.spot)
    free(options.strike)
    free(options.rate)
    free(options.volatility)
    free(options.time)
    free(options.is_put)
    free(options)
    free(prices)
