"""The options that say how to read a file, and where results and messages go."""

import os
import stat
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress

import click

from exactrl.cli._options import Given, Option
from exactrl.cli._watch import hush
from exactrl.files._read import read_rows
from exactrl.files._samples import Rows
from exactrl.files._write import write_whole
from exactrl.numerics._errors import DesignWarning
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
    Option("repeats", str, "merge the rows of a label that returns, or keep them separate."),
    Option("row_order", str, "file, reversed or time. Default: reversed if the newest is first."),
    Option("footer", int, "How many last rows are no data. Default: those that sum up the rest."),
    *CELLS,
]
FORMAT = Option("format", str, f"{', '.join(FORMATS)}. Default: table.")
OUTPUT = Option("output", str, "Write the result to this file instead of standard output.")
PLOT = Option("plot", str, "Draw to this file: png, svg, pdf, jpg or eps.")


def how_to_read(given: Given) -> Given:
    """Take out the options that describe a file."""
    return {option.name: given.pop(option.name) for option in FILE if option.name in given}


def read(path: str, reading: Given, like: Sequence[str] = ()) -> Rows:
    """A file's samples, with a line that says what they are."""
    rows = read_rows(path, like=like, **reading)
    say(f"exactrl: read {rows.account}")
    return rows


def protect(given: Given) -> None:
    """Refuse to write over a file that the command reads, or writes for another option."""
    taken: dict[object, str] = {}
    for name in ("file", "reference", "resume", "save", "output", "plot"):
        writes, path = name in ("save", "output", "plot"), given.get(name)
        if not isinstance(path, str) or (name == "reference" and path.isdecimal()):
            continue
        try:
            found = os.stat(0 if path == "-" and not writes else path)
            identity: object = (found.st_dev, found.st_ino) if stat.S_ISREG(found.st_mode) else name
        except OSError:
            identity = os.path.realpath(path)
        other = taken.setdefault(identity, name)
        streamed = path.startswith(("/dev/std", "/dev/fd/")) and other in ("save", "output")
        if writes and other != name and (other, name) != ("resume", "save") and not streamed:
            what = "the data" if other == "file" else f"the file of --{other}"
            raise ValueError(f"--{name} {path} would overwrite {what}: give another name")


def say(message: str) -> None:
    """One line on standard error, without any control characters that a file may have held."""
    with suppress(OSError):
        line = "".join(c if c.isprintable() else "?" for c in " ".join(message.split()))
        print(line, file=sys.stderr)


def mind(remark: str) -> None:
    """Warn of options that go together, but hardly as the user meant."""
    warnings.warn(remark, DesignWarning, stacklevel=2)


def emit(text: str, output: str | None, style: str = "") -> None:
    hush()
    if output is not None:  # without the mark, spreadsheets take UTF-8 for a legacy encoding
        marked = style == "csv" and not text.isascii() and not output.startswith("/dev/")
        write_whole(output, text.encode("utf-8-sig" if marked else "utf-8", "backslashreplace"))
    elif sys.stdout is None:
        raise ValueError("cannot write to standard output: it is closed")
    else:
        try:
            sys.stdout.write(text)
            sys.stdout.flush()
        except BrokenPipeError:  # the reader has all that it wants, as `head` has
            raise click.exceptions.Exit(141) from None
