"""What the functions of a program share, and the queue of those that are yet to be compiled."""

import ast
from collections import deque
from dataclasses import dataclass

from .annotations import Signature, signature_of
from .builder import NOTHING, Builder, Value, constant
from .datatypes import BOOL, INT, NONE, Record, Type, common_type
from .errors import Place, Refusal
from .output import Function
from .symbols import Class, Definition, Module, Variable

# Bril has no globals, so these two are passed to every function that needs them.
GLOBALS = "%globals"  # A cell for each variable of a module.
NONE_RECORD = "%none"

# Facts; see Function.facts.
ALLOCATES, FREES, ABANDONS_THREAD = "allocates", "frees", "abandons a thread"


@dataclass(frozen=True)
class Instance:
    """A definition, and the types that it is compiled with."""

    definition: Definition
    signature: Signature
    caller: Place | None = None  # For a function of the library, like the next.
    variable: Type | None = None


class Program:
    def __init__(self, support: Module) -> None:
        self.support = support
        self.constants: dict[Variable, Value] = {}
        self.cells: dict[Variable, tuple[int, Type]] = {}  # In GLOBALS.
        self.defaults: dict[ast.expr, Value] = {}
        self.queue: deque[tuple[Instance, Function]] = deque()
        self._functions: dict[Instance, Function] = {}
        self._dispatchers: dict[tuple[Class, str], Function] = {}

    def function(self, instance: Instance) -> Function:
        if instance not in self._functions:
            definition = instance.definition
            place = instance.caller or definition.module.place(definition.node)
            function = _declare(definition.name, place, instance.signature)
            self._functions[instance] = function
            self.queue.append((instance, function))
        return self._functions[instance]

    def own_function(self, definition: Definition) -> Function:
        return self.function(Instance(definition, signature_of(definition)))

    def method(self, receiver: Class, definition: Definition) -> Function:
        """The method itself if no subclass overrides it, or else a function that chooses."""
        name = definition.node.name
        targets = {each.number: each.method(name) or definition for each in receiver.family()}
        if set(targets.values()) == {definition}:
            return self.own_function(definition)
        if (receiver, name) not in self._dispatchers:
            self._dispatchers[receiver, name] = self._dispatcher(definition, targets)
        return self._dispatchers[receiver, name]

    def _dispatcher(self, inherited: Definition, targets: dict[int, Definition]) -> Function:
        signature = signature_of(inherited)
        place = inherited.module.place(inherited.node)
        code = Builder(_declare(inherited.name + ".dispatch", place, signature))
        arguments = [Value(each.type, each.name) for each in signature.parameters]
        number = code.emit("load", INT, arguments[0])
        labels = {each: code.new_label("method") for each in [inherited, *targets.values()]}
        for candidate, target in targets.items():
            if target is not inherited:
                other = code.new_label("other")
                code.branch(code.emit("eq", BOOL, number, constant(candidate)), labels[target],
                            other)
                code.start(other)
        for target, label in labels.items():
            code.start(label)
            result = code.emit("call", signature.result, *arguments,
                               callee=self.own_function(target))
            code.emit_into(NOTHING, "ret", *([] if result.type == NONE else [result]))
        return code.function


def _declare(name: str, place: Place, signature: Signature) -> Function:
    parameters = {each.name: each.type.bril for each in signature.parameters if each.type.bril}
    return Function(name, place, parameters, signature.result.bril)


def check_override(method: Definition) -> None:
    base = method.owner.base if method.owner else None
    inherited = base.method(method.node.name) if base else None
    if inherited is None:
        return

    def shape(definition: Definition) -> list[tuple[Type, str]]:
        return [(each.type, ast.unparse(each.default) if each.default else "")
                for each in signature_of(definition).parameters[1:]]

    old, new = signature_of(inherited).result, signature_of(method).result
    narrows = isinstance(new, Record) and common_type(old, new) == old
    if shape(method) != shape(inherited) or (old != new and not narrows):
        raise Refusal(method.module.place(method.node),
                      f"{method.name} differs from {inherited.name}, which it overrides",
                      "give both the same types of parameters, defaults and result")
