"""Translates Bril to C++ with no run-time checks.

With TBB or OPENMP defined, a spawn becomes a task of that library; otherwise it is a call. A task
whose handle goes only to a join lives on the stack. With BOEHM, memory comes from that collector.
"""

from .bril import INFIX, Function, Instruction, Unsupported, element, identifier, uses

PRELUDE = r"""
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <new>
#ifdef BOEHM
#include <gc.h>
#define malloc GC_MALLOC
#define free GC_FREE
#else
#define GC_INIT()
#endif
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
// Only the kinds of cell that the program asks the length of have a header. Its last word is the
// length. If a pointer may be into the middle, the word before marks the start, to search back for.
template <class T, int words> static T* allocate(long n) {
  long* cells = (long*)malloc(8 * words + n * sizeof(T)) + words;
  if (words >= 1) cells[-1] = n;
  if (words == 2) cells[-2] = ~(long)cells;
  return (T*)cells;
}
template <int words> static void release(void* cells) {
  if (words == 2) ((volatile long*)cells)[-2] = 0;
  free((long*)cells - words);
}
template <int words, class T> static long length(T* p) {
  long* cells = (long*)((long)p & -8);
  while (words == 2 && __builtin_expect(cells[-2] != ~(long)cells, 0)) --cells;
  return cells[-1] - (p - (T*)cells);
}
template <class T, int words> static T* read_data(const char* path) {
  FILE* file = fopen(path, "r");
  if (!file) abort();
  T* values = 0; char* line = 0; size_t count = 0, room = 0, line_room = 0;
  while (getline(&line, &line_room, file) > 0)
    for (char *at = line, *end; ; at = end + (*end == ',')) {
      T value = T(0.5) ? T(strtod(at, &end)) : T(strtol(at, &end, 10));
      if (end == at) break;
      if (count == room) values = (T*)realloc(values, (room = 2 * room + 1024) * sizeof(T));
      values[count++] = value;
    }
  return (T*)memcpy(allocate<T, words>(count), values, count * sizeof(T));
}
static long now() {
  timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return t.tv_sec * 1000000000 + t.tv_nsec;
}
static const long worker_count = getenv("WORKERS") ? atoi(getenv("WORKERS")) : 1;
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
    "ushr": "{d} = (unsigned long){0} >> ({1} & 63);",
    "popcount": "{d} = __builtin_popcountl({0});",
    "clz": "{d} = {0} ? __builtin_clzl({0}) : 64;",
    "ctz": "{d} = {0} ? __builtin_ctzl({0}) : 64;",
    "int2float": "{d} = {0};",
    "float2int": "{d} = {0};",
    "fabs": "{d} = fabs({0});",
    "fpow": "{d} = pow({0}, {1});",
    **{f"f{name}": f"{{d}} = {name}({{0}});" for name in "sqrt floor exp log sin cos".split()},
    "clock": "{d} = now();",
    "workers": "{d} = worker_count;",
    "aload": "{d} = __atomic_load_n({0}, __ATOMIC_SEQ_CST);",
    "astore": "__atomic_store_n({0}, {1}, __ATOMIC_SEQ_CST);",
    "xadd": "{d} = __sync_fetch_and_add({0}, {1});",
    "cas": "{d} = __sync_val_compare_and_swap({0}, {1}, {2});",
    "guard": "if (!{0}) abort();",
    "undef": ";",
    "nop": ";",
    "label": "{0}:;",
    "jmp": "goto {0};",
    "br": "if ({0}) goto {1}; else goto {2};",
    "ptradd": "{d} = {0} + {1};",
    "load": "{d} = *{0};",
    "store": "*{0} = {1};",
    "float2bits": "memcpy(&{d}, &{0}, 8);",
    "bits2float": "memcpy(&{d}, &{0}, 8);",
}
ADDRESSING = ("load", "store", "aload", "astore", "xadd", "cas", "ptradd")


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


def _header_words(functions: list[Function]) -> dict[str, int]:
    """For the types of pointer that need a header; see `allocate`."""
    measured, moved = set(), set()
    for function in functions:
        types = function.types()
        offsets = {at.dest for at in function.body if at.op == "ptradd"}
        for at in function.body:
            measured |= {types[at.args[0]]} if at.op == "length" else set()
            copied = at.args[1:] if at.op in ADDRESSING else at.args
            moved |= {types[name] for name in copied if name in offsets}
    return {type: 2 if type in moved else 1 for type in measured}


def _memory_statement(at: Instruction, types: dict[str, str], headers: dict[str, int]) -> str:
    """Empty if a template will do."""
    dest, first = identifier("v", at.dest), identifier("v", at.args[0])
    pointer = at.type if at.op == "alloc" else types[at.args[0]]
    words = headers.get(pointer, 0)
    if at.op == "alloc":
        return f"{dest} = allocate<{_type(element(pointer))}, {words}>({first});"
    if at.op == "free":
        return f"release<{words}>({first});"
    if at.op == "length":
        return f"{dest} = length<{words}>({first});"
    # Each field of a record has its own type, as in a struct, which tells what can alias.
    if at.op == "load" and pointer == "ptr<any>":
        return f"{dest} = *({_type(at.type)}*){first};"
    if at.op == "store" and pointer == "ptr<any>":
        return f"*({_type(types[at.args[1]])}*){first} = {identifier('v', at.args[1])};"
    return ""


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
    if uses(functions, "speculate"):
        raise Unsupported("speculate")
    results = {function.name: function.result for function in functions}
    headers = _header_words(functions)
    heads, bodies = [], []
    for function in functions:
        parameters = (f"{_type(t)} {identifier('v', n)}" for n, t in function.parameters.items())
        name = identifier("f", function.name)
        heads.append(f"static {_type(function.result)} {name}({', '.join(parameters)})")
        lines = [f"{_type(t)} {identifier('v', n)}{{}};" for n, t in function.locals().items()]
        local = _local_threads(function)
        rooms = (f"room_{identifier('v', n)}" for n in sorted(local))
        lines += [f"alignas(Task) char {room}[sizeof(Task)];" for room in rooms]
        types = function.types()
        lines += [at.args and _memory_statement(at, types, headers)
                  or _statement(at, results, local)
                  for at in function.body]
        lines += ["abort();"] if function.result and function.name != "main" else []
        bodies.append(heads[-1] + " {\n  " + "\n  ".join(lines) + "\n}")
    readers = READERS | {
        type: f"(read_data<{_type(element(type))}, {headers.get(type, 0)}>({{}}))"
        for type in ("ptr<int>", "ptr<float>")}
    wanted = [t for f in functions if f.name == "main" for t in f.parameters.values()]
    arguments = ", ".join(readers[t].format(f"argv[{i + 1}]") for i, t in enumerate(wanted))
    entry = f"int main(int, char** argv) {{ GC_INIT(); RUN(f_main({arguments})) }}"
    return "\n".join([PRELUDE, *(head + ";" for head in heads), *bodies, entry, ""])
