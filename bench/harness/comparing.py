"""Says which differences between results are significant."""

import statistics
from dataclasses import dataclass

from .intervals import Interval, interval, ratio
from .measure import Result
from .programs import BenchError


@dataclass
class Difference:
    old: Result
    new: Result
    measured: str  # The function whose calls are compared. Empty for the whole process.

    def times(self, result: Result) -> list[float]:
        return result.call_seconds if self.measured else result.seconds

    @property
    def ratio(self) -> Interval:
        return ratio(self.times(self.new), self.times(self.old))

    @property
    def verdict(self) -> str:
        if not self.ratio.excludes(1):
            return "not significant"
        return "slower" if self.ratio.mean > 1 else "faster"

    def cells(self) -> list[str]:
        """Those under HEADINGS."""
        new, change = self.new, self.ratio
        bounds = f"{change.low:.2f} to {change.high:.2f}" if change.factor < 10 else "unknown"
        return [new.program, new.label, str(new.workers),
                *(f"{interval(self.times(result)).mean:.4g}" for result in (self.old, new)),
                f"{change.mean:.2f}", bounds, self.verdict,
                f"@{self.measured}" if self.measured else "process", new.arguments]


HEADINGS = ["program", "contender", "workers", "before", "after", "ratio", "95% interval",
            "verdict", "time of", "arguments"]


def _differences(pairs: list[tuple[Result, Result]]) -> list[Difference]:
    found = []
    for old, new in pairs:
        if old.seconds and new.seconds:
            found.append(Difference(old, new, ""))
        if old.call_seconds and new.call_seconds and old.measured == new.measured:
            found.append(Difference(old, new, new.measured))
    return found


def between(before: list[Result], after: list[Result]) -> list[Difference]:
    def key(result: Result) -> tuple[str, str, str, int]:
        return result.program, result.arguments, result.label, result.workers

    earlier = {key(result): result for result in before}
    found = _differences([(earlier[key(new)], new) for new in after if key(new) in earlier])
    if not found:
        raise BenchError("the two files have no measurement in common")
    return found


def within(results: list[Result], baseline: str) -> list[Difference]:
    """briljit's runs beside those with the first options, and of the program `baseline` if any."""
    ours = [result for result in results if result.contender == "briljit"]
    found = {(at.program, at.arguments, at.options, at.scheduler, at.workers): at for at in ours}
    pairs = [
        (found.get((baseline or new.program, new.arguments, ours[0].options, new.scheduler,
                    new.workers), new), new)
        for new in ours
    ]
    return _differences([(old, new) for old, new in pairs if old is not new])


def table(differences: list[Difference]) -> str:
    rows = [HEADINGS, *(difference.cells() for difference in differences)]
    widths = [max(map(len, column)) for column in zip(*rows)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    for label in dict.fromkeys(each.new.label for each in differences):
        ratios = [each.ratio.mean for each in differences
                  if each.new.label == label and not each.measured]
        lines.append(f"{label}: geometric mean {statistics.geometric_mean(ratios):.2f}")
    return "\n".join(lines)
