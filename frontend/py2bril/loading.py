"""Reads a program's files, and declares the names at the top level of each."""

import ast
import importlib.util
import warnings
from pathlib import Path

from . import hints
from .errors import Place, Refusal
from .symbols import (Builtin, Class, Definition, Module, Symbol, Variable, assigned_names,
                      does_nothing, global_names)

MAX_FILE_BYTES = 16 << 20
PACKAGE = Path(__file__).resolve().parent
# Modules whose names the compiler itself knows. bril also has those of bril/library.py.
BUILT_IN_MODULES = {
    "__future__": "annotations",
    "bril": "MVar Thread alloc aload astore bits2float cas clock clz ctz float2bits free popcount "
            "spawn ushr view workers xadd",
    "dataclasses": "dataclass",
    "math": "cos e exp fabs floor inf log nan pi pow sin sqrt tau",
    "typing": "Final List Optional",
}


def _parse(path: Path, name: str, wanted_at: Place) -> Module:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise Refusal(wanted_at, f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise Refusal(wanted_at, f"{path} is larger than the limit of {MAX_FILE_BYTES >> 20} MiB",
                      "pass large data to main in a data file")
    try:
        text = importlib.util.decode_source(data)
        if "\0" in text:
            raise ValueError("it has a zero byte")
    except (SyntaxError, ValueError, LookupError) as error:
        raise Refusal(Place(str(path)), f"Python cannot decode this file: {error}",
                      "save it as UTF-8") from None
    lines = text.split("\n")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            body = ast.parse(text).body
            # Only this finds such faults as a `break` outside a loop.
            compile(text, "<program>", "exec", dont_inherit=True)
    except SyntaxError as error:
        row = min(max(error.lineno or 1, 1), len(lines))
        place = Place(str(path), row, max(error.offset or 1, 1), lines[row - 1])
        raise Refusal(place, error.msg) from None
    except MemoryError:
        raise RecursionError from None  # That is how the parser says that its stack is full.
    return Module(name, str(path), lines, body)


class Loader:
    def __init__(self, folders: list[Path]) -> None:
        self._folders = folders
        self._loading: list[str] = []
        self._class_count = 0
        self._modules = {
            module: Module(module, names={
                name: Builtin(f"{module}.{name}") for name in names.split()})
            for module, names in BUILT_IN_MODULES.items()}
        self.support = self._load_library(PACKAGE / "support.py")
        library = self._load_library(PACKAGE.parent / "bril" / "library.py")
        self._modules["bril"].names |= {
            name: symbol for name, symbol in library.names.items()
            if isinstance(symbol, (Definition, Class)) and not name.startswith("_")}

    def load(self, path: Path, name: str, wanted_at: Place) -> Module:
        module = _parse(path, name, wanted_at)
        self._loading.append(name)
        for statement in module.body:
            self._declare(module, statement)
        self._loading.pop()
        for function in (node for top in module.body for node in ast.walk(top)):
            if isinstance(function, ast.FunctionDef):
                for assigned in global_names(function) & set(assigned_names([function])):
                    if isinstance(variable := module.names.get(assigned), Variable):
                        variable.assignments += 1
        return module

    def _load_library(self, path: Path) -> Module:
        module = _parse(path, path.stem, Place(str(path)))
        module.is_library = True
        module.names = self._modules["bril"].names | self._modules["math"].names
        for statement in module.body:
            if isinstance(statement, (ast.FunctionDef, ast.ClassDef)):
                self._declare(module, statement)
        return module

    def _import(self, name: str, place: Place) -> Module:
        if name in self._loading:
            raise Refusal(place, f"{name} imports itself, directly or through other files",
                          "move what the files share into a third one")
        if name not in self._modules:
            paths = [folder / (name.replace(".", "/") + ".py") for folder in self._folders]
            path = next((path for path in paths if path.is_file()), None)
            if path is None:
                hint = "import bril, math, dataclasses or a file of your own; -L adds a folder"
                raise Refusal(place, f"cannot import {name}: there is no {paths[0]}",
                              hints.NAMES.get(name, hint))
            self._modules[name] = self.load(path, name, place)
        return self._modules[name]

    def _declare(self, module: Module, statement: ast.stmt) -> None:
        place = module.place(statement)
        if isinstance(statement, ast.Import):
            for alias in statement.names:
                if "." in alias.name and not alias.asname:
                    raise Refusal(place, "a module in a folder needs a name of its own",
                                  f"write `import {alias.name} as {alias.name.split('.')[-1]}`")
                module.imports[alias] = self._import(alias.name, place)
                _define(module, alias.asname or alias.name, module.imports[alias], place)
        elif isinstance(statement, ast.ImportFrom):
            if statement.level or not statement.module or statement.names[0].name == "*":
                raise Refusal(place, "a relative import, or one of `*`, is not supported",
                              "write `from module import a, b`")
            source = module.imports[statement] = self._import(statement.module, place)
            for alias in statement.names:
                symbol = source.member(alias.name, module.place(alias))
                # As in Python, the importer gets a variable of its own, with the present value.
                if isinstance(symbol, Variable):
                    _note_assignment(module, alias.asname or alias.name, place)
                else:
                    _define(module, alias.asname or alias.name, symbol, place)
        elif isinstance(statement, ast.FunctionDef):
            _define(module, statement.name, _definition(statement, module), place)
        elif isinstance(statement, ast.ClassDef):
            _define(module, statement.name, self._class(statement, module), place)
        elif not does_nothing(statement):
            for name in assigned_names([statement]):
                _note_assignment(module, name, place)

    def _class(self, node: ast.ClassDef, module: Module) -> Class:
        self._class_count += 1
        declared = Class(node, module, None if module.is_library else _base(node, module),
                         self._class_count)
        if declared.base:
            declared.base.subclasses.append(declared)
        for statement in node.body:
            place = module.place(statement)
            if isinstance(statement, ast.AnnAssign) and isinstance(statement.target, ast.Name):
                declared.fields.append(statement)
            elif isinstance(statement, ast.FunctionDef):
                if statement.name.endswith("__") and not module.is_library:
                    raise Refusal(place, f"the special method {statement.name} is not supported",
                                  "write an ordinary method, or a function that makes the record")
                if statement.name in declared.methods:
                    raise Refusal(place, f"`{statement.name}` is defined twice", "rename one")
                declared.methods[statement.name] = _definition(statement, module, declared)
            elif not does_nothing(statement):
                raise Refusal(place, "a class can have only fields and methods",
                              "write a field as `name: type`, and a constant in the module")
        return declared


def _base(node: ast.ClassDef, module: Module) -> Class | None:
    """It checks the decorator too. A subclass that adds no field needs none."""
    place = module.place(node)
    for decorator in node.decorator_list:
        options = decorator.keywords if isinstance(decorator, ast.Call) else []
        name = decorator.func if isinstance(decorator, ast.Call) else decorator
        if module.resolve(name) != Builtin("dataclasses.dataclass") or any(
                option.arg not in ("eq", "frozen", "repr", "slots") for option in options):
            raise Refusal(module.place(decorator), "this decorator is not supported",
                          "write a plain `@dataclass`")
    if not node.decorator_list and (
            not node.bases or any(isinstance(each, ast.AnnAssign) for each in node.body)):
        raise Refusal(place, f"the class {node.name} is not a dataclass",
                      "write `@dataclass` above it, and declare its fields as `name: type`")
    if not node.bases and not node.keywords:
        return None
    base = module.resolve(node.bases[0]) if len(node.bases) == 1 and not node.keywords else None
    if not isinstance(base, Class) or base.module.is_library:
        raise Refusal(place, "a class can derive only from one of the program's own dataclasses",
                      "keep the other in a field")
    return base


def _definition(node: ast.FunctionDef, module: Module, owner: Class | None = None) -> Definition:
    if node.decorator_list:
        raise Refusal(module.place(node.decorator_list[0]),
                      "a decorator on a function is not supported",
                      "write a plain function or method")
    return Definition(node, module, owner)


def _define(module: Module, name: str, symbol: Symbol, place: Place) -> None:
    if module.names.setdefault(name, symbol) != symbol:
        raise Refusal(place, f"`{name}` is defined twice", "rename one")


def _note_assignment(module: Module, name: str, place: Place) -> None:
    variable = module.names.setdefault(name, Variable(name))
    if not isinstance(variable, Variable):
        raise Refusal(place, f"`{name}` is defined twice", "rename one")
    variable.assignments += 1
