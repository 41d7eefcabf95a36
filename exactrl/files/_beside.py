"""Sizes and stages that come beside the data in Python: as values, or as a table's columns."""

from dataclasses import replace
from typing import Any

import numpy as np

from exactrl.files._frames import column_names
from exactrl.files._samples import Rows, as_rows


def with_columns(data: Any, size: Any, stage: Any, ragged: bool) -> Rows:
    """Rows that know their stages, and have any sizes as a last column."""
    given, names = {"size": size, "stage": stage}, column_names(data) or []
    named = {option: name for option, name in given.items() if isinstance(name, str)}
    for option, name in named.items():
        if name not in names:
            raise ValueError(f"{option} must be values or a column of the data, not {name!r}")
        given[option] = np.asarray(data[name])
    if named:
        rest = [name for name in names if name not in named.values()]
        data = data.select(rest) if hasattr(data, "select") else data[rest]
    rows = as_rows("data", data, ragged)
    if size is not None and not np.ndim(given["size"]):
        given["size"] = [size] * len(rows)
    for option, values in given.items():
        if values is not None and np.shape(values) != (len(rows),):
            raise ValueError(f"{option} must have a value for each of the {len(rows)} rows")
    if stage is not None:
        rows = replace(rows, stages=list(map(str, given["stage"])))
    if size is None:
        return rows
    sizes, counts = as_rows("size", given["size"]), rows

    def gap(i: int) -> str:
        return (sizes if np.isfinite(counts.values[i]).all() else counts).gap(i)

    return replace(rows, values=np.hstack([rows.values, sizes.values]), gap=gap, columns=None)
