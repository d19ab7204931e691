#!/usr/bin/env python3
"""Time programs under --races beside the interpreter on one worker, and give their peak memory.

The name `tables` stands for threads that do nothing but access random cells of one table.
"""

import argparse
import shlex
import sys
from pathlib import Path

from harness.contenders import Contender
from harness.measure import measure
from harness.programs import BENCH, BenchError, Program, select

# A binary tree of threads, whose leaves make `count` accesses each.
TABLE = """
@visit(table: ptr<int>, cells: int, count: int, state: int) {
  zero: int = const 0;
  one: int = const 1;
  factor: int = const 6364136223846793005;
  half: int = const 4294967296;
.next:
  state: int = mul state factor;
  state: int = add state one;
  high: int = div state half;
  high: int = add high half;
  laps: int = div high cells;
  laps: int = mul laps cells;
  index: int = sub high laps;
  cell: ptr<int> = ptradd table index;
  ACCESS
  count: int = sub count one;
  more: bool = gt count zero;
  br more .next .done;
.done:
}

@split(table: ptr<int>, cells: int, count: int, leaves: int, first: int) {
  two: int = const 2;
  is_leaf: bool = lt leaves two;
  br is_leaf .leaf .fork;
.leaf:
  call @visit table cells count first;
  ret;
.fork:
  half: int = div leaves two;
  rest: int = sub leaves half;
  middle: int = add first half;
  left: thread = spawn @split table cells count half first;
  right: thread = spawn @split table cells count rest middle;
  join left;
  join right;
}

@main(cells: int, count: int, leaves: int) {
  zero: int = const 0;
  one: int = const 1;
  index: int = add cells cells;
  table: ptr<int> = alloc index;
.fill:
  index: int = sub index one;
  cell: ptr<int> = ptradd table index;
  store cell zero;
  more: bool = gt index zero;
  br more .fill .start;
.start:
  call @split table cells count leaves zero;
  free table;
}
"""
ACCESSES = {
    "load": "old: int = load cell;",
    "aload": "old: int = aload cell;",
    "xadd": "old: int = xadd cell one;",
    "cas": "old: int = aload cell; new: int = add old one; old: int = cas cell old new;",
    # The cell guards another, in the table's second half.
    "lock": """
      .spin: old: int = cas cell zero one; held: bool = eq old zero; br held .held .spin;
      .held: datum: ptr<int> = ptradd cell cells;
      old: int = load datum; old: int = add old one; store datum old; astore cell zero;""",
    # The first to come fills that other cell, and later ones read it.
    "flag": """
      datum: ptr<int> = ptradd cell cells; old: int = cas cell zero one;
      first: bool = eq old zero; br first .fill .look;
      .fill: store datum index; astore cell half; jmp .seen;
      .look: ready: bool = eq old half; br ready .read .seen;
      .read: old: int = load datum;
      .seen:""",
}


def tables(quick: bool) -> list[Program]:
    scale = 1000 if quick else 1
    shapes = [(cells, 2_000_000 // scale, 4) for cells in (1, 1000, 30_000, 1_000_000)]
    shapes += [(cells, 4, 200_000 // scale) for cells in (1000, 100_000)]
    return [
        Program(Path(name), name, "tables", TABLE.replace("ACCESS", access),
                [str(number) for number in shape], [], None, [])
        for name, access in ACCESSES.items()
        for shape in shapes
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("programs", nargs="*", default=["parallel", "tables"], help="as for run.py")
    parser.add_argument("--briljit", default=str(BENCH.parent / "build" / "briljit"))
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--quick", action="store_true", help="use small sizes")
    options = parser.parse_args()
    programs = []
    try:
        for word in options.programs:
            programs += (tables(options.quick) if word == "tables" else
                         select([word], options.quick, shlex.split(options.briljit)[0]))
    except BenchError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    failed = False
    for program in programs:
        contenders = [
            Contender(mode, [*shlex.split(options.briljit), *program.options, *mode.split(), "--"],
                      stdin=program.source.encode())
            for mode in ("--tier=interp -w1", "--races")
        ]
        plain, races = measure(program, contenders, options.runs, limit=120)
        fault = plain.fault or races.fault
        failed |= bool(fault)
        figures = fault or (f"{plain.best:7.3f} s {races.best / plain.best:6.2f} times"
                            f"{plain.peak_kib >> 10:6} MiB, then {races.peak_kib >> 10}")
        print(f"{' '.join([program.name, *program.arguments]):32} {figures}", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
