#!/usr/bin/env python3
"""Measure how long a woken thread waits before it runs, under briljit and in Go.

Workers are idle, or are all kept busy by threads that only compute. The waker blocks at once, or
first goes on computing for about 100 microseconds. latency/wake_up.py is the program.
"""

import argparse
import os
import shlex
import subprocess
import sys

from harness.contenders import Contender, Field
from harness.programs import BENCH, BUILD, CACHE, BenchError, select

# In rounds of busy work, of about 2 ns each.
WORK_BETWEEN_ROUNDS = 10_000
WORK_AFTER_WAKING = {"blocks": 0, "goes on": 50_000}


def delays(contender: Contender, arguments: list[int]) -> list[float]:
    """In microseconds, and sorted."""
    run = subprocess.run([*contender.command, *map(str, arguments)], capture_output=True, text=True,
                         env=os.environ | contender.environment)
    if run.returncode != 0:
        raise BenchError(f"{contender.name} failed: {run.stderr.strip()[:200]}")
    return sorted(int(line) / 1000 for line in run.stdout.split())


def report(briljit: list[str], workers: int, rounds: int) -> None:
    (program,) = select([str(BENCH / "latency" / "wake_up.py")], False, briljit[0])
    field = Field(briljit, ["Go"], [], [workers], ["steal"], CACHE)
    contenders, skipped = field.contenders(program)
    print(f"{'workers':8}{'waker':8}" +
          "".join(f"{each.name + ': median':>18}{'99%':>10}" for each in contenders), "(µs)")
    for state, hogs in (("idle", 0), ("busy", workers)):
        for waker, after in WORK_AFTER_WAKING.items():
            line = f"{state:8}{waker:8}"
            for contender in contenders:
                seen = delays(contender, [hogs, rounds, WORK_BETWEEN_ROUNDS, after])
                line += f"{seen[len(seen) // 2]:18.2f}{seen[len(seen) * 99 // 100]:10.2f}"
            print(line, flush=True)
    for reason in skipped:
        print(f"skipped {reason}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--briljit", default=str(BUILD / "briljit"), help="its command, options included")
    add("--workers", type=int, default=len(os.sched_getaffinity(0)))
    add("--rounds", type=int, default=5000, help="of four wake-ups each (default 5000)")
    options = parser.parse_args()
    if min(options.workers, options.rounds) < 1:
        parser.error("--workers and --rounds must be positive")
    try:
        report(shlex.split(options.briljit), options.workers, options.rounds)
    except (BenchError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
