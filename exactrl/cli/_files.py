"""The options that say how to read a file, and where results and messages go."""

import os
import stat
import sys
import warnings
from contextlib import suppress

import click

from exactrl.cli._options import Given, Option
from exactrl.cli._watch import hush
from exactrl.files._read import read_file
from exactrl.files._request import Needs, ReadOptions
from exactrl.files._samples import Rows
from exactrl.files._write import write_whole
from exactrl.numerics._errors import DesignWarning
from exactrl.plots._save import image_format
from exactrl.reports._formats import FORMATS

ABOUT_FILE = "FILE is a CSV, TSV or text file, a workbook (xlsx or ods), or - for standard input."
CELLS = [
    Option("encoding", str, "The file's encoding, such as cp1252, if it is not detected."),
    Option("delimiter", str, "What separates the cells: a character, or the word tab or space."),
    Option("decimal", str, "The decimal mark, a point or a comma, if it is not detected."),
    Option("sheet", str, "The sheet to read, if the file is a workbook."),
]
FILE = [
    Option("value", str, "The column of values, by name or number, or several joined by commas."),
    Option("sample", str, "The column that says which sample a row belongs to."),
    Option(
        "where",
        str,
        "Take only the rows that meet a condition: COLUMN=A, COLUMN=A,B or COLUMN!=A. Repeat the "
        "option for several conditions.",
        listed=True,
    ),
    Option(
        "repeats",
        str,
        "What to do when a sample's label comes again further down: merge makes one sample of all "
        "its rows, and separate starts a new one.",
    ),
    Option(
        "row_order",
        str,
        "The order in which to chart the rows: file, reversed, time or label. By default, a file "
        "with the newest row first is reversed.",
    ),
    Option("skip", int, "The number of first rows that are not data. A header among them is kept."),
    Option(
        "footer",
        int,
        "The number of last rows that are not data. By default, rows that sum up the others are "
        "left out.",
    ),
    Option("transpose", bool, "The file has a sample in each column, and not in each row."),
    *CELLS,
]
FORMAT = Option("format", str, f"How to write the result: {', '.join(FORMATS)}. Default: table.")
OUTPUT = Option("output", str, "Write the result to this file instead of standard output.")
DECIMALS = Option("decimals", int, "The decimals of each figure in a paper's layout. Default: 2.")
PLOT = Option("plot", str, "Draw a plot to this file, which may be png, svg, pdf, jpg or eps.")
TITLE = Option("_title", str, "The title of the plot, in place of the usual one.")
_WRITTEN = ("save", "output", "plot", "_report")
"""The options that name a file to be written."""


def how_to_read(given: Given) -> Given:
    """Take out the options that describe a file."""
    return {option.name: given.pop(option.name) for option in FILE if option.name in given}


def read(path: str, options: ReadOptions, needs: Needs) -> Rows:
    """A file's samples, with a line that says what they are."""
    rows = read_file(path, options, needs)
    say(f"exactrl: read {rows.account}")
    return rows


def protect(given: Given) -> None:
    """Refuse to write over a file that the command reads, or writes for another option."""
    taken: dict[object, str] = {}
    for name in ("file", "reference", "resume", *_WRITTEN):
        writes, path = name in _WRITTEN, given.get(name)
        if not isinstance(path, str) or (name == "reference" and path.isdecimal()):
            continue
        other = taken.setdefault(_identity(path, writes) or name, name)
        streamed = path.startswith(("/dev/std", "/dev/fd/")) and other in ("save", "output")
        if writes and other != name and (other, name) != ("resume", "save") and not streamed:
            what = "the data" if other == "file" else f"the file of --{other}"
            raise ValueError(
                f"--{name.lstrip('_')} {path} would overwrite {what}: give another name"
            )


def check_plot(given: Given) -> None:
    """Refuse a plot of an unknown format, or a title with nothing to head, before any work."""
    if given.get("plot"):
        image_format(given["plot"])
    elif given.get("_title") is not None and not given.get("_report"):
        raise ValueError("title is that of a plot, so it needs --plot FILE")


def _identity(path: str, writes: bool) -> object:
    """What all the names of one file share; None for a pipe or a device, which cannot be lost.

    A file is written under its real path, which may exist though the path as given does not, as
    with data.csv/ or nowhere/../data.csv.
    """
    real_path = os.path.realpath(path)
    for place in [0] if path == "-" and not writes else [path, real_path]:
        with suppress(OSError):
            found = os.stat(place)
            return (found.st_dev, found.st_ino) if stat.S_ISREG(found.st_mode) else None
    return real_path


def say(message: str, *more: str) -> None:
    """One line on standard error, and any more as they are, but for control characters."""
    with suppress(OSError):
        for line in (" ".join(message.split()), *more):
            print("".join(c if c.isprintable() else "?" for c in line), file=sys.stderr)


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
