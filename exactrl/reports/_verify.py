"""Checking a table of claimed values, one design to a row.

This file reads the table, finds each row's kind of chart and reports what was passed over.
_verify_row.py recomputes a row, and _claim.py judges a number at its printed precision.
"""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from exactrl.charts._base import Chart, chart_called, chart_class
from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import PROCESSES
from exactrl.files._cells import Cells, read_cells
from exactrl.files._frames import cells_of, column_names
from exactrl.files._layout import table_of
from exactrl.files._numbers import BLANK, numeral_reader
from exactrl.files._table import Table
from exactrl.numerics._checks import choice, integer
from exactrl.numerics._errors import AccuracyError, DataWarning
from exactrl.numerics._types import Place, Seed
from exactrl.reports._claim import are_doubles
from exactrl.reports._formats import Record
from exactrl.reports._grid import BRACKETS, grid_as_rows
from exactrl.reports._parallel import TaskPool
from exactrl.reports._sampling import judge_by_scores
from exactrl.reports._simulation import seeds_from
from exactrl.reports._table import MAX_ROWS, told
from exactrl.reports._verify_row import (
    LATTICE_CONSTANTS,
    CheckedRow,
    ClaimsTable,
    check_row,
    restore_fractions,
)

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "Place | pd.DataFrame"
Named: TypeAlias = str | type[Chart] | None


@documented(PROCESSES)
def verify(
    table: Source,
    chart: Named = None,
    *,
    claimed: Sequence[str] = (),
    ignore: Sequence[str] = (),
    reps: int | None = None,
    brackets: str = "sdrl",
    rng: Seed = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    prove: bool = False,
    **reading: str,
) -> "pd.DataFrame":
    """Recompute the figures in a table, and judge each at the precision with which it is printed.

    The result is a DataFrame with a row for each cell. Its `verdict` is "agrees", "last digit off"
    or "wrong". It is "unsure" if the cell does not agree, but its row has an unknown column that
    may be a condition. A simulated figure is judged by its standard error, allowing for the number
    of such figures.

    Parameters
    ----------
    table
        The path of a file, or a DataFrame. Its columns are named as this library's arguments and
        results are, or else it is a grid of shifts by designs.
    chart
        The chart's name or class, or "file.py:Class", if the columns do not show it. A column
        called chart may name a class that is already defined, but never makes a file run.
    claimed
        The columns to check, if not all the results. If a constant such as L is among them, the
        chart is designed for the row's arl0, median or far.
    ignore
        The columns to pass over, because they are neither conditions nor figures to check.
    reps
        The number of runs behind each figure, if the table was simulated.
    brackets
        What stands in brackets after each ARL in a grid: "sdrl", "stderr" or "median".
    rng
        The seed of the runs that check a chart which can only be simulated.
    prove
        Add the column `proved`, which says whether a verdict follows from proved bounds.
    **reading
        The file's `encoding`, `delimiter`, `decimal` or `sheet`, if they are not detected.

    Examples
    --------
    >>> import pandas as pd
    >>> claims = pd.DataFrame({"lam": [0.1, 0.01], "L": [2.814, 3], "arl": ["499.58", "5300"]})
    >>> verify(claims)[["printed", "computed", "verdict"]]
      printed  computed verdict
    0  499.58  499.5796  agrees
    1    5300   5286.31   wrong
    """
    import pandas as pd

    with TaskPool(workers, scheduler, progress) as pool:
        found, _ = verdicts(
            table, chart, claimed, ignore, pool, reps, brackets, rng, prove, **reading
        )
    return pd.DataFrame(found)


def verdicts(
    source: Source,
    chart: Named,
    claimed: Sequence[str],
    ignore: Sequence[str],
    pool: TaskPool,
    reps: int | None,
    brackets: str,
    rng: Seed,
    prove: bool,
    **reading: str,
) -> tuple[list[Record], str]:
    """The rows of `verify`, and a line that says what was read."""
    chart = None if chart is None else chart_class(chart)
    table, numeral = _read(source, reading, choice("brackets", brackets, BRACKETS))
    floats_in_full = _has_floats_in_full(table, numeral)
    if floats_in_full:
        warnings.warn(
            "the long numbers are floats written out in full, so they are judged to 1e-10",
            DataWarning,
            stacklevel=3,
        )
    runs = None if reps is None else integer("reps", reps, 2)
    chosen, seeds = _columns(table, "claimed", claimed), seeds_from(rng, len(table.rows))
    claims = ClaimsTable(table, numeral, chosen, floats_in_full, runs, seeds, prove)
    ignored = _columns(table, "ignore", ignore)
    for cells in table.rows:
        for column in ignored:
            cells[column] = ""

    checked = pool.map(partial(_check, claims, chart=chart), range(len(table.rows)), "Checking")
    records = [record for row in checked for record in row.records]
    unknown = list(dict.fromkeys(title for row in checked for title in row.unknown))
    if not records:
        raise ValueError(f"{table.name} has nothing to check: no column such as arl, sdrl or far")
    table.notes.extend(filter(None, [judge_by_scores(records)]))
    if unknown:
        warnings.warn(
            f"passed over, as neither an argument nor a result: column {', '.join(unknown)}; if "
            "it is a condition, name it as the argument is, and if not, give ignore (--ignore)",
            DataWarning,
            stacklevel=3,
        )
    return records, _account(table, records, [*unknown, *map(table.title, sorted(ignored))])


def _read(
    source: Source, reading: Mapping[str, str], brackets: str
) -> tuple[Table, Callable[[str], str | None]]:
    """The table as text, and the function that reads a number in the table's own notation."""
    cells = grid_as_rows(_cells(source, reading), brackets)
    table = table_of(cells, [])
    if not any(table.header):
        raise ValueError(f"{table.name} needs a header that names its columns")
    if len(table.rows) > MAX_ROWS:
        raise ValueError(f"a table has at most {MAX_ROWS:,} rows, not {len(table.rows):,}")
    texts = [cell for row in table.rows for cell in row]
    return table, numeral_reader(table.name, texts, cells.delimiter, reading.get("decimal"), True)


def _has_floats_in_full(table: Table, numeral: Callable[[str], str | None]) -> bool:
    """Whether a program wrote out floats in full.

    A constant such as k = 1/3 is no evidence. Nor is a false-alarm rate that is not a float, since
    it may have been rounded from an exact fraction.
    """
    rates = {at for at, title in enumerate(table.header) if title == "far"}
    constants = {at for at, title in enumerate(table.header) if title in LATTICE_CONSTANTS}
    texts = (
        restore_fractions(cell) if column in constants else cell
        for row in table.rows
        for column, cell in enumerate(row)
        if column not in rates or are_doubles([numeral(cell)])
    )
    return are_doubles(map(numeral, texts))


def _check(claims: ClaimsTable, row: int, chart: Named) -> CheckedRow:
    """Check a row. An error names the row, and the chart too if that was only a guess."""
    table = claims.table
    try:
        return check_row(claims, row, _family(table, row, chart))
    except (ValueError, TypeError, AccuracyError) as error:
        message = f"{table.name}, row {table.numbers[row]}: {error}"
        name, _, rest = str(error).partition(" ")
        if rest == "must be given":
            message += f": add a column {name}, or in a grid add {name}=VALUE to each heading"
        guess = None if chart or table.find("chart") else told(table.header)
        if guess:
            message += f" (the columns suggest the chart {guess}; if not, give --chart)"
        if "use simulate" in message and claims.reps is None:
            message += "; here, give the number of runs behind the table as reps (--reps)"
        kind = AccuracyError if isinstance(error, AccuracyError) else ValueError
        raise kind(message) from None


def _account(table: Table, records: list[Record], passed_over: list[str]) -> str:
    """A line that says which columns were checked, and which cells and columns were not."""
    titles = {record["column"] for record in records}
    columns = [at for at, title in enumerate(table.header) if title in titles]
    blanks = [
        f"row {number}, column {table.title(column)}"
        for row, number in zip(table.rows, table.numbers, strict=True)
        for column in columns
        if BLANK.fullmatch(row[column])
    ]
    if blanks:
        table.notes.append(f"{len(blanks)} blank cell(s), the first at {blanks[0]}")
    if passed_over:
        table.notes.append(f"passed over column {', '.join(passed_over)}")
    one_each = list({number: at for at, number in enumerate(table.numbers)}.values())
    rows_of_file = table.take(one_each)  # a grid's row has become one for each of its cells
    return rows_of_file.account(f"claims in {table.titles(columns)}")


def _columns(table: Table, option: str, names: Sequence[str]) -> set[int]:
    """The columns that an option names, in a list or joined by commas."""
    listed = names.split(",") if isinstance(names, str) else names
    return {table.column(option, name.strip()) for name in listed if name}


def _cells(source: Source, reading: Mapping[str, str]) -> Cells:
    """The cells of a file or of a data frame, as text."""
    if isinstance(source, str | os.PathLike):
        return read_cells(os.fspath(source), **reading)
    names = column_names(source)
    if names is None:
        raise TypeError(f"table must be a path or a DataFrame, not {source!r:.60}")
    frame = source.astype(object).where(source.notna(), "") if hasattr(source, "notna") else source
    texts = [list(map(_text, row)) for row in (names, *cells_of(frame))]
    return Cells("the table", texts, list(range(len(texts))), ",")


def _text(cell: object) -> str:
    if isinstance(cell, tuple | list | np.ndarray):
        return " ".join(map(str, cell))
    return "" if cell is None else str(cell).strip()


def _family(table: Table, row: int, chart: Named) -> type[Chart]:
    """The class of a row's chart: as the caller or the row names it, or as the columns suggest."""
    chart_columns = table.find("chart")
    if chart is None and chart_columns:
        chart = table.rows[row][chart_columns[0]]
    chart = chart or told(table.header)
    if chart is None:
        raise ValueError("the columns do not show which chart it is: give chart (--chart)")
    return chart if isinstance(chart, type) else chart_called(chart)
