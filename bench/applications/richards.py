"""Simulates the task dispatcher of an operating system: linked packets, and a class for each task.

It follows Martin Richards's benchmark as Octane has it, and checks the published counts of queued
packets and held tasks. It keeps a task's state in three bools. Argument: rounds.
"""
# OPTIONS: --gc
# ARGS: 1
# BENCH: 4000
# SHORT: 400

from __future__ import annotations

from dataclasses import dataclass

from bril import alloc

IDLE, WORKER, HANDLER_A, HANDLER_B, DEVICE_A, DEVICE_B = 0, 1, 2, 3, 4, 5
DATA_SIZE, IDLE_COUNT, EXPECTED_QUEUED, EXPECTED_HELD = 4, 1000, 2322, 928

tasks: list[Task] = alloc(6)
queued = held = 0


@dataclass
class Packet:
    link: Packet | None
    target: int
    is_work: bool
    datum: int
    data: list[int]

    def appended_to(self, queue: Packet | None) -> Packet:
        self.link = None
        if queue is None:
            return self
        last = queue
        while last.link is not None:
            last = last.link
        last.link = self
        return queue


@dataclass
class Task:
    link: Task | None
    number: int
    priority: int
    inbox: Packet | None
    has_packet: bool
    is_waiting: bool
    is_held: bool

    def step(self, packet: Packet | None) -> Task | None:
        """Gives the task to run next, like the methods below."""
        assert False

    def run(self) -> Task | None:
        if self.is_held or self.is_waiting and not self.has_packet:
            return self.link
        packet = self.inbox if self.is_waiting else None
        if packet is not None:
            self.inbox = packet.link
            self.is_waiting, self.has_packet = False, self.inbox is not None
        return self.step(packet)

    def wait(self) -> Task:
        self.is_waiting = True
        return self

    def hold(self) -> Task | None:
        global held
        held += 1
        self.is_held = True
        return self.link

    def release(self, number: int) -> Task:
        other = tasks[number]
        other.is_held = False
        return other if other.priority > self.priority else self

    def send(self, packet: Packet) -> Task:
        global queued
        queued += 1
        other, packet.target = tasks[packet.target], self.number
        was_empty = other.inbox is None
        other.inbox = packet.appended_to(other.inbox)
        other.has_packet |= was_empty
        return other if was_empty and other.priority > self.priority else self


@dataclass
class Idle(Task):
    control: int = 1
    count: int = IDLE_COUNT

    def step(self, packet: Packet | None) -> Task | None:
        self.count -= 1
        if self.count == 0:
            return self.hold()
        if self.control % 2 == 0:
            self.control //= 2
            return self.release(DEVICE_A)
        self.control = self.control // 2 ^ 0xD008
        return self.release(DEVICE_B)


@dataclass
class Worker(Task):
    handler: int = HANDLER_A
    count: int = 0

    def step(self, packet: Packet | None) -> Task | None:
        if packet is None:
            return self.wait()
        self.handler = HANDLER_B if self.handler == HANDLER_A else HANDLER_A
        packet.target, packet.datum = self.handler, 0
        for i in range(DATA_SIZE):
            self.count = self.count + 1 if self.count < 26 else 1
            packet.data[i] = self.count
        return self.send(packet)


@dataclass
class Handler(Task):
    work: Packet | None = None
    device: Packet | None = None

    def step(self, packet: Packet | None) -> Task | None:
        if packet is not None and packet.is_work:
            self.work = packet.appended_to(self.work)
        elif packet is not None:
            self.device = packet.appended_to(self.device)
        work, device = self.work, self.device
        if work is not None and work.datum == DATA_SIZE:
            self.work = work.link
            return self.send(work)
        if work is None or device is None:
            return self.wait()
        self.device = device.link
        device.datum = work.data[work.datum]
        work.datum += 1
        return self.send(device)


@dataclass
class Device(Task):
    kept: Packet | None = None

    def step(self, packet: Packet | None) -> Task | None:
        if packet is not None:
            self.kept = packet
            return self.hold()
        packet, self.kept = self.kept, None
        return self.wait() if packet is None else self.send(packet)


def packets(count: int, target: int, is_work: bool) -> Packet | None:
    first: Packet | None = None
    for _ in range(count):
        first = Packet(first, target, is_work, 0, [0] * DATA_SIZE)
    return first


def add(task: Task) -> Task:
    tasks[task.number] = task
    return task


def simulate() -> None:
    last = add(Idle(None, IDLE, 0, None, False, False, False))
    last = add(Worker(last, WORKER, 1000, packets(2, WORKER, True), True, True, False))
    last = add(Handler(last, HANDLER_A, 2000, packets(3, DEVICE_A, False), True, True, False))
    last = add(Handler(last, HANDLER_B, 3000, packets(3, DEVICE_B, False), True, True, False))
    last = add(Device(last, DEVICE_A, 4000, None, False, True, False))
    current: Task | None = add(Device(last, DEVICE_B, 5000, None, False, True, False))
    while current is not None:
        current = current.run()


def main(rounds: int) -> None:
    for _ in range(rounds):
        simulate()
    assert queued == rounds * EXPECTED_QUEUED and held == rounds * EXPECTED_HELD
    print(queued, held)
