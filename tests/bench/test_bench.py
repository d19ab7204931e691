"""Runs bench/run.py as a user would, at the small sizes."""

import csv
import json
import os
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
        self.assertLessEqual({"briljit", "g++", "oneTBB", "OpenMP"}, names)
        with (self.out / "results.csv").open() as file:
            self.assertEqual(len(list(csv.DictReader(file))), len(document["results"]))
        for chart in ("sequential", "parallel", "scaling"):
            self.assertGreater(len(ElementTree.parse(self.out / f"{chart}.svg").getroot()), 5)
        comparison = self.bench("--compare", self.out, self.out / "results.json")
        self.assertIn("briljit: geometric mean 1.00", comparison.stdout)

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
