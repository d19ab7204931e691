"""Runs a program under CPython: `python3 -m bril program.py ARGUMENTS...` calls its main."""

import re
import runpy
import sys
import typing
from pathlib import Path

RECURSION_LIMIT = 1_000_000


def read_numbers(path: str, kind: type) -> list[object]:
    """It takes well-formed data files in UTF-8, and does not look for faults as briljit does."""
    numbers: list[object] = []
    for line in Path(path).read_text(encoding="utf-8-sig").splitlines():
        words = re.split(r"[#%]", line)[0].replace(",", " ").split()
        try:
            numbers += [convert(word, kind) for word in words]
        except ValueError:
            if numbers:
                raise
    return numbers


def convert(word: str, kind: type) -> object:
    if typing.get_origin(kind) is list:
        return read_numbers(word, typing.get_args(kind)[0])
    if kind is bool:
        return ["false", "true"].index(word) == 1
    try:
        return kind(int(word, 0 if re.match("0[xob]", word) else 10))
    except ValueError:
        if kind is int and not float(word).is_integer():
            raise
        return kind(float(word))


def run(words: list[str]) -> int:
    if not words or words[0].startswith("-"):
        print("usage: python3 -m bril PROGRAM.py [ARGUMENTS...]", file=sys.stderr)
        return 2
    sys.setrecursionlimit(RECURSION_LIMIT)
    sys.path[0] = str(Path(words[0]).parent)
    main = runpy.run_path(words[0], run_name="program")["main"]
    kinds = [kind for name, kind in typing.get_type_hints(main).items() if name != "return"]
    try:
        if len(kinds) != len(words) - 1:
            raise ValueError(f"main takes {len(kinds)}")
        arguments = [convert(word, kind) for word, kind in zip(words[1:], kinds)]
    except (ValueError, OSError) as error:
        print(f"error: bad arguments: {error}", file=sys.stderr)
        return 2
    main(*arguments)
    return 0


if __name__ == "__main__":
    sys.exit(run(sys.argv[1:]))
