"""The options that say how to read a file, and where results go."""

import sys

from exactrl.cli._options import Given, Option
from exactrl.files._write import write_whole
from exactrl.reports._formats import FORMATS

ABOUT_FILE = "FILE is CSV, TSV, text or xlsx; - is standard input."
CELLS = [
    Option("encoding", str, "The file's encoding, if it is not detected."),
    Option("delimiter", str, "What separates cells: a character, tab or space."),
    Option("decimal", str, "The decimal mark: . or ,"),
    Option("sheet", str, "The sheet of a workbook."),
]
FILE = [
    Option("value", str, "The column of values, by name or number, or several joined by commas."),
    Option("sample", str, "The column that says which sample a row belongs to."),
    *CELLS,
]
FORMAT = Option("format", str, f"{', '.join(FORMATS)}. Default: table.")
OUTPUT = Option("output", str, "Write the result to this file instead of standard output.")
PLOT = Option("plot", str, "Draw to this file: png, svg, pdf, jpg or eps.")


def how_to_read(given: Given) -> Given:
    """Take out the options that describe a file."""
    return {option.name: given.pop(option.name) for option in FILE if option.name in given}


def emit(text: str, output: str | None) -> None:
    if output is None:
        sys.stdout.write(text)
    else:
        write_whole(output, text.encode())
