"""Writes an experiment as one HTML page, which needs no other file."""

import statistics
from collections.abc import Callable
from html import escape

from . import comparing
from .error_charts import bars, lines
from .figures import duration, rate
from .intervals import Interval, interval, ratio
from .measure import Result

STYLE = """
body { font: 15px/1.45 sans-serif; margin: 2em auto; max-width: 1180px; padding: 0 1em; }
table { border-collapse: collapse; font-size: 13px; margin: 1em 0; }
th, td { border-bottom: 1px solid #ddd; padding: 3px 10px; text-align: left; }
td { white-space: nowrap; }
svg { max-width: 100%; height: auto; vertical-align: top; margin: 0 1em 1em 0; }
div { overflow-x: auto; }
"""
LEGEND = ("A time is the geometric mean of its runs. Error bars and margins are 95% confidence "
          "intervals, and a point without one has too few runs. The time of a call is the median "
          "call of each run.")


def _table(headings: list[str], rows: list[list[str]]) -> str:
    """Leaves out the columns that are empty."""
    kept = [number for number in range(len(headings)) if any(row[number] for row in rows)]

    def line(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cells[at])}</{tag}>" for at in kept) + "</tr>"

    return "\n".join(["<div><table>", line(headings, "th"), *(line(row, "td") for row in rows),
                      "</table></div>"])


def _row(result: Result) -> list[str]:
    cells = [result.program, result.arguments, result.label, str(result.workers)]
    if result.fault:
        return [*cells, *[""] * 8, result.fault]
    process = interval(result.seconds)
    has_rate = result.call_seconds or result.items != 1
    cells += [str(len(result.seconds)), f"{duration(process.mean)} {process.margin}",
              rate(result.items_in_process / process.mean) if has_rate else ""]
    if result.call_seconds:
        call = interval(result.call_seconds)
        cells += [f"{statistics.median(result.calls):.0f}",
                  duration(interval(result.first_call_seconds).mean),
                  f"{duration(call.mean)} {call.margin}", rate(result.items / call.mean)]
    else:
        cells += [""] * 4
    return [*cells, f"{result.peak_kib / 1024:.1f}" if result.peak_kib else "", ""]


def _chart(title: str, results: list[Result], value: Callable[[Result], Interval],
           unit: Callable[[float], str]) -> str:
    """Bars for one set of arguments, and lines across several."""
    series: dict[str, dict[str, Interval]] = {}
    has_programs = len({result.program for result in results}) > 1
    has_workers = len({result.workers for result in results}) > 1
    for result in results:
        name = f"{result.program}: {result.label}" if has_programs else result.label
        name += f", {result.workers} worker{'s' * (result.workers > 1)}" if has_workers else ""
        series.setdefault(name, {})[result.arguments] = value(result)
    if len({result.arguments for result in results}) > 1:
        return lines(title, "arguments", series, unit)
    return bars(title, {name: next(iter(row.values())) for name, row in series.items()}, unit)


def _speed_ups(results: list[Result]) -> str:
    def times(result: Result) -> list[float]:
        return result.call_seconds if measured else result.seconds

    last = [result for result in results if result.arguments == results[-1].arguments]
    measured = last[0].measured if last[0].call_seconds else ""
    has_programs = len({result.program for result in last}) > 1
    series: dict[str, dict[str, Interval]] = {}
    for alone in (result for result in last if result.workers == 1 and times(result)):
        row = {str(at.workers): ratio(times(alone), times(at)) for at in last
               if (at.program, at.label) == (alone.program, alone.label) and times(at)}
        if len(row) > 1:
            name = f"{alone.program}: {alone.label}" if has_programs else alone.label
            series[name] = row | {"1": Interval(1, 1)}
    title = f"Speed-up of {'@' + measured if measured else 'the process'}"
    across = f"workers, with the arguments {last[0].arguments}" if last[0].arguments else "workers"
    return lines(title, across, series, "{:.3g}".format) if series else ""


def _charts(results: list[Result]) -> list[str]:
    charts = [_chart("Time of the process", results, lambda at: interval(at.seconds), duration)]
    if calling := [result for result in results if result.call_seconds]:
        name = calling[0].measured
        charts += [
            _chart(f"Time of a call of @{name}", calling,
                   lambda at: interval(at.call_seconds), duration),
            _chart(f"Throughput of @{name}", calling,
                   lambda at: interval(at.call_seconds).reciprocal(at.items), rate),
        ]
    elif any(result.items != 1 for result in results):
        charts.append(_chart("Throughput of the process", results,
                             lambda at: interval(at.seconds).reciprocal(at.items), rate))
    return [*charts, _speed_ups(results)]


def page(command: str, machine: dict[str, str | int], batches: list[list[Result]],
         differences: list[comparing.Difference]) -> str:
    """Each batch of results was run together, and shares its charts."""
    results = [result for batch in batches for result in batch]
    parts = ['<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">',
             f"<title>briljit-bench</title>\n<style>{STYLE}</style>",
             f"<h1>briljit-bench</h1>\n<p><code>{escape(command)}</code></p>\n<p>{LEGEND}</p>"]
    for batch in batches:
        if timed := [result for result in batch if result.seconds]:
            names = ", ".join(dict.fromkeys(result.program for result in timed))
            parts += [f"<h2>{escape(names)}</h2>", *_charts(timed)]
    if differences:
        parts += ["<h2>Differences</h2>\n<p>Times are in seconds.</p>",
                  _table(comparing.HEADINGS, [difference.cells() for difference in differences])]
    parts += [
        "<h2>All results</h2>",
        _table(["program", "arguments", "contender", "workers", "runs", "process",
                "its throughput", "calls", "first call", "call", "its throughput", "peak MiB",
                "fault"], [_row(result) for result in results]),
        "<h2>The machine</h2>",
        _table(["property", "value"],
               [[key, str(value)] for key, value in machine.items() if value]),
    ]
    return "\n".join([*parts, "</html>\n"])
