"""Rewrites Bril into the subset that the translators take.

SSA and speculation become copies, and a measured function gets a stopwatch. typed.py then gives
each variable one type.
"""

from copy import deepcopy

from .bril import Function, Instruction, Unsupported
from .typed import give_types, successors


def _copy(dest: str, source: str) -> Instruction:
    return Instruction("id", dest, args=[source])


def _remove_ssa(function: Function) -> None:
    """Each argument of a `phi` is copied at the end of its block, as if by a `set`."""
    copies: dict[str, list[Instruction]] = {}
    for number, at in enumerate(function.body):
        if at.op == "phi":
            for label, source in zip(at.labels, at.args):
                copies.setdefault(label, []).append(_copy(f"phi {number}", source))
            function.body[number] = _copy(at.dest, f"phi {number}")
        elif at.op == "set":
            function.body[number] = _copy(f"shadow {at.args[0]}", at.args[1])
        elif at.op == "get":
            function.body[number] = _copy(at.dest, f"shadow {at.dest}")
    body: list[Instruction] = []
    pending: list[Instruction] = []
    for at in function.body:
        if at.labels:
            body += pending
            pending = copies.get(at.labels[0], []) if at.op == "label" else []
        body.append(at)
    function.body = body


def _remove_speculation(function: Function) -> None:
    """A `speculate` saves every variable, and a guard that fails puts them back."""
    if all(at.op != "speculate" for at in function.body):
        return
    follow = successors(function)
    depths, work = {0: 0}, [0]
    while work:
        number = work.pop()
        at = function.body[number]
        after = depths[number] + {"speculate": 1, "commit": -1}.get(at.op, 0)
        for position, target in enumerate(follow[number]):
            depth = after - 1 if at.op == "guard" and position == 0 else after
            work += [] if target in depths else [target]
            if depths.setdefault(target, depth) != depth:
                raise Unsupported("speculation whose depth varies")
    names = sorted({*function.parameters, *(at.dest for at in function.body)} - {""})
    body = []
    for number, at in enumerate(function.body):
        depth = depths.get(number, 0)
        if at.op == "speculate":
            body += [_copy(f"saved {depth + 1} {name}", name) for name in names]
        elif at.op == "guard" and depth > 0:
            holds, fails = f"holds {number}", f"fails {number}"
            body += [Instruction("br", args=at.args, labels=[holds, fails]),
                     Instruction("label", labels=[fails]),
                     *(_copy(name, f"saved {depth} {name}") for name in names),
                     Instruction("jmp", labels=at.labels), Instruction("label", labels=[holds])]
        elif at.op != "commit":
            body.append(at)
    function.body = body


def _add_stopwatch(functions: list[Function], measured: str) -> list[Function]:
    """As in briljit, whatever can lead to the function has a copy for use inside its calls."""
    reaching = {measured}
    while more := {function.name for function in functions
                   if any(reaching & set(at.funcs) for at in function.body)} - reaching:
        reaching |= more
    copies = [deepcopy(function) for function in functions if function.name in reaching]
    for function in copies:
        function.name = "inside " + function.name
        for at in function.body:
            at.funcs = ["inside " + name if name in reaching else name for name in at.funcs]
    for function in functions:
        if function.name == measured:
            result = ["the result"] if function.result else []
            function.body = [
                Instruction("clock", "the start"),
                Instruction("call", "".join(result), args=list(function.parameters),
                            funcs=["inside " + measured]),
                Instruction("record_call", args=["the start"]),
                Instruction("ret", args=result),
            ]
    return functions + copies


def for_translation(functions: list[Function], measured: str) -> list[Function]:
    functions = _add_stopwatch(functions, measured) if measured else functions
    signatures = {function.name: function for function in functions}
    for function in functions:
        _remove_ssa(function)
        _remove_speculation(function)
        give_types(function, signatures)
    # What @main returns is ignored, and need not be declared.
    for at in functions[0].body if not functions[0].result else []:
        at.args = [] if at.op == "ret" else at.args
    return functions
