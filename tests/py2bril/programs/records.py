"""Inheritance, overriding, None, defaults and keywords."""
# OPTIONS: --gc

from __future__ import annotations

from dataclasses import dataclass
from typing import Optional


@dataclass
class Shape:
    scale: float

    def area(self) -> float:
        assert False

    def doubled(self) -> float:
        return 2 * self.area()


@dataclass
class Square(Shape):
    side: float = 1.5

    def area(self) -> float:
        return self.scale * self.side * self.side


class Tile(Square):
    pass


@dataclass
class Frame(Square):
    hole: Optional[Shape] = None

    def area(self) -> float:
        return super().area() - (self.hole.area() if self.hole else 0.0)


@dataclass
class Link:
    rest: Link | None


def chain(length: int = 3, tail: Link | None = None) -> Link | None:
    for _ in range(length):
        tail = Link(tail)
    return tail


def count(link: Link | None) -> int:
    total = 0
    while link is not None:
        total += 1
        link = link.rest
    return total


def main() -> None:
    shapes = [Square(2.0), Tile(1.0, side=3.0), Frame(1.0, 4.0, Tile(scale=1.0)), Frame(1.0)]
    for shape in shapes:
        shape.side += 0.5
        print(shape.area(), shape.doubled(), Square.area(shape))
    links: list[Link | None] = [None] * 3
    links[1] = chain(tail=chain(2))
    first = links[0] or links[1]
    assert first is not None and first.rest is not None
    first.rest.rest = None
    print(count(links[0]), count(first), count(chain()), links[2] is None, not first)
