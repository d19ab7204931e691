"""Each call takes a long buffer, and uses only its first few cells."""
# ARGS: 100 4096
# BENCH: 4000000 4096

from bril import alloc, free


def reversed_digits(n: int, capacity: int) -> int:
    digits: list[int] = alloc(capacity)
    used = 0
    while n > 0:
        digits[used] = n % 10
        used += 1
        n //= 10
    total = 0
    for i in range(used):
        total = total * 10 + digits[i]
    free(digits)
    return total


def main(calls: int, capacity: int) -> None:
    total = 0
    for n in range(calls):
        total += reversed_digits(n, capacity)
    print(total)
