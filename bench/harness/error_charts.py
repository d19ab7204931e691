"""Draws one experiment's intervals as SVG charts with error bars."""

import itertools
import math
from collections.abc import Callable

from .intervals import Interval
from .svg import COLOURS, bar, document, text

WIDTH, LETTER, ROW = 560, 6.8, 20
TITLE = 'font-size="15" font-weight="bold"'
END, MIDDLE = 'text-anchor="end"', 'text-anchor="middle"'
WIDEST = 4  # An interval with a greater factor says next to nothing, and is not drawn.
DASHES = ["none", "7 4", "2 3"]


def _ends(value: Interval) -> tuple[float, float]:
    return (value.low, value.high) if value.factor < WIDEST else (value.mean, value.mean)


def _error_bar(path: str, value: Interval, colour: str) -> str:
    return _stroke(path, colour) if value.factor < WIDEST else ""


def _stroke(path: str, colour: str, style: str = "") -> str:
    return f'<path d="{path}" fill="none" stroke="{colour}" {style}/>'


def bars(title: str, rows: dict[str, Interval], unit: Callable[[float], str]) -> str:
    """A linear scale from zero."""
    left = 16 + LETTER * max(map(len, rows))
    width = max(WIDTH, round(left) + 260)
    scale = (width - left - 70) / max(_ends(value)[1] for value in rows.values())
    parts = [text(8, 20, title, TITLE)]
    for number, (name, value) in enumerate(rows.items()):
        y = 34 + ROW * number
        low, high = (left + scale * end for end in _ends(value))
        parts += [
            text(left - 8, y + 11, name, END),
            bar(left, y, scale * value.mean, 14, COLOURS[4 if "briljit" in name else 1]),
            _error_bar(f"M{low:.1f} {y + 3}v8m0 -4H{high:.1f}m0 -4v8", value, "black"),
            text(high + 5, y + 11, unit(value.mean)),
        ]
    return document(width, 40 + ROW * len(rows), parts)


def _ticks(least: float, most: float) -> list[float]:
    """Round numbers that take in the range, on a logarithmic scale."""
    for steps in ((1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8), (1, 2, 5), (1,)):
        powers = range(math.floor(math.log10(least)) - 1, math.ceil(math.log10(most)) + 2)
        every = [step * 10.0**power for power in powers for step in steps]
        first = max(tick for tick in every if tick <= least)
        last = min(tick for tick in every if tick >= most and tick > first)
        ticks = [tick for tick in every if first <= tick <= last]
        if len(ticks) <= 9:
            break
    return ticks


def lines(title: str, across: str, series: dict[str, dict[str, Interval]],
          unit: Callable[[float], str]) -> str:
    """The columns are evenly spaced, and the scale upwards is logarithmic."""
    columns = list(dict.fromkeys(column for row in series.values() for column in row))
    ends = [end for row in series.values() for value in row.values() for end in _ends(value)]
    ticks = _ticks(min(ends), max(ends))
    left, top, height = 70, 38, 230
    width = max(WIDTH, round(left + (LETTER * max(map(len, columns)) + 10) * len(columns)))
    pitch = (width - left - 10) / len(columns)

    def y_of(value: float) -> float:
        return top + height * math.log(ticks[-1] / value) / math.log(ticks[-1] / ticks[0])

    parts = [text(8, 20, title, TITLE), text((left + width) / 2, top + height + 34, across, MIDDLE)]
    for tick in ticks:
        parts += [bar(left, round(y_of(tick)), width - left - 10, 1, "#ddd"),
                  text(left - 6, y_of(tick) + 4, unit(tick), END)]
    parts += [text(left + pitch * (number + 0.5), top + height + 17, column, MIDDLE)
              for number, column in enumerate(columns)]
    looks = itertools.cycle(itertools.product(DASHES, COLOURS))
    y = top + height + 36
    for number, ((name, row), (dashes, colour)) in enumerate(zip(series.items(), looks)):
        style = f'stroke-width="2" stroke-dasharray="{dashes}"'
        # Each series is set a little aside, so that error bars do not hide each other.
        aside = min(4, pitch / 2 / len(series)) * (number - (len(series) - 1) / 2)
        points = []
        for column in sorted(row, key=columns.index):
            x = left + pitch * (columns.index(column) + 0.5) + aside
            low, high = map(y_of, _ends(row[column]))
            points.append(f"{x:.1f} {y_of(row[column].mean):.1f}")
            parts += [_error_bar(f"M{x - 3:.1f} {low:.1f}h6m-3 0V{high:.1f}m-3 0h6", row[column],
                                 colour),
                      f'<circle cx="{x:.1f}" cy="{y_of(row[column].mean):.1f}" r="2.5" '
                      f'fill="{colour}"/>']
        y += 17
        parts += [_stroke("M" + "L".join(points), colour, style),
                  _stroke(f"M{left} {y - 4}h26", colour, style), text(left + 34, y, name)]
    return document(width, y + 8, parts)
