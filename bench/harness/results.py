"""Saves, loads and compares results."""

import csv
import json
import statistics
from dataclasses import asdict, fields
from pathlib import Path

from .measure import Result
from .programs import BenchError

FORMAT_VERSION = 1


def save(folder: Path, machine: dict[str, str | int], results: list[Result]) -> None:
    rows = [
        asdict(result) | {
            key: round(getattr(result, key), 6) if result.seconds else None
            for key in ("best", "median", "spread")
        }
        for result in results
    ]
    document = {"version": FORMAT_VERSION, "machine": machine, "results": rows}
    (folder / "results.json").write_text(json.dumps(document, indent=1) + "\n")
    with (folder / "results.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, [*rows[0], *machine])
        writer.writeheader()
        for result, row in zip(results, rows):
            runs = " ".join(f"{seconds:.6f}" for seconds in result.seconds)
            writer.writerow(row | machine | {"seconds": runs})


def load(path: Path) -> list[Result]:
    try:
        document = json.loads((path / "results.json" if path.is_dir() else path).read_text())
        if document["version"] > FORMAT_VERSION:
            raise BenchError(f"{path} was written by a newer version")
        keys = [field.name for field in fields(Result)]
        return [Result(**{key: row[key] for key in keys}) for row in document["results"]]
    except OSError as error:
        raise BenchError(f"cannot read {path}: {error.strerror}") from error
    except (ValueError, LookupError, TypeError) as error:
        raise BenchError(f"{path} is not a results.json") from error


def compare(before: list[Result], after: list[Result]) -> str:
    """A change counts only if the two sets of runs do not overlap."""
    def key(result: Result) -> tuple[str, str, str, int]:
        return result.program, result.arguments, result.label, result.workers

    earlier = {key(result): result for result in before if result.seconds}
    pairs = [(earlier[key(new)], new) for new in after if new.seconds and key(new) in earlier]
    if not pairs:
        raise BenchError("the two files have no measurement in common")
    lines = [f"{'program':18}{'contender':18}{'workers':>8}{'before':>10}{'after':>10}{'ratio':>8}"]
    for old, new in pairs:
        verdict = "slower" if new.best > max(old.seconds) else ""
        verdict = "faster" if max(new.seconds) < old.best else verdict
        lines.append(
            f"{new.program:18}{new.label:18}{new.workers:8}"
            f"{old.best:10.4f}{new.best:10.4f}{new.best / old.best:8.2f}  {verdict}".rstrip()
        )
    for label in dict.fromkeys(new.label for _, new in pairs):
        ratios = [new.best / old.best for old, new in pairs if new.label == label]
        lines.append(f"{label}: geometric mean {statistics.geometric_mean(ratios):.2f}")
    return "\n".join(lines)
