"""Reads well-formed Bril, in text or JSON, for the translators."""

import json
import re
from dataclasses import dataclass, field
from typing import Any

NAME = r"[\w.%]+"
FUNCTION = re.compile(rf"@({NAME})\s*(?:\(([^)]*)\))?\s*(?::\s*([^{{]+?))?\s*\{{([^}}]*)\}}")
STATEMENT = re.compile(rf"\s*(?:\.({NAME})\s*:|(?:({NAME})\s*(?::\s*([^=;]+?))?\s*=)?([^;]+);)")


class Unsupported(Exception):
    """The program uses something that a translator has no equivalent for."""


@dataclass
class Instruction:
    op: str  # "label" for a label, whose name is in `labels`.
    dest: str = ""
    type: str = ""
    args: list[str] = field(default_factory=list)
    funcs: list[str] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    literal: str = ""


@dataclass
class Function:
    name: str
    parameters: dict[str, str]
    result: str
    body: list[Instruction]

    def types(self) -> dict[str, str]:
        return self.parameters | self.locals()

    def locals(self) -> dict[str, str]:
        """The type of each variable that is not a parameter."""
        types = dict(self.parameters)
        for at in self.body:
            if at.dest and (not at.type or types.setdefault(at.dest, at.type) != at.type):
                raise Unsupported(f"`{at.dest}` does not have one declared type")
        return {name: type for name, type in types.items() if name not in self.parameters}


def uses(functions: list[Function], op: str) -> bool:
    return any(at.op == op for function in functions for at in function.body)


def element(type: str) -> str:
    return type[type.index("<") + 1:-1]


def identifier(prefix: str, name: str) -> str:
    return prefix + "_" + re.sub(r"[^A-Za-z0-9]", lambda match: f"_{ord(match[0]):x}_", name)


def parse(source: str) -> list[Function]:
    if source.lstrip().startswith("{"):
        return [_json_function(function) for function in json.loads(source)["functions"]]
    functions = []
    for name, parameters, result, body in FUNCTION.findall(re.sub(r"#.*", "", source)):
        pairs = [re.sub(r"\s", "", part).partition(":") for part in parameters.split(",")]
        types = {variable: type for variable, _, type in pairs if variable}
        instructions = [_text_instruction(*match) for match in STATEMENT.findall(body)]
        result = "" if result == "void" else result.replace(" ", "")
        functions.append(Function(name, types, result, instructions))
    return functions


def _text_instruction(label: str, dest: str, type: str, rest: str) -> Instruction:
    if label:
        return Instruction("label", labels=[label])
    op, *words = rest.replace("@", " @").split()
    at = Instruction(op, dest, type.replace(" ", ""))
    if op == "const":
        at.literal = words[0]
    else:
        at.args = [word for word in words if word[0] not in "@."]
        at.funcs = [word[1:] for word in words if word[0] == "@"]
        at.labels = [word[1:] for word in words if word[0] == "."]
    return at


def _json_type(type: Any) -> str:
    if isinstance(type, dict):
        return "".join(f"{name}<{_json_type(inner)}>" for name, inner in type.items())
    return "" if type in (None, "void") else str(type)


def _json_function(function: dict[str, Any]) -> Function:
    body = [
        Instruction(
            at.get("op", "label"),
            at.get("dest", ""),
            _json_type(at.get("type")),
            at.get("args", []),
            at.get("funcs", []),
            at.get("labels", []) if "op" in at else [at["label"]],
            json.dumps(at.get("value")),
        )
        for at in function["instrs"]
    ]
    parameters = {arg["name"]: _json_type(arg["type"]) for arg in function.get("args", [])}
    return Function(function["name"], parameters, _json_type(function.get("type")), body)


def _type_to_json(type: str) -> Any:
    return {type.partition("<")[0]: _type_to_json(element(type))} if "<" in type else type


def _instruction_to_json(at: Instruction) -> dict[str, Any]:
    if at.op == "label":
        return {"label": at.labels[0]}
    fields = {"op": at.op, "dest": at.dest, "type": _type_to_json(at.type)}
    fields |= {"args": at.args, "funcs": at.funcs, "labels": at.labels}
    fields = {key: value for key, value in fields.items() if value}
    if at.op == "const" and at.literal[0] in "'\"":
        fields["value"] = at.literal[1:-1]
    elif at.op == "const":
        number = float if at.type == "float" else int
        fields["value"] = at.literal == "true" if at.literal[0] in "tf" else number(at.literal)
    return fields


def to_json(functions: list[Function]) -> str:
    """What other interpreters read from standard input."""
    converted = []
    for function in functions:
        args = [{"name": n, "type": _type_to_json(t)} for n, t in function.parameters.items()]
        body = [_instruction_to_json(at) for at in function.body]
        result = {"type": _type_to_json(function.result)} if function.result else {}
        converted.append({"name": function.name, "args": args, "instrs": body} | result)
    return json.dumps({"functions": converted})


INFIX = {"add": "+", "sub": "-", "mul": "*", "div": "/"}
INFIX |= {"eq": "==", "lt": "<", "gt": ">", "le": "<=", "ge": ">="}
INFIX |= {"f" + op: sign for op, sign in INFIX.items()}
