"""Packs rectangles into the least area by branch and bound, with a task for each placement.

It follows floorplan from BOTS. Each rectangle can be turned, and goes beside or above any earlier
one. The original reads its shapes and neighbours from a file, and keeps a grid of cells where this
keeps the corners. Argument: rectangles.
"""
# ARGS: 4
# BENCH: 10

from bril import Thread, aload, alloc, cas, free, spawn
from lib.generators import mix

LEFT, BOTTOM, RIGHT, TOP = 0, 1, 2, 3  # Each placed rectangle has these four numbers.


def lower_to(best: list[int], area: int) -> None:
    seen = aload(best, 0)
    while area < seen and cas(best, 0, seen, area) != seen:
        seen = aload(best, 0)


def fits(placed: list[int], count: int, x: int, y: int, w: int, h: int) -> bool:
    for r in range(0, 4 * count, 4):
        if (x < placed[r + RIGHT] and placed[r + LEFT] < x + w
                and y < placed[r + TOP] and placed[r + BOTTOM] < y + h):
            return False
    return True


def attempt(shapes: list[int], placed: list[int], count: int, x: int, y: int, w: int, h: int,
            width: int, height: int, best: list[int]) -> None:
    width, height = max(width, x + w), max(height, y + h)
    if width * height >= aload(best, 0) or not fits(placed, count, x, y, w, h):
        return
    if 2 * (count + 1) == len(shapes):
        lower_to(best, width * height)
        return
    mine: list[int] = alloc(4 * (count + 1))
    for i in range(4 * count):
        mine[i] = placed[i]
    r = 4 * count
    mine[r + LEFT], mine[r + BOTTOM], mine[r + RIGHT], mine[r + TOP] = x, y, x + w, y + h
    place_next(shapes, mine, count + 1, width, height, best)
    free(mine)


def place_next(shapes: list[int], placed: list[int], count: int, width: int, height: int,
               best: list[int]) -> None:
    jobs: list[Thread[None]] = alloc(4 * count)
    started = 0
    for turn in range(2):
        w, h = shapes[2 * count + turn], shapes[2 * count + 1 - turn]
        for r in range(0, 4 * count, 4):
            jobs[started] = spawn(attempt, shapes, placed, count, placed[r + RIGHT],
                                  placed[r + BOTTOM], w, h, width, height, best)
            jobs[started + 1] = spawn(attempt, shapes, placed, count, placed[r + LEFT],
                                      placed[r + TOP], w, h, width, height, best)
            started += 2
    for job in jobs:
        job.join()
    free(jobs)


def main(n: int) -> None:
    shapes: list[int] = alloc(2 * n)
    covered = row_width = row_height = 0
    for i in range(n):
        w, h = 5 + mix(2 * i + 7) % 23, 5 + mix(2 * i + 8) % 23
        shapes[2 * i], shapes[2 * i + 1] = w, h
        covered += w * h
        row_width, row_height = row_width + w, max(row_height, h)
    best = [2**62]
    attempt(shapes, shapes, 0, 0, 0, shapes[0], shapes[1], 0, 0, best)
    assert covered <= best[0] <= row_width * row_height
    print(best[0])
    free(shapes)
    free(best)
