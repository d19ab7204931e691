"""Hand-off: a counter goes round a ring of threads, through one MVar for each."""
# ARGS: 20 10
# BENCH: 500 10000

from bril import MVar, Thread, alloc, free, spawn


def pass_on(source: MVar[int], target: MVar[int], laps: int) -> None:
    for _ in range(laps):
        target.put(source.take() + 1)


def main(n: int, laps: int) -> None:
    boxes: list[MVar[int]] = alloc(n)
    threads: list[Thread[None]] = alloc(n)
    boxes[0] = MVar()
    for i in range(1, n):
        boxes[i] = MVar()
        threads[i] = spawn(pass_on, boxes[i - 1], boxes[i], laps)
    count = 0
    for _ in range(laps):
        boxes[0].put(count)
        count = boxes[n - 1].take() + 1
    for i in range(1, n):
        threads[i].join()
    print(count)
    for box in boxes:
        free(box)
    free(boxes)
    free(threads)
