"""independent_set, on a file of edges. Arguments: the file, and repetitions."""
# ARGS: lib/small_graph.txt 2
# BENCH: "lib/edge_list.py 200000 4" 8

from independent_set import run


def main(ends: list[int], repetitions: int) -> None:
    run(ends, repetitions)
