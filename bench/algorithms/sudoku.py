"""Backtracking: fills sudoku grids from one given row, testing each digit against the board."""
# ARGS: 3
# BENCH: 1200

from bril import free
from lib.tables import free_int_rows, int_rows


def allowed(board: list[list[int]], row: int, column: int, digit: int) -> bool:
    for i in range(9):
        if board[row][i] == digit or board[i][column] == digit:
            return False
    top, left = row // 3 * 3, column // 3 * 3
    for i in range(3):
        for j in range(3):
            if board[top + i][left + j] == digit:
                return False
    return True


def solve(board: list[list[int]], place: int, steps: list[int]) -> bool:
    if place == 81:
        return True
    row, column = place // 9, place % 9
    if board[row][column] != 0:
        return solve(board, place + 1, steps)
    for digit in range(1, 10):
        if allowed(board, row, column, digit):
            steps[0] += 1
            board[row][column] = digit
            if solve(board, place + 1, steps):
                return True
            board[row][column] = 0
    return False


def main(rounds: int) -> None:
    board = int_rows(9, 9, 1)
    steps = [0]
    solved = 0
    for turn in range(rounds):
        for i in range(9):
            for j in range(9):
                board[i][j] = 0
        for j in range(9):
            board[turn % 3][j] = (j * 4 + turn) % 9 + 1
        solved += solve(board, 0, steps)
    print(solved, steps[0])
    free_int_rows(board)
    free(steps)
