"""Times processes and their measured functions, and checks what they print."""

import hashlib
import os
import random
import signal
import statistics
import subprocess
import tempfile
import threading
import time
from dataclasses import dataclass, field, replace

from .contenders import COMPILERS, LIMITS, Contender
from .intervals import interval
from .programs import Program


@dataclass
class Result:
    program: str
    group: str
    arguments: str
    contender: str
    workers: int
    scheduler: str
    seconds: list[float] = field(default_factory=list)
    peak_kib: int = 0
    fault: str = ""
    options: str = ""
    # The measured function. For each run: its number of calls, and the first and the median call.
    measured: str = ""
    calls: list[int] = field(default_factory=list)
    first_call_seconds: list[float] = field(default_factory=list)
    call_seconds: list[float] = field(default_factory=list)
    items: float = 1  # The work of one call, or else of the process.

    @property
    def label(self) -> str:
        scheduler = "" if self.scheduler == "steal" else self.scheduler
        return " ".join(word for word in (self.contender, scheduler, self.options) if word)

    @property
    def items_in_process(self) -> float:
        return self.items * (statistics.median(self.calls) if self.calls else 1)

    @property
    def best(self) -> float:
        return min(self.seconds)

    @property
    def median(self) -> float:
        return statistics.median(self.seconds)

    @property
    def spread(self) -> float:
        """How far the worst run is above the best, as a fraction of the best."""
        return max(self.seconds) / self.best - 1


@dataclass
class Run:
    seconds: float = 0
    digest: str = ""
    fault: str = ""
    table: dict[str, str] = field(default_factory=dict)  # The first row that --measure printed.


@dataclass
class Stopping:
    """When there have been enough rounds of runs."""

    runs: int = 0  # Exactly so many, unless it is zero.
    precision: float = 0.02  # The half-width that every interval should have, over its mean.
    budget: float = 30  # In seconds.

    def is_reached(self, results: list["Result"], rounds: int, seconds: float) -> bool:
        if self.runs:
            return rounds == self.runs
        # A few runs can agree by chance.
        is_tight = rounds >= 5 and all(
            interval(times).factor <= 1 + self.precision
            for result in results for times in (result.seconds, result.call_seconds) if times)
        return is_tight or (rounds >= 3 and seconds >= self.budget)


def _measured_row(errors: bytes) -> dict[str, str]:
    lines = [line.split() for line in errors.decode(errors="replace").splitlines()]
    rows = [dict(zip(head[:0:-1], row[::-1])) for head, row in zip(lines, lines[1:])
            if head[:2] == ["name", "calls"]]
    return rows[-1] if rows else {}


def run_once(contender: Contender, arguments: list[str], limit: float) -> Run:
    with (
        tempfile.TemporaryFile() as stdin,
        tempfile.TemporaryFile() as stdout,
        tempfile.TemporaryFile() as stderr,
    ):
        stdin.write(contender.stdin)
        stdin.seek(0)
        environment = os.environ | contender.environment
        start = time.perf_counter()
        try:
            process, *copies = (
                subprocess.Popen(
                    [*contender.command, *arguments], stdin=stdin,
                    stdout=subprocess.DEVNULL if copy else stdout,
                    stderr=subprocess.DEVNULL if copy else stderr, env=environment,
                )
                for copy in range(contender.copies)
            )
        except OSError as error:
            return Run(fault=f"cannot start: {error.strerror}")
        watchdog = threading.Timer(limit, os.kill, [process.pid, signal.SIGKILL])
        watchdog.daemon = True
        watchdog.start()
        _, status = os.waitpid(process.pid, 0)
        for copy in copies:
            if status != 0:
                copy.kill()
            copy.wait()
        seconds = time.perf_counter() - start
        watchdog.cancel()
        process.returncode = os.waitstatus_to_exitcode(status)
        stdout.seek(0)
        stderr.seek(0)
        if seconds >= limit:
            return Run(fault=f"no answer in {limit:g} s")
        if process.returncode != 0:
            message = stderr.readline().decode(errors="replace").strip()
            return Run(fault=f"exit status {process.returncode}: {message}")
        return Run(seconds / contender.copies, hashlib.sha256(stdout.read()).hexdigest(),
                   table=_measured_row(stderr.read()))


def peak_kib(contender: Contender, arguments: list[str], limit: float) -> int:
    """Takes a run of its own, and gives 0 if that fails.

    Linux counts a parent's memory into its child's peak, so the parent must be small: GNU time.
    """
    with tempfile.NamedTemporaryFile("r") as report:
        launcher = ["timeout", "-sKILL", str(limit), "time", "-f%M", "-o", report.name]
        run = subprocess.run(
            [*launcher, *contender.command, *arguments],
            input=contender.stdin, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL,
            env=os.environ | contender.environment,
        )
        return int(report.read()) if run.returncode == 0 else 0


@dataclass
class _Entry:
    program: Program
    contender: Contender
    result: Result

    def check(self, limit: float) -> None:
        program = self.program
        if program.expected is None:
            return
        run = run_once(self.contender, program.passed(program.check_arguments), limit)
        wrong = run.digest != hashlib.sha256(program.expected).hexdigest()
        name = program.path.with_suffix(".out").name
        self.result.fault = run.fault or (f"the output is not {name}" if wrong else "")

    def add(self, run: Run) -> None:
        result = self.result
        result.fault = run.fault
        if run.fault:
            result.seconds, result.calls = [], []
            result.first_call_seconds, result.call_seconds = [], []
            return
        result.seconds.append(run.seconds)
        try:
            calls, first, median = (float(run.table[key])
                                    for key in ("calls", "first_ms", "median_ms"))
        except (KeyError, ValueError):
            return
        if calls > 0:
            result.calls.append(int(calls))
            result.first_call_seconds.append(first / 1000 / self.contender.copies)
            result.call_seconds.append(median / 1000 / self.contender.copies)


def measure_together(trials: list[tuple[Program, list[Contender]]], stopping: Stopping,
                     limit: float) -> list[Result]:
    """Each round runs every contender of every program once, so a noisy spell slows them all. The
    order changes, so that none always follows the same other."""
    entries = [
        _Entry(program, each, Result(program.name, program.group, " ".join(program.arguments),
                                     each.name, each.workers, each.scheduler, options=each.options))
        for program, contenders in trials for each in contenders
    ]
    for entry in entries:
        entry.check(limit)
    results = [entry.result for entry in entries]
    outputs: dict[int, tuple[str, str]] = {}  # For each program: the first, and who printed it.
    order = list(entries)
    rounds, start = 0, time.perf_counter()
    while order and not stopping.is_reached(results, rounds, time.perf_counter() - start):
        for entry in (entry for entry in order if not entry.result.fault):
            run = run_once(entry.contender, entry.program.passed(entry.program.arguments), limit)
            if not run.fault:
                digest, label = outputs.setdefault(id(entry.program),
                                                   (run.digest, entry.result.label))
                run.fault = f"the output differs from {label}'s" if run.digest != digest else ""
            entry.add(run)
        rounds += 1
        order = [entry for entry in order if not entry.result.fault]
        random.Random(rounds).shuffle(order)
    for entry in order:
        arguments = entry.program.passed(entry.program.arguments)
        entry.result.peak_kib = peak_kib(entry.contender, arguments, limit)
    return results


def measure(program: Program, contenders: list[Contender], runs: int, limit: float) -> list[Result]:
    return measure_together([(program, contenders)], Stopping(runs), limit)


def named_apart(results: list[Result]) -> list[Result]:
    """A program that ran with several sets of arguments gets them in its name."""
    swept = {result.program for result in results for other in results
             if other.program == result.program and other.arguments != result.arguments}
    return [replace(result, program=f"{result.program} {result.arguments}")
            if result.program in swept else result for result in results]


def best_limits(results: list[Result]) -> dict[str, float]:
    """For each program with threads, the time of the fastest limit."""
    times: dict[str, float] = {}
    for result in results:
        if result.seconds and result.contender in LIMITS:
            times[result.program] = min(result.best, times.get(result.program, result.best))
    return times


def best_compilers(results: list[Result]) -> dict[str, float]:
    """For each program without threads, the time of the fastest unchecked compiler."""
    threaded = {result.program for result in results if result.scheduler}
    times: dict[str, float] = {}
    for result in results:
        is_cpp = result.contender in (*COMPILERS, "Boehm")
        if result.seconds and is_cpp and result.program not in threaded:
            times[result.program] = min(result.best, times.get(result.program, result.best))
    return times
