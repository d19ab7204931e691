"""Python's operators where Bril's differ."""
# ARGS: 7 2.5 true
# OPTIONS: --gc

import math

from bril import bits2float, clz, ctz, float2bits, popcount, ushr


def divide(a: int, b: int) -> None:
    print(a // b, a % b, a / b, a // 4, a % 4, a // 7, a % 7, a // -3, a % -3)


def divide_floats(x: float, y: float) -> None:
    print(x // y, x % y)


def compare(n: int, x: float) -> None:
    print(n < x, n == x, n > x, x <= n, x != n)


def main(n: int, x: float, flag: bool) -> None:
    for a in [n, -n, 0, 2**62 + 1, -(2**63) + 1, 9007199254740993]:
        for b in [2, -2, n, 3 - 2**60, -(2**63), 1, -1]:
            divide(a, b)
    for first in [x, -x, 0.0, -0.0, 1e300, 5e-324, 0.3]:
        for second in [0.1, -0.7, x, 1e-300, math.inf]:
            divide_floats(first, second)
    compare(2**53 + 1, 2.0**53)
    compare(2**63 - 1, 2.0**63)
    compare(n, math.nan)
    for count in [0, 5, 63, 64, 200]:
        print(-n >> count, n >> count, 0 << count, ushr(-n, count))
    print(n**3, n**0, n**2, n**-1, x**2, 2**x, -x, -(x - x), ~n, +flag, -flag)
    print(flag + flag, flag & False, flag | False, flag ^ flag, flag & 3, flag < 2, not n, bool(x))
    print(int(-x), math.floor(-x), float(n), abs(-n), abs(-x), min(n, 3, 9), max(x, 1.0))
    print(max(math.nan, x), max(x, math.nan), min(0.0, -0.0), n and 4, 0 or n, x or 1.0)
    print(math.sqrt(n), math.exp(x), math.log(x), math.sin(x), math.cos(n), math.pow(x, 3))
    print(popcount(-n), clz(n), ctz(n + 1), bits2float(float2bits(x) + 1), 1 < n < 9 != n)
