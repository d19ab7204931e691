"""Gives each variable of a function one type, as C++ and Go need.

In Bril a value's type comes from the operation that made it, and one name may hold several. A name
becomes one variable for each of its types, or a single `any` if two of them reach the same use. A
value that changes between `any` and another type does so in an `id`.
"""

from dataclasses import replace

from .bril import Function, Instruction, Unsupported, element

# For each operation: the types of its arguments, and then that of its result.
SIGNATURES = {
    op: signature.split()
    for signature, ops in {
        "int int int": "add sub mul div smax smin bitand bitor bitxor shl shr ushr",
        "int int": "neg abs popcount clz ctz",
        "int int bool": "eq lt gt le ge",
        "float float float": "fadd fsub fmul fdiv fmax fmin fpow",
        "float float": "fsqrt fabs ffloor fexp flog fsin fcos",
        "float float bool": "feq flt fgt fle fge",
        "char char bool": "ceq clt cgt cle cge",
        "bool bool bool": "and or",
        "bool bool": "not br guard preempt",
        "int float": "int2float bits2float",
        "float int": "float2int float2bits",
        "int char": "int2char",
        "char int": "char2int",
        "int": "clock workers",
        "bool": "preemptible",
        "thread": "self",
        "thread thread bool": "teq",
        "thread bool": "finished",
        "ptr<int> int": "aload",
        "ptr<int> int int": "astore xadd",
        "ptr<int> int int int": "cas",
    }.items()
    for op in ops.split()
}
CALLS = ("call", "atomic", "spin", "spawn", "create", "letcont")
MIXED = "mixed"

Types = dict[str, str]  # A variable that has no value is left out.


def successors(function: Function) -> list[list[int]]:
    """For each instruction, its labels and then the next one."""
    body = function.body
    places = {at.labels[0]: number for number, at in enumerate(body) if at.op == "label"}
    return [
        [places[label] for label in at.labels if at.op != "label" and label in places]
        + ([] if at.op in ("jmp", "br", "ret", "throw") else [number + 1][:len(body) - number - 1])
        for number, at in enumerate(body)
    ]


def _inside(type: str) -> str:
    return element(type) if "<" in type else type


def _literal_type(at: Instruction) -> str:
    if at.literal[0] == "'" or at.literal in ("true", "false"):
        return "char" if at.literal[0] == "'" else "bool"
    return "int" if at.type != "float" and at.literal.lstrip("+-").isdigit() else "float"


class _Typing:
    def __init__(self, function: Function, functions: dict[str, Function]) -> None:
        self.function = function
        self.functions = functions
        self.dynamic: set[str] = set()  # The names that become a single `any`.

    def produced(self, at: Instruction, args: list[str]) -> str:
        """Empty if it gives no value. A value that is declared otherwise than `any` is so."""
        if at.op in SIGNATURES:
            return SIGNATURES[at.op][-1]
        if at.op in ("spawn", "create"):
            return "thread"
        if at.op == "letcont":
            return element(next(iter(self.functions[at.funcs[0]].parameters.values())))
        if at.op in CALLS:
            return self.functions[at.funcs[0]].result
        if at.op == "const":
            return _literal_type(at)
        if at.op == "select":
            return args[1] if args[1] == args[2] else "any"
        if at.op in ("load", "take"):
            cell = _inside(args[0])
            return at.type or "any" if cell == "any" and at.op == "load" else cell
        if at.op in ("id", "ptradd", "applycont"):
            return args[0]
        return {"length": "int", "undef": ""}.get(at.op, at.type or "any")

    def held(self, at: Instruction, produced: str) -> str:
        if at.dest in self.dynamic and produced:
            return "any"
        return at.type if produced == "any" and at.type else produced

    def wanted(self, at: Instruction, args: list[str]) -> list[str]:
        """The types that its first few arguments must be given."""
        if at.op in SIGNATURES:
            return SIGNATURES[at.op]
        if at.op in CALLS:
            return list(self.functions[at.funcs[0]].parameters.values())[at.op == "letcont":]
        if at.op == "ret":
            return [self.function.result] if self.function.result else []
        if at.op == "select":
            return ["bool", *[self.produced(at, args)] * 2]
        if at.op in ("ptradd", "load", "store", "take", "put", "throw", "applycont", "length"):
            if "<" not in args[0]:
                raise Unsupported(f"a `{at.op}` through `any`")
            if at.op == "store" and args[0] == "ptr<any>":
                return []
            return [args[0], "int" if at.op == "ptradd" else _inside(args[0])]
        if at.op in ("join", "result", "wait", "detach", "yield", "suspend", "resume"):
            return ["thread"] * len(args)
        return ["int"] if at.op == "alloc" else []

    def step(self, at: Instruction, types: Types) -> None:
        if at.dest:
            type = self.held(at, self.produced(at, [types.get(name, "") for name in at.args]))
            types.pop(at.dest, None)
            types |= {at.dest: type} if type else {}

    def before_each(self) -> list[Types | None]:
        """The types of each instruction's arguments, or None if it cannot be reached."""
        body, follow = self.function.body, successors(self.function)
        first = {name: "any" if name in self.dynamic else type
                 for name, type in self.function.parameters.items()}
        entries = {0: first} if body else {}
        found: list[Types | None] = [None] * len(body)
        work = set(entries)
        while work:
            number = min(work)
            work.remove(number)
            types = dict(entries[number])
            while True:
                found[number] = {name: types[name] for name in body[number].args if name in types}
                self.step(body[number], types)
                if follow[number] != [number + 1] or body[number + 1].op == "label":
                    break
                number += 1
            for target in follow[number]:
                old = entries.get(target)
                new = types if old is None else old | {
                    name: type if old.get(name, type) == type else MIXED
                    for name, type in types.items()}
                if new != old:
                    entries[target] = new
                    work.add(target)
        return found

    def rewritten(self, at: Instruction, types: Types) -> list[Instruction]:
        if at.op == "undef" or any(name not in types for name in at.args):
            return [] if at.op in ("undef", "id") else [Instruction("fail")]
        given = [types[name] for name in at.args]
        args = [f"{name} {type}" for name, type in zip(at.args, given)]
        out = []
        for position, (type, wanted) in enumerate(zip(given, self.wanted(at, given))):
            if type != wanted and "any" in (type, wanted):
                out.append(Instruction("id", f"argument{position}: {wanted}", wanted,
                                       [args[position]]))
                args[position] = out[-1].dest
        if not at.dest:
            return [*out, replace(at, args=args)]
        produced = self.produced(at, given)
        held = self.held(at, produced)
        dest = f"{at.dest} {held}"
        if held == produced:
            return [*out, replace(at, args=args, dest=dest, type=held)]
        return [*out, replace(at, args=args, dest=f"result: {produced}", type=produced),
                Instruction("id", dest, held, [f"result: {produced}"])]


def give_types(function: Function, functions: dict[str, Function]) -> None:
    typing = _Typing(function, functions)
    while True:
        found = typing.before_each()
        mixed = {name for types in found for name, type in (types or {}).items() if type == MIXED}
        if not mixed:
            break
        typing.dynamic |= mixed
    body = [Instruction("id", f"{name} any", "any", [f"{name} {type}"])
            for name, type in function.parameters.items()
            if name in typing.dynamic and type != "any"]
    for at, types in zip(function.body, found):
        body += [] if types is None else typing.rewritten(at, types)
    function.body = body
    function.parameters = {f"{name} {type}": type for name, type in function.parameters.items()}
