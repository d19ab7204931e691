"""Hand-off: two threads pass a counter back and forth through two MVars, n times."""
# ARGS: 1000
# BENCH: 3000000

from bril import MVar, free, spawn


def echo(ping: MVar[int], pong: MVar[int], n: int) -> None:
    for _ in range(n):
        pong.put(ping.take() + 1)


def main(n: int) -> None:
    ping, pong = MVar[int](), MVar[int]()
    child = spawn(echo, ping, pong, n)
    count = 0
    for _ in range(n):
        ping.put(count)
        count = pong.take()
    child.join()
    print(count)
    free(ping)
    free(pong)
