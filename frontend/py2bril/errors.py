"""Places in the source, and the exception that refuses a program."""

from dataclasses import dataclass

MARGIN = 60  # Of a long line, so many characters are shown on each side of the caret.


@dataclass(frozen=True)
class Place:
    file: str
    row: int = 0  # Both count from 1. Zero stands for the whole file.
    column: int = 0
    line: str = ""


class Refusal(Exception):
    """A program that is not in the subset. It is worded as briljit's own errors are."""

    def __init__(self, place: Place, message: str, hint: str = "") -> None:
        where = f"{place.file}:{place.row}:{place.column}" if place.row else place.file
        text = f"error: {where}: {message}\n"
        if place.line.strip():
            start = max(place.column - 1 - MARGIN, 0)
            shown = "".join(c if c.isprintable() else " "
                            for c in place.line[start:place.column + MARGIN])
            text += f"  {shown.rstrip()}\n  {' ' * (place.column - 1 - start)}^\n"
        super().__init__(text + (f"  hint: {hint}\n" if hint else ""))
