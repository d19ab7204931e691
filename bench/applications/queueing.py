"""A discrete-event simulation of a closed network of queues, whose stations break down at times.

Events are objects in a binary heap, and each handles itself. At the end, every job must still be at
some station. Argument: events.
"""
# OPTIONS: --gc
# ARGS: 2000
# BENCH: 2500000
# SHORT: 250000

from __future__ import annotations

import math
from dataclasses import dataclass

from bril import alloc
from lib.generators import minimal_standard

STATIONS, JOBS = 60, 400


@dataclass
class Job:
    arrived: float
    next: Job | None = None


@dataclass
class Station:
    number: int
    mean_service: float
    first: Job | None = None
    last: Job | None = None
    waiting: int = 0
    is_busy: bool = False
    is_broken: bool = False
    total_wait: float = 0.0

    def admit(self, job: Job, world: World) -> None:
        job.arrived, job.next = world.now, None
        if self.last is None:
            self.first = job
        else:
            self.last.next = job
        self.last = job
        self.waiting += 1
        self.serve(world)

    def serve(self, world: World) -> None:
        job = self.first
        if job is None or self.is_busy or self.is_broken:
            return
        self.first = job.next
        if self.first is None:
            self.last = None
        self.waiting -= 1
        self.is_busy = True
        self.total_wait += world.now - job.arrived
        world.plan(Departure(world.after(self.mean_service), self, job))


@dataclass
class Event:
    """As it stands, a station breaks down or is mended."""
    time: float
    station: Station

    def happen(self, world: World) -> None:
        station = self.station
        station.is_broken = not station.is_broken
        world.plan(Event(world.after(3.0 if station.is_broken else 200.0), station))
        station.serve(world)


@dataclass
class Departure(Event):
    job: Job

    def happen(self, world: World) -> None:
        self.station.is_busy = False
        self.station.serve(world)
        one = world.stations[(self.station.number + 1) % STATIONS]
        other = world.stations[int(world.uniform() * STATIONS)]
        (one if one.waiting <= other.waiting else other).admit(self.job, world)


@dataclass
class World:
    stations: list[Station]
    heap: list[Event]
    planned: int = 0
    now: float = 0.0
    seed: int = 1

    def uniform(self) -> float:
        self.seed = minimal_standard(self.seed)
        return self.seed / 2147483647.0

    def after(self, mean: float) -> float:
        return self.now - mean * math.log(self.uniform())

    def plan(self, event: Event) -> None:
        at = self.planned
        self.planned += 1
        while at > 0 and self.heap[(at - 1) // 2].time > event.time:
            self.heap[at] = self.heap[(at - 1) // 2]
            at = (at - 1) // 2
        self.heap[at] = event

    def take(self) -> Event:
        soonest = self.heap[0]
        self.planned -= 1
        moved = self.heap[self.planned]
        at = 0
        while 2 * at + 1 < self.planned:
            child = 2 * at + 1
            if child + 1 < self.planned and self.heap[child + 1].time < self.heap[child].time:
                child += 1
            if self.heap[child].time >= moved.time:
                break
            self.heap[at] = self.heap[child]
            at = child
        self.heap[at] = moved
        return soonest


def main(events: int) -> None:
    world = World(alloc(STATIONS), alloc(2 * STATIONS))
    for i in range(STATIONS):
        world.stations[i] = Station(i, 0.5 + world.uniform())
        world.plan(Event(world.after(200.0), world.stations[i]))
    for i in range(JOBS):
        world.stations[i % STATIONS].admit(Job(0.0), world)
    for _ in range(events):
        event = world.take()
        world.now = event.time
        event.happen(world)
    present, waited = 0, 0.0
    for station in world.stations:
        present += station.waiting + station.is_busy
        waited += station.total_wait
    assert present == JOBS
    print(int(waited), int(world.now))
