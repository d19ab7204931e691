"""Modules, and what their names stand for."""

import ast
import builtins
import difflib
from collections.abc import Iterable
from dataclasses import dataclass, field

from . import hints
from .errors import Place, Refusal

BUILT_IN_NAMES = "abs bool float int len list max min print range super".split()


@dataclass(frozen=True)
class Builtin:
    name: str  # With its module, as in "math.sqrt".


@dataclass(eq=False)
class Definition:
    """A function or a method."""

    node: ast.FunctionDef
    module: "Module"
    owner: "Class | None" = None

    @property
    def name(self) -> str:
        return f"{self.owner.node.name}.{self.node.name}" if self.owner else self.node.name


@dataclass(eq=False)
class Class:
    node: ast.ClassDef
    module: "Module"
    base: "Class | None"
    number: int  # A record whose class has a base or a subclass has this in its first cell.
    fields: list[ast.AnnAssign] = field(default_factory=list)  # Its own, like the methods.
    methods: dict[str, Definition] = field(default_factory=dict)
    subclasses: list["Class"] = field(default_factory=list)

    def lineage(self) -> list["Class"]:
        """Itself, and then its bases."""
        return [self, *(self.base.lineage() if self.base else [])]

    def family(self) -> list["Class"]:
        """Itself, and all that derive from it."""
        return [self, *(each for subclass in self.subclasses for each in subclass.family())]

    def method(self, name: str) -> Definition | None:
        return next((each.methods[name] for each in self.lineage() if name in each.methods), None)


@dataclass(eq=False)
class Variable:
    """A variable or a constant of a module."""

    name: str
    assignments: int = 0  # How many places assign to it.


@dataclass(eq=False)
class Module:
    name: str
    file: str = ""
    lines: list[str] = field(default_factory=list)
    body: list[ast.stmt] = field(default_factory=list)
    # A library is py2bril's own code. Its functions are compiled once for each place that calls
    # them, with the types of that call's arguments, and their errors are reported at that place.
    is_library: bool = False
    names: dict[str, "Symbol"] = field(default_factory=dict)
    imports: dict[ast.AST, "Module"] = field(default_factory=dict)

    def place(self, node: ast.AST) -> Place:
        line = self.lines[node.lineno - 1]
        # The parser counts bytes.
        column = len(line.encode()[:node.col_offset].decode(errors="ignore")) + 1
        return Place(self.file, node.lineno, column, line)

    def member(self, name: str, place: Place) -> "Symbol":
        if name in self.names:
            return self.names[name]
        public = [each for each in self.names if not each.startswith("_")]
        offer = f"it has {', '.join(sorted(public))}" if not self.file else ""
        raise Refusal(place, f"the module {self.name} has no `{name}` that py2bril takes",
                      suggestion(name, public) or offer)

    def look_up(self, name: str, place: Place, local_names: Iterable[str] = ()) -> "Symbol":
        if name in self.names:
            return self.names[name]
        if name in BUILT_IN_NAMES:
            return Builtin(name)
        if hasattr(builtins, name):
            raise Refusal(place, f"`{name}` is not supported", hints.NAMES.get(
                name, f"the built-in names are {', '.join(BUILT_IN_NAMES)}"))
        raise Refusal(place, f"`{name}` is not defined",
                      suggestion(name, [*self.names, *local_names]) or "define or import it")

    def resolve(self, node: ast.expr) -> "Symbol | None":
        """What a name such as `f` or `math.sqrt` stands for. None for any other expression."""
        if isinstance(node, ast.Name):
            return self.look_up(node.id, self.place(node))
        if isinstance(node, ast.Attribute) and isinstance(outer := self.resolve(node.value),
                                                          Module):
            return outer.member(node.attr, self.place(node))
        return None


Symbol = Builtin | Definition | Class | Variable | Module


def suggestion(name: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(name, list(known), n=1, cutoff=0.75)
    return f"did you mean `{close[0]}`?" if close else ""


def assigned_names(nodes: Iterable[ast.AST]) -> list[str]:
    """Each name once for every place that assigns to it."""
    return [each.id for node in nodes for each in ast.walk(node)
            if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store)]


def global_names(function: ast.FunctionDef) -> set[str]:
    return {name for each in ast.walk(function) if isinstance(each, ast.Global)
            for name in each.names}


def does_nothing(statement: ast.stmt) -> bool:
    """`pass`, `...`, a docstring, or the block that runs only under CPython."""
    if isinstance(statement, ast.If):
        return ast.unparse(statement.test) == "__name__ == '__main__'" and not statement.orelse
    return isinstance(statement, ast.Pass) or (
        isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant))
