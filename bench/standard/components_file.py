"""components, on a file of edges. Arguments: the file, and rounds."""
# ARGS: lib/small_graph.txt 1
# BENCH: "lib/edge_list.py 200000 3" 40

from components import run


def main(ends: list[int], rounds: int) -> None:
    run(ends, rounds)
