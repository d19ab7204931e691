"""A scanner whose states are functions that end by calling one another."""
# ARGS: 100 3
# BENCH: 400 200000

from bril import free
from lib.generators import congruential


def between(text: list[int], at: int, score: int) -> int:
    if at == len(text):
        return score
    if text[at] < 2:
        return between(text, at + 1, score)
    if text[at] < 12:
        return in_number(text, at + 1, score, text[at] - 2)
    return in_word(text, at + 1, score + 1)


def in_number(text: list[int], at: int, score: int, value: int) -> int:
    if at < len(text) and 2 <= text[at] < 12:
        return in_number(text, at + 1, score, (value * 10 + text[at] - 2) & 0xFFFF)
    return between(text, at, score + value)


def in_word(text: list[int], at: int, score: int) -> int:
    if at < len(text) and text[at] >= 12:
        return in_word(text, at + 1, score + 1)
    return between(text, at, score)


def main(length: int, rounds: int) -> None:
    text = [0] * length
    seed = 5
    for at in range(length):
        seed = congruential(seed)
        text[at] = seed // 8 % 24
    total = 0
    for first in range(rounds):
        total += between(text, first % 7, first & 1)
    print(total)
    free(text)
