"""Search: counts the ways to place n queens, with a thread and a board for each legal move."""
# ARGS: 6
# BENCH: 12

from bril import Thread, alloc, free, spawn


def is_safe(board: list[int], row: int, column: int) -> bool:
    for r in range(row):
        gap = board[r] - column
        if (gap == 0) | (gap * gap == (row - r) * (row - r)):
            return False
    return True


def place(n: int, row: int, board: list[int]) -> int:
    """It frees the board."""
    if row == n:
        free(board)
        return 1
    children: list[Thread[int]] = alloc(n)
    started = 0
    for column in range(n):
        if is_safe(board, row, column):
            copy: list[int] = alloc(n)
            for r in range(row):
                copy[r] = board[r]
            copy[row] = column
            children[started] = spawn(place, n, row + 1, copy)
            started += 1
    total = 0
    for i in range(started):
        total += children[i].join()
    free(children)
    free(board)
    return total


def main(n: int) -> None:
    print(place(n, 0, alloc(n)))
