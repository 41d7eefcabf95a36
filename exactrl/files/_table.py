"""A table of data with its header: which column a name means, and what is said about it."""

import re
import warnings
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NoReturn, Self

from exactrl.files._alternatives import Alternative, UnsettledDataError
from exactrl.files._numbers import is_number, key, numbers_in
from exactrl.numerics._errors import DataWarning
from exactrl.numerics._types import Floats

SAMPLE_ROWS = 200
"""How many first rows are looked at to tell how a file is laid out."""
TOP = slice(SAMPLE_ROWS)


class Merged(str):
    """The text of a workbook's merged cell, in one of the places that it covers after the first."""


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of text cells, all as long as `header`, which has "" for a column without a name."""

    name: str
    header: list[str]
    rows: Any
    numbers: Sequence[int]
    """The number that each row has in the file."""
    notes: list[str]
    """What was chosen or left out, for `account`."""
    delimiter: str | None = ","
    """None for a workbook."""
    other_names: Sequence[Collection[str]] = ()
    """What else each column may be called, if the header has several lines."""
    transposed: bool = False
    has_merged_cells: bool = False
    index: int | None = None
    """The column that is a DataFrame's index."""
    _columns: dict[int, list[Any]] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.numbers)

    def labels(self, column: int) -> list[Any]:
        """All of a column's cells, as they came."""
        if column not in self._columns:
            self._columns[column] = [row[column] for row in self.rows]
        return self._columns[column]

    def texts(self, column: int, part: slice = slice(None)) -> list[str]:
        """Some or all of a column's cells, as text."""
        if part == slice(None):
            return self.labels(column)
        return [row[column] for row in self.rows[part]]

    def has_empty_cells(self, column: int) -> bool:
        return "" in self.labels(column)

    def cell(self, row: int, column: int) -> str:
        return self.texts(column, slice(row, row + 1 or None))[0]

    def values(self, columns: Sequence[int], decimal: str | None) -> tuple[Floats, list[str]]:
        """These columns with NaN for what is no number, and the unit of each."""
        return numbers_in(self.name, list(map(self.texts, columns)), self.delimiter, decimal)

    def take(self, positions: Sequence[int]) -> Self:
        """The rows at these positions."""
        rows, numbers = [self.rows[i] for i in positions], [self.numbers[i] for i in positions]
        return replace(self, rows=rows, numbers=numbers)

    @cached_property
    def numeric_columns(self) -> list[int]:
        return [column for column in numeric_columns(self.rows) if column != self.index]

    @cached_property
    def first_column(self) -> int:
        """Where rows are named, if they are: a DataFrame's index, or the first column in use."""
        if self.index is not None:
            return self.index
        return next((c for c in range(len(self.header)) if any(self.texts(c, slice(20)))), 0)

    def warn(self, note: str, remedy: str) -> None:
        """Say what was taken as the one sensible reading, and how to overrule that."""
        self.notes.append(note)
        warnings.warn(f"{self.name}: {note}; {remedy}", DataWarning, stacklevel=3)

    def ask(self, problem: str, *alternatives: Alternative) -> NoReturn:
        """Stop, and give the options for each reading."""
        raise UnsettledDataError(f"{self.name}: {problem}", alternatives)

    def account(self, what: str) -> str:
        """What was read, in one line."""
        span = f"{len(self):,} {self._row}s ({min(self.numbers)} to {max(self.numbers)})"
        return "; ".join([f"{self.name}: {span} of {what}", *self.notes])

    def title(self, column: int) -> str:
        return repr(self.header[column]) if self.header[column] else str(column + 1)

    def titles(self, columns: Sequence[int]) -> str:
        word = "row" if self.transposed else "column"
        plural = "s" if len(columns) > 1 else ""
        return f"{word}{plural} {_listed(list(map(self.title, columns)))}"

    def row_titles(self, positions: Sequence[int]) -> str:
        numbers = [self.numbers[at] for at in positions]
        if len(numbers) == 1:
            return f"{self._row} {numbers[0]}"
        if positions[-1] - positions[0] == len(positions) - 1:
            return f"{self._row}s {numbers[0]} to {numbers[-1]}"
        return f"{self._row}s {_listed(list(map(str, numbers)))}"

    def place(self, row: int, column: int) -> str:
        return f"{self.name}, {self.row_titles([row])}, {self.titles([column])}"

    def spelling(self, *columns: int) -> str:
        """What to give an option to mean these columns: their names, or else their numbers."""
        names = [self.header[column] for column in columns]
        return ",".join(
            name if not re.search("^$|[,=\n]", name) and self.find(name) == [c] else str(c + 1)
            for c, name in zip(columns, names, strict=True)
        )

    def find(self, wanted: str) -> list[int]:
        """The columns with this name, whatever its case and spaces."""
        alike = self._by_key.get(key(wanted), [])
        exact = [column for column in alike if self.header[column] == wanted]
        others = enumerate(self.other_names)
        return exact or alike or [c for c, names in others if key(wanted) in map(key, names)]

    def column(self, option: str, wanted: str) -> int:
        """The one column with this name or number."""
        found = self.find(wanted)
        if not found and wanted.isdecimal() and 1 <= int(wanted) <= len(self.header):
            return int(wanted) - 1
        if len(found) == 1:
            return found[0]
        names = _listed([repr(name) for name in self.header if name], 30) or "it has no header"
        count = f"{len(found)} columns" if found else "no column"
        raise ValueError(
            f"{self.name} has {count} {wanted!r} ({names}): give --{option} a name or a number "
            f"from 1 to {len(self.header)}"
        )

    @cached_property
    def _by_key(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for column, name in enumerate(self.header):
            if name:
                found.setdefault(key(name), []).append(column)
        return found

    @property
    def _row(self) -> str:
        return "column" if self.transposed else "row"


def numeric_columns(rows: Sequence[Sequence[str]]) -> list[int]:
    """The columns in which numbers are at least a third of the cells that are filled."""
    filled, numbers = Counter[int](), Counter[int]()
    for row in rows[TOP]:
        filled.update(i for i, cell in enumerate(row) if cell)
        numbers.update(i for i, cell in enumerate(row) if cell and is_number(cell))
    return sorted(i for i in numbers if 3 * numbers[i] >= filled[i])


def shape(label: str) -> str:
    """A label with 9 for each number and a for each word."""
    return re.sub(r"\d+", "9", re.sub(r"[^\W\d]+", "a", label))


def stem(label: str) -> str:
    """The letters of a label, which x1 and X 2 have in common."""
    return re.sub(r"[\W\d_]", "", label).casefold()


def _listed(names: Sequence[str], most: int = 12) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
