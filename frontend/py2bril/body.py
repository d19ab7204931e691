"""Conversions, cells, records and calls within one function. All of it works on values."""

import ast
from dataclasses import replace

from .annotations import (Parameter, Signature, fields_of, first_field_cell, is_type_variable,
                          resolve_type, signature_of)
from .builder import NOTHING, Builder, Value, constant
from .datatypes import (BOOL, FLOAT, INT, NONE, Callback, Container, Record, Type, common_type,
                        element_of, optional)
from .output import Function
from .program import ALLOCATES, GLOBALS, NONE_RECORD, Instance, Program
from .symbols import Definition, suggestion

NONE_LENGTH = 1
# Only the Bril type of the hidden parameters matters, which is a record's.
CELLS = Container("list", replace(INT, name="any"))


def views(type: Type) -> str:
    """The fact that some list of this type begins inside its allocation."""
    return f"views {type.bril}"


def empties(type: Type) -> str:
    """The fact that some list of this type may be empty."""
    return f"empties {type.bril}"


class Body(Builder):
    def __init__(self, program: Program, function: Function) -> None:
        super().__init__(function)
        self.program = program

    def hidden(self, name: str, type: Type = CELLS) -> Value:
        self.function.hidden.add(name)
        return Value(type, name)

    # Conversions.

    def convert(self, value: Value, type: Type, what: str) -> Value:
        """As mypy does, it takes a bool for an int, and an int for a float."""
        if value.type == type:
            return value
        if isinstance(type, Record) and isinstance(value.type, Record) and not type.is_optional:
            value = self.not_none(value, what)
        if common_type(value.type, type) != type:
            hint = (f"write `{type}(...)` around it" if value.type in (INT, FLOAT) and type in (
                INT, BOOL) else f"declare the type as `{type} | None`"
                if value.type == NONE and isinstance(type, Record) else "change one of the types")
            raise self.refuse(f"{what} must be {type}, but is {value.type}", hint)
        if isinstance(type, Record):
            return self.hidden(NONE_RECORD, type) if value.type == NONE else Value(type, value.name)
        if value.constant is not None:
            return constant(float(value.constant) if type == FLOAT else int(value.constant))
        if value.type == BOOL:
            value = self.emit("select", INT, value, constant(1), constant(0))
        return value if type == INT else self.emit("int2float", FLOAT, value)

    def is_none(self, value: Value) -> Value:
        if not isinstance(value.type, Record) or not value.type.is_optional:
            return constant(value.type == NONE)
        return self.emit("eq", BOOL, self.emit("length", INT, value), constant(NONE_LENGTH))

    def not_none(self, value: Value, what: str) -> Value:
        if isinstance(value.type, Record) and value.type.is_optional:
            self.require(self.negate(self.is_none(value)), f"{what} is not None")
            self.note_present(value.name)
        return replace(value, type=optional(value.type, False))

    def negate(self, truth: Value) -> Value:
        if truth.constant is not None:
            return constant(not truth.constant)
        return self.emit("not", BOOL, truth)

    def truth(self, value: Value) -> Value:
        if value.constant is not None:
            return constant(bool(value.constant))
        if value.type == BOOL:
            return value
        if element_of(value.type):
            value = self.emit("length", INT, value)
        if value.type == INT:
            return self.negate(self.emit("eq", BOOL, value, constant(0)))
        if value.type == FLOAT:
            return self.negate(self.emit("feq", BOOL, value, constant(0.0)))
        return self.negate(self.is_none(value))

    # Cells. Each is given as a pointer to it, whose type is that of a list.

    def offset(self, pointer: Value, cells: Value) -> Value:
        return pointer if cells.constant == 0 else self.emit("ptradd", pointer.type, pointer, cells)

    def typed_cell(self, pointer: Value, index: int, type: Type) -> Value:
        """Of a record or of GLOBALS."""
        return replace(self.offset(pointer, constant(index)), type=Container("list", type))

    def global_cell(self, index: int, type: Type) -> Value:
        return self.typed_cell(self.hidden(GLOBALS), index, type)

    def item(self, items: Value, index: Value) -> Value:
        if element_of(items.type) is None:
            raise self.refuse(f"only a list has items, and this is {items.type}", "index a list")
        index = self.convert(index, INT, "an index")
        if index.constant is None or index.constant < 0:
            # The VM's own check would let a view reach the cells before it.
            with self.only_if(views(items.type)):
                self.require_natural(index, "the index is not negative, which is out of bounds")
        return self.offset(items, index)

    def require_natural(self, number: Value, claim: str) -> None:
        if number.constant is None or number.constant < 0:
            self.require(self.emit("ge", BOOL, number, constant(0)), claim)

    def field(self, record: Value, name: str) -> Value:
        if not isinstance(record.type, Record):
            raise self.no_member(record.type, name, [])
        fields = fields_of(record.type.of, record.type.argument)
        for index, each in enumerate(fields, first_field_cell(record.type.of)):
            if each.name == name:
                return self.typed_cell(record, index, each.type)
        methods = [method for each in record.type.of.lineage() for method in each.methods]
        raise self.no_member(record.type, name, [each.name for each in fields] + methods)

    def no_member(self, type: Type, name: str, known: list[str]) -> Exception:
        hint = ("a list has a fixed length and no methods; make it large enough, and keep a count"
                if element_of(type) else f"it has {', '.join(known)}" if known else
                "the modules math and bril have the functions on numbers")
        return self.refuse(f"{type} has no `{name}`", suggestion(name, known) or hint)

    def load(self, cell: Value) -> Value:
        return self.emit("load", element_of(cell.type) or NONE, cell)

    def store(self, cell: Value, value: Value, what: str) -> None:
        self.emit("store", NONE, cell, self.convert(value, element_of(cell.type) or NONE, what))

    # Allocations.

    def allocate(self, type: Type, length: Value) -> Value:
        self.function.facts.add(ALLOCATES)
        return self.emit("alloc", type, length)

    def repeat(self, type: Type, items: list[Value], times: Value) -> Value:
        """The list `[items] * times`."""
        if not items or (times.constant is not None and times.constant <= 0):
            return self._empty_list(type)
        if times.constant is not None:
            return self._filled_list(type, items, times)
        result = self.temporary(type)
        some, none, end = (self.new_label(name) for name in ("some", "empty", "made"))
        self.branch(self.emit("gt", BOOL, times, constant(0)), some, none)
        self.start(none)
        self.hand_over(result, self._empty_list(type))
        self.jump(end)
        self.start(some)
        self.move(result, self._filled_list(type, items, times))
        self.start(end)
        return result

    def _empty_list(self, type: Type) -> Value:
        """Bril cannot allocate nothing, so it is a pointer to the end of one cell."""
        self.function.facts.add(empties(type))
        return self.offset(self.allocate(type, constant(1)), constant(1))

    def _filled_list(self, type: Type, items: list[Value], times: Value) -> Value:
        step = constant(len(items))
        length = (constant(len(items) * times.constant) if times.constant is not None else
                  times if len(items) == 1 else self.emit("mul", INT, times, step))
        result = self.allocate(type, length)
        if times.constant == 1:
            self._store_all(result, items)
            return result
        index = self.copy(constant(0))
        items = [self.in_variable(item) for item in items]
        step, length = self.in_variable(step), self.in_variable(length)
        test, body, end = (self.new_label(name) for name in ("fill", "item", "filled"))
        self.start(test)
        self.branch(self.emit("lt", BOOL, index, length), body, end)
        self.start(body)
        self._store_all(self.offset(result, index), items)
        self.emit_into(index, "add", index, step)
        self.jump(test)
        self.start(end)
        return result

    def _store_all(self, pointer: Value, values: list[Value]) -> None:
        for index, value in enumerate(values):
            self.emit("store", NONE, self.offset(pointer, constant(index)), value)

    def construct(self, type: Record, arguments: list[Value], keywords: dict[str, Value]) -> Value:
        fields = fields_of(type.of, type.argument)
        if type.of.module.is_library:
            record = self.allocate(type, constant(max(len(fields), NONE_LENGTH + 1)))
            self.call(Value(Callback(type.of.methods["__init__"], type), record.name), arguments,
                      keywords)
            return record
        values = [constant(type.of.number)] * first_field_cell(type.of)
        values += self._arrange(type.of.node.name, fields, arguments, keywords)
        values += [constant(0)] * (NONE_LENGTH + 1 - len(values))
        record = self.allocate(type, constant(len(values)))
        self._store_all(record, values)
        return record

    # Calls.

    def call(self, callback: Value, arguments: list[Value],
             keywords: dict[str, Value] | None = None, op: str = "call") -> Value:
        """`op` may also be "spawn"."""
        if not isinstance(callback.type, Callback):
            raise self.refuse(f"this must be a function, but is {callback.type}",
                              "pass the name of a function that you define, without calling it")
        definition, receiver = callback.type.definition, callback.type.receiver
        if receiver:
            arguments = [Value(receiver, callback.name), *arguments]
        if definition.module.is_library:
            instance = self._instantiate(definition, arguments)
            signature, callee = instance.signature, self.program.function(instance)
        else:
            signature = signature_of(definition)
            callee = (self.program.method(receiver.of, definition) if receiver else
                      self.program.own_function(definition))
        values = self._arrange(definition.name, signature.parameters, arguments, keywords or {})
        result = signature.result if op == "call" else Container("Thread", signature.result)
        return self.emit(op, result, *(each for each in values if each.type.bril), callee=callee)

    def call_support(self, name: str, *arguments: Value) -> Value:
        definition = self.program.support.names[name]
        assert isinstance(definition, Definition)
        return self.call(Value(Callback(definition)), list(arguments))

    def _instantiate(self, definition: Definition, arguments: list[Value]) -> Instance:
        node, module = definition.node, definition.module
        types = [each.type for each in arguments]
        variable = None
        parameters = []
        for index, declared in enumerate(node.args.args):
            given = types[index] if index < len(types) else NONE
            if declared.annotation is None:
                variable = given.argument if isinstance(given, Record) else None
            elif ast.unparse(declared.annotation).startswith("Callable"):
                if not isinstance(given, Callback):
                    raise self.refuse(f"`{declared.arg}` of {definition.name} must be a function",
                                      "pass the name of a function, and then its arguments")
                variable = self._result_of(given, node.returns)
            else:
                given = resolve_type(declared.annotation, module, variable)
            parameters.append(Parameter(declared.arg, given))
        if node.args.vararg:
            # None has no value until it is known what record it stands for.
            parameters += [Parameter(f"{node.args.vararg.arg}.{index}", type)
                           for index, type in enumerate(types[len(parameters):])]
        assert node.returns is not None
        signature = Signature(tuple(parameters), resolve_type(node.returns, module, variable))
        return Instance(definition, signature, self.place, variable)

    def _result_of(self, callback: Callback, returns: ast.expr | None) -> Type | None:
        """The type of a sum of the callback's results, if that is what `returns` asks for."""
        if not is_type_variable(returns):
            return None
        definition = callback.definition
        result = NONE if definition.module.is_library else signature_of(definition).result
        if (total := common_type(result, INT)) is None:
            raise self.refuse(f"{definition.name} returns {result}, which cannot be added up",
                              "return an int or a float, or use parallel_for")
        return total

    def _arrange(self, name: str, parameters: tuple[Parameter, ...], arguments: list[Value],
                 keywords: dict[str, Value]) -> list[Value]:
        """A value of the right type for each parameter."""
        listed = ", ".join(f"{each.name}: {each.type}" for each in parameters)
        hint = f"it is declared as {name}({listed})"
        if len(arguments) > len(parameters):
            raise self.refuse(f"{name} gets {len(arguments) - len(parameters)} more "
                              "arguments than it takes", hint)
        given = {each.name: value for each, value in zip(parameters, arguments)}
        for keyword in keywords:
            if keyword in given or all(keyword != each.name for each in parameters):
                raise self.refuse(f"{name} has no parameter `{keyword}` left to fill", hint)
        values = []
        for each in parameters:
            value = (given | keywords).get(each.name) or (
                each.default and self.program.defaults.get(each.default))
            if not value:
                raise self.refuse(f"{name} gets no argument for `{each.name}`", hint)
            values.append(self.convert(value, each.type, f"`{each.name}` of {name}"))
        return values

    def leave(self, value: Value) -> None:
        self.emit_into(NOTHING, "ret", *([] if value.type == NONE else [value]))
        self.present = None
