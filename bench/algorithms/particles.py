"""Small vectors as records, allocated by each operation and freed soon after."""
# ARGS: 10 5
# BENCH: 500 20000

from bril import alloc, free
from lib.generators import logistic
from lib.tables import free_float_rows

PLACE, SPEED = 0, 1


def scaled(a: list[float], factor: float) -> list[float]:
    return [a[0] * factor, a[1] * factor, a[2] * factor]


def added(a: list[float], b: list[float]) -> list[float]:
    return [a[0] + b[0], a[1] + b[1], a[2] + b[2]]


def advance(particle: list[list[float]], field: int, source: int, factor: float) -> None:
    change = scaled(particle[source], factor)
    result = added(particle[field], change)
    free(change)
    free(particle[field])
    particle[field] = result


def main(n: int, steps: int) -> None:
    particles: list[list[list[float]]] = alloc(n)
    x = 0.3
    for i in range(n):
        x = logistic(x)
        particles[i] = [[x, 1.0 - x, x * x], [0.0, x, 0.5]]
    for _ in range(steps):
        for i in range(n):
            advance(particles[i], SPEED, PLACE, -0.01)
            advance(particles[i], PLACE, SPEED, 0.01)
    print(particles[n // 2][PLACE][0])
    for particle in particles:
        free_float_rows(particle)
    free(particles)
