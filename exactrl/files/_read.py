"""The one path from a file or a DataFrame to samples, for every chart.

Each step keeps to one rule. Where the table has one sensible reading, it takes that and says so.
Where it has two, it stops and gives the options for each (`_alternatives`). It never drops or moves
data on weak evidence.

    bytes to cells            _decode, _cells, _sheets
    cells to a table          _layout, _orientation; for a DataFrame, _frame_table
    the rows that are data    _selection, _other_rows
    their order               _row_order
    the columns of data       _columns, _strangers
    rows to samples           _grouping, _levels
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from exactrl.files._cells import Cells, parse_cells
from exactrl.files._columns import NumericColumns, counts_and_sizes
from exactrl.files._decode import read_bytes
from exactrl.files._frame_table import table_of_frame
from exactrl.files._frames import Frame
from exactrl.files._grouping import by_label, filled_down, labelled_groups, verdicts, without_labels
from exactrl.files._layout import table_of, transposed
from exactrl.files._levels import by_level, column_of_levels, named_as_levels
from exactrl.files._orientation import check_orientation, names_rows
from exactrl.files._other_rows import rows_of_data
from exactrl.files._request import Needs, ReadOptions
from exactrl.files._row_order import TimeColumns, in_time_order, time_columns
from exactrl.files._samples import Rows, worst
from exactrl.files._selection import check_for_mixture, selected
from exactrl.files._table import TOP, Merged, Table
from exactrl.numerics._checks import integer
from exactrl.numerics._types import Floats


def read_file(path: str, options: ReadOptions, needs: Needs) -> Rows:
    """The samples in a file, or for "-" in standard input."""
    name = "standard input" if path == "-" else path
    raw = read_bytes(name, None if path == "-" else path)
    cells = parse_cells(name, raw, options)
    if options.skip:
        skipped = [next(filter(None, row), "") for row in cells.skipped]
        if options.skipped is None or skipped == list(options.skipped):
            options = replace(options, skipped=skipped)
        else:
            options = replace(options, skip=None, skipped=None)
            cells = parse_cells(name, raw, options)
    names = options.column_names
    if options.transpose or names_rows(cells, names):
        table = replace(table_of(transposed(cells), names), transposed=True)
        if not options.transpose:
            table.warn(
                f"{names[0]!r} names a row, so each column is a sample", "--transpose says so"
            )
    else:
        table = table_of(cells, names)
    table, rows = _read_table(table, options, needs)
    _warn_of_unseen_rows(cells, table)
    return rows


def read_frame(
    name: str, frame: Frame, options: ReadOptions, needs: Needs, beside: Mapping[str, Any]
) -> Rows:
    """The samples in a DataFrame. `beside` has any sizes or stages from elsewhere."""
    table = table_of_frame(name, frame, beside, options.transpose)
    if options.skip:
        skip = integer("skip", options.skip, 0, len(table) - 1)
        skipped = table.texts(table.first_column, slice(skip))
        if options.skipped is None or skipped == list(options.skipped):
            table, options = table.take(range(skip, len(table))), replace(options, skipped=skipped)
    table, rows = _read_table(table, options, needs)
    if rows.labels or not frame.has_row_numbers or len(rows) != len(table) or options.transpose:
        return rows
    labels = np.asarray(frame.index)[np.asarray(table.numbers) - 1].tolist()
    return replace(rows, labels=labels, row_numbers=True)


@dataclass(frozen=True)
class _ColumnRoles:
    """The columns that options have claimed. `data` is empty if they are yet to be found."""

    data: list[int]
    label: int | None
    size: int | None
    stage: int | None
    filters: list[int]
    level: int | None = None

    @classmethod
    def of(cls, table: Table, options: ReadOptions, filters: list[int]) -> "_ColumnRoles":
        """Find the columns by name or number. A name may itself have a comma in it."""

        def column(option: str) -> int | None:
            name = getattr(options, option)
            return None if name is None else table.column(option, name)

        whole = isinstance(options.value, str) and table.find(options.value)
        names = [str(options.value)] if whole else options.value_names
        data = [table.column("value", name) for name in names]
        data += [c for c in map(column, ("means", "ranges", "sds")) if c is not None]
        roles = cls(
            data, column("sample"), column("size"), column("stage"), filters, column("level")
        )
        if len({*data, roles.label}) <= len(data):
            raise ValueError(f"--value {','.join(names)} and --sample must name each column once")
        if {roles.size, roles.stage} & set(data):
            raise ValueError(
                f"--value {','.join(names)} cannot also be the column of --size or --stage"
            )
        return roles

    @property
    def claimed(self) -> set[int]:
        named = {self.label, self.size, self.stage, self.level}
        return {c for c in named if c is not None} | {*self.data, *self.filters}


@dataclass(frozen=True)
class _Numbers:
    """A table with the values of some of its columns, which go with it as rows are chosen."""

    table: Table
    columns: list[int]
    values: Floats
    units: list[str]
    are_verdicts: bool = False

    def take(self, positions: Sequence[int]) -> "_Numbers":
        values = self.values[np.asarray(positions)]
        return replace(self, table=self.table.take(positions), values=values)

    def only(self, columns: list[int]) -> "_Numbers":
        if columns == self.columns:
            return self
        places = {column: at for at, column in enumerate(self.columns)}
        at = [places[column] for column in columns]
        units = [self.units[i] for i in at]
        return replace(self, columns=columns, values=self.values[:, at], units=units)


def _read_table(table: Table, options: ReadOptions, needs: Needs) -> tuple[Table, Rows]:
    """The rows of the table that were used, and its samples."""
    table, options = _without_footer(table, options)
    filters: list[int] = []
    if options.where:
        positions, filters = selected(table, options.where)
        table = table.take(positions)
    roles = _ColumnRoles.of(table, options, filters)
    if needs.levels and roles.level is None and len(roles.data) < 2:
        free = [column for column in range(len(table.header)) if column not in roles.claimed]
        roles = replace(roles, level=next(iter(named_as_levels(table, free)), None))
    numbers = _numbers(table, roles, options, needs)
    kept = rows_of_data(table, numbers.columns, numbers.values, roles.label, options)
    if len(kept) < len(table):
        numbers = numbers.take(kept)
    sized = [] if roles.size is None else [roles.size]
    candidates = [column for column in numbers.columns if column != roles.size]
    sure = numbers.columns if roles.data or len(candidates) == 1 else sized
    times = time_columns(numbers.table, roles.label, sure)
    order = in_time_order(numbers.table, times, roles.label, roles.stage, options)
    if order is not None:
        numbers = numbers.take(order)
    data = roles.data or _data_columns(numbers.only(candidates), roles, options, needs)
    if needs.one_column and (len(data) > 1 or (needs.sizes and not sized and needs.n is None)):
        numbers, data, sized = _one_column(numbers, data, roles, options, needs)
        if sized:
            spelling = numbers.table.spelling
            options = replace(options, value=spelling(*data), size=spelling(*sized))
    numbers = numbers.only(data + sized)
    table = numbers.table
    remembered = replace(options, like=[table.header[c] for c in data])
    if isinstance(order, range) and order.step < 0:
        remembered = replace(remembered, newest_first=True)
    rows = replace(
        _as_rows(numbers, needs, summaries=bool(options.means)),
        sized=bool(sized),
        summaries="range" if options.ranges else "sd" if options.sds else "",
        read_with=remembered.to_remember(),
    )
    return table, _as_samples(rows, numbers, roles, times, options, needs)


def _without_footer(table: Table, options: ReadOptions) -> tuple[Table, ReadOptions]:
    if not options.footer:
        return table, options
    footed = table.texts(table.first_column, slice(-options.footer, None))
    if options.footed is not None and footed != list(options.footed):
        return table, replace(options, footer=None, footed=None)
    end = len(table) - integer("footer", options.footer, 0, len(table) - 1)
    table.notes.append(f"left out {table.row_titles(range(end, len(table)))}, the footer")
    return table.take(range(end)), replace(options, footed=footed)


def _numbers(table: Table, roles: _ColumnRoles, options: ReadOptions, needs: Needs) -> _Numbers:
    """The values of the columns that are or may be data, and then of the sizes."""
    claimed = roles.claimed
    columns = roles.data or [c for c in table.numeric_columns if c not in claimed]
    sized = [] if roles.size is None else [roles.size]
    if not roles.data and any(table.header):  # a note in the margin is no column
        columns = [c for c in columns if table.header[c] or _is_mostly_filled(table, c)]
    if needs.counts and not sized:
        free = roles.data or [c for c in range(min(len(table.header), 30)) if c not in claimed]
        judged = {c: verdicts(table, c) for c in free if c not in table.numeric_columns}
        found = [(c, scores) for c, scores in judged.items() if scores is not None]
        if len(found) == 1 and (len(roles.data) == 1 or all(_is_rising(table, c) for c in columns)):
            column, scores = found[0]
            counted = next(
                (table.cell(int(at), column) for at in np.flatnonzero(scores == 1)), None
            )
            table.notes.append(f"counted the rows with {counted or 'a defect'!r}")
            return _Numbers(table, [column], scores[:, None], [""], are_verdicts=True)
    if not columns:
        raise ValueError(f"{table.name} has no column of numbers to chart: name one with --value")
    is_wide = roles.label in (None, table.first_column) and not _has_repeats(table, roles)
    if is_wide and not (roles.data or options.like or table.transposed):
        check_orientation(table, columns, needs)
    return _Numbers(table, columns + sized, *table.values(columns + sized, options.decimal))


def _is_rising(table: Table, column: int) -> bool:
    """Whether it has whole numbers that never fall, as those of items or of their batches do."""
    cells = table.texts(column, TOP)
    return (
        all(map(str.isdecimal, cells)) and cells == sorted(cells, key=int) and cells[0] != cells[-1]
    )


def _is_mostly_filled(table: Table, column: int) -> bool:
    cells = table.texts(column, TOP)
    return 4 * sum(map(bool, cells)) > len(cells)


def _data_columns(
    numbers: _Numbers, roles: _ColumnRoles, options: ReadOptions, needs: Needs
) -> list[int]:
    found = NumericColumns(
        numbers.table, numbers.columns, numbers.values, numbers.units, roles.label, needs
    )
    return found.data(options.like, roles.claimed)


def _one_column(
    numbers: _Numbers, data: list[int], roles: _ColumnRoles, options: ReadOptions, needs: Needs
) -> tuple[_Numbers, list[int], list[int]]:
    """For a chart that takes one column, that, and any of sizes that it lacks."""
    table, sized = numbers.table, [] if roles.size is None else [roles.size]
    lacks_sizes = needs.sizes and not sized and needs.n is None
    spare = [c for c in table.numeric_columns if c not in roles.claimed] if lacks_sizes else []
    if not roles.data and not options.like:
        spare = data
    columns = sorted({*data, *spare})
    found = NumericColumns(
        table, columns, *table.values(columns, options.decimal), roles.label, needs
    )
    if not lacks_sizes:
        found.ask_which(data)
    # Several rows to a sample are its items or units, unless another column has their sizes.
    are_items = len(data) == 1 and not (numbers.only(data).values > 1).any()
    if len(columns) == 1 or numbers.are_verdicts or (are_items and _has_repeats(table, roles)):
        return numbers, data, sized
    count, size = counts_and_sizes(found, data, columns)
    return _Numbers(table, columns, found.values, found.units), [count], [size]


def _has_repeats(table: Table, roles: _ColumnRoles) -> bool:
    labels = [] if roles.label is None else table.texts(roles.label, TOP)
    return len(set(labels)) < len(labels)


def _as_rows(numbers: _Numbers, needs: Needs, summaries: bool) -> Rows:
    """A row for each of the table's, which can say what is wrong with its values."""
    table, columns, values = numbers.table, numbers.columns, numbers.values
    if table.has_merged_cells:  # a reading is not taken twice
        for at, column in enumerate(columns[:1] if needs.counts else columns):
            values[[type(cell) is Merged for cell in table.texts(column)], at] = np.nan
    if needs.takes == "subgroups" and not summaries:
        for at in np.flatnonzero(np.isnan(values).any(axis=0)).tolist():
            written = [cell != "" and type(cell) is not Merged for cell in table.texts(columns[at])]
            values[np.isnan(values[:, at]) & written, at] = np.inf
        empty = np.isnan(values).sum()
        if empty:
            table.notes.append(f"took {empty} empty cell(s) as no measurement")

    def gap(row: int) -> str:
        at = worst(values[row])
        text, unit = table.cell(row, columns[at]), numbers.units[at]
        if type(text) is Merged or not text:
            fault = "merged with the cell above" if text else "empty"
        else:
            fault = f"{text!r}, not a number" + (f" in {unit}" if unit else "")
        return f"{table.place(row, columns[at])} is {fault}"

    return Rows(values, gap, columns=[table.header[column] for column in columns])


def _as_samples(
    rows: Rows,
    numbers: _Numbers,
    roles: _ColumnRoles,
    times: TimeColumns,
    options: ReadOptions,
    needs: Needs,
) -> Rows:
    """The rows with their stages and labels, made into samples, and with an account of it all."""
    table, used = numbers.table, roles.claimed | set(numbers.columns)
    unused = [column for column in range(len(table.header)) if column not in used]
    units = "".join(f" in {unit}" for unit in sorted(set(numbers.units) - {""}))
    what = table.titles(numbers.columns) + units
    totalled = needs.counts and (rows.sized or roles.label is not None)
    if needs.takes != "variables" and not totalled:
        check_for_mixture(table, rows.values, unused, roles.label, options, needs)
    if roles.stage is not None:
        rows = replace(rows, stages=list(map(str, filled_down(table, roles.stage, "stage"))))
    advice = ""
    level = _level_column(rows, table, unused, roles, options, needs)
    if level is not None:
        groups, labels = None, None
        if roles.label is not None:
            groups, labels = labelled_groups(rows, table, roles.label, needs, options)
        else:
            rows, _ = _identified(rows, table, [c for c in unused if c != level], times, needs)
        rows = by_level(rows, table, level, groups, labels, options.levels)
        names = ", ".join(map(repr, rows.columns or ()))
        what += f", as {len(rows)} runs of the levels {names} in {table.title(level)}"
        unused = [column for column in unused if column != level]
    elif roles.label is not None:
        rows = by_label(rows, table, roles.label, needs, options)
        what += f", as {len(rows)} samples by {table.title(roles.label)}"
    else:
        rows, label = _identified(rows, table, unused, times, needs)
        rows = without_labels(rows, table, unused, needs, options, numbers.are_verdicts)
        if label is not None:
            what += f", labelled by {table.title(label)}"
            unused.remove(label)
        elif _could_label(rows, table, unused, needs):
            advice = f" (--sample {table.title(unused[0])} would name the samples by it)"
    named = [column for column in unused if table.header[column]]
    if named:
        table.notes.append(f"did not use {table.titles(named)}{advice}")
    return replace(rows, account=table.account(what))


def _could_label(rows: Rows, table: Table, unused: list[int], needs: Needs) -> bool:
    """Whether each row is a sample, and the one column that is left over has a name for each."""
    is_one_observation = rows.values.shape[1] == 1 or needs.takes == "variables"
    is_cut = (needs.n or 1) > 1 and is_one_observation and not needs.counts
    if is_cut or len(rows) != len(table) or unused != [table.first_column]:
        return False
    names = set(table.texts(unused[0], TOP))
    return "" not in names and len(names) == len(table.rows[TOP])


def _level_column(
    rows: Rows,
    table: Table,
    unused: list[int],
    roles: _ColumnRoles,
    options: ReadOptions,
    needs: Needs,
) -> int | None:
    """The column of control levels, in a table that has one value to a row."""
    width = rows.values.shape[1]
    if options.level and width > 1:
        raise ValueError(f"--level goes with one column of values, not {width}: name it by --value")
    if width > 1 or not needs.levels:
        return None
    if roles.level is not None:
        return roles.level
    return column_of_levels(table, unused, roles.label, needs.n)


def _identified(
    rows: Rows, table: Table, unused: list[int], times: TimeColumns, needs: Needs
) -> tuple[Rows, int | None]:
    """The rows with whatever will tell them apart when a run is resumed, and the column of labels.

    A DataFrame's index labels them, as distinct dates do for an everyday chart.
    """
    if table.index in unused:
        labels = table.labels(table.index)
        return replace(rows, labels=labels, identifiers=labels), table.index
    columns = [c for c in (times.date, times.clock) if c in unused and c is not None]
    if times.date is None and table.first_column in unused:
        columns = list(dict.fromkeys([table.first_column, *columns]))
    if not columns:
        return rows, None
    cells = [table.labels(column) for column in columns]
    identifiers = cells[0] if len(cells) == 1 else list(zip(*cells, strict=True))
    rows = replace(rows, identifiers=identifiers)
    dates = cells[0] if needs.dates and columns[0] == times.date else ()
    if dates and all(dates) and len(set(dates)) == len(rows):
        return replace(rows, labels=dates), times.date
    return rows, None


def _warn_of_unseen_rows(cells: Cells, table: Table) -> None:
    """Warn of hidden rows, and of blank ones that may be missing values."""
    if table.transposed:
        return
    hidden = sorted(cells.hidden_rows.intersection(table.numbers)) if cells.hidden_rows else []
    if hidden:
        table.warn(
            f"charted {len(hidden):,} hidden row(s) with the rest, the first being row {hidden[0]}",
            "delete them, or choose rows with --where",
        )
    first, last = sorted((table.numbers[0], table.numbers[-1]))
    if cells.hides_errors or all(sum(map(bool, row)) < 2 for row in table.rows[TOP]):
        places = np.searchsorted(cells.numbers, [first, last])
        blanks = (last - first) - (places[1] - places[0])
        if blanks:
            table.warn(
                f"{blanks} blank row(s) among the data were not taken as missing values",
                "write NA where one is missing",
            )
