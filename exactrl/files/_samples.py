"""Users' data as checked arrays, one sample to a row."""

import math
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from exactrl.files._frames import cells_of, column_names, doubts
from exactrl.numerics._checks import choice
from exactrl.numerics._errors import DataWarning
from exactrl.numerics._types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Samples:
    """Complete samples of finite values, with their numbers (from 1) and their users' labels."""

    values: Floats
    index: Ints
    labels: Sequence[object] | None
    count: int
    """The number of samples, with those left out."""
    columns: Sequence[str] | None = None
    """The names of the columns that the values came from."""

    def followed_by(self, later: "Samples") -> "Samples":
        """These samples and then those."""
        index = np.concatenate([self.index, self.count + later.index])
        labels = None
        if self.labels or later.labels:
            labels = [*(self.labels or self.index.tolist())]
            labels += later.labels or index[len(labels) :].tolist()
        values = np.concatenate([self.values, later.values])
        return Samples(values, index, labels, self.count + later.count, self.columns)

    def series(self, name: str) -> Floats:
        """Single values in order of time, with NaN for each one left out."""
        if (width := self.values.shape[1]) != 1:
            raise ValueError(f"{name} must be one series, not {width} values to a row")
        series = np.full(self.count, math.nan)
        series[self.index - 1] = self.values[:, 0]
        return series


@dataclass(frozen=True, eq=False)
class Rows:
    """Samples as they came: `values` has NaN for each gap, and `gap(i)` describes sample i's."""

    values: Floats
    gap: Callable[[int], str]
    labels: Sequence[object] | None = None
    columns: Sequence[str] | None = None
    account: str = ""
    """What was read from a file, in one line."""

    def __len__(self) -> int:
        return len(self.values)

    def part(self, first: int, stop: int | None = None) -> "Rows":
        labels = None if self.labels is None else self.labels[first:stop]
        return Rows(self.values[first:stop], lambda i: self.gap(first + i), labels, self.columns)

    def complete(self, missing: str) -> Samples:
        """The samples that lack nothing, if there are no others or they may be skipped."""
        whole = np.isfinite(self.values).all(axis=1)
        kept = np.flatnonzero(whole)
        if choice("missing", missing, ("error", "skip")) == "error" and not whole.all():
            raise ValueError(
                f"{self.gap(int(whole.argmin()))}; to leave out such samples, set missing to skip "
                "(--missing skip)"
            )
        if not len(kept):
            raise ValueError("there is no complete sample in the data")
        if not whole.all():
            warnings.warn(
                f"left out {len(self) - len(kept)} of {len(self)} samples as incomplete, the "
                f"first because {self.gap(int(whole.argmin()))}",
                DataWarning,
                stacklevel=4,
            )
        labels = None if self.labels is None else [self.labels[i] for i in kept.tolist()]
        return Samples(self.values[kept], kept + 1, labels, len(self), self.columns)


Data: TypeAlias = ArrayLike | Samples | Rows
"""A list, an array, a Series or any DataFrame, or what was made of one."""
Groups: TypeAlias = Sequence[Sequence[int]]


def as_samples(data: object, n: int, missing: str, unit: str = "sample of n") -> Samples:
    """A list, array, Series or DataFrame as samples of size n."""
    if not isinstance(data, Samples):
        rows = as_rows("data", data)
        if n > 1 and rows.values.shape == (n, 1) and _dimensions(data) == 1:
            rows = as_rows("data", [list(cast("Floats", data))])
        data = rows.complete(missing)
    if (width := data.values.shape[1]) != n:
        raise ValueError(f"data must have one {unit} = {n} values to a row, not {width}")
    return data


def as_groups(data: object, n: int, missing: str) -> Samples:
    """Observations of several variables, n at a time, as rows that each hold one subgroup."""
    if isinstance(data, Samples):
        return data
    if _dimensions(data) == 3:
        if (size := len((stack := cast("Floats", data))[0])) != n:
            raise ValueError(f"data must have subgroups of n = {n}, not {size}")
        data = np.concatenate(stack)
    rows = as_rows("data", data)
    return (in_turn(rows, n, "data") if n > 1 else rows).complete(missing)


def as_reference(reference: object, missing: str) -> Samples:
    """Phase I data, with a sample, of any size, in each row."""
    if reference is None:
        raise TypeError("reference must be given: the in-control data of Phase I")
    if isinstance(reference, Samples):
        return reference
    return as_rows("reference", reference).complete(missing)


def _dimensions(data: Any) -> int:
    return 2 if isinstance(data, Rows) or column_names(data) is not None else np.ndim(data)


def as_rows(name: str, data: Any) -> Rows:
    """Whatever a user passed, if it is data."""
    if isinstance(data, Rows):
        return data
    if isinstance(data, str | bytes | dict | set) or not hasattr(data, "__len__"):
        raise TypeError(f"{name} must be a list, array, Series or DataFrame, not {data!r:.60}")
    if not len(data) or (names := column_names(data)) == []:
        raise ValueError(f"{name} is empty")
    labels = list(data.index) if hasattr(data, "iloc") else None
    cells = cells_of(data) if names or labels else data
    cells = np.asanyarray(cells) if hasattr(cells, "__array__") else cells
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiu":
        if cells.ndim > 2:
            raise ValueError(f"{name} must have one or two dimensions, not {cells.ndim}")
        cells = values = np.ma.filled(cells.astype(float), math.nan).reshape(len(cells), -1)
    else:
        cells = [list(row) if np.ndim(row) else [row] for row in cells]
        sizes = Counter(map(len, cells))
        blank = [math.nan] * max(sizes, key=lambda each: (sizes[each], each))
        values = np.array([[*map(_number, x)] if len(x) == len(blank) else blank for x in cells])

    def gap(i: int) -> str:
        if len(cells[i]) != values.shape[1]:
            return f"row {i + 1} of {name} has {len(cells[i])} values, not {values.shape[1]}"
        at = int(np.isfinite(values[i]).argmin())
        column = repr(names[at]) if names else at + 1
        return f"row {i + 1}, column {column} of {name} is {cells[i][at]}, not a finite number"

    columns = list(map(str, names or ()))
    if (names or labels) and (found := doubts(values, labels, columns)):
        warnings.warn(
            f"{name} is taken as it is, but {'; '.join(found)}", DataWarning, stacklevel=4
        )
    return Rows(values, gap, labels, columns or None)


def _number(cell: Any) -> float:
    if isinstance(cell, bool | np.bool_ | complex | np.datetime64 | np.timedelta64):
        return math.nan
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def gathered(
    rows: Rows, groups: Groups, labels: list[str] | None, name: str, size: int | None = None
) -> Rows:
    """Samples made of groups of rows. One of an unusual size counts as incomplete."""
    sizes, width = Counter(map(len, groups)), rows.values.shape[1]
    length = size // width if size else max(sizes, key=lambda each: (sizes[each], each))
    usual = [i for i, group in enumerate(groups) if len(group) == length]
    taken = np.fromiter(chain.from_iterable(groups[i] for i in usual), np.intp)
    values = np.full((len(groups), size := length * width), math.nan)
    values[usual] = rows.values[taken].reshape(-1, size)

    def gap(i: int) -> str:
        for row in groups[i]:
            if not all(map(math.isfinite, rows.values[row])):
                return rows.gap(row)
        count = len(groups[i]) * rows.values.shape[1]
        which = repr(labels[i]) if labels else i + 1
        return f"{name}: sample {which} has {count} values, not {size}"

    return Rows(values, gap, labels, rows.columns)


def in_turn(rows: Rows, n: int, name: str) -> Rows:
    """Samples made of each n rows in turn."""
    groups = [range(first, min(first + n, len(rows))) for first in range(0, len(rows), n)]
    return gathered(rows, groups, None, name, n * rows.values.shape[1])
