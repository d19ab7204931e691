"""Integer arithmetic: the start below n with the longest Collatz sequence."""
# ARGS: 300
# BENCH: 700000


def steps(x: int) -> int:
    count = 0
    while x > 1:
        if x % 2 == 0:
            x //= 2
        else:
            x = 3 * x + 1
        count += 1
    return count


def main(n: int) -> None:
    best = longest = 0
    for start in range(1, n):
        length = steps(start)
        if length > longest:
            best, longest = start, length
    print(best, longest)
