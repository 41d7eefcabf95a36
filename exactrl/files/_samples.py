"""Users' data as checked arrays, one sample to a row."""

import math
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from exactrl.files._table import key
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

    def followed_by(self, later: "Samples", *, by_name: bool) -> "Samples":
        """These samples and then those. `by_name` says that each column is a variable."""
        before, after = ([key(name) for name in s.columns or () if name] for s in (self, later))
        if by_name and before and after and before != after:
            raise ValueError(f"data must have the columns {self.columns}, not {later.columns}")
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


Data: TypeAlias = ArrayLike | Samples  # a list, array, Series or DataFrame, or what was made of one
Groups: TypeAlias = Sequence[Sequence[int]]


@dataclass(frozen=True, eq=False)
class Rows:
    """Samples as they came: `values` has NaN for each gap, and `gap(i)` describes sample i's."""

    values: Floats
    gap: Callable[[int], str]
    labels: Sequence[object] | None = None
    columns: Sequence[str] | None = None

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


def padded(groups: Sequence[Sequence[float]], size: int | None = None) -> tuple[Floats, int]:
    """Groups as rows of the given or the usual size; a group of another size is all NaN."""
    if size is None:
        sizes = Counter(map(len, groups))
        size = max(sizes, key=lambda each: (sizes[each], each))
    blank = [math.nan] * size
    return np.array([group if len(group) == size else blank for group in groups], float), size


def as_samples(data: Data, n: int, missing: str, unit: str = "sample of n") -> Samples:
    """A list, array, Series or DataFrame as samples of size n."""
    if not isinstance(data, Samples):
        rows = _rows("data", data)
        if n > 1 and rows.values.shape == (n, 1) and np.ndim(data) == 1:
            rows = _rows("data", [list(cast("Floats", data))])
        data = rows.complete(missing)
    if (width := data.values.shape[1]) != n:
        raise ValueError(f"data must have one {unit} = {n} values to a row, not {width}")
    return data


def as_groups(data: Data, n: int, missing: str) -> Samples:
    """Observations of several variables, n at a time, as rows that each hold one subgroup."""
    if isinstance(data, Samples):
        return data
    if (stacked := np.ndim(data) == 3) and np.shape(data)[1] != n:
        raise ValueError(f"data must have subgroups of n = {n}, not {np.shape(data)[1]}")
    rows = _rows("data", np.concatenate(cast("Floats", data)) if stacked else data)
    return (in_turn(rows, n, "data") if n > 1 else rows).complete(missing)


def as_reference(reference: Data | None, missing: str) -> Samples:
    """Phase I data, with a sample, of any size, in each row."""
    if reference is None:
        raise TypeError("reference must be given: the in-control data of Phase I")
    if isinstance(reference, Samples):
        return reference
    return _rows("reference", reference).complete(missing)


def _rows(name: str, data: Any) -> Rows:
    if isinstance(data, str | bytes | dict | set) or not hasattr(data, "__len__"):
        raise TypeError(f"{name} must be a list, array, Series or DataFrame, not {data!r:.60}")
    if not len(data):
        raise ValueError(f"{name} is empty")
    labels = list(data.index) if hasattr(data, "iloc") else None
    cells = data.to_numpy() if hasattr(data, "iloc") else data
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiu":
        if cells.ndim > 2:
            raise ValueError(f"{name} must have one or two dimensions, not {cells.ndim}")
        cells = values = np.ma.filled(cells.astype(float), math.nan).reshape(len(cells), -1)
    else:
        cells = [list(row) if np.ndim(row) else [row] for row in cells]
        values = padded([[_number(cell) for cell in row] for row in cells])[0]

    def gap(i: int) -> str:
        if len(cells[i]) != values.shape[1]:
            return f"row {i + 1} of {name} has {len(cells[i])} values, not {values.shape[1]}"
        at = int(np.isfinite(values[i]).argmin())
        column = repr(data.columns[at]) if hasattr(data, "columns") else at + 1
        return f"row {i + 1}, column {column} of {name} is {cells[i][at]}, not a finite number"

    return Rows(values, gap, labels, list(map(str, getattr(data, "columns", ()))) or None)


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
    flat = rows.values.tolist()
    values, size = padded([[x for row in group for x in flat[row]] for group in groups], size)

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
