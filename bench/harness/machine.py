"""Describes the machine and the tools that a measurement used."""

import os
import platform
import re
import subprocess
from datetime import date
from pathlib import Path

CORES = len(os.sched_getaffinity(0))


def _version(command: list[str]) -> str:
    try:
        return subprocess.run(command, capture_output=True, text=True).stdout.partition("\n")[0]
    except OSError:
        return ""


def processor_name() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return model[1] if model else platform.machine()


def describe_machine(briljit: list[str]) -> dict[str, str | int]:
    return {
        "date": date.today().isoformat(),
        "cpu": processor_name(),
        "cores": CORES,
        "memory_mib": os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") >> 20,
        "kernel": platform.release().partition("-")[0],
        "briljit": _version([*briljit, "--version"]),
        "g++": _version(["g++", "-dumpfullversion"]),
        "clang": _version(["clang++-19", "-dumpversion"]),
        "go": _version(["go", "version"]),
    }
