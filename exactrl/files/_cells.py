"""A text file or spreadsheet as rows of text cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import takewhile

from exactrl.files._decode import decode, read_bytes
from exactrl.files._delimiter import COMMENT, find_delimiter
from exactrl.files._numbers import is_number
from exactrl.files._request import ReadOptions
from exactrl.files._sheets import read_sheet
from exactrl.files._table import SAMPLE_ROWS, TOP

MAX_HEADER_LINES = 3
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_RULED = re.compile(r"[\s|+:]*(?:[-=_*~][\s|+:]*){4,}")
"""A line that is drawn across a table. A shorter one may stand for a missing value."""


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
    skipped: list[list[str]] = field(default_factory=list)
    """The rows that `skip` left out."""
    hides_errors: bool = False
    """Whether it is a binary workbook, whose error cells look empty."""
    hidden_rows: frozenset[int] = frozenset()
    has_merged_cells: bool = False


def read_cells(path: str, **dialect: str | None) -> Cells:
    """Read a file, or standard input for "-". What `dialect` does not give is detected."""
    name = "standard input" if path == "-" else path
    raw = read_bytes(name, None if path == "-" else path)
    return parse_cells(name, raw, ReadOptions.following({}, dialect))


def parse_cells(name: str, raw: bytes, options: ReadOptions) -> Cells:
    """The names of the columns that are wanted help to find the encoding and the sheet."""
    wanted = options.column_names or [each for each in options.like if not each.isdecimal()]
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        cells = _of_workbook(name, raw, wanted, options)
    else:
        cells = _of_text(name, raw, wanted, options)
    if not any(map(any, cells.rows)):
        raise ValueError(
            f"{name} is empty" + (f" after row {options.skip}" if options.skip else "")
        )
    if options.skip:
        cells.notes.append(f"skipped {options.skip} row(s)")
    return cells


def _of_workbook(name: str, raw: bytes, wanted: Collection[str], options: ReadOptions) -> Cells:
    sheet = read_sheet(name, raw, options.sheet, wanted, options.transpose)
    first = len(list(takewhile((options.skip or 0).__ge__, sheet.numbers)))
    return Cells(
        name,
        sheet.rows[first:],
        sheet.numbers[first:],
        None,
        sheet.notes,
        skipped=sheet.rows[:first],
        hides_errors=not raw.startswith(b"PK") or b"xl/workbook.bin" in raw,
        hidden_rows=sheet.hidden_rows,
        has_merged_cells=sheet.has_merged_cells,
    )


def _of_text(name: str, raw: bytes, wanted: Collection[str], options: ReadOptions) -> Cells:
    """Lines that are passed over are made blank, so that the others keep their numbers."""
    text, guess = decode(name, raw, options.encoding, wanted)
    lines, notes = io.StringIO(text, newline=None).readlines(), [f"in {guess}"] if guess else []
    delimiter = _SPELLED.get(options.delimiter or "", options.delimiter)
    declared = re.fullmatch(r'"?sep=(.)"?\n', lines[0]) if lines else None
    if declared:
        delimiter, lines[0] = delimiter or declared[1], "\n"
    if any(map(_RULED.fullmatch, lines[TOP] + lines[-SAMPLE_ROWS:])):
        lines = ["\n" if _RULED.fullmatch(line) else line for line in lines]
    above = lines[: options.skip or 0]
    lines[: len(above)] = ["\n"] * len(above)
    delimiter = delimiter or find_delimiter(name, lines[len(above) :], above, options.decimal)
    if len(delimiter) != 1 or delimiter in '"\n\r':
        raise ValueError(f"delimiter must be one character, tab or space, not {delimiter!r}")
    rows, numbers = _text_rows(name, lines, delimiter, notes, wanted)
    skipped = []
    for line in above:
        with suppress(ValueError):
            skipped += _text_rows(name, [line], delimiter, [], wanted)[0]
    cells = Cells(name, rows, numbers, delimiter, notes, skipped)
    return _with_aligned_header(cells, lines) if delimiter == " " else cells


def _text_rows(
    name: str, lines: list[str], delimiter: str, notes: list[str], wanted: Collection[str]
) -> tuple[list[list[str]], list[int]]:
    """The rows that are not blank, and their numbers."""
    numbered: Iterable[tuple[int, list[str]]]
    text = "\n" + "".join(lines)
    if _is_bare(text + "\n", delimiter):
        reader = csv.reader(lines, delimiter=delimiter)
        try:
            rows = list(reader)
        except csv.Error as error:
            raise ValueError(f"{name}, row {reader.line_num}: {error}") from None
        if "\n\n" not in text and f"\n{delimiter}" not in text:  # so each row has a first cell
            return rows, list(range(1, len(rows) + 1))
        numbered = enumerate(rows, 1)
    else:
        numbered = _records(name, lines, delimiter, notes, wanted)
    # A lone "" is how a missing value is written in one column.
    kept = [(number, row) for number, row in numbered if any(row) or row == [""]]
    return [row for _, row in kept], [number for number, _ in kept]


def _records(
    name: str, lines: list[str], delimiter: str, notes: list[str], wanted: Collection[str]
) -> Iterator[tuple[int, list[str]]]:
    """Each record with the number of its first line, for text with quotes, spaces or comments."""
    number, comments = 1, []
    headings = tuple(name for name in wanted if name.startswith(COMMENT))

    def without_comments() -> Iterator[str]:
        """Within quotation marks there are none."""
        for at, line in enumerate(lines, 1):
            if line.startswith(COMMENT) and at == number and not line.startswith(headings):
                comments.append(at)
                line = "\n"
            yield line.strip().replace("\t", " ") + "\n" if delimiter == " " else line
        yield "\n"  # only a cell that is still open takes this in

    reader = csv.reader(without_comments(), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            last = reader.line_num
            if last > number:
                _check_quotes(lines, number, last, delimiter, len(row))
            if row and lines[number - 1].strip():
                yield number, [cell.strip() for cell in row]
            number = last + 1
    except csv.Error as error:
        raise ValueError(f"{name}, row {number}: {error}") from None
    if comments:
        notes.append(f"passed over {len(comments)} comment line(s), from row {comments[0]}")


def _check_quotes(lines: list[str], first: int, last: int, delimiter: str, width: int) -> None:
    """A record of several lines may be a cell with line breaks, or rows after a stray quote."""
    taken = [line for line in lines[first - 1 : last] if line.strip()]
    if last > len(lines) and len(taken) > 1:
        raise csv.Error("a quotation mark is never closed")
    if _are_rows(taken, delimiter, width):
        raise csv.Error(
            f"a quotation mark takes the rows down to {last} into one cell: close or remove it"
        )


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


def _with_aligned_header(cells: Cells, lines: list[str]) -> Cells:
    """In columns that are set out with spaces, a heading may have several words, or be absent."""
    kinds = [tuple(map(is_number, row)) for row in cells.rows[TOP]]
    common = Counter(filter(any, kinds)).most_common(1)
    if not common:
        return cells
    data = [lines[cells.numbers[at] - 1] for at, kind in enumerate(kinds) if kind == common[0][0]]
    first, width = kinds.index(common[0][0]), len(common[0][0])
    spans = [[word.span() for word in _words(line)] for line in data[:SAMPLE_ROWS]]
    if width < 2 or "  " not in data[0] or any(len(each) != width for each in spans):
        return cells
    centres = [sum(map(sum, column)) / len(spans) / 2 for column in zip(*spans, strict=True)]
    rows = list(cells.rows)
    for at in reversed(range(max(first - MAX_HEADER_LINES, 0), first)):
        line = lines[cells.numbers[at] - 1].expandtabs().rstrip()
        if any(kinds[at]) or '"' in line or "  " not in line:
            break
        rows[at] = _headings(line, centres)
    return replace(cells, rows=rows)


def _words(line: str) -> list[re.Match[str]]:
    return list(re.finditer(r"\S+", line.expandtabs()))


def _headings(line: str, centres: list[float]) -> list[str]:
    """A phrase or a word for each column, or else each word over the column that is nearest."""
    for cells in (re.split(" {2,}", line.strip()), line.split()):
        if len(cells) == len(centres):
            return cells
    columns: list[list[str]] = [[] for _ in centres]
    for word in _words(line):
        distances = [abs(centre - sum(word.span()) / 2) for centre in centres]
        columns[distances.index(min(distances))].append(word[0])
    return list(map(" ".join, columns))
