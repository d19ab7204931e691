"""Python's arithmetic and comparisons, on values. Constants are folded."""

import ast
import operator
from collections.abc import Callable
from typing import Any

from . import hints
from .body import Body
from .builder import Value, constant
from .datatypes import BOOL, FLOAT, INT, NUMBERS, Type, element_of

Fold = Callable[[Any, Any], Any]
EXACT_IN_FLOAT = 2**53

# For each operator: its sign, Python's own function, and Bril's operation if one does the same.
BINARY: dict[type, tuple[str, Fold, str]] = {
    ast.Add: ("+", operator.add, "add"), ast.Sub: ("-", operator.sub, "sub"),
    ast.Mult: ("*", operator.mul, "mul"), ast.Div: ("/", operator.truediv, "div"),
    ast.FloorDiv: ("//", operator.floordiv, ""), ast.Mod: ("%", operator.mod, ""),
    ast.Pow: ("**", lambda x, y: pow(x, y, 2**64) if type(x + y) is int and y >= 0 else x**y,
              "pow"),
    ast.LShift: ("<<", lambda x, y: x << min(y, 64), ""), ast.RShift: (">>", operator.rshift, ""),
    ast.BitAnd: ("&", operator.and_, "bitand"), ast.BitOr: ("|", operator.or_, "bitor"),
    ast.BitXor: ("^", operator.xor, "bitxor"),
}
COMPARISONS: dict[type, tuple[Fold, str]] = {
    ast.Eq: (operator.eq, "eq"), ast.Lt: (operator.lt, "lt"), ast.Gt: (operator.gt, "gt"),
    ast.LtE: (operator.le, "le"), ast.GtE: (operator.ge, "ge"),
}


def number_type(code: Body, name: str, *values: Value) -> Type:
    """The type that the operands are converted to."""
    for value in values:
        if value.type not in NUMBERS:
            hint = ("work on the items in a loop" if element_of(value.type) else
                    "use the fields of a record, or the result of `join()` or `take()`")
            raise code.refuse(f"{name} takes numbers, and not {value.type}", hint)
    return FLOAT if any(value.type == FLOAT for value in values) else INT


def unary(code: Body, op: ast.unaryop, value: Value) -> Value:
    if isinstance(op, ast.Not):
        return code.negate(code.truth(value))
    if isinstance(op, ast.Invert):
        return binary(code, ast.BitXor(), code.convert(value, INT, "the operand of ~"),
                      constant(-1))
    value = code.convert(value, number_type(code, "a sign", value), "the operand")
    if isinstance(op, ast.UAdd):
        return value
    if value.constant is not None:
        return constant(-value.constant)
    # Subtracting from zero would not give -0.0.
    return (code.emit("neg", INT, value) if value.type == INT else
            code.emit("fmul", FLOAT, value, constant(-1.0)))


def binary(code: Body, op: ast.operator, left: Value, right: Value) -> Value:
    if type(op) not in BINARY:
        raise hints.unsupported(code.place, op)
    sign, fold, name = BINARY[type(op)]
    common = number_type(code, sign, left, right)
    if common == FLOAT and sign in ("<<", ">>", "&", "|", "^"):
        raise code.refuse(f"{sign} takes ints, and not floats", "convert with `int(...)`")
    if left.constant is not None and right.constant is not None:
        try:
            if not isinstance(folded := fold(left.constant, right.constant), complex):
                return constant(folded)
        except (ArithmeticError, ValueError):
            pass  # It is left to run time, since it may never run.
    if left.type == right.type == BOOL and sign in ("&", "|", "^"):
        if sign == "^":
            return code.emit("select", BOOL, left, code.negate(right), right)
        return code.emit("and" if sign == "&" else "or", BOOL, left, right)
    if sign == "**" and right.constant is not None and right.constant < 0:
        common = FLOAT
    left, right = (code.convert(each, common, "an operand") for each in (left, right))
    if common == FLOAT:
        if name:
            return code.emit("f" + name, FLOAT, left, right)
        return code.call_support("float_quotient" if sign == "//" else "float_remainder", left,
                                 right)
    if sign in ("//", "%"):
        return _round_down(code, left, right, gives_remainder=sign == "%")
    if sign in ("<<", ">>"):
        return _shift(code, left, right, goes_left=sign == "<<")
    if sign == "**" and right.constant == 2:
        return code.emit("mul", INT, left, left)
    if sign in ("/", "**"):
        return code.call_support("int_ratio" if sign == "/" else "int_power", left, right)
    return code.emit(name, INT, left, right)


def _round_down(code: Body, left: Value, right: Value, gives_remainder: bool) -> Value:
    """Bril's `div` rounds towards zero. The correction has no branch, and briljit drops it where
    the operands have not been negative."""
    def word(op: str, *args: Value) -> Value:
        return code.emit(op, INT, *args)

    divisor = int(right.constant or 0)
    if divisor > 0 and divisor.bit_count() == 1:
        return (word("bitand", left, constant(divisor - 1)) if gives_remainder else
                word("shr", left, constant(divisor.bit_length() - 1)))
    left, right = code.in_variable(left), code.in_variable(right)
    quotient = word("div", left, right)
    remainder = word("sub", left, word("mul", quotient, right))
    # Its sign is set if the remainder is not zero, and has the other sign than the divisor.
    flag = remainder if divisor > 0 else word(
        "bitand", word("bitxor", remainder, right),
        word("bitor", remainder, word("neg", remainder)))
    mask = word("shr", flag, constant(63))
    return (word("add", remainder, word("bitand", right, mask)) if gives_remainder else
            word("add", quotient, mask))


def _shift(code: Body, value: Value, count: Value, goes_left: bool) -> Value:
    """Bril takes the count modulo 64, and Python does not."""
    op = "shl" if goes_left else "shr"
    if count.constant is not None and 0 <= count.constant < 64:
        return code.emit(op, INT, value, count)
    code.require_natural(count, "the count of a shift is not negative")
    if not goes_left:
        return code.emit(op, INT, value, code.emit("smin", INT, count, constant(63)))
    return code.emit("select", INT, code.emit("lt", BOOL, count, constant(64)),
                     code.emit(op, INT, value, count), constant(0))


def compare(code: Body, op: ast.cmpop, left: Value, right: Value) -> Value:
    if isinstance(op, (ast.NotEq, ast.IsNot)):
        positive = ast.Eq() if isinstance(op, ast.NotEq) else ast.Is()
        return code.negate(compare(code, positive, left, right))
    if isinstance(op, (ast.Is, ast.Eq)) and not (left.type.bril and right.type.bril):
        return code.is_none(left if left.type.bril else right)
    if isinstance(op, ast.Is):
        raise code.refuse("`is` can only compare with None",
                          "use `==` on numbers, and give records a field that tells them apart")
    if type(op) not in COMPARISONS:
        raise hints.unsupported(code.place, op)
    fold, name = COMPARISONS[type(op)]
    common = number_type(code, "a comparison", left, right)
    if left.constant is not None and right.constant is not None:
        return constant(fold(left.constant, right.constant))
    # Python compares an int with a float exactly, though the int may have no float.
    if common == FLOAT and not any(map(_is_small_constant, (left, right))):
        if left.type == INT:
            left, right = code.call_support("difference", left, right), constant(0.0)
        elif right.type == INT:
            left, right = constant(0.0), code.call_support("difference", right, left)
    left, right = (code.convert(each, common, "an operand") for each in (left, right))
    return code.emit(("f" if common == FLOAT else "") + name, BOOL, left, right)


def _is_small_constant(value: Value) -> bool:
    return value.constant is not None and abs(value.constant) < EXACT_IN_FLOAT
