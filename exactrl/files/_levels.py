"""Long tables of laboratory controls, with a row for each control and a column for its level.

Taken by position, one pair of rows in the wrong order would put a high control among the low ones.
So each value is put in the column of its level, whatever the order of its run's rows.
"""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from exactrl.files._alternatives import Alternative
from exactrl.files._numbers import key
from exactrl.files._samples import Groups, Rows, groups_in_turn, of_groups
from exactrl.files._table import Table
from exactrl.numerics._wording import label_in_words

MAX_LEVELS = 6
_ROWS = 600  # by which a column is judged
_NAME = re.compile(r"(qc|control)?(level|lvl|material|niveau|nivel)(no|nr|id)?|control|qc")


def named_as_levels(table: Table, columns: Sequence[int]) -> list[int]:
    """Those of the columns that are called so, and in which a few values take turns."""
    named = [column for column in columns if _NAME.fullmatch(key(table.header[column]))]
    return [column for column in named if _takes_turns(table, column, None)]


def column_of_levels(
    table: Table, unused: Sequence[int], label: int | None, n: float | None
) -> int | None:
    """The column that tells the rows of each run apart, if runs are known to have several rows."""
    if label is None and (n or 1) == 1:
        return None
    found = [column for column in unused[:30] if _takes_turns(table, column, label)]
    if label is None:
        found = [column for column in found if len(set(table.texts(column, slice(_ROWS)))) == n]
    if len({_pattern(table, column) for column in found}) > 1:
        table.ask(
            "it has more than one column that may name the levels",
            *(
                Alternative(f"for the levels in {table.title(c)}", {"level": table.spelling(c)})
                for c in found
            ),
        )
    return next(iter(found), None)


def _pattern(table: Table, column: int) -> tuple[int, ...]:
    """Which rows are alike in this column, whatever they are called."""
    cells = table.texts(column, slice(_ROWS))
    return tuple(map(cells.index, cells))


def _takes_turns(table: Table, column: int, label: int | None) -> bool:
    """Whether it has a few values, and most runs have each of them once."""
    cells = list(map(key, table.texts(column, slice(_ROWS))))
    count = len(set(cells) - {""})
    if not 1 < count <= MAX_LEVELS:
        return False
    runs: dict[object, list[str]] = {}
    labels = table.texts(label, slice(_ROWS)) if label is not None else []
    if not (labels and all(labels)):
        # A level that is missing would put every later run out of step, so look at neighbours.
        changes = len(list(groupby(cells)))
        return 2 * changes > len(cells)
    for name, cell in zip(labels, cells, strict=True):
        runs.setdefault(name, []).append(cell)
    return 2 * sum(len(run) == len(set(run)) == count for run in runs.values()) > len(runs)


def by_level(
    rows: Rows,
    table: Table,
    column: int,
    groups: Groups | None,
    labels: list[object] | None,
    earlier: Sequence[str],
) -> Rows:
    """A row for each run, with a column for each level. Without `groups`, runs come in turn.

    The levels keep any `earlier` order, and otherwise take the one that most runs have.
    """
    cells = table.texts(column)
    if not all(cells):
        raise ValueError(f"{table.place(cells.index(''), column)} is empty: which level is it?")
    spellings = {key(cell): cell for cell in [*reversed(dict.fromkeys(cells)), *earlier]}
    cells = [spellings[key(cell)] for cell in cells]
    if len(spellings) > MAX_LEVELS:
        raise ValueError(
            f"{table.titles([column])} has {len(spellings):,} levels, and {MAX_LEVELS} is the most"
        )
    runs = groups or groups_in_turn(rows, len(spellings))
    orders = Counter(tuple(cells[row] for row in run) for run in runs)
    usual = max(orders, key=lambda order: (len(set(order)), orders[order]))
    levels = list(dict.fromkeys([*earlier, *usual, *spellings.values()]))
    if earlier and len(levels) > len(earlier):
        raise ValueError(f"data must have the levels {list(earlier)}, not {levels[-1]!r}")
    sources = np.full((len(runs), len(levels)), -1)  # the row of each value
    for number, run in enumerate(runs):
        for row in run:
            place = number, levels.index(cells[row])
            if sources[place] >= 0:
                remedy = "choose rows with --where" if groups else "name the runs with --sample"
                raise ValueError(
                    f"{table.place(row, column)} gives a run a second {cells[row]!r}: {remedy}"
                )
            sources[place] = row
    values = np.where(sources < 0, math.nan, rows.values[sources, 0])

    def gap(i: int) -> str:
        at = int(np.isfinite(values[i]).argmin())
        if sources[i, at] >= 0:
            return rows.gap(int(sources[i, at]))
        name = label_in_words(labels[i]) if labels else i + 1
        return f"{table.name}: run {name} has no {levels[at]!r}"

    read_with = {**rows.read_with, "level": table.spelling(column), "levels": levels}
    return replace(of_groups(rows, runs, labels, values, gap), columns=levels, read_with=read_with)
