"""Draws the charts that compare many programs."""

import itertools
import math
from dataclasses import dataclass, replace
from pathlib import Path

from .contenders import COMPILERS, LIMITS
from .measure import Result, best_compilers, best_limits
from .svg import COLOURS, bar, document, text

LEFT, WIDTH, BAR, GAP, TOP, PANEL = 150, 540, 13, 5, 72, 124

Rows = dict[str, dict[str, float]]


def bar_chart(title: str, note: str, rows: Rows) -> str:
    """Bars grow from a line at 1, on a logarithmic scale."""
    series = list(dict.fromkeys(name for row in rows.values() for name in row))
    colours = dict(zip(series, itertools.cycle(COLOURS)))
    powers = [math.log2(value) for row in rows.values() for value in row.values()]
    low, high = min(*powers, 0) - 0.45, max(*powers, 0) + 0.45

    def x_of(value: float) -> float:
        return LEFT + WIDTH * (math.log2(value) - low) / (high - low)

    bottom = TOP + sum(len(row) * BAR + GAP for row in rows.values())
    parts = [text(12, 22, title, 'font-size="15" font-weight="bold"'), text(12, 39, note)]
    for power in range(math.ceil(low), math.floor(high) + 1):
        x = x_of(2.0**power)
        parts.append(bar(x - 0.5, TOP - 4, 1, bottom - TOP + 2, "#ddd" if power else "#333"))
        tick = f"{2**power}" if power >= 0 else f"1/{2**-power}"
        parts.append(text(x, bottom + 13, tick, 'text-anchor="middle"'))
    x = 12.0
    for name in series:
        parts += [bar(x, 49, 10, 10, colours[name]), text(x + 14, 58, name)]
        x += 34 + 6.5 * len(name)
    y = TOP
    for program, row in rows.items():
        parts.append(text(LEFT - 8, y + len(row) * BAR / 2 + 3, program, 'text-anchor="end"'))
        for name, value in row.items():
            start, end = sorted([x_of(1), x_of(value)])
            parts.append(bar(start, y, end - start, BAR - 2, colours[name]))
            side = 'font-size="10"' + (' text-anchor="end"' if value < 1 else "")
            parts.append(text(x_of(value) + (-3 if value < 1 else 3), y + 9, f"{value:.2f}", side))
            y += BAR
        y += GAP
    return document(LEFT + WIDTH + 20, bottom + 24, parts)


@dataclass
class SpeedUps:
    program: str
    parallelism: float  # Work divided by span.
    measured: dict[int, float]  # By the number of workers.


def _speed_up_panel(panel: SpeedUps, left: float, top: float, most_workers: int) -> list[str]:
    """Both scales are logarithmic, and the speed-up's begins at a half."""
    powers = max(math.ceil(math.log2(most_workers)), 1)

    def place(workers: float, speed_up: float) -> tuple[float, float]:
        height = (math.log2(max(speed_up, 0.5)) + 1) / (powers + 1)
        return left + PANEL * math.log2(workers) / powers, top + PANEL * (1 - height)

    def path(points: list[tuple[float, float]]) -> str:
        return " ".join("{:.1f},{:.1f}".format(*place(*point)) for point in points)

    parts = [text(left, top - 8, panel.program, 'font-weight="bold"')]
    for power in range(0, powers + 1, 1 + powers // 5):
        x, y = place(2**power, 2**power)
        parts += [bar(x, top, 1, PANEL, "#ddd"), bar(left, round(y), PANEL, 1, "#ddd"),
                  text(x, top + PANEL + 13, str(2**power), 'text-anchor="middle"'),
                  text(left - 5, y + 4, str(2**power), 'text-anchor="end"')]
    steps = [2 ** (powers * step / 24) for step in range(25)]
    most = [(n, min(n, panel.parallelism)) for n in steps]
    least = [(n, n * panel.parallelism / (n + panel.parallelism - 1)) for n in reversed(steps)]
    parts.append(f'<polygon points="{path(most + least)}" fill="{COLOURS[1]}" fill-opacity="0.4" '
                 f'stroke="{COLOURS[1]}"/>')
    measured = [(float(n), speed_up) for n, speed_up in panel.measured.items()]
    parts.append(f'<polyline points="{path(measured)}" fill="none" stroke="{COLOURS[0]}" '
                 'stroke-width="2"/>')
    for x, y in (place(*point) for point in measured):
        parts.append(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="3" fill="{COLOURS[0]}"/>')
    return [*parts, text(min(x + 4, left + PANEL - 24), y + 16, f"{measured[-1][1]:.2f}",
                         f'fill="{COLOURS[0]}"')]


def speed_up_chart(panels: list[SpeedUps], most_workers: int) -> str:
    """A panel for each program."""
    columns, pitch = 4, PANEL + 52
    parts = [
        text(12, 22, "Speed-up (upwards) by the number of workers (across)",
             'font-size="15" font-weight="bold"'),
        text(12, 39, "Blue is measured, on whole processes. Orange is the range that the span "
             "allows, if threads cost nothing."),
    ]
    for number, panel in enumerate(panels):
        row, column = divmod(number, columns)
        parts += _speed_up_panel(panel, 36 + column * pitch, TOP + row * pitch, most_workers)
    return document(columns * pitch + 10, TOP - 24 + math.ceil(len(panels) / columns) * pitch,
                    parts)


def _ratios(results: list[Result], baseline: str) -> Rows:
    """Each contender's time at its most workers, over the baseline's."""
    times: Rows = {}
    for result in sorted(results, key=lambda result: result.workers):
        times.setdefault(result.program, {})[result.label] = result.best
    return {
        program: {name: time / row[baseline] for name, time in row.items() if name != baseline}
        for program, row in times.items()
        if baseline in row and len(row) > 1
    }


def _against_compilers(results: list[Result]) -> Rows:
    """Each group is a series."""
    compiled = best_compilers(results)
    return {
        result.program: {result.group: result.best / compiled[result.program]}
        for result in results
        if result.label == "briljit" and result.program in compiled
    }


def _speed_ups(results: list[Result]) -> Rows:
    ours = [result for result in results if result.contender == "briljit"]
    alone = {(result.program, result.label): result.best for result in ours if result.workers == 1}
    rows: Rows = {}
    for result in ours:
        if result.workers > 1 and (result.program, result.label) in alone:
            speed_up = alone[result.program, result.label] / result.best
            name = f"{result.scheduler} {result.options}".rstrip() + f", {result.workers} workers"
            rows.setdefault(result.program, {})[name] = speed_up
    return rows


def draw(folder: Path, results: list[Result]) -> list[Path]:
    timed = [result for result in results if result.seconds and result.group != "collected"]
    threaded = {result.program for result in timed if result.scheduler}
    limits = best_limits(timed)
    parallel = [
        replace(at, contender="the limit") if at.contender in LIMITS else at
        for at in timed
        if at.program in threaded and at.contender not in COMPILERS
        and (at.contender not in LIMITS or at.best == limits[at.program])
    ]
    charts = {
        "sequential": (
            "briljit's time relative to the fastest unchecked compiler",
            "Whole processes, best run. Left of the line is faster.",
            _against_compilers(timed),
        ),
        "parallel": (
            "Time of parallel programs relative to briljit",
            "All workers, best run. Right of the line is slower than briljit.",
            _ratios(parallel, "briljit"),
        ),
        "scaling": (
            "briljit's speed-up over one worker",
            "Best run. Right of the line is faster.",
            _speed_ups(parallel),
        ),
    }
    paths = []
    for name, (title, note, rows) in charts.items():
        if rows:
            paths.append(folder / f"{name}.svg")
            paths[-1].write_text(bar_chart(title, note, rows))
    return paths
