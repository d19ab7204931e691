#!/usr/bin/env python3
"""Sweep programs over the number of workers, and set the results beside work stealing's bounds.

A program's span is its longest chain of instructions, which `briljit --span` counts. On P workers,
work stealing takes of the order of P times the span in attempts to steal, and at most P times the
memory of one worker. This prints steals, probes, locks and memory as shares of those bounds, and
draws the speed-up between the least and the most that the span allows. More workers than the
machine has cores give counts, but no speed-up.

The exit status is 1 if a count is above its bound.
"""

import argparse
import hashlib
import json
import re
import shlex
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from harness.charts import SpeedUps, speed_up_chart
from harness.contenders import Contender
from harness.machine import CORES
from harness.measure import measure
from harness.programs import BUILD, CACHE, BenchError, Program, select


@dataclass
class Point:
    workers: int
    seconds: float
    steals: int
    probes: int
    locks: int
    peak_kib: int


def command_for(briljit: list[str], program: Program, *options: str) -> list[str]:
    return [*briljit, *program.options, *options, "-f", str(program.compiled or program.path), "--"]


def work_and_span(briljit: list[str], program: Program) -> tuple[int, int]:
    """This takes a run in the interpreter, so the answer is kept."""
    key = hashlib.sha256(" ".join([program.source, *program.arguments]).encode()).hexdigest()
    kept = CACHE / f"{program.name}-{key[:16]}.span"
    if not kept.exists():
        command = [*command_for(briljit, program, "--span"), *program.passed(program.arguments)]
        run = subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
        found = re.search(r"^work: (\d+)\nspan: (\d+)", run.stderr, re.MULTILINE)
        if found is None:
            raise BenchError(f"--span failed on {program.name}: {run.stderr.strip()[:200]}")
        CACHE.mkdir(parents=True, exist_ok=True)
        kept.write_text(" ".join(found.groups()))
    work, span = kept.read_text().split()
    return int(work), max(int(span), 1)


def sweep(briljit: list[str], program: Program, counts: list[int], runs: int) -> list[Point]:
    with tempfile.TemporaryDirectory() as folder:
        contenders = [
            Contender("briljit", command_for(briljit, program, f"--workers={n}", f"--cores={n}",
                                             f"--stats={folder}/{n}"), n)
            for n in counts
        ]
        points = []
        for result in measure(program, contenders, runs, limit=600):
            if result.fault:
                raise BenchError(f"{program.name} on {result.workers} workers: {result.fault}")
            stats = json.loads(Path(folder, str(result.workers)).read_text())
            probes, locks = (sum(worker[key] for worker in stats["workers"])
                             for key in ("probes", "queue_locks"))
            points.append(Point(result.workers, result.best, stats["steals"], probes,
                                locks + stats["heap_locks"], result.peak_kib))
        return points


def shares_of_bounds(point: Point, alone: Point, span: int) -> list[float]:
    """The locks that one worker takes by itself are no cost of stealing."""
    attempts = point.workers * span
    return [point.steals / attempts, point.probes / attempts,
            max(point.locks - alone.locks, 0) / attempts,
            point.peak_kib / (point.workers * max(alone.peak_kib, 1))]


def show(points: list[Point], span: int) -> bool:
    """Whether every count is within its bound."""
    print(f"    {'workers':>7} {'speed-up':>9}" +
          "".join(f"{name:>19}" for name in ("steals", "probes", "locks", "peak MiB")))
    is_within = True
    for point in points:
        speed_up = f"{points[0].seconds / point.seconds:.2f}" if point.workers <= CORES else "-"
        counts = (point.steals, point.probes, point.locks, point.peak_kib >> 10)
        shares = shares_of_bounds(point, points[0], span)
        is_within &= max(shares) <= 1
        print(f"    {point.workers:7} {speed_up:>9}" +
              "".join(f"{count:10} {share:8.3%}" for count, share in zip(counts, shares)),
              flush=True)
    return is_within


def run(options: argparse.Namespace) -> bool:
    briljit = shlex.split(options.briljit)
    programs = [program for program in select(options.programs, options.quick, briljit[0])
                if program.has_threads]
    if not programs:
        raise BenchError("none of those programs has threads")
    print("counting work and span; the first time, this takes minutes", flush=True)
    with ThreadPoolExecutor(CORES) as pool:
        spans = list(pool.map(lambda program: work_and_span(briljit, program), programs))
    panels = []
    is_within = True
    for program, (work, span) in zip(programs, spans):
        print(program.name, *program.arguments, f"(work {work}, span {span})")
        points = sweep(briljit, program, options.workers, options.runs)
        is_within &= show(points, span)
        panels.append(SpeedUps(program.name, work / span, {
            point.workers: points[0].seconds / point.seconds
            for point in points if point.workers <= CORES
        }))
    options.out.mkdir(parents=True, exist_ok=True)
    chart = options.out / "speed_up.svg"
    chart.write_text(speed_up_chart(panels, max(options.workers)))
    print(f"wrote {chart}")
    return is_within


def main() -> int:
    def counts(text: str) -> list[int]:
        return sorted({1, *(int(word) for word in text.split(","))})

    parser = argparse.ArgumentParser(description=__doc__,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("programs", nargs="*", default=["standard"], help="as for run.py (default: standard)")
    add("--briljit", default=str(BUILD / "briljit"), help="its command, options included")
    add("--workers", type=counts, help="such as 2,8,64 (default: doubling, up to the cores)",
        default=sorted({CORES, *(1 << power for power in range(CORES.bit_length()))}))
    add("--runs", type=int, default=3, help="timed runs of each (default 3)")
    add("--quick", action="store_true", help="use small sizes")
    add("--out", type=Path, default=BUILD / "bench", help="the folder for the chart")
    options = parser.parse_intermixed_args()
    if min(options.runs, *options.workers) < 1:
        parser.error("--runs and --workers must be positive")
    try:
        return 0 if run(options) else 1
    except (BenchError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
