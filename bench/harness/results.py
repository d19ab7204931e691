"""Saves and loads results."""

import csv
import json
import math
from dataclasses import asdict, fields
from pathlib import Path

from .intervals import Interval, interval
from .measure import Result
from .programs import BenchError

FORMAT_VERSION = 1


def _summary(result: Result) -> dict[str, float | None]:
    figures = {key: getattr(result, key) if result.seconds else math.nan
               for key in ("best", "median", "spread")}
    for prefix, times, items in (("", result.seconds, result.items_in_process),
                                 ("call_", result.call_seconds, result.items)):
        found = interval(times) if times else Interval(math.nan, 1)
        figures |= {prefix + "mean": found.mean, prefix + "low": found.low,
                    prefix + "high": found.high, prefix + "items_per_second": items / found.mean}
    return {key: float(f"{value:.7g}") if math.isfinite(value) else None
            for key, value in figures.items()}


def save(folder: Path, machine: dict[str, str | int], results: list[Result]) -> None:
    rows = [asdict(result) | _summary(result) for result in results]
    document = {"version": FORMAT_VERSION, "machine": machine, "results": rows}
    (folder / "results.json").write_text(json.dumps(document, indent=1) + "\n")
    with (folder / "results.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, [*rows[0], *machine])
        writer.writeheader()
        for row in rows:
            lists = {key: " ".join(f"{item:.7g}" for item in value)
                     for key, value in row.items() if isinstance(value, list)}
            writer.writerow(row | machine | lists)


def load(path: Path) -> list[Result]:
    try:
        document = json.loads((path / "results.json" if path.is_dir() else path).read_bytes())
        if document["version"] > FORMAT_VERSION:
            raise BenchError(f"{path} was written by a newer version")
        # Earlier releases wrote only some of the keys.
        keys = [field.name for field in fields(Result)]
        results = [Result(**{key: row[key] for key in keys if key in row})
                   for row in document["results"]]
        for result in results:
            if (not all(0 <= time < math.inf for time in result.seconds + result.call_seconds)
                    or not isinstance(result.workers, int)
                    or not all(isinstance(text, str) for text in (
                        result.program, result.arguments, result.label, result.measured))):
                raise ValueError(f"a row of {result.program} has a value of the wrong kind")
        return results
    except OSError as error:
        raise BenchError(f"cannot read {path}: {error.strerror}") from error
    except (ValueError, LookupError, TypeError) as error:
        raise BenchError(f"{path} is not a results.json: {error!r}") from error
