"""An incremental solver of one-way constraints: graphs of objects, growing lists and virtual calls.

It follows DeltaBlue, as Octane and the Are We Fast Yet suite have it, with its chain and projection
tests and their checks. Its lists of cells and of rules are two classes, since there are no generic
ones. Argument: rounds.
"""
# OPTIONS: --gc
# ARGS: 2
# BENCH: 1500
# SHORT: 150

from __future__ import annotations

from dataclasses import dataclass

from bril import alloc

REQUIRED, PREFERRED, STRONG, NORMAL, WEAKEST = 0, 2, 3, 4, 6
UNSATISFIED, FORWARD, BACKWARD = 0, 1, -1
stamp = 0


def fresh() -> int:
    global stamp
    stamp += 1
    return stamp


@dataclass
class Rules:
    items: list[Rule]
    count: int = 0

    def push(self, rule: Rule) -> None:
        if self.count == len(self.items):
            larger: list[Rule] = alloc(2 * self.count)
            for i in range(self.count):
                larger[i] = self.items[i]
            self.items = larger
        self.items[self.count] = rule
        self.count += 1

    def pop(self) -> Rule:
        self.count -= 1
        return self.items[self.count]


@dataclass
class Cells:
    first: Cell
    rest: Cells | None


@dataclass
class Cell:
    value: int
    rules: Rules
    set_by: Rule | None = None
    mark: int = 0
    walk_strength: int = WEAKEST
    stays: bool = True

    def is_set_by(self, rule: Rule) -> bool:
        return self.set_by is not None and self.set_by.number == rule.number

    def forget(self, rule: Rule) -> None:
        kept = 0
        for i in range(self.rules.count):
            if self.rules.items[i].number != rule.number:
                self.rules.items[kept] = self.rules.items[i]
                kept += 1
        self.rules.count = kept
        if self.is_set_by(rule):
            self.set_by = None

    def list_consumers(self, out: Rules) -> None:
        for i in range(self.rules.count):
            rule = self.rules.items[i]
            if rule.way != UNSATISFIED and not self.is_set_by(rule):
                out.push(rule)


@dataclass
class Rule:
    """By itself, it says that a cell should stay as it is."""

    number: int
    strength: int
    way: int
    a: Cell

    def link(self) -> None:
        self.a.rules.push(self)

    def unlink(self) -> None:
        self.a.forget(self)

    def choose(self, mark: int) -> None:
        wins = self.a.mark != mark and self.strength < self.a.walk_strength
        self.way = FORWARD if wins else UNSATISFIED

    def mark_inputs(self, mark: int) -> None:
        pass

    def has_inputs(self, mark: int) -> bool:
        return True

    def output(self) -> Cell:
        return self.a

    def execute(self) -> None:
        pass

    def recalculate(self) -> None:
        self.a.walk_strength, self.a.stays = self.strength, True

    def satisfy(self, mark: int) -> Rule | None:
        """Gives the rule that it has overridden."""
        self.choose(mark)
        if self.way == UNSATISFIED:
            return None
        self.mark_inputs(mark)
        out = self.output()
        loser, out.set_by = out.set_by, self
        if loser is not None:
            loser.way = UNSATISFIED
        propagate(self, mark)
        out.mark = mark
        return loser


class Edit(Rule):
    def recalculate(self) -> None:
        self.a.walk_strength, self.a.stays = self.strength, False


@dataclass
class Equal(Rule):
    b: Cell

    def link(self) -> None:
        super().link()
        self.b.rules.push(self)

    def unlink(self) -> None:
        super().unlink()
        self.b.forget(self)

    def choose(self, mark: int) -> None:
        goes_back = self.b.mark == mark or (
            self.a.mark != mark and self.a.walk_strength > self.b.walk_strength)
        out = self.a if goes_back else self.b
        if out.mark == mark or self.strength >= out.walk_strength:
            self.way = UNSATISFIED
        else:
            self.way = BACKWARD if goes_back else FORWARD

    def input(self) -> Cell:
        return self.a if self.way == FORWARD else self.b

    def output(self) -> Cell:
        return self.b if self.way == FORWARD else self.a

    def mark_inputs(self, mark: int) -> None:
        self.input().mark = mark

    def has_inputs(self, mark: int) -> bool:
        source = self.input()
        return source.mark == mark or source.stays or source.set_by is None

    def inputs_stay(self) -> bool:
        return self.input().stays

    def execute(self) -> None:
        self.output().value = self.input().value

    def recalculate(self) -> None:
        out = self.output()
        out.walk_strength = max(self.strength, self.input().walk_strength)
        out.stays = self.inputs_stay()
        if out.stays:
            self.execute()


@dataclass
class Scale(Equal):
    scale: Cell
    offset: Cell

    def link(self) -> None:
        super().link()
        self.scale.rules.push(self)
        self.offset.rules.push(self)

    def unlink(self) -> None:
        super().unlink()
        self.scale.forget(self)
        self.offset.forget(self)

    def mark_inputs(self, mark: int) -> None:
        self.input().mark = self.scale.mark = self.offset.mark = mark

    def inputs_stay(self) -> bool:
        return self.input().stays and self.scale.stays and self.offset.stays

    def execute(self) -> None:
        if self.way == FORWARD:
            self.b.value = self.a.value * self.scale.value + self.offset.value
        else:
            self.a.value = (self.b.value - self.offset.value) // self.scale.value


def no_rules() -> Rules:
    return Rules(alloc(2))


def new_cell(value: int) -> Cell:
    return Cell(value, no_rules())


def propagate(first: Rule, mark: int) -> None:
    work = no_rules()
    work.push(first)
    while work.count > 0:
        rule = work.pop()
        assert rule.output().mark != mark, "the rules have no cycle"
        rule.recalculate()
        rule.output().list_consumers(work)


def settle(rule: Rule | None) -> None:
    mark = fresh()
    while rule is not None:
        rule = rule.satisfy(mark)


def add(rule: Rule) -> None:
    rule.link()
    settle(rule)


def remove(rule: Rule) -> None:
    out, was_satisfied = rule.output(), rule.way != UNSATISFIED
    rule.way = UNSATISFIED
    rule.unlink()
    if not was_satisfied:
        return
    out.walk_strength, out.stays = WEAKEST, True
    unsatisfied = no_rules()
    work: Cells | None = Cells(out, None)
    while work is not None:
        cell, work = work.first, work.rest
        for i in range(cell.rules.count):
            other = cell.rules.items[i]
            if other.way == UNSATISFIED:
                unsatisfied.push(other)
            elif not cell.is_set_by(other):
                other.recalculate()
                work = Cells(other.output(), work)
    for strength in range(WEAKEST):
        for i in range(unsatisfied.count):
            if unsatisfied.items[i].strength == strength:
                settle(unsatisfied.items[i])


def plan_for(edit: Rule) -> Rules:
    mark, plan, work = fresh(), no_rules(), no_rules()
    if edit.way != UNSATISFIED:
        work.push(edit)
    while work.count > 0:
        rule = work.pop()
        if rule.output().mark != mark and rule.has_inputs(mark):
            plan.push(rule)
            rule.output().mark = mark
            rule.output().list_consumers(work)
    return plan


def change(cell: Cell, value: int, times: int) -> None:
    edit = Edit(fresh(), PREFERRED, UNSATISFIED, cell)
    add(edit)
    plan = plan_for(edit)
    for left in range(times - 1, -1, -1):
        cell.value = value + left
        for i in range(plan.count):
            plan.items[i].execute()
    remove(edit)


def chain_test(n: int) -> None:
    first = last = new_cell(0)
    for _ in range(n):
        cell = new_cell(0)
        add(Equal(fresh(), REQUIRED, UNSATISFIED, last, cell))
        last = cell
    add(Rule(fresh(), STRONG, UNSATISFIED, last))
    change(first, n, 40)
    assert last.value == n


def projection_test(n: int) -> None:
    scale, offset = new_cell(10), new_cell(1000)
    targets: list[Cell] = alloc(n)
    for i in range(n):
        source, targets[i] = new_cell(i), new_cell(i)
        add(Rule(fresh(), NORMAL, UNSATISFIED, source))
        add(Scale(fresh(), REQUIRED, UNSATISFIED, source, targets[i], scale, offset))
    change(source, 17, 10)
    assert targets[n - 1].value == 1170
    change(targets[n - 1], 1050, 10)
    assert source.value == 5
    change(scale, 5, 10)
    change(offset, 2000, 10)
    for i in range(n - 1):
        assert targets[i].value == i * 5 + 2000


def main(rounds: int) -> None:
    for turn in range(rounds):
        chain_test(100 + turn % 7)
        projection_test(100 + turn % 5)
    print(stamp)
