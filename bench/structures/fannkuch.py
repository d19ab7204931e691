"""The most prefix reversals that any permutation needs: short loops over tiny arrays."""
# ARGS: 6
# BENCH: 10
# SHORT: 9

from bril import alloc, free


def flips(order: list[int], work: list[int], n: int) -> int:
    for i in range(n):
        work[i] = order[i]
    count = 0
    while work[0] != 0:
        low, high = 0, work[0]
        while low < high:
            work[low], work[high] = work[high], work[low]
            low += 1
            high -= 1
        count += 1
    return count


def permute(order: list[int], work: list[int], n: int, at: int) -> int:
    if at == n:
        return flips(order, work, n)
    most = 0
    for i in range(at, n):
        order[at], order[i] = order[i], order[at]
        most = max(most, permute(order, work, n, at + 1))
        order[at], order[i] = order[i], order[at]
    return most


def main(n: int) -> None:
    order: list[int] = alloc(n)
    work: list[int] = alloc(n)
    for i in range(n):
        order[i] = i
    print(permute(order, work, n, 0))
    free(order)
    free(work)
