"""Walks the syntax of statements."""

import ast
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from . import hints, operators
from .annotations import value_type
from .builder import NOTHING, Label, Value, constant
from .datatypes import BOOL, FLOAT, INT, NONE, Callback, Record, Type, element_of, optional
from .expressions import Expressions
from .output import Function
from .program import ABANDONS_THREAD, Instance, Program
from .symbols import Builtin, Module, Variable, assigned_names, does_nothing, global_names


@dataclass
class Loop:
    next: Label
    end: Label
    held: int  # How many mutexes were held at its start.


class Statements(Expressions):
    def __init__(self, program: Program, function: Function, module: Module,
                 instance: Instance | None = None) -> None:
        super().__init__(program, function, module, instance)
        self._loops: list[Loop] = []
        self._held: list[Value] = []  # The mutexes of the enclosing `with` statements.
        self._assignments: Counter[str] = Counter()

    def compile_function(self) -> None:
        assert self.instance is not None
        node, signature = self.instance.definition.node, self.instance.signature
        self._assignments.update(assigned_names(node.body))
        self._assignments.update(each.name for each in signature.parameters)
        self.local_names = set(self._assignments) - global_names(node)
        for each in signature.parameters:
            self._declare_local(each.name, each.type)
            self._note_presence(each.name, each.type)
        self.block(node.body)
        if signature.result == NONE:
            return
        if self.present is not None:
            self.require(constant(False), f"{self.instance.definition.name} returns a value")
        # `briljit --check` wants a `ret` even in a function that can only fail.
        if all(at.op != "ret" for at in self.function.code):
            self.leave(self.emit("undef", signature.result))

    def block(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            if not does_nothing(statement):
                with self.at(statement):
                    self._statement(statement)

    def _statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Expr(value=expression):
                if element_of(self.evaluate(expression).type, "Thread"):
                    self.function.facts.add(ABANDONS_THREAD)
            case ast.Assign(targets=targets, value=source):
                self._assign_all(targets, source)
            case ast.AnnAssign(target=target, annotation=annotation, value=initial):
                self._annotate(target, annotation, initial)
            case ast.AugAssign(target=target, op=op, value=source):
                self._update(target, op, source)
            case ast.If():
                self._if(node)
            case ast.While(test=condition):
                self._loop(node, lambda yes, no: self.test(condition, yes, no))
            case ast.For():
                self._for(node)
            case ast.Break() | ast.Continue():
                loop = self._loops[-1]
                self._release_from(loop.held)
                self.jump(loop.end if isinstance(node, ast.Break) else loop.next)
            case ast.Return(value=result):
                self._return(result)
            case ast.Assert(test=condition, msg=message):
                self._assert(condition, message)
            case ast.With(items=items, body=body):
                self._with(items, body)
            case ast.Global(names=names):
                for name in names:
                    if not isinstance(self.module.names.get(name), Variable):
                        raise self.refuse(f"the module has no variable `{name}`",
                                          f"declare it at the top level, as in `{name}: int = 0`")
            case _:
                raise hints.unsupported(self.place, node)

    # Assignments.

    def _declare_local(self, name: str, type: Type) -> None:
        # What is assigned later may be None, so it is the analysis of presence that knows.
        self.locals[name] = Value(optional(type) if self._assignments[name] > 1 else type, name)

    def _note_presence(self, name: str, type: Type) -> None:
        self.forget([name])
        if isinstance(type, Record) and not type.is_optional:
            self.note_present(name)

    def _declared_type(self, target: ast.expr) -> Type | None:
        if isinstance(target, ast.Name) and target.id in self.local_names:
            return self.locals[target.id].type if target.id in self.locals else None
        if isinstance(symbol := self.symbol(target), Variable) and symbol not in self.program.cells:
            return None
        with self.aside():
            return element_of(self.cell(target).type)

    def _declare(self, target: ast.expr, type: Type) -> None:
        if type == NONE:
            raise self.refuse(f"`{ast.unparse(target)}` gets no value that has a type",
                              "for None, annotate it as in `node: Node | None = None`")
        if isinstance(target, ast.Name) and target.id in self.local_names:
            self._declare_local(target.id, type)
        elif isinstance(target, ast.Name) and isinstance(symbol := self.symbol(target), Variable):
            self.program.cells[symbol] = len(self.program.cells), type

    def assign(self, target: ast.expr, value: Value, is_last_use: bool = False) -> None:
        type = self._declared_type(target)
        if type is None:
            self._declare(target, value.type)
        elif value.type == FLOAT and type == INT and isinstance(target, ast.Name):
            raise self.refuse(f"`{target.id}` is an int, and cannot take a float",
                              "start it as a float, such as `0.0`, or convert with `int(...)`")
        what = f"`{ast.unparse(target)}`"
        if isinstance(target, ast.Name) and target.id in self.local_names:
            local = self.locals[target.id]
            converted = self.convert(value, local.type, what)
            (self.hand_over if is_last_use else self.move)(local, converted)
            self._note_presence(target.id, value.type)
        else:
            self.store(self.cell(target), value, what)

    def assign_or_define(self, target: ast.expr, value: Value, is_last_use: bool = False) -> None:
        """A module's name that is assigned a constant in one place needs no cell."""
        symbol = self.symbol(target) if isinstance(target, ast.Name) else None
        if (isinstance(symbol, Variable) and symbol.assignments == 1 and value.constant is not None
                and self.instance is None):
            type = self._declared_type(target) or value.type
            self.program.constants[symbol] = self.convert(value, type, f"`{symbol.name}`")
        else:
            self.assign(target, value, is_last_use)

    def _assign_all(self, targets: list[ast.expr], source: ast.expr) -> None:
        if not isinstance(targets[0], (ast.Tuple, ast.List)):
            value = self.evaluate(source, self._declared_type(targets[0]))
            for target in targets:
                self.assign_or_define(target, value, len(targets) == 1)
            return
        places = targets[0].elts
        if len(targets) > 1 or not isinstance(source, ast.Tuple) or len(source.elts) != len(places):
            raise self.refuse("several targets need as many expressions, as in `a, b = b, a`",
                              "assign one at a time; a function can return a record")
        values = []
        for place, part in zip(places, source.elts):
            value = self.evaluate(part, self._declared_type(place))
            values.append(self.copy(value) if value.name in self.locals else value)
        for place, value in zip(places, values):
            self.assign_or_define(place, value)

    def _annotate(self, target: ast.expr, annotation: ast.expr, initial: ast.expr | None) -> None:
        if self.module.is_library or self.symbol(annotation) != Builtin("typing.Final"):
            type = value_type(annotation, self.module, self.instance.variable if self.instance else
                              None)
            known = self._declared_type(target)
            if known is None:
                self._declare(target, type)
            elif optional(known) != optional(type):
                raise self.refuse(f"`{ast.unparse(target)}` already has the type {known}",
                                  "a variable keeps one type; use another name")
        if initial is not None:
            self._assign_all([target], initial)

    def _update(self, target: ast.expr, op: ast.operator, source: ast.expr) -> None:
        if isinstance(target, ast.Name):
            old = self.evaluate(target)
            return self.assign(target, operators.binary(self, op, old, self.evaluate(source)), True)
        cell = self.cell(target)
        new = operators.binary(self, op, self.load(cell), self.evaluate(source))
        self.store(cell, new, f"`{ast.unparse(target)}`")

    # Control.

    def _if(self, node: ast.If) -> None:
        then, end = self.new_label("then"), self.new_label("end")
        otherwise = self.new_label("else") if node.orelse else end
        self.test(node.test, then, otherwise)
        self.start(then)
        self.block(node.body)
        if node.orelse:
            self.jump(end)
            self.start(otherwise)
            self.block(node.orelse)
        self.start(end)

    def _loop(self, node: ast.While | ast.For, test: Callable[[Label, Label], None],
              enter: Callable[[], None] | None = None,
              step: Callable[[], None] | None = None) -> None:
        top, body, end = (self.new_label(name) for name in ("loop", "body", "end"))
        otherwise = self.new_label("else") if node.orelse else end
        loop = Loop(self.new_label("next") if step else top, end, len(self._held))
        self.forget(assigned_names([node]))
        self.start(top)
        test(body, otherwise)
        self.start(body)
        if enter:
            enter()
        self._loops.append(loop)
        self.block(node.body)
        self._loops.pop()
        if step:
            self.start(loop.next)
            step()
        self.jump(top)
        if node.orelse:
            self.start(otherwise)
            self.block(node.orelse)
        self.start(end)

    def _for(self, node: ast.For) -> None:
        """It counts in a variable of its own, since the body may assign to the loop's."""
        items = None
        if isinstance(node.iter, ast.Call) and self.symbol(node.iter.func) == Builtin("range"):
            start, stop, stride = self._range(node.iter)
        else:
            items = self.evaluate(node.iter)
            if not element_of(items.type):
                raise self.refuse(f"a `for` statement cannot go through {items.type}",
                                  "go through a list, or `range(n)`")
            items = self.copy(items)
            start, stop, stride = constant(0), self.emit("length", INT, items), constant(1)
        counter = self.copy(start)
        stop, step = (self.copy(v) if v.name in self.locals else self.in_variable(v)
                      for v in (stop, stride))

        def test(yes: Label, no: Label) -> None:
            if stride.constant is None:
                up, down = self.new_label("up"), self.new_label("down")
                self.branch(self.emit("gt", BOOL, step, constant(0)), up, down)
                self.start(down)
                self.branch(self.emit("gt", BOOL, counter, stop), yes, no)
                self.start(up)
            goes_up = stride.constant is None or stride.constant > 0
            self.branch(self.emit("lt" if goes_up else "gt", BOOL, counter, stop), yes, no)

        def enter() -> None:
            value = self.load(self.offset(items, counter)) if items else counter
            self.assign(node.target, value, is_last_use=items is not None)

        self._loop(node, test, enter, lambda: self.emit_into(counter, "add", counter, step))

    def _range(self, call: ast.Call) -> tuple[Value, Value, Value]:
        if call.keywords or not 1 <= len(call.args) <= 3:
            raise self.refuse("`range` takes one, two or three ints", "write `range(low, high)`")
        values = [self.convert(self.evaluate(arg), INT, "a bound of a range") for arg in call.args]
        if len(values) < 3:
            return values[0] if values[1:] else constant(0), values[-1], constant(1)
        self.require(self.truth(values[2]), "the step of a range is not zero")
        return values[0], values[1], values[2]

    def _return(self, node: ast.expr | None) -> None:
        assert self.instance is not None
        type = self.instance.signature.result
        value = self.convert(self.evaluate(node, type) if node else NOTHING, type, "the result")
        self._release_from(0)
        self.leave(value)

    def _assert(self, condition: ast.expr, message: ast.expr | None) -> None:
        text = message.value if isinstance(message, ast.Constant) else ast.unparse(condition)
        self.require(self.truth(self.evaluate(condition)), str(text), self.module.is_library)
        # Nothing is emitted for this, but it shows which variables are not None.
        holds = self.new_label("holds")
        with self.aside():
            self.test(condition, holds, self.new_label("fails"))
        self.present = holds.present

    def _with(self, items: list[ast.withitem], body: list[ast.stmt]) -> None:
        outer = len(self._held)
        for item in items:
            mutex = self.record(item.context_expr)
            if item.optional_vars or not isinstance(mutex.type, Record) or (
                    "__enter__" not in mutex.type.of.methods):
                raise self.refuse("`with` takes only a Mutex", "write `with mutex:`")
            self._held.append(self.copy(mutex))
            self._call_on(mutex, "acquire")
        self.block(body)
        self._release_from(outer)
        del self._held[outer:]

    def _release_from(self, depth: int) -> None:
        for mutex in reversed(self._held[depth:]):
            self._call_on(mutex, "release")

    def _call_on(self, record: Value, name: str) -> None:
        assert isinstance(record.type, Record)
        self.call(Value(Callback(record.type.of.methods[name], record.type), record.name), [])
