"""Times whole processes, and checks what they print."""

import hashlib
import os
import signal
import statistics
import subprocess
import tempfile
import threading
import time
from dataclasses import dataclass, field

from .contenders import COMPILERS, LIMITS, Contender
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

    @property
    def label(self) -> str:
        scheduler = f" {self.scheduler}" if self.scheduler not in ("", "steal") else ""
        return self.contender + scheduler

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
                    stdout=subprocess.DEVNULL if copy else stdout, stderr=stderr, env=environment,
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
        return Run(seconds / contender.copies, hashlib.sha256(stdout.read()).hexdigest())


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


def measure(program: Program, contenders: list[Contender], runs: int, limit: float) -> list[Result]:
    """The contenders take turns, so that a noisy spell slows them all."""
    arguments = " ".join(program.arguments)
    results = [
        Result(program.name, program.group, arguments, each.name, each.workers, each.scheduler)
        for each in contenders
    ]
    if program.expected is not None:
        expected_file = program.path.with_suffix(".out").name
        for contender, result in zip(contenders, results):
            run = run_once(contender, program.passed(program.check_arguments), limit)
            wrong = run.digest != hashlib.sha256(program.expected).hexdigest()
            result.fault = run.fault or (f"the output is not {expected_file}" if wrong else "")
    first: tuple[str, str] | None = None
    for _ in range(runs):
        for contender, result in zip(contenders, results):
            if result.fault:
                continue
            run = run_once(contender, program.passed(program.arguments), limit)
            first = first or (None if run.fault else (run.digest, result.label))
            if first and not run.fault and run.digest != first[0]:
                run.fault = f"the output differs from {first[1]}'s"
            result.fault = run.fault
            result.seconds = [] if run.fault else [*result.seconds, run.seconds]
    for contender, result in zip(contenders, results):
        if not result.fault:
            result.peak_kib = peak_kib(contender, program.passed(program.arguments), limit)
    return results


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
