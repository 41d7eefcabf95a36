"""Reading a table as papers print it, with shifts down and designs across.

The grid is rewritten with a row for each of its cells, which is the form that `verify` checks. A
design's constants may be in its heading, or in lines of their own above the figures:

    shift   lam=0.1 L=2.814   lam=0.2 L=2.962          lam     0.1           0.2
    1       10.3 (4.76)       10.5 (6.39)              L       2.814         2.962
                                                       shift
                                                       1       10.3 (4.76)   10.5 (6.39)
"""

import re
from dataclasses import replace
from typing import TypeAlias

from exactrl.charts._base import CHARTS
from exactrl.files._cells import Cells
from exactrl.files._numbers import BLANK, key
from exactrl.reports._comparison import MEASURE_STARTS, MEASURE_TITLES
from exactrl.reports._headings import read_heading
from exactrl.reports._table import told

BRACKETS = ("sdrl", "stderr", "median")
"""What the number in brackets after an ARL may be."""
Texts: TypeAlias = dict[str, str]

_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d[\d.,/]*")
_CELL = re.compile(
    r"(?P<lead>[^(±]+?)\s*(?:(?:±|\+/?-)\s*(?P<stderr>[^(]+?))?\s*(?:\((?P<bracket>[^)]+)\))?"
)
_DECIMAL_COMMA = re.compile(r"^\**\d+,(?!\d{3}(?!\d))\d")  # which cannot be a mark of thousands
_STUBS = {"shift", "delta", "δ", "meanshift", "scale", "drift", "tau"}
_LIMITS = {"L", "h", "a", "limits"}


def grid_as_rows(cells: Cells, brackets: str) -> Cells:
    """A grid with a row for each cell, under the cell's own row number. Other tables are kept."""
    rows = [_joined(row) if cells.delimiter == " " else row for row in cells.rows]
    titles = next((at for at, row in enumerate(rows) if sum(map(bool, row)) > 1), 0)
    rows = _stubs_first(rows[titles:])
    found = _in_headings(rows) or _in_lines(rows)
    if found is None:
        return cells
    stubs, designs, first = found
    spellings = {key(name): name for design in designs for name in design}  # one for K and for k
    designs = [{spellings[key(name)]: text for name, text in each.items()} for each in designs]
    records, numbers, notes = [], [], [f"a grid of {len(designs)} design(s)"]
    notes += [f"passed over {titles} row(s) of title"] if titles else []
    if any(_DECIMAL_COMMA.search(cell) for row in rows[first:] for cell in row):
        designs = [{name: _with_comma(text) for name, text in each.items()} for each in designs]
    for row, number in _body(rows[first:], cells.numbers[titles + first :], len(stubs)):
        place = dict(zip(stubs, row, strict=False))
        measure, conditions = _measure(place.pop("measure", "arl"))
        if measure == "expected_arl":
            notes.append(f"passed over row {number}, an expected ARL")
            continue
        if any(row[len(stubs) + len(designs) :]):
            raise ValueError(f"{cells.name}, row {number} has more cells than there are designs")
        for design, text in zip(designs, row[len(stubs) :], strict=False):
            if BLANK.fullmatch(text):
                continue
            parts = _CELL.fullmatch(text.replace("*", "").strip())
            if parts is None:
                raise ValueError(f"{cells.name}, row {number}: {text!r} is not like 9.74 (4.48)")
            figures = {measure: parts["lead"], "stderr": parts["stderr"]}
            figures |= {brackets: parts["bracket"]} if parts["bracket"] else {}
            records.append(design | place | conditions | {x: y for x, y in figures.items() if y})
            numbers.append(number)
    header = list(dict.fromkeys(name for record in records for name in record))
    body = [[record.get(name, "") for name in header] for record in records]
    if not body:
        raise ValueError(f"{cells.name} has the headings of a grid, but no figures")
    numbers = [cells.numbers[titles], *numbers]
    return replace(cells, rows=[header, *body], numbers=numbers, notes=cells.notes + notes)


def _stubs_first(rows: list[list[str]]) -> list[list[str]]:
    """The rows, with any column of shifts or of remarks moved to the left of the designs."""
    header = rows[0] if rows else []
    designs = [at for at, cell in enumerate(header) if "=" in cell]
    if not designs:
        return rows
    padded = [row + [""] * (len(header) - len(row)) for row in rows]

    def is_stub(at: int) -> bool:
        has_figures = any(_NUMBER.match(row[at]) for row in padded[1:])
        return key(header[at]) in _STUBS or not has_figures

    later = (at for at in range(designs[0], len(header)) if header[at] and at not in designs)
    moved = list(filter(is_stub, later))
    if not moved:
        return rows
    order = [*range(designs[0]), *moved]
    order += [at for at in range(len(header)) if at not in order]
    return [[row[at] for at in order] + row[len(header) :] for row in padded]


def _with_comma(constant: str) -> str:
    """A spreadsheet that writes its figures with decimal commas leaves the headings as typed."""
    return constant.replace(".", ",") if _NUMBER.fullmatch(constant) else constant


def _joined(words: list[str]) -> list[str]:
    """The cells of a row that was split at every space, even within 9.74 ± 0.04 (4.48)."""
    return re.findall(r"\S+(?: ?± ?\S+)?(?: \(\S+\))?", " ".join(words))


def _in_headings(rows: list[list[str]]) -> tuple[list[str], list[Texts], int] | None:
    """The stub's columns, the designs and the first row of figures, if headings hold constants."""
    header = rows[0] if rows else []
    start = next((at for at, cell in enumerate(header) if "=" in cell), 0)
    if not start or not all("=" in cell for cell in header[start:] if cell):
        return None
    stubs = [cell or "shift" for cell in header[:start]]
    return stubs, [_design(*read_heading(cell)) for cell in header[start:] if cell], 1


def _in_lines(rows: list[list[str]]) -> tuple[list[str], list[Texts], int] | None:
    """The same if each constant has a line. A blank there repeats the value on its left."""
    first = next((at for at, row in enumerate(rows) if row and _NUMBER.fullmatch(row[0])), 0)
    stubs = [row for row in rows[:first] if row and key(row[0]) in _STUBS and not _has_numbers(row)]
    lines = [row for row in rows[:first] if row and row not in stubs]
    # A table with a design to each row has neither numbers in its header nor a line for the stub.
    if not lines or not (_has_numbers(rows[0]) or (stubs and any(map(_has_numbers, lines)))):
        return None
    columns: list[Texts] = [{} for _ in range(max(map(len, rows)) - 1)]
    for name, *values in lines:
        value = ""
        for at, column in enumerate(columns):
            value = (values[at] if at < len(values) else "") or value
            column[name.rstrip(" =:") or "chart"] = value
    names = (stubs[0][1:] if stubs else []) + [""] * len(columns)
    designs = [_design(name, column) for name, column in zip(names, columns, strict=False)]
    return [stubs[0][0] if stubs else "shift"], designs, first


def _has_numbers(row: list[str]) -> bool:
    """Whether the cells after the first are numbers, with at most some blanks."""
    return any(row[1:]) and all(_NUMBER.fullmatch(cell) for cell in row[1:] if cell)


def _design(label: str, constants: Texts) -> Texts:
    """A heading as columns. Its ARL0 is the target if it has no limit, and else only nominal."""
    design = {name: text for name, text in constants.items() if key(name) != "arl0"}
    target = next((text for name, text in constants.items() if key(name) == "arl0"), None)
    if target and not design.keys() & _LIMITS:
        design["target_arl0"] = target
    names = {key(x): name for name, family in CHARTS.items() for x in (name, family.__name__)}
    given = design.pop("chart", "")
    chart = names.get(key(given or label), given) or told(x for x in design if design[x])
    return {"chart": chart or ""} | design


def _body(rows: list[list[str]], numbers: list[int], stubs: int) -> list[tuple[list[str], int]]:
    """The rows of figures. A row of brackets with no shift belongs to the row above it."""
    body: list[tuple[list[str], int]] = []
    for row, number in zip(rows, numbers, strict=True):
        filled = [cell for cell in row if cell]
        if all(re.fullmatch(r":?-{2,}:?", cell) for cell in filled):  # a ruled line
            continue
        if body and all(cell.startswith("(") for cell in filled):
            above, _ = body[-1]
            below = row if not row[0] else [""] * stubs + row
            for at, cell in enumerate(below[: len(above)]):
                above[at] = f"{above[at]} {cell}".strip()
        else:
            body.append((list(row), number))
    return body


def _measure(title: str) -> tuple[str, Texts]:
    """The column and the conditions that a title of `Comparison` stands for."""
    title = title.removesuffix(" (SDRL)")
    name = {key(text): name for name, text in MEASURE_TITLES.items()}.get(key(title), title)
    if name in MEASURE_STARTS:
        return "arl", {"start": MEASURE_STARTS[name]}
    if name.endswith(" quantile"):
        return "q" + name.removesuffix(" quantile"), {}
    return "arl" if name == "delay" else name, {}
