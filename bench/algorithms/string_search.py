"""Finds patterns in a text three ways: naively, by Knuth, Morris and Pratt, and by a rolling hash.
"""
# ARGS: 200 2
# BENCH: 100000 120

from bril import alloc, free, view
from lib.generators import congruential


def naive(text: list[int], n: int, pattern: list[int], m: int) -> int:
    count = 0
    for i in range(n - m + 1):
        for j in range(m):
            if text[i + j] != pattern[j]:
                break
        else:
            count += 1
    return count


def by_borders(text: list[int], n: int, pattern: list[int], m: int) -> int:
    border: list[int] = alloc(m)
    border[0] = k = 0
    for i in range(1, m):
        while k > 0 and pattern[i] != pattern[k]:
            k = border[k - 1]
        if pattern[i] == pattern[k]:
            k += 1
        border[i] = k
    count = k = 0
    for i in range(n):
        while k > 0 and text[i] != pattern[k]:
            k = border[k - 1]
        if text[i] == pattern[k]:
            k += 1
        if k == m:
            count += 1
            k = border[k - 1]
    free(border)
    return count


def by_hash(text: list[int], n: int, pattern: list[int], m: int, prime: int) -> int:
    wanted = window = count = 0
    power = 1
    for i in range(m):
        wanted = (wanted * 31 + pattern[i]) % prime
        window = (window * 31 + text[i]) % prime
        power = power * 31 % prime
    for i in range(m, n):
        if window == wanted:
            count += 1
        window = (window * 31 + text[i] + (prime - power) * text[i - m]) % prime
    return count


def main(n: int, rounds: int) -> None:
    text: list[int] = alloc(n)
    seed = 9
    for i in range(n):
        seed = congruential(seed)
        text[i] = 97 + seed // 4096 % 12
    total = 0
    for turn in range(rounds):
        pattern, m = view(text, turn * 7 % (n - 20)), 4 + turn % 8
        total += naive(text, n, pattern, m) + by_borders(text, n, pattern, m)
        total += by_hash(text, n, pattern, m, 1000003 + 2 * turn)
    print(total)
    free(text)
