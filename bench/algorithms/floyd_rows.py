"""All shortest paths, over a table of rows that is updated from one of its own."""
# ARGS: 8 2
# BENCH: 200 30

from lib.tables import free_int_rows, int_rows


def main(n: int, rounds: int) -> None:
    total = 0
    for seed in range(rounds):
        path = int_rows(n, n, seed)
        for k in range(n):
            for i in range(n):
                for j in range(n):
                    if path[i][k] + path[k][j] < path[i][j]:
                        path[i][j] = path[i][k] + path[k][j]
        for i in range(n):
            total += path[i][n - 1 - i]
        free_int_rows(path)
    print(total)
