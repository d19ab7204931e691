#!/usr/bin/env python3
"""Time loading, compiling and running generated programs of several shapes, at several sizes.

The time and the memory should grow in proportion to the size.
"""

import argparse
import shlex
import sys
from dataclasses import dataclass

from harness.contenders import Contender
from harness.measure import peak_kib, run_once
from harness.programs import BENCH

LIMIT_SECONDS = 120


@dataclass
class Shape:
    """Each part is repeated, with {i} counting from 0 and {j} one ahead of it."""

    body: str
    before: str = ""
    after: str = ""
    functions: str = ""
    ending: str = ""  # Once, after the bodies.

    def program(self, instructions: int) -> str:
        parts = (self.before, self.body, self.after, self.functions)
        count = instructions // "".join(parts).count(";")
        before, body, after, functions = (
            "\n".join(part.format(i=i, j=(i + 1) % count) for i in range(count)) for part in parts
        )
        return f"""@main(k: int) {{ one: int = const 1; s: int = id k;
            {before} .top: {body} {self.ending} {after} print s; }} {functions}"""


START = "v{i}: int = const {i};"
SUM = "s: int = add s v{i};"
SHAPES = {
    "arithmetic": Shape("v: int = mul s k; s: int = add v s;"),
    "branches": Shape("c: bool = lt s k; br c .a{i} .b{i}; .a{i}: s: int = mul s s; print s; .b{i}:"
                      "s: int = add s k;"),
    "loops": Shape("i: int = const 0; .l{i}: s: int = mul s k; s: int = add s i;"
                   "i: int = add i one; c: bool = lt i k; br c .l{i} .e{i}; .e{i}:"),
    "memory": Shape("p: ptr<int> = alloc k; store p s; v: int = load p; s: int = add s v; free p;"),
    "functions": Shape("s: int = call @f{i} s k;", functions="@f{i}(x: int, k: int): int {{"
                       + "v: int = mul x k; x: int = add v x;" * 4 + "ret x; }}"),
    "switch": Shape("n: int = const {i}; c: bool = eq k n; br c .a{i} .n{i};"
                    ".a{i}: v{i}: int = add k one; jmp .end; .n{i}:", START, SUM, ending=".end:"),
    "live_loops": Shape("i: int = const 0; .l{i}: v{i}: int = mul v{i} k; i: int = add i one;"
                        "c: bool = lt i k; br c .l{i} .e{i}; .e{i}:", START, SUM),
    "copies": Shape("v{i}: int = id v{j};", START, SUM,
                    ending="k: int = sub k one; c: bool = ge k one; br c .top .end; .end:"),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--briljit", default=f"{BENCH.parent / 'build' / 'briljit'} --tier=jit")
    parser.add_argument("--sizes", type=int, nargs="+", default=[50_000, 500_000],
                        help="in instructions")
    options = parser.parse_args()
    failed = False
    for name, shape in SHAPES.items():
        for size in options.sizes:
            text = shape.program(size).encode()
            contender = Contender(name, shlex.split(options.briljit), stdin=text)
            run = run_once(contender, ["3"], LIMIT_SECONDS)
            failed |= bool(run.fault)
            figures = run.fault or (
                f"{run.seconds:6.2f} s {peak_kib(contender, ['3'], LIMIT_SECONDS) >> 10:6} MiB")
            print(f"{name:12} {size:8} {figures}", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
