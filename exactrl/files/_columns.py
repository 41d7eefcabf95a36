"""Which columns hold the data, when the user has not said.

A column is left out, with a warning, if its numbers show that it is no reading: it counts the rows
or follows from others. If it is only unlike the others, the reader asks.
"""

import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from exactrl.files._alternatives import Alternative
from exactrl.files._numbers import key
from exactrl.files._request import Needs
from exactrl.files._strangers import named_apart, sticks, unlike_the_rest
from exactrl.files._summaries import CHANCE, derived_columns
from exactrl.files._table import TOP, Table, stem
from exactrl.numerics._types import Floats

_ROWS = 2000
_MAX_OFFERS = 8
_LABEL = re.compile(
    r"(sub)?group|sample|batch|lot|day|week|month|year|hour|run|unit|part|serial|order|period|obs"
    r"|observation|sequence|seq|index|row|id|no|nr|num|number|#"
)
_MEANS = re.compile(r"(sample|subgroup)?(means?|xbar|x̄|avg|average|mittelwert|moyenne|media)")
_SPREADS = {
    "ranges": ("xbar-r", re.compile(r"(sample|subgroup)?(ranges?|r|spannweite|[eé]tendue|rango)")),
    "sds": ("xbar-s", re.compile(r"(sample|subgroup)?(sds?|s|std|stdev|stddev|standarddeviation)")),
}
_SIZE = re.compile(r"^n$|size|inspected|tested|checked|units|area|exposure|total|quantity|qty")


@dataclass(frozen=True)
class NumericColumns:
    """The columns of numbers that no option has claimed, among which the data are to be found."""

    table: Table
    columns: list[int]
    values: Floats
    units: list[str]
    label: int | None
    needs: Needs

    def data(self, like: Sequence[str], claimed: Collection[int]) -> list[int]:
        """The columns of data: those that are `like` earlier data's, or else those of readings."""
        left_out = self._unlike_earlier(like)
        is_known = left_out is not None
        if left_out is None:
            left_out = self._no_readings()
            kept = [column for column in self.columns if column not in left_out]
            left_out |= self._other_columns(kept, claimed)
        kept = [column for column in self.columns if column not in left_out]
        if not is_known and self.needs.takes in ("samples", "subgroups"):
            self._check_for_summaries(left_out)
            self._check_for_strangers(kept)
        if left_out:
            listed = sorted(left_out)
            reasons = [f"{self.table.titles([c])} {left_out[c]}" for c in listed[:12]]
            more = f" and {len(listed) - 12:,} more" if len(listed) > 12 else ""
            self.table.warn(
                f"left out as no data: {', '.join(reasons)}{more}",
                "--value names the columns to chart",
            )
        return kept

    def of(self, columns: Sequence[int]) -> Floats:
        if columns == self.columns:
            return self.values
        return self.values[:, np.searchsorted(self.columns, columns)]

    def _unlike_earlier(self, like: Sequence[str]) -> dict[int, str] | None:
        """Those to leave out, or None if the earlier columns are not all here."""
        found = [self.table.find(name) if name else [] for name in like]
        known = {columns[0] for columns in found if len(columns) == 1}
        if not like or len(known & set(self.columns)) != len(like):
            return None
        if self.needs.takes == "subgroups" and len(like) > 1:  # x5 may have joined x1 to x4
            stems = set(map(stem, like))
            known |= {c for c in self.columns if stem(self.table.header[c]) in stems}
        return {c: "is not among the earlier data" for c in self.columns if c not in known}

    def _no_readings(self) -> dict[int, str]:
        """The columns that are something else, each with the reason."""
        out: dict[int, str] = {}
        for at, column in enumerate(self.columns):
            if len(self.columns) - len(out) > 1 and _counts_rows(self.values[:, at]):
                out[column] = "counts the rows"
        for find in (self._in_other_units, self._derived, self._same_within_samples, self._serial):
            left = [column for column in self.columns if column not in out]
            if len(left) > 1:
                out |= find(left)
        return out

    def _in_other_units(self, left: list[int]) -> dict[int, str]:
        units = dict(zip(self.columns, self.units, strict=True))
        kinds = {units[column] for column in left}
        if "" in kinds:
            return {column: f"is in {units[column]}" for column in left if units[column]}
        if len(kinds) > 1 and not self.needs.one_column:
            groups = [[c for c in left if units[c] == unit] for unit in sorted(kinds)]
            self.table.ask(
                f"it has columns in {' and '.join(sorted(kinds))}", *map(self._only, groups)
            )
        return {}

    def _derived(self, left: list[int]) -> dict[int, str]:
        values = self.of(left)
        derived = derived_columns(values, list(map(self.table.title, left)))
        if self.needs.counts:  # these may be all 0, or a total, or a size
            return {left[at]: why for at, why in derived.items() if "running sum" in why}
        return {left[at]: why for at, why in derived.items()}

    def _same_within_samples(self, left: list[int]) -> dict[int, str]:
        if self.label is None or self.needs.counts:
            return {}
        labels, x = np.array(self.table.texts(self.label, slice(_ROWS))), self.of(left)[:_ROWS]
        same = (x[1:] == x[:-1])[labels[1:] == labels[:-1]]
        found = np.flatnonzero(sticks(same) & same.all(axis=0)).tolist()
        return {left[at]: "is the same throughout each sample" for at in found}

    def _serial(self, left: list[int]) -> dict[int, str]:
        """Columns that number the rows. Of one that may, or that numbers samples, it asks."""
        found: dict[int, str] = {}
        for column in left[:12]:
            others = [c for c in left[:30] if c != column and c not in found]
            x = self.values[:, self.columns.index(column)]
            name = key(self.table.header[column]).rstrip(".")
            is_named = bool(_LABEL.fullmatch(re.sub(r"(?<=..)(no|nr|number|id|#)$", "", name)))
            is_named = is_named or (self.table.transposed and column == self.table.first_column)
            first = column == self.columns[0]
            if not others or not _is_serial(
                x, self.values[:_ROWS, np.searchsorted(self.columns, others)], first, is_named
            ):
                continue
            repeats = bool((x[1:] == x[:-1]).any())
            groups_rows = repeats and self.label is None and not self.needs.one_column
            if groups_rows or not (
                is_named or (len(x) > 7 and not repeats and self.needs.one_column)
            ):
                rest = [c for c in left if c != column and c not in found]
                self._ask_about_serial(column, rest, groups_rows)
            found[column] = "numbers the rows"
        return found

    def _ask_about_serial(self, column: int, rest: list[int], groups_rows: bool) -> None:
        if self.needs.one_column:
            return self.ask_which([*rest, column])
        alternatives = [self._only(rest), self._only(sorted([column, *rest]))]
        if groups_rows:
            sample = {"sample": self.table.spelling(column)}
            alternatives.insert(0, Alternative("to make samples by it", sample))
        title = self.table.titles([column])
        self.table.ask(f"{title} seems to number the rows or samples", *alternatives)

    def _other_columns(self, kept: list[int], claimed: Collection[int]) -> dict[int, str]:
        """The empty columns. One of words in the midst of the data may be mistyped readings."""
        table, numeric, empty = self.table, set(self.columns), dict[int, str]()
        for column, name in enumerate(table.header):
            if column in numeric or column in claimed or column == table.index:
                continue
            if not any(table.texts(column, TOP)) and not any(table.texts(column)):
                empty |= {column: "is empty"} if name else {}
            elif kept[0] < column < kept[-1] and not self.needs.one_column:
                table.ask(
                    f"{table.titles([column])} lies among the data but does not hold numbers",
                    self._only(kept),
                )
        return empty

    def _check_for_summaries(self, left_out: Collection[int]) -> None:
        """Ask, if the columns are named as the means and spreads of samples that are not here."""
        names = {c: re.sub(r"[-.]|\(.*\)", "", key(self.table.header[c])) for c in self.columns}
        means = [c for c in names if _MEANS.fullmatch(names[c]) and c not in left_out]
        if not means or len(names) > 8 or named_apart([self.table.header[c] for c in names]):
            return
        alternatives = [
            self._as_summaries(means[0], option, column)
            for option, (_, pattern) in _SPREADS.items()
            for column in names
            if pattern.fullmatch(names[column])
        ]
        if alternatives:
            alone = {"value": self.table.spelling(means[0]), "n": None}
            alone |= {"chart": "i-mr"} if self.needs.takes == "subgroups" else {}
            self.table.ask(
                "it seems to have summaries of samples, and not their values",
                *alternatives,
                Alternative("for the means alone", alone),
            )

    def _as_summaries(self, means: int, option: str, spreads: int) -> Alternative:
        table, chart = self.table, _SPREADS[option][0]
        options: dict[str, Any] = {} if chart == self.needs.chart else {"chart": chart}
        options |= {"means": table.spelling(means), option: table.spelling(spreads)}
        sizes = [c for c in self.columns if re.search("^n$|size|count", key(table.header[c]))]
        purpose = f"for means and {option}"
        if sizes and self.needs.n is None:
            options["size"] = table.spelling(sizes[0])
        elif self.needs.n is None:
            options["n"] = 5
            purpose += " of samples of 5 (put the size of yours for that)"
        return Alternative(purpose, options)

    def _check_for_strangers(self, kept: list[int]) -> None:
        """Ask, if some columns are named or valued unlike the rest of each sample."""
        values = self.of(kept)
        odd = named_apart([self.table.header[c] for c in kept]) or unlike_the_rest(values)
        if not odd:
            return
        strangers = [kept[at] for at in odd]
        rest = sorted(set(kept) - set(strangers))
        alternatives = [self._only(rest)]
        if len(strangers) == len(rest):
            alternatives.append(self._only(strangers))
        if len(kept) == 2 and self.label is None:
            alternatives += self._for_two_columns(kept, values)
        self.table.ask(
            f"{self.table.titles(strangers)} would be part of each sample, though unlike the rest",
            *alternatives,
            self._only(kept),
        )

    def _for_two_columns(self, kept: list[int], values: Floats) -> list[Alternative]:
        """One may say which sample the other's value is of, or the second be the first's range."""
        alternatives = [
            Alternative(
                f"to make samples by {self.table.title(c)}", {"sample": self.table.spelling(c)}
            )
            for c in kept
            if has_runs(self.table, c)
        ]
        if self.needs.takes == "subgroups" and not alternatives and (values[:, 1] >= 0).all():
            option = "sds" if self.needs.chart == "xbar-s" else "ranges"
            alternatives.append(self._as_summaries(kept[0], option, kept[1]))
        return alternatives

    def ask_which(self, columns: list[int]) -> None:
        """For a chart that takes one column."""
        alternatives = [self._only([column]) for column in columns[:_MAX_OFFERS]]
        alike = not unlike_the_rest(self.of(sorted(columns)))
        if self.needs.chart == "i-mr" and alike and len(columns) > 1:
            every = {"chart": "xbar-r", "value": self.table.spelling(*sorted(columns))}
            alternatives.append(Alternative("for a sample in each row", every))
        self.table.ask(
            f"{self.needs.chart} takes one column of numbers, not {len(columns)}", *alternatives
        )

    def _only(self, columns: list[int]) -> Alternative:
        options: dict[str, Any] = {"value": self.table.spelling(*columns)}
        single = len(columns) == 1 and self.label is None and self.needs.n is None
        if single and self.needs.takes == "subgroups":
            options = {"chart": "i-mr", **options}
        return Alternative(f"to chart {self.table.titles(columns)}", options)


def counts_and_sizes(found: NumericColumns, counts: list[int], sizes: list[int]) -> tuple[int, int]:
    """Which of the first columns has the counts, and which of the second their sizes."""
    table = found.table
    pairs = [
        (count, size)
        for count in counts[:_MAX_OFFERS]
        for size in sizes[:_MAX_OFFERS]
        if count != size and _may_be_sizes(found.of([count, size]), found.needs)
    ]
    named = [pair for pair in pairs if _SIZE.search(key(table.header[pair[1]]))]
    pairs = named or pairs
    if not pairs:
        raise ValueError("give the samples' sizes either as --size COLUMN or, if equal, as --n N")
    if len(pairs) > 1 or not (named or len(found.columns) == len(counts) == 2):
        alternatives = [
            Alternative(
                f"for counts in {table.title(count)} and sizes in {table.title(size)}",
                {"value": table.spelling(count), "size": table.spelling(size)},
            )
            for count, size in pairs[:_MAX_OFFERS]
        ]
        table.ask("each count needs its size, from --size COLUMN or --n N", *alternatives)
    count, size = pairs[0]
    table.warn(
        f"took {table.title(count)} for the counts and {table.title(size)} for their sizes",
        "--value and --size name them",
    )
    return count, size


def _may_be_sizes(pairs: Floats, needs: Needs) -> bool:
    counts, sizes = pairs.T
    impossible = (counts % 1 > 0) | (counts < 0) | (sizes <= 0)
    if needs.takes == "items":
        impossible |= (sizes % 1 > 0) | (counts > sizes)
    return not impossible.any() and not _counts_rows(sizes)


def has_runs(table: Table, column: int) -> bool:
    """Whether a column could name samples: each value fills some rows, and never returns."""
    cells = table.texts(column, slice(_ROWS))
    runs = [cell for cell, _ in groupby(cells)]
    return all(runs) and 1 < len(runs) == len(set(runs)) <= len(cells) / 1.5


def _counts_rows(x: Floats) -> bool:
    """Whether ten or more values go in equal steps, or twenty count 1, 2, 3, 1, 2, 3."""
    if len(x) < 10 or x[0] == x[1] or not np.isfinite(x).all():
        return False
    if x[0] in (0, 1) and len(x) > 19:
        period = int(np.argmax(x[1:] == x[0])) + 1
        if np.array_equal(x, x[0] + np.arange(len(x)) % period):
            return True
    steps = (np.diff(part / 2) for part in (x[:10], x))  # halved, so as not to overflow
    return all(np.allclose(each, each[0], rtol=1e-6, atol=0) for each in steps)


def _is_serial(x: Floats, others: Floats, first: bool, is_named: bool) -> bool:
    """Whether whole numbers rise or fall as readings like the others would not."""
    x = x[np.isfinite(x)]
    if len(x) < 3 - is_named or x[0] == x[-1] or (x[:100] % 1).any() or (x % 1).any():
        return False
    steps = np.diff(x if x[0] < x[-1] else x[::-1])
    if steps.min() < 0:
        return False
    others = others[np.isfinite(others)]
    ties = Counter(x.tolist()).values()
    log_orders = math.lgamma(len(x) + 1) - sum(math.lgamma(count + 1) for count in ties)
    if is_named or log_orders > -math.log(CHANCE):
        return True
    # Fewer orders will do for a first column that counts from 1, or for numbers unlike the rest.
    from_one = first and x[0] == 1 and steps.max() == 1 and (steps.min() == 1 or len(x) > 5)
    if from_one and log_orders > 1.7 * (len(x) - 2) ** 0.5:
        return True
    decimals = others % 1 > 0
    unlike = decimals.any() and (decimals.mean() > 0.7 or x.min() < others.min())
    outside = x.max() < others.min(initial=math.inf) or x.min() > others.max(initial=-math.inf)
    return bool(x[0] < x[-1] and (unlike or (outside and first and steps.max() == 1)))
