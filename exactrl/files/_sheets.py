"""The sheet of a workbook that holds the data, as rows of text."""

import io
import math
import zipfile
import zlib
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any
from xml.etree.ElementTree import ParseError

from exactrl.files._alternatives import Alternative, UnsettledDataError
from exactrl.files._numbers import Typed, is_number, key
from exactrl.files._table import SAMPLE_ROWS, Merged
from exactrl.files._workbook_xml import CELLS_TO_A_ROW, Area, SheetNotes, is_too_sparse, prepared


@dataclass(frozen=True)
class Sheet:
    """The rows that are not blank, with their numbers."""

    title: str
    rows: list[list[str]]
    numbers: list[int]
    notes: list[str]
    hidden_rows: frozenset[int]
    has_merged_cells: bool


def read_sheet(
    name: str, raw: bytes, title: str | None, wanted: Collection[str], across: bool
) -> Sheet:
    """The sheet that is named, or else the visible one with the wanted columns or the numbers.

    A merged cell's text is repeated down its rows, and if the table lies `across`, along them.
    """
    from python_calamine import CalamineError

    damage = zipfile.BadZipFile, zlib.error, ParseError, RuntimeError, EOFError, OverflowError
    try:
        return _read_sheet(name, raw, title, wanted, across)
    except BaseException as error:  # a panic in Rust is no Exception, and cannot be imported
        if isinstance(error, (CalamineError, *damage)) or type(error).__name__ == "PanicException":
            raise ValueError(f"{name} cannot be read as a spreadsheet: {error}") from None
        raise


def _read_sheet(
    name: str, raw: bytes, title: str | None, wanted: Collection[str], across: bool
) -> Sheet:
    """Hidden sheets are opened only if no visible one has a number."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    content, notes = prepared(name, raw)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    visible = [x.name for x in book.sheets_metadata if x.visible == SheetVisibleEnum.Visible]
    for titles in (visible, book.sheet_names) if title is None else ([title],):
        sheets = {t: book.get_sheet_by_name(t) for t in book.sheet_names if t in titles}
        tops = {t: _top(sheet, notes[t]) for t, sheet in sheets.items() if sheet.height}
        fitting = _with_data(tops, wanted)
        if fitting and any(is_number(cell) for row in tops[fitting[0]] for cell in row):
            break
    if len(fitting) != 1:
        choices = ", ".join(map(repr, fitting or book.sheet_names))
        raise UnsettledDataError(
            f"{name}: give --sheet, one of {choices} with data",
            [Alternative(f"for {each!r}", {"sheet": each}) for each in fitting[:8]],
        )
    (title,) = fitting
    sheet, said = (
        sheets[title],
        [f"sheet {title!r}" + ("" if title in visible else ", which is hidden")],
    )
    numbers, rows = _rows(name, sheet, notes[title], set(map(key, wanted)), said)
    merged = notes[title].merged or sheet.merged_cell_ranges or ()
    for area in merged:
        _repeat_merged(numbers, rows, area, across)
    return Sheet(title, rows, numbers, said, frozenset(notes[title].hidden_rows), bool(merged))


def _top(sheet: Any, notes: SheetNotes) -> list[list[str]]:
    """The filled cells of the first rows."""
    if notes.places is None:
        rows = sheet.to_python(nrows=SAMPLE_ROWS)
        return [[_text(cell) for cell in row if cell != ""] for row in rows]
    return [list(cells.values()) for cells in _listed_cells(sheet, notes).values()][:SAMPLE_ROWS]


def _with_data(tops: dict[str, list[list[str]]], wanted: Collection[str]) -> list[str]:
    """The sheets that have the wanted columns, or else those that have many rows of numbers."""
    keys = set(map(key, wanted))
    named = [t for t, rows in tops.items() if keys and any(keys <= {*map(key, r)} for r in rows)]
    counts = {t: sum(any(map(is_number, row)) for row in tops[t]) for t in named or tops}
    titles = list(counts)
    for least in (1, 3, 5):  # notes hold a number or two, such as a version or a year
        if least == 1 or max(counts.values(), default=0) >= 2 * least:
            titles = [title for title in titles if counts[title] >= least] or titles
    return titles


def _listed_cells(sheet: Any, notes: SheetNotes) -> dict[int, dict[int, str]]:
    """The cells of a sheet that was rewritten as a list, back under their rows and columns."""
    full = [""] * CELLS_TO_A_ROW
    values = (
        cell for row in sheet.to_python(skip_empty_area=False) for cell in row + full[len(row) :]
    )
    rows: dict[int, dict[int, str]] = {}
    for (row, column), text in zip(notes.places or (), map(_text, values), strict=False):
        if text:
            rows.setdefault(row, {})[column] = text
    return dict(sorted(rows.items()))


def _rows(
    name: str, sheet: Any, notes: SheetNotes, wanted: set[str], said: list[str]
) -> tuple[list[int], list[list[str]]]:
    """The numbers and cells of the rows that are not blank, less any strays to their right."""
    if notes.places is None:
        rows = [list(map(_text, row)) for row in sheet.to_python(skip_empty_area=False)]
        numbers: Iterable[int] = range(1, len(rows) + 1)
        if 2 * sum(row[-1] != "" for row in rows) < len(rows):
            cells = ((c, cell) for row in rows for c, cell in enumerate(row) if cell)
            width = _width_of_table(cells, sum(map(any, rows)), wanted, said)
            rows = [row[:width] for row in rows]
    else:
        listed = _listed_cells(sheet, notes)
        cells = (pair for row in listed.values() for pair in row.items())
        width = _width_of_table(cells, len(listed), wanted, said)
        used = sorted({c for row in listed.values() for c in row if c < width})
        columns = range(width) if width < 100 else used  # near the left, they keep their numbers
        if is_too_sparse(len(listed) * len(columns), len(notes.places)):
            raise ValueError(f"{name} has its cells scattered too widely to be a table")
        numbers, rows = listed, [[row.get(c, "") for c in columns] for row in listed.values()]
    kept = [at for at, row in enumerate(rows) if any(row)]
    numbers = list(numbers)
    return [numbers[at] for at in kept], [rows[at] for at in kept]


def _width_of_table(
    cells: Iterable[tuple[int, str]], height: int, wanted: set[str], said: list[str]
) -> int:
    """Where the table ends: columns beyond an empty one are strays, if they are nearly empty."""
    counts, needed = Counter[int](), 0
    for column, text in cells:
        counts[column] += 1
        if wanted and not text[0].isdigit() and key(text) in wanted:
            needed = max(needed, column)
    needed = max([needed, *(c for c in counts if counts[c] > max(1, height / 4))])
    width = max(needed, min(counts, default=0)) + 1
    while width in counts:
        width += 1
    strays = sum(count for column, count in counts.items() if column >= width)
    if strays:
        said.append(f"passed over {strays:,} stray cell(s) to the right of the table")
    return width


def _repeat_merged(numbers: list[int], rows: list[list[str]], area: Area, across: bool) -> None:
    (top, left), (bottom, right) = area  # counted from 0
    covered = rows[bisect_left(numbers, top + 1) : bisect_right(numbers, bottom + 1)]
    if not covered or left >= len(covered[0]) or not covered[0][left]:
        return
    text = Merged(covered[0][left])
    for row in covered:
        for column in range(left, min(right + 1, len(row)) if across else left + 1):
            row[column] = row[column] or text


def _text(cell: object) -> str:
    """A cell as its user sees it, but with all the digits of a number."""
    if type(cell) is not float or not math.isfinite(cell):
        return str(cell).strip()
    if cell.is_integer():
        return str(int(cell))
    text = repr(cell)
    return Typed(format(Decimal(text), "f") if "e" in text and abs(cell) > 1e-20 else text)
