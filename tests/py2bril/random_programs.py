#!/usr/bin/env python3
"""Generates random programs in py2bril's subset, and compares briljit's runs with CPython's.

    random_programs.py [--first SEED] [--count N] [--show]
"""

import argparse
import ast
import multiprocessing
import os
import random
import struct
import subprocess
import sys
import tempfile
import traceback
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT / "frontend"))

import bril.primitives  # noqa: E402
from py2bril.compiler import compile_program  # noqa: E402
from py2bril.output import to_json, to_text  # noqa: E402

BRILJIT = os.environ.get("BRILJIT", str(ROOT / "build" / "briljit"))
TIERS = ["--tier=interp", "--tier=jit", "--tier-seed=1", "--tier-seed=2"]
SCALARS = ["int", "int", "float", "bool"]
TYPES = SCALARS + ["list[int]", "list[float]", "Base", "Base | None"]
HEAD = """import math
from dataclasses import dataclass
from bril import parallel_sum, popcount, spawn, ushr, view
LIMIT = 3 * 4 - 1
counter = 0
weights = [0.5, 2.0] * 3
def term(i: int, scale: float) -> float:
    return scale / (i * i + 1)
"""


class Generator:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.lines = HEAD.splitlines()
        self.functions = []
        self.variables = {}
        self.is_faulty = self.chance(25)
        self.loops = 0
        self.calls_left = 0
        self.has_method = False

    def chance(self, percent):
        return self.random.random() * 100 < percent

    def pick(self, *choices):
        """Each choice is a string, or a function that makes one."""
        choice = self.random.choice(choices)
        return choice() if callable(choice) else choice

    def risky(self, unsafe, safe):
        return unsafe if self.is_faulty and self.chance(4) else safe

    def variable(self, type):
        return self.random.choice(self.variables[type])

    def place(self, type, depth):
        """Something that can be assigned to."""
        if type in ("int", "float") and self.chance(30):
            items, index = self.variable(f"list[{type}]"), self.expression("int", depth - 1)
            return f"{items}[{self.risky(index, f'{index} % len({items})')}]"
        field = {"int": "n", "float": "x", "Base | None": "link"}.get(type)
        if field and self.chance(25):
            return f"{self.variable(self.risky('Base | None', 'Base'))}.{field}"
        return self.variable(type)

    def expression(self, type, depth):
        if depth <= 0 or self.chance(10):
            return self.leaf(type)
        callees = [each for each in self.functions if each[2] == type]
        if callees and self.calls_left > 0 and self.loops < 2 and self.chance(25):
            self.calls_left -= 1
            name, parameters, _ = self.random.choice(callees)
            arguments = [self.expression(each, depth - 1) for each in parameters]
            return (f"spawn({', '.join([name, *arguments])}).join()" if self.chance(15) else
                    f"{name}({', '.join(arguments)})")
        if self.chance(10):
            first, condition, second = (self.expression(each, depth - 1) for each in (
                type, self.pick(*TYPES), type))
            return f"({first} if {condition} else {second})"
        if self.chance(15):
            return self.place(type, depth)

        def part(of=type):
            return self.expression(of, depth - 1)

        make = {"int": self.integer, "float": self.real, "bool": self.truth}.get(type)
        return f"({make(part)})" if make else self.structure(type, part)

    def leaf(self, type):
        if type not in SCALARS or self.chance(65):
            return "None" if "None" in type and self.chance(30) else self.variable(type)
        if type == "int":
            number = self.random.randint(-9, 20)
            if self.chance(20):
                number = self.pick(1, -1) * (2**self.random.randint(0, 62) + self.pick(-1, 0, 1))
            return self.pick(f"({number})", f"({number})", "LIMIT")
        if type == "float":
            return self.pick(f"({self.random.randint(-40, 40) / 8})", "0.1", "1e17", "(-0.0)",
                             "math.pi")
        return self.pick("True", "False")

    def integer(self, part):
        def divisor():
            return self.risky(part(), self.pick(f"({part()} or 3)", "8", "7", "(-5)", "1"))

        return self.pick(
            *[lambda: f"{part()} {self.pick(*'+-*&|^')} {part(self.pick('int', 'bool'))}"] * 4,
            *[lambda: f"{part()} {self.pick('//', '%')} {divisor()}"] * 2,
            lambda: f"{part()} {self.pick('<<', '>>')} {part()} % {self.risky('9 - 1', 70)}",
            lambda: f"{self.pick('-', '~', '+')}{part(self.pick('int', 'bool'))}",
            lambda: f"{part()} ** ({part()} % 5)",
            lambda: f"{self.pick('min', 'max')}({part()}, {part()}, {part()})",
            lambda: f"{self.pick('abs', 'popcount', 'int')}({part()}) + ushr({part()}, {part()})",
            lambda: f"{self.pick('int', 'math.floor')}(min(1e18, max(-1e18, {part('float')})))",
            lambda: f"{part()} {self.pick('and', 'or')} {part()}",
            lambda: f"len({part(self.pick('list[int]', 'list[float]'))})",
            lambda: f"{part('Base')}.step({part()})" if self.has_method else "counter")

    def real(self, part):
        def number():
            return part(self.pick("float", "float", "int", "bool"))

        return self.pick(
            *[lambda: f"{number()} {self.pick(*'+-*')} {part()}"] * 3,
            lambda: f"{number()} {self.pick('/', '/', '//', '%')} ({part()} or 1.5)",
            lambda: f"{part('int')} / ({part('int')} or 7)",
            lambda: f"{self.pick('-', 'abs', 'math.fabs')}({part()}) + float({number()})",
            lambda: f"{self.pick('min', 'max')}({part()}, {part()})",
            lambda: f"math.{self.pick('sqrt', 'log')}(abs({part()}) + 0.25)",
            lambda: f"math.{self.pick('sin', 'cos', 'exp')}(min(9.0, max(-9.0, {part()})))",
            lambda: f"min(50.0, abs({part()}) + 1) ** ({part('int')} % 4 - 1)",
            lambda: f"parallel_sum(-2, {part('int')} % 30, term, {part()})")

    def truth(self, part):
        def comparison():
            return f"{self.pick('<', '<=', '==', '!=', '>', '>=')} {part(self.pick(*SCALARS))}"

        return self.pick(
            *[lambda: f"{part(self.pick(*SCALARS))} {comparison()}"] * 3,
            lambda: f"{part('int')} {comparison()} {comparison()}",
            *[lambda: f"{part()} {self.pick('and', 'or', '&', '|', '^')} {part()}"] * 2,
            lambda: f"{self.pick('not ', 'bool')}({part(self.pick(*TYPES))})",
            lambda: f"{self.place('Base | None', 1)} {self.pick('is', 'is not')} None",
            lambda: "{0} is not None and {0}.n > {1}".format(self.variable("Base | None"),
                                                             part("int")))

    def structure(self, type, part):
        if type.startswith("Base"):
            name = self.pick("Base", "Left", "Right", "Leaf")
            extra = f", y={part('bool')}" if name in ("Left", "Leaf") and self.chance(50) else ""
            return f"{name}({part('int')}, {part('float')}, {part('Base | None')}{extra})"
        element = type[5:-1]
        return self.pick(
            lambda: f"[{', '.join(part(element) for _ in range(self.random.randint(1, 4)))}]",
            lambda: f"([{part(element)}] * ({part('int')} % 40 + {self.risky(-9, 1)}))",
            lambda: "view({0}, {1} % len({0}))".format(self.variable(type), part("int")))

    def block(self, indent, result):
        for _ in range(self.random.randint(1, 4)):
            self.statement(indent, result)

    def statement(self, indent, result):
        def add(line):
            self.lines.append("    " * indent + line)

        type = self.pick(*TYPES)
        choice = self.random.randrange(12 if indent < 4 else 8)
        if choice < 3:
            add(f"{self.place(type, 2)} = {self.expression(type, 3)}")
        elif choice == 3:
            type = self.pick("int", "float")
            signs = "+-*" if type == "float" else "+-*&|^"
            add(f"{self.place(type, 2)} {self.pick(*signs)}= {self.expression(type, 2)}")
        elif choice == 4:
            # No target comes twice, since CPython before 3.11.4 gets `a, a = 1, 2` wrong.
            targets = {self.place(each, 1): each for each in [type, type, self.pick(*TYPES)]}
            add(", ".join(targets) + " = " +
                ", ".join(self.expression(each, 1) for each in targets.values()))
        elif choice < 7:
            add(f"print({', '.join(self.expression(self.pick(*SCALARS), 3) for _ in range(2))})")
        elif choice == 7:
            add(f"if {self.expression('bool', 2)}:")
            add("    " + self.pick(self.risky("assert " + self.expression("bool", 1), "pass"),
                                   "return " + ("" if result == "None" else self.leaf(result)),
                                   *["break", "continue"] * self.loops))
        elif choice < 10:
            for keyword in ["if", *["elif"] * self.random.randrange(2)]:
                add(f"{keyword} {self.expression(self.pick('bool', type), 2)}:")
                self.block(indent + 1, result)
            if self.chance(50):
                add("else:")
                self.block(indent + 1, result)
        else:
            self.loop(add, indent, result)

    def loop(self, add, indent, result):
        def bound():
            return f"{self.expression('int', 1)} % 9"

        kind = self.random.randrange(3)
        if kind == 0:
            step = self.pick("", ", 2", ", -1", f", {bound()} - 4 or 1")
            add(f"for {self.variable('int')} in range({bound()}, {bound()} * 2{step}):")
        elif kind == 1:
            type = self.pick("int", "float")
            items = self.expression(f"list[{type}]", self.loops == 0)
            add(f"for {self.variable(type)} in {items}:")
        else:
            add(f"fuel{indent} = 6")
            add(f"while fuel{indent} > 0 and {self.expression('bool', 2)}:")
            add(f"    fuel{indent} -= 1")
        self.loops += 1
        self.block(indent + 1, result)
        self.loops -= 1
        if self.chance(15):
            add("else:")
            self.block(indent + 1, result)

    def function(self, name, parameters, result):
        heads = ", ".join(f"p{i}: {type}" for i, type in enumerate(parameters))
        self.lines += [f"def {name}({heads}) -> {result}:", "    global counter, weights",
                       "    i = j = counter % 11", "    x, ok = 0.75, i > 3", "    a = [i, 4, -j]",
                       "    b: Base = Left(i, x, None)", "    c: Base | None = b"]
        self.variables = {"int": ["i", "j", "counter"], "float": ["x"], "bool": ["ok"],
                          "list[int]": ["a"], "list[float]": ["weights"], "Base": ["b"],
                          "Base | None": ["c"]}
        for i, type in enumerate(parameters):
            self.variables[type].append(f"p{i}")
        self.calls_left = 3
        for _ in range(2):
            self.block(1, result)
        self.lines.append("    print(i, j, x, ok, a[0], b.n, c is None, counter)"
                          if result == "None"
                          else f"    return {self.expression(result, 2)}")
        self.functions.append((name, parameters, result))

    def program(self):
        classes = [("Base", ["n: int", "x: float", 'link: "Base | None"']),
                   ("Left(Base)", ["y: bool = True"]), ("Right(Base)", []), ("Leaf(Left)", [])]
        for name, fields in classes:
            self.lines += ["@dataclass", f"class {name}:", "    pass",
                           *("    " + f for f in fields)]
            if name == "Base" or self.chance(60):
                old = "self.n" if name == "Base" else self.pick("self.n", "super().step(by + 1)")
                self.lines += ["    def step(self, by: int) -> int:",
                               f"        self.n = {old} {self.pick(*'+-^')} by * {len(self.lines)}",
                               "        return self.n"]
        self.has_method = self.chance(90)
        for i in range(self.random.randint(0, 3)):
            self.function(f"f{i}", [self.pick(*TYPES) for _ in range(self.random.randrange(4))],
                          self.pick(*TYPES))
        self.function("main", ["int"], "None")
        return "\n".join(self.lines) + "\n"


class Differences(ast.NodeTransformer):
    """Gives CPython the two documented differences: ints wrap, and no index is negative."""

    def through(self, name, node):
        return ast.copy_location(ast.Call(ast.Name(name, ast.Load()), [node], []), node)

    def visit_BinOp(self, node):
        return self.through("wrap", self.generic_visit(node))

    visit_UnaryOp = visit_Call = visit_BinOp

    def visit_Subscript(self, node):
        node = self.generic_visit(node)
        node.slice = self.through("natural", node.slice)
        return node

    def visit_AugAssign(self, node):
        node = self.generic_visit(node)
        node.value = self.through("Wrapping", node.value)
        return node

    def visit_arg(self, node):
        return node

    def visit_FunctionDef(self, node):
        node.returns = None
        return self.generic_visit(node)


def wrap(value):
    return (value + 2**63) % 2**64 - 2**63 if type(value) is int else value


def natural(index):
    if index < 0:
        raise IndexError("negative")
    return index


class Wrapping:
    """The right operand of `+=` and its like."""

    def __init__(self, value):
        self.value = value


for _name in "add sub mul and or xor".split():
    setattr(Wrapping, f"__r{_name}__",
            lambda self, left, name=_name: wrap(getattr(left, f"__{name}__")(self.value)))


class EagerThread:
    def __init__(self, work):
        self.result = work()

    def join(self):
        return self.result


def run_in_cpython(source, argument):
    """Gives the printed values, and the line of the error or None."""
    printed = []
    tree = ast.fix_missing_locations(Differences().visit(ast.parse(source)))
    scope = {"wrap": wrap, "natural": natural, "Wrapping": Wrapping,
             "print": lambda *values: printed.append(values)}
    real_thread, bril.primitives.Thread = bril.primitives.Thread, EagerThread
    try:
        exec(compile(tree, "<random>", "exec", dont_inherit=True), scope)
        scope["main"](argument)
    except (ArithmeticError, AssertionError, AttributeError, IndexError, ValueError) as error:
        frames = traceback.extract_tb(error.__traceback__)
        return printed, [frame.lineno for frame in frames if frame.filename == "<random>"][-1]
    finally:
        bril.primitives.Thread = real_thread
    return printed, None


def is_same(value, word):
    """Whether briljit's `word` is CPython's `value`. Bril prints 17 places of a float."""
    if isinstance(value, bool):
        return word == str(value).lower()
    if isinstance(value, int):
        return word == str(value)
    if word.lstrip("-").isdigit() or word in ("true", "false"):
        return False
    if value != value or 0 < abs(value) < 1:
        return word == "NaN" if value != value else abs(float(word) - value) <= 1e-17
    return struct.pack("d", float(word)) == struct.pack("d", value)


def output_differs(printed, text):
    lines = [line.split() for line in text.splitlines()]
    for number, (values, words) in enumerate(zip(printed, lines), 1):
        if len(values) != len(words) or not all(map(is_same, values, words)):
            return f"line {number} of the output is {words}, and not {values}"
    return f"it prints {len(lines)} lines, and not {len(printed)}" if len(lines) != len(
        printed) else ""


def check(seed):
    """Gives what is wrong, or an empty string."""
    source = Generator(seed).program()
    printed, failing_line = run_in_cpython(source, seed % 13)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "random.py"
        path.write_text(source)
        try:
            functions = compile_program(path, [])
        except Exception:
            return f"seed {seed}: {traceback.format_exc(limit=-2)}"
        as_text = failing_line is None and seed % 5 == 0
        code = (to_text if as_text else to_json)(functions)
        for options in (["--check"], ["--gc", "--verify-ir", TIERS[seed % 4], str(seed % 13)]):
            run = subprocess.run([BRILJIT, *options], input=code, capture_output=True, text=True,
                                 timeout=60)
            if run.returncode != 0:
                break
    if failing_line is None and run.returncode != 0 or (
            failing_line is not None
            and not run.stderr.startswith(f"error: {path}:{failing_line}:")):
        return f"seed {seed}: CPython fails at line {failing_line}; briljit says: {run.stderr}"
    difference = output_differs(printed, run.stdout)
    return difference and f"seed {seed}: {difference}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--show", action="store_true", help="print the first program")
    options = parser.parse_args()
    if options.show:
        print(Generator(options.first).program(), end="")
        return 0
    failed = 0
    with multiprocessing.Pool() as pool:
        for fault in pool.imap(check, range(options.first, options.first + options.count), 8):
            failed += bool(fault)
            print(fault, end="\n" if fault else "", flush=True)
    print(f"{options.count - failed} passed, {failed} failed")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
