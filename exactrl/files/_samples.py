"""Users' data as checked arrays, one sample to a row."""

import math
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np

from exactrl.files._frames import as_doubles, as_frame, column_names
from exactrl.files._summaries import doubts
from exactrl.numerics._checks import choice
from exactrl.numerics._errors import DataWarning
from exactrl.numerics._types import Floats, Ints

T = TypeVar("T")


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
    stages: Sequence[str] | None = None
    """The name of each sample's stage."""
    row_numbers: bool = False
    """Whether the labels are an index of integers without a name, as pandas gives by default."""

    def take(self, at: Ints) -> "Samples":
        """Those at some positions, under the numbers that they have."""
        labels, stages = _picked(self.labels, at), _picked(self.stages, at)
        return replace(
            self, values=self.values[at], index=self.index[at], labels=labels, stages=stages
        )

    def between(self, after: int, last: int) -> "Samples":
        """Those numbered from after + 1 to last, and numbered again from 1."""
        part = self.take(np.arange(*self.index.searchsorted([after + 1, last + 1])))
        return replace(part, index=part.index - after, count=last - after)

    def followed_by(self, later: "Samples") -> "Samples":
        """These samples and then those."""
        return end_to_end([self, later.moved(self.count)])

    def moved(self, by: int) -> "Samples":
        """With so much added to each number."""
        return replace(self, index=self.index + by, count=self.count + by)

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
    stages: Sequence[str] | None = None
    row_numbers: bool = False

    def __len__(self) -> int:
        return len(self.values)

    def part(self, first: int, stop: int | None = None) -> "Rows":
        labels = None if self.labels is None else self.labels[first:stop]
        values, stages = self.values[first:stop], self.stages and self.stages[first:stop]
        return Rows(values, lambda i: self.gap(first + i), labels, self.columns, stages=stages)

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
        labels, stages = _picked(self.labels, kept), _picked(self.stages, kept)
        return Samples(
            self.values[kept], kept + 1, labels, len(self), self.columns, stages, self.row_numbers
        )


def end_to_end(parts: Sequence[Samples]) -> Samples:
    """Samples whose numbers follow on, as one. Numbers stand in for any labels that some lack."""
    labels = [*chain(*(part.labels or part.index.tolist() for part in parts))]
    return Samples(
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.index for part in parts]),
        labels if any(part.labels for part in parts) else None,
        parts[-1].count,
        parts[0].columns,
        [*chain(*(part.stages or () for part in parts))] or None,
    )


def _picked(names: Sequence[T] | None, at: Ints) -> list[T] | None:
    return None if names is None else [names[i] for i in at.tolist()]


def stretches(names: Sequence[object] | None, count: int) -> list[tuple[int, int]]:
    """Where each stretch of equal names starts and stops, among so many rows."""
    changes = [i for i, (a, b) in enumerate(pairwise(names or ()), 1) if a != b]
    return list(pairwise([0, *changes, count]))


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


def as_rows(name: str, data: Any, ragged: bool = False) -> Rows:
    """Whatever a user passed, if it is data.

    If rows may be `ragged`, NaN stands for no measurement, and infinity for a faulty one.
    """
    if isinstance(data, Rows):
        return data
    if isinstance(data, str | bytes | dict | set) or not hasattr(data, "__len__"):
        raise TypeError(f"{name} must be a list, array, Series or DataFrame, not {data!r:.60}")
    if not len(data) or column_names(data) == []:
        raise ValueError(f"{name} is empty")
    frame = as_frame(data)
    names = frame.names if frame else None
    labels = frame.index.tolist() if frame and frame.index is not None else None
    cells = _side_by_side(frame.columns) if frame else data
    cells = as_doubles(np.asanyarray(cells)) if hasattr(cells, "__array__") else cells
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiu":
        if cells.ndim > 2:
            raise ValueError(f"{name} must have one or two dimensions, not {cells.ndim}")
        cells = values = np.ma.filled(cells.astype(float), math.nan).reshape(len(cells), -1)
    else:
        cells = [list(row) if np.ndim(row) else [row] for row in cells]
        sizes = Counter(map(len, cells))
        blank = [math.nan] * max(sizes, key=lambda each: (sizes[each], each))
        if ragged:
            blank = [math.nan] * _widest(sizes, name)
            cells = [row + blank[len(row) :] for row in cells]
        number = _measurement if ragged else _number
        values = np.array([[*map(number, x)] if len(x) == len(blank) else blank for x in cells])

    def gap(i: int) -> str:
        if len(cells[i]) != values.shape[1]:
            return f"row {i + 1} of {name} has {len(cells[i])} values, not {values.shape[1]}"
        at = worst(values[i])
        column = repr(names[at]) if names else at + 1
        return f"row {i + 1}, column {column} of {name} is {cells[i][at]}, not a finite number"

    columns = list(map(str, names or ()))
    if (names or labels) and (found := doubts(values, labels, columns)):
        warnings.warn(
            f"{name} is taken as it is, but {'; '.join(found)}", DataWarning, stacklevel=4
        )
    return Rows(
        values, gap, labels, columns or None, row_numbers=bool(frame and frame.has_row_numbers)
    )


def _side_by_side(columns: Sequence[Any]) -> Any:
    if all(column.dtype.kind in "fiu" for column in columns):
        return np.column_stack(columns)
    return np.array([np.fromiter(column, object) for column in columns]).T


def _number(cell: Any) -> float:
    if isinstance(cell, bool | np.bool_ | complex | np.datetime64 | np.timedelta64):
        return math.nan
    try:
        return float(str(cell) if isinstance(cell, np.float32 | np.float16) else cell)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _measurement(cell: Any) -> float:
    number = _number(cell)
    absent = not math.isnan(number) or str(cell) in ("", "None", "nan", "<NA>")
    return number if absent else math.inf


def worst(row: Floats) -> int:
    """The position of an infinity, or else of the first NaN."""
    return int((2 * np.isinf(row) + np.isnan(row)).argmax())


def _widest(sizes: Counter[int], name: str) -> int:
    """The size to which samples are padded, if that leaves memory linear in the data."""
    if max(sizes) * sizes.total() > 10**7 + 20 * sum(n * count for n, count in sizes.items()):
        raise ValueError(f"{name} has a sample of {max(sizes):,} rows, far more than the others")
    return max(sizes)


def padded(rows: Rows, groups: Groups, labels: list[str], name: str) -> Rows:
    """Samples made of groups of rows of any size, filled up with NaN."""
    sizes = np.array([*map(len, groups)])
    filled = np.arange(_widest(Counter(sizes.tolist()), name)) < sizes[:, None]
    values = np.full((*filled.shape, width := rows.values.shape[1]), math.nan)
    values[filled] = rows.values[np.fromiter(chain.from_iterable(groups), np.intp)]

    def gap(i: int) -> str:
        return rows.gap(groups[i][worst(values[i].ravel()) // width])

    stages = rows.stages and [rows.stages[group[0]] for group in groups]
    return Rows(values.reshape(len(groups), -1), gap, labels, rows.columns, stages=stages)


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

    stages = rows.stages and [rows.stages[group[0]] for group in groups]
    return Rows(values, gap, labels, rows.columns, stages=stages)


def in_turn(rows: Rows, n: int, name: str) -> Rows:
    """Samples made of each n rows in turn, within each stage."""
    parts = stretches(rows.stages, len(rows))
    groups = [range(at, min(at + n, stop)) for first, stop in parts for at in range(first, stop, n)]
    return gathered(rows, groups, None, name, n * rows.values.shape[1])
