"""bfs, on a file of edges such as those of SNAP and PBBS. Arguments: the file, and searches."""
# ARGS: lib/small_graph.txt 2
# BENCH: "lib/edge_list.py 300000 4" 16

from bfs import run


def main(ends: list[int], searches: int) -> None:
    run(ends, searches)
