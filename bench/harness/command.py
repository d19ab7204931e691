"""Check and time Bril or Python programs under briljit, beside C++, oneTBB, OpenMP and Go.

Choices in braces are swept, as in "sort.py {1000,1000000} 8". The exit status is 1 if briljit
failed or anything printed a wrong output, and 2 after a bad request.
"""

import argparse
import itertools
import math
import os
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

from . import charts, comparing, figures, results
from .contenders import PEERS, Field
from .machine import CORES, describe_machine
from .measure import Result, Stopping, measure_together, named_apart
from .page import page
from .programs import GROUPS, BenchError, Program, select, split_words, sweep

SCHEDULERS = ("steal", "global", "os", "tbb")


def _parse_arguments(briljit: Path, out: Path) -> argparse.Namespace:
    def words(text: str) -> list[str]:
        return [word for word in text.split(",") if word]

    def counts(text: str) -> list[int]:
        return sorted({int(word) for word in words(text)})

    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("programs", nargs="*", help=f"groups ({', '.join(GROUPS)}), their programs' names, "
        "folders, or files, quoted together with any arguments (default: every group)")
    add("--briljit", default=shlex.quote(str(briljit)), help="its command, options included")
    add("--options", action="append", help="options of briljit to try, which may be empty; "
        "may repeat, and the others are compared with the first")
    add("--workers", type=counts, default=sorted({1, CORES}), help="such as 1,2,4")
    add("--schedulers", type=words, default=["steal"], help=f"of {','.join(SCHEDULERS)}")
    add("--peers", type=words, default=list(PEERS), help=f"default: {','.join(PEERS)}")
    add("--peer", action="append", default=[], metavar="SOURCE",
        help="a version of your own: a .c, .cpp or .go file, or a command; may repeat")
    add("--interpreter", action="append", default=[], metavar="COMMAND", help="another Bril "
        "interpreter; it gets JSON on standard input, or the path in place of {}")
    add("--measure", default="", metavar="NAME", help="time the calls of this function too")
    add("--items", default="1", metavar="PRODUCT", help="the work of one call, or else of the "
        "process, for throughput: such as 1000, arg1 or 2*arg1^3")
    add("--baseline", default="", metavar="PROGRAM", help="compare the other programs with this")
    add("--precision", type=float, default=2, metavar="PERCENT",
        help="repeat until every 95%% interval is within this of its mean (default 2)")
    add("--budget", type=float, default=30, metavar="SECONDS",
        help="or until this has passed, for each program and its arguments (default 30)")
    add("--runs", type=int, help="make exactly so many timed runs instead")
    add("--limit", type=float, default=60, help="seconds allowed for one run (default 60)")
    add("--quick", action="store_true", help="time the small ARGS and not the BENCH sizes")
    add("--out", type=Path, default=out, help="the only folder that is written to")
    add("--compare", nargs=2, type=Path, metavar=("OLD", "NEW"), help="compare two results.json")
    # argparse would take a value that begins with a dash for another option.
    given = iter(sys.argv[1:])
    options = parser.parse_intermixed_args(
        [f"{word}={next(given, '')}" if word == "--options" else word for word in given])
    if not set(options.peers) <= set(PEERS):
        parser.error(f"--peers takes some of {','.join(PEERS)}")
    if not options.schedulers or not set(options.schedulers) <= set(SCHEDULERS):
        parser.error(f"--schedulers takes some of {','.join(SCHEDULERS)}")
    amounts = (1 if options.runs is None else options.runs, *(options.workers or [0]),
               options.limit, options.precision, options.budget)
    if not all(0 < amount < 1e9 for amount in amounts):
        parser.error("--runs, --workers, --limit, --precision and --budget must be positive")
    return options


def _items(product: str, program: Program) -> float:
    def factor(text: str) -> float:
        base, _, power = text.strip().partition("^")
        number = re.fullmatch(r"arg([1-9]\d*)", base)
        return math.pow(float(program.arguments[int(number[1]) - 1] if number else base),
                        float(power or 1))

    try:
        items = math.prod(map(factor, product.split("*")))
    except (ValueError, IndexError, OverflowError):
        items = 0
    if not 0 < items < 1e100:
        raise BenchError(f"--items {product} gives no positive number for "
                         f"`{' '.join([program.name, *program.arguments])}`")
    return items


def _batches(programs: list[Program]) -> list[list[Program]]:
    """Those that take turns: all of the user's own, and else the sweeps of one program."""
    own = [program for program in programs if program.group == "own"]
    # Files in different folders may have one name.
    for program in [at for at in own for other in own
                    if other.name == at.name and other.path != at.path]:
        program.name = str(program.path.with_suffix(""))
    suite = [program for program in programs if program.group != "own"]
    batches = [list(batch) for _, batch in itertools.groupby(suite, lambda at: at.name)]
    return batches + ([own] if own else [])


def _run_batch(batch: list[Program], field: Field, options: argparse.Namespace) -> list[Result]:
    trials = [(program, *field.contenders(program)) for program in batch]
    stopping = Stopping(options.runs or 0, options.precision / 100, options.budget * len(batch))
    measured = measure_together([trial[:2] for trial in trials], stopping, options.limit)
    rest = iter(measured)
    for program, contenders, skipped in trials:
        own = list(itertools.islice(rest, len(contenders)))
        for result in own:
            result.measured, result.items = field.measured, _items(options.items, program)
        print(f"  {program.name}", *program.arguments, f"({len(own[0].seconds)} runs)")
        figures.show(own)
        for reason in skipped:
            print(f"    skipped {reason}")
    return measured


def _experiment(options: argparse.Namespace) -> int:
    briljit = split_words(options.briljit)
    if not briljit or shutil.which(briljit[0]) is None:
        raise BenchError(f"there is no {options.briljit}; build it, or name it with --briljit")
    cache = options.out / "cache"
    cache.mkdir(parents=True, exist_ok=True)
    # The compilers' temporary files go there too.
    tempfile.tempdir = os.environ["TMPDIR"] = str(cache.resolve())
    programs = select(options.programs, options.quick, briljit[0], cache)
    batches = _batches(programs)
    for program in programs:
        _items(options.items, program)
    baseline = options.baseline.removesuffix(Path(options.baseline).suffix)
    if baseline and all(program.name != baseline for program in programs):
        raise BenchError(f"--baseline takes one of {', '.join(at.name for at in programs)}")
    batches = [programs] if baseline else batches
    variants = [shlex.join(words) for text in options.options or [""]
                for words in sweep(split_words(text))]
    field = Field(briljit, options.peers, options.interpreter, options.workers, options.schedulers,
                  cache, list(dict.fromkeys(variants)), options.peer,
                  options.measure.removeprefix("@"))
    done = []
    for number, batch in enumerate(batches, 1):
        print(f"[{number}/{len(batches)}]", *dict.fromkeys(at.name for at in batch), flush=True)
        done.append(_run_batch(batch, field, options))

    measured = [result for batch in done for result in batch]
    figures.summarise(named_apart(measured))
    if differences := comparing.within(measured, baseline):
        print(comparing.table(differences))
    machine = describe_machine(briljit)
    results.save(options.out, machine, measured)
    command = shlex.join([Path(sys.argv[0]).name, *sys.argv[1:]])
    (options.out / "index.html").write_text(page(command, machine, done, differences), "utf-8")
    drawn = [path.name for path in charts.draw(options.out, named_apart(measured))]
    print(f"wrote {', '.join(['index.html', 'results.json', 'results.csv', *drawn])} "
          f"in {options.out}")
    faults = [result for result in measured if result.fault]
    return int(any(f.contender == "briljit" or "output" in f.fault for f in faults))


def main(briljit: Path, out: Path) -> int:
    """Takes the defaults of two options."""
    options = _parse_arguments(briljit, out)
    try:
        if not options.compare:
            return _experiment(options)
        print(comparing.table(comparing.between(*map(results.load, options.compare))))
        return 0
    except (BenchError, OSError, UnicodeError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
