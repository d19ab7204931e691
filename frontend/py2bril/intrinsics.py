"""The built-in functions and methods, on values."""

import functools
import math

from .body import Body, empties, views
from .builder import NOTHING, Value, constant
from .datatypes import (BOOL, FLOAT, INT, NONE, Callback, Container, Record, Type, element_of)
from .operators import number_type
from .program import ALLOCATES, FREES

CONSTANTS = {f"math.{name}": getattr(math, name) for name in ("e", "inf", "nan", "pi", "tau")}
# The functions that are one Bril operation: its name, its result and its operands.
SIMPLE: dict[str, tuple[str, Type, list[Type]]] = {
    **{f"math.{name}": ("f" + name, FLOAT, [FLOAT])
       for name in ("sqrt", "exp", "log", "sin", "cos")},
    **{f"bril.{name}": (name, INT, [INT]) for name in ("popcount", "clz", "ctz")},
    **{f"bril.{name}": (name, INT, []) for name in ("clock", "workers")},
    "math.fabs": ("fabs", FLOAT, [FLOAT]),
    "math.pow": ("fpow", FLOAT, [FLOAT, FLOAT]),
    "bril.ushr": ("ushr", INT, [INT, INT]),
    "bril.float2bits": ("float2bits", INT, [FLOAT]),
    "bril.bits2float": ("bits2float", FLOAT, [INT]),
}
# How many ints follow the list and the index.
ATOMICS = {"bril.aload": 0, "bril.astore": 1, "bril.xadd": 1, "bril.cas": 2}


def call(code: Body, name: str, values: list[Value], wanted: Type | None) -> Value:
    """`wanted` is the type that the result's place has, if that is known."""
    if name in SIMPLE:
        op, result, types = SIMPLE[name]
        return code.emit(op, result, *_converted(code, name, values, types))
    if name in ATOMICS:
        types = [Container("list", INT), INT, *[INT] * ATOMICS[name]]
        items, index, *rest = _converted(code, name, values, types)
        op = name.removeprefix("bril.")
        return code.emit(op, NONE if op == "astore" else INT, code.item(items, index), *rest)
    match name, values:
        case "print", _:
            number_type(code, "print", *values)
            return code.emit("print", NONE, *values)
        case "bool", [value]:
            return code.truth(value)
        case "int" | "float" | "abs" | "math.floor", [value]:
            return _convert_number(code, name, value)
        case "min" | "max", [_, _, *_]:
            return functools.reduce(lambda best, each: _extreme(code, name, best, each), values)
        case "min" | "max", _:
            raise code.refuse(f"{name} takes two or more numbers", "search a list in a `for` loop")
        case "len", [items] if element_of(items.type):
            return code.emit("length", INT, items)
        case "bril.view", [items, start] if element_of(items.type):
            code.function.facts.add(views(items.type))
            return code.item(items, start)
        case "bril.alloc", [length]:
            return code.allocate(_made_type(code, wanted, "list", "alloc(n)"),
                                 code.convert(length, INT, "the length"))
        case "bril.MVar", []:
            code.function.facts.add(ALLOCATES)
            return code.emit("mvar", _made_type(code, wanted, "MVar", "MVar()"))
        case "bril.free", [value]:
            return _free(code, value)
        case "bril.spawn", [function, *arguments]:
            return code.call(function, arguments, op="spawn")
        case "range", _:
            raise code.refuse("`range` can only stand in a `for` statement", "write a `for` loop")
        case "list", _:
            raise code.refuse("`list(...)` is not supported",
                              "write `[v] * n`, and fill it in a loop")
    raise code.refuse(f"{name} cannot be called with ({', '.join(str(v.type) for v in values)})",
                      "`man py2bril` lists the built-in functions")


def call_method(code: Body, owner: Value, name: str, values: list[Value]) -> Value:
    """For a Thread or an MVar."""
    result, element = element_of(owner.type, "Thread"), element_of(owner.type, "MVar")
    if result and name == "join":
        return code.emit("join", result, owner, *_converted(code, name, values, []))
    if element and name == "take":
        return code.emit("take", element, owner, *_converted(code, name, values, []))
    if element and name == "put":
        return code.emit("put", NONE, owner, *_converted(code, name, values, [element]))
    raise code.no_member(owner.type, name, ["join"] if result else ["put", "take"] if element else
                         [])


def _converted(code: Body, name: str, values: list[Value], types: list[Type]) -> list[Value]:
    if len(values) != len(types):
        raise code.refuse(f"{name} gets {len(values)} arguments, but takes {len(types)}",
                          f"call it as {name}({', '.join(map(str, types))})")
    return [code.convert(value, type, f"an argument of {name}") for value,
            type in zip(values, types)]


def _made_type(code: Body, wanted: Type | None, kind: str, call: str) -> Type:
    if wanted is None or element_of(wanted, kind) is None:
        raise code.refuse(f"the type of this {kind} is not known",
                          f"assign it to an annotated variable, as in `x: {kind}[int] = {call}`")
    return wanted


def _convert_number(code: Body, name: str, value: Value) -> Value:
    value = code.convert(value, FLOAT if name == "float" else number_type(code, name, value), name)
    if name == "abs":
        return code.emit("fabs" if value.type == FLOAT else "abs", value.type, value)
    if name == "float" or value.type == INT:
        return value
    return code.emit("float2int", INT, value if name == "int" else
                     code.emit("ffloor", FLOAT, value))


def _extreme(code: Body, name: str, best: Value, other: Value) -> Value:
    """Python keeps the first unless the second wins outright, and Bril keeps its second."""
    if best.type == other.type == BOOL:
        return code.emit("or" if name == "max" else "and", BOOL, best, other)
    type = number_type(code, name, best, other)
    return code.emit(("f" if type == FLOAT else "s") + name, type,
                     code.convert(other, type, name), code.convert(best, type, name))


def _free(code: Body, value: Value) -> Value:
    code.function.facts.add(FREES)
    value = code.not_none(value, "what is freed")
    if isinstance(value.type, Record):
        if value.type.of.module.is_library:
            code.call(Value(Callback(value.type.of.methods["_free"], value.type), value.name), [])
    elif element_of(value.type):
        value = code.copy(value)
        with code.only_if(empties(value.type)):
            is_empty = code.emit("eq", BOOL, code.emit("length", INT, value), constant(0))
            back = code.emit("select", INT, is_empty, constant(-1), constant(0))
            code.emit_into(value, "ptradd", value, back)
    elif not element_of(value.type, "MVar"):
        raise code.refuse(f"{value.type} cannot be freed",
                          "free lists, records and MVars, and join threads")
    code.emit("free", NONE, value)
    return NOTHING
