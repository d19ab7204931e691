"""Turns a program into the commands that are timed beside each other."""

import hashlib
import os
import re
import shutil
import subprocess
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from . import bril, rewrite, to_cpp, to_go
from .machine import CORES, processor_name
from .programs import BENCH, BenchError, Program, split_words

COMPILERS = {
    "g++": ["g++", "-O2"],
    "g++-O3": ["g++", "-O3", "-march=native"],
    "clang-O3": ["clang++-19", "-O3", "-march=native"],
}
TASK_LIBRARIES = {
    "oneTBB": ["g++", "-O2", "-DTBB", "-ltbb"],
    "OpenMP": ["g++", "-O2", "-DOPENMP", "-fopenmp"],
}
# The C++ peer of a program whose threads do more than a library of tasks can.
SYSTEM_THREADS = {"pthreads": ["g++", "-O2", "-DTHREADS", "-pthread"]}
# A compiler's build, in which spawns are calls, divided perfectly among the workers: one copy runs
# for each of them at once, and the time is divided by their number.
LIMITS = {f"limit-{name}": command for name, command in COMPILERS.items()}
# The only peers of a program that frees nothing.
COLLECTORS = {
    "Go": ["go"],
    "Boehm": ["g++", "-O2", "-DBOEHM", f"-I{BENCH / 'boehm'}", "-lgc", "-pthread"],
}
PEERS = (*COMPILERS, *LIMITS, *TASK_LIBRARIES, *SYSTEM_THREADS, *COLLECTORS)
BRIL_ARITHMETIC = ["-fwrapv", "-ffp-contract=off", "-fno-math-errno"]
# For a peer that is written by hand, by the suffix of its file.
OWN_COMPILERS = {
    ".c": ["gcc", "-O3", "-march=native", "-fopenmp", "-pthread", "-lm"],
    ".cpp": ["g++", "-std=c++20", "-O3", "-march=native", "-fopenmp", "-pthread"],
    ".go": ["go"],
}


@dataclass
class Contender:
    name: str
    command: list[str]  # The program's arguments follow it.
    workers: int = 1
    scheduler: str = ""
    stdin: bytes = b""
    environment: dict[str, str] = field(default_factory=dict)
    copies: int = 1
    options: str = ""  # Those of briljit that are swept.


@dataclass
class Field:
    """Who takes part."""

    briljit: list[str]
    peers: list[str]
    interpreters: list[str]
    workers: list[int]
    schedulers: list[str]
    cache: Path
    options: list[str] = field(default_factory=lambda: [""])
    own_peers: list[str] = field(default_factory=list)  # Source files, or commands.
    measured: str = ""  # The function.

    def contenders(self, program: Program) -> tuple[list[Contender], list[str]]:
        """Also returns why some cannot run this program."""
        workers = self.workers if program.has_threads else [1]
        briljit = self.briljit + program.options
        briljit += [f"--measure={self.measured}"] if self.measured else []
        file = str(program.compiled or program.path)
        chosen = [
            Contender("briljit", [*briljit, *split_words(options), *threading, "-f", file, "--"],
                      n, name, options=options)
            for options in self.options
            for name in (self.schedulers if program.has_threads else [""])
            for n in workers
            for threading in [[f"--workers={n}", f"--sched={name}"] if name else []]
        ]
        skipped = []
        translations = _Translations(program, self.measured)
        for peer in self.peers:
            try:
                if not translations.suits(peer):
                    continue
                command = [str(self._build_peer(program, peer, translations))]
            except bril.Unsupported as reason:
                skipped.append(f"{peer}: {reason}")
                continue
            if peer in LIMITS:
                chosen.append(Contender(peer, command, workers[-1], copies=workers[-1]))
            else:
                counts = [1] if peer in COMPILERS else workers
                counts = [CORES] if peer in SYSTEM_THREADS else counts
                chosen += self._on_workers(program, peer, command, counts)
        beside = [program.path.with_suffix(suffix) for suffix in OWN_COMPILERS]
        for peer in dict.fromkeys([*(str(path) for path in beside if path.exists()),
                                   *self.own_peers]):
            chosen += self._on_workers(program, *self._own_peer(peer), workers)
        for line in self.interpreters:
            words = [word.replace("{}", file) for word in split_words(line)]
            stdin = b"" if "{}" in line else _as_json(program)
            chosen.append(Contender(line, words, stdin=stdin))
        return chosen, skipped

    def _on_workers(self, program: Program, name: str, command: list[str],
                    counts: list[int]) -> list[Contender]:
        # A collector may use other cores for a program without threads, as briljit's does.
        return [
            Contender(name, command, n, environment=dict.fromkeys(
                ("WORKERS", "GOMAXPROCS", "GC_MARKERS", "OMP_NUM_THREADS"),
                str(n if program.has_threads else self.workers[-1])))
            for n in counts
        ]

    def _own_peer(self, peer: str) -> tuple[str, list[str]]:
        """Its name and its command."""
        path = Path(peer)
        if path.suffix not in OWN_COMPILERS:
            return peer, split_words(peer)
        source = path.read_text()
        flags = [f"-I{path.parent.resolve()}"] if path.suffix != ".go" else []
        flags += ["-ltbb"] if "tbb/" in source else []
        # A header that it includes may have changed.
        headers = sorted(path.parent.glob("*.h*")) if path.suffix != ".go" else []
        try:
            binary = self._build(source, path.suffix, OWN_COMPILERS[path.suffix] + flags,
                                 [header for header in headers if header.suffix in (".h", ".hpp")])
        except bril.Unsupported as reason:
            raise BenchError(f"{peer}: {reason}") from reason
        return path.name, [str(binary)]

    def _build_peer(self, program: Program, peer: str, translations: "_Translations") -> Path:
        peer = peer.removeprefix("limit-")
        command = (COMPILERS | TASK_LIBRARIES | SYSTEM_THREADS | COLLECTORS)[peer]
        suffix = ".go" if peer == "Go" else ".cpp"
        command = command if peer == "Go" else [*command, "-w", *BRIL_ARITHMETIC]
        by_hand = BENCH / peer.lower() / f"{program.name}{suffix}"
        if program.group != "own" and by_hand.exists():
            return self._build(by_hand.read_text(), suffix, command,
                               sorted(by_hand.parent.glob("lib_*")))
        return self._build(translations.source(suffix), suffix, command, [])

    def _build(self, source: str, suffix: str, command: list[str], libraries: list[Path]) -> Path:
        tool, *flags = command
        if shutil.which(tool) is None:
            raise bril.Unsupported(f"{tool} is not installed")
        # A native build must not outlive its processor.
        key = " ".join([*command, processor_name(), source, *(at.read_text() for at in libraries)])
        binary = self.cache / hashlib.sha256(key.encode()).hexdigest()[:16]
        if binary.exists():
            return binary
        self.cache.mkdir(parents=True, exist_ok=True)
        text = binary.with_suffix(suffix)
        text.write_text(source)
        if tool == "go":
            copies = [shutil.copy(path, self.cache) for path in libraries]
            command = ["go", "build", "-o", str(binary), str(text), *copies]
        else:
            command = [tool, str(text), "-o", str(binary), *flags]
        homes = {name: str(self.cache.resolve() / "go")
                 for name in ("GOCACHE", "GOPATH", "XDG_CONFIG_HOME")}
        built = subprocess.run(command, capture_output=True, text=True, env=os.environ | homes)
        if built.returncode != 0:
            lines = [line for line in built.stderr.splitlines() if re.search(r":\d+:\d+: ", line)]
            raise bril.Unsupported(f"it does not compile: {(lines or [built.stderr])[0][:300]}")
        return binary


def _load(program: Program, source: str) -> list[bril.Function]:
    pairs = zip(program.options, program.options[1:])
    libraries = [Path(value) for option, value in pairs if option in ("-L", "--libs")]
    return bril.load(source, program.path, libraries)


def _as_json(program: Program) -> bytes:
    try:
        return bril.to_json(_load(program, program.source)).encode()
    except (LookupError, ValueError) as error:
        raise BenchError(f"{program.path} is not well formed") from error


class _Translations:
    """Those of one program, made when they are first needed."""

    def __init__(self, program: Program, measured: str) -> None:
        self._program = program
        self._measured = measured

    @cached_property
    def _functions(self) -> list[bril.Function]:
        source = self._program.unchecked_source or self._program.source
        try:
            return rewrite.for_translation(_load(self._program, source), self._measured)
        except bril.Unsupported as what:
            raise bril.Unsupported(f"no translation of {what}") from what
        except (LookupError, ValueError, StopIteration) as error:
            raise bril.Unsupported("the program is not well formed") from error

    def suits(self, peer: str) -> bool:
        collects = "--gc" in self._program.options
        if peer in COLLECTORS:
            return collects or peer == "Go"
        if collects:
            return False
        ops = bril.thread_ops(self._functions)
        if not ops <= bril.FORK_JOIN:
            return peer in SYSTEM_THREADS
        return peer in COMPILERS or (bool(ops) and peer not in SYSTEM_THREADS)

    def source(self, suffix: str) -> str:
        functions = self._functions
        try:
            return (to_go.translate if suffix == ".go" else to_cpp.translate)(functions)
        except bril.Unsupported as what:
            raise bril.Unsupported(f"no translation of {what}") from what
        except (LookupError, ValueError) as error:
            raise bril.Unsupported("the program is not well formed") from error
