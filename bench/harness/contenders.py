"""Turns a program into the commands that are timed beside each other."""

import hashlib
import shlex
import shutil
import subprocess
from dataclasses import dataclass, field
from pathlib import Path

from . import bril, to_cpp, to_go
from .machine import processor_name
from .programs import BENCH, Program

COMPILERS = {
    "g++": ["g++", "-O2"],
    "g++-O3": ["g++", "-O3", "-march=native"],
    "clang-O3": ["clang++-19", "-O3", "-march=native"],
}
TASK_LIBRARIES = {
    "oneTBB": ["g++", "-O2", "-DTBB", "-ltbb"],
    "OpenMP": ["g++", "-O2", "-DOPENMP", "-fopenmp"],
}
# A compiler's build, in which spawns are calls, divided perfectly among the workers: one copy runs
# for each of them at once, and the time is divided by their number.
LIMITS = {f"limit-{name}": command for name, command in COMPILERS.items()}
# The only peers of a program that frees nothing.
COLLECTORS = {
    "Go": ["go"],
    "Boehm": ["g++", "-O2", "-DBOEHM", f"-I{BENCH / 'boehm'}", "-lgc", "-pthread"],
}
PEERS = (*COMPILERS, *LIMITS, *TASK_LIBRARIES, *COLLECTORS)
BRIL_ARITHMETIC = ["-fwrapv", "-ffp-contract=off", "-fno-math-errno"]


@dataclass
class Contender:
    name: str
    command: list[str]  # The program's arguments follow it.
    workers: int = 1
    scheduler: str = ""
    stdin: bytes = b""
    environment: dict[str, str] = field(default_factory=dict)
    copies: int = 1


@dataclass
class Field:
    """Who takes part."""

    briljit: list[str]
    peers: list[str]
    interpreters: list[str]
    workers: list[int]
    schedulers: list[str]
    cache: Path

    def contenders(self, program: Program) -> tuple[list[Contender], list[str]]:
        """Also returns why some cannot run this program."""
        workers = self.workers if program.has_threads else [1]
        briljit = self.briljit + program.options
        file = str(program.compiled or program.path)
        chosen = [
            Contender("briljit", [*briljit, *options, "-f", file, "--"], n, name)
            for name in (self.schedulers if program.has_threads else [""])
            for n in workers
            for options in [[f"--workers={n}", f"--sched={name}"] if name else []]
        ]
        skipped = []
        for peer in self.peers:
            if peer in TASK_LIBRARIES | LIMITS and not program.has_threads:
                continue
            if peer not in COLLECTORS if "--gc" in program.options else peer == "Boehm":
                continue
            try:
                binary = self._build(program, peer)
            except bril.Unsupported as reason:
                skipped.append(f"{peer}: {reason}")
                continue
            if peer in LIMITS:
                chosen.append(Contender(peer, [str(binary)], workers[-1], copies=workers[-1]))
                continue
            for n in [1] if peer in COMPILERS else workers:
                # A collector may use other cores for a program without threads, as briljit's does.
                cores = str(n if program.has_threads else self.workers[-1])
                limits = {"WORKERS": cores, "GOMAXPROCS": cores, "GC_MARKERS": cores}
                chosen.append(Contender(peer, [str(binary)], n, environment=limits))
        for command in self.interpreters:
            words = [word.replace("{}", file) for word in shlex.split(command)]
            stdin = b"" if "{}" in command else bril.to_json(bril.parse(program.source)).encode()
            chosen.append(Contender(command, words, stdin=stdin))
        return chosen, skipped

    def _build(self, program: Program, peer: str) -> Path:
        peer = peer.removeprefix("limit-")
        tool, *flags = (COMPILERS | TASK_LIBRARIES | COLLECTORS)[peer]
        if shutil.which(tool) is None:
            raise bril.Unsupported(f"{tool} is not installed")
        suffix = ".go" if peer == "Go" else ".cpp"
        by_hand = BENCH / peer.lower() / f"{program.name}{suffix}"
        try:
            if program.group != "own" and by_hand.exists():
                source = by_hand.read_text()
            else:
                functions = bril.parse(program.unchecked_source or program.source)
                source = (to_go if peer == "Go" else to_cpp).translate(functions)
        except bril.Unsupported as what:
            raise bril.Unsupported(f"no translation of {what}") from what
        except (LookupError, ValueError) as error:
            raise bril.Unsupported("the program is not well formed") from error
        # A native build must not outlive its processor.
        libraries = sorted(by_hand.parent.glob("lib_*")) if by_hand.exists() else []
        key = " ".join([peer, processor_name(), source, *(path.read_text() for path in libraries)])
        binary = self.cache / hashlib.sha256(key.encode()).hexdigest()[:16]
        if binary.exists():
            return binary
        self.cache.mkdir(parents=True, exist_ok=True)
        text = binary.with_suffix(suffix)
        text.write_text(source)
        if peer == "Go":
            copies = [shutil.copy(path, self.cache) for path in libraries]
            command = ["go", "build", "-o", str(binary), str(text), *copies]
        else:
            command = [tool, "-w", *BRIL_ARITHMETIC, str(text), "-o", str(binary), *flags]
        built = subprocess.run(command, capture_output=True, text=True)
        if built.returncode != 0:
            raise bril.Unsupported(f"{text} does not compile: {built.stderr.strip()[:200]}")
        return binary
