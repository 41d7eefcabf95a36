"""Users' data as checked arrays, one sample to a row."""

import math
import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, pairwise
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np

from exactrl.files._frames import as_doubles, as_frame, column_names
from exactrl.files._order import direction
from exactrl.files._summaries import MAX_FOOTER, SUMMARY, derived_columns, summary_rows
from exactrl.numerics._checks import choice
from exactrl.numerics._errors import DataWarning
from exactrl.numerics._types import Bools, Floats, Ints
from exactrl.numerics._wording import label_in_words

T = TypeVar("T")
Groups: TypeAlias = Sequence[Sequence[int]]
"""The positions of the rows of each sample."""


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
    identifiers: Sequence[object] | None = None
    """What tells the samples apart when a run is resumed: their labels, or an unused column."""
    gaps: Mapping[int, str] = field(default_factory=dict)
    """The `identity` of each sample that was left out as incomplete, by its number."""
    read_with: Mapping[str, Any] = field(default_factory=dict)
    """The `ReadOptions` of the table that they came from, which a later one is read with too."""
    in_reference: Bools | None = None
    """For each sample, whether the estimates that it is to be judged by came from it too."""
    series_name: str = ""
    """The name of the Series that the values came from. Unlike a column's, it is never matched."""

    def take(self, at: Ints) -> "Samples":
        """Those at some positions, under the numbers that they have."""
        return replace(
            self,
            values=self.values[at],
            index=self.index[at],
            labels=_picked(self.labels, at),
            stages=_picked(self.stages, at),
            identifiers=_picked(self.identifiers, at),
            in_reference=None if self.in_reference is None else self.in_reference[at],
        )

    def between(self, after: int, last: int) -> "Samples":
        """Those numbered from after + 1 to last, and numbered again from 1."""
        if (after, last) == (0, self.count):
            return self
        part = self.take(np.arange(*self.index.searchsorted([after + 1, last + 1])))
        gaps = {number - after: x for number, x in self.gaps.items() if after < number <= last}
        return replace(part, index=part.index - after, count=last - after, gaps=gaps)

    def followed_by(self, later: "Samples") -> "Samples":
        """These samples and then those."""
        return end_to_end([self, later.moved(self.count)])

    def moved(self, by: int) -> "Samples":
        """With so much added to each number."""
        gaps = {number + by: x for number, x in self.gaps.items()}
        return replace(self, index=self.index + by, count=self.count + by, gaps=gaps)

    def name_of(self, at: int) -> str:
        """What a message calls the sample at this position: its label, or else its number."""
        if self.labels and not self.row_numbers:
            return label_in_words(self.labels[at])
        return str(self.index[at])

    def require(self, holds: Bools, fault: str) -> None:
        """Raise if something does not hold for every sample, and name the first."""
        if not holds.all():
            raise ValueError(f"sample {self.name_of(int(holds.argmin()))} has {fault}")

    def series(self, name: str) -> Floats:
        """Single values in order of time, with NaN for each one left out."""
        width = self.values.shape[1]
        if width != 1:
            raise ValueError(f"{name} must be one series, not {width} values to a row")
        series = np.full(self.count, math.nan)
        series[self.index - 1] = self.values[:, 0]
        return series


@dataclass(frozen=True, eq=False)
class Rows:
    """Samples as they came: `values` has NaN for each gap, and `gap(i)` describes sample i's.

    The fields that `Samples` has too mean the same.
    """

    values: Floats
    gap: Callable[[int], str]
    labels: Sequence[object] | None = None
    columns: Sequence[str] | None = None
    stages: Sequence[str] | None = None
    row_numbers: bool = False
    identifiers: Sequence[object] | None = None
    read_with: Mapping[str, Any] = field(default_factory=dict)
    sized: bool = False
    """Whether the last column has the samples' sizes."""
    summaries: str = ""
    """"range" or "sd" if each row is a sample's mean and that, and not its values."""
    account: str = ""
    """What was read from a file, in one line."""
    series_name: str = ""

    def __len__(self) -> int:
        return len(self.values)

    def name_of(self, at: int) -> str:
        """What a message calls the sample at this position: its label, or else its number."""
        if self.labels and not self.row_numbers:
            return label_in_words(self.labels[at])
        return str(at + 1)

    def part(self, first: int, stop: int | None = None) -> "Rows":
        return replace(
            self,
            values=self.values[first:stop],
            gap=lambda i: self.gap(first + i),
            labels=self.labels and self.labels[first:stop],
            stages=self.stages and self.stages[first:stop],
            identifiers=self.identifiers and self.identifiers[first:stop],
        )

    def complete(self, missing: str) -> Samples:
        """The samples that lack nothing, if there are no others or they may be skipped."""
        whole = np.isfinite(self.values).all(axis=1)
        skips = choice("missing", missing, ("error", "skip")) == "skip"
        samples = Samples(
            self.values,
            np.arange(1, len(self) + 1),
            self.labels,
            len(self),
            self.columns,
            self.stages,
            self.row_numbers,
            self.identifiers,
            read_with=self.read_with,
            series_name=self.series_name,
        )
        if whole.all():
            return samples
        lacking = np.flatnonzero(~whole).tolist()
        fault = self.gap(lacking[0])
        if not whole.any():
            raise ValueError(f"there is no complete sample in the data: {fault}")
        if not skips:
            raise ValueError(
                f"{fault}; to leave out such samples, {len(lacking):,} of {len(self):,}, set "
                "missing to skip (--missing skip)"
            )
        warnings.warn(
            f"left out {len(lacking)} of {len(self)} samples as incomplete, the first because "
            f"{fault}",
            DataWarning,
            stacklevel=4,
        )
        names, stages = self.identifiers or (), self.stages
        gaps = {
            at + 1: identity(names[at], stages[at] if stages else None) for at in lacking if names
        }
        return replace(samples.take(np.flatnonzero(whole)), gaps=gaps)


def identity(identifier: object, stage: str | None = None) -> str:
    """As text that is the same from a file and from a DataFrame. It may recur in another stage."""
    if type(identifier) is str:
        text = identifier
    elif type(identifier) is tuple:
        text = " ".join(map(identity, identifier))
    else:
        text = str(identifier)
    text = text.removesuffix(" 00:00:00")
    return text if stage is None else f"{stage}\t{text}"


def end_to_end(parts: Sequence[Samples]) -> Samples:
    """Samples whose numbers follow on, as one. Numbers stand in for any labels that some lack."""

    def joined(lists: list[Sequence[object] | None], stand_ins: Callable[[Ints], Any]) -> Any:
        pairs = zip(lists, parts, strict=True)
        filled = (own or stand_ins(part.index) for own, part in pairs)
        return list(chain.from_iterable(filled)) if any(lists) else None

    return Samples(
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.index for part in parts]),
        joined([part.labels for part in parts], np.ndarray.tolist),
        parts[-1].count,
        parts[0].columns,
        list(chain.from_iterable(part.stages or () for part in parts)) or None,
        any(part.row_numbers for part in parts)
        and all(part.row_numbers or not part.labels for part in parts),
        identifiers=joined([part.identifiers for part in parts], lambda at: [""] * len(at)),
        gaps={number: x for part in parts for number, x in part.gaps.items()},
        read_with=next((part.read_with for part in parts[::-1] if part.read_with), {}),
        series_name=parts[0].series_name,
    )


def _picked(names: Sequence[T] | None, at: Ints) -> list[T] | None:
    return None if names is None else [names[i] for i in at.tolist()]


def stretches(names: Sequence[object] | None, count: int) -> list[tuple[int, int]]:
    """Where each stretch of equal names starts and stops, among so many rows."""
    changes = [i for i, (a, b) in enumerate(pairwise(names or ()), 1) if a != b]
    return list(pairwise([0, *changes, count]))


def as_samples(data: object, n: int, missing: str, unit: str = "sample of n") -> Samples:
    """A list, array, Series or DataFrame as samples of size n."""
    if not isinstance(data, Samples):
        rows = as_rows("data", data)
        if n > 1 and rows.values.shape == (n, 1) and _dimensions(data) == 1:
            rows = as_rows("data", [list(cast("Floats", data))])
        data = rows.complete(missing)
    width = data.values.shape[1]
    if width != n:
        raise ValueError(f"data must have one {unit} = {n} values to a row, not {width}")
    return data


def as_groups(data: object, n: int, missing: str) -> Samples:
    """Observations of several variables, n at a time, as rows that each hold one subgroup."""
    if isinstance(data, Samples):
        return data
    if _dimensions(data) == 3:
        stack = cast("Floats", data)
        if len(stack[0]) != n:
            raise ValueError(f"data must have subgroups of n = {n}, not {len(stack[0])}")
        data = np.concatenate(stack)
    rows = as_rows("data", data)
    are_subgroups = "sample" in rows.read_with
    return (in_turn(rows, n, "data") if n > 1 and not are_subgroups else rows).complete(missing)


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
    """Whatever a user passed, if it is data, taken as it is.

    If rows may be `ragged`, NaN stands for no measurement, and infinity for a faulty one.
    """
    if isinstance(data, Rows):
        return data
    if isinstance(data, str | bytes | dict | set) or not hasattr(data, "__len__"):
        raise TypeError(f"{name} must be a list, array, Series or DataFrame, not {data!r:.60}")
    if not len(data) or column_names(data) == []:
        raise ValueError(f"{name} is empty")
    frame = as_frame(data)
    cells, values = _cells_and_values(name, _side_by_side(frame.columns) if frame else data, ragged)
    names = frame.names if frame else []

    def gap(i: int) -> str:
        if len(cells[i]) != values.shape[1]:
            return f"row {i + 1} of {name} has {len(cells[i])} values, not {values.shape[1]}"
        at = worst(values[i])
        column = repr(names[at]) if names else at + 1
        return f"row {i + 1}, column {column} of {name} is {cells[i][at]}, not a finite number"

    if frame is None:
        return Rows(values, gap)
    labels = None if frame.index is None else frame.index.tolist()
    columns = list(map(str, names))
    _warn_of_oddities(name, values, labels or (), columns)
    identifiers = None if frame.has_row_numbers else labels
    rows = Rows(values, gap, labels, columns or None, None, frame.has_row_numbers, identifiers)
    is_named = not names and isinstance(getattr(data, "name", None), str)
    return replace(rows, series_name=data.name) if is_named else rows


def _cells_and_values(name: str, data: Any, ragged: bool) -> tuple[Any, Floats]:
    """The rows as they came, and as numbers. One of an unusual length is all NaN, unless ragged."""
    cells = as_doubles(np.asanyarray(data)) if hasattr(data, "__array__") else data
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiu":
        if cells.ndim > 2:
            raise ValueError(f"{name} must have one or two dimensions, not {cells.ndim}")
        values = np.ma.filled(cells.astype(float), math.nan).reshape(len(cells), -1)
        return values, values
    cells = [list(row) if np.ndim(row) else [row] for row in cells]
    sizes = Counter(map(len, cells))
    blank = [math.nan] * (_widest(sizes, name) if ragged else _commonest(sizes))
    if ragged:
        cells = [row + blank[len(row) :] for row in cells]
    number = _measurement if ragged else _number
    return cells, np.array([[*map(number, x)] if len(x) == len(blank) else blank for x in cells])


def _warn_of_oddities(
    name: str, values: Floats, labels: Sequence[object], columns: Sequence[str]
) -> None:
    """Say what the reader of tables would not take as it stands."""
    found = []
    texts = [str(label) for label in labels[-2000:]]
    words = [bool(SUMMARY.fullmatch(text)) for text in texts[: -MAX_FOOTER - 1 : -1]]
    count, what, _ = summary_rows(values, words.index(False) if False in words else 0)
    if count:
        found.append(f"its last {count} row(s) are the {what} of those above")
    if len(columns) == values.shape[1]:
        derived = derived_columns(values[: len(values) - count], list(map(repr, columns)))
        found += [f"column {columns[c]!r} {reason}" for c, reason in derived.items()]
    if direction(texts[: len(texts) - count]) == ("backward", True):
        found.append("its dates run from newest to oldest")
    if found:
        message = f"{name} is taken as it is, but {'; '.join(found)}"
        warnings.warn(message, DataWarning, stacklevel=5)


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


def _commonest(sizes: Counter[int]) -> int:
    return max(sizes, key=lambda each: (sizes[each], each))


def _widest(sizes: Counter[int], name: str) -> int:
    """The size to which samples are padded, if that leaves memory linear in the data."""
    if max(sizes) * sizes.total() > 10**7 + 20 * sum(n * count for n, count in sizes.items()):
        raise ValueError(f"{name} has a sample of {max(sizes):,} rows, far more than the others")
    return max(sizes)


def of_groups(
    rows: Rows, groups: Groups, labels: list[Any] | None, values: Floats, gap: Callable[[int], str]
) -> Rows:
    """Samples with these values, which take their stages and identifiers from their first rows."""
    firsts = np.fromiter((group[0] for group in groups), np.int64, len(groups))
    return replace(
        rows,
        values=values,
        gap=gap,
        labels=labels,
        row_numbers=False,
        stages=_picked(rows.stages, firsts),
        identifiers=labels or _picked(rows.identifiers, firsts),
    )


def padded(rows: Rows, groups: Groups, labels: list[Any], name: str) -> Rows:
    """Samples made of groups of rows of any size, filled up with NaN."""
    sizes, width = np.array(list(map(len, groups))), rows.values.shape[1]
    filled = np.arange(_widest(Counter(sizes.tolist()), name)) < sizes[:, None]
    values = np.full((*filled.shape, width), math.nan)
    values[filled] = rows.values[np.fromiter(chain.from_iterable(groups), np.intp)]

    def gap(i: int) -> str:
        return rows.gap(groups[i][worst(values[i].ravel()) // width])

    return of_groups(rows, groups, labels, values.reshape(len(groups), -1), gap)


def gathered(
    rows: Rows, groups: Groups, labels: list[Any] | None, name: str, length: int | None = None
) -> Rows:
    """Samples made of groups of rows. One of another length than this, or most, is incomplete."""
    length = length or _commonest(Counter(map(len, groups)))
    size = length * rows.values.shape[1]
    usual = [i for i, group in enumerate(groups) if len(group) == length]
    taken = np.fromiter(chain.from_iterable(groups[i] for i in usual), np.intp)
    values = np.full((len(groups), size), math.nan)
    values[usual] = rows.values[taken].reshape(-1, size)

    def gap(i: int) -> str:
        for row in groups[i]:
            if not np.isfinite(rows.values[row]).all():
                return rows.gap(row)
        count = len(groups[i]) * rows.values.shape[1]
        which = label_in_words(labels[i]) if labels else i + 1
        return f"{name}: sample {which} has {count} values, not {size}"

    return of_groups(rows, groups, labels, values, gap)


def groups_in_turn(rows: Rows, n: int) -> Groups:
    """Each n rows in turn, within each stage."""
    parts = stretches(rows.stages, len(rows))
    return [range(at, min(at + n, stop)) for first, stop in parts for at in range(first, stop, n)]


def in_turn(rows: Rows, n: int, name: str) -> Rows:
    """Samples made of each n rows in turn, within each stage."""
    return gathered(rows, groups_in_turn(rows, n), None, name, n)
