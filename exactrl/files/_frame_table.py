"""A DataFrame as a `Table`, so that it is read as a file is. Its numbers stay numbers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from exactrl.files._frames import Frame, as_doubles
from exactrl.files._numbers import Typed, is_number
from exactrl.files._table import TOP, Table
from exactrl.numerics._types import Floats


class FrameTable(Table):
    """`rows` has an array for each column. An index comes last, so the others keep their places."""

    def labels(self, column: int) -> list[Any]:
        if column not in self._columns:
            self._columns[column] = _objects(self.rows[column])
        return self._columns[column]

    def texts(self, column: int, part: slice = slice(None)) -> list[str]:
        return list(map(as_text, _objects(self.rows[column][part])))

    def has_empty_cells(self, column: int) -> bool:
        return not all(map(as_text, set(self.labels(column))))

    def values(self, columns: Sequence[int], decimal: str | None) -> tuple[Floats, list[str]]:
        values, units = np.empty((len(self), len(columns))), [""] * len(columns)
        for at, column in enumerate(columns):
            if self.rows[column].dtype.kind in "fiu":
                values[:, at] = self.rows[column]
            else:
                read, (units[at],) = super().values([column], decimal)
                values[:, at] = read[:, 0]
        return values, units

    def take(self, positions: Sequence[int]) -> Self:
        at = np.asarray(positions, np.intp)
        rows = [column[at] for column in self.rows]
        return replace(self, rows=rows, numbers=np.asarray(self.numbers)[at].tolist())

    @cached_property
    def numeric_columns(self) -> list[int]:
        return [c for c in range(len(self.header)) if c != self.index and self._is_numeric(c)]

    def _is_numeric(self, column: int) -> bool:
        filled = list(filter(None, self.texts(column, TOP)))
        return bool(filled) and 3 * sum(map(is_number, filled)) >= len(filled)


def table_of_frame(name: str, frame: Frame, beside: Mapping[str, Any], transpose: bool) -> Table:
    """`beside` has further columns by their names. Pandas' own row numbers are no column."""
    header = [*map(str, frame.names), *beside]
    columns = [*frame.columns, *(as_doubles(np.asarray(each)) for each in beside.values())]
    index = None
    if frame.index is not None and not frame.has_row_numbers:
        index = len(header)
        header, columns = [*header, frame.index_name], [*columns, frame.index]
    numbers = range(1, len(frame.columns[0]) + 1)
    table = FrameTable(name, header, columns, numbers, [], None, index=index)
    return _transposed(table) if transpose else table


def _transposed(table: Table) -> Table:
    """The index, or else a first column of words, names the columns, and the header the rows."""
    side = table.first_column
    is_named = side not in table.numeric_columns
    header = [table.header[side], *table.texts(side)] if is_named else [""] * (len(table) + 1)
    kept = [c for c in range(len(table.header)) if c != side or not is_named]
    rows = [[table.header[c], *table.texts(c)] for c in kept]
    numbers = [c + 1 for c in kept]
    return Table(table.name, header, rows, numbers, [], None, transposed=True, index=0)


def as_text(cell: object) -> str:
    """What a cell would be in a file, in which a missing value is empty."""
    if isinstance(cell, np.floating):
        cell = float(str(cell))
    if isinstance(cell, float) and math.isfinite(cell):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e15 else Typed(cell)
    text = str(cell).strip().removesuffix(" 00:00:00")
    missing = not isinstance(cell, str) and text in ("None", "nan", "<NA>", "NaT")
    return "" if missing else text


def _objects(column: Any) -> list[Any]:
    """NumPy would give times in nanoseconds as integers."""
    if isinstance(column, np.ndarray) and column.dtype.kind == "M":
        column = column.astype("datetime64[us]")
    return list(column.tolist())
