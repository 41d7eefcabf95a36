"""Rows of cells as a table: where its header and data are, and which column a name means."""

import re
import warnings
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal

from exactrl.files._cells import SAMPLE_ROWS, Cells
from exactrl.files._numbers import is_number, key
from exactrl.numerics._errors import DataWarning

_DATA_LIKE = re.compile(
    r"[-+\u2212]?[.,]?\d\S*|#?n/?a|n\.[ad]\.|nan|null|none|[-+]?inf|[-.?*\u2013\u2014]+|#\w+.*[!?]"
    r"|(?:[<>≤≥≦≧~≈]=?|ca\.?) ?[-+]?[.,]?\d[\d.,]*\W*|[<>≤≥]=? ?[a-z]{2,4}|\W*\d+[.,]\d+\W*",
    re.I,
)


@dataclass(frozen=True)
class Table:
    """Data rows of equal length. `header` has "" for each column without a name."""

    name: str
    header: list[str]
    rows: list[list[str]]
    numbers: list[int]
    notes: list[str]
    """What was chosen or left out, for `account`."""
    typed: bool
    """Whether it is a workbook's, whose numbers were given exponents."""

    def shown(self, cell: str) -> str:
        """A cell as its user sees it."""
        typed = self.typed and re.fullmatch(r"-?\d+e-\d\d?", cell)
        return format(Decimal(cell), "f") if typed else cell

    def guess(self, note: str, remedy: str) -> None:
        """Note a choice. One with a remedy was not the user's, and brings a warning."""
        self.notes.append(note)
        if remedy:
            warnings.warn(f"{self.name}: {note}; {remedy}", DataWarning, stacklevel=3)

    def account(self, what: str) -> str:
        """What was read, in one line."""
        span = f"{min(self.numbers)} to {max(self.numbers)}"
        return "; ".join([f"{self.name}: {len(self.rows):,} rows ({span}) of {what}", *self.notes])

    def titles(self, columns: list[int]) -> str:
        more = f" and {len(columns) - 12} more" * (len(columns) > 12)
        return f"column{'s' * (len(columns) > 1)} {', '.join(map(self.title, columns[:12]))}{more}"

    def title(self, column: int) -> str:
        return repr(self.header[column]) if self.header[column] else str(column + 1)

    def place(self, row: int, column: int) -> str:
        return f"{self.name}, row {self.numbers[row]}, column {self.title(column)}"

    def find(self, wanted: str) -> list[int]:
        """The columns with this name, whatever its case and spaces."""
        exact = [i for i, name in enumerate(self.header) if name == wanted]
        return exact or [
            i for i, name in enumerate(self.header) if name and key(name) == key(wanted)
        ]

    def column(self, option: str, wanted: str) -> int:
        """The one column with this name or number."""
        found = self.find(wanted)
        if not found and wanted.isdecimal() and 1 <= int(wanted) <= len(self.header):
            return int(wanted) - 1
        if len(found) == 1:
            return found[0]
        names = ", ".join(repr(name) for name in self.header if name) or "it has no header"
        raise ValueError(
            f"{self.name} has {len(found) or 'no'} column{'s' * bool(found)} {wanted!r} ({names}): "
            f"give --{option} a name or a number from 1 to {len(self.header)}"
        )


def numeric_columns(rows: list[list[str]]) -> list[int]:
    """The columns in which numbers are at least a third of the cells that are filled."""
    filled, numbers = Counter[int](), Counter[int]()
    for row in rows[:SAMPLE_ROWS]:
        filled.update(i for i, cell in enumerate(row) if cell)
        numbers.update(i for i, cell in enumerate(row) if is_number(cell))
    return sorted(i for i in numbers if 3 * numbers[i] >= filled[i])


def table_of(cells: Cells, names: list[str]) -> Table:
    """Find the header, with the help of the column names that are wanted, and the data below."""
    top, first = _layout(cells, {key(name) for name in names if not name.isdecimal()})
    header = [] if top is None else cells.rows[top]
    rows, numbers = cells.rows[first:], cells.numbers[first:]
    if not rows:
        raise ValueError(f"{cells.name} has no rows of data")
    lengths = Counter(map(len, rows))
    if cells.delimiter in (" ", "\t") and header and set(lengths) == {len(header) + 1}:
        header = ["", *header] if any(row[-1] for row in rows) else header  # R's row names
    width = len(header) or max(lengths)
    for row, number in zip(rows, numbers, strict=True):
        if len(row) == width:
            continue
        if any(row[width:]) or (cells.delimiter == " " and len(row) > 1):
            raise ValueError(
                f"{cells.name}, row {number} has {len(row)} cells, not {width}, so its columns are "
                "in doubt: mend it, or give --delimiter"
            )
        row[:] = row[:width] + [""] * (width - len(row))
    titles = first - (top is not None)
    notes = cells.notes + [f"passed over {titles} row(s) of title"] * bool(titles)
    return Table(cells.name, header or [""] * width, rows, numbers, notes, not cells.delimiter)


def _layout(cells: Cells, wanted: set[str]) -> tuple[int | None, int]:
    """The index of the header, if there is one, and that of the first row of data."""
    rows = cells.rows[:SAMPLE_ROWS]
    for i, row in enumerate(rows):
        if wanted and wanted <= set(map(key, row)):
            return i, i + 1
    columns = numeric_columns(rows)
    counts = [sum(i < len(row) and is_number(row[i]) for i in columns) for row in rows]
    if not columns:
        fault = "column of numbers" if rows[1:] else "rows of data"
        raise ValueError(f"{cells.name} has no {fault}")
    solid = next((i for i, count in enumerate(counts) if 2 * count > len(columns)), 0)
    if _numbers_the_columns(rows[solid], rows[solid + 1 :]):
        return solid, solid + 1
    several = sum(map(bool, rows[solid])) > 1
    first = None  # of the data, if what is above it is only a title
    for i in reversed(range(solid)):
        names = [rows[i][c] for c in columns if c < len(rows[i]) and rows[i][c]]
        if any(map(_DATA_LIKE.fullmatch, names)) or _labelled_like(rows[i], rows[solid], names):
            continue
        alone = several and sum(map(bool, rows[i])) == 1
        if not names or (alone and (rows[i][0] or len(names) < len(columns))):
            first = first or i + 1
        elif first is None or len(names) == len(columns):
            return i, i + 1
    return None, first or 0


def shape(cell: str) -> str:
    """A label with 9 for each number and a for each word."""
    return re.sub(r"\d+", "9", re.sub(r"[^\W\d]+", "a", cell))


def _labelled_like(row: list[str], model: list[str], values: list[str]) -> bool:
    """Whether a row without numbers has a date or a label as a row of data does: it is a gap."""

    return len(row) > 1 and any(
        cell and shape(cell) == shape(other) and (cell[0].isdigit() or not values)
        for cell, other in zip(row, model, strict=False)
    )


def _numbers_the_columns(row: list[str], below: list[list[str]]) -> bool:
    """Whether a row is a header such as "sample, 1, 2, 3" above values that are not whole."""
    at = [i for i, cell in enumerate(row) if is_number(cell)]
    ranks = [row[i] for i in at]
    counting = any(ranks == [str(i + start) for i in range(len(at))] for start in (0, 1))
    return (
        counting
        and len(at) > 1
        and any(not other[at[-1]].isdecimal() for other in below if len(other) > at[-1])
    )
