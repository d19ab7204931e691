#!/usr/bin/env python3
"""Time the suite without each of the compiler's passes in turn, and print what each pass gains.

A gain is the time without the pass divided by the time with it. A pass is tried only on the
programs whose code it changes, and its largest gains are measured again, since noise makes most.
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
from statistics import geometric_mean

from harness.contenders import Contender
from harness.measure import run_once
from harness.programs import BENCH, BenchError, Program, select

REPEATED = 3  # So many of a pass's largest gains are measured again, with three times the runs.


@dataclass
class Trial:
    program: Program
    gain: float
    compile_ms: tuple[float, float]  # With the pass, and without.


class Bench:
    def __init__(self, briljit: list[str], stats: Path) -> None:
        self.briljit = briljit
        self.stats = stats

    def command(self, program: Program, *options: str) -> list[str]:
        return [*self.briljit, *program.options, *options, "--"]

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
        return run.seconds, json.loads(self.stats.read_text())["compile_ms"]

    def trial(self, program: Program, name: str, runs: int) -> Trial:
        pairs = [(self.time(program), self.time(program, f"--disable-pass={name}"))
                 for _ in range(runs)]
        usual, without = min(pair[0] for pair in pairs), min(pair[1] for pair in pairs)
        return Trial(program, without[0] / usual[0], (usual[1], without[1]))


def row(bench: Bench, name: str, programs: list[Program], runs: int) -> str:
    trials = sorted((bench.trial(each, name, runs) for each in programs), key=lambda t: -t.gain)
    if not trials:
        return f"| `{name}` | 0 | | | |"
    trials[:REPEATED] = [bench.trial(each.program, name, 3 * runs) for each in trials[:REPEATED]]
    best = max(trials[:REPEATED], key=lambda trial: trial.gain)
    mean = geometric_mean(trial.gain for trial in trials)
    cost = geometric_mean((t.compile_ms[0] + 0.1) / (t.compile_ms[1] + 0.1) for t in trials)
    return (f"| `{name}` | {len(trials)} | {mean:.2f} | {best.gain:.2f}, `{best.program.name}` "
            f"| {cost:.2f} |")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("programs", nargs="*", help="as for run.py")
    parser.add_argument("--briljit", default=str(BENCH.parent / "build" / "briljit"))
    parser.add_argument("--passes", help="only these, with commas between")
    parser.add_argument("--quick", action="store_true", help="use the small arguments")
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    briljit = shlex.split(options.briljit)
    try:
        with tempfile.TemporaryDirectory() as folder:
            bench = Bench(briljit, Path(folder) / "stats.json")
            programs = select(options.programs, options.quick, briljit[0])
            acting = [bench.acting_passes(program) for program in programs]
            print("| Pass | Programs | Mean gain | Largest gain | Compile time |")
            print("|---|---|---|---|---|")
            for name in options.passes.split(",") if options.passes else bench.pass_names():
                if name not in bench.pass_names():
                    raise BenchError(f"`{name}` is none of {', '.join(bench.pass_names())}")
                changed = [each for each, names in zip(programs, acting) if name in names]
                print(row(bench, name, changed, options.runs), flush=True)
    except BenchError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
