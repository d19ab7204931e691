"""An interpreter for a small stack code, dispatching through a chain of comparisons."""
# ARGS: 100
# BENCH: 10000000

from bril import alloc, free

PUSH, GET, SET, ADD, MULTIPLY, JUMP_IF, HALT = 0, 1, 2, 3, 4, 5, 6


def run(code: list[int], stack: list[int], variables: list[int]) -> int:
    pc = top = 0
    while True:
        op, operand = code[pc], code[pc + 1]
        pc += 2
        if op == PUSH:
            stack[top] = operand
            top += 1
        elif op == GET:
            stack[top] = variables[operand]
            top += 1
        elif op == SET:
            top -= 1
            variables[operand] = stack[top]
        elif op == ADD:
            top -= 1
            stack[top - 1] += stack[top]
        elif op == MULTIPLY:
            top -= 1
            stack[top - 1] *= stack[top]
        elif op == JUMP_IF:
            top -= 1
            if stack[top] != 0:
                pc = operand
        else:
            return variables[1]


def main(n: int) -> None:
    # Until variable 0 has counted down, variable 1 is multiplied by 31 and variable 0 is added.
    code = [GET, 1, PUSH, 31, MULTIPLY, 0, GET, 0, ADD, 0, SET, 1,
            GET, 0, PUSH, -1, ADD, 0, SET, 0, GET, 0, JUMP_IF, 0, HALT, 0]
    stack: list[int] = alloc(16)
    variables = [n, 1]
    print(run(code, stack, variables))
    free(code)
    free(stack)
    free(variables)
