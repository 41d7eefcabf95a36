"""Samples from a user's file, long (value and sample columns) or wide (a sample to a row)."""

import itertools
import re
import warnings

import numpy as np

from exactrl.files._cells import read_cells
from exactrl.files._numbers import numeral_reader
from exactrl.files._samples import Rows, gathered
from exactrl.files._table import Table, numeric_columns, table_of
from exactrl.numerics._errors import DataWarning

_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average)s?:?", re.I)


def read_rows(
    path: str,
    *,
    value: str | None = None,
    sample: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Rows:
    """The samples in a file. `value` names one column or several, joined by commas."""
    cells = read_cells(path, encoding=encoding, delimiter=delimiter, decimal=decimal, sheet=sheet)
    table = table_of(cells, [name for name in (*(value or "").split(","), sample) if name])
    label = None if sample is None else table.column("sample", sample)
    columns = _value_columns(table, value, label)
    texts = [row[column] for row in table.rows for column in columns]
    read = numeral_reader(table.name, texts, cells.delimiter, decimal)
    values = np.fromiter((float(read(text) or "nan") for text in texts), float, len(texts))
    values = values.reshape(-1, len(columns))
    summary = next((cell for cell in table.rows[-1] if _SUMMARY.fullmatch(cell)), None)
    if summary and not any(summary in row for row in table.rows[-20:-1]):
        raise ValueError(
            f"{table.name}, row {table.numbers[-1]} is a {summary!r} row, not data: remove it"
        )
    blanks = table.numbers[-1] - table.numbers[0] + 1 - len(table.numbers)
    if blanks and len(table.header) == 1:
        warnings.warn(
            f"{table.name}: {blanks} blank row(s) among the data were not taken as missing values",
            DataWarning,
            stacklevel=2,
        )

    def gap(row: int) -> str:
        column = columns[int(np.isfinite(values[row]).argmin())]
        text = table.rows[row][column]
        return f"{table.place(row, column)} is " + (f"{text!r}, not a number" if text else "empty")

    rows = Rows(values, gap, columns=[table.header[column] for column in columns])
    return rows if label is None else _grouped(rows, table, label)


def _value_columns(table: Table, value: str | None, label: int | None) -> list[int]:
    if value is not None:
        names = [value] if table.find(value) else value.split(",")
        columns = [table.column("value", name.strip()) for name in names]
        if len({*columns, label}) <= len(columns):
            raise ValueError(f"--value {value} and --sample must name each column once")
        return columns
    columns = [column for column in numeric_columns(table.rows) if column != label]
    if not columns:
        raise ValueError(f"{table.name} has no column of numbers to chart")
    for column in list(columns) if len(columns) > 1 else ():
        texts = [row[column] for row in table.rows if row[column]]
        if len(texts) > 2 and all(map(str.isdecimal, texts)):
            ranks = list(map(int, texts))
            if len(ranks) > 9 and ranks == list(range(ranks[0], ranks[0] + len(table.rows))):
                columns.remove(column)
                warnings.warn(
                    f"{table.name}: column {table.title(column)} counts the rows, so it was not "
                    "taken as data; --value names the columns that are",
                    DataWarning,
                    stacklevel=2,
                )
                if len(columns) == 1:
                    break
            elif ranks == sorted(ranks) and ranks[0] < ranks[-1]:
                raise ValueError(
                    f"{table.name}: column {table.title(column)} seems to number the rows or "
                    "samples: name it with --sample, or the data's columns with --value"
                )
    for column, name in enumerate(table.header):
        if name and column != label and not any(row[column] for row in table.rows):
            warnings.warn(
                f"{table.name}: column {name!r} is empty, so it was not taken as data; --value "
                "names the columns that are",
                DataWarning,
                stacklevel=2,
            )
    for column in range(columns[0], columns[-1]):
        if column not in (*columns, label) and any(row[column] for row in table.rows):
            raise ValueError(
                f"{table.name}: column {table.title(column)} lies among the data but does not hold "
                "numbers: name the data's columns with --value"
            )
    return columns


def _grouped(rows: Rows, table: Table, column: int) -> Rows:
    """Gather the rows that have the same label, in order of first appearance."""
    labels = [row[column] for row in table.rows]
    if "" in labels:
        raise ValueError(f"{table.place(labels.index(''), column)} is empty: which sample is it?")
    members: dict[str, list[int]] = {}
    for row, label in enumerate(labels):
        members.setdefault(label, []).append(row)
    runs = [next(run) for _, run in itertools.groupby(range(len(labels)), labels.__getitem__)]
    if len(members) < len(runs) < len(labels):  # neither sample by sample nor stacked columns
        again = next(row for row in runs if members[labels[row]][0] < row)
        raise ValueError(
            f"{table.place(again, column)} returns to sample {labels[again]!r}: sort the rows by "
            "sample, or give each sample a label of its own"
        )
    return gathered(rows, list(members.values()), list(members), table.name)
