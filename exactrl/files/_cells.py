"""A text file or spreadsheet as rows of text cells."""

import csv
import io
import re
import warnings
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import takewhile

from exactrl.files._decode import decode, read_bytes
from exactrl.files._numbers import is_number
from exactrl.files._sheets import sheet_rows
from exactrl.numerics._errors import DataWarning

SAMPLE_ROWS = 200
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_QUOTED = re.compile(r'(?<![^\s,;|])"((?:[^"]|"")*)"(?![^\s,;|])')
_COMMENT = ("# ", "```")


@dataclass(frozen=True)
class Cells:
    """The rows that are not blank, trimmed, with the number that each has in the file."""

    name: str
    rows: list[list[str]]
    numbers: list[int]
    delimiter: str | None
    """None for a spreadsheet; a space for any white space."""
    notes: list[str] = field(default_factory=list)
    """What was chosen or passed over in reading."""
    hides_errors: bool = False
    """Whether it is a binary workbook, whose error cells look empty."""


def read_cells(
    path: str,
    *,
    wanted: Collection[str] = (),
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Cells:
    """Read a file, or standard input for "-". What is not given is detected.

    The names of the `wanted` columns help to find the encoding and the sheet.
    """
    name = "standard input" if path == "-" else path
    raw, binary = read_bytes(name, None if path == "-" else path), False
    found: Iterable[tuple[int, list[str]]]
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        title, table = sheet_rows(name, raw, sheet, wanted)
        delimiter, found, notes = None, enumerate(table, 1), [f"sheet {title!r}"]
        binary = not raw.startswith(b"PK") or b"xl/workbook.bin" in raw
    else:
        text, guess = decode(name, raw, encoding, wanted)
        lines, notes = io.StringIO(text, newline=None).readlines(), [f"in {guess}"] * bool(guess)
        if lines and (declared := re.fullmatch(r'"?sep=(.)"?\n', lines[0])):
            delimiter, lines[0] = delimiter or declared[1], "\n"
        delimiter = _SPELLED.get(delimiter or "", delimiter) or _delimiter(name, lines, decimal)
        found = _text_rows(name, lines, delimiter, notes, wanted)
    rows, numbers = [], []
    for number, row in found:
        if any(row) or row == [""]:  # a lone "" is how a missing value is written in one column
            rows.append(row)
            numbers.append(number)
    if not any(map(any, rows)):
        raise ValueError(f"{name} is empty")
    return Cells(name, rows, numbers, delimiter, notes, binary)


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
    return len(body) >= len(rows) - len(table) and any(
        all(map(is_number, c)) for c in zip(*body, strict=True)
    )


def _delimiter(name: str, lines: list[str], decimal: str | None) -> str:
    top = lines[:SAMPLE_ROWS]
    for mark in "\t;|" + "," * (decimal != "," or '"' in "".join(top)):
        if _tabulates(top, mark):
            return mark
    text = _QUOTED.sub(lambda cell: "0" if is_number(cell[1]) else "q", "".join(top))
    text = re.sub(r"(?<=\d)[ \xa0\u202f](?=[%‰€£$°])", "", text)
    sample = [x.strip(" ") for x in text.split("\n") if x.strip() and not x.startswith(_COMMENT)]
    body = [line for line in sample if re.search(r"\d", line)] or sample
    for mark in "\t;|":
        if 2 * sum(mark in line for line in body) > len(body):
            return mark
        if len(sample) > 1 and 0 < sample[-1].count(mark) == sample[-2].count(mark):
            return mark  # a short table under a title
    numeric = [line for line in body if any(map(is_number, re.split(r"[,\s]", line)))] or body
    words = [word for line in numeric for word in line.split() if "," in word]
    heading = sample[sample.index(numeric[0]) - 1] if numeric and numeric[0] != sample[0] else ""
    fractions = all(word.count(",") == 1 and "." not in word and is_number(word) for word in words)
    if "," in heading and words and not (fractions and decimal == ","):
        return ","
    if words and not fractions:
        return ","
    if 2 * sum(len(line.split()) > 1 for line in numeric) > len(numeric):
        return " "
    if words and decimal is None:
        if not heading:
            raise ValueError(
                f"{name}: {words[0]!r} could be one number or two: give --decimal , or "
                "--delimiter ,"
            )
        warnings.warn(
            f"{name} has one heading, so {words[0]!r} was read as one number; if it is two, give "
            "--delimiter ,",
            DataWarning,
            stacklevel=2,
        )
    return "," if words and decimal == "." else ";" if words else ","


def _text_rows(
    name: str, lines: list[str], delimiter: str, notes: list[str], wanted: Collection[str]
) -> Iterator[tuple[int, list[str]]]:
    if len(delimiter) != 1 or delimiter in '"\n\r':
        raise ValueError(f"delimiter must be one character, tab or space, not {delimiter!r}")
    number, comments = 1, []
    headings = tuple(name for name in wanted if name.startswith(_COMMENT))

    def fed() -> Iterator[str]:
        """The lines, less comments. Within quotation marks there are none."""
        for at, line in enumerate(lines, 1):
            if line.startswith(_COMMENT) and at == number and not line.startswith(headings):
                comments.append(at)
                line = "\n"
            yield line.strip().replace("\t", " ") + "\n" if delimiter == " " else line
        yield "\n"  # only a cell that is still open takes this in

    bare = _is_bare("".join(["\n", *lines, "\n"]), delimiter)
    reader = csv.reader(lines if bare else fed(), delimiter=delimiter, skipinitialspace=True)
    try:
        if bare:
            yield from enumerate(reader, 1)
        for row in reader:
            if (last := reader.line_num) > number:
                taken = [line for line in lines[number - 1 : last] if line.strip()]
                if last > len(lines) and len(taken) > 1:
                    raise csv.Error("a quotation mark is never closed")
                if _are_rows(taken, delimiter, len(row)):
                    raise csv.Error(
                        f"a quotation mark takes the rows down to {last} into one cell: close or "
                        "remove it"
                    )
            if row and lines[number - 1].strip():
                yield number, [cell.strip() for cell in row]
            number = last + 1
    except csv.Error as error:
        raise ValueError(f"{name}, row {reader.line_num if bare else number}: {error}") from None
    if comments:
        notes.append(f"passed over {len(comments)} comment line(s), from row {comments[0]}")


def _is_bare(text: str, delimiter: str) -> bool:
    """Whether there is nothing to unquote, trim or pass over, so that rows can be taken at once."""
    spaces = [space for space in " \t" if space in text]
    pads = [pad for s in spaces for end in (delimiter, "\n") for pad in (s + end, end + s)]
    marks = ['"', "\n# ", "\n```", *pads]
    return delimiter not in " \t" and text.isascii() and not any(mark in text for mark in marks)


def _are_rows(lines: list[str], delimiter: str, width: int) -> bool:
    """Whether the lines of one record are each a full row, with numbers where the first has."""
    first, *rest = (line.replace('"', "").split(delimiter.strip(" ") or None) for line in lines)
    places = [at for at, cell in enumerate(first[:width]) if is_number(cell.strip())]
    alike = [len(row) >= min(width, len(first) - 1) and _has_numbers(row, places) for row in rest]
    return len(first) >= width and any(alike) and 2 * sum(alike) >= len(rest)


def _has_numbers(row: list[str], places: list[int]) -> bool:
    filled = [row[at].strip() if at < len(row) else "" for at in places]
    return 2 * sum(map(is_number, filled)) > len(places)
