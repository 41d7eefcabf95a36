"""Rows into samples: gathered by their labels, and for counts totalled."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, groupby, pairwise
from typing import Any

import numpy as np

from exactrl.files._alternatives import Alternative
from exactrl.files._columns import has_runs
from exactrl.files._numbers import key
from exactrl.files._order import time_of_day, timelines
from exactrl.files._request import Needs, ReadOptions
from exactrl.files._samples import Groups, Rows, gathered, groups_in_turn, of_groups, padded
from exactrl.files._table import TOP, Table
from exactrl.numerics._checks import integer
from exactrl.numerics._types import Floats
from exactrl.numerics._wording import label_in_words

_COUNTED = (
    "true yes y fail failed f ng nok no-go nogo bad defective reject rejected nonconforming ja"
)
_NOT_COUNTED = "false no n pass passed p ok go good accept accepted conforming nein"
_WEEKDAY = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}", re.I)


def verdicts(table: Table, column: int) -> Floats | None:
    """A column of True and False, yes and no, or fail and pass, as 1 and 0; else None."""
    top = {cell.casefold() for cell in table.texts(column, TOP)} - {""}
    scores = dict.fromkeys(_COUNTED.split(), 1.0) | dict.fromkeys(_NOT_COUNTED.split(), 0.0)
    if "t" in top:  # and then F is for false
        scores |= {"t": 1.0, "f": 0.0}
    elif "p" not in top:
        del scores["f"]
    if not top or 2 * len(top & scores.keys()) <= len(top):
        return None
    cells = table.texts(column)
    lookup = {cell: scores.get(cell.casefold(), math.nan) for cell in set(cells)}
    return np.fromiter(map(lookup.__getitem__, cells), float, len(cells))


def filled_down(table: Table, column: int, of: str) -> list[Any]:
    """A column of labels. If each is written only once, it holds for the empty cells below it."""
    labels = table.labels(column)
    _warn_of_spellings(table, column, of)
    if not table.has_empty_cells(column):
        return labels
    empty = [not text for text in table.texts(column)]
    written = [label for label, gap in zip(labels, empty, strict=True) if not gap]
    if empty[0] or len(set(written)) < len(written) or 3 * len(written) > 2 * len(labels):
        raise ValueError(f"{table.place(empty.index(True), column)} is empty: which {of} is it?")
    table.warn(
        f"took each label in {table.titles([column])} to hold for the empty cells below it",
        "fill them in if it does not",
    )
    return [written[at] for at in (np.cumsum(np.logical_not(empty)) - 1).tolist()]


def _warn_of_spellings(table: Table, column: int, of: str) -> None:
    """Labels that differ only in case or spacing, next to each other, may be meant as one."""
    labels = [label for label, _ in groupby(table.texts(column, slice(2000)))]
    for first, second in pairwise(labels):
        if first and key(first) == key(second):
            table.warn(f"took {first!r} and {second!r} for two {of}s", "spell them alike if not")
            return


def labelled_groups(
    rows: Rows, table: Table, column: int, needs: Needs, options: ReadOptions
) -> tuple[Groups, list[Any]]:
    """The rows that have the same label and stage, and the label of each such group."""
    labels = filled_down(table, column, "sample")
    keys: Sequence[object] = list(zip(rows.stages, labels, strict=True)) if rows.stages else labels
    groups = _groups(table, column, keys, labels, needs, options)
    return groups, [labels[group[0]] for group in groups]


def by_label(rows: Rows, table: Table, column: int, needs: Needs, options: ReadOptions) -> Rows:
    """Gather the rows that have the same label and stage, in order of first appearance."""
    labels = filled_down(table, column, "sample")
    keys: Sequence[object] = list(zip(rows.stages, labels, strict=True)) if rows.stages else labels
    if len(set(keys)) == len(keys):
        if needs.sizes and not rows.sized and needs.n is None:
            raise ValueError(
                "give the samples' sizes either as --size COLUMN or, if equal, as --n N"
            )
        return replace(rows, labels=labels, identifiers=labels)
    groups = _groups(table, column, keys, labels, needs, options)
    names = [labels[group[0]] for group in groups]
    if len(groups) == len(rows):
        return replace(rows, labels=names, identifiers=names)
    if needs.counts:
        return _totalled(rows, table, groups, names, needs, options)
    if needs.takes == "single values" or options.means:
        alternatives = [Alternative("to chart each row by itself", {"sample": None})]
        if needs.chart == "i-mr":
            alternatives.insert(0, Alternative("to chart the samples", {"chart": "xbar-r"}))
        several = next(name for name, group in zip(names, groups, strict=True) if len(group) > 1)
        table.ask(
            f"{needs.chart} takes one row to a sample, but {several!r} has more", *alternatives
        )
    gather = padded if needs.takes == "subgroups" else gathered
    return gather(rows, groups, names, table.name)


def _groups(
    table: Table,
    column: int,
    keys: Sequence[object],
    labels: Sequence[object],
    needs: Needs,
    options: ReadOptions,
) -> Groups:
    """The rows of each sample. A label that returns may be the same sample, or a new one."""
    runs = [list(run) for _, run in groupby(range(len(keys)), keys.__getitem__)]
    members: dict[object, list[int]] = {}
    for run in runs:
        members.setdefault(keys[run[0]], []).extend(run)
    if options.repeats == "separate" or len(members) == len(runs):
        return runs
    if options.repeats == "merge":
        return list(members.values())
    again = next(run[0] for run in runs if members[keys[run[0]]][0] < run[0])
    fault = f"{table.row_titles([again])}, {table.titles([column])} returns to sample "
    fault += label_in_words(labels[again])
    alone = len(runs) == len(labels)  # as in stacked columns, or a year of months
    if alone and needs.takes == "single values":
        table.notes.append(f"took each row as a sample, though {fault}")
        return runs
    texts = list(filter(None, table.texts(column, TOP)))
    is_dated = timelines(texts)[1]
    is_cyclic = not is_dated and (
        bool(timelines(texts)[0] and not re.search(r"\d", texts[0]))  # names of months
        or all(time_of_day(text) or _WEEKDAY.fullmatch(text) for text in texts)
    )
    needs_several = needs.takes == "subgroups" and options.value_names[1:] == []
    if is_cyclic or not (
        is_dated or (alone and (needs_several or ((needs.n or 1) > 1 and not needs.counts)))
    ):
        table.ask(
            fault,
            Alternative("to make one sample of all rows with a label", {"repeats": "merge"}),
            Alternative("to start another sample each time", {"repeats": "separate"}),
        )
    table.warn(
        f"the labels repeat, and their rows were merged ({fault})",
        "--repeats merge says so, and --repeats separate starts another sample each time",
    )
    return list(members.values())


def _totalled(
    rows: Rows,
    table: Table,
    groups: Groups,
    labels: list[Any] | None,
    needs: Needs,
    options: ReadOptions,
) -> Rows:
    """Each sample's count, and its size. Without a size, each row is one item or one unit."""
    counts, lengths = rows.values[:, 0], np.array(list(map(len, groups)), float)
    bad = (counts < 0) | (counts % 1 > 0)
    if rows.sized:
        bad |= (rows.values[:, 1] < 0) | ((needs.takes == "items") & (counts > rows.values[:, 1]))
    if bad.any():
        raise ValueError(
            f"{table.name}, {table.row_titles([int(bad.argmax())])} has no possible count"
        )
    order = np.fromiter(chain.from_iterable(groups), np.intp)
    totals = np.add.reduceat(rows.values[order], (np.cumsum(lengths) - lengths).astype(np.intp))
    if needs.sizes and not rows.sized:
        totals = np.column_stack(
            [totals, lengths * _size_of_row(table, counts, lengths, labels, needs, options)]
        )
    elif not needs.sizes and np.ptp(lengths):
        table.warn(
            f"the samples have from {lengths.min():.0f} to {lengths.max():.0f} rows, but c takes "
            "them to be of one size",
            "if each row is a unit, use u",
        )
    table.notes.append("totalled the rows of each sample")

    def gap(i: int) -> str:
        return rows.gap(next(row for row in groups[i] if not np.isfinite(rows.values[row]).all()))

    return replace(
        of_groups(rows, groups, labels, totals, gap),
        sized=needs.sizes,
        read_with={**rows.read_with, "totalled": True},
    )


def _size_of_row(
    table: Table,
    counts: Floats,
    lengths: Floats,
    labels: list[Any] | None,
    needs: Needs,
    options: ReadOptions,
) -> float:
    """With rows of 0 and 1, n may be the size of the sample or that of each row."""
    are_items = not (counts > 1).any()
    if needs.n is None:
        if needs.takes == "items" and not are_items:
            raise ValueError(
                "give the samples' sizes either as --size COLUMN or, if equal, as --n N"
            )
        return 1
    if labels is None or (are_items and (lengths == needs.n).all()):
        return 1
    if are_items and options.repeats != "merge":
        table.ask(
            f"its rows seem to be single items, but its samples do not all have n = {needs.n} rows",
            Alternative("for an item in each row", {"n": None}),
            Alternative(f"for {needs.n} items in each row", {"repeats": "merge"}),
        )
    return needs.n


def without_labels(
    rows: Rows,
    table: Table,
    unused: Sequence[int],
    needs: Needs,
    options: ReadOptions,
    are_items: bool,
) -> Rows:
    """The samples of a table in which no column was named for them: as a rule, its rows.

    `are_items` says whether the values were verdicts, such as yes and no.
    """
    if options.repeats and not needs.counts:
        raise ValueError("--repeats goes with --sample")
    single = rows.values.shape[1] == 1
    if needs.takes == "subgroups" and single and needs.n is None:
        alternatives = _by_each(table, unused, {})
        if alternatives:
            table.ask(
                f"{needs.chart} needs several values to a sample",
                *alternatives,
                Alternative("for single values", {"chart": "i-mr"}),
            )
    if not needs.counts or not single or options.repeats == "separate":
        return rows
    if options.repeats != "merge" and not _check_for_items(rows, table, unused, needs, are_items):
        return rows
    if needs.n is None:
        raise ValueError(f"{table.name} has a row for each item: make samples by --sample or --n")
    groups = groups_in_turn(rows, integer("n", needs.n, 1))
    return _totalled(rows, table, groups, None, needs, options)


def _check_for_items(
    rows: Rows, table: Table, unused: Sequence[int], needs: Needs, are_items: bool
) -> bool:
    """Whether each row is one item, of which each n in turn make a sample. It asks if in doubt."""
    counts = rows.values[np.isfinite(rows.values)]
    if not are_items and (needs.takes != "items" or needs.n == 1 or (counts > 1).any()):
        return False
    alternatives = _by_each(table, unused, {"n": None} if needs.n else {})
    if are_items and not alternatives:
        return True
    # Rare counts with a mean q exceed 1 in about q² / 2 of the samples.
    too_few_twos = len(counts) and len(counts) * counts.mean() ** 2 / 2 > math.log(100)
    if not (alternatives or too_few_twos):
        return False
    if needs.n:
        alternatives.append(
            Alternative(f"for samples of {needs.n} rows in turn", {"repeats": "merge"})
        )
    if needs.n and not are_items:
        alternatives.append(
            Alternative(f"for {needs.n} items in each row", {"repeats": "separate"})
        )
    if not alternatives:
        return False
    table.ask("it seems to have a row for each item, and not for each sample", *alternatives)


def _by_each(table: Table, unused: Sequence[int], more: dict[str, Any]) -> list[Alternative]:
    return [
        Alternative(f"to make samples by {table.title(c)}", {"sample": table.spelling(c), **more})
        for c in unused[:12]
        if has_runs(table, c)
    ]
