"""Appends instructions to one Bril function."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from .datatypes import BOOL, FLOAT, INT, NONE, Type
from .errors import Refusal
from .output import Function, Instruction


@dataclass(frozen=True)
class Value:
    """A Bril variable, or a constant, which gets one only where it is used."""

    type: Type
    name: str = ""
    constant: int | float | None = None


def constant(number: int | float) -> Value:
    if isinstance(number, (bool, float)):
        return Value(BOOL if isinstance(number, bool) else FLOAT, constant=number)
    return Value(INT, constant=(number + 2**63) % 2**64 - 2**63)


NOTHING = Value(NONE)


@dataclass
class Label:
    name: str
    present: frozenset[str] | None = None  # As in Builder; None until something leads here.


class Builder:
    def __init__(self, function: Function) -> None:
        self.function = function
        self.place = function.place  # Of the instructions that come next.
        # The variables that are known to hold a record, and not None. None in unreachable code.
        self.present: frozenset[str] | None = frozenset()
        self._count = 0
        self._only_if = ""
        self._newest_result: Instruction | None = None

    def refuse(self, message: str, hint: str) -> Refusal:
        return Refusal(self.place, message, hint)

    def temporary(self, type: Type) -> Value:
        self._count += 1
        return Value(type, f"%{self._count}")

    def emit(self, op: str, type: Type, *args: Value, callee: Function | None = None) -> Value:
        """With the type NONE, the instruction has no destination."""
        result = NOTHING if type == NONE else self.temporary(type)
        self.emit_into(result, op, *args, callee=callee)
        self._newest_result = self.function.code[-1] if result.name else None
        return result

    def emit_into(self, to: Value, op: str, *args: Value, callee: Function | None = None,
                  labels: tuple[Label, ...] = (), value: int | float | None = None) -> None:
        names = [self.in_variable(arg).name for arg in args]
        self.function.code.append(
            Instruction(op, self.place, to.name, to.type.bril, names, callee,
                        [label.name for label in labels], value, self._only_if))

    def in_variable(self, value: Value) -> Value:
        return value if value.name else self.copy(value)

    def copy(self, value: Value) -> Value:
        result = self.temporary(value.type)
        self.move(result, value)
        return result

    def move(self, to: Value, value: Value) -> None:
        if value.constant is None:
            self.emit_into(to, "id", value)
        elif math.isfinite(value.constant):
            self.emit_into(to, "const", value=value.constant)
        else:
            # JSON cannot spell these.
            sign = 0.0 if math.isnan(value.constant) else math.copysign(1, value.constant)
            self.emit_into(to, "fdiv", constant(sign), constant(0.0))

    def hand_over(self, to: Value, value: Value) -> None:
        """A move of a value that nothing else uses. It can then be computed in its place."""
        last = self._newest_result
        if last and last is self.function.code[-1] and last.dest == value.name:
            last.dest, self._newest_result = to.name, None
        else:
            self.move(to, value)

    def new_label(self, name: str) -> Label:
        self._count += 1
        return Label(f"{name}.{self._count}")

    def start(self, label: Label) -> None:
        self._reach(label)
        self.present = label.present
        self.emit_into(NOTHING, "label", labels=(label,))

    def jump(self, label: Label) -> None:
        if self.present is not None:
            self._reach(label)
            self.emit_into(NOTHING, "jmp", labels=(label,))
        self.present = None

    def branch(self, condition: Value, yes: Label, no: Label, yes_shows: str = "",
               no_shows: str = "") -> None:
        """Each way may show that a variable is not None."""
        if condition.constant is not None:
            return self.jump(yes if condition.constant else no)
        self._reach(yes, yes_shows)
        self._reach(no, no_shows)
        self.emit_into(NOTHING, "br", condition, labels=(yes, no))
        self.present = None

    def _reach(self, label: Label, shown: str = "") -> None:
        if self.present is not None:
            present = self.present | {shown}
            label.present = present if label.present is None else label.present & present

    def forget(self, names: list[str]) -> None:
        if self.present is not None:
            self.present -= set(names)

    def note_present(self, name: str) -> None:
        if self.present is not None:
            self.present |= {name}

    def require(self, condition: Value, claim: str, is_implicit: bool = True) -> None:
        """A guard outside speculation is an assertion, and its error names the variable."""
        if condition.constant:
            return
        # No Python name has a space in it.
        named = Value(BOOL, claim if " " in claim else claim + " is true")
        self.hand_over(named, condition)
        after = self.new_label("checked")
        self.emit_into(NOTHING, "guard", named, labels=(after,))
        self.function.code[-1].is_implicit_check = is_implicit
        self.start(after)

    @contextmanager
    def only_if(self, fact: str) -> Iterator[None]:
        """For instructions that only a program with this fact needs."""
        self._only_if = fact
        yield
        self._only_if = ""

    @contextmanager
    def aside(self) -> Iterator[list[Instruction]]:
        """Collects instructions in a list of their own, and then goes on as before."""
        code, present, newest = self.function.code, self.present, self._newest_result
        self.function.code, self._newest_result = [], None
        yield self.function.code
        self.function.code, self.present, self._newest_result = code, present, newest
