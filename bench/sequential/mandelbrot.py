"""Float arithmetic: the iterations spent on a grid over the Mandelbrot set."""
# ARGS: 0.2
# BENCH: 0.003


def escape_time(re: float, im: float) -> int:
    x = y = 0.0
    for i in range(200):
        if x * x + y * y > 4.0:
            return i
        x, y = x * x - y * y + re, 2.0 * x * y + im
    return 200


def main(step: float) -> None:
    total = 0
    im = -1.5
    while im < 1.5:
        re = -2.0
        while re < 1.0:
            total += escape_time(re, im)
            re += step
        im += step
    print(total)
