"""Matches regular expressions in two ways: by backtracking over a tree, and by simulating an NFA.

Random patterns over four letters are built as trees, and compiled by Thompson's construction. The
two matchers must agree on every line of a random text. Argument: patterns.
"""
# OPTIONS: --gc
# ARGS: 6
# BENCH: 1200
# SHORT: 120

from __future__ import annotations

from dataclasses import dataclass

from bril import alloc
from lib.generators import minimal_standard

LETTERS, LINE, LINES = 4, 24, 40
TEST, SPLIT, ACCEPT = 0, 1, 2
seed = 7


def below(limit: int) -> int:
    global seed
    seed = minimal_standard(seed)
    return seed % limit


@dataclass
class Automaton:
    kinds: list[int]
    letters: list[int]  # A bit for each that a TEST lets pass.
    first: list[int]
    second: list[int]
    size: int = 0

    def add(self, kind: int, letters: int, first: int, second: int) -> int:
        state = self.size
        self.kinds[state], self.letters[state] = kind, letters
        self.first[state], self.second[state] = first, second
        self.size += 1
        return state

    def enter(self, state: int, states: list[int], count: int, seen: list[int], step: int) -> int:
        if seen[state] == step:
            return count
        seen[state] = step
        if self.kinds[state] != SPLIT:
            states[count] = state
            return count + 1
        count = self.enter(self.first[state], states, count, seen, step)
        return self.enter(self.second[state], states, count, seen, step)

    def finds(self, start: int, line: list[int]) -> bool:
        seen = [-1] * self.size
        now: list[int] = alloc(self.size)
        later: list[int] = alloc(self.size)
        count = 0
        for step in range(len(line) + 1):
            count = self.enter(start, now, count, seen, step)
            reached = 0
            for i in range(count):
                state = now[i]
                if self.kinds[state] == ACCEPT:
                    return True
                if step < len(line) and self.letters[state] >> line[step] & 1 != 0:
                    reached = self.enter(self.first[state], later, reached, seen, step + 1)
            now, later, count = later, now, reached
        return False


@dataclass
class Rest:
    """What must still match after a pattern."""
    pattern: Pattern
    rest: Rest | None


def goes_on(rest: Rest | None, line: list[int], at: int) -> bool:
    return rest is None or rest.pattern.matches(line, at, rest.rest)


@dataclass
class Pattern:
    """As it stands, one letter of a set."""
    letters: int

    def matches(self, line: list[int], at: int, rest: Rest | None) -> bool:
        return at < len(line) and self.letters >> line[at] & 1 != 0 and goes_on(rest, line, at + 1)

    def compile(self, automaton: Automaton, after: int) -> int:
        return automaton.add(TEST, self.letters, after, after)


@dataclass
class Sequence(Pattern):
    left: Pattern
    right: Pattern

    def matches(self, line: list[int], at: int, rest: Rest | None) -> bool:
        return self.left.matches(line, at, Rest(self.right, rest))

    def compile(self, automaton: Automaton, after: int) -> int:
        return self.left.compile(automaton, self.right.compile(automaton, after))


@dataclass
class Choice(Pattern):
    left: Pattern
    right: Pattern

    def matches(self, line: list[int], at: int, rest: Rest | None) -> bool:
        return self.left.matches(line, at, rest) or self.right.matches(line, at, rest)

    def compile(self, automaton: Automaton, after: int) -> int:
        return automaton.add(SPLIT, 0, self.left.compile(automaton, after),
                             self.right.compile(automaton, after))


@dataclass
class Repeat(Pattern):
    body: Pattern  # It never matches the empty string.

    def matches(self, line: list[int], at: int, rest: Rest | None) -> bool:
        return self.body.matches(line, at, Rest(self, rest)) or goes_on(rest, line, at)

    def compile(self, automaton: Automaton, after: int) -> int:
        state = automaton.add(SPLIT, 0, after, after)
        automaton.first[state] = self.body.compile(automaton, state)
        return state


def random_pattern(depth: int) -> Pattern:
    if depth == 0:
        return Pattern(1 << below(LETTERS) | 1 << below(LETTERS))
    shape = below(6)
    if shape == 0:
        return Choice(0, random_pattern(depth - 1), random_pattern(depth - 1))
    if shape == 1:
        return Sequence(0, random_pattern(depth - 1), Repeat(0, random_pattern(depth // 3)))
    return Sequence(0, random_pattern(depth - 1), random_pattern(depth - 1))


def main(patterns: int) -> None:
    text: list[list[int]] = alloc(LINES)
    for i in range(LINES):
        text[i] = alloc(LINE)
        for j in range(LINE):
            text[i][j] = below(LETTERS)
    found = 0
    for _ in range(patterns):
        pattern = random_pattern(4)
        automaton = Automaton(alloc(64), alloc(64), alloc(64), alloc(64))
        start = pattern.compile(automaton, automaton.add(ACCEPT, 0, 0, 0))
        for line in text:
            at = 0
            while at < LINE and not pattern.matches(line, at, None):
                at += 1
            assert automaton.finds(start, line) == (at < LINE)
            found += at < LINE
    print(found)
