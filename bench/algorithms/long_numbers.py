"""Long arithmetic on numbers that are allocated anew by each operation, with their length in the
first cell.
"""
# ARGS: 30 1
# BENCH: 3000 6

from bril import alloc, free

BASE = 10000


def trimmed(number: list[int], length: int) -> list[int]:
    while length > 1 and number[length] == 0:
        length -= 1
    number[0] = length
    return number


def plus(a: list[int], b: list[int]) -> list[int]:
    length = max(a[0], b[0])
    result: list[int] = alloc(length + 2)
    carry = 0
    for i in range(1, length + 1):
        if i <= a[0]:
            carry += a[i]
        if i <= b[0]:
            carry += b[i]
        result[i] = carry % BASE
        carry //= BASE
    result[length + 1] = carry
    return trimmed(result, length + 1)


def times(a: list[int], b: list[int]) -> list[int]:
    product = [0] * (a[0] + b[0] + 1)
    for i in range(1, a[0] + 1):
        carry = 0
        for j in range(1, b[0] + 1):
            carry += product[i + j - 1] + a[i] * b[j]
            product[i + j - 1] = carry % BASE
            carry //= BASE
        product[i + b[0]] = carry
    return trimmed(product, a[0] + b[0])


def main(n: int, rounds: int) -> None:
    total = 0
    for _ in range(rounds):
        factorial, a, b = [1, 1], [1, 0], [1, 1]
        for i in range(1, n):
            factor = [1, i]
            product = times(factor, factorial)
            free(factor)
            free(factorial)
            factorial = product
            following = plus(a, b)
            free(a)
            a, b = b, following
        square = times(factorial, factorial)
        for i in range(1, square[0] + 1):
            total += square[i]
        total += b[1]
        free(square)
        free(factorial)
        free(a)
        free(b)
    print(total)
