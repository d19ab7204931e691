"""A blur, an edge filter and a threshold, on an image whose pixels are reached through accessors.
"""
# ARGS: 12 2
# BENCH: 200 400

from lib.tables import free_int_rows, int_rows


def pixel(image: list[list[int]], y: int, x: int) -> int:
    return image[y][x]


def paint(image: list[list[int]], y: int, x: int, value: int) -> None:
    image[y][x] = value


def blur(source: list[list[int]], target: list[list[int]], n: int) -> None:
    for y in range(1, n - 1):
        for x in range(1, n - 1):
            total = 0
            for dy in range(-1, 2):
                for dx in range(-1, 2):
                    total += pixel(source, y + dy, x + dx)
            paint(target, y, x, total // 9)


def edges(a: list[list[int]], target: list[list[int]], n: int) -> None:
    for y in range(1, n - 1):
        for x in range(1, n - 1):
            across = (pixel(a, y - 1, x + 1) + 2 * pixel(a, y, x + 1) + pixel(a, y + 1, x + 1)
                      - pixel(a, y - 1, x - 1) - 2 * pixel(a, y, x - 1) - pixel(a, y + 1, x - 1))
            down = (pixel(a, y + 1, x - 1) + 2 * pixel(a, y + 1, x) + pixel(a, y + 1, x + 1)
                    - pixel(a, y - 1, x - 1) - 2 * pixel(a, y - 1, x) - pixel(a, y - 1, x + 1))
            paint(target, y, x, min(max(abs(across) + abs(down), 0), 255))


def main(n: int, rounds: int) -> None:
    a, b = int_rows(n, n, 1), int_rows(n, n, 2)
    bright = 0
    for _ in range(rounds):
        blur(a, b, n)
        edges(b, a, n)
        for y in range(n):
            for x in range(n):
                if pixel(a, y, x) > 128:
                    bright += 1
    print(bright)
    free_int_rows(a)
    free_int_rows(b)
