"""Checking a table of claimed values, one design to a row."""

import math
import os
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cache
from inspect import Parameter
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from exactrl.charts._base import CHARTS, Chart, arguments, chart_class
from exactrl.files._cells import Cells, read_cells
from exactrl.files._frames import cells_of, column_names
from exactrl.files._numbers import BLANK, key, numeral_reader
from exactrl.files._table import Table, table_of
from exactrl.numerics._checks import plain, real
from exactrl.numerics._errors import AccuracyError, DataWarning
from exactrl.numerics._types import Place
from exactrl.reports._claim import AGREES, Claim, are_doubles
from exactrl.reports._formats import Record
from exactrl.reports._records import percentile
from exactrl.reports._table import MAX_ROWS, takes_numbers, told, tracked
from exactrl.runlength._distribution import RunLength

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "Place | pd.DataFrame"
Named: TypeAlias = str | type[Chart] | None
_CHANGES = ("shift", "scale", "drift", "tau")
_MEASURES = {"arl": "mean", "arl0": "mean", "sdrl": "std", "median": "median"}
_SYNONYMS = {"lambda": "lam", "λ": "lam", "mrl": "median", "rule": "rules", "rules": "rule"}
_SYNONYMS |= dict.fromkeys(("delta", "δ", "meanshift"), "shift") | {"distribution": "dist"}
_REMARKS = {"chart", "table", "source", "note", "notes", "comment", "remark", "method", "error"}
_QUANTILE = re.compile(r"q0\.\d+")
_PERCENTILE = re.compile(r"arl(0?)p(\d+(?:\.\d+)?)")
_STEPS = ("k", "h", "head_start")  # for counts, their denominators set the size of the chain
_FLAGS = {"true": True, "false": False}


def verify(
    table: Source,
    chart: Named = None,
    *,
    claimed: Sequence[str] = (),
    ignore: Sequence[str] = (),
    progress: bool = False,
    **reading: str,
) -> "pd.DataFrame":
    """Recompute each claimed cell, and judge it at the precision with which it is printed.

    The result has a row for each cell, whose `verdict` is agrees, last digit off or wrong. It is
    unsure if the cell does not agree, but its row has an unknown column that may be a condition.

    Parameters
    ----------
    table
        A file's path or a DataFrame, with columns named as arguments and results are here.
    chart
        The chart's name, if the columns do not show it.
    claimed
        The columns to check, if not all results. If a constant such as L is among them, the chart
        is designed for the row's arl0, median or far.
    ignore
        Columns that are neither conditions nor claims.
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

    return pd.DataFrame(verdicts(table, chart, claimed, ignore, progress, **reading)[0])


def verdicts(
    source: Source,
    chart: Named,
    claimed: Sequence[str],
    ignore: Sequence[str],
    progress: bool,
    **reading: str,
) -> tuple[list[Record], str]:
    """The rows of `verify`, and a line that says what was read."""
    cells = _cells(source, reading)
    table = table_of(cells, [])
    if not any(table.header):
        raise ValueError(f"{table.name} needs a header that names its columns")
    if len(table.rows) > MAX_ROWS:
        raise ValueError(f"a table has at most {MAX_ROWS:,} rows, not {len(table.rows):,}")
    texts = [cell for row in table.rows for cell in row]
    numeral = numeral_reader(table.name, texts, cells.delimiter, reading.get("decimal"), True)
    steps = {at for at, title in enumerate(table.header) if title in _STEPS}
    shown = (_unrounded(x) if at in steps else x for row in table.rows for at, x in enumerate(row))
    if doubles := are_doubles(map(numeral, shown)):
        warnings.warn(
            "the long numbers are floats written out in full, so they are judged to 1e-10",
            DataWarning,
            stacklevel=3,
        )
    chosen, ignored = _columns(table, "claimed", claimed), _columns(table, "ignore", ignore)
    for cells_in_row in table.rows:
        for column in ignored:
            cells_in_row[column] = ""
    records, unknown = list[Record](), dict[str, None]()
    for row in tracked(list(range(len(table.rows))), "Checking", progress):
        try:
            family = _family(table, row, chart)
            records += _checked(table, row, family, chosen, numeral, doubles, unknown)
        except (ValueError, TypeError, AccuracyError) as error:
            kind = AccuracyError if isinstance(error, AccuracyError) else ValueError
            guess = not (chart or table.find("chart")) and told(table.header)
            hint = f" (the columns suggest the chart {guess}; if not, give --chart)" * bool(guess)
            raise kind(f"{table.name}, row {table.numbers[row]}: {error}{hint}") from None
    if not records:
        raise ValueError(f"{table.name} has nothing to check: no column such as arl, sdrl or far")
    if unknown:
        warnings.warn(
            f"passed over, as neither an argument nor a result: column {', '.join(unknown)}; if "
            "it is a condition, name it as the argument is, and if not, give ignore (--ignore)",
            DataWarning,
            stacklevel=3,
        )
    checked = {record["column"] for record in records}
    columns = [at for at, title in enumerate(table.header) if title in checked]
    if blanks := [
        f"row {number}, column {table.title(at)}"
        for row, number in zip(table.rows, table.numbers, strict=True)
        for at in columns
        if BLANK.fullmatch(row[at])
    ]:
        table.notes.append(f"{len(blanks)} blank cell(s), the first at {blanks[0]}")
    if passed := [*unknown, *map(table.title, sorted(ignored))]:
        table.notes.append(f"passed over column {', '.join(passed)}")
    return records, table.account(f"claims in {table.titles(columns)}")


def _columns(table: Table, option: str, names: Sequence[str]) -> set[int]:
    listed = names.split(",") if isinstance(names, str) else names
    return {table.column(option, name.strip()) for name in listed if name}


def _cells(source: Source, reading: Mapping[str, str]) -> Cells:
    if isinstance(source, str | os.PathLike):
        return read_cells(os.fspath(source), wanted=(), **reading)
    if (names := column_names(source)) is None:
        raise TypeError(f"table must be a path or a DataFrame, not {source!r:.60}")
    frame = source.astype(object).where(source.notna(), "") if hasattr(source, "notna") else source
    texts = [list(map(_text, row)) for row in (names, *cells_of(frame))]
    return Cells("the table", texts, list(range(len(texts))), ",")


def _text(cell: object) -> str:
    if isinstance(cell, tuple | list | np.ndarray):
        return " ".join(map(str, cell))
    return "" if cell is None else str(cell).strip()


def _family(table: Table, row: int, chart: Named) -> type[Chart]:
    if chart is None and (found := table.find("chart")):
        chart = table.rows[row][found[0]]
    chart = chart or told(table.header)
    if chart is None:
        raise ValueError("the columns do not show which chart it is: give chart (--chart)")
    family = chart_class(chart)
    if not family._computed:
        computed = ", ".join(name for name, each in CHARTS.items() if each._computed)
        raise ValueError(f"{family._name} is only simulated; the computed charts are {computed}")
    return family


def _checked(
    table: Table,
    row: int,
    family: type[Chart],
    chosen: set[int],
    numeral: Callable[[str], str | None],
    doubles: bool,
    unknown: dict[str, None],
) -> Iterator[Record]:
    settings = arguments(family) | arguments(family.run_length)
    known = arguments(family.design) | settings
    spelled = {word: name for word, name in _SYNONYMS.items() if name in (*known, *_MEASURES)}
    spelled |= {key(name): name for name in known}
    for word in ("delta", "δ", "meanshift", "distribution"):  # beside the usual name, it is another
        if spelled.get(word, word) in {*map(key, table.header)} - {word}:
            del spelled[word]
    filled: dict[str, int] = {}
    for column, title in enumerate(table.header):
        name = spelled.get(key(title), key(title))
        if name in filled:
            raise ValueError(f"two columns are named {title!r}")
        if not BLANK.fullmatch(table.rows[row][column]) and name not in _REMARKS:
            filled[name] = column
    targets = {
        spelled.get(name[6:], name): filled.pop(name)
        for name in list(filled)
        if name.startswith("target")
    }
    if any(filled.get(name) in chosen for name in family._constants):
        wanted = [name for name in filled if name in known and name not in settings]
        targets |= {name: filled.pop(name) for name in wanted if filled[name] not in chosen}
    designed = set(family._constants if targets else ())
    if targets.keys() & {"for_shift", "for_scale"}:
        designed |= {"lam", "k"}
    if (
        targets and "limits" in filled
    ):  # a pair is what the design found; a word, what it is to find
        kind = table.rows[row][filled["limits"]].isalpha()
        designed = designed - {"limits"} if kind else designed | {"limits"}
    inputs = targets | {
        name: filled.pop(name) for name in list(filled) if name in settings.keys() - designed
    }
    texts = {name: table.rows[row][column] for name, column in inputs.items()}
    given = {
        name: [_value(word, numeral) for word in text.split()]
        if name in known and takes_numbers(known[name])
        else _value(_unrounded(text) if name in _STEPS else text, numeral)
        for name, text in texts.items()
    }
    if not targets and not given.keys() & set(family._constants):
        if (usual := settings[family._constants[0]].default) in (None, Parameter.empty):
            names = " or ".join(name for name in family._constants if name != "limits")
            raise ValueError(f"{names} must be given, or else target_arl0")
        given[family._constants[0]] = usual
    for name in (spelled.get(key(title), "") for title in table.header):
        blank = name in settings and name not in (*texts, *filled)
        if blank and settings[name].default not in (None, (), Parameter.empty):
            texts[name] = f"{settings[name].default} by default"
    figure = _figures(family, given, designed)
    results = (*designed, *_MEASURES)
    strange = [
        column
        for name, column in filled.items()
        if name not in results and not _QUANTILE.fullmatch(name) and figure(name, None) is None
    ]
    unknown |= dict.fromkeys(map(table.title, strange))
    for name, column in filled.items():
        if (chosen and column not in chosen) or column in strange:
            continue
        cell = table.rows[row][column]
        paired = name in designed and isinstance(figure(name, None), tuple)
        words = re.split(r"[:\s]+", cell) if paired else [cell]
        if paired and len(words) != 2:
            raise ValueError(f"column {table.title(column)} is {cell!r}, not a pair LOWER UPPER")
        for side, printed in enumerate(words):
            claim = Claim.of("inf" if paired and key(printed) == "none" else printed, numeral)
            claim = claim.as_double() if claim and doubles else claim
            value = figure(name, claim.digits if claim else None)
            if isinstance(value, tuple):
                value = math.inf if value[side] is None else value[side]
            if value is None:
                unknown[table.title(column)] = None
                continue
            if claim is None:
                raise ValueError(f"column {table.title(column)} is {printed!r}, not a number")
            verdict = claim.verdict(value)
            yield {
                "row": table.numbers[row],
                "design": ", ".join(f"{name} {table.shown(text)}" for name, text in texts.items()),
                "column": table.header[column],
                "printed": table.shown(printed),
                "computed": "none" if paired and value == math.inf else claim.beside(value),
                "verdict": "unsure" if strange and verdict != AGREES else verdict,
            }


def _unrounded(text: str) -> str:
    """With a simple fraction in place of each decimal that is its first 17 digits."""

    def fraction(found: re.Match[str]) -> str:
        near = (value := Fraction(found[0])).limit_denominator(100_000)
        return str(near) if abs(near - value) <= value / 10**16 else found[0]

    return re.sub(r"\d+\.\d{12,40}(?!\S)", fraction, text)


def _value(text: str, numeral: Callable[[str], str | None]) -> object:
    if (found := numeral(text)) is None:
        return float(text) if text == "-inf" else _FLAGS.get(text.lower(), text)
    number = real("a value", found, any_size=True)
    return int(number) if number.denominator == 1 else plain(number)


def _figures(
    family: type[Chart], given: Record, designed: set[str]
) -> Callable[[str, int | None], object]:
    """A function from a result's name, and the digits needed, to its value or None."""
    chart = family._from_options(given)
    measuring = arguments(family.run_length)
    conditions = {name: value for name, value in given.items() if name in measuring}

    def asked(in_control: bool, digits: int | None) -> Record:
        kept = {k: v for k, v in conditions.items() if not (in_control and k in _CHANGES)}
        return kept | ({"digits": digits} if digits else {})

    @cache
    def length(in_control: bool, digits: int | None) -> RunLength:
        return chart.run_length(**asked(in_control, digits))

    def figure(name: str, digits: int | None) -> object:
        digits = digits if "digits" in measuring else None
        if name in designed:
            return getattr(chart, name)
        if name in _MEASURES:
            return getattr(length(name == "arl0", digits), _MEASURES[name])()
        if _QUANTILE.fullmatch(name):
            return length(False, digits).ppf(float(name[1:]))
        if found := _PERCENTILE.fullmatch(name):
            return percentile(chart, asked(bool(found[1]), digits), float(found[2]))
        others = chart._attained(given) if name == "guarantee" else chart._figures(digits)
        others |= chart._measures(length(False, digits))
        return {key(title): value for title, value in others.items()}.get(name)

    return figure
