"""A module for control.py to import."""

STEP = 3
count = 10


def tick() -> int:
    global count
    count += STEP
    return count
