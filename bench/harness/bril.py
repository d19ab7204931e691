"""Reads well-formed Bril, in text or JSON, with its imports, for the translators."""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

NAME = r"[\w.%]+"
FUNCTION = re.compile(rf"@({NAME})\s*(?:\(([^)]*)\))?\s*(?::\s*([^{{]+?))?\s*\{{([^}}]*)\}}")
STATEMENT = re.compile(rf"\s*(?:\.({NAME})\s*:|(?:({NAME})\s*(?::\s*([^=;]+?))?\s*=)?([^;]+);)")
IMPORT = re.compile(r'from\s*"([^"]*)"\s*import([^;]*);')
CHAR_OR_COMMENT = re.compile(r"'(\\[0abtnvfr]|[^\n])'|#.*")
ESCAPES = dict(zip("0abtnvfr", "\0\a\b\t\n\v\f\r"))
# The operations that ask no more of threads than a library of tasks gives.
FORK_JOIN = {"spawn", "join"}
THREAD_OPS = FORK_JOIN | set("create wait finished result detach self teq yield suspend resume "
                             "terminate kill atomic spin mvar take put".split())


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
    literal: str = ""  # A character is its code point, after a quotation mark.


@dataclass
class Function:
    name: str
    parameters: dict[str, str]
    result: str
    body: list[Instruction]

    def types(self) -> dict[str, str]:
        return self.parameters | self.locals()

    def locals(self) -> dict[str, str]:
        """The type of each variable that is not a parameter, once each has only one."""
        return {at.dest: at.type for at in self.body if at.dest and at.dest not in self.parameters}


def uses(functions: list[Function], op: str) -> bool:
    return any(at.op == op for function in functions for at in function.body)


def thread_ops(functions: list[Function]) -> set[str]:
    """Threads that nobody joins count as detached."""
    ops = {at.op for function in functions for at in function.body} & THREAD_OPS
    return ops | ({"detach"} if "spawn" in ops and "join" not in ops else set())


def prelude(name: str) -> str:
    return (Path(__file__).parent / "preludes" / name).read_text()


def element(type: str) -> str:
    return type[type.index("<") + 1:-1]


def identifier(prefix: str, name: str) -> str:
    return prefix + "_" + re.sub(r"[^A-Za-z0-9]", lambda match: f"_{ord(match[0]):x}_", name)


def load(source: str, path: Path, libraries: list[Path]) -> list[Function]:
    """The functions that @main can reach. Imported ones get a number before their names."""
    scopes: dict[Path, dict[str, Function]] = {}
    owners: dict[int, Path] = {}

    def read(text: str, file: Path) -> dict[str, Function]:
        functions, imports = _parse(text)
        scope = scopes[file] = {function.name: function for function in functions}
        for function in functions:
            owners[id(function)] = file
            function.name = f"{len(scopes)}.{function.name}" if len(scopes) > 1 else function.name
        for name, pairs in imports:
            found = [at / name for at in (file.parent, *libraries) if (at / name).is_file()]
            other = found[0].resolve()
            theirs = scopes.get(other) or read(other.read_text(encoding="utf-8-sig"), other)
            scope |= {alias: theirs[original] for original, alias in pairs}
        return scope

    reached = [read(source, path.resolve())["main"]]
    seen = {"main"}
    for function in reached:
        for at in function.body:
            callees = [scopes[owners[id(function)]][name] for name in at.funcs]
            at.funcs = [callee.name for callee in callees]
            reached += [callee for callee in callees if callee.name not in seen]
            seen |= set(at.funcs)
    return reached


def _without_chars(match: re.Match[str]) -> str:
    return f"'{ord(ESCAPES[match[1][1]] if len(match[1]) == 2 else match[1])}" if match[1] else ""


def _parse(source: str) -> tuple[list[Function], list[tuple[str, list[tuple[str, str]]]]]:
    """Also gives each imported path, with the names in it and their aliases."""
    if source.lstrip().startswith("{"):
        document = json.loads(source)
        return [_json_function(function) for function in document["functions"]], [
            (each["path"], [(f["name"], f.get("alias") or f["name"]) for f in each["functions"]])
            for each in document.get("imports", [])]
    source = CHAR_OR_COMMENT.sub(_without_chars, source)
    imports = [(path, [(name, alias or name) for name, alias in
                       re.findall(rf"@({NAME})(?:\s+as\s+@({NAME}))?", names)])
               for path, names in IMPORT.findall(source)]
    functions = []
    for name, parameters, result, body in FUNCTION.findall(IMPORT.sub("", source)):
        pairs = [re.sub(r"\s", "", part).partition(":") for part in parameters.split(",")]
        types = {variable: type for variable, _, type in pairs if variable}
        instructions = [_text_instruction(*match) for match in STATEMENT.findall(body)]
        result = "" if result in ("void", "None") else result.replace(" ", "")
        functions.append(Function(name, types, result, instructions))
    return functions, imports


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
    return "" if type in (None, "void", "None") else str(type)


def _json_function(function: dict[str, Any]) -> Function:
    body = [
        Instruction(
            at.get("op", "label"),
            at.get("dest", ""),
            _json_type(at.get("type")),
            at.get("args", []),
            at.get("funcs", []),
            at.get("labels", []) if "op" in at else [at["label"]],
            f"'{ord(value)}" if isinstance(value, str) else json.dumps(value),
        )
        for at in function["instrs"]
        for value in [at.get("value")]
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
    if at.op == "const" and at.literal[0] == "'":
        fields["value"] = chr(int(at.literal[1:]))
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
INFIX |= {"c" + op: INFIX[op] for op in ("eq", "lt", "gt", "le", "ge")} | {"teq": "=="}
