"""Translates Bril to Go with no bounds checks. A thread is a goroutine, and an MVar a channel.

In a program that uses `length`, a pointer also has the number of cells that are left, like a slice.
"""

from .bril import INFIX, Function, Instruction, Unsupported, element, identifier, uses

PRELUDE = """package main

import ("bufio"; "math"; "math/bits"; "os"; "runtime"; "strconv"; "strings"; "sync"; "sync/atomic"
        "time"; "unsafe")

type task struct { done sync.WaitGroup; result interface{} }

var out = bufio.NewWriter(os.Stdout)
var _, _, _ = runtime.Gosched, bits.Len, unsafe.Pointer(nil)
var start = time.Now()

// A cell of `any` has room for a number, a pointer or a span, and no tag.
type cell struct { p unsafe.Pointer; n int64 }
type thin[T any] struct { p *T }
type span[T any] struct { p *T; n int64 }

func cas(p *int64, expected, value int64) int64 {
  for !atomic.CompareAndSwapInt64(p, expected, value) {
    if old := atomic.LoadInt64(p); old != expected { return old }
  }
  return expected
}
func readdata[T any](path string, read func(string) T) span[T] {
  text, _ := os.ReadFile(path)
  var values []T
  for _, line := range strings.Split(strings.ReplaceAll(string(text), ",", " "), "\\n") {
    for _, word := range strings.Fields(line) {
      if !strings.ContainsAny(word[:1], "0123456789+-.") { break }
      values = append(values, read(word))
    }
  }
  return span[T]{&append(values, values[0])[0], int64(len(values))}
}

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
SCALARS |= {"any": "cell"}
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
    "undef": "",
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
    if type.startswith("ptr<"):
        return f"pointer[{_type(element(type))}]"
    if type.startswith("mvar<"):
        return "chan " + _type(element(type))
    if type not in SCALARS:
        raise Unsupported(type)
    return SCALARS[type]


def _memory_statement(at: Instruction, types: dict[str, str], has_spans: bool) -> str:
    """Empty if a template will do."""
    dest, first, last = (identifier("v", name) for name in (at.dest, at.args[0], at.args[-1]))
    if at.op in ("alloc", "ptradd"):
        inner = _type(element(at.type))
        # The extra cell keeps a pointer to the end inside the object, as the collector requires.
        address, left = (f"&make([]{inner}, {first}+1)[0]", first) if at.op == "alloc" else (
            f"(*{inner})(unsafe.Add(unsafe.Pointer({first}.p), "
            f"{last}*int64(unsafe.Sizeof(*{first}.p))))", f"{first}.n - {last}")
        return f"{dest} = pointer[{inner}]{{{address}{', ' + left if has_spans else ''}}}"
    if at.op in ("load", "store") and types[at.args[0]] == "ptr<any>":
        type = at.type if at.op == "load" else types[at.args[1]]
        word = "n" if type in ("int", "float", "bool") else "p"
        field = f"*(*{_type(type)})(unsafe.Pointer(&{first}.p.{word}))"
        return f"{dest} = {field}" if at.op == "load" else f"{field} = {last}"
    return ""


def _statement(at: Instruction, types: dict[str, str], results: dict[str, str]) -> str:
    dest = identifier("v", at.dest)
    args = [identifier("v", name) for name in at.args]
    if at.op == "const":
        is_minus_zero = at.type == "float" and at.literal[0] == "-" and float(at.literal) == 0
        return f"{dest} = {'math.Copysign(0, -1)' if is_minus_zero else at.literal}"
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
    if uses(functions, "speculate"):
        raise Unsupported("speculate")
    wanted = [t for f in functions if f.name == "main" for t in f.parameters.values()]
    has_spans = uses(functions, "length") or any(type.startswith("ptr<") for type in wanted)
    parts = [PRELUDE]
    for function in functions:
        variables = {identifier("v", name): _type(t) for name, t in function.locals().items()}
        types = function.types()
        parameters = (f"{identifier('v', n)} {_type(t)}" for n, t in function.parameters.items())
        name = identifier("f", function.name)
        parts.append(f"func {name}({', '.join(parameters)}) {_type(function.result)} {{")
        parts += [f"var {variable} {type}; _ = {variable}" for variable, type in variables.items()]
        parts += [at.args and _memory_statement(at, types, has_spans)
                  or _statement(at, types, results) for at in function.body]
        parts.append('panic("no result")\n}' if function.result else "return\n}")
    arguments = ", ".join(
        f"readdata(os.Args[{i}], read{element(type)})" if "<" in type else
        f"read{type}(os.Args[{i}])"
        for i, type in enumerate(wanted, 1))
    text = "\n".join([*parts, f"func main() {{ f_main({arguments}); out.Flush() }}", ""])
    return text.replace("pointer[", "span[" if has_spans else "thin[")
