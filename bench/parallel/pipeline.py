"""Blocking: numbers pass through eight stages. Each link is one MVar for the value and one that
says the link is free.
"""
# ARGS: 100
# BENCH: 200000

from bril import MVar, Thread, alloc, free, spawn
from lib.generators import minimal_standard

STAGES = 8


def send(values: list[MVar[int]], vacancies: list[MVar[bool]], link: int, x: int) -> None:
    vacancies[link].take()
    values[link].put(x)


def receive(values: list[MVar[int]], vacancies: list[MVar[bool]], link: int) -> int:
    x = values[link].take()
    vacancies[link].put(True)
    return x


def source(values: list[MVar[int]], vacancies: list[MVar[bool]], n: int) -> None:
    for i in range(n):
        send(values, vacancies, 0, i + 1)


def stage(values: list[MVar[int]], vacancies: list[MVar[bool]], link: int, n: int) -> None:
    for _ in range(n):
        send(values, vacancies, link + 1, minimal_standard(receive(values, vacancies, link)))


def main(n: int) -> None:
    values: list[MVar[int]] = alloc(STAGES + 1)
    vacancies: list[MVar[bool]] = alloc(STAGES + 1)
    children: list[Thread[None]] = alloc(STAGES + 1)
    for i in range(STAGES + 1):
        values[i], vacancies[i] = MVar(), MVar()
        vacancies[i].put(True)
    children[STAGES] = spawn(source, values, vacancies, n)
    for i in range(STAGES):
        children[i] = spawn(stage, values, vacancies, i, n)
    total = 0
    for _ in range(n):
        total += receive(values, vacancies, STAGES)
    print(total)
    for child in children:
        child.join()
    for i in range(STAGES + 1):
        free(values[i])
        free(vacancies[i])
    free(values)
    free(vacancies)
    free(children)
