"""Writes times and rates with their units, and prints results as they come."""

import statistics

from .intervals import interval
from .measure import Result, best_compilers, best_limits


def duration(seconds: float) -> str:
    for scale, unit in ((1, "s"), (1e-3, "ms"), (1e-6, "µs")):
        if seconds >= scale * 0.9995:
            return f"{seconds / scale:.3g} {unit}" if seconds < 999 else f"{seconds:.0f} s"
    return f"{seconds * 1e9:.3g} ns"


def rate(per_second: float) -> str:
    for scale, prefix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if per_second >= scale * 0.9995:
            return f"{per_second / scale:.3g} {prefix}/s"
    return f"{per_second:.3g}/s"


def show(results: list[Result]) -> None:
    """Those of one program."""
    ours = [result.best for result in results if result.label == "briljit" and result.seconds]
    width = max(18, *(len(result.label) for result in results))
    for result in results:
        line = f"    {result.label:{width}} {result.workers:3} "
        if result.fault:
            print(line + f"FAILED: {result.fault}", flush=True)
            continue
        process = interval(result.seconds)
        memory = f"{result.peak_kib / 1024:.1f}" if result.peak_kib else "?"
        line += f"{duration(process.mean):>9} {process.margin:>7} {memory:>8} MiB"
        if result.call_seconds:
            call = interval(result.call_seconds)
            line += (f"   @{result.measured} {duration(call.mean):>8} {call.margin:>7} "
                     f"{rate(result.items / call.mean):>9}")
        elif result.items != 1:
            line += f" {rate(result.items / process.mean):>9}"
        if ours and result.contender != "briljit":
            line += f"   briljit takes {ours[-1] / result.best:.2f} of this"
        print(line, flush=True)


def summarise(measured: list[Result]) -> None:
    """Compares best runs."""
    best = {(result.program, result.label): result for result in measured if result.seconds}
    ratios: dict[tuple[str, str], list[float]] = {}
    fastest = {"the best compiler": best_compilers(measured), "the limit": best_limits(measured)}
    for (program, label), result in best.items():
        for name, times in fastest.items():
            if label == "briljit" and program in times:
                ratios.setdefault((result.group, name), []).append(result.best / times[program])
        if result.contender != "briljit" and (program, "briljit") in best:
            ratio = best[program, "briljit"].best / result.best
            ratios.setdefault((result.group, label), []).append(ratio)
    for (group, label), values in ratios.items():
        mean = statistics.geometric_mean(values)
        print(f"{group}: briljit takes {mean:.2f} of {label}'s time (worst {max(values):.2f})")
