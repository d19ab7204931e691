"""The subset's types. Each has `bril`, the Bril type that holds it, and prints as in Python."""

from dataclasses import dataclass, replace

from .symbols import Class, Definition


@dataclass(frozen=True)
class Scalar:
    name: str

    @property
    def bril(self) -> str:
        return "" if self == NONE else self.name

    def __str__(self) -> str:
        return self.name


INT, FLOAT, BOOL, NONE = Scalar("int"), Scalar("float"), Scalar("bool"), Scalar("None")
NUMBERS = (BOOL, INT, FLOAT)  # Each converts to those after it.


@dataclass(frozen=True)
class Container:
    kind: str  # "list", "MVar" or "Thread".
    element: "Type"

    @property
    def bril(self) -> str:
        if self.kind == "Thread":
            return "thread"
        return f"{'ptr' if self.kind == 'list' else 'mvar'}<{self.element.bril}>"

    def __str__(self) -> str:
        return f"{self.kind}[{self.element}]"


@dataclass(frozen=True)
class Record:
    """An allocation of at least two `any` cells. None is one allocation of a single cell."""

    of: Class
    argument: "Type | None" = None  # The T of a Channel[T].
    is_optional: bool = False
    bril = "ptr<any>"

    def __str__(self) -> str:
        argument = f"[{self.argument}]" if self.argument else ""
        return self.of.node.name + argument + (" | None" if self.is_optional else "")


@dataclass(frozen=True)
class Callback:
    """A function that is passed to the library. Only a method's record exists at run time."""

    definition: Definition
    receiver: Record | None = None

    @property
    def bril(self) -> str:
        return Record.bril if self.receiver else ""

    def __str__(self) -> str:
        return "a function"


Type = Scalar | Container | Record | Callback


def element_of(type: Type | None, kind: str = "list") -> Type | None:
    return type.element if isinstance(type, Container) and type.kind == kind else None


def optional(type: Type, is_optional: bool = True) -> Type:
    return replace(type, is_optional=is_optional) if isinstance(type, Record) else type


def common_type(left: Type, right: Type) -> Type | None:
    """The narrowest type that holds both."""
    if left == right:
        return left
    if left in NUMBERS and right in NUMBERS:
        return FLOAT if FLOAT in (left, right) else INT
    if NONE in (left, right):
        other = right if left == NONE else left
        return optional(other) if isinstance(other, Record) else None
    if isinstance(left, Record) and isinstance(right, Record) and left.argument == right.argument:
        for shared in left.of.lineage():
            if shared in right.of.lineage():
                return Record(shared, left.argument, left.is_optional or right.is_optional)
    return None
