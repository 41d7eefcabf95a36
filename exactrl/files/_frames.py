"""Tables of pandas, polars or Arrow and record arrays, taken apart into columns and an index."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_STORED_INDEX = re.compile(r"__index_level_\d+__")
"""What Arrow and Parquet call a pandas index that has no name."""
_EXPORTED_INDEX = ("", "Unnamed: 0", "index", "level_0")
"""What pandas' row numbers are called after `to_csv`, `reset_index` or `to_records`."""


@dataclass(frozen=True)
class Frame:
    """A table or a Series. `index` has what labels its rows, and is None if nothing does."""

    names: list[object]
    columns: list[NDArray[Any]]
    index: Any
    index_name: str

    @property
    def has_row_numbers(self) -> bool:
        """Whether the index may be no more than pandas' own numbering of the rows."""
        return self.index is not None and not self.index_name and self.index.dtype.kind in "iu"


def column_names(data: object) -> list[object] | None:
    """Those of a pandas, polars or Arrow table or a record array; None for anything else."""
    names = getattr(getattr(data, "dtype", None), "names", None)
    names = getattr(data, "column_names", names)
    names = getattr(data, "columns", None) if names is None else names
    return None if names is None else list(names)


def as_frame(data: Any) -> Frame | None:
    """A table or a pandas Series taken apart; None for anything else.

    A pandas index stays an index after a journey through Arrow, Parquet or CSV.
    """
    names, is_pandas = column_names(data), hasattr(data, "iloc")
    if names is None and not is_pandas:
        return None
    if names is None:
        return Frame([], [_column(data)], data.index, _index_name(data.index))
    columns = [
        _column(data.iloc[:, at] if is_pandas else data[name]) for at, name in enumerate(names)
    ]
    stored = _index_columns(data, names, columns)
    index, index_name = (data.index, _index_name(data.index)) if is_pandas else (None, "")
    if stored and not index_name:
        index, name = _joined([columns[at] for at in stored]), str(names[stored[0]])
        index_name = "" if _STORED_INDEX.fullmatch(name) or name in _EXPORTED_INDEX else name
    kept = [at for at in range(len(names)) if at not in stored]
    return Frame([names[at] for at in kept], [columns[at] for at in kept], index, index_name)


def cells_of(frame: Any) -> NDArray[Any]:
    """A table's cells as objects, with a row for each of its rows."""
    names = column_names(frame) or ()
    is_pandas = hasattr(frame, "iloc")
    columns = [frame.iloc[:, at] if is_pandas else frame[name] for at, name in enumerate(names)]
    return np.array([np.fromiter(_column(column), object) for column in columns]).T


def as_doubles(values: NDArray[Any]) -> NDArray[Any]:
    """Short floats as the decimals that they print as, and any other array as it is.

    A float32 10.3 is 10.30000019 as a double, which would be beyond a limit of 10.3.
    """
    if values.dtype.kind != "f" or values.dtype.itemsize >= 8:
        return values
    distinct, which = np.unique(np.ma.filled(values, np.nan), return_inverse=True)
    return distinct.astype(str).astype(float)[which].reshape(values.shape)


def _column(column: Any) -> NDArray[Any]:
    stored_as = getattr(getattr(column, "dtype", None), "numpy_dtype", None)
    if stored_as is not None and stored_as.kind == "f":  # one of pandas' types that allow NA
        column = column.to_numpy(stored_as, na_value=np.nan)
    return as_doubles(np.asarray(column))


def _index_name(index: Any) -> str:
    return "" if index.name is None else str(index.name)


def _index_columns(data: Any, names: list[object], columns: list[NDArray[Any]]) -> list[int]:
    """The positions of the columns that hold what was a pandas index."""
    metadata = getattr(getattr(data, "schema", None), "pandas_metadata", None) or {}
    declared = metadata.get("index_columns", ())
    found = [
        at
        for at, name in enumerate(names)
        if name in declared or _STORED_INDEX.fullmatch(str(name))
    ]
    if not found and len(names) > 1 and names[0] in _EXPORTED_INDEX:
        first = columns[0]
        if first.dtype.kind in "iu" and (first[1:] > first[:-1]).all():
            found = [0]
    return found if len(found) < len(names) else []


def _joined(levels: list[NDArray[Any]]) -> NDArray[Any]:
    """One label for each row, which is a tuple if the index has several levels."""
    if len(levels) > 1:
        return np.fromiter(zip(*(level.tolist() for level in levels), strict=True), object)
    (level,) = levels
    return level.astype("datetime64[us]").astype(object) if level.dtype.kind == "M" else level
