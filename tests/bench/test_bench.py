"""Runs bench/run.py as a user would, at the small sizes."""

import csv
import json
import os
import shutil
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path
from xml.etree import ElementTree

RUN = Path(__file__).resolve().parents[2] / "bench" / "run.py"
BRILJIT = os.environ["BRILJIT"]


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
        for words in (["nothing"], ["missing.bril"], ["--compare", RUN, RUN], ["--workers=0"]):
            run = self.bench(*words)
            self.assertEqual(run.returncode, 2)
            self.assertIn("error: ", run.stderr)


if __name__ == "__main__":
    unittest.main()
