"""Matching the columns of later data to those of earlier data, by name."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, TypeVar

import numpy as np

from exactrl.files._numbers import key
from exactrl.files._samples import Rows, Samples
from exactrl.numerics._errors import DataWarning

Columned = TypeVar("Columned", Rows, Samples)


def match_columns(
    data: Columned, names: Sequence[str] | None, others: Literal["allow", "warn", "refuse"] = "warn"
) -> Columned:
    """Data with their columns in the order of these names, if both have names.

    `others` says what to do if the names differ. "warn" matches the columns by position, but
    refuses if some of the names agree, since then the rest are surely other variables.
    """
    own: Sequence[str] = data.columns or ()
    if not names or len(names) != len(own) or not all(names) or not all(own):
        return data
    order = _positions(names, own)
    if order is not None:
        observations = data.values.reshape(len(data.values), -1, len(own))
        values = np.ascontiguousarray(observations[:, :, order].reshape(data.values.shape))
        return replace(data, values=values, columns=[own[at] for at in order])
    if others != "allow" and _are_names(names) and _are_names(own):
        if others == "refuse" or set(map(key, names)) & set(map(key, own)):
            raise ValueError(f"data must have the columns {list(names)}, not {list(own)}")
        warnings.warn(
            f"the columns {list(own)} are matched by position to Phase I's {list(names)}",
            DataWarning,
            stacklevel=3,
        )
    return data


def _are_names(columns: Sequence[str]) -> bool:
    """A DataFrame's usual 0, 1, 2 are not."""
    return not all(map(str.isdecimal, columns))


def _positions(names: Sequence[str], among: Sequence[str]) -> list[int] | None:
    """Where each name is, as it is written or else whatever its case and spaces."""
    for spell in (str, key):
        ours, theirs = list(map(spell, names)), list(map(spell, among))
        if ours == theirs:
            return list(range(len(ours)))
        if sorted(ours) == sorted(set(theirs)) == sorted(theirs):
            return list(map(theirs.index, ours))
    return None
