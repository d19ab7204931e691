"""Turns annotations into types, and from those makes signatures and the layouts of records."""

import ast
import functools
from dataclasses import dataclass

from .datatypes import BOOL, FLOAT, INT, NONE, Container, Record, Type, optional
from .errors import Place, Refusal
from .symbols import Builtin, Class, Definition, Module

SCALARS = {"int": INT, "float": FLOAT, "bool": BOOL}
CONTAINERS = {"list": "list", "typing.List": "list", "bril.MVar": "MVar", "bril.Thread": "Thread"}
TYPE_VARIABLES = ("T", "Number", "Sum")  # A function or a class of the library has at most one.


@dataclass(frozen=True)
class Parameter:
    """Of a function; or a field, which is a parameter of its record's constructor."""

    name: str
    type: Type
    default: ast.expr | None = None


@dataclass(frozen=True)
class Signature:
    parameters: tuple[Parameter, ...]
    result: Type


def is_type_variable(node: ast.expr | None) -> bool:
    return isinstance(node, ast.Name) and node.id in TYPE_VARIABLES


def resolve_type(node: ast.expr, module: Module, variable: Type | None = None) -> Type:
    """`variable` is what the library's type variable stands for."""
    place = module.place(node)
    match node:
        case ast.Name() if variable is not None and is_type_variable(node):
            return variable
        case ast.Constant(value=None):
            return NONE
        case ast.Constant(value=str(text)):
            return resolve_type(_parse_quoted(text, node, place), module, variable)
        case ast.BinOp(left=left, op=ast.BitOr(), right=right):
            sides = [resolve_type(side, module, variable) for side in (left, right)]
            if NONE not in sides:
                raise Refusal(place, "the only union is `T | None`",
                              "use one type, or give two records a common base class")
            return _optional(sides[1] if sides[0] == NONE else sides[0], place)
        case ast.Subscript(value=head, slice=inner) if not isinstance(inner, ast.Tuple):
            symbol = module.resolve(head)
            argument = resolve_type(inner, module, variable)
            name = symbol.name if isinstance(symbol, Builtin) else ""
            if name == "typing.Optional":
                return _optional(argument, place)
            if name == "typing.Final":
                return argument
            if argument == NONE and name != "bril.Thread":
                raise Refusal(place, "only a Thread can have None as its type",
                              "use an int, or `T | None` for a record T")
            if name in CONTAINERS:
                return Container(CONTAINERS[name], argument)
            if isinstance(symbol, Class) and is_generic(symbol):
                return Record(symbol, argument)
        case ast.Subscript(value=head):
            module.resolve(head)  # It has a better hint for a dict or a tuple.
        case _:
            symbol = module.resolve(node)
            if isinstance(symbol, Builtin) and symbol.name in SCALARS:
                return SCALARS[symbol.name]
            if isinstance(symbol, Class) and not is_generic(symbol):
                return Record(symbol)
    raise Refusal(place, f"`{ast.unparse(node)}` is not a type that py2bril takes",
                  "use int, float, bool, a dataclass, or list, Thread, MVar or Channel with the "
                  "type of its elements, as in list[int]")


def value_type(node: ast.expr, module: Module, variable: Type | None = None) -> Type:
    """For a parameter, a field or a variable."""
    type = resolve_type(node, module, variable)
    if type == NONE:
        raise Refusal(module.place(node), "only a result can have the type None",
                      "write `T | None` for a record T")
    return type


def is_generic(declared: Class) -> bool:
    return declared.module.is_library and bool(declared.node.bases)


def _parse_quoted(text: str, quote: ast.expr, place: Place) -> ast.expr:
    try:
        parsed = ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError):
        raise Refusal(place, "this string is not a type", 'write one as in "Node | None"') from None
    for node in ast.walk(parsed):
        ast.copy_location(node, quote)
    return parsed


def _optional(type: Type, place: Place) -> Type:
    if not isinstance(type, Record):
        raise Refusal(place, f"only a record can be None, and {type} is not one",
                      "use a value such as -1 or an empty list, or `bril.alloc(n)` for a list "
                      "whose items are set later")
    return optional(type)


@functools.cache
def signature_of(definition: Definition) -> Signature:
    """For the program's own functions. A method's first parameter is its record."""
    node, module = definition.node, definition.module
    if node.args.vararg or node.args.kwarg or node.args.kwonlyargs:
        raise Refusal(module.place(node), "parameters with `*` or `**` are not supported",
                      "name each parameter, or pass a list")
    arguments = node.args.posonlyargs + node.args.args
    if definition.owner and not arguments:
        raise Refusal(module.place(node), "a method needs a first parameter", "add `self`")
    defaults = dict(zip(reversed(arguments), reversed(node.args.defaults)))
    parameters = []
    for argument in arguments:
        if definition.owner and argument is arguments[0]:
            type: Type = Record(definition.owner)
        elif argument.annotation is None:
            raise Refusal(module.place(argument), f"the parameter `{argument.arg}` has no type",
                          f"annotate it, as in `{argument.arg}: int`")
        else:
            type = value_type(argument.annotation, module)
        parameters.append(Parameter(argument.arg, type, defaults.get(argument)))
    if node.returns is None:
        raise Refusal(module.place(node), f"`{node.name}` does not say what it returns",
                      "add `-> None`, or the type of its result, before the colon")
    return Signature(tuple(parameters), resolve_type(node.returns, module))


@functools.cache
def fields_of(declared: Class, argument: Type | None = None) -> tuple[Parameter, ...]:
    """Those of its bases come first."""
    fields = list(fields_of(declared.base)) if declared.base else []
    for node in declared.fields:
        name = ast.unparse(node.target)
        place = declared.module.place(node)
        if any(name == each.name for each in fields) or any(
                each.method(name) for each in declared.family()):
            raise Refusal(place, f"the record has another field or method named `{name}`",
                          "rename one")
        if node.value is None and fields and fields[-1].default is not None:
            raise Refusal(place, "a field without a default follows one that has a default",
                          "move it up, or give it one")
        fields.append(Parameter(name, value_type(node.annotation, declared.module, argument),
                                node.value))
    return tuple(fields)


def first_field_cell(declared: Class) -> int:
    """The cell before it, if there is one, has the number of the class."""
    return 1 if declared.base or declared.subclasses else 0
