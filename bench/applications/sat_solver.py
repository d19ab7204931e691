"""A clause-learning SAT solver: watched literals, a heap of activities, minimisation and restarts.

It follows MiniSat, on random formulas at the threshold, like SATLIB's uniform ones. It never
forgets a clause, and gives up when its arena is full. The check evaluates each model that it finds.
Arguments: formulas, and variables.
"""
# ARGS: 3 20
# BENCH: 60 130
# SHORT: 6 130

from dataclasses import dataclass

from bril import alloc, free
from lib.generators import Random
from lib.tables import free_int_rows

ARENA, NO_CLAUSE = 200000, -1
TRUE, UNSET, FALSE = 1, 0, -1
UNSATISFIABLE, SATISFIED, GAVE_UP = 0, 1, 2


@dataclass
class Order:
    """A heap of the variables, with the most active on top."""

    activity: list[float]
    heap: list[int]
    place: list[int]
    size: int = 0
    bump: float = 1.0

    def put(self, i: int, variable: int) -> None:
        self.heap[i], self.place[variable] = variable, i

    def sift_up(self, i: int, variable: int) -> None:
        while i > 0 and self.activity[self.heap[(i - 1) // 2]] < self.activity[variable]:
            self.put(i, self.heap[(i - 1) // 2])
            i = (i - 1) // 2
        self.put(i, variable)

    def insert(self, variable: int) -> None:
        if self.place[variable] < 0:
            self.size += 1
            self.sift_up(self.size - 1, variable)

    def pop(self) -> int:
        heap, activity = self.heap, self.activity
        self.size -= 1
        top, last, i = heap[0], heap[self.size], 0
        while 2 * i + 1 < self.size:
            child = 2 * i + 1
            if child + 1 < self.size and activity[heap[child + 1]] > activity[heap[child]]:
                child += 1
            if activity[heap[child]] <= activity[last]:
                break
            self.put(i, heap[child])
            i = child
        self.put(i, last)
        self.place[top] = -1
        return top

    def promote(self, variable: int) -> None:
        self.activity[variable] += self.bump
        if self.activity[variable] > 1e12:
            for i in range(len(self.activity)):
                self.activity[i] *= 1e-12
            self.bump *= 1e-12
        if self.place[variable] >= 0:
            self.sift_up(self.place[variable], variable)


@dataclass
class Solver:
    """Variable v has the literals 2v and, negated, 2v + 1."""

    arena: list[int]  # Each clause is its length and then its literals. The first two are watched.
    watchers: list[list[int]]  # For each literal: pairs of a clause and another of its literals.
    watcher_words: list[int]
    value: list[int]
    level: list[int]
    reason: list[int]
    phase: list[bool]
    seen: list[bool]
    trail: list[int]
    level_start: list[int]
    clause: list[int]  # The one that is being built.
    order: Order
    clause_size: int = 0
    top: int = 0
    assigned: int = 0
    propagated: int = 0
    depth: int = 0
    conflicts: int = 0

    def watch(self, literal: int, clause: int, blocker: int) -> None:
        pairs, n = self.watchers[literal], self.watcher_words[literal]
        if n == len(pairs):
            larger: list[int] = alloc(2 * n)
            for i in range(n):
                larger[i] = pairs[i]
            free(pairs)
            pairs = self.watchers[literal] = larger
        pairs[n], pairs[n + 1] = clause, blocker
        self.watcher_words[literal] = n + 2

    def attach(self) -> int:
        start = self.top
        self.arena[start] = self.clause_size
        for i in range(self.clause_size):
            self.arena[start + 1 + i] = self.clause[i]
        self.top += self.clause_size + 1
        self.watch(self.clause[0], start, self.clause[1])
        self.watch(self.clause[1], start, self.clause[0])
        return start

    def assign(self, literal: int, reason: int) -> None:
        self.value[literal], self.value[literal ^ 1] = TRUE, FALSE
        self.level[literal // 2], self.reason[literal // 2] = self.depth, reason
        self.trail[self.assigned] = literal
        self.assigned += 1

    def propagate(self) -> int:
        """Gives a clause that has become false, if there is one."""
        arena, value = self.arena, self.value
        while self.propagated < self.assigned:
            literal = self.trail[self.propagated] ^ 1
            self.propagated += 1
            pairs, n, kept = self.watchers[literal], self.watcher_words[literal], 0
            for i in range(0, n, 2):
                clause, blocker = pairs[i], pairs[i + 1]
                if value[blocker] != TRUE:
                    if arena[clause + 1] == literal:
                        arena[clause + 1], arena[clause + 2] = arena[clause + 2], literal
                    blocker = arena[clause + 1]
                if value[blocker] != TRUE:
                    at, end = clause + 3, clause + 1 + arena[clause]
                    while at < end and value[arena[at]] == FALSE:
                        at += 1
                    if at < end:
                        arena[clause + 2], arena[at] = arena[at], literal
                        self.watch(arena[clause + 2], clause, blocker)
                        continue
                    if value[blocker] == FALSE:
                        for rest in range(i, n):
                            pairs[kept + rest - i] = pairs[rest]
                        self.watcher_words[literal] = kept + n - i
                        return clause
                    self.assign(blocker, clause)
                pairs[kept], pairs[kept + 1] = clause, blocker
                kept += 2
            self.watcher_words[literal] = kept
        return NO_CLAUSE

    def is_redundant(self, variable: int, fuel: int) -> bool:
        clause = self.reason[variable]
        if clause == NO_CLAUSE or fuel == 0:
            return False
        for at in range(clause + 2, clause + 1 + self.arena[clause]):
            other = self.arena[at] // 2
            if not (self.seen[other] or self.level[other] == 0
                    or self.is_redundant(other, fuel - 1)):
                return False
        return True

    def learn(self, clause: int) -> None:
        """Resolves back to the first literal that alone implies the conflict."""
        self.clause_size, pending, last, first = 1, 0, self.assigned - 1, 1
        while first == 1 or pending > 0:
            for at in range(clause + first, clause + 1 + self.arena[clause]):
                variable = self.arena[at] // 2
                if not self.seen[variable] and self.level[variable] > 0:
                    self.seen[variable] = True
                    self.order.promote(variable)
                    if self.level[variable] == self.depth:
                        pending += 1
                    else:
                        self.clause[self.clause_size] = self.arena[at]
                        self.clause_size += 1
            while not self.seen[self.trail[last] // 2]:
                last -= 1
            self.seen[self.trail[last] // 2] = False
            clause, first, pending = self.reason[self.trail[last] // 2], 2, pending - 1
        self.clause[0] = self.trail[last] ^ 1

    def minimise(self) -> int:
        """Gives the level at which the learnt clause has one literal left."""
        clause, size, kept = self.clause, self.clause_size, 1
        for i in range(1, size):
            if not self.is_redundant(clause[i] // 2, 3):
                clause[kept], clause[i] = clause[i], clause[kept]
                kept += 1
        for i in range(1, size):
            self.seen[clause[i] // 2] = False
        self.clause_size = kept
        for i in range(2, kept):
            if self.level[clause[i] // 2] > self.level[clause[1] // 2]:
                clause[1], clause[i] = clause[i], clause[1]
        return self.level[clause[1] // 2] if kept > 1 else 0

    def backtrack(self, depth: int) -> None:
        if self.depth <= depth:
            return
        while self.assigned > self.level_start[depth]:
            self.assigned -= 1
            literal = self.trail[self.assigned]
            self.value[literal] = self.value[literal ^ 1] = UNSET
            self.phase[literal // 2] = literal % 2 == 0
            self.order.insert(literal // 2)
        self.propagated, self.depth = self.assigned, depth

    def decide(self) -> bool:
        while self.order.size > 0:
            variable = self.order.pop()
            if self.value[2 * variable] == UNSET:
                self.level_start[self.depth] = self.assigned
                self.depth += 1
                self.assign(2 * variable + (not self.phase[variable]), NO_CLAUSE)
                return True
        return False

    def solve(self) -> int:
        restarts, budget = 1, 60
        while self.top + len(self.clause) < ARENA:
            conflict = self.propagate()
            if conflict != NO_CLAUSE:
                self.conflicts += 1
                budget -= 1
                if self.depth == 0:
                    return UNSATISFIABLE
                self.learn(conflict)
                self.backtrack(self.minimise())
                self.assign(self.clause[0], self.attach() if self.clause_size > 1 else NO_CLAUSE)
                self.order.bump *= 1.05
            elif budget <= 0:
                self.backtrack(0)
                restarts += 1
                budget = 60 * luby(restarts)
            elif not self.decide():
                return SATISFIED
        return GAVE_UP

    def generate(self, n: int, random: Random) -> None:
        self.top = self.assigned = self.propagated = self.depth = self.order.size = 0
        self.order.bump = 1.0
        for literal in range(2 * n):
            self.value[literal], self.watcher_words[literal] = UNSET, 0
        for variable in range(n):
            self.order.activity[variable], self.order.place[variable] = 0.0, -1
            self.order.insert(variable)
        for _ in range(n * 43 // 10):
            self.clause_size = 0
            while self.clause_size < 3:
                literal = self.clause[self.clause_size] = random.below(2 * n)
                for i in range(self.clause_size):
                    if self.clause[i] // 2 == literal // 2:
                        break
                else:
                    self.clause_size += 1
            self.attach()

    def check_model(self) -> None:
        clause = 0
        while clause < self.top:
            best = FALSE
            for at in range(clause + 1, clause + 1 + self.arena[clause]):
                best = max(best, self.value[self.arena[at]])
            assert best == TRUE
            clause += 1 + self.arena[clause]


def luby(i: int) -> int:
    span = 1
    while 2 * span - 1 < i:
        span *= 2
    return span if 2 * span - 1 == i else luby(i - span + 1)


def main(formulas: int, n: int) -> None:
    order, random = Order(alloc(n), alloc(n), alloc(n)), Random(7)
    solver = Solver(alloc(ARENA), alloc(2 * n), alloc(2 * n), alloc(2 * n), [0] * n, [0] * n,
                    [False] * n, [False] * n, alloc(n), alloc(n), alloc(n), order)
    for literal in range(2 * n):
        solver.watchers[literal] = alloc(4)
    outcomes = [0, 0, 0]
    for _ in range(formulas):
        solver.generate(n, random)
        outcome = solver.solve()
        outcomes[outcome] += 1
        if outcome == SATISFIED:
            solver.check_model()
    print(outcomes[SATISFIED], outcomes[UNSATISFIABLE], outcomes[GAVE_UP], solver.conflicts)
    free_int_rows(solver.watchers)
    free_int_rows([solver.arena, solver.watcher_words, solver.value, solver.level, solver.reason,
                   solver.trail, solver.level_start, solver.clause, order.heap, order.place,
                   outcomes])
    free(solver.phase)
    free(solver.seen)
    free(order.activity)
    free(order)
    free(solver)
    free(random)
