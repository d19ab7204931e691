"""Runs bench/run.py as a user would, at the small sizes."""

import csv
import json
import math
import os
import re
import shutil
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path
from xml.etree import ElementTree

RUN = Path(__file__).resolve().parents[2] / "bench" / "run.py"
BRILJIT = os.environ["BRILJIT"]
SUM = """from bril import parallel_sum
def same(i: int) -> int:
    return i
def total(n: int) -> int:
    return parallel_sum(0, n, same)
def main(n: int, rounds: int) -> None:
    found = 0
    for _ in range(rounds):
        found += total(n)
    print(found)
"""


class BenchTest(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.out = Path(folder.name)

    def bench(self, *words):
        fixed = ["--briljit", BRILJIT, "--quick", "--runs=2", "--out", self.out]
        return subprocess.run([sys.executable, RUN, *fixed, *words], capture_output=True, text=True)

    def test_every_peer_agrees_and_every_file_is_written(self):
        run = self.bench("lu", "fib", "--workers=1,2", "--schedulers=steal,global",
                         "--interpreter", f"{BRILJIT} --tier=interp")
        self.assertEqual(run.returncode, 0, run.stdout + run.stderr)
        self.assertNotIn("FAILED", run.stdout)
        document = json.loads((self.out / "results.json").read_text())
        names = {row["contender"] for row in document["results"]}
        self.assertLessEqual({"briljit", "g++", "g++-O3", "limit-g++", "oneTBB", "OpenMP"}, names)
        with (self.out / "results.csv").open() as file:
            self.assertEqual(len(list(csv.DictReader(file))), len(document["results"]))
        for chart in ("sequential", "parallel", "scaling"):
            self.assertGreater(len(ElementTree.parse(self.out / f"{chart}.svg").getroot()), 5)
        comparison = self.bench("--compare", self.out, self.out / "results.json")
        self.assertIn("briljit: geometric mean 1.00", comparison.stdout)

    def rows(self):
        return json.loads((self.out / "results.json").read_text())["results"]

    def test_compare_reads_results_of_version_1(self):
        stored = Path(__file__).with_name("results_version_1.json")
        comparison = self.bench("--compare", stored, stored)
        self.assertEqual(comparison.returncode, 0, comparison.stderr)
        timed = [row for row in json.loads(stored.read_text())["results"] if row["seconds"]]
        lines = [line for line in comparison.stdout.splitlines()[1:] if "mean" not in line]
        self.assertEqual([line.split()[0] for line in lines], [row["program"] for row in timed])

    def test_memory_is_the_childs_own(self):
        program = self.out / "own.bril"
        program.write_text("@main(n: int) { p: ptr<int> = alloc n; store p n; print n; free p; }")
        run = self.bench(f"{program} 1", f"{program} 8000000", "--peers=")
        self.assertEqual(run.returncode, 0, run.stdout + run.stderr)
        small, large = (row["peak_kib"] / 1024 for row in self.rows())
        self.assertTrue(0 < small < 12, small)
        self.assertTrue(60 < large < 80, large)

    def test_any_cells_and_more_operations_are_translated(self):
        program = self.out / "own.bril"
        binary = "smax smin bitand bitor bitxor shl shr ushr".split()
        program.write_text(
            "@main(a: int, b: int) { c: bool = lt a b; s: int = select c a b; n: int = neg a;"
            "m: int = abs a; print s n m;"
            + "".join(f"r: int = {op} a b; print r;" for op in binary)
            + "".join(f"r: int = {op} b; print r;" for op in ("popcount", "clz", "ctz"))
            + "x: float = int2float b;"
            + "".join(f"y: float = f{op} x; r: int = float2int y; print r;"
                      for op in ("abs", "sqrt", "floor", "log", "sin", "cos")) + "}"
        )
        run = self.bench(f"{program} -77 67", "trees", "--peers=g++")
        self.assertEqual(run.returncode, 0, run.stdout + run.stderr)
        self.assertEqual([row["contender"] for row in self.rows()], ["briljit", "g++"] * 2)
        self.assertIn("structures: briljit takes", run.stdout)

    def test_collected_programs_run_beside_other_collectors(self):
        run = self.bench("collected", "--workers=2", "--peers=g++,Boehm")
        self.assertEqual(run.returncode, 0, run.stdout + run.stderr)
        self.assertEqual([row["contender"] for row in self.rows()], ["briljit", "Boehm"] * 3)

    def test_python_programs_run_beside_their_peers(self):
        names = ["bfs_file", "nas_ep", "richards", "stages"]
        run = self.bench(*names, "--workers=2", "--peers=oneTBB,Boehm,Go", "--runs=1")
        self.assertEqual(run.returncode, 0, run.stdout + run.stderr)
        peers = {(row["program"], row["contender"]) for row in self.rows() if row["seconds"]}
        wanted = {("bfs_file", "oneTBB"), ("nas_ep", "oneTBB"), ("richards", "Boehm")}
        self.assertLessEqual(wanted | {(name, "Go") for name in names if shutil.which("go")}, peers)

    def test_an_argument_can_be_the_output_of_a_program(self):
        (self.out / "make.py").write_text("def main(n: int) -> None:\n    print(n, n + 1)\n")
        program = self.out / "own.py"
        program.write_text(
            '# ARGS: "make.py 4"\ndef main(a: list[int]) -> None:\n    print(a[1])\n')
        program.with_suffix(".out").write_text("5\n")
        run = self.bench(program, "--peers=g++")
        self.assertEqual(run.returncode, 0, run.stdout + run.stderr)
        self.assertEqual([row["arguments"] for row in self.rows()], ["make.py 4"] * 2)

    def own(self, name, text):
        (self.out / "own").mkdir(exist_ok=True)
        (self.out / "own" / name).write_text(text)
        return self.out / "own" / name

    def test_an_experiment_sweeps_measures_and_writes_its_page(self):
        program = self.own("sum.py", SUM)
        run = self.bench(f"{program} {{10,20}} 3", "--measure=total", "--items=2*arg1^2",
                         "--workers=1,2", "--options", "", "--options", "--tier={interp,jit}",
                         "--peers=oneTBB,Go")
        self.assertEqual(run.returncode, 0, run.stdout + run.stderr)
        rows = self.rows()
        self.assertEqual(len(rows), 2 * 2 * 5)
        self.assertEqual({row["options"] for row in rows}, {"", "--tier=interp", "--tier=jit"})
        for row in rows:
            self.assertEqual(row["calls"], [3, 3], row)
            self.assertEqual(row["items"], {"10 3": 200, "20 3": 800}[row["arguments"]])
            self.assertTrue(row["call_low"] <= row["call_mean"] < row["mean"] <= row["high"], row)
            self.assertAlmostEqual(row["call_items_per_second"] * row["call_mean"] / row["items"],
                                   1, places=4)
        # Two runs that happen to differ much give no interval.
        self.assertRegex(run.stdout, r"briljit --tier=jit +2 .* (to|unknown) .*@total +20 3")
        page = (self.out / "index.html").read_text()
        for part in ("Throughput of @total", "Speed-up of @total", "Differences", "<td>cpu</td>"):
            self.assertIn(part, page)
        self.assertNotRegex(page, "src=|href=|nan")
        for chart in re.findall("<svg.*?</svg>", page, re.DOTALL):
            self.assertGreater(len(ElementTree.fromstring(chart).findall("{*}path")), 4)
        self.assertEqual([path.name for path in program.parent.iterdir()], ["sum.py"])

    def test_runs_take_turns_until_they_are_tight_or_the_budget_ends(self):
        program = self.own("empty.bril", "@main {}")
        peers = [f"--peer=sh -c 'echo {name} >>{self.out}/log'" for name in "ab"]

        def rounds(*words):
            command = [sys.executable, RUN, "--briljit", BRILJIT, "--out", self.out, "--peers="]
            subprocess.run([*command, program, *peers, *words], check=True, capture_output=True)
            return len(self.rows()[0]["seconds"])

        self.assertEqual(rounds("--precision=100000"), 5)
        log = (self.out / "log").read_text().split()
        self.assertEqual([sorted(log[at:at + 2]) for at in range(0, 10, 2)], [["a", "b"]] * 5)
        self.assertEqual(rounds("--precision=0.0001", "--budget=0.0001"), 3)
        self.assertGreater(rounds("--precision=0.0001", "--budget=1"), 5)

    def test_compare_says_what_is_significant(self):
        def stored(name, *times):
            rows = [{"program": f"p{number}", "group": "own", "arguments": "", "workers": 1,
                     "contender": "briljit", "scheduler": "", "seconds": seconds}
                    for number, seconds in enumerate(times)]
            return self.own(name, json.dumps({"version": 1, "results": rows}))

        old = [math.exp(log) for log in (-0.1, 0, 0.1)]
        new = [[time * factor for time in old] for factor in (0.79, 0.81, 1.26)]
        run = self.bench("--compare", stored("old", old, old, old, [1]), stored("new", *new, [9]))
        # With four degrees of freedom t is 2.776, so the interval is a factor of 1.254 each way.
        self.assertRegex(run.stdout, "p0 .* 0.63 to 0.99 +faster.*\np1 .*not significant.*\n"
                                     "p2 .*slower.*\np3 .*unknown +not significant")

    def test_a_peer_can_be_written_by_hand(self):
        program = self.own("sum.py", SUM)
        self.own("sum.c", '#include <stdio.h>\nint main() { puts("135"); '
                 'fputs("name calls first_ms median_ms\\nf 3 2 1\\n", stderr); }')
        wrong = self.own("wrong.cpp", "int main() {}")
        run = self.bench(f"{program} 10 3", "--peers=", "--peer", wrong, "--workers=1",
                         "--measure=total")
        self.assertEqual(run.returncode, 1, run.stdout + run.stderr)
        _, right, wrong = self.rows()
        self.assertEqual((right["contender"], right["call_seconds"]), ("sum.c", [0.001] * 2))
        self.assertEqual(wrong["fault"], "the output differs from briljit's")

    def test_every_operation_that_a_peer_has_is_translated(self):
        programs = sorted(Path(__file__).with_name("translated").glob("all_*.bril"))
        run = self.bench(*programs, "--peers=g++,pthreads,Go", "--workers=2", "--runs=1")
        self.assertEqual(run.returncode, 0, run.stdout + run.stderr)
        self.assertEqual([row["contender"] for row in self.rows() if row["seconds"]],
                         ["briljit", "g++", "Go", "briljit", "pthreads", "Go"], run.stdout)

    def test_races_are_timed_for_the_suite_and_for_tables(self):
        words = ["--briljit", BRILJIT, "--quick", "--runs=1", "fib", "tables"]
        run = subprocess.run([sys.executable, RUN.with_name("races.py"), *words],
                             capture_output=True, text=True)
        self.assertEqual(run.returncode, 0, run.stdout + run.stderr)
        names = {line.split()[0] for line in run.stdout.splitlines() if " times " in line}
        self.assertEqual(names, {"fib", "load", "aload", "xadd", "cas", "lock", "flag"})

    def test_a_pass_is_timed_on_the_programs_that_it_changes(self):
        words = ["--briljit", f"{BRILJIT} --tier=jit", "--quick", "--runs=1", "sieve",
                 "--passes=rotate_loops,expand_joins"]
        run = subprocess.run([sys.executable, RUN.with_name("passes.py"), *words],
                             capture_output=True, text=True)
        self.assertEqual(run.returncode, 0, run.stdout + run.stderr)
        self.assertRegex(run.stdout, r"`rotate_loops` \| 1 \| \d.*`sieve`")
        self.assertIn("`expand_joins` | 0 |", run.stdout)

    def test_a_sweep_gives_counts_beside_their_bounds_and_a_chart(self):
        words = ["--briljit", BRILJIT, "--quick", "--runs=1", "--workers=2,64", "--out", self.out]
        run = subprocess.run([sys.executable, RUN.with_name("scaling.py"), *words, "fft"],
                             capture_output=True, text=True)
        self.assertEqual(run.returncode, 0, run.stdout + run.stderr)
        self.assertRegex(run.stdout, r"work \d+, span \d+")
        self.assertRegex(run.stdout, r"\n +1 +1.00 +0 +0.000%.* 100.000%\n +2 .*\n +64 ")
        chart = ElementTree.parse(self.out / "speed_up.svg").getroot()
        self.assertEqual(len(chart.findall("{*}polygon")), 1)

    def test_wake_ups_are_timed_on_idle_and_on_busy_workers(self):
        words = ["--briljit", BRILJIT, "--workers=2", "--rounds=20"]
        run = subprocess.run([sys.executable, RUN.with_name("latency.py"), *words],
                             capture_output=True, text=True)
        self.assertEqual(run.returncode, 0, run.stdout + run.stderr)
        rows = [line for line in run.stdout.splitlines() if line.startswith(("idle", "busy"))]
        self.assertEqual(len(rows), 4)
        for row in rows:
            median, tail = map(float, row[16:].split()[:2])
            self.assertTrue(0 < median <= tail, row)

    def test_large_programs_of_every_shape_run(self):
        words = ["--briljit", BRILJIT, "--sizes", "500"]
        run = subprocess.run([sys.executable, RUN.with_name("large.py"), *words],
                             capture_output=True, text=True)
        self.assertEqual(run.returncode, 0, run.stdout + run.stderr)
        self.assertEqual(run.stdout.count(" MiB\n"), 8)

    def test_a_wrong_output_fails(self):
        program = self.out / "own.bril"
        program.write_text("# ARGS: 3\n@main(n: int) { print n; }")
        self.assertEqual(self.bench(f"{program} 5", "--peers=").returncode, 0)
        program.with_suffix(".out").write_text("4\n")
        run = self.bench(program, "--peers=")
        self.assertEqual(run.returncode, 1)
        self.assertIn("the output is not own.out", run.stdout)

    def test_bad_requests_are_refused(self):
        for words in (["nothing"], ["missing.bril"], ["--compare", RUN, RUN], ["--workers=0"],
                      ["fib", "--items=arg9"], ["fib", "--baseline=other"], ["fib '"],
                      ["fib", "--peer=missing.cpp"], ["fib", "--precision=nan"]):
            run = self.bench(*words)
            self.assertEqual(run.returncode, 2)
            self.assertIn("error: ", run.stderr)


if __name__ == "__main__":
    unittest.main()
