"""An interpreter that walks a tree of objects, with a virtual call for each node.

It follows the tree-walking interpreter of Nystrom's Crafting Interpreters, for a language of ints
alone. The trees are built by calls, so there is no parser. They compute Fibonacci numbers, greatest
common divisors, Collatz sequences, primes and a sort, and the check computes the same directly.
Argument: rounds.
"""
# OPTIONS: --gc
# ARGS: 1
# BENCH: 1200
# SHORT: 120

from dataclasses import dataclass

FRAME_SIZE = 4
FIB, GCD, COLLATZ, SIEVE, SORT = 0, 1, 2, 3, 4
A, B, C, D = 0, 1, 2, 3

memory = [0] * 400
is_returning = False


@dataclass
class Node:
    def run(self, frame: list[int]) -> int:
        return 0


@dataclass
class Number(Node):
    value: int

    def run(self, frame: list[int]) -> int:
        return self.value


@dataclass
class Get(Node):
    slot: int

    def run(self, frame: list[int]) -> int:
        return frame[self.slot]


@dataclass
class Set(Node):
    slot: int
    value: Node

    def run(self, frame: list[int]) -> int:
        frame[self.slot] = self.value.run(frame)
        return 0


@dataclass
class Peek(Node):
    address: Node

    def run(self, frame: list[int]) -> int:
        return memory[self.address.run(frame)]


@dataclass
class Pair(Node):
    a: Node
    b: Node


class Poke(Pair):
    def run(self, frame: list[int]) -> int:
        memory[self.a.run(frame)] = self.b.run(frame)
        return 0


class Add(Pair):
    def run(self, frame: list[int]) -> int:
        return self.a.run(frame) + self.b.run(frame)


class Multiply(Pair):
    def run(self, frame: list[int]) -> int:
        return self.a.run(frame) * self.b.run(frame)


class Divide(Pair):
    def run(self, frame: list[int]) -> int:
        return self.a.run(frame) // self.b.run(frame)


class Remainder(Pair):
    def run(self, frame: list[int]) -> int:
        return self.a.run(frame) % self.b.run(frame)


class Less(Pair):
    def run(self, frame: list[int]) -> int:
        return 1 if self.a.run(frame) < self.b.run(frame) else 0


class Both(Pair):
    def run(self, frame: list[int]) -> int:
        return self.a.run(frame) and self.b.run(frame)


class While(Pair):
    def run(self, frame: list[int]) -> int:
        while self.a.run(frame):
            value = self.b.run(frame)
            if is_returning:
                return value
        return 0


@dataclass
class If(Node):
    condition: Node
    then: Node
    otherwise: Node | None = None

    def run(self, frame: list[int]) -> int:
        if self.condition.run(frame):
            return self.then.run(frame)
        return 0 if self.otherwise is None else self.otherwise.run(frame)


@dataclass
class Block(Node):
    statements: list[Node]

    def run(self, frame: list[int]) -> int:
        for statement in self.statements:
            value = statement.run(frame)
            if is_returning:
                return value
        return 0


@dataclass
class Return(Node):
    value: Node

    def run(self, frame: list[int]) -> int:
        global is_returning
        value = self.value.run(frame)
        is_returning = True
        return value


@dataclass
class Call(Node):
    function: int
    arguments: list[Node]

    def run(self, frame: list[int]) -> int:
        global is_returning
        inner = [0] * FRAME_SIZE
        for i in range(len(self.arguments)):
            inner[i] = self.arguments[i].run(frame)
        value = functions[self.function].run(inner)
        is_returning = False
        return value


functions = [Node()] * 5


def plus(slot: int, amount: int) -> Node:
    return Add(Get(slot), Number(amount))


def count_up(slot: int, first: Node, step: Node, body: Node) -> Node:
    """While the variable is below the first parameter."""
    return Block([Set(slot, first),
                  While(Less(Get(slot), Get(A)), Block([body, Set(slot, Add(Get(slot), step))]))])


def define_functions() -> None:
    zero, one, two = Number(0), Number(1), Number(2)
    functions[FIB] = Block([
        If(Less(Get(A), two), Return(Get(A))),
        Return(Add(Call(FIB, [plus(A, -1)]), Call(FIB, [plus(A, -2)])))])
    functions[GCD] = Block([
        While(Get(B), Block([Set(C, Remainder(Get(A), Get(B))), Set(A, Get(B)), Set(B, Get(C))])),
        Return(Get(A))])
    functions[COLLATZ] = Block([
        While(Less(one, Get(A)), Block([
            If(Remainder(Get(A), two), Set(A, Add(Multiply(Number(3), Get(A)), one)),
               Set(A, Divide(Get(A), two))),
            Set(B, plus(B, 1))])),
        Return(Get(B))])
    functions[SIEVE] = Block([
        count_up(B, two, one, Poke(Get(B), one)),
        count_up(B, two, one, If(Peek(Get(B)), Block([
            Set(D, plus(D, 1)),
            count_up(C, Multiply(Get(B), Get(B)), Get(B), Poke(Get(C), zero))]))),
        Return(Get(D))])
    functions[SORT] = Block([
        count_up(B, zero, one, Poke(Get(B), Remainder(Multiply(Get(B), Number(31)), Get(A)))),
        count_up(B, one, one, Block([
            Set(C, Get(B)), Set(D, Peek(Get(B))),
            While(Both(Less(zero, Get(C)), Less(Get(D), Peek(plus(C, -1)))),
                  Block([Poke(Get(C), Peek(plus(C, -1))), Set(C, plus(C, -1))])),
            Poke(Get(C), Get(D))])),
        Return(Peek(Divide(Get(A), two)))])


def call(function: int, first: int, second: int = 0) -> int:
    return Call(function, [Number(first), Number(second)]).run(memory)


def gcd(a: int, b: int) -> int:
    return a if b == 0 else gcd(b, a % b)


def collatz(n: int) -> int:
    return 0 if n == 1 else 1 + collatz(3 * n + 1 if n % 2 else n // 2)


def main(rounds: int) -> None:
    total = 0
    for turn in range(rounds):
        define_functions()
        assert call(FIB, 13) == 233 and call(SIEVE, 400) == 78 and call(SORT, 50) == 25
        for i in range(1, 30):
            divisor, steps = call(GCD, 37 * i, 360 + turn), call(COLLATZ, i + turn % 50)
            assert divisor == gcd(37 * i, 360 + turn) and steps == collatz(i + turn % 50)
            total += divisor + steps
    print(total)
