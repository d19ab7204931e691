"""Compiles a typed subset of Python to Bril. docs/python.md defines the subset.

Each of these modules uses only those before it:

    errors       places in the source, and the exception that refuses a program
    hints        what to write in place of each construct that is left out
    output       Bril's functions and instructions, and their JSON and text
    symbols      modules, and what their names stand for
    loading      reads the files and declares their names
    datatypes    the types, and how Bril holds each
    annotations  types from annotations; signatures and the layout of records
    builder      appends instructions to one function
    program      what the functions share, and the queue of those to compile
    body         variables, cells, conversions and calls within one function
    operators    arithmetic and comparisons, on values
    intrinsics   the built-in functions, on values
    expressions  walks the syntax of expressions
    statements   walks the syntax of statements
    compiler     compiles the modules and the queue, and links the result

support.py is not imported, but compiled: it has the arithmetic that takes a loop.
"""
