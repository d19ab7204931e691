"""Calls: the Takeuchi function, which does little else."""
# ARGS: 12 8 4
# BENCH: 32 18 9


def tak(x: int, y: int, z: int) -> int:
    if y >= x:
        return z
    return tak(tak(x - 1, y, z), tak(y - 1, z, x), tak(z - 1, x, y))


def main(x: int, y: int, z: int) -> None:
    print(tak(x, y, z))
