"""Finds the programs to measure, and what their comments say about them."""

import re
import shlex
from dataclasses import dataclass, replace
from pathlib import Path

BENCH = Path(__file__).resolve().parent.parent
GROUPS = ("sequential", "structures", "algorithms", "warm_up", "parallel", "collected")


class BenchError(Exception):
    """A fault in what the user asked for."""


@dataclass
class Program:
    path: Path
    name: str
    group: str
    source: str
    arguments: list[str]  # For the timed runs.
    check_arguments: list[str]  # For the run that must print `expected`.
    expected: bytes | None
    options: list[str]  # For briljit.

    @property
    def has_threads(self) -> bool:
        return re.search(r"=\s*(spawn|create)\b|\"(spawn|create)\"", self.source) is not None


def _read(path: Path, arguments: list[str], quick: bool) -> Program:
    try:
        source = path.read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise BenchError(f"cannot read {path}: {error.strerror}") from error
    marked = re.findall(r"#\s*(ARGS|BENCH|OPTIONS):(.*)", source)
    found = {key: shlex.split(text) for key, text in marked}
    small = found.get("ARGS", [])
    out = path.with_suffix(".out")
    expected = out.read_bytes() if out.exists() else None
    group = path.parent.name if path.resolve().parent.parent == BENCH else "own"
    timed = arguments or (small if quick else found.get("BENCH", small))
    return Program(path, path.stem, group, source, timed, small, expected, found.get("OPTIONS", []))


def _short_runs(quick: bool) -> list[Program]:
    """The programs of other groups that have a size for a warm-up too."""
    programs = []
    for path in sorted(BENCH.glob("*/*.bril")):
        if size := re.search(r"#\s*SHORT:(.*)", path.read_text()):
            program = _read(path, [] if quick else shlex.split(size[1]), quick)
            programs.append(replace(program, name=f"short_{program.name}", group="warm_up"))
    return programs


def select(words: list[str], quick: bool) -> list[Program]:
    """Each word is a group, one of the suite's programs, a folder, or a file with arguments."""
    programs = []
    for word in words or GROUPS:
        name, *arguments = [word] if Path(word).exists() else shlex.split(word) or [""]
        folder = BENCH / name if name in GROUPS else Path(name)
        if folder.is_dir():
            paths = sorted(folder.glob("*.bril"))
        elif folder.suffix:
            paths = [folder]
        else:
            paths = sorted(BENCH.glob(f"*/{name}.bril"))
        if not paths:
            raise BenchError(f"`{word}` names no program, and is none of {', '.join(GROUPS)}")
        programs += [_read(path, arguments, quick) for path in paths]
        programs += _short_runs(quick) if name == "warm_up" else []
    return programs
