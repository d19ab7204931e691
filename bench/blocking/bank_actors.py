"""Accounts are actors with unbounded mailboxes. A transfer is a debit, a credit and a receipt.

It follows Bank Transaction from the Savina suite. The teller keeps a window of transfers open, and
an account does not wait for the other's reply. The check is that no money is made or lost.
Arguments: accounts, transfers, and work for each message.
"""
# ARGS: 5 100 5
# BENCH: 1000 200000 300

from dataclasses import dataclass

from bril import MVar, Thread, alloc, free, spawn
from lib.generators import mix
from lib.sequences import busy_work

WINDOW, STOP = 256, -1


@dataclass
class Letter:
    message: int
    following: "MVar[Letter]"


@dataclass
class Mailbox:
    """A chain of MVars. The last is empty, and the next sender fills it."""

    first: MVar[Letter]
    last: MVar[MVar[Letter]]

    def post(self, message: int) -> None:
        hole = MVar[Letter]()
        self.last.take().put(Letter(message, hole))
        self.last.put(hole)

    def receive(self) -> int:
        letter = self.first.take()
        free(self.first)
        message, self.first = letter.message, letter.following
        free(letter)
        return message


def account(me: int, boxes: list[Mailbox], work: int) -> int:
    """An even message debits a transfer, and the next odd one credits it."""
    teller = len(boxes) - 1
    balance = 0
    while True:
        message = boxes[me].receive()
        if message == STOP:
            return balance
        amount = busy_work(message // 2, work) % 1024
        if message % 2 == 0:
            balance -= amount
            boxes[mix(message) % teller].post(message + 1)
        else:
            balance += amount
            boxes[teller].post(amount)


def main(n: int, transfers: int, work: int) -> None:
    boxes: list[Mailbox] = alloc(n + 1)
    for i in range(n + 1):
        boxes[i] = Mailbox(MVar(), MVar())
        boxes[i].last.put(boxes[i].first)
    accounts: list[Thread[int]] = alloc(n)
    for i in range(n):
        accounts[i] = spawn(account, i, boxes, work)
    moved, window = 0, min(WINDOW, transfers)
    for i in range(transfers + window):
        if i >= window:
            moved += boxes[n].receive()
        if i < transfers:
            boxes[mix(2 * i + 1) % n].post(2 * i)
    money = weighted = 0
    for i in range(n):
        boxes[i].post(STOP)
    for i in range(n):
        balance = accounts[i].join()
        money += balance
        weighted += balance * i
    assert money == 0
    print(moved, weighted)
    for box in boxes:
        free(box.last.take())
        free(box.last)
        free(box)
    free(boxes)
    free(accounts)
