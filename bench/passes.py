#!/usr/bin/env python3
"""Time the suite without each of the compiler's passes in turn, and print what each pass gains.

A gain is the time without the pass divided by the time with it. Every run is on one pinned worker,
so that it compiles the same code each time. A pass is first tried once on each program whose code
it changes. Noise makes most of the large gains among those, so they are then measured with care.
"""
import argparse
import json
import re
import shlex
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean, median

from harness.contenders import Contender
from harness.measure import run_once
from harness.programs import BENCH, BenchError, Program, select

REPEATED = 3  # So many of a pass's largest gains are measured again.


@dataclass
class Trial:
    program: Program
    gain: float
    cost: float  # The time of compiling with the pass, divided by that without.


class Bench:
    def __init__(self, briljit: list[str], stats: Path) -> None:
        self.briljit = briljit
        self.stats = stats

    def command(self, program: Program, *options: str) -> list[str]:
        return [*self.briljit, "--pin", "-w1", *program.options, *options, "--"]

    def pass_names(self) -> list[str]:
        refusal = subprocess.run([*self.briljit, "--disable-pass="], capture_output=True, text=True)
        return re.findall(r"\b[a-z]+(?:_[a-z]+)+\b", refusal.stderr)

    def acting_passes(self, program: Program) -> set[str]:
        words = self.command(program, "--dump=passes") + program.passed(program.arguments)
        run = subprocess.run(words, input=program.source.encode(), capture_output=True)
        return set(re.findall(r"^after (\w+):", run.stderr.decode(), re.MULTILINE))

    def time(self, program: Program, *options: str) -> tuple[float, float]:
        """Seconds in all, and milliseconds of compiling."""
        command = self.command(program, f"--stats={self.stats}", *options)
        contender = Contender("briljit", command, stdin=program.source.encode())
        run = run_once(contender, program.passed(program.arguments), limit=60)
        if run.fault:
            raise BenchError(f"{program.name} {' '.join(options)}: {run.fault}")
        return run.seconds, max(json.loads(self.stats.read_text())["compile_ms"], 0.01)

    def trials(self, program: Program, names: list[str]) -> dict[str, Trial]:
        """One run without each pass, beside the usual runs just before and after a few of them."""
        found = {}
        after = self.time(program)
        for first in range(0, len(names), 3):
            without = {name: self.time(program, f"--disable-pass={name}")
                       for name in names[first:first + 3]}
            before, after = after, self.time(program)
            seconds, compile_ms = (geometric_mean(pair) for pair in zip(before, after))
            for name, other in without.items():
                found[name] = Trial(program, other[0] / seconds, compile_ms / other[1])
        return found


def row(bench: Bench, name: str, trials: list[Trial], runs: int) -> str:
    if not trials:
        return f"| `{name}` | 0 | | | |"
    largest = sorted(trials, key=lambda trial: -trial.gain)[:REPEATED]
    gain, best = max(
        (median(bench.trials(each.program, [name])[name].gain for _ in range(runs)),
         each.program.name) for each in largest)
    mean = geometric_mean(trial.gain for trial in trials)
    cost = geometric_mean(trial.cost for trial in trials)
    return f"| `{name}` | {len(trials)} | {mean:.2f} | {gain:.2f}, `{best}` | {cost:.2f} |"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("programs", nargs="*", help="as for run.py")
    parser.add_argument("--briljit", default=str(BENCH.parent / "build" / "briljit"))
    parser.add_argument("--passes", help="only these, with commas between")
    parser.add_argument("--quick", action="store_true", help="use the small arguments")
    parser.add_argument("--runs", type=int, default=3, help="for the largest gains (default 3)")
    options = parser.parse_args()
    briljit = shlex.split(options.briljit)
    try:
        with tempfile.TemporaryDirectory() as folder:
            bench = Bench(briljit, Path(folder) / "stats.json")
            names = options.passes.split(",") if options.passes else bench.pass_names()
            if unknown := set(names) - set(bench.pass_names()):
                raise BenchError(f"`{min(unknown)}` is none of {', '.join(bench.pass_names())}")
            trials: dict[str, list[Trial]] = {name: [] for name in names}
            for program in select(options.programs, options.quick, briljit[0]):
                if acting := sorted(bench.acting_passes(program) & set(names)):
                    for name, trial in bench.trials(program, acting).items():
                        trials[name].append(trial)
            print("| Pass | Programs | Mean gain | Largest gain | Compile time |")
            print("|---|---|---|---|---|")
            for name in names:
                print(row(bench, name, trials[name], options.runs), flush=True)
    except BenchError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
