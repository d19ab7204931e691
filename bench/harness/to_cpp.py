"""Translates Bril to C++ with no run-time checks.

With TBB or OPENMP defined, a spawn becomes a task of that library; otherwise it is a call. A task
whose handle goes only to a join lives on the stack.
"""

from .bril import INFIX, Function, Instruction, Unsupported, element, identifier

PRELUDE = r"""
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <new>
#if defined TBB
#include <tbb/global_control.h>
#include <tbb/task_group.h>
struct Task { tbb::task_group group; long result; };
typedef Task* Thread;
#define SPAWN(t, make, work) { Task* task = t = make; task->group.run([=] { work; }); }
#define JOIN(t, use, drop) { Task* task = t; task->group.wait(); use; drop; }
#define RUN(call) \
  tbb::global_control limit(tbb::global_control::max_allowed_parallelism, \
                            atoi(getenv("WORKERS"))); call;
#elif defined OPENMP
struct Task { long result; };
typedef Task* Thread;
#define SPAWN(t, make, work) { Task* task = t = make; auto job = [=] { work; }; \
  _Pragma("omp task firstprivate(job)") job(); }
#define JOIN(t, use, drop) { _Pragma("omp taskwait") Task* task = t; use; drop; }
#define RUN(call) _Pragma("omp parallel num_threads(atoi(getenv(\"WORKERS\")))") \
  _Pragma("omp single") call;
#else
struct Task { long result; };
typedef Task Thread;
#define SPAWN(t, make, work) { Task* task = &t; work; }
#define JOIN(t, use, drop) { Task* task = &t; use; }
#define RUN(call) call;
#endif
template <class T> static void keep(Task* task, T x) { memcpy(&task->result, &x, sizeof x); }
// A value of `any` has no tag, since nothing is checked.
struct Any {
  long bits;
  Any() = default;
  template <class T> Any(T x) : bits(0) { memcpy(&bits, &x, sizeof x); }
  template <class T> operator T() const { T x; memcpy(&x, &bits, sizeof x); return x; }
};
static void put(bool b) { fputs_unlocked(b ? "true" : "false", stdout); }
static void put(long n) {
  char text[24], *end = text + 24, *at = end;
  unsigned long u = n < 0 ? -(unsigned long)n : n;
  do *--at = '0' + u % 10; while (u /= 10);
  if (n < 0) *--at = '-';
  fwrite_unlocked(at, 1, end - at, stdout);
}
static void put(double x) {
  if (isnan(x)) fputs("NaN", stdout);
  else if (isinf(x)) fputs(x < 0 ? "-Infinity" : "Infinity", stdout);
  else printf(x != 0 && fabs(log10(fabs(x))) >= 10 ? "%.17e" : "%.17f", x);
}
"""
SCALARS = {"int": "long", "bool": "bool", "float": "double", "thread": "Thread", "": "void"}
SCALARS |= {"any": "Any"}
READERS = {"int": "atol({})", "float": "atof({})", "bool": '!strcmp({}, "true")'}
TEMPLATES = {op: f"{{d}} = {{0}} {sign} {{1}};" for op, sign in INFIX.items()} | {
    "and": "{d} = {0} & {1};",
    "or": "{d} = {0} | {1};",
    "not": "{d} = !{0};",
    "id": "{d} = {0};",
    "select": "{d} = {0} ? {1} : {2};",
    "neg": "{d} = -{0};",
    "abs": "{d} = {0} < 0 ? -{0} : {0};",
    "smax": "{d} = {0} > {1} ? {0} : {1};",
    "smin": "{d} = {0} < {1} ? {0} : {1};",
    "fmax": "{d} = {0} > {1} ? {0} : {1};",
    "fmin": "{d} = {0} < {1} ? {0} : {1};",
    "bitand": "{d} = {0} & {1};",
    "bitor": "{d} = {0} | {1};",
    "bitxor": "{d} = {0} ^ {1};",
    "shl": "{d} = (unsigned long){0} << ({1} & 63);",
    "shr": "{d} = {0} >> ({1} & 63);",
    "nop": ";",
    "label": "{0}:;",
    "jmp": "goto {0};",
    "br": "if ({0}) goto {1}; else goto {2};",
    "alloc": "{d} = (decltype({d}))malloc({0} * sizeof *{d});",
    "free": "free({0});",
    "ptradd": "{d} = {0} + {1};",
    "load": "{d} = *{0};",
    "store": "*{0} = {1};",
    "float2bits": "memcpy(&{d}, &{0}, 8);",
    "bits2float": "memcpy(&{d}, &{0}, 8);",
}


def _type(type: str) -> str:
    if type.startswith("ptr<"):
        return _type(element(type)) + "*"
    if type not in SCALARS:
        raise Unsupported(type)
    return SCALARS[type]


def _local_threads(function: Function) -> set[str]:
    names = {at.dest for at in function.body if at.op == "spawn"} - set(function.parameters)
    names &= {at.args[0] for at in function.body if at.op == "join"}
    for at in function.body:
        names -= set() if at.op == "spawn" else {at.dest}
        names -= set() if at.op == "join" else set(at.args)
    return names


def _statement(at: Instruction, results: dict[str, str], local: set[str]) -> str:
    dest = identifier("v", at.dest)
    args = [identifier("v", name) for name in at.args]
    if at.op == "const" and at.type == "int":
        return f"{dest} = (long){int(at.literal) % 2**64}UL;"
    if at.op == "const":
        return f"{dest} = {repr(float(at.literal)) if at.type == 'float' else at.literal};"
    if at.op in ("call", "spawn"):
        call = f"{identifier('f', at.funcs[0])}({', '.join(args)})"
        if at.op == "call":
            return f"{dest} = {call};" if at.dest else f"{call};"
        make = f"new (room_{dest}) Task" if at.dest in local else "new Task"
        return f"SPAWN({dest}, {make}, {'keep(task, ' if results[at.funcs[0]] else '('}{call}))"
    if at.op == "join":
        use = f"memcpy(&{dest}, &task->result, sizeof {dest})" if at.dest else ""
        drop = "task->~Task()" if at.args[0] in local else "delete task"
        return f"JOIN({args[0]}, {use}, {drop})"
    if at.op == "print":
        words = " putchar_unlocked(' '); ".join(f"put({arg});" for arg in args)
        return words + " putchar_unlocked('\\n');"
    if at.op == "ret":
        return f"return {' '.join(args)};"
    if at.op not in TEMPLATES:
        raise Unsupported(at.op)
    return TEMPLATES[at.op].format(*args, *(identifier("l", name) for name in at.labels), d=dest)


def translate(functions: list[Function]) -> str:
    results = {function.name: function.result for function in functions}
    heads, bodies = [], []
    for function in functions:
        parameters = (f"{_type(t)} {identifier('v', n)}" for n, t in function.parameters.items())
        name = identifier("f", function.name)
        heads.append(f"static {_type(function.result)} {name}({', '.join(parameters)})")
        lines = [f"{_type(t)} {identifier('v', n)}{{}};" for n, t in function.locals().items()]
        local = _local_threads(function)
        rooms = (f"room_{identifier('v', n)}" for n in sorted(local))
        lines += [f"alignas(Task) char {room}[sizeof(Task)];" for room in rooms]
        lines += [_statement(at, results, local) for at in function.body]
        lines += ["abort();"] if function.result and function.name != "main" else []
        bodies.append(heads[-1] + " {\n  " + "\n  ".join(lines) + "\n}")
    types = [t for f in functions if f.name == "main" for t in f.parameters.values()]
    arguments = ", ".join(READERS[t].format(f"argv[{i + 1}]") for i, t in enumerate(types))
    entry = f"int main(int, char** argv) {{ RUN(fmain({arguments})) }}"
    return "\n".join([PRELUDE, *(head + ";" for head in heads), *bodies, entry, ""])
