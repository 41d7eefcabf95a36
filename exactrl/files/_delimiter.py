"""What separates the cells of a text file."""

import csv
import re
import warnings
from itertools import takewhile

from exactrl.files._alternatives import Alternative, UnsettledDataError
from exactrl.files._numbers import is_number
from exactrl.files._table import SAMPLE_ROWS
from exactrl.numerics._errors import DataWarning

COMMENT = ("# ", "```")
"""How a line begins that is no part of the table."""
_QUOTED = re.compile(r'(?<![^\s,;|])"((?:[^"]|"")*)"(?![^\s,;|])')


def find_delimiter(name: str, lines: list[str], skipped: list[str], decimal: str | None) -> str:
    """One that gives a plain table, or else one that most lines have. A space is any white space.

    The header may be among the lines that were `skipped`.
    """
    top = lines[:SAMPLE_ROWS]
    comma_may_part = decimal != "," or '"' in "".join(top)
    for mark in "\t;|," if comma_may_part else "\t;|":
        if _tabulates(top, mark):
            return mark
    text = _QUOTED.sub(lambda cell: "0" if is_number(cell[1]) else "q", "".join(top))
    text = re.sub(r"(?<=\d)[ \xa0\u202f](?=[%‰€£$°])", "", text)
    sample = [x.strip(" ") for x in text.split("\n") if x.strip() and not x.startswith(COMMENT)]
    if _is_spaced_table(sample):
        return " "
    body = [line for line in sample if re.search(r"\d", line)] or sample
    for mark in "\t;|":
        if 2 * sum(mark in line for line in body) > len(body):
            return mark
        if len(sample) > 1 and 0 < sample[-1].count(mark) == sample[-2].count(mark):
            return mark  # a short table under a title
    numeric = [line for line in body if any(map(is_number, re.split(r"[,\s]", line)))] or body
    if numeric and numeric[0] != sample[0]:
        heading = sample[sample.index(numeric[0]) - 1]
    else:
        heading = next(filter(str.strip, reversed(skipped)), "")
    return _comma_or_space(name, numeric, heading, decimal)


def _tabulates(lines: list[str], mark: str) -> bool:
    """Whether a delimiter gives a header above rows of its width, with a column of numbers."""
    try:
        rows = [[c.strip() for c in row] for row in csv.reader(lines, delimiter=mark) if row]
    except csv.Error:
        return False
    rows = rows[:-1] if len(lines) == SAMPLE_ROWS else rows  # the last may be cut short
    table = list(takewhile(lambda row: len(row) == len(rows[-1]) > 1, reversed(rows)))
    body = list(takewhile(lambda row: any(map(is_number, row)), table))
    if not 0 < len(body) < len(table):
        return False
    has_numbers = any(all(map(is_number, column)) for column in zip(*body, strict=True))
    return has_numbers and len(body) >= len(rows) - len(table)


def _is_spaced_table(lines: list[str]) -> bool:
    """Whether the last lines are rows of numbers parted by spaces, whatever prose comes before."""

    def is_row(line: str) -> bool:
        words = line.split()
        plain = not re.search("[,;|\t]", line) and len(words) == len(lines[-1].split()) > 1
        return plain and 2 * sum(map(is_number, words)) >= len(words)

    rows = len(list(takewhile(is_row, reversed(lines))))
    return rows > 2 and not any(map(_has_delimited_numbers, lines[-rows - 3 :]))


def _has_delimited_numbers(line: str) -> bool:
    cells = re.split("[,;|\t]", line)
    return len(cells) > 1 and any(is_number(cell.strip()) for cell in cells)


def _comma_or_space(name: str, lines: list[str], heading: str, decimal: str | None) -> str:
    """For lines of numbers without another delimiter. ";" keeps a decimal comma in its cell."""
    words = [word for line in lines for word in line.split() if "," in word]
    fractions = all(word.count(",") == 1 and "." not in word and is_number(word) for word in words)
    if words and (not fractions or ("," in heading and decimal != ",")):
        return ","
    if 2 * sum(len(line.split()) > 1 for line in lines) > len(lines):
        return " "
    if not words or decimal == ".":
        return ","
    if decimal is None and not heading:
        raise UnsettledDataError(
            f"{name}: {words[0]!r} could be one number or two, as --decimal or --delimiter says",
            [Alternative("for one", {"decimal": ","}), Alternative("for two", {"delimiter": ","})],
        )
    if decimal is None:
        warnings.warn(
            f"{name} has one heading, so {words[0]!r} was read as one number; if it is two, give "
            "--delimiter ,",
            DataWarning,
            stacklevel=2,
        )
    return ";"
