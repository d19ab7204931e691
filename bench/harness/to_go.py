"""Translates Bril to Go with no bounds checks. A thread is a goroutine, and an MVar a channel.

In a program that uses `length`, a pointer also has the number of cells that are left, like a slice.
In one that has variables of type `any`, those and its cells are interfaces.
"""

import struct

from .bril import (FORK_JOIN, INFIX, Function, Instruction, Unsupported, element, identifier,
                   prelude, thread_ops, uses)

SCALARS = {"int": "int64", "bool": "bool", "float": "float64", "thread": "*task", "": ""}
SCALARS |= {"any": "value", "char": "rune"}
CONTAINERS = {"ptr": "pointer[{}]", "mvar": "chan {}", "cont": "cont[{}]"}
TEMPLATES = {op: f"{{d}} = {{0}} {sign} {{1}}" for op, sign in INFIX.items()} | {
    "and": "{d} = {0} && {1}",
    "or": "{d} = {0} || {1}",
    "not": "{d} = !{0}",
    "id": "{d} = {0}",
    "nop": "",
    "label": "goto {0}\n{0}:",
    "jmp": "goto {0}",
    "br": "if {0} {{ goto {1} }} else {{ goto {2} }}",
    "free": "",
    "load": "{d} = *{0}.p",
    "store": "*{0}.p = {1}",
    "length": "{d} = {0}.n",
    "select": "if {0} {{ {d} = {1} }} else {{ {d} = {2} }}",
    **{op: f"if {{0}} {sign} {{1}} {{{{ {{d}} = {{0}} }}}} else {{{{ {{d}} = {{1}} }}}}"
       for op, sign in {"smax": ">", "fmax": ">", "smin": "<", "fmin": "<"}.items()},
    "neg": "{d} = -{0}",
    "abs": "if {0} < 0 {{ {d} = -{0} }} else {{ {d} = {0} }}",
    "bitand": "{d} = {0} & {1}",
    "bitor": "{d} = {0} | {1}",
    "bitxor": "{d} = {0} ^ {1}",
    "shl": "{d} = {0} << ({1} & 63)",
    "shr": "{d} = {0} >> ({1} & 63)",
    "ushr": "{d} = int64(uint64({0}) >> ({1} & 63))",
    "popcount": "{d} = int64(bits.OnesCount64(uint64({0})))",
    "clz": "{d} = int64(bits.LeadingZeros64(uint64({0})))",
    "ctz": "{d} = int64(bits.TrailingZeros64(uint64({0})))",
    "int2float": "{d} = float64({0})",
    "float2int": "{d} = int64({0})",
    "fpow": "{d} = math.Pow({0}, {1})",
    **{f"f{name}": f"{{d}} = math.{name.title()}({{0}})"
       for name in "abs sqrt floor exp log sin cos".split()},
    "clock": "{d} = int64(time.Since(start))",
    "workers": "{d} = int64(runtime.GOMAXPROCS(0))",
    "guard": "if !{0} {{ panic(1) }}",
    "fail": "panic(1)",
    "record_call": "{{ time := int64(time.Since(start)) - {0}; calls.Lock(); "
                   "calls.times = append(calls.times, time); calls.Unlock() }}",
    "char2int": "{d} = int64({0})",
    "int2char": "{d} = rune({0})",
    "preempt": "preemptive = {0}",
    "preemptible": "{d} = preemptive",
    "applycont": "{d} = {0}; {d}.bound = {1}",
    "wait": "{0}.done.Wait()",
    "finished": "{d} = {0}.ended.Load()",
    "detach": "",
    "self": "{d} = me",
    "float2bits": "{d} = int64(math.Float64bits({0}))",
    "bits2float": "{d} = math.Float64frombits(uint64({0}))",
    "mvar": "{d} = make(chan {e}, 1)",
    "take": "{d} = <-{0}",
    "put": "{0} <- {1}",
    "yield": "runtime.Gosched()",
    "aload": "{d} = atomic.LoadInt64({0}.p)",
    "astore": "atomic.StoreInt64({0}.p, {1})",
    "xadd": "{d} = atomic.AddInt64({0}.p, {1}) - {1}",
    "cas": "{d} = cas({0}.p, {1}, {2})",
}


def _type(type: str) -> str:
    if (kind := type.partition("<")[0]) in CONTAINERS:
        return CONTAINERS[kind].format(_type(element(type)))
    if type not in SCALARS:
        raise Unsupported(type)
    return SCALARS[type]


def _cast(value: str, type: str) -> str:
    return value if type == "any" else f"{value}.({_type(type)})"


def _constant(at: Instruction) -> str:
    if at.type == "int":
        return str(int(at.literal))
    if at.type == "float":
        bits = int.from_bytes(struct.pack("<d", float(at.literal)), "little")
        return f"math.Float64frombits({bits})"
    return at.literal.lstrip("'")


class _Translator:
    def __init__(self, functions: list[Function]) -> None:
        self.results = {function.name: function.result for function in functions}
        self.wanted = list(functions[0].parameters.values())
        self.has_spans = uses(functions, "length") or any("<" in type for type in self.wanted)
        self.has_interfaces = any("any" in each.types().values() for each in functions)
        self.locks_output = bool(thread_ops(functions))
        # Whether each function is passed its thread.
        self.passes_self = not thread_ops(functions) <= FORK_JOIN | {"mvar", "take", "put", "yield"}
        self.types: dict[str, str] = {}  # Of the function that is being translated.

    def memory(self, at: Instruction) -> str:
        """Empty if a template will do."""
        dest, first, last = (identifier("v", name) for name in (at.dest, at.args[0], at.args[-1]))
        if at.op in ("alloc", "ptradd"):
            inner = _type(element(at.type))
            # The extra cell keeps a pointer to the end inside the object, for the collector.
            address, left = (f"&make([]{inner}, {first}+1)[0]", first) if at.op == "alloc" else (
                f"(*{inner})(unsafe.Add(unsafe.Pointer({first}.p), "
                f"{last}*int64(unsafe.Sizeof(*{first}.p))))", f"{first}.n - {last}")
            return f"{dest} = pointer[{inner}]{{{address}{', ' + left if self.has_spans else ''}}}"
        if at.op not in ("load", "store") or self.types[at.args[0]] != "ptr<any>":
            return ""
        if self.has_interfaces:
            return f"{dest} = {_cast(f'(*{first}.p)', at.type)}" if at.op == "load" else ""
        type = at.type if at.op == "load" else self.types[at.args[1]]
        if type.startswith("cont<"):
            raise Unsupported("a continuation in a cell of `any`")
        word = "n" if type in ("int", "float", "bool", "char") else "p"
        field = f"*(*{_type(type)})(unsafe.Pointer(&{first}.p.{word}))"
        return f"{dest} = {field}" if at.op == "load" else f"{field} = {last}"

    def call(self, at: Instruction) -> str:
        dest = identifier("v", at.dest)
        args = [identifier("v", name) for name in at.args]
        hidden = ["t" if at.op in ("spawn", "create") else "me"] if self.passes_self else []
        hidden += ["k"] if at.op == "letcont" else []
        call = f"{identifier('f', at.funcs[0])}({', '.join(hidden + args)})"
        assign = f"{dest} = " if at.dest else ""
        if at.op == "call":
            return assign + call
        if at.op == "atomic":
            return f"me.enter(); {assign}{call}; me.leave()"
        if at.op == "spin":
            return (f"for ;; runtime.Gosched() {{ me.enter(); done := {call}; me.leave(); "
                    "if done { break } }")
        if at.op == "letcont":
            body = f"return {call}" if self.results[at.funcs[0]] else f"{call}; panic(1)"
            type = _type(at.type)
            return f"{assign}letcont(me, func(k cont[{type}]) {type} {{ {body} }})"
        copies = "".join(f"{arg} := {arg}; " for arg in dict.fromkeys(args))
        hold, wait = ("t.resumed.Add(1); ", "t.resumed.Wait(); ") if at.op == "create" else ("", "")
        work = f"{wait}{'t.result = ' if self.results[at.funcs[0]] else ''}{call}; t.end()"
        return (f"{{ t := new(task); {{ {copies}{hold}t.begin(); go func() {{ {work} }}() }}; "
                f"{dest} = t }}")

    def statement(self, at: Instruction) -> str:
        dest = identifier("v", at.dest)
        args = [identifier("v", name) for name in at.args]
        if at.op == "const":
            return f"{dest} = {_constant(at)}"
        if at.funcs:
            return self.call(at)
        if at.op == "id" and self.types[at.args[0]] == "any":
            return f"{dest} = {_cast(args[0], at.type)}"
        if at.op in ("join", "result"):
            taken = f"; {dest} = {_cast(args[0] + '.result', at.type)}" if at.dest else ""
            return f"{args[0]}.done.Wait(){taken}"
        if at.op == "print":
            if any(self.types[name] not in ("int", "bool", "float", "char", "any")
                   for name in at.args):
                raise Unsupported("a `print` of a reference")
            words = (f"put{self.types[name]}({arg}); " for name, arg in zip(at.args, args))
            line = "out.WriteByte(' '); ".join(words) + "out.WriteByte('\\n')"
            return f"printing.Lock(); {line}; printing.Unlock()" if self.locks_output else line
        if at.op == "ret":
            return f"return {' '.join(args)}"
        if at.op == "throw":
            value = args[1] if args[1:] else args[0] + ".bound"
            return f"*{args[0]}.value = {value}; panic({args[0]}.value)"
        if at.op in ("suspend", "resume"):
            each = "me.suspend({})" if at.op == "suspend" else "{}.resumed.Done()"
            return "; ".join(each.format(arg) for arg in args)
        if at.op not in TEMPLATES:
            raise Unsupported(f"`{at.op}`")
        inner = _type(element(at.type)) if "<" in at.type else ""
        labels = (identifier("l", name) for name in at.labels)
        return TEMPLATES[at.op].format(*args, *labels, d=dest, e=inner)

    def function(self, function: Function) -> list[str]:
        self.types = function.types()
        variables = {identifier("v", name): _type(t) for name, t in function.locals().items()}
        parameters = ["me *task"] if self.passes_self else []
        parameters += [f"{identifier('v', n)} {_type(t)}" for n, t in function.parameters.items()]
        name = identifier("f", function.name)
        return [
            f"func {name}({', '.join(parameters)}) {_type(function.result)} {{",
            *(f"var {variable} {type}; _ = {variable}" for variable, type in variables.items()),
            *(at.args and self.memory(at) or self.statement(at) for at in function.body),
            'panic("no result")\n}' if function.result else "return\n}",
        ]

    def entry(self) -> str:
        arguments = ["me"] if self.passes_self else []
        arguments += [
            f"readtext(os.Args[{i}])" if type == "ptr<char>" else
            f"readdata(os.Args[{i}], read{element(type)})" if "<" in type else
            f"read{type}(os.Args[{i}])"
            for i, type in enumerate(self.wanted, 1)]
        call = f"f_main({', '.join(arguments)})"
        return f"func main() {{ run(func(me *task) {{ {call} }}); finish() }}"


def translate(functions: list[Function]) -> str:
    """Takes what rewrite.for_translation() gives."""
    translator = _Translator(functions)
    text = "\n".join([
        prelude("common.go"),
        prelude("threads.go" if translator.passes_self else "fork_join.go"),
        f"type value = {'interface{}' if translator.has_interfaces else 'cell'}",
        *(line for function in functions for line in translator.function(function)),
        translator.entry(), ""])
    return text.replace("pointer[", "span[" if translator.has_spans else "thin[")
