"""Plays Othello against itself, by alpha-beta search on bitboards with a transposition table.

It follows the game searches of SPEC CPU, crafty and deepsjeng, on a simpler game and with a far
smaller evaluation. The board is 7 by 7, so that it fits a positive int. The check compares the
first moves' scores with plain minimax. Arguments: depth, and games.
"""
# ARGS: 2 1
# BENCH: 8 6
# SHORT: 6 6

from dataclasses import dataclass

from bril import alloc, ctz, free, popcount
from lib.generators import Random, mix

SIDE, TABLE_SIZE, INFINITY = 7, 2**16, 10**6
# Square (row, column) is bit 8 * row + column. The eighth column is empty, and stops every ray.
BOARD = 0x7F7F7F7F7F7F7F
CORNERS = 1 | 1 << 6 | 1 << 48 | 1 << 54
NEXT_TO_CORNERS = 1 << 9 | 1 << 13 | 1 << 41 | 1 << 45
EXACT, AT_LEAST, AT_MOST = 0, 1, 2


def moves_along(own: int, other: int, step: int) -> int:
    up, down = own << step & other, own >> step & other
    for _ in range(SIDE - 3):
        up |= up << step & other
        down |= down >> step & other
    return (up << step | down >> step) & BOARD


def legal_moves(own: int, other: int) -> int:
    return (moves_along(own, other, 1) | moves_along(own, other, 7) | moves_along(own, other, 8)
            | moves_along(own, other, 9)) & ~(own | other)


def flips_along(own: int, other: int, move: int, step: int) -> int:
    flipped = run = 0
    at = move << step
    while at & other:
        run |= at
        at <<= step
    if at & own:
        flipped = run
    run, at = 0, move >> step
    while at & other:
        run |= at
        at >>= step
    return flipped | run if at & own else flipped


def flips(own: int, other: int, move: int) -> int:
    return (flips_along(own, other, move, 1) | flips_along(own, other, move, 7)
            | flips_along(own, other, move, 8) | flips_along(own, other, move, 9))


def merit(own: int, other: int) -> int:
    return (4 * popcount(legal_moves(own, other)) + 40 * popcount(own & CORNERS)
            - 12 * popcount(own & NEXT_TO_CORNERS))


def evaluate(own: int, other: int) -> int:
    return merit(own, other) - merit(other, own)


def final_score(own: int, other: int) -> int:
    return 1000 * (popcount(own) - popcount(other))


def minimax(own: int, other: int, depth: int) -> int:
    moves = legal_moves(own, other)
    if depth == 0:
        return evaluate(own, other)
    if moves == 0:
        can_pass = legal_moves(other, own) != 0
        return -minimax(other, own, depth - 1) if can_pass else final_score(own, other)
    best = -INFINITY
    while moves:
        move = moves & -moves
        flipped = flips(own, other, move)
        best = max(best, -minimax(other ^ flipped, own | flipped | move, depth - 1))
        moves ^= move
    return best


@dataclass
class Entry:
    own: int = 0
    other: int = 0
    depth: int = -1
    bound: int = EXACT
    score: int = 0
    move: int = 0


@dataclass
class Player:
    table: list[Entry]
    history: list[int]  # For each square, how often a move there has cut a search short.
    nodes: int = 0
    best_move: int = 0

    def order(self, moves: int, first: int, out: list[int]) -> int:
        count = 0
        while moves:
            square = ctz(moves)
            moves &= moves - 1
            key = (2**40 if 1 << square == first else self.history[square]) * 64 + square
            i = count
            while i > 0 and out[i - 1] < key:
                out[i] = out[i - 1]
                i -= 1
            out[i] = key
            count += 1
        return count

    def search(self, own: int, other: int, depth: int, alpha: int, beta: int) -> int:
        self.nodes += 1
        if depth == 0:
            return evaluate(own, other)
        moves = legal_moves(own, other)
        if moves == 0:
            if legal_moves(other, own) == 0:
                return final_score(own, other)
            return -self.search(other, own, depth - 1, -beta, -alpha)
        entry = self.table[mix(own ^ mix(other)) % TABLE_SIZE]
        is_known = entry.own == own and entry.other == other
        if is_known and entry.depth == depth and (
                entry.bound == EXACT or entry.bound == AT_LEAST and entry.score >= beta
                or entry.bound == AT_MOST and entry.score <= alpha):
            self.best_move = entry.move
            return entry.score
        ordered: list[int] = alloc(SIDE * SIDE)
        best, best_move = -INFINITY, 0
        for i in range(self.order(moves, entry.move if is_known else 0, ordered)):
            move = 1 << ordered[i] % 64
            flipped = flips(own, other, move)
            score = -self.search(other ^ flipped, own | flipped | move, depth - 1, -beta,
                                 -max(alpha, best))
            if score > best:
                best, best_move = score, move
            if best >= beta:
                self.history[ordered[i] % 64] += depth * depth
                break
        free(ordered)
        entry.own, entry.other, entry.depth = own, other, depth
        entry.bound = AT_MOST if best <= alpha else AT_LEAST if best >= beta else EXACT
        entry.score, entry.move = best, best_move
        self.best_move = best_move
        return best

    def play(self, depth: int, random: Random) -> int:
        """The first moves are random. Gives the score of whoever would move next at the end."""
        own, other, turn = 1 << 27 | 1 << 36, 1 << 28 | 1 << 35, 0
        while legal_moves(own, other) or legal_moves(other, own):
            moves = legal_moves(own, other)
            if moves and turn < 4:
                for _ in range(random.below(popcount(moves))):
                    moves &= moves - 1
                self.best_move = moves & -moves
            elif moves:
                for level in range(1, depth + 1):
                    score = self.search(own, other, level, -INFINITY, INFINITY)
                    assert turn > 8 or level > 3 or score == minimax(own, other, level)
            move = self.best_move if moves else 0
            flipped = flips(own, other, move)
            own, other, turn = other ^ flipped, own | flipped | move, turn + 1
        return popcount(own) - popcount(other)


def main(depth: int, games: int) -> None:
    player, random = Player(alloc(TABLE_SIZE), [0] * 64), Random(1)
    for i in range(TABLE_SIZE):
        player.table[i] = Entry()
    total = 0
    for _ in range(games):
        total = total * 3 + player.play(depth, random)
    print(total, player.nodes)
    for entry in player.table:
        free(entry)
    free(player.table)
    free(player.history)
    free(player)
    free(random)
