"""A text file or spreadsheet as rows of text cells."""

import codecs
import csv
import io
import re
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from exactrl.files._numbers import is_number
from exactrl.numerics._errors import DataWarning

MAX_BYTES = 500_000_000
SAMPLE_ROWS = 200
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class Cells:
    """The rows that are not blank, trimmed, with the number that each has in the file."""

    name: str
    rows: list[list[str]]
    numbers: list[int]
    delimiter: str | None
    """None for a spreadsheet; a space for any white space."""


def read_cells(
    path: str,
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Cells:
    """Read a file, or standard input for "-". What is not given is detected."""
    name = "standard input" if path == "-" else path
    try:
        if path == "-":
            raw = sys.stdin.buffer.read(MAX_BYTES + 1)
        else:
            with Path(path).open("rb") as file:
                raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot read {name}: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise ValueError(f"{name} is larger than the limit of {MAX_BYTES // 10**6} MB")
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        delimiter, found = None, _sheet_rows(name, raw, sheet)
    else:
        lines = io.StringIO(_decode(name, raw, encoding), newline=None).readlines()
        if lines and (declared := re.fullmatch(r'"?sep=(.)"?\n', lines[0])):
            delimiter, lines[0] = delimiter or declared[1], "\n"
        lines = ["\n" if line.startswith(("# ", "```")) else line for line in lines]
        delimiter = _SPELLED.get(delimiter or "", delimiter) or _delimiter(name, lines, decimal)
        found = _text_rows(name, lines, delimiter)
    rows, numbers = [], []
    for number, row in found:
        if any(row) or row == [""]:  # a lone "" is how a missing value is written in one column
            rows.append(row)
            numbers.append(number)
    if not any(map(any, rows)):
        raise ValueError(f"{name} is empty")
    return Cells(name, rows, numbers, delimiter)


def _decode(name: str, raw: bytes, encoding: str | None) -> str:
    encoding = encoding or next((known for mark, known in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:400].count(0) > len(raw[:400]) // 4:
        encoding = "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(
            f"encoding must be the name of one, such as cp1252, not {encoding!r}"
        ) from None
    except UnicodeError:
        if encoding:
            raise ValueError(f"{name} is not in {encoding}: give another --encoding") from None
        text = raw.decode(_code_page(raw), errors="replace")
    if "\0" in text:
        raise ValueError(f"{name} is neither text nor a spreadsheet; for text, give --encoding")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _code_page(raw: bytes) -> str:
    """A legacy encoding. They agree on digits, so a wrong one can only garble names."""
    from charset_normalizer import from_bytes

    matches = from_bytes(
        b"\n".join(line for line in raw[:100_000].splitlines() if not line.isascii())
    )
    best = matches.best()
    if best is None or any("cp1252" in match.could_be_from_charset for match in matches):
        return "cp1252"
    return best.encoding if "0,\n".encode(best.encoding) == b"0,\n" else "cp1252"


def _delimiter(name: str, lines: list[str], decimal: str | None) -> str:
    sample = [re.sub(r'"[^"]*"', "q", line).strip(" \n") for line in lines[:SAMPLE_ROWS]]
    sample = [line for line in sample if line.strip()]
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


def _text_rows(name: str, lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if len(delimiter) != 1 or delimiter in '"\n\r':
        raise ValueError(f"delimiter must be one character, tab or space, not {delimiter!r}")
    if delimiter == " ":
        lines = [line.strip().replace("\t", " ") for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            if reader.line_num == len(lines) > number + 1:
                raise ValueError(f"{name}, row {number}: a quotation mark is never closed")
            if lines[number - 1].strip():
                yield number, [cell.strip() for cell in row]
            number = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{name}, row {number}: {error}") from None


def _sheet_rows(name: str, raw: bytes, sheet: str | None) -> Iterator[tuple[int, list[str]]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        sheets = {title: book.get_sheet_by_name(title) for title in book.sheet_names}
    except CalamineError as error:
        raise ValueError(f"{name} cannot be read as a spreadsheet: {error}") from None
    titles = [title for title, each in sheets.items() if each.height and sheet in (None, title)]
    if len(titles) != 1:
        raise ValueError(f"{name}: give --sheet, one of {', '.join(map(repr, sheets))} with data")
    for number, row in enumerate(sheets[titles[0]].to_python(skip_empty_area=False), 1):
        yield number, [_text(cell) for cell in row]


def _text(cell: object) -> str:
    """A typed cell as text. Numbers get an exponent, so that no decimal mark is in doubt."""
    if type(cell) is float and not cell.is_integer():
        _, digits, exponent = Decimal(repr(cell)).as_tuple()
        return f"{'-' * (cell < 0)}{''.join(map(str, digits))}e{exponent}"
    return str(int(cell) if type(cell) is float else cell).strip()
