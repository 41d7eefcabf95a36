"""Data as `monitor` is given them in Python, with the arguments that say how to read them."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from exactrl.files._frames import as_frame
from exactrl.files._read import read_frame
from exactrl.files._request import Needs, ReadOptions
from exactrl.files._samples import Rows, as_rows
from exactrl.files._strangers import unlike_the_rest
from exactrl.numerics._errors import DataWarning

READING = (
    "value", "sample", "size", "stage", "means", "ranges", "sds", "where", "skip", "footer",
    "transpose", "row_order", "repeats", "level",
)  # fmt: skip
"""The names of those arguments."""


def read_data(
    name: str, data: Any, given: Mapping[str, Any], needs: Needs, earlier: Mapping[str, Any]
) -> Rows:
    """A table with named columns is read as a file is; anything else is taken as it is.

    `earlier` says how the data before these were read.
    """
    given = {option: x for option, x in given.items() if x is not None and x is not False}
    frame = as_frame(data) if hasattr(data, "__len__") and len(data) else None
    beside: dict[str, Any] = {
        x: given[x] for x in ("size", "stage") if x in given and not _is_name(given[x])
    }
    by_name = given.keys() - beside.keys()
    has_names = frame and not all(isinstance(column, int) for column in frame.names)
    if frame is None or not frame.names or not (has_names or by_name):
        if by_name:
            option = min(by_name)
            if option in ("size", "stage"):
                raise ValueError(
                    f"{option} must be values or a column of the data, not {given[option]!r}"
                )
            raise TypeError(f"{option} goes with a DataFrame, and not with a list, array or Series")
        return _as_it_is(name, data, beside, needs)
    columns = {
        f"{option} as given": _for_each_row(option, x, len(data)) for option, x in beside.items()
    }
    options = {option: _as_option(option, given[option]) for option in by_name}
    options |= {option: f"{option} as given" for option in beside}
    rows = read_frame(name, frame, ReadOptions.following(earlier, options), needs, columns)
    read_with = {option: x for option, x in rows.read_with.items() if option not in beside}
    return replace(rows, read_with=read_with)


def _is_name(argument: object) -> bool:
    return isinstance(argument, str)


def _as_option(option: str, argument: Any) -> Any:
    """An argument as the command would have it. A column may be named by a number."""
    if option == "where" and isinstance(argument, Mapping):
        return [f"{name}={','.join(_texts(values))}" for name, values in argument.items()]
    if option == "where" or (option == "value" and not _is_name(argument)):
        return _texts(argument)
    return str(argument) if option in ("sample", "level", "means", "ranges", "sds") else argument


def _texts(one_or_more: Any) -> list[str]:
    return list(map(str, one_or_more if np.ndim(one_or_more) else [one_or_more]))


def _for_each_row(option: str, values: Any, count: int) -> Any:
    if option == "size" and not np.ndim(values):
        return np.full(count, values)
    if np.shape(values) != (count,):
        raise ValueError(f"{option} must have a value for each of the {count} rows")
    return values


def _as_it_is(name: str, data: Any, beside: Mapping[str, Any], needs: Needs) -> Rows:
    """Rows that know their stages, and have any sizes as a last column."""
    rows = as_rows(name, data, ragged=needs.takes == "subgroups")
    strangers = unlike_the_rest(rows.values) if needs.takes == "subgroups" else []
    if strangers:
        warnings.warn(
            f"column {strangers[0] + 1} of {name} was taken as part of each sample, though its "
            "values are unlike the rest",
            DataWarning,
            stacklevel=4,
        )
    if "stage" in beside:
        rows = replace(
            rows, stages=list(map(str, _for_each_row("stage", beside["stage"], len(rows))))
        )
    if "size" not in beside:
        return rows
    sizes, counts = as_rows("size", _for_each_row("size", beside["size"], len(rows))), rows

    def gap(i: int) -> str:
        return (sizes if np.isfinite(counts.values[i]).all() else counts).gap(i)

    values = np.hstack([rows.values, sizes.values])
    return replace(rows, values=values, gap=gap, columns=None, sized=True)
