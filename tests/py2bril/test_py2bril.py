"""Runs py2bril as a user would, and compares what briljit then does with CPython."""

import ast
import os
import re
import shlex
import subprocess
import sys
import tempfile
import textwrap
import unittest
from pathlib import Path

import random_programs

ROOT = random_programs.ROOT
BRILJIT = random_programs.BRILJIT
PY2BRIL = os.environ.get("PY2BRIL", str(ROOT / "build" / "py2bril"))
CPYTHON = [sys.executable, "-B", "-m", "bril"]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT / "frontend")}


def run(*words, **options):
    return subprocess.run(words, capture_output=True, text=True, env=ENVIRONMENT, timeout=120,
                          **options)


def marked(path, mark):
    return shlex.split(" ".join(re.findall(f"^# {mark}:(.*)", path.read_text(), re.M)))


class Scratch(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)

    def compile(self, source, *options):
        (self.folder / "p.py").write_bytes(source.encode() if isinstance(source, str) else source)
        return run(PY2BRIL, "p.py", *options, cwd=self.folder)

    def execute(self, source, *words):
        compiled = self.compile(source)
        self.assertEqual(compiled.returncode, 0, compiled.stderr)
        return run(BRILJIT, *words, input=compiled.stdout, cwd=self.folder)


class Agreement(unittest.TestCase):
    def test_examples_print_what_cpython_prints(self):
        programs = sorted(Path(__file__).with_name("programs").glob("[!l]*.py"))
        self.assertEqual(len(programs), 4)
        for path in programs:
            arguments = marked(path, "ARGS")
            expected = run(*CPYTHON, path, *arguments)
            self.assertEqual(expected.returncode, 0, expected.stderr)
            printed = [[float(word) if word.lstrip("-") in ("inf", "nan") else
                        ast.literal_eval(word)
                        for word in line.split()] for line in expected.stdout.splitlines()]
            for form in ([], ["--text"]):
                code = run(PY2BRIL, path, *form).stdout
                self.assertEqual(run(BRILJIT, "--check", input=code).stderr, "")
                for mode in ("--tier=interp", "--tier=jit", "--tier-seed=1", "-w8 --timeslice=0.1",
                             "--races", "--races --seed=3"):
                    with self.subTest(program=path.name, form=form, mode=mode):
                        got = run(BRILJIT, *mode.split(), *marked(path, "OPTIONS"), *arguments,
                                  input=code)
                        self.assertEqual(got.stderr, "")
                        self.assertEqual(random_programs.output_differs(printed, got.stdout), "")

    def test_the_suites_results_are_those_of_cpython(self):
        for group in ("applications", "standard", "blocking"):
            for path in sorted((ROOT / "bench" / group).glob("*.py")):
                with self.subTest(program=path.name):
                    got = run(*CPYTHON, path, *marked(path, "ARGS"), cwd=path.parent)
                    self.assertEqual(got.stdout + got.stderr, path.with_suffix(".out").read_text())

    def test_random_programs(self):
        for seed in range(120):
            self.assertEqual(random_programs.check(seed), "")


class Library(Scratch):
    """Each program is right in every interleaving."""

    def explore(self, source, output):
        got = self.execute(textwrap.dedent(source), "--gc", "--explore", "300")
        self.assertEqual(got.returncode, 0, got.stderr)
        self.assertEqual(re.sub("== .*\n", "", got.stdout), output)

    def test_mutex(self):
        self.explore("""
            from bril import Mutex, parallel_for
            def add(i: int, mutex: Mutex, total: list[int]) -> None:
                for _ in range(2):
                    with mutex:
                        total[0] += 1
            def main() -> None:
                total = [0]
                parallel_for(0, 4, add, Mutex(), total)
                print(total[0])
            """, "8\n")

    def test_a_running_thread_takes_a_mutex_ahead_of_a_waking_one(self):
        got = self.execute(textwrap.dedent("""
            from bril import MVar, Mutex, spawn
            def wait(mutex: Mutex, started: MVar[int]) -> None:
                started.put(0)
                with mutex:
                    print(2)
            def main() -> None:
                mutex, started = Mutex(), MVar[int]()
                mutex.acquire()
                waiter = spawn(wait, mutex, started)
                started.take()
                mutex.release()
                with mutex:
                    print(1)
                waiter.join()
            """), "--gc", "-w1", "--timeslice=0")
        self.assertEqual(got.stdout + got.stderr, "1\n2\n")

    def test_channel(self):
        self.explore("""
            from bril import Channel, spawn
            def send(channel: Channel[int], first: int) -> None:
                for i in range(3):
                    channel.send(first + i)
            def receive(channel: Channel[int]) -> int:
                return channel.receive() + channel.receive() + channel.receive()
            def main() -> None:
                channel = Channel[int](2)
                spawn(send, channel, 10)
                spawn(send, channel, 100)
                other = spawn(receive, channel)
                print(receive(channel) + other.join())
            """, "336\n")

    def test_a_thread_that_is_never_joined_can_use_the_modules_variables(self):
        self.explore("""
            from bril import spawn
            total = 1
            def late() -> None:
                global total
                total += 1
                print(total)
            def main() -> None:
                spawn(late)
            """, "2\n")

    def test_a_sum_of_floats_does_not_depend_on_the_workers(self):
        source = ("from bril import parallel_sum\ndef f(i: int) -> float:\n    return 1 / i\n"
                  "def main() -> None:\n    print(parallel_sum(1, 100000, f))\n")
        outputs = {self.execute(source, f"-w{n}").stdout for n in (1, 2, 7, 64)}
        self.assertEqual([output[:6] for output in outputs], ["12.090"])


HEAD = """from dataclasses import dataclass
import bril, math
@dataclass
class Node:
    key: int
    rest: "Node | None"
def twice(x: int) -> int:
    return 2 * x
def main(n: int) -> None:
    a, node = [1, 2, 3], Node(1, None)
    print(n)
"""
FIRST_LINE = HEAD.count("\n") + 1


class Errors(Scratch):
    def test_a_fault_at_run_time_shows_its_python_line(self):
        for line, phrase in [
            ("print(a[n])", "out of bounds: load from offset 3"),
            ("a[n - 4] = 0", "out of bounds: store to offset -1"),
            ("print(bril.view(a, 2)[n - 4])", "out of bounds"),
            ("print(([0] * (n - 3))[0])", "out of bounds"),
            ("print(n % (n - 3))", "division by zero"),
            ("print(n / (n - 3))", "division by zero"),
            ("print(node.rest.key)", "node.rest is not None"),
            ("node.rest.key = 1", "node.rest is not None"),
            ("assert n < 3", "assertion failed: n < 3"),
            ("assert n < 3, 'n is small'", "assertion failed: n is small"),
            ("print(n << -n)", "shift is not negative"),
            ("print(n ** -n)", "exponent"),
            ("print(int(math.nan))", "float2int of NaN"),
            ("b: list[int] = bril.alloc(n); print(b[0])", "uninitialized"),
            ("bril.Mutex().release()", "is held"),
            ("bril.Channel[int](1).receive()", "deadlock"),
        ]:
            for tier in ("--tier=interp", "--tier=jit"):
                with self.subTest(line=line, tier=tier):
                    got = self.execute(f"{HEAD}    {line}\n", "--gc", tier, "3")
                    self.assertEqual((got.returncode, got.stdout), (2, "3\n"))
                    headline, excerpt = got.stderr.splitlines()[:2]
                    self.assertRegex(headline, f"^error: p.py:{FIRST_LINE}:.*{re.escape(phrase)}")
                    self.assertEqual(excerpt.strip(), line)

    def assert_refused(self, got, row, phrase):
        self.assertEqual((got.returncode, got.stdout), (2, ""))
        self.assertRegex(got.stderr, f"^error: p.py:{row}:[0-9]+: .*\n  .*\n +\\^\n  hint: .+\n$")
        self.assertIn(phrase, got.stderr)

    def test_a_statement_outside_the_subset_is_refused_with_a_hint(self):
        for line, phrase in [
            ("b = [i for i in a]", "comprehension"), ("print('n', n)", "type str"),
            ("d = {1: 2}", "dict"), ("b = a[1:]", "bril.view"), ("a.append(4)", "fixed length"),
            ("b = a + a", "in a loop"), ("f = lambda: 1", "lambda"), ("f = twice", "not a value"),
            ("n = 0.5", "0.0"), ("b = None", "Node | None"), ("b = []", "annotated"),
            ("node = 1", "must be Node"), ("print(sum(a))", "`for` loop"),
            ("print(twise(1))", "did you mean `twice`"), ("print(node.ky)", "did you mean `key`"),
            ("twice()", "no argument for `x`"), ("twice(1, 2)", "1 more"),
            ("twice(0.5)", "int(...)"), ("twice(y=1)", "no parameter `y`"),
            ("print(n in a)", "`in`"), ("print(node is node)", "only compare with None"),
            ("print(node)", "takes numbers"), ("print(n, end=0)", "keyword"),
            ("print(math.tan(1))", "it has cos"), ("print(2**64 * 0x10000000000000000)", "64 bits"),
            ("b: int | None = None", "only a record"), ("b: str", "list[int]"),
            ("raise ValueError", "assert False"), ("del a", "bril.free"),
            ("import os", "top level"),
            ("for i, x in enumerate(a): pass", "range(len(a))"), ("for i in n: pass", "range(n)"),
            ("b, c = a", "as many"), ("with node: pass", "Mutex"), ("return 1", "must be None"),
            ("print(later); later = 1", "before anything"), ("global other", "no variable"),
            ("bril.spawn(twice(1))", "must be a function"), ("bril.spawn(twice)", "no argument"),
            ("bril.parallel_for(0, n, twice, a)", "1 more"), ("m = bril.MVar()", "MVar[int]"),
            ("bril.parallel_sum(0, n, main)", "cannot be added"), ("bril.free(n)", "be freed"),
            ("c = bril.Channel(3)", "Channel[int]"), ("bril.xadd([0.5], 0, 1)", "list[int]"),
            ("def inner() -> None: pass", "nested"), ("print(n.real)", "int has no"),
        ]:
            with self.subTest(line=line):
                self.assert_refused(self.compile(f"{HEAD}    {line}\n"), FIRST_LINE, phrase)

    def test_a_declaration_outside_the_subset_is_refused_with_a_hint(self):
        for line, phrase in [
            ("def f(x) -> None: pass", "`x: int`"), ("def f(): pass", "-> None"),
            ("def f(*x: int) -> None: pass", "`*`"), ("def twice() -> None: pass", "twice"),
            ("def f(x: list[int] = [1]) -> None: pass", "constant"),
            ("class C: x: int", "dataclass"),
            ("class C(int): pass", "derive"), ("import random", "generator"),
            ("from math import *", "`*`"), ("import p", "imports itself"), ("main(3)", "__main__"),
            ("async def f() -> None: pass", "bril.spawn"),
            ("def f(x: 'Nod') -> None: pass", "`Node`"),
        ]:
            with self.subTest(line=line):
                self.assert_refused(self.compile(f"{HEAD}{line}\n"), FIRST_LINE, phrase)
        self.assert_refused(self.compile("def main(b: list[bool]) -> None: pass\n"), 1, "data file")

    def test_a_file_that_is_no_python_gets_a_clear_error(self):
        for source, phrase in [
            ("def main(:\n", "p.py:1:"), ("def main() -> None:\n    break\n", "p.py:2:5"),
            (HEAD.encode("utf-16"), "UTF-8"), (b"x = 1\0", "UTF-8"), (b"\n\n# \xe9\n", "UTF-8"),
            ("", "no function `main`"), ("x = " + "(" * 5000 + ")" * 5000, "nested"),
            ("x = 1" + " + 1" * 100000, "nests too deeply"),
        ]:
            with self.subTest(source=source[:30]):
                got = self.compile(source)
                self.assertEqual((got.returncode, got.stdout), (2, ""))
                self.assertRegex(got.stderr, f"(?s)^error: .*{phrase}")
        self.assertIn("cannot read", run(PY2BRIL, self.folder).stderr)
        self.assertEqual(self.compile(HEAD, "-o", "p.py").returncode, 2)
        self.assertEqual((self.folder / "p.py").read_text(), HEAD)

    def test_a_mark_and_other_line_ends_change_nothing(self):
        source = "def main() -> None:\n    größe = 2; print(größe // (größe - 2))\n"
        for data in (source, "\ufeff" + source.replace("\n", "\r\n"), source.replace("\n", "\r")):
            self.assertIn("p.py:2:22: division by zero", self.execute(data).stderr)


class Manual(Scratch):
    def follow(self, page):
        """Saves the files that the text says to save, and runs the lines that begin with `$`. In
        their output, `...` stands for anything."""
        for name, folder in [("build", Path(PY2BRIL).parent), ("bench", ROOT / "bench"),
                             ("frontend", ROOT / "frontend")]:
            (self.folder / name).symlink_to(folder)
        settings, commands = [], 0
        for before, block in re.findall(r"(.*)\n\n((?:    .*\n|\n(?=\n*    ))+)", page):
            block = textwrap.dedent(block)
            if name := re.search(r"as `(.*)`:$", before):
                (self.folder / name[1]).write_text(block)
            for command, output in re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", block, re.M):
                settings += [command] if command.startswith("export") else []
                got = subprocess.run(["bash", "-c", "\n".join([*settings, command])], text=True,
                                     cwd=self.folder, stdout=subprocess.PIPE,
                                     stderr=subprocess.STDOUT)
                pattern = re.escape(output).replace("\\.\\.\\.", "(?s:.*)")
                self.assertRegex(got.stdout, rf"\A{pattern}\Z", command)
                commands += 1
        return commands

    def test_the_tutorial(self):
        self.assertEqual(self.follow((ROOT / "docs" / "tutorial.md").read_text()), 7)
        self.assertIn("2 workers", (self.folder / "charts" / "scaling.svg").read_text())

    def test_the_readmes_program(self):
        section = (ROOT / "README.md").read_text().split("## A parallel program")[1].split("## ")[0]
        self.assertEqual(self.follow(section), 1)


if __name__ == "__main__":
    unittest.main()
