"""A weighted filter whose accessor clamps its coordinates, on an image that is a record of its size
and its pixels.
"""
# ARGS: 10 2
# BENCH: 160 100

from bril import free
from lib.tables import free_int_rows

# An image is two lists, so that no cell is of type `any`.
SIZE, PIXELS = 0, 1
HEIGHT, WIDTH = 0, 1


def at(image: list[list[int]], y: int, x: int) -> int:
    size = image[SIZE]
    if y < 0:
        y = 0
    if y >= size[HEIGHT]:
        y = size[HEIGHT] - 1
    if x < 0:
        x = 0
    if x >= size[WIDTH]:
        x = size[WIDTH] - 1
    return image[PIXELS][y * size[WIDTH] + x]


def make(n: int) -> list[list[int]]:
    image = [[n, n], [0] * (n * n)]
    for i in range(n * n):
        image[PIXELS][i] = i * i % 251
    return image


def apply(source: list[list[int]], target: list[list[int]], weights: list[int],
          radius: int) -> None:
    for y in range(source[SIZE][HEIGHT]):
        for x in range(source[SIZE][WIDTH]):
            weighted = total = 0
            for dy in range(-radius, radius + 1):
                for dx in range(-radius, radius + 1):
                    weight = weights[(dy + radius) * (2 * radius + 1) + dx + radius]
                    weighted += weight * at(source, y + dy, x + dx)
                    total += weight
            target[PIXELS][y * target[SIZE][WIDTH] + x] = (weighted // total + x) % 256


def main(n: int, rounds: int) -> None:
    a, b = make(n), make(n)
    weights = [0] * 25
    for i in range(25):
        weights[i] = 1 + i % 7
    for _ in range(rounds):
        apply(a, b, weights, 2)
        apply(b, a, weights, 1)
    print(at(a, n // 2, n // 3))
    free_int_rows(a)
    free_int_rows(b)
    free(weights)
