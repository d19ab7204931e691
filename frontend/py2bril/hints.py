"""What to write in place of each construct that the subset leaves out."""

import ast

from .errors import Place, Refusal

FILL = "make the list with `[v] * n` or `bril.alloc(n)`, and fill it in a `for` loop"
LOOP = "write a `for` loop"
RECORD = "use a @dataclass record, or separate variables"
TABLE = "use a list that is indexed by the key, or write a hash table over lists"
TEXT = "use numbers, or a list[int] of character codes"
TOP_LEVEL = "define it at the top level of the module, and pass it what it needs"
NO_ASYNC = "start a thread with `bril.spawn(f, ...)`, and `join()` it"

SYNTAX: dict[type, tuple[str, str]] = {
    ast.ListComp: ("a comprehension", FILL),
    ast.SetComp: ("a comprehension", FILL),
    ast.DictComp: ("a comprehension", FILL),
    ast.GeneratorExp: ("a generator", LOOP),
    ast.Yield: ("`yield`", "return a list, or send the values through a `bril.Channel`"),
    ast.YieldFrom: ("`yield`", "return a list, or send the values through a `bril.Channel`"),
    ast.Dict: ("a dict", TABLE),
    ast.Set: ("a set", "use a list[bool], or the bits of an int"),
    ast.Tuple: ("a tuple, except as in `a, b = b, a`,", RECORD),
    ast.Slice: ("a slice", "`bril.view(a, i)` is the list from index i on"),
    ast.Starred: ("unpacking with `*`", "write each item out"),
    ast.JoinedStr: ("an f-string", "pass the numbers to `print` one by one"),
    ast.Lambda: ("`lambda`", TOP_LEVEL),
    ast.FunctionDef: ("a nested function", TOP_LEVEL),
    ast.ClassDef: ("a nested class", "define it at the top level of the module"),
    ast.Nonlocal: ("`nonlocal`", "use `global`, or a field of a record"),
    ast.NamedExpr: ("`:=`", "assign in a statement of its own"),
    ast.Import: ("an import inside a block", "move it to the top level of the module"),
    ast.ImportFrom: ("an import inside a block", "move it to the top level of the module"),
    ast.Try: ("`try`", "test for the case with `if`, and return a value that stands for it"),
    ast.Raise: ("`raise`", "stop the program with `assert False`"),
    ast.Delete: ("`del`", "release memory with `bril.free(x)`, or run briljit with --gc"),
    ast.Match: ("`match`", "write a chain of `if` and `elif`"),
    ast.AsyncFunctionDef: ("`async`", NO_ASYNC),
    ast.Await: ("`await`", NO_ASYNC),
    ast.In: ("`in`", "compare with each value, or search in a `for` loop"),
    ast.NotIn: ("`not in`", "compare with each value, or search in a `for` loop"),
    ast.MatMult: ("`@`", "write the loops of the product"),
}

# Python's own names, and the modules that are most often wanted.
NAMES = {
    "str": TEXT, "chr": TEXT, "ord": TEXT, "bytes": TEXT,
    "dict": TABLE, "set": "use a list[bool], or the bits of an int", "tuple": RECORD,
    "enumerate": "write `for i in range(len(a))`", "zip": "write `for i in range(len(a))`",
    "reversed": "write `for i in range(len(a) - 1, -1, -1)`",
    "sum": LOOP, "any": LOOP, "all": LOOP, "map": LOOP, "filter": LOOP,
    "sorted": "write the sort as a function", "round": "write `math.floor(x + 0.5)`",
    "pow": "write `x ** y`", "divmod": "use `//` and `%`",
    "isinstance": "give the base class a method, and override it",
    "input": "take arguments as parameters of main",
    "open": "a parameter of main of type list[int] or list[float] takes a data file",
    "sys": "take arguments as parameters of main",
    "time": "`bril.clock()` gives nanoseconds",
    "random": "write a generator, such as `seed = seed * 48271 % 2147483647`",
    "threading": "use `spawn`, `Mutex` and `Barrier` from the module bril",
    "queue": "use `bril.Channel`", "numpy": "use lists and loops",
}


def unsupported(place: Place, node: ast.AST) -> Refusal:
    what, hint = SYNTAX.get(type(node), ("this construct", "`man py2bril` lists what there is"))
    return Refusal(place, f"{what} is not supported", hint)
