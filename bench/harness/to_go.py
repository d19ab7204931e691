"""Translates Bril to Go with no bounds checks. A thread is a goroutine, and an MVar a channel."""

from .bril import INFIX, Function, Instruction, Unsupported, element, identifier

PRELUDE = """package main

import ("bufio"; "math"; "os"; "runtime"; "strconv"; "sync"; "sync/atomic"; "unsafe")

type task struct { done sync.WaitGroup; result interface{} }

var out = bufio.NewWriter(os.Stdout)
var _, _, _ = runtime.Gosched, atomic.AddInt64, unsafe.Pointer(nil)

func putint(n int64) { out.WriteString(strconv.FormatInt(n, 10)) }
func putbool(b bool) { out.WriteString(strconv.FormatBool(b)) }
func putfloat(x float64) {
  format := byte('f')
  if x != 0 && math.Abs(math.Log10(math.Abs(x))) >= 10 { format = 'e' }
  if math.IsInf(x, -1) { out.WriteByte('-') }
  if math.IsInf(x, 0) { out.WriteString("Infinity"); return }
  out.WriteString(strconv.FormatFloat(x, format, 17, 64))
}
func readint(s string) int64 { n, _ := strconv.ParseInt(s, 10, 64); return n }
func readfloat(s string) float64 { x, _ := strconv.ParseFloat(s, 64); return x }
func readbool(s string) bool { return s == "true" }
"""
SCALARS = {"int": "int64", "bool": "bool", "float": "float64", "thread": "*task", "": ""}
TEMPLATES = {op: f"{{d}} = {{0}} {sign} {{1}}" for op, sign in INFIX.items()} | {
    "and": "{d} = {0} && {1}",
    "or": "{d} = {0} || {1}",
    "not": "{d} = !{0}",
    "id": "{d} = {0}",
    "nop": "",
    "label": "goto {0}\n{0}:",
    "jmp": "goto {0}",
    "br": "if {0} {{ goto {1} }} else {{ goto {2} }}",
    # The extra cell keeps a pointer to the end inside the object, as the collector requires.
    "alloc": "{d} = &make([]{e}, {0}+1)[0]",
    "free": "",
    "ptradd": "{d} = (*{e})(unsafe.Add(unsafe.Pointer({0}), {1}*int64(unsafe.Sizeof(*{0}))))",
    "load": "{d} = *{0}",
    "store": "*{0} = {1}",
    "float2bits": "{d} = int64(math.Float64bits({0}))",
    "bits2float": "{d} = math.Float64frombits(uint64({0}))",
    "mvar": "{d} = make(chan {e}, 1)",
    "take": "{d} = <-{0}",
    "put": "{0} <- {1}",
    "yield": "runtime.Gosched()",
    "aload": "{d} = atomic.LoadInt64({0})",
    "astore": "atomic.StoreInt64({0}, {1})",
    "xadd": "{d} = atomic.AddInt64({0}, {1}) - {1}",
}


def _type(type: str) -> str:
    if type.startswith(("ptr<", "mvar<")):
        return ("*" if type[0] == "p" else "chan ") + _type(element(type))
    if type not in SCALARS:
        raise Unsupported(type)
    return SCALARS[type]


def _statement(at: Instruction, types: dict[str, str], results: dict[str, str]) -> str:
    dest = identifier("v", at.dest)
    args = [identifier("v", name) for name in at.args]
    if at.op == "const":
        return f"{dest} = {at.literal}"
    if at.op in ("call", "spawn"):
        call = f"{identifier('f', at.funcs[0])}({', '.join(args)})"
        if at.op == "call":
            return f"{dest} = {call}" if at.dest else call
        copies = "".join(f"{arg} := {arg}; " for arg in dict.fromkeys(args))
        work = f"{'t.result = ' if results[at.funcs[0]] else ''}{call}; t.done.Done()"
        start = f"t := {dest}; {copies}t.done.Add(1); go func() {{ {work} }}()"
        return f"{dest} = new(task); {{ {start} }}"
    if at.op == "join":
        taken = f"; {dest} = {args[0]}.result.({_type(at.type)})" if at.dest else ""
        return f"{args[0]}.done.Wait(){taken}"
    if at.op == "print":
        words = (f"put{types[name]}({arg}); " for name, arg in zip(at.args, args))
        return "out.WriteByte(' '); ".join(words) + "out.WriteByte('\\n')"
    if at.op == "ret":
        return f"return {' '.join(args)}"
    if at.op not in TEMPLATES:
        raise Unsupported(at.op)
    inner = _type(element(at.type)) if "<" in at.type else ""
    labels = (identifier("l", name) for name in at.labels)
    return TEMPLATES[at.op].format(*args, *labels, d=dest, e=inner)


def translate(functions: list[Function]) -> str:
    results = {function.name: function.result for function in functions}
    parts = [PRELUDE]
    for function in functions:
        variables = {identifier("v", name): _type(t) for name, t in function.locals().items()}
        types = function.parameters | function.locals()
        parameters = (f"{identifier('v', n)} {_type(t)}" for n, t in function.parameters.items())
        name = identifier("f", function.name)
        parts.append(f"func {name}({', '.join(parameters)}) {_type(function.result)} {{")
        parts += [f"var {variable} {type}; _ = {variable}" for variable, type in variables.items()]
        parts += [_statement(at, types, results) for at in function.body]
        parts.append('panic("no result")\n}' if function.result else "return\n}")
    wanted = [t for f in functions if f.name == "main" for t in f.parameters.values()]
    arguments = ", ".join(f"read{type}(os.Args[{i + 1}])" for i, type in enumerate(wanted))
    return "\n".join([*parts, f"func main() {{ fmain({arguments}); out.Flush() }}", ""])
