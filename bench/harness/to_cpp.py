"""Translates Bril to C++ with no run-time checks.

With TBB or OPENMP defined, a spawn becomes a task of that library, and with THREADS a thread of the
operating system; otherwise it is a call. Only THREADS has the operations beyond `spawn` and `join`.
A task whose handle goes only to a join lives on the stack. With BOEHM, memory comes from that
collector.
"""

import struct

from .bril import (FORK_JOIN, INFIX, Function, Instruction, Unsupported, element, identifier,
                   prelude, thread_ops, uses)

SCALARS = {"int": "long", "bool": "bool", "float": "double", "thread": "Thread", "": "void"}
SCALARS |= {"any": "Any", "char": "char32_t"}
CONTAINERS = {"ptr": "{}*", "mvar": "MVar<{}>*", "cont": "Cont<{}>"}
READERS = {"int": "atol({})", "float": "atof({})", "bool": '!strcmp({}, "true")'}
READERS |= {"char": "read_char({})"}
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
    "fail": "abort();",
    "record_call": "calls.add(now() - {0});",
    "char2int": "{d} = {0};",
    "int2char": "{d} = {0};",
    "preempt": "is_preemptive = {0};",
    "preemptible": "{d} = is_preemptive;",
    "applycont": "{d} = {0}; {d}.bound = {1};",
    "wait": "JOIN({0},,)",
    "finished": "{d} = {0}->finished();",
    "result": "{d} = {0}->result;",
    "detach": ";",
    "self": "{d} = self;",
    "yield": "std::this_thread::yield();",
    "take": "{d} = {0}->take();",
    "put": "{0}->put({1});",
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
    if (kind := type.partition("<")[0]) in CONTAINERS:
        return CONTAINERS[kind].format(_type(element(type)))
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


def _memory_statement(at: Instruction, types: dict[str, str], headers: dict[str, int],
                      has_tags: bool) -> str:
    """Empty if a template will do."""
    dest, first = identifier("v", at.dest), identifier("v", at.args[0])
    pointer = at.type if at.op == "alloc" else types[at.args[0]]
    words = headers.get(pointer, 0)
    if at.op == "alloc":
        return f"{dest} = allocate<{_type(element(pointer))}, {words}>({first});"
    if at.op == "free" and pointer.startswith("mvar<"):
        return f"delete {first};"
    if at.op == "free":
        return f"release<{words}>({first});"
    if at.op == "length":
        return f"{dest} = length<{words}>({first});"
    if has_tags:
        return ""
    # Each field of a record has its own type, as in a struct, which tells what can alias.
    if at.op == "load" and pointer == "ptr<any>":
        return f"{dest} = *({_type(at.type)}*){first};"
    if at.op == "store" and pointer == "ptr<any>":
        return f"*({_type(types[at.args[1]])}*){first} = {identifier('v', at.args[1])};"
    return ""


def _constant(at: Instruction) -> str:
    if at.type == "int":
        return f"(long){int(at.literal) % 2**64}UL"
    if at.type == "float":
        bits = int.from_bytes(struct.pack("<d", float(at.literal)), "little")
        return f"__builtin_bit_cast(double, {bits}UL)"
    return at.literal.lstrip("'")


def _call(at: Instruction, results: dict[str, str], local: set[str]) -> str:
    dest = identifier("v", at.dest)
    args = (["k"] if at.op == "letcont" else []) + [identifier("v", name) for name in at.args]
    call = f"{identifier('f', at.funcs[0])}({', '.join(args)})"
    assign = f"{dest} = " if at.dest else ""
    if at.op == "call":
        return f"{assign}{call};"
    if at.op == "atomic":
        return f"enter_atomic(); {assign}{call}; leave_atomic();"
    if at.op == "spin":
        return (f"for (;; std::this_thread::yield()) {{ enter_atomic(); bool done = {call}; "
                "leave_atomic(); if (done) break; }")
    if at.op == "letcont":
        body = f"return {call};" if results[at.funcs[0]] else f"{call}; abort();"
        type = _type(at.type)
        return f"{assign}letcont<{type}>([=](Cont<{type}> k) -> {type} {{ {body} }});"
    make = f"new (room_{dest}) Task" if at.dest in local else "new Task"
    make = "suspended_task()" if at.op == "create" else make
    return f"SPAWN({dest}, {make}, {'keep(task, ' if results[at.funcs[0]] else '('}{call}))"


def _statement(at: Instruction, results: dict[str, str], local: set[str]) -> str:
    dest = identifier("v", at.dest)
    args = [identifier("v", name) for name in at.args]
    if at.op == "const":
        return f"{dest} = {_constant(at)};"
    if at.funcs:
        return _call(at, results, local)
    if at.op == "join":
        use = f"{dest} = ({_type(at.type)})task->result" if at.dest else ""
        drop = "task->~Task()" if at.args[0] in local else "delete task"
        return f"JOIN({args[0]}, {use}, {drop})"
    if at.op == "print":
        words = " putchar_unlocked(' '); ".join(f"put({arg});" for arg in args)
        return f"LOCK_OUTPUT {words} putchar_unlocked('\\n'); UNLOCK_OUTPUT"
    if at.op == "ret":
        return f"return {' '.join(args)};"
    if at.op == "mvar":
        return f"{dest} = new {_type(at.type)[:-1]};"
    if at.op == "throw":
        return f"throw_to({args[0]}, {args[1] if args[1:] else args[0] + '.bound'});"
    if at.op in ("suspend", "resume"):
        each = "suspend({0});" if at.op == "suspend" else "{0}->set({0}->is_suspended, false);"
        return " ".join(each.format(arg) for arg in args)
    if at.op not in TEMPLATES:
        raise Unsupported(f"`{at.op}`")
    return TEMPLATES[at.op].format(*args, *(identifier("l", name) for name in at.labels), d=dest)


def _prelude(functions: list[Function], has_tags: bool) -> str:
    locks = uses(functions, "spawn") or uses(functions, "create")
    holds_conts = any("cont<" in type for each in functions for type in each.types().values())
    return "\n".join([
        f"#define ANY_WORDS {3 if holds_conts else 2 if has_tags else 1}",
        "#define MEASURED" if uses(functions, "record_call") else "",
        f"#define LOCK_OUTPUT {'flockfile(stdout);' if locks else ''}",
        f"#define UNLOCK_OUTPUT {'funlockfile(stdout);' if locks else ''}",
        prelude("common.cxx").replace('#include "threads.cxx"', prelude("threads.cxx")),
    ])


def translate(functions: list[Function]) -> str:
    """Takes what rewrite.for_translation() gives."""
    has_tags = any(at.op == "print" and "any" in (types[name] for name in at.args)
                   for each in functions for types in [each.types()] for at in each.body)
    results = {function.name: function.result for function in functions}
    headers = _header_words(functions)
    is_fork_join = thread_ops(functions) <= FORK_JOIN
    heads, bodies = [], []
    for function in functions:
        parameters = (f"{_type(t)} {identifier('v', n)}" for n, t in function.parameters.items())
        name = identifier("f", function.name)
        heads.append(f"static {_type(function.result)} {name}({', '.join(parameters)})")
        lines = [f"{_type(t)} {identifier('v', n)}{{}};" for n, t in function.locals().items()]
        local = _local_threads(function) if is_fork_join else set()
        rooms = (f"room_{identifier('v', n)}" for n in sorted(local))
        lines += [f"alignas(Task) char {room}[sizeof(Task)];" for room in rooms]
        types = function.types()
        lines += [at.args and _memory_statement(at, types, headers, has_tags)
                  or _statement(at, results, local)
                  for at in function.body]
        lines += ["abort();"] if function.result and function.name != "main" else []
        bodies.append(heads[-1] + " {\n  " + "\n  ".join(lines) + "\n}")
    readers = READERS | {
        type: f"(read_data<{_type(element(type))}, {headers.get(type, 0)}>({{}}))"
        for type in ("ptr<int>", "ptr<float>")}
    readers["ptr<char>"] = f"read_text<{headers.get('ptr<char>', 0)}>({{}})"
    wanted = [t for f in functions if f.name == "main" for t in f.parameters.values()]
    arguments = ", ".join(readers[t].format(f"argv[{i + 1}]") for i, t in enumerate(wanted))
    entry = f"int main(int, char** argv) {{ GC_INIT(); RUN(f_main({arguments})) }}"
    declarations = (head + ";" for head in heads)
    return "\n".join([_prelude(functions, has_tags), *declarations, *bodies, entry, ""])
