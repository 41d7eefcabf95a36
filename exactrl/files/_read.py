"""Samples from a user's file, long (value and sample columns) or wide (a sample to a row)."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from exactrl.files._cells import SAMPLE_ROWS, read_cells
from exactrl.files._columns import no_readings
from exactrl.files._numbers import is_number, numbers_in
from exactrl.files._order import direction, timelines
from exactrl.files._samples import Rows, gathered, padded, worst
from exactrl.files._summaries import MAX_FOOTER, SUMMARY, summary_rows
from exactrl.files._table import Table, numeric_columns, shape, table_of
from exactrl.numerics._checks import choice, integer
from exactrl.numerics._types import Floats


def read_rows(
    path: str,
    *,
    value: str | None = None,
    sample: str | None = None,
    footer: int | None = None,
    row_order: str | None = None,
    repeats: str | None = None,
    size: str | None = None,
    stage: str | None = None,
    like: Sequence[str] = (),
    ragged: bool = False,
    dated: bool = False,
    **dialect: str | None,
) -> Rows:
    """The samples in a file. `value` names one column or several, joined by commas.

    Without it, the columns are those that are `like` earlier data's, or else those of readings.
    The column `size` comes after them. Samples that may be `ragged` are as in `as_rows`. If
    `dated`, a column of distinct dates labels the rows. `dialect` is for `read_cells`.
    """
    names = [name.strip() for name in (*(value or "").split(","), sample, size, stage) if name]
    cells = read_cells(path, wanted=[n for n in names or like if not n.isdecimal()], **dialect)
    table = table_of(cells, names)
    if footer:
        table = _cut(table, integer("footer", footer, 0, len(table.rows) - 1), "the footer")
    label = None if sample is None else table.column("sample", sample)
    sized = [] if size is None else [table.column("size", size)]
    staged = [] if stage is None else [table.column("stage", stage)]
    columns = _candidates(table, value, label, sized + staged) + sized
    texts = [[row[column] for row in table.rows] for column in columns]
    values, units = numbers_in(table.name, texts, cells.delimiter, dialect.get("decimal"))
    if not footer and integer("footer", 1 if footer is None else footer, 0):
        table = _without_summaries(table, columns, values, label)
        values = values[: len(table.rows)]
    order = _in_time(table, label, columns if value or len(columns) == 1 else sized, row_order)
    if order is not None:
        rows, numbers = [table.rows[i] for i in order], [table.numbers[i] for i in order]
        table, values = replace(table, rows=rows, numbers=numbers), values[list(order)]
    used = (*columns, label, *staged)
    unused = [c for c, name in enumerate(table.header) if name and c not in used]
    if value is None:
        count = len(columns) - len(sized)
        like = like[:1] if sized else like
        kept = _readings(table, columns[:count], values[:, :count], units, label, like)
        kept += [count] * len(sized)
        columns, units = [columns[i] for i in kept], [units[i] for i in kept]
        values = values[:, kept]
    _mind_blanks(table, cells.hides_errors)
    if ragged and (holes := np.argwhere(np.isnan(values)).tolist()):
        for row, at in holes:
            values[row, at] = np.inf if table.rows[row][columns[at]] else np.nan
        if empty := np.isnan(values).sum():
            table.notes.append(f"took {empty} empty cell(s) as no measurement")

    def gap(row: int) -> str:
        at = worst(values[row])
        text, unit = table.rows[row][columns[at]], f" in {units[at]}" * bool(units[at])
        fault = f"{text!r}, not a number{unit}" if text else "empty"
        return f"{table.place(row, columns[at])} is {fault}"

    found = Rows(values, gap, columns=[table.header[column] for column in columns])
    what = table.titles(columns) + "".join(f" in {unit}" for unit in sorted({*units} - {""}))
    if staged:
        found = replace(found, stages=_names(table, staged[0], "stage"))
    if label is not None:
        found = _grouped(found, table, label, repeats, ragged)
        what += f", as {len(found)} samples by {table.title(label)}"
    elif repeats:
        raise ValueError("--repeats goes with --sample")
    elif dated and (day := next((c for c in unused if _has_dates(table, c)), None)) is not None:
        found = replace(found, labels=_names(table, day, "sample"))
        what += f", labelled by {table.title(day)}"
        unused.remove(day)
    if unused:
        table.notes.append(f"did not use {table.titles(unused)}")
    return replace(found, account=table.account(what))


def _has_dates(table: Table, column: int) -> bool:
    cells = [row[column] for row in table.rows]
    return all(cells) and timelines(cells[:50])[1] and len({*cells}) == len(cells)


def _names(table: Table, column: int, of: str) -> list[str]:
    names = [row[column] for row in table.rows]
    if "" in names:
        raise ValueError(f"{table.place(names.index(''), column)} is empty: which {of} is it?")
    return names


def _candidates(table: Table, value: str | None, label: int | None, others: list[int]) -> list[int]:
    if value is not None:
        names = [value] if table.find(value) else value.split(",")
        columns = [table.column("value", name.strip()) for name in names]
        if len({*columns, label}) <= len(columns):
            raise ValueError(f"--value {value} and --sample must name each column once")
        if {*columns} & {*others}:
            raise ValueError(f"--value {value} cannot also be the column of --size or --stage")
        return columns
    columns = [column for column in numeric_columns(table.rows) if column not in (label, *others)]
    if not columns:
        raise ValueError(f"{table.name} has no column of numbers to chart: name one with --value")
    return columns


def _readings(
    table: Table,
    columns: list[int],
    values: Floats,
    units: list[str],
    label: int | None,
    like: Sequence[str],
) -> list[int]:
    """Which of the columns of numbers are data."""
    known = [found[0] for name in like if name and len(found := table.find(name)) == 1]
    if like and len({*known} & {*columns}) == len(like):
        out = {column: "is not among the earlier data" for column in columns if column not in known}
    else:
        out = no_readings(table, columns, values, units, label)
        kept = [column for column in columns if column not in out]
        for column, name in enumerate(table.header):
            if column in (*columns, label):
                continue
            if not any(row[column] for row in table.rows):
                out |= {column: "is empty"} if name else {}
            elif kept[0] < column < kept[-1]:
                raise ValueError(
                    f"{table.name}: column {table.title(column)} lies among the data but does not "
                    "hold numbers: name the data's columns with --value"
                )
    if out:
        reasons = ", ".join(f"column {table.title(c)} {out[c]}" for c in sorted(out))
        table.guess(f"left out as no data: {reasons}", "--value names the columns to chart")
    return [at for at, column in enumerate(columns) if column not in out]


def _cut(table: Table, count: int, what: str, remedy: str = "") -> Table:
    first, last = table.numbers[-count], table.numbers[-1]
    rows = f"row {last}" if count == 1 else f"rows {first} to {last}"
    table.guess(f"left out {rows}, {what}", remedy)
    return replace(table, rows=table.rows[:-count], numbers=table.numbers[:-count])


def _without_summaries(
    table: Table, columns: list[int], values: Floats, label: int | None
) -> Table:
    """The table without last rows that sum it up or remark on it."""
    rows, most = table.rows, min(MAX_FOOTER, len(table.rows) // 2)
    body = rows[: len(rows) - most][-SAMPLE_ROWS:]
    seen = {cell for row in body for cell in row}
    side = next((c for c, cell in enumerate(rows[0]) if cell), 0) if label is None else label
    names = [row[side] for row in body]
    serial = all(map(str.isdecimal, names)) and len({*np.diff([float(n) for n in names])}) == 1
    naming = label is not None or serial or not any(map(is_number, names))
    shapes = set(map(shape, names))
    numbered = naming and all("9" in each for each in shapes)
    months = not numbered and shapes == {"a"} and bool(timelines(names)[0])

    def word(row: list[str]) -> str:
        return next((cell for cell in row if SUMMARY.fullmatch(cell) and cell not in seen), "")

    def is_marked(row: list[str]) -> bool:
        name = row[side]
        if numbered:  # a date may be written in another way, and a serial number have a suffix
            odd = not shape(name).startswith(tuple(shapes)) and not timelines([name or "-"])[1]
            odd = odd and (len(shapes) < 3 or "9" not in shape(name))
        else:
            odd = not timelines([name])[0] if months else naming and not name and all(names)
        return odd or bool(word(row))

    marked = next((i for i in range(most) if not is_marked(rows[-1 - i])), most)
    jumps = np.flatnonzero(np.diff(table.numbers[-SAMPLE_ROWS:])[::-1] > 1)
    below = int(jumps[0]) + 1 if len(jumps) == 1 else 0  # a blank row, or a cell of two lines
    count, what = summary_rows(values, marked, below * ("\n" not in "".join(rows[-below - 1])))
    if count:
        table = _cut(table, count, f"the {what} of those above", "--footer 0 keeps every row")
    elif words := [(at, word(rows[at])) for at in range(-marked, 0) if word(rows[at])]:
        raise ValueError(
            f"{table.name}, row {table.numbers[words[0][0]]} is a {words[0][1]!r} row, not data: "
            f"remove it, or give --footer {marked} (0 keeps it)"
        )
    elif marked and all(re.search(r"^\D+$|\s", row[side]) for row in rows[-marked:]):
        if not any(row[c] for row in rows[-marked:] for c in columns if c != side):
            return _cut(table, marked, "a remark below the data", "--footer 0 keeps every row")
        table.guess(
            f"took row {table.numbers[-marked]} as data, though it is labelled "
            f"{rows[-marked][side]!r}",
            f"--footer {marked} leaves it out, and --footer 0 keeps it",
        )
    for row, number in zip(table.rows[:2000] if naming else (), table.numbers, strict=False):
        if SUMMARY.fullmatch(row[side]) and not all(map(SUMMARY.fullmatch, names)):
            table.guess(
                f"took row {number}, {row[side]!r}, as data", "remove it if it is a summary"
            )
            break
    return table


def _in_time(
    table: Table, label: int | None, data: list[int], asked: str | None
) -> Sequence[int] | None:
    """The rows from oldest to newest, if that is not how they come."""
    backward = range(len(table.rows))[::-1]
    if asked and choice("row-order", asked, ("file", "reversed", "time")) != "time":
        table.notes.extend(["took the rows from last to first"] * (asked == "reversed"))
        return backward if asked == "reversed" else None
    top = table.rows[0]
    first = next((c for c, cell in enumerate(top) if cell), 0)
    dates = [c for c, cell in enumerate(top) if cell and c not in data and timelines([cell])[1]]
    sides = dict.fromkeys([*([] if label is None else [label]), *dates[:5], *({first} - {*data})])
    found = {}
    for c in sides:
        labels = [row[c] for row in table.rows]
        way, dated = direction(labels)
        if c != label and is_number(top[c]) and not dated:  # it may be a reading
            way = way if way != "forward" and len({*labels}) > 5 and top[c].isdecimal() else ""
        if way and (way != "mixed" or asked or c in (label, first)):
            found[c] = way, dated
    side = max(found, key=lambda c: found[c][1], default=first)
    way, title = found.get(side, ("",))[0], table.title(side)
    if asked and way == "mixed":
        lines = timelines([row[side] for row in table.rows])[0]
        orders = {tuple(sorted(range(len(line)), key=line.__getitem__)) for line in lines}
        if len(orders) == 1:
            table.notes.append(f"sorted the rows by {title}")
            return list(orders.pop())
    if asked and way in ("", "mixed"):
        raise ValueError(f"{table.name}: --row-order time needs a date in each row, as 2026-01-31")
    keep = "--row-order file keeps the file's order"
    if way == "backward" or (asked and way == "falling"):
        note = f"took the rows from last to first, as column {title} runs from newest to oldest"
        table.guess(note, "" if asked else keep)
        return backward
    if way in ("falling", "mixed"):
        table.guess(
            f"column {title} is not in order from oldest to newest",
            f"--row-order time sorts the rows, and {keep}",
        )
    return None


def _mind_blanks(table: Table, hidden: bool) -> None:
    """A blank row may be a missing value if there is one column, or a workbook's error cells."""
    blanks = max(table.numbers) - min(table.numbers) + 1 - len(table.numbers)
    if blanks and (hidden or all(sum(map(bool, row)) < 2 for row in table.rows[:SAMPLE_ROWS])):
        table.guess(
            f"{blanks} blank row(s) among the data were not taken as missing values",
            "write NA where one is missing",
        )


def _grouped(rows: Rows, table: Table, column: int, repeats: str | None, ragged: bool) -> Rows:
    """Gather the rows that have the same label and stage, in order of first appearance."""
    labels, gather = _names(table, column, "sample"), padded if ragged else gathered
    keys: Sequence[object] = [*zip(rows.stages, labels, strict=True)] if rows.stages else labels
    runs = [list(run) for _, run in itertools.groupby(range(len(keys)), keys.__getitem__)]
    names = [keys[run[0]] for run in runs]
    separate = repeats and choice("repeats", repeats, ("merge", "separate")) == "separate"
    if separate or len({*names}) == len(names):
        return gather(rows, runs, [labels[run[0]] for run in runs], table.name)
    members: dict[object, list[int]] = {}
    for name, run in zip(names, runs, strict=True):
        members.setdefault(name, []).extend(run)
    if not repeats:
        again = next(run[0] for run in runs if members[keys[run[0]]][0] < run[0])
        fault = f"row {table.numbers[again]}, column {table.title(column)} returns to sample "
        fault += repr(labels[again])
        remedy = (
            "--repeats merge makes one sample of all rows with a label, as for stacked columns, "
            "and --repeats separate starts another each time"
        )
        if len(runs) < len(labels):  # not even stacked columns
            raise ValueError(f"{table.name}, {fault}: {remedy}")
        table.guess(f"the labels repeat, and their rows were merged ({fault})", remedy)
    groups = list(members.values())
    return gather(rows, groups, [labels[group[0]] for group in groups], table.name)
