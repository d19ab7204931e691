"""Bodies as small records behind a table of pointers, pulling on each other."""
# ARGS: 5 20
# BENCH: 20 30000
# SHORT: 20 1000

from lib.tables import float_rows, free_float_rows

X, Y, Z, VX, VY, VZ, MASS = 0, 1, 2, 3, 4, 5, 6


def root(x: float) -> float:
    """Newton's method, as a program in plain Bril has it."""
    guess = 0.5 * (x + 1.0)
    for _ in range(6):
        guess = 0.5 * (guess + x / guess)
    return guess


def advance(bodies: list[list[float]], n: int, dt: float) -> None:
    for i in range(n):
        a = bodies[i]
        for j in range(i + 1, n):
            b = bodies[j]
            dx, dy, dz = a[X] - b[X], a[Y] - b[Y], a[Z] - b[Z]
            square = dx * dx + dy * dy + dz * dz + 0.5
            pull = dt / (square * root(square))
            a[VX] -= dx * b[MASS] * pull
            a[VY] -= dy * b[MASS] * pull
            a[VZ] -= dz * b[MASS] * pull
            b[VX] += dx * a[MASS] * pull
            b[VY] += dy * a[MASS] * pull
            b[VZ] += dz * a[MASS] * pull
    for a in bodies:
        for k in range(3):
            a[X + k] += dt * a[VX + k]


def main(n: int, steps: int) -> None:
    bodies = float_rows(n, 7, 0.37)
    for _ in range(steps):
        advance(bodies, n, 1e-5)
    print(bodies[0][X])
    free_float_rows(bodies)
