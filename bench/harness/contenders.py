"""Turns a program into the commands that are timed beside each other."""

import hashlib
import shlex
import shutil
import subprocess
from dataclasses import dataclass, field
from pathlib import Path

from . import bril, to_cpp, to_go
from .programs import BENCH, Program

PEERS = ("g++", "oneTBB", "OpenMP", "Go")
CXX = ["g++", "-O2", "-fwrapv", "-ffp-contract=off", "-w"]
CXX_FLAGS = {"g++": ["-DSERIAL"], "oneTBB": ["-DTBB", "-ltbb"], "OpenMP": ["-DOPENMP", "-fopenmp"]}


@dataclass
class Contender:
    name: str
    command: list[str]  # The program's arguments follow it.
    workers: int = 1
    scheduler: str = ""
    stdin: bytes = b""
    environment: dict[str, str] = field(default_factory=dict)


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
        chosen = [
            Contender("briljit", [*self.briljit, *options, "-f", str(program.path), "--"], n, name)
            for name in (self.schedulers if program.has_threads else [""])
            for n in workers
            for options in [[f"--workers={n}", f"--sched={name}"] if name else []]
        ]
        skipped = []
        for peer in self.peers:
            if peer in ("oneTBB", "OpenMP") and not program.has_threads:
                continue
            try:
                binary = self._build(program, peer)
            except bril.Unsupported as reason:
                skipped.append(f"{peer}: {reason}")
                continue
            for n in [1] if peer == "g++" else workers:
                limits = {"WORKERS": str(n), "GOMAXPROCS": str(n)}
                chosen.append(Contender(peer, [str(binary)], n, environment=limits))
        for command in self.interpreters:
            words = [word.replace("{}", str(program.path)) for word in shlex.split(command)]
            stdin = b"" if "{}" in command else bril.to_json(bril.parse(program.source)).encode()
            chosen.append(Contender(command, words, stdin=stdin))
        return chosen, skipped

    def _build(self, program: Program, peer: str) -> Path:
        tool = "go" if peer == "Go" else "g++"
        if shutil.which(tool) is None:
            raise bril.Unsupported(f"{tool} is not installed")
        by_hand = BENCH / "go" / f"{program.name}.go"
        try:
            if peer == "Go" and program.group != "own" and by_hand.exists():
                source = by_hand.read_text()
            else:
                source = (to_go if peer == "Go" else to_cpp).translate(bril.parse(program.source))
        except bril.Unsupported as what:
            raise bril.Unsupported(f"no translation of {what}") from what
        except (LookupError, ValueError) as error:
            raise bril.Unsupported("the program is not well formed") from error
        binary = self.cache / hashlib.sha256((peer + source).encode()).hexdigest()[:16]
        if binary.exists():
            return binary
        self.cache.mkdir(parents=True, exist_ok=True)
        text = binary.with_suffix(".go" if peer == "Go" else ".cpp")
        text.write_text(source)
        if peer == "Go":
            command = ["go", "build", "-o", str(binary), str(text)]
        else:
            command = [*CXX, str(text), "-o", str(binary), *CXX_FLAGS[peer]]
        built = subprocess.run(command, capture_output=True, text=True)
        if built.returncode != 0:
            raise bril.Unsupported(f"{text} does not compile: {built.stderr.strip()[:200]}")
        return binary
