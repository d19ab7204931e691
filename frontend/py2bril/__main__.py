"""The command line."""

import argparse
import os
import signal
import sys
from pathlib import Path

from .compiler import compile_program
from .errors import Refusal
from .output import to_json, to_text

FAULT_STATUS = 2
# The compiler recurses once or twice for each level of nesting, and a chain of `elif` is nested.
RECURSION_LIMIT = 20_000


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="py2bril", description="Compile a typed subset of Python to Bril.",
        epilog="example: py2bril program.py | briljit --gc 1000")
    parser.add_argument("file", type=Path, help="the Python file that defines main")
    parser.add_argument("--text", action="store_true", help="write Bril's text form, and not JSON")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE",
                        help="write to FILE, and not to standard output")
    parser.add_argument("-L", "--libs", type=Path, metavar="DIR", action="append", default=[],
                        help="look for imports here too, after the program's own folder")
    options = parser.parse_args()
    if options.output is not None and options.output.resolve().suffix == ".py":
        parser.error(f"refusing to write Bril over a Python file, {options.output}")
    return options


def main() -> int:
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.setrecursionlimit(RECURSION_LIMIT)
    options = parse_arguments()
    try:
        functions = compile_program(options.file, options.libs)
    except Refusal as refusal:
        sys.stderr.write(str(refusal))
        return FAULT_STATUS
    except RecursionError:
        print(f"error: {options.file}: the program nests too deeply; split its longest expression",
              file=sys.stderr)
        return FAULT_STATUS
    try:
        with open(options.output or os.dup(1), "w", encoding="ascii") as file:
            file.write((to_text if options.text else to_json)(functions))
    except OSError as error:
        print(f"error: cannot write {options.output or 'the output'}: {error.strerror}",
              file=sys.stderr)
        return FAULT_STATUS
    return 0


if __name__ == "__main__":
    sys.exit(main())
