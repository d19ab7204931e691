"""Walks the syntax of expressions."""

import ast
import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from . import hints, intrinsics, operators
from .annotations import Parameter, fields_of, is_generic, resolve_type, signature_of
from .body import Body
from .builder import NOTHING, Label, Value, constant
from .datatypes import (INT, NONE, Callback, Container, Record, Type, common_type, element_of,
                        optional)
from .output import Function
from .program import Instance, Program
from .symbols import Builtin, Class, Definition, Module, Symbol, Variable


class Expressions(Body):
    """Where a method takes `wanted`, that is the type of the place that the result goes to, if it
    is known. It gives `[None] * n` and `MVar()` their types. The caller still converts."""

    def __init__(self, program: Program, function: Function, module: Module,
                 instance: Instance | None = None) -> None:
        """Without an instance, this is the code at the top level of the module."""
        super().__init__(program, function)
        self.module = module
        self.instance = instance
        self.local_names: set[str] = set()  # All that the function assigns to, anywhere.
        self.locals: dict[str, Value] = {}  # Those whose types are known by now.

    @contextmanager
    def at(self, node: ast.AST) -> Iterator[None]:
        outer = self.place
        if not self.module.is_library:
            self.place = self.module.place(node)
        yield
        self.place = outer

    def symbol(self, node: ast.expr) -> Symbol | None:
        """None unless the expression is a name that no local variable hides."""
        first = node
        while isinstance(first, ast.Attribute):
            first = first.value
        if not isinstance(first, ast.Name) or first.id in self.local_names:
            return None
        self.module.look_up(first.id, self.module.place(first), self.local_names)
        return self.module.resolve(node)

    def evaluate(self, node: ast.expr, wanted: Type | None = None) -> Value:
        value = self.evaluate_any(node, wanted)
        if isinstance(value.type, Callback):
            with self.at(node):
                raise self.refuse("a function is not a value", "call it, or pass it to spawn, "
                                  "parallel_for or parallel_sum; records have methods to override")
        return value

    def evaluate_any(self, node: ast.expr, wanted: Type | None = None) -> Value:
        """The result may also be a function."""
        with self.at(node):
            if (symbol := self.symbol(node)) is not None:
                return self.read_symbol(symbol, node)
            match node:
                case ast.Constant(value=value):
                    return self._literal(value)
                case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int(value))):
                    return self._literal(-value)
                case ast.Name(id=name):
                    return self._read_local(name)
                case ast.Attribute(value=owner, attr=name):
                    return self._member(self.record(owner), name)
                case ast.Subscript():
                    return self.load(self.cell(node))
                case ast.List(elts=items):
                    return self.repeat(*self._items(items, wanted), constant(1))
                case ast.BinOp(left=ast.List(elts=items), op=ast.Mult(), right=times):
                    return self.repeat(*self._items(items, wanted), self._times(times))
                case ast.BinOp(left=times, op=ast.Mult(), right=ast.List(elts=items)):
                    count = self._times(times)
                    return self.repeat(*self._items(items, wanted), count)
                case ast.BinOp(left=left, op=op, right=right):
                    return operators.binary(self, op, self.evaluate(left), self.evaluate(right))
                case ast.UnaryOp(op=sign, operand=operand):
                    return operators.unary(self, sign, self.evaluate(operand))
                case ast.Compare(left=left, ops=[test], comparators=[right]):
                    return operators.compare(self, test, self.evaluate(left), self.evaluate(right))
                case ast.Compare():
                    return self._choose(functools.partial(self.test, node),
                                        lambda: constant(True), lambda: constant(False))
                case ast.BoolOp(op=logic, values=operands):
                    return self._logic(isinstance(logic, ast.And), operands, wanted)
                case ast.IfExp(test=condition, body=first, orelse=second):
                    return self._choose(functools.partial(self.test, condition),
                                        lambda: self.evaluate(first, wanted),
                                        lambda: self.evaluate(second, wanted))
                case ast.Call():
                    return self._call(node, wanted)
            raise hints.unsupported(self.place, node)

    def _literal(self, value: object) -> Value:
        if value is None:
            return NOTHING
        if isinstance(value, int) and not -2**63 <= value < 2**64:
            raise self.refuse("this number does not fit in 64 bits", "use a float")
        if isinstance(value, (int, float)):
            return constant(value)
        raise self.refuse(f"a constant of type {type(value).__name__} is not supported",
                          hints.TEXT if isinstance(value, (str, bytes)) else "use ints and floats")

    # Names and cells.

    def _read_local(self, name: str) -> Value:
        if name not in self.locals:
            raise self.refuse(f"`{name}` is read before anything is assigned to it",
                              f"assign it first; or write `global {name}` if it is the module's")
        value = self.locals[name]
        return Value(optional(value.type, False), name) if name in (self.present or ()) else value

    def read_symbol(self, symbol: Symbol, node: ast.AST) -> Value:
        if isinstance(symbol, Definition):
            return Value(Callback(symbol))
        if isinstance(symbol, Builtin) and symbol.name in intrinsics.CONSTANTS:
            return constant(intrinsics.CONSTANTS[symbol.name])
        if not isinstance(symbol, Variable):
            raise self.refuse(f"`{ast.unparse(node)}` is not a value",
                              "call it, or wrap it in a function of your own")
        return self.program.constants.get(symbol) or self.load(self.variable_cell(symbol))

    def variable_cell(self, variable: Variable) -> Value:
        if variable not in self.program.cells:
            raise self.refuse(f"`{variable.name}` is not a variable of its module at this point",
                              "assign it earlier, and change it only in its own module")
        return self.global_cell(*self.program.cells[variable])

    def record(self, node: ast.expr) -> Value:
        """For the owner of a field or a method."""
        return self.not_none(self.evaluate(node), ast.unparse(node))

    def cell(self, node: ast.expr) -> Value:
        """For an item, a field, or a variable of a module."""
        with self.at(node):
            if isinstance(variable := self.symbol(node), Variable):
                return self.variable_cell(variable)
            if isinstance(node, ast.Subscript):
                return self.item(self.evaluate(node.value), self.evaluate(node.slice))
            if isinstance(node, ast.Attribute):
                return self.field(self.record(node.value), node.attr)
            if isinstance(node, ast.Name):
                raise self.refuse(f"`{node.id}` is not a variable", "use another name")
            raise hints.unsupported(self.place, node)

    def _member(self, owner: Value, name: str) -> Value:
        if isinstance(owner.type, Record) and (method := owner.type.of.method(name)):
            return Value(Callback(method, owner.type), owner.name)
        return self.load(self.field(owner, name))

    # Lists.

    def _items(self, nodes: list[ast.expr], wanted: Type | None) -> tuple[Type, list[Value]]:
        element = element_of(wanted)
        values = [self.evaluate(node, element) for node in nodes]
        if element is None and values:
            element = functools.reduce(self._common, (value.type for value in values))
        if element is None or element == NONE:
            raise self.refuse("the type of this list's items is not known", "assign it to an "
                              "annotated variable, as in `nodes: list[Node | None] = [None] * n`")
        return Container("list", element), [self.convert(v, element, "an item") for v in values]

    def _times(self, node: ast.expr) -> Value:
        return self.convert(self.evaluate(node), INT, "the length of a list")

    def _common(self, left: Type, right: Type) -> Type:
        if (common := common_type(left, right)) is None:
            raise self.refuse(f"{left} and {right} have no common type", "give all values one type")
        return common

    # Conditions.

    def test(self, node: ast.expr, yes: Label, no: Label) -> None:
        with self.at(node):
            match node:
                case ast.UnaryOp(op=ast.Not(), operand=operand):
                    self.test(operand, no, yes)
                case ast.BoolOp(op=logic, values=[*earlier, last]):
                    for operand in earlier:
                        rest = self.new_label("and" if isinstance(logic, ast.And) else "or")
                        self.test(operand,
                                  *((rest, no) if isinstance(logic, ast.And) else (yes, rest)))
                        self.start(rest)
                    self.test(last, yes, no)
                case ast.Compare(left=first, ops=ops, comparators=others):
                    left = self.evaluate(first)
                    for op, other in zip(ops[:-1], others):
                        right, rest = self.evaluate(other), self.new_label("and")
                        self._test_comparison(op, left, right, rest, no)
                        self.start(rest)
                        left = right
                    self._test_comparison(ops[-1], left, self.evaluate(others[-1]), yes, no)
                case _:
                    value = self.evaluate(node)
                    self.branch(self.truth(value), yes, no, yes_shows=value.name)

    def _test_comparison(self, op: ast.cmpop, left: Value, right: Value, yes: Label,
                         no: Label) -> None:
        if isinstance(op, (ast.NotEq, ast.IsNot)):
            op, yes, no = ast.Eq() if isinstance(op, ast.NotEq) else ast.Is(), no, yes
        self.branch(operators.compare(self, op, left, right), yes, no,
                    no_shows=left.name if right.type == NONE else "")

    def _logic(self, is_and: bool, operands: list[ast.expr], wanted: Type | None) -> Value:
        first = self.evaluate(operands[0], wanted)
        if len(operands) == 1:
            return first

        def decide(rest: Label, done: Label) -> None:
            self.branch(self.truth(first), *((rest, done) if is_and else (done, rest)),
                        yes_shows=first.name)

        return self._choose(decide, lambda: self._logic(is_and, operands[1:], wanted),
                            lambda: first)

    def _choose(self, decide: Callable[[Label, Label], None], first: Callable[[], Value],
                second: Callable[[], Value]) -> Value:
        yes, no, end = (self.new_label(name) for name in ("yes", "no", "chosen"))
        decide(yes, no)
        self.start(yes)
        one, one_ends = first(), len(self.function.code)
        self.jump(end)
        self.start(no)
        other = second()
        result = self.temporary(self._common(one.type, other.type))
        if result.type != NONE:
            self.move(result, self.convert(other, result.type, "a choice"))
            # The type of the result was not known at the end of the first arm.
            with self.aside() as moves:
                self.move(result, self.convert(one, result.type, "a choice"))
            self.function.code[one_ends:one_ends] = moves
        self.start(end)
        return NOTHING if result.type == NONE else result

    # Calls.

    def _call(self, node: ast.Call, wanted: Type | None) -> Value:
        function = node.func
        if isinstance(function, ast.Subscript) and (
                isinstance(head := self.symbol(function.value), (Builtin, Class))):
            return self._call_symbol(head, node, resolve_type(function, self.module))
        if isinstance(symbol := self.symbol(function), (Builtin, Class)):
            return self._call_symbol(symbol, node, wanted)
        if symbol is not None or not isinstance(function, ast.Attribute):
            return self._call_value(self.evaluate_any(function), node)
        if ast.unparse(function.value) == "super()":
            return self._call_inherited(function.attr, node)
        if isinstance(declared := self.symbol(function.value), Class):
            return self._call_value(Value(Callback(self._method(declared, function.attr))), node)
        owner = self.record(function.value)
        if isinstance(owner.type, Record):
            return self._call_value(self._member(owner, function.attr), node)
        element = element_of(owner.type, "MVar")
        return intrinsics.call_method(self, owner, function.attr, self._positional(node, element))

    def _call_symbol(self, symbol: Builtin | Class, node: ast.Call, wanted: Type | None) -> Value:
        if isinstance(symbol, Builtin):
            if symbol.name == "float" and ast.unparse(node) in ("float('inf')", "float('-inf')"):
                return constant(float(ast.literal_eval(node.args[0])))
            values = self._positional(node, takes_function=symbol.name == "bril.spawn")
            return intrinsics.call(self, symbol.name, values, wanted)
        type = Record(symbol, wanted.argument if isinstance(wanted, Record) and (
            wanted.of is symbol) else None)
        if is_generic(symbol) and type.argument is None:
            raise self.refuse(f"the type of this {symbol.node.name}'s values is not known",
                              f"write it as in `{symbol.node.name}[int](...)`")
        fields = None if symbol.module.is_library else fields_of(symbol)
        return self.construct(type, *self._arguments(node, fields))

    def _call_value(self, callback: Value, node: ast.Call) -> Value:
        parameters = None
        if isinstance(callback.type, Callback) and not callback.type.definition.module.is_library:
            parameters = signature_of(callback.type.definition).parameters
            parameters = parameters[1:] if callback.type.receiver else parameters
        return self.call(callback, *self._arguments(node, parameters))

    def _call_inherited(self, name: str, node: ast.Call) -> Value:
        owner = self.instance.definition.owner if self.instance else None
        if self.instance is None or owner is None or owner.base is None:
            raise self.refuse("`super()` can only stand in a method of a subclass",
                              "call the method on a record")
        method = self._method(owner.base, name)
        arguments, keywords = self._arguments(node, signature_of(method).parameters[1:])
        record = self._read_local(self.instance.signature.parameters[0].name)
        return self.call(Value(Callback(method)), [record, *arguments], keywords)

    def _method(self, declared: Class, name: str) -> Definition:
        if (method := declared.method(name)) is None:
            raise self.no_member(Record(declared), name, list(declared.methods) or ["no method"])
        return method

    def _positional(self, node: ast.Call, wanted: Type | None = None,
                    takes_function: bool = False) -> list[Value]:
        if node.keywords:
            with self.at(node.keywords[0]):
                raise self.refuse("this function takes no keyword arguments", "leave it out, or "
                                  "pass it by position")
        if takes_function:
            return self._arguments(node, None)[0]
        return [self.evaluate(argument, wanted) for argument in node.args]

    def _arguments(self, node: ast.Call, parameters: tuple[Parameter, ...] | None
                   ) -> tuple[list[Value], dict[str, Value]]:
        """Without `parameters`, the call is to the library, which may take functions."""
        arguments: list[Value] = []
        for index, argument in enumerate(node.args):
            if isinstance(argument, ast.Starred) and self.module.is_library:
                prefix = ast.unparse(argument.value) + "."
                arguments += [v for name, v in self.locals.items() if name.startswith(prefix)]
            elif parameters is None:
                arguments.append(self.evaluate_any(argument))
            else:
                known = index < len(parameters)
                arguments.append(self.evaluate(argument, parameters[index].type if known else None))
        types = {each.name: each.type for each in parameters or ()}
        keywords = {}
        for keyword in node.keywords:
            if keyword.arg is None:
                raise hints.unsupported(self.place, ast.Starred())
            keywords[keyword.arg] = self.evaluate(keyword.value, types.get(keyword.arg))
        return arguments, keywords
