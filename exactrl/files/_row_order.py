"""The order of the rows in time, from their dates, times of day and serial numbers.

Rows are moved only if the user asks, or if what names them runs from newest to oldest and nothing
says otherwise.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any

from exactrl.files._alternatives import Alternative
from exactrl.files._numbers import is_number, key
from exactrl.files._order import direction, is_shuffled, time_of_day, timelines
from exactrl.files._request import ReadOptions
from exactrl.files._table import Table

_ROWS = 2000
"""How many first rows show the order of the times within a day."""
_OTHER_DATE = re.compile(
    r"expir|exp\.?date|^exp$|due|bestbefore|useby|birth|dob$|valid|mhd|verfall"
)
"""What a date is called if it is not that of the measurement."""
_WITHIN_DAY = re.compile(r"shift|run|seq(uence)?|hour|order|no\.?|nr\.?|rep(licate)?")
_KEEP = "--row-order file keeps the file's order"


@dataclass(frozen=True)
class TimeColumns:
    """The columns that may tell the order of the rows; None for those that the table lacks."""

    date: int | None
    clock: int | None
    serial: int | None
    """The samples' labels, or else the first column, if that is neither of the others."""


def time_columns(table: Table, label: int | None, data: Collection[int]) -> TimeColumns:
    """`data` are the columns that surely hold readings."""
    first = table.first_column if label is None else label
    others = [c for c in range(min(len(table.header), 100)) if c not in data]
    tops = {c: list(filter(None, table.texts(c, slice(3)))) for c in [first, *others]}
    tops = {c: cells for c, cells in tops.items() if cells and c not in data}
    dates = [
        c
        for c, cells in tops.items()
        if timelines(cells[:1])[1] and (c == label or not _OTHER_DATE.search(key(table.header[c])))
    ]
    clocks = [c for c, cells in tops.items() if all(map(time_of_day, cells))]
    serial = first if first in tops and not timelines(tops[first][:1])[1] else None
    date, clock = next(iter(dates), None), next(iter(clocks), None)
    return TimeColumns(date, clock, None if serial == clock else serial)


def in_time_order(
    table: Table, times: TimeColumns, label: int | None, stage: int | None, options: ReadOptions
) -> Sequence[int] | None:
    """The positions of the rows from oldest to newest, if that is not how they come."""
    backward = range(len(table))[::-1]
    if options.row_order == "file":
        return None
    if options.row_order == "reversed":
        table.notes.append("took the rows from last to first")
        return backward
    if options.row_order == "label":
        return _by_label(table, table.first_column if label is None else label, stage)
    serial = _serial_direction(table, times.serial, label, options.newest_first)
    if options.row_order == "time":
        return _by_time(table, times, serial)
    column, way = _time_direction(table, times, label)
    if not way and _years_fall(table):
        table.warn("took the rows from last to first, as their years and months fall", _KEEP)
        return backward
    if column is not None and way != "forward":
        _weigh_times(table, times, column, way, label, serial)
        if way in ("backward", "days backward") and serial != "forward":
            return _reordered(table, times, column, way)
    if way == "forward" or times.serial is None:
        return None
    title = table.titles([times.serial])
    if serial == "backward":
        return _reordered(table, times, times.serial, serial)
    if serial in ("falling", "shuffled"):
        table.warn(
            f"kept the order of the rows, though the numbers in {title} are not in rising order",
            f"--row-order label sorts the rows by them, and {_KEEP}",
        )
    return None


def _reordered(table: Table, times: TimeColumns, column: int, way: str) -> Sequence[int]:
    reason = f"as {table.titles([column])} runs from newest to oldest"
    if way == "backward" and not (column == times.date and _rises_within_days(table, column)):
        table.warn(f"took the rows from last to first, {reason}", _KEEP)
        return range(len(table))[::-1]
    table.warn(f"took the days from last to first, {reason}", _KEEP)
    days = [list(rows) for _, rows in groupby(range(len(table)), table.labels(column).__getitem__)]
    return [row for day in reversed(days) for row in day]


def _rises_within_days(table: Table, date: int) -> bool:
    """Whether a column such as the shift shows that each day's rows run forward."""
    days = table.texts(date, slice(_ROWS))
    for column, name in enumerate(table.header[:30]):
        cells = table.texts(column, slice(_ROWS)) if _WITHIN_DAY.fullmatch(key(name)) else []
        pairs = pairwise(zip(days, map(_natural, cells), strict=False))
        steps = [earlier < later for (day, earlier), (same, later) in pairs if day == same]
        if steps and all(steps):
            return True
    return False


def _years_fall(table: Table) -> bool:
    """Whether dates that are spread over columns named year, month and so on run backward."""
    found = [table.find(name) for name in ("year", "quarter", "month", "week", "day")]
    parts = [table.texts(columns[0], slice(_ROWS)) for columns in found if columns]
    if not found[0] or len(parts) < 2:
        return False
    return direction(list(map("-".join, zip(*parts, strict=True)))) == ("backward", True)


def _weigh_times(
    table: Table, times: TimeColumns, column: int, way: str, label: int | None, serial: str
) -> None:
    """Ask or warn, unless times that do not run forward are all there is to go by."""
    title = table.titles([column])
    names_rows = column in (label, table.first_column) or column == times.clock
    if way == "mixed" and names_rows and serial != "forward":
        table.warn(
            f"{title} is not in order from oldest to newest",
            f"--row-order time sorts the rows, and {_KEEP}",
        )
    if way in ("", "mixed"):
        return
    # Three dates fall by chance once in six, as those of a reagent's lots may.
    convincing = names_rows or len(set(table.labels(column))) > 3
    if serial == "forward" and times.serial == label:
        note = f"kept the order of the samples, though {title} runs from newest to oldest"
        if convincing:
            table.warn(note, f"--row-order time sorts the rows by it, and {_KEEP}")
        else:
            table.notes.append(note)
    elif serial == "forward" or way == "times backward" or not (convincing or serial == "backward"):
        table.ask(
            f"{title} runs from newest to oldest, but the rows may be in order as they are",
            Alternative("to go by it", {"row_order": "time"}),
            Alternative("to keep the order of the rows", {"row_order": "file"}),
        )


def _serial_direction(
    table: Table, column: int | None, label: int | None, newest_first: bool
) -> str:
    """As `direction` has it, or "shuffled". A first column of numbers may be readings."""
    if column is None:
        return ""
    top = table.texts(column, slice(_ROWS))
    may_be_readings = column != label and is_number(top[0])
    if may_be_readings and not all(map(str.isdecimal, top)):
        return ""
    labels, distinct = table.labels(column), len(set(top))
    way = direction(labels, expect_backward=newest_first)[0]
    if may_be_readings:
        # Small counts may well be in order of first appearance, so every row must be in order.
        ordered = sorted(top, key=int)
        if way == "forward":
            return way if top == ordered and distinct > 2 else ""
        if way:
            return way if top == ordered[::-1] and distinct > 5 else ""
        if distinct < 6 or not re.search(r"[^\W\d]{2}", table.header[column]):  # as x1 has not
            return ""
    if not way and (column == label or distinct == len(top)) and is_shuffled(labels):
        return "shuffled"
    return way


def _time_direction(table: Table, times: TimeColumns, label: int | None) -> tuple[int | None, str]:
    """The column that tells, and "forward", "backward", "mixed" or "".

    It is "days backward" or "times backward" if days, and the times within each, run opposite ways.
    """
    days = "" if times.date is None else direction(table.labels(times.date))[0]
    if times.clock is None or days == "mixed" or (label is not None and label == times.date):
        return times.date, days
    top = slice(_ROWS)
    clocks = list(map(time_of_day, table.texts(times.clock, top)))
    dates = [""] * len(clocks) if times.date is None else table.texts(times.date, top)
    steps = [
        later > earlier
        for (day, earlier), (same_day, later) in pairwise(zip(dates, clocks, strict=True))
        if day == same_day and earlier and later and earlier != later
    ]
    rises, falls = sum(steps), len(steps) - sum(steps)
    if not falls:
        if days == "backward":
            return times.date, "days backward" if rises else days
        return times.date, "forward" if rises else days
    if not rises and days == "backward":
        return times.date, days
    if not rises and falls > 1:
        return times.clock, "times backward" if days else "backward"
    if days == "backward":
        return times.date, "days backward" if rises > falls else days
    # Without dates, times fall at each midnight; with them, at that within a night shift.
    if times.date is None:
        return times.clock, "times backward" if falls > 3 * rises + 3 else ""
    return (times.clock, "mixed") if 3 * falls > rises else (times.date, days)


def _by_time(table: Table, times: TimeColumns, serial: str) -> Sequence[int]:
    """The rows sorted by their dates and times; without either, by serial numbers that fall."""
    rows = range(len(table))
    lines: list[list[Any]] = [[()] * len(table)]
    if times.date is not None:
        dates = table.texts(times.date)
        way = direction(dates)[0]
        distinct = list(dict.fromkeys(dates))
        readings = timelines(distinct)[0] if all(distinct) else []
        ordered = [x for x in readings if x == sorted(x, reverse=way == "backward")]
        lookups = [dict(zip(distinct, line, strict=True)) for line in ordered[:1] or readings]
        lines = [[lookup[date] for date in dates] for lookup in lookups]
        rows = rows[::-1] if way == "backward" else rows  # for those of one day
    elif times.clock is None:
        if serial in ("forward", "backward", "falling"):
            return rows if serial == "forward" else rows[::-1]
        lines = []
    if times.clock is not None:
        clocks = list(map(time_of_day, table.texts(times.clock)))
        if times.date is None and _time_direction(table, times, None)[1] == "times backward":
            return rows[::-1]  # over several days, which sorting would mix
        lines = [list(zip(line, clocks, strict=True)) for line in lines if all(clocks)]
    orders = {tuple(sorted(rows, key=line.__getitem__)) for line in lines}
    if len(orders) != 1:
        raise ValueError(f"{table.name}: --row-order time needs a date in each row, as 2026-01-31")
    used = [c for c in (times.date, times.clock) if c is not None]
    table.notes.append(f"sorted the rows by {table.titles(used)}")
    return orders.pop()


def _by_label(table: Table, column: int, stage: int | None) -> Sequence[int]:
    """The rows sorted by label, with 9 before 10. Labels that start again keep to their stages."""
    labels = table.texts(column)
    distinct = list(dict.fromkeys(labels))
    if "" in distinct:
        raise ValueError(f"{table.place(labels.index(''), column)} is empty: where does it go?")
    lines, dated = timelines(distinct)
    if dated and len({tuple(sorted(range(len(x)), key=x.__getitem__)) for x in lines}) > 1:
        raise ValueError(f"{table.name}: --row-order label needs dates such as 2026-01-31")
    keys: Sequence[Any]
    if all(re.fullmatch(r"-?\d+(\.\d+)?", label) for label in distinct):
        keys = list(map(float, distinct))
    else:
        keys = lines[0] if lines else list(map(_natural, distinct))
    ranks = dict(zip(distinct, keys, strict=True))
    stages = [""] * len(table) if stage is None else table.texts(stage)
    if len(set(zip(stages, labels, strict=True))) == len(distinct):
        stages = [""] * len(table)
    stage_ranks = {name: rank for rank, name in enumerate(dict.fromkeys(stages))}
    table.notes.append(f"sorted the rows by {table.titles([column])}")
    return sorted(range(len(table)), key=lambda at: (stage_ranks[stages[at]], ranks[labels[at]]))


def _natural(label: str) -> list[Any]:
    parts = re.split(r"(\d{1,30})", label.casefold())
    return [int(part) if at % 2 else part for at, part in enumerate(parts)]
