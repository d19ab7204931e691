#!/usr/bin/env python3
"""Check and time programs under briljit, beside g++, clang, oneTBB, OpenMP, Boehm and Go.

The exit status is 1 if briljit failed or anything printed a wrong output.
"""

import argparse
import os
import shlex
import shutil
import statistics
import sys
from pathlib import Path

from harness import charts, results
from harness.contenders import PEERS, Field
from harness.machine import describe_machine
from harness.measure import Result, best_compilers, best_limits, measure
from harness.programs import BUILD, CACHE, GROUPS, BenchError, select

SCHEDULERS = ("steal", "global", "os", "tbb")


def parse_arguments() -> argparse.Namespace:
    def words(text: str) -> list[str]:
        return [word for word in text.split(",") if word]

    def counts(text: str) -> list[int]:
        return sorted({int(word) for word in words(text)})

    cores = len(os.sched_getaffinity(0))
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("programs", nargs="*", help=f"groups ({', '.join(GROUPS)}), their programs' names, "
        "folders, or files, quoted together with any arguments (default: every group)")
    add("--briljit", default=str(BUILD / "briljit"), help="its command, options included")
    add("--peers", type=words, default=list(PEERS), help=f"default: {','.join(PEERS)}")
    add("--interpreter", action="append", default=[], metavar="COMMAND", help="another Bril "
        "interpreter; it gets JSON on standard input, or the path in place of {}")
    add("--workers", type=counts, default=sorted({1, cores}), help="such as 1,2,4")
    add("--schedulers", type=words, default=["steal"], help=f"of {','.join(SCHEDULERS)}")
    add("--runs", type=int, default=5, help="timed runs of each (default 5)")
    add("--limit", type=float, default=60, help="seconds allowed for one run (default 60)")
    add("--quick", action="store_true", help="time the small ARGS and not the BENCH sizes")
    add("--out", type=Path, default=BUILD / "bench", help="the folder for results and charts")
    add("--compare", nargs=2, type=Path, metavar=("OLD", "NEW"), help="compare two results.json")
    options = parser.parse_intermixed_args()
    if not set(options.peers) <= set(PEERS):
        parser.error(f"--peers takes some of {','.join(PEERS)}")
    if not options.schedulers or not set(options.schedulers) <= set(SCHEDULERS):
        parser.error(f"--schedulers takes some of {','.join(SCHEDULERS)}")
    if min(options.runs, *options.workers[:1] or [0]) < 1 or options.limit <= 0:
        parser.error("--runs, --workers and --limit must be positive")
    return options


def show(measured: list[Result]) -> None:
    ours = [result.best for result in measured if result.label == "briljit" and result.seconds]
    for result in measured:
        line = f"    {result.label:18} {result.workers:3} "
        if result.fault:
            print(line + f"FAILED: {result.fault}", flush=True)
            continue
        memory = f"{result.peak_kib / 1024:.1f}" if result.peak_kib else "?"
        line += f"{result.best:9.4f} s  +{result.spread:4.0%} {memory:>8} MiB"
        if ours and result.contender != "briljit":
            line += f"   briljit takes {ours[-1] / result.best:.2f} of this"
        print(line, flush=True)


def summarise(measured: list[Result]) -> None:
    best = {(result.program, result.label): result for result in measured if result.seconds}
    ratios: dict[tuple[str, str], list[float]] = {}
    fastest = {"the best compiler": best_compilers(measured), "the limit": best_limits(measured)}
    for (program, label), result in best.items():
        for name, times in fastest.items():
            if label == "briljit" and program in times:
                ratios.setdefault((result.group, name), []).append(result.best / times[program])
        if result.contender != "briljit" and (program, "briljit") in best:
            ratio = best[program, "briljit"].best / result.best
            ratios.setdefault((result.group, label), []).append(ratio)
    for (group, label), values in ratios.items():
        mean = statistics.geometric_mean(values)
        print(f"{group}: briljit takes {mean:.2f} of {label}'s time (worst {max(values):.2f})")


def run(options: argparse.Namespace) -> int:
    if options.compare:
        print(results.compare(*(results.load(path) for path in options.compare)))
        return 0
    briljit = shlex.split(options.briljit)
    if not briljit or shutil.which(briljit[0]) is None:
        raise BenchError(f"there is no {options.briljit}; build it, or name it with --briljit")
    programs = select(options.programs, options.quick, briljit[0])
    options.out.mkdir(parents=True, exist_ok=True)
    field = Field(briljit, options.peers, options.interpreter, options.workers,
                  options.schedulers, CACHE)
    measured: list[Result] = []
    for number, program in enumerate(programs, 1):
        print(f"[{number}/{len(programs)}] {program.name}", *program.arguments, flush=True)
        contenders, skipped = field.contenders(program)
        latest = measure(program, contenders, options.runs, options.limit)
        show(latest)
        for reason in skipped:
            print(f"    skipped {reason}")
        measured += latest
    summarise(measured)
    results.save(options.out, describe_machine(briljit), measured)
    drawn = [path.name for path in charts.draw(options.out, measured)]
    print(f"wrote {', '.join(['results.json', 'results.csv', *drawn])} in {options.out}")
    faults = [result for result in measured if result.fault]
    return int(any(f.contender == "briljit" or "output" in f.fault for f in faults))


def main() -> int:
    try:
        return run(parse_arguments())
    except (BenchError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
