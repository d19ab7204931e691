"""The fast Fourier transform of Cooley and Tukey, out of place, on interleaved complex numbers.

It follows fft from BOTS, which comes from Cilk. It splits only in halves, down to four points, and
has none of the original's unrolled kernels. The check is Parseval's theorem, and that the mean of
the result is the first input. Arguments: points (a power of two), and rounds.
"""
# ARGS: 256 2
# BENCH: 65536 150

import math

from bril import alloc, free, parallel_for, parallel_sum, spawn, view
from lib.sequences import float_at, random_units


def set_twiddle(i: int, twiddles: list[float], n: int) -> None:
    angle = math.tau * i / n
    twiddles[2 * i], twiddles[2 * i + 1] = math.cos(angle), -math.sin(angle)


def butterfly(k: int, out: list[float], twiddles: list[float], half: int, stride: int) -> None:
    p, q = 2 * k, 2 * (k + half)
    wr, wi = twiddles[p * stride], twiddles[p * stride + 1]
    odd_r, odd_i = out[q] * wr - out[q + 1] * wi, out[q] * wi + out[q + 1] * wr
    even_r, even_i = out[p], out[p + 1]
    out[p], out[p + 1] = even_r + odd_r, even_i + odd_i
    out[q], out[q + 1] = even_r - odd_r, even_i - odd_i


def four_points(out: list[float], x: list[float], s: int) -> None:
    ar, ai = x[0] + x[4 * s], x[1] + x[4 * s + 1]
    br, bi = x[0] - x[4 * s], x[1] - x[4 * s + 1]
    cr, ci = x[2 * s] + x[6 * s], x[2 * s + 1] + x[6 * s + 1]
    dr, di = x[2 * s] - x[6 * s], x[2 * s + 1] - x[6 * s + 1]
    out[0], out[1], out[2], out[3] = ar + cr, ai + ci, br + di, bi - dr
    out[4], out[5], out[6], out[7] = ar - cr, ai - ci, br - di, bi + dr


def fft(out: list[float], x: list[float], twiddles: list[float], n: int, stride: int) -> None:
    if n == 4:
        four_points(out, x, stride)
        return
    half = n // 2
    odd = spawn(fft, view(out, n), view(x, 2 * stride), twiddles, half, 2 * stride)
    fft(out, x, twiddles, half, 2 * stride)
    odd.join()
    if half > 1024:
        parallel_for(0, half, butterfly, out, twiddles, half, stride)
    else:
        for k in range(half):
            butterfly(k, out, twiddles, half, stride)


def square_at(i: int, values: list[float]) -> float:
    return values[i] * values[i]


def main(n: int, rounds: int) -> None:
    assert n >= 4 and n & (n - 1) == 0, "the number of points is a power of two"
    x = random_units(2 * n, 0)
    y: list[float] = alloc(2 * n)
    twiddles: list[float] = alloc(n)
    parallel_for(0, n // 2, set_twiddle, twiddles, n)
    total = 0.0
    for turn in range(rounds):
        x[turn % n] = 0.5
        fft(y, x, twiddles, n, 1)
        total += y[(2 * turn + 3) % n]
    assert abs(parallel_sum(0, 2 * n, float_at, y) / n - x[0] - x[1]) < 1e-9
    energy = parallel_sum(0, 2 * n, square_at, x)
    assert abs(parallel_sum(0, 2 * n, square_at, y) / n / energy - 1.0) < 1e-9
    print(math.floor(1000 * total))
    free(x)
    free(y)
    free(twiddles)
