"""Bril's functions and instructions, and their JSON and text."""

import json
import re
from dataclasses import dataclass, field

from .errors import Place


@dataclass
class Instruction:
    op: str  # "label" for a label, whose name is in `labels`.
    place: Place
    dest: str = ""
    type: str = ""  # As the text form spells it.
    args: list[str] = field(default_factory=list)
    callee: "Function | None" = None
    labels: list[str] = field(default_factory=list)
    value: int | float | None = None
    # It is dropped unless some function of the program has this fact.
    only_if: str = ""
    is_implicit_check: bool = False  # A guard that is not for an `assert` of the program.


@dataclass(eq=False)
class Function:
    name: str
    place: Place
    parameters: dict[str, str] = field(default_factory=dict)
    result: str = ""
    code: list[Instruction] = field(default_factory=list)
    facts: set[str] = field(default_factory=set)  # What it does that other code must allow for.
    hidden: set[str] = field(default_factory=set)  # The hidden parameters that it uses.

    def callees(self) -> list["Function"]:
        return [at.callee for at in self.code if at.callee is not None]


def _json_type(type: str) -> object:
    kind, _, inner = type.partition("<")
    return {kind: _json_type(inner[:-1])} if inner else type


def _json_place(place: Place) -> dict[str, object]:
    return {"pos": {"row": place.row, "col": place.column}, "src": place.file}


def _json_instruction(at: Instruction) -> str:
    if at.op == "label":
        return json.dumps({"label": at.labels[0]})
    fields = {"op": at.op, "dest": at.dest, "type": _json_type(at.type), "args": at.args,
              "funcs": at.callee and [at.callee.name], "labels": at.labels}
    fields = {key: value for key, value in fields.items() if value}
    if at.value is not None:
        fields["value"] = at.value
    return json.dumps(fields | _json_place(at.place))


def to_json(functions: list[Function]) -> str:
    """One instruction to a line."""
    parts = []
    for function in functions:
        args = [{"name": n, "type": _json_type(t)} for n, t in function.parameters.items()]
        result = {"type": _json_type(function.result)} if function.result else {}
        head = json.dumps({"name": function.name, "args": args, **result,
                           **_json_place(function.place)})
        code = ",\n".join("  " + _json_instruction(at) for at in function.code)
        parts.append(f'{head[:-1]}, "instrs": [\n{code}\n]}}')
    return '{"functions": [\n' + ",\n".join(parts) + "\n]}\n"


class _Spellings(dict[str, str]):
    """A name in JSON may be any string, but the text form has only identifiers."""

    def __missing__(self, name: str) -> str:
        plain = re.sub(r"[^A-Za-z0-9_.%]+", "_", name)
        self[name] = name if plain == name and name[0] not in "0123456789." else (
            f"%{len(self)}.{plain}")
        return self[name]


def _text_instruction(at: Instruction, spelled: _Spellings) -> str:
    if at.op == "label":
        return f".{at.labels[0]}:"
    words = [f"{spelled[at.dest]}: {at.type} = {at.op}" if at.dest else at.op]
    words += [] if at.value is None else [json.dumps(at.value)]
    words += ["@" + spelled[at.callee.name]] if at.callee else []
    words += [spelled[name] for name in at.args] + ["." + label for label in at.labels]
    return f"  {' '.join(words)};"


def to_text(functions: list[Function]) -> str:
    """Each Python line stands as a comment above its instructions."""
    spelled = _Spellings()
    lines = []
    for function in functions:
        parameters = ", ".join(f"{spelled[n]}: {t}" for n, t in function.parameters.items())
        lines.append(f"@{spelled[function.name]}{parameters and f'({parameters})'}"
                     f"{function.result and ': ' + function.result} {{")
        shown = function.place.line
        for at in function.code:
            if at.op not in ("label", "jmp") and at.place.line != shown:
                shown = at.place.line
                lines.append("  # " + re.sub(r"[^ -~]", "?", shown.strip()))
            lines.append(_text_instruction(at, spelled))
        lines.append("}\n")
    return "\n".join(lines)
