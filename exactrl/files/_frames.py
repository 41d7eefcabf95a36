"""DataFrames of any library, by their columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from exactrl.files._order import direction
from exactrl.files._summaries import MAX_FOOTER, SUMMARY, derived_columns, summary_rows
from exactrl.numerics._types import Floats


def column_names(data: object) -> list[object] | None:
    """Those of a pandas, polars or Arrow table or a record array; None for anything else."""
    names = getattr(getattr(data, "dtype", None), "names", None)
    names = getattr(data, "column_names", names)
    names = getattr(data, "columns", None) if names is None else names
    return None if names is None else list(names)


def cells_of(frame: Any, typed: bool = False) -> NDArray[Any]:
    """A row for each row of a table: objects, if `typed` or some column has no numbers."""
    if hasattr(frame, "iloc") and hasattr(frame, "to_numpy"):
        return frame.to_numpy()
    columns = [np.asarray(frame[name]) for name in column_names(frame) or ()]
    if not typed and all(column.dtype.kind in "fiu" for column in columns):
        return np.transpose(columns)
    return np.array([np.fromiter(column, object) for column in columns]).T


def doubts(values: Floats, labels: Sequence[object] | None, columns: Sequence[str]) -> list[str]:
    """What the command would not take as it stands in a file with these values."""
    found = []
    texts = [str(label) for label in (labels or [])[-2000:]]
    words = [bool(SUMMARY.fullmatch(text)) for text in texts[: -MAX_FOOTER - 1 : -1]]
    count, what = summary_rows(values, words.index(False) if False in words else 0)
    if count:
        found.append(f"its last {count} row(s) are the {what} of those above")
    if len(columns) == values.shape[1]:
        derived = derived_columns(values[: len(values) - count], list(map(repr, columns)))
        found += [f"column {columns[c]!r} {reason}" for c, reason in derived.items()]
    if direction(texts[: len(texts) - count]) == ("backward", True):
        found.append("its dates run from newest to oldest")
    return found
