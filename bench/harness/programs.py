"""Finds the programs to measure, and what their comments say about them."""

import hashlib
import itertools
import re
import shlex
import subprocess
import sys
from dataclasses import dataclass, field, replace
from pathlib import Path

BENCH = Path(__file__).resolve().parent.parent
BUILD = BENCH.parent / "build"
CACHE = BUILD / "bench" / "cache"  # For the scripts that have no --out.
GROUPS = ("sequential", "structures", "algorithms", "applications", "warm_up", "parallel",
          "standard", "blocking", "collected")

sys.path.insert(0, str(BENCH.parent / "frontend"))

from py2bril.compiler import compile_program  # noqa: E402
from py2bril.errors import Refusal  # noqa: E402
from py2bril.output import to_json, to_text  # noqa: E402


class BenchError(Exception):
    """A fault in what the user asked for."""


@dataclass
class Program:
    path: Path
    name: str
    group: str
    source: str  # Bril, in text or JSON.
    arguments: list[str]  # For the timed runs.
    check_arguments: list[str]  # For the run that must print `expected`.
    expected: bytes | None
    options: list[str]  # For briljit.
    # For a Python program: the JSON that briljit runs, and the Bril without py2bril's own checks.
    compiled: Path | None = None
    unchecked_source: str = ""
    files: dict[str, Path] = field(default_factory=dict)  # For the arguments that stand for one.

    @property
    def has_threads(self) -> bool:
        return re.search(r"=\s*(spawn|create)\b|\"(spawn|create)\"", self.source) is not None

    def passed(self, arguments: list[str]) -> list[str]:
        return [str(self.files.get(word, word)) for word in arguments]


def _compile(path: Path, cache: Path) -> tuple[Path, str, str]:
    try:
        functions = compile_program(path, [BENCH])
    except Refusal as refusal:
        raise BenchError(str(refusal).removeprefix("error: ").rstrip()) from None
    json, text = to_json(functions), to_text(functions)
    compiled = cache / f"{path.stem}-{hashlib.sha256(json.encode()).hexdigest()[:16]}.json"
    cache.mkdir(parents=True, exist_ok=True)
    if not compiled.exists():
        compiled.write_text(json)
    for function in functions:
        function.code = [at for at in function.code if not at.is_implicit_check]
    return compiled, text, to_text(functions)


def _data_file(word: str, folder: Path, briljit: str, cache: Path) -> Path | None:
    """An argument may name a file beside the program. If that is a Python program, with arguments
    of its own, the data is what it prints."""
    name, *arguments = word.split() or [""]
    if not (folder / name).is_file():
        return None
    if not name.endswith(".py"):
        return folder / name
    compiled = _compile(folder / name, cache)[0]
    data = cache / "-".join([compiled.stem, *arguments])
    if not data.exists():
        run = subprocess.run([briljit, compiled, *arguments], capture_output=True)
        if run.returncode != 0:
            raise BenchError(f"`{word}` failed: {run.stderr.decode(errors='replace')}")
        data.write_bytes(run.stdout)
    return data


def _read(path: Path, arguments: list[str], quick: bool, briljit: str, cache: Path) -> Program:
    try:
        source = path.read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise BenchError(f"cannot read {path}: {error.strerror}") from error
    marked = re.findall(r"#\s*(ARGS|BENCH|OPTIONS):(.*)", source)
    found = {key: split_words(text) for key, text in marked}
    small = found.get("ARGS", [])
    out = path.with_suffix(".out")
    expected = out.read_bytes() if out.exists() else None
    group = path.parent.name if path.resolve().parent.parent == BENCH else "own"
    timed = arguments or (small if quick else found.get("BENCH", small))
    program = Program(path, path.stem, group, source, timed, small, expected,
                      found.get("OPTIONS", []))
    if path.suffix == ".py":
        program.compiled, program.source, program.unchecked_source = _compile(path, cache)
    for word in small + ([] if arguments else timed):
        if file := _data_file(word, path.parent, briljit, cache):
            program.files[word] = file
    return program


def _programs_in(folder: Path, pattern: str = "*") -> list[Path]:
    """A Python file without a main is there to be imported."""
    return sorted([*folder.glob(pattern + ".bril"),
                   *(path for path in folder.glob(pattern + ".py")
                     if b"def main(" in path.read_bytes())])


def _in_suite(pattern: str) -> list[Path]:
    return [path for group in GROUPS for path in _programs_in(BENCH / group, pattern)]


def _short_runs(quick: bool, briljit: str, cache: Path) -> list[Program]:
    """The programs of other groups that have a size for a warm-up too."""
    programs = []
    for path in _in_suite("*"):
        if size := re.search(r"#\s*SHORT:(.*)", path.read_text()):
            program = _read(path, [] if quick else shlex.split(size[1]), quick, briljit, cache)
            programs.append(replace(program, name=f"short_{program.name}", group="warm_up"))
    return programs


def sweep(words: list[str]) -> list[list[str]]:
    """Every combination of the choices in braces: `a{1,2} {b,c}` gives four lists."""
    def choices(word: str) -> list[str]:
        parts = re.split(r"\{([^{}]*,[^{}]*)\}", word)
        lists = (part.split(",") if number % 2 else [part] for number, part in enumerate(parts))
        return ["".join(chosen) for chosen in itertools.product(*lists)]

    return [[word for word in chosen if word] for chosen in itertools.product(*map(choices, words))]


def split_words(text: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError as error:
        raise BenchError(f"cannot read `{text}`: {error}") from error


def select(words: list[str], quick: bool, briljit: str, cache: Path = CACHE) -> list[Program]:
    """Each word is a group, one of the suite's programs, a folder, or a file with arguments."""
    programs = []
    for word in words or GROUPS:
        name, *arguments = [word] if Path(word).exists() else split_words(word) or [""]
        folder = BENCH / name if name in GROUPS else Path(name)
        if folder.is_dir():
            paths = _programs_in(folder)
        elif folder.suffix:
            # Scripts may still name the Bril that a program of the suite used to be.
            is_moved = not folder.exists() and folder.with_suffix(".py").exists()
            paths = [folder.with_suffix(".py") if is_moved else folder]
        else:
            paths = _in_suite(name)
        if not paths:
            raise BenchError(f"`{word}` names no program, and is none of {', '.join(GROUPS)}")
        programs += [_read(path, chosen, quick, briljit, cache)
                     for path in paths for chosen in sweep(arguments)]
        programs += _short_runs(quick, briljit, cache) if name == "warm_up" else []
    return programs
