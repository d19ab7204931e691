#!/usr/bin/env python3
"""Time a fork-join program as it is, with plain calls, and with one use of each thread operation.

Each use is added to the start of @main, so it should cost the other threads nothing.
"""

import argparse
import re
import shlex
import sys

from harness.contenders import Contender
from harness.measure import measure
from harness.programs import BENCH, BenchError, select

HELPERS = """
@cliff_idle: int { one: int = const 1; ret one; }
@cliff_rest { .rest: yield; jmp .rest; }
@cliff_leave(k: cont<int>) { one: int = const 1; throw k one; }
"""
IDLE = "cliff: thread = spawn @cliff_idle;"
ENDLESS = "cliff: thread = spawn @cliff_rest;"
USES = {
    "self": "cliff: thread = self;",
    "create": "cliff: thread = create @cliff_idle; resume cliff; join cliff;",
    "wait": f"{IDLE} wait cliff; join cliff;",
    "finished": f"{IDLE} cliff_done: bool = finished cliff; join cliff;",
    "result": f"{IDLE} wait cliff; cliff_value: int = result cliff; join cliff;",
    "detach": f"{IDLE} detach cliff;",
    "suspend": f"{ENDLESS} suspend cliff; resume cliff; kill cliff;",
    "terminate": f"{ENDLESS} terminate cliff; join cliff;",
    "kill": f"{ENDLESS} kill cliff;",
    "letcont": "cliff_value: int = letcont @cliff_leave;",
}


def variants(source: str) -> dict[str, str]:
    found = {"as it is": source}
    if not re.search(r"=\s*join\b|(ptr|mvar)<thread>|\b(take|wait)\b", source):
        calls = re.sub(r"\w+: thread = spawn\b", "call", source)
        found["plain calls"] = re.sub(r"\bjoin \w+;", "", calls)
    for name, use in USES.items():
        found[name] = re.sub(r"(?m)^@main\b[^{]*\{", rf"\g<0> {use}", source) + HELPERS
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("programs", nargs="*", default=["fib"], help="as for run.py")
    parser.add_argument("--briljit", default=f"{BENCH.parent / 'build' / 'briljit'} -w1")
    parser.add_argument("--runs", type=int, default=5)
    options = parser.parse_args()
    try:
        programs = select(options.programs, False, shlex.split(options.briljit)[0])
    except BenchError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    failed = False
    for program in programs:
        print(program.name, *program.arguments)
        contenders = [
            Contender(name, [*shlex.split(options.briljit), "--"], stdin=text.encode())
            for name, text in variants(program.source).items()
        ]
        results = measure(program, contenders, options.runs, limit=60)
        for result in results:
            failed |= bool(result.fault)
            figures = result.fault or results[0].fault
            figures = figures or f"{result.best:8.4f} s {result.best / results[0].best:6.2f}"
            print(f"    {result.contender:12} {figures}", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
