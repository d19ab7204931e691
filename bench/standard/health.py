"""Simulates a tree of hospitals with linked lists of patients. Each village's step is a task.

It follows health from BOTS, which comes from Olden. Its lists are stacks, its chances are fixed,
and it has no cut-off. The check is that nobody is lost. Arguments: levels, villages below each, and
steps.
"""
# ARGS: 3 3 10
# BENCH: 6 4 365

from dataclasses import dataclass

from bril import Thread, alloc, free, spawn
from lib.generators import LOW_63_BITS, mix

ASSESSMENT_STEPS, TREATMENT_STEPS = 2, 12


@dataclass
class Patient:
    rest: "Patient | None"
    seed: int
    steps_left: int = 0
    visits: int = 0

    def draw(self) -> int:
        """A number below 1,024."""
        self.seed = (self.seed * 6364136223846793005 + 1442695040888963407) & LOW_63_BITS
        return self.seed >> 53


@dataclass
class Ward:
    first: Patient | None = None

    def push(self, patient: Patient) -> None:
        patient.rest, self.first = self.first, patient

    def remove(self, before: Patient | None, patient: Patient) -> None:
        if before is None:
            self.first = patient.rest
        else:
            before.rest = patient.rest

    def drop(self, totals: list[int], weight: int) -> None:
        while self.first is not None:
            patient = self.first
            totals[0] += 1
            totals[1] += patient.visits * weight
            self.first = patient.rest
            free(patient)
        free(self)


@dataclass
class Village:
    below: "list[Village]"
    free_staff: int
    healthy: Ward
    waiting: Ward
    assessed: Ward
    treated: Ward
    referred: Ward  # To the village above.

    def admit(self, patient: Patient) -> None:
        patient.visits += 1
        if self.free_staff > 0:
            self.free_staff -= 1
            patient.steps_left = ASSESSMENT_STEPS
            self.assessed.push(patient)
        else:
            self.waiting.push(patient)

    def advance(self, ward: Ward, assesses: bool, is_top: bool) -> None:
        before: Patient | None = None
        patient = ward.first
        while patient is not None:
            after = patient.rest
            patient.steps_left -= 1
            if patient.steps_left > 0:
                before = patient
            else:
                ward.remove(before, patient)
                self.free_staff += assesses
                luck = patient.draw() if assesses else 0
                patient.steps_left = TREATMENT_STEPS
                (self.healthy if luck < 200 else
                 self.treated if luck < 900 or is_top else self.referred).push(patient)
            patient = after

    def admit_from(self, ward: Ward, only_to_free_staff: bool) -> None:
        while ward.first is not None and (self.free_staff > 0 or not only_to_free_staff):
            patient = ward.first
            ward.first = patient.rest
            self.admit(patient)

    def fall_ill(self) -> None:
        before: Patient | None = None
        patient = self.healthy.first
        while patient is not None:
            after = patient.rest
            if patient.draw() < 3:
                self.healthy.remove(before, patient)
                self.admit(patient)
            else:
                before = patient
            patient = after

    def step(self, is_top: bool) -> None:
        jobs: list[Thread[None]] = alloc(len(self.below) + 1)
        for i in range(len(self.below)):
            jobs[i] = spawn(self.below[i].step, False)
        self.advance(self.treated, False, is_top)
        self.advance(self.assessed, True, is_top)
        self.admit_from(self.waiting, True)
        for i in range(len(self.below)):
            jobs[i].join()
            self.admit_from(self.below[i].referred, False)
        free(jobs)
        self.fall_ill()

    def drop(self, totals: list[int]) -> None:
        for village in self.below:
            village.drop(totals)
        self.healthy.drop(totals, 1)
        self.waiting.drop(totals, 2)
        self.assessed.drop(totals, 3)
        self.treated.drop(totals, 4)
        self.referred.drop(totals, 5)
        free(self.below)
        free(self)


def build(level: int, fan: int, seed: int) -> Village:
    village = Village(alloc(fan) if level > 1 else [], 1 << level, Ward(), Ward(), Ward(), Ward(),
                      Ward())
    for i in range(10 << level):
        village.healthy.push(Patient(None, mix(seed * 1000 + i)))
    for i in range(len(village.below)):
        village.below[i] = build(level - 1, fan, seed * fan + i + 1)
    return village


def population(level: int, fan: int) -> int:
    return 0 if level == 0 else (10 << level) + fan * population(level - 1, fan)


def main(levels: int, fan: int, steps: int) -> None:
    top = build(levels, fan, 1)
    for _ in range(steps):
        top.step(True)
    totals = [0, 0]
    top.drop(totals)
    assert totals[0] == population(levels, fan)
    print(totals[1])
    free(totals)
