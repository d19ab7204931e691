"""Compiles a program: the top level of each module, and then the functions. Last, it links them."""

import ast
from collections import Counter
from pathlib import Path

from .annotations import Parameter, fields_of, signature_of
from .body import CELLS, NONE_LENGTH
from .builder import Builder, Value, constant
from .datatypes import FLOAT, INT, NONE, NUMBERS, element_of
from .errors import Place, Refusal
from .loading import Loader
from .output import Function
from .program import (ABANDONS_THREAD, ALLOCATES, FREES, GLOBALS, NONE_RECORD, Program,
                      check_override)
from .statements import Statements
from .symbols import Class, Definition, Module, Variable


def compile_program(path: Path, libraries: list[Path]) -> list[Function]:
    loader = Loader([path.parent, *libraries])
    module = loader.load(path, path.stem, Place(str(path)))
    program = Program(loader.support)
    top_levels = _TopLevels(program, module)
    while program.queue:
        instance, function = program.queue.popleft()
        Statements(program, function, instance.definition.module, instance).compile_function()
    return _link(program, top_levels.functions, _find_main(module))


class _TopLevels:
    """Makes a function of each module's top level. An import calls it, the first time."""

    def __init__(self, program: Program, first: Module) -> None:
        self._program = program
        self._first = first
        self._started: set[Module] = set()
        self.functions = self._compile(first)

    def _compile(self, module: Module) -> list[Function]:
        """Gives no function for a module that has nothing to run."""
        if module in self._started or not module.file:
            return []
        self._started.add(module)
        function = Function(f"{module.name}.module", Place(module.file, 1, 1))
        code = Statements(self._program, function, module)
        for statement in module.body:
            with code.at(statement):
                self._statement(code, statement)
        return [function] if function.code else []

    def _statement(self, code: Statements, node: ast.stmt) -> None:
        module = code.module
        if isinstance(node, (ast.Import, ast.ImportFrom)):
            self._import(code, node)
        elif isinstance(node, (ast.FunctionDef, ast.ClassDef)):
            symbol = module.names[node.name]
            if isinstance(symbol, Class):
                self._note_defaults(code, fields_of(symbol))
            for each in symbol.methods.values() if isinstance(symbol, Class) else [symbol]:
                assert isinstance(each, Definition)
                check_override(each)
                self._note_defaults(code, signature_of(each).parameters)
                self._program.own_function(each)
        elif module is self._first and isinstance(node, ast.Expr) and (
                ast.unparse(node).startswith("main(")):
            raise code.refuse("briljit calls main itself, with the arguments of its command line",
                              'put this call under `if __name__ == "__main__":`')
        else:
            code.block([node])

    def _import(self, code: Statements, node: ast.Import | ast.ImportFrom) -> None:
        for alias in node.names:
            source = code.module.imports[alias if isinstance(node, ast.Import) else node]
            for function in self._compile(source):
                code.emit("call", NONE, callee=function)
            if isinstance(node, ast.ImportFrom) and isinstance(
                    variable := source.names[alias.name], Variable):
                target = ast.copy_location(ast.Name(alias.asname or alias.name), alias)
                code.assign_or_define(target, code.read_symbol(variable, alias))

    def _note_defaults(self, code: Statements, parameters: tuple[Parameter, ...]) -> None:
        for each in parameters:
            if each.default is None or each.default in self._program.defaults:
                continue
            with code.at(each.default), code.aside():
                value = self._program.defaults[each.default] = code.evaluate(each.default)
                if value.name:
                    raise code.refuse("a default must be a constant or None",
                                      "pass the value in each call")
                code.convert(value, each.type, f"the default of `{each.name}`")


def _find_main(module: Module) -> Definition:
    main = module.names.get("main")
    if not isinstance(main, Definition):
        raise Refusal(Place(module.file, 1, 1), "the program has no function `main`",
                      "define `def main() -> None:`; its parameters take the arguments")
    for each in signature_of(main).parameters:
        if each.type not in NUMBERS and element_of(each.type) not in (INT, FLOAT):
            raise Refusal(main.module.place(main.node),
                          f"main cannot take `{each.name}`, of type {each.type}, as an argument",
                          "take a number, or a data file as list[int] or list[float]")
    return main


def _reachable(roots: list[Function]) -> list[Function]:
    found = dict.fromkeys(roots)
    work = list(roots)
    for function in work:
        for callee in function.callees():
            if callee not in found:
                found[callee] = None
                work.append(callee)
    return work


def _pass_hidden_parameters(functions: list[Function]) -> None:
    callers: dict[Function, list[Function]] = {function: [] for function in functions}
    for function in functions:
        for callee in function.callees():
            callers[callee].append(function)
    work = list(functions)
    for function in work:
        for caller in callers[function]:
            if not function.hidden <= caller.hidden:
                caller.hidden |= function.hidden
                work.append(caller)
    for function in functions:
        function.parameters |= dict.fromkeys(sorted(function.hidden), CELLS.bril)
        for at in function.code:
            at.args += sorted(at.callee.hidden) if at.callee else []


def _entry(program: Program, top_levels: list[Function], main: Definition,
           facts: set[str]) -> Function:
    """Allocates the hidden parameters, runs the modules, and calls main."""
    body = program.own_function(main)
    signature = signature_of(main)
    arguments = [Value(each.type, each.name) for each in signature.parameters]
    code = Builder(Function("main", body.place, {each.name: each.type.bril for each in arguments}))
    lengths = {GLOBALS: len(program.cells), NONE_RECORD: NONE_LENGTH}
    hidden = {name: Value(CELLS, name) for name in sorted(lengths)
              if any(name in function.hidden for function in [*top_levels, body])}
    for name, value in hidden.items():
        code.emit_into(value, "alloc", constant(lengths[name]))
    for function in top_levels:
        code.emit("call", NONE, *(hidden[n] for n in sorted(function.hidden)), callee=function)
    code.emit("call", signature.result, *arguments, *(hidden[n] for n in sorted(body.hidden)),
              callee=body)
    # A thread that is never joined may still use them. A program that never frees needs --gc.
    if ABANDONS_THREAD not in facts and (FREES in facts or ALLOCATES not in facts):
        for value in hidden.values():
            code.emit("free", NONE, value)
    return code.function


def _link(program: Program, top_levels: list[Function], main: Definition) -> list[Function]:
    body = program.own_function(main)
    functions = _reachable([body, *top_levels])
    facts = set().union(*(function.facts for function in functions))
    for function in functions:
        function.code = [at for at in function.code if not at.only_if or at.only_if in facts]
    _pass_hidden_parameters(functions)
    if top_levels or body.hidden or body.result:
        body.name = "main.body"
        functions.insert(0, _entry(program, top_levels, main, facts))
    else:
        body.name = "main"
    seen: Counter[str] = Counter()
    for function in functions:
        seen[function.name] += 1
        function.name += f".{seen[function.name]}" if seen[function.name] > 1 else ""
    return functions
