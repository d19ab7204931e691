"""The sieve of Eratosthenes: counts the primes below n, several times over."""
# ARGS: 1000 2
# BENCH: 2000000 30

from bril import free


def count_primes(n: int) -> int:
    composite = [False] * n
    count = 0
    for p in range(2, n):
        if not composite[p]:
            count += 1
            for multiple in range(p * p, n, p):
                composite[multiple] = True
    free(composite)
    return count


def main(n: int, rounds: int) -> None:
    for extra in range(rounds):
        print(count_primes(n + extra))
