"""A table as papers print it: shifts down, charts across, and cells such as 9.74 (4.48)."""

import html
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import DRAWING
from exactrl.numerics._checks import choice, integer
from exactrl.plots._comparison import draw_delays, draw_expected
from exactrl.plots._figures import draw_curves, entitle
from exactrl.plots._text import NO_MATHJAX, latex_text
from exactrl.reports._formats import Record, markdown_text, plain_text, render

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MEASURE_TITLES = {
    "arl": "ARL",
    "sdrl": "SDRL",
    "median": "median",
    "ats": "ATS",
    "steady": "steady-state ARL",
    "cyclical": "cyclical steady-state ARL",
    "worst": "worst-case ARL",
    "expected_arl": "expected ARL",
    "delay": "delay",
}
MEASURE_STARTS = {"steady": "conditional", "cyclical": "cyclical", "worst": "worst"}
"""The measures that are the ARL from another start."""
MAX_CURVES = 24
_LARGEST_FIXED = 1e9  # a larger figure is shown with an exponent, as its decimals would be noise
_GREEK = {"lam": r"\lambda", "tau": r"\tau", "phi": r"\phi", "theta": r"\theta"}


class ChartColumn(NamedTuple):
    """A chart's heading: a label that no other has, the name to print, and its constants."""

    label: str
    name: str
    constants: Record


class TableEntry(NamedTuple):
    """One figure. `at` is the shift or scale, or for the expected ARL a description of them."""

    label: str
    measure: str
    at: float | str
    tau: int | None
    value: float
    """NaN if it could not be had."""
    stderr: float = 0


class _PrintedCell(NamedTuple):
    """The figures of one chart in one row, as text."""

    lead: str
    stderr: str
    sdrl: str
    is_best: bool


class _PrintedRow(NamedTuple):
    """One row as text: the labels at its left, and a cell for each chart."""

    measure: str
    stub: list[str]
    cells: list[_PrintedCell]


class _Notation(NamedTuple):
    """How a format writes text, a number, a constant's name, the best figure, and plus or minus."""

    text: Callable[[str], str]
    number: Callable[[str], str]
    name: Callable[[str], str]
    bold: str
    plus_minus: str = "±"


def _latex_number(text: str) -> str:
    if text == "inf":
        return r"$\infty$"
    return re.sub(r"(?<![\w.])-(?=\d)", "$-$", latex_text(text)) if text != "-" else "--"


def _latex_name(name: str) -> str:
    if name in _GREEK or re.fullmatch("[A-Za-z]", name):
        return f"${_GREEK.get(name, name)}$"
    return latex_text(name.replace("_", " "))


_PLAIN = _Notation(str, str, str, "{}")
_MARKDOWN = _Notation(markdown_text, markdown_text, markdown_text, "**{}**")
_HTML = _Notation(html.escape, html.escape, html.escape, "<b>{}</b>")
_LATEX = _Notation(latex_text, _latex_number, _latex_name, r"\textbf{{{}}}", r"$\pm$")


class Comparison:
    """Figures for several charts, as `compare` and `table(layout="paper")` return them.

    Each measure has a block of rows, except that the SDRL stands in brackets beside the ARL. A
    simulated figure has its standard error after a plus-minus sign. The least figure in each row
    out of control is in bold, and so is any that is printed the same.

    Attributes
    ----------
    charts
        The charts by their labels, as they were compared: with `arl0`, after being brought to it.
    """

    def __init__(
        self,
        columns: Sequence[ChartColumn],
        entries: Sequence[TableEntry],
        change: str,
        shared: Record,
        charts: Mapping[str, Any],
    ) -> None:
        """Group the entries into rows, one for each measure, size of change and tau."""
        self.charts = dict(charts)
        self._columns, self._entries = list(columns), list(entries)
        self._change, self._shared = change, shared
        self._measures = list(dict.fromkeys(entry.measure for entry in entries))
        self._rows: dict[tuple[str, float | str, int | None], dict[str, TableEntry]] = {}
        for entry in sorted(entries, key=lambda entry: self._measures.index(entry.measure)):
            self._rows.setdefault((entry.measure, entry.at, entry.tau), {})[entry.label] = entry

    def to_frame(self, *, stderr: bool = False) -> "pd.DataFrame":
        """The figures in full, as a pandas DataFrame with a column for each chart.

        The index is the shift. The measure comes before it if there are several, and tau after it
        if there is a delay.

        Parameters
        ----------
        stderr
            Give the standard errors in place of the figures. They are 0 where a figure was
            computed.
        """
        import pandas as pd

        labels = [column.label for column in self._columns]
        field = "stderr" if stderr else "value"
        values = [
            [getattr(row.get(x), field, math.nan) for x in labels] for row in self._rows.values()
        ]
        names = ["measure", self._change, "tau"]
        index = pd.MultiIndex.from_tuples(list(self._rows), names=names)
        idle = ["measure"] * (len(self._measures) == 1) + ["tau"] * ("delay" not in self._measures)
        return pd.DataFrame(values, index.droplevel(idle) if idle else index, labels)

    def to_markdown(self, decimals: int = 2) -> str:
        """A table in Markdown, under a line that gives what all the charts share.

        Parameters
        ----------
        decimals
            The number of decimals in each figure.
        """
        header, *body = self._lines(_MARKDOWN, decimals)
        rule = ["---:"] * len(header)
        table = "".join(f"| {' | '.join(line)} |\n" for line in (header, rule, *body))
        return f"{self._caption(_MARKDOWN)}\n\n{table}"

    @documented(to_markdown)
    def to_latex(self, decimals: int = 2) -> str:
        """A LaTeX `tabular` that needs no packages, with each chart's constants under its name."""
        stub = [_latex_name(name) for name in self._stub_names]
        width = len(stub) + len(self._columns)
        headings = [self._heading(column, _LATEX) for column in self._columns]
        depth = max(map(len, headings))

        def across(text: str) -> str:
            return rf"\multicolumn{{{width}}}{{l}}{{{text}}} \\"

        lines = [across(part) for part in self._caption_lines(_LATEX)] + [r"\hline"]
        for level in range(depth):
            cells = [each[level] if level < len(each) else "" for each in headings]
            lines.append(" & ".join([*(stub if level == depth - 1 else [""] * len(stub)), *cells]))
            lines[-1] += r" \\"
        block = None
        for row in self._printed(decimals):
            if row.measure != block:
                block = row.measure
                lines.append(r"\hline")
                if len(self._blocks) > 1:
                    lines.append(across(rf"\emph{{{self._title(block)}}}"))
            cells = [*map(_latex_number, row.stub), *(_cell(x, _LATEX) for x in row.cells)]
            lines.append(" & ".join(cells) + r" \\")
        return "\n".join(
            [rf"\begin{{tabular}}{{{'r' * width}}}", *lines, r"\hline", "\\end{tabular}\n"]
        )

    @documented(DRAWING)
    def plot(
        self, measure: str | None = None, *, ax: "Axes | None" = None, title: str | None = None
    ) -> "Axes":
        """Draw one measure for all the charts, and return the axes.

        The delay is drawn against the time of the change, the expected ARL as a bar for each chart,
        and any other measure against the shift. Simulated figures have bars of two standard errors.

        Parameters
        ----------
        measure
            One of the measures that were compared, such as "arl". If it is left out, it is the
            first.
        """
        measure = choice("measure", measure or self._measures[0], self._measures)
        entries = [entry for entry in self._entries if entry.measure == measure]
        if measure == "expected_arl":
            bars = [(entry.label, entry.value, entry.stderr) for entry in entries]
            ax = draw_expected(ax, bars, f"expected ARL, {self._change} {entries[0].at}")
            return entitle(ax, title, "The expected ARL of each chart")
        is_delay = measure == "delay"
        several = is_delay and len({entry.at for entry in entries}) > 1
        groups: dict[str, list[tuple[Any, float, float]]] = {}
        for entry in entries:
            label = entry.label + f", {self._change} {_brief(entry.at)}" * several
            x = entry.tau if is_delay else entry.at
            groups.setdefault(label, []).append((x, entry.value, entry.stderr))
        if len(groups) > MAX_CURVES:
            raise ValueError(f"a plot has from 1 to {MAX_CURVES} curves, not {len(groups):,}")
        curves = []
        for label, points in groups.items():
            places, values, errors = np.array(sorted(points), dtype=float).T
            curves.append((label, places, values, errors if errors.any() else None))
        if is_delay:
            at = "" if several else f" at {self._change} {_brief(entries[0].at)}"
            ax = draw_delays(ax, curves, f"expected delay{at}")
            return entitle(ax, title, "The expected delay against the time of the change")
        ax = draw_curves(ax, curves, self._change)
        ax.set_ylabel(MEASURE_TITLES.get(measure, measure))
        return entitle(ax, title, f"The charts compared at each {self._change}")

    def __repr__(self) -> str:
        return self._render("table", 2).rstrip("\n")

    def _repr_html_(self) -> str:
        header, *body = self._lines(_HTML, 2, "<br>")
        head = "".join(f"<th>{cell}</th>" for cell in header)
        rows = "".join(f"<tr>{''.join(f'<td>{x}</td>' for x in line)}</tr>\n" for line in body)
        return (
            f'<table class="{NO_MATHJAX}">\n'
            f"<caption>{self._caption(_HTML)}</caption>\n"
            f"<thead><tr>{head}</tr></thead>\n<tbody>\n{rows}</tbody>\n</table>"
        )

    def _render(self, style: str, decimals: int) -> str:
        """The table in one of the command's formats. JSON has a record for each figure, in full."""
        if style in ("latex", "markdown"):
            return self.to_latex(decimals) if style == "latex" else self.to_markdown(decimals)
        if style == "json":
            return render(self._records(), style)
        header, *body = self._lines(_PLAIN, decimals)
        if style == "csv":  # each heading is complete and in full, so that `verify` can read it
            stub = header[: -len(self._columns)]
            header = stub + [self._full_heading(column) for column in self._columns]
            return render([dict(zip(header, line, strict=True)) for line in body], style)
        headings = [self._heading(column, _PLAIN) for column in self._columns]
        depth, stub = max(map(len, headings)), header[: -len(self._columns)]
        stacks = [[""] * (depth - 1) + [name] for name in stub]
        stacks += [each + [""] * (depth - len(each)) for each in headings]
        lines = [*zip(*stacks, strict=True), *body]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        aligned = ("  ".join(map(str.rjust, line, widths)).rstrip() for line in lines)
        caption = self._caption(_PLAIN)
        return "\n".join([caption, *aligned] if caption else aligned) + "\n"

    def _records(self) -> list[Record]:
        constants = {column.label: column.constants for column in self._columns}
        return [
            {"label": entry.label, **self._shared, **constants[entry.label], self._change: entry.at}
            | ({} if entry.tau is None else {"tau": entry.tau})
            | {"measure": entry.measure, "value": None if math.isnan(entry.value) else entry.value}
            | {"stderr": entry.stderr}
            for entry in self._entries
        ]

    @property
    def _blocks(self) -> list[str]:
        """The measures that have rows of their own."""
        return [name for name in self._measures if name != "sdrl" or "arl" not in self._measures]

    @property
    def _stub_names(self) -> list[str]:
        return [self._change, "tau"] if "delay" in self._measures else [self._change]

    def _title(self, measure: str) -> str:
        if measure == "arl" and "sdrl" in self._measures:
            return "ARL (SDRL)"
        if measure.startswith("arl_p"):
            return f"percentile {measure.removeprefix('arl_p')} of the ARL"
        return MEASURE_TITLES.get(measure) or f"{measure.removeprefix('q')} quantile"

    def _caption_lines(self, notation: _Notation) -> list[str]:
        """The measure if there is one, and what all charts share, with a few items to a line."""
        items = [self._title(self._blocks[0])] if len(self._blocks) == 1 else []
        items += _settings(self._shared, notation)
        if any(entry.stderr for entry in self._entries):
            items.append(f"simulated figures {notation.plus_minus} standard error")
        return [", ".join(items[at : at + 4]) for at in range(0, len(items), 4)]

    def _caption(self, notation: _Notation) -> str:
        return ", ".join(self._caption_lines(notation))

    def _heading(self, column: ChartColumn, notation: _Notation) -> list[str]:
        name = [notation.text(plain_text(column.name))] if column.name else []
        return name + _settings(column.constants, notation) or [""]

    def _full_heading(self, column: ChartColumn) -> str:
        settings = {x: y for x, y in (self._shared | column.constants).items() if x != "ARL0"}
        words = [f"{name}={_brief(value, '')}" for name, value in settings.items()]
        family = self.charts[column.label]._name
        if "chart" not in settings and column.label.lower() != family:
            words.insert(0, f"chart={family}")
        label = column.name if column.label.startswith(f"{column.name} ") else column.label
        number = re.search(r"\(\d+\)$", column.label)  # of a chart that was given twice
        return " ".join(
            [label if column.name else "", *([number[0]] if number else []), *words]
        ).strip()

    def _lines(self, notation: _Notation, decimals: int, joint: str = ", ") -> list[list[str]]:
        """The header and the rows, where a first column names the measure if there are several."""
        named = len(self._blocks) > 1
        header = ["measure"] * named + self._stub_names
        lines = [header + [joint.join(self._heading(each, notation)) for each in self._columns]]
        for row in self._printed(decimals):
            stub = [self._title(row.measure)] * named + list(map(notation.number, row.stub))
            lines.append(stub + [_cell(cell, notation) for cell in row.cells])
        return lines

    def _printed(self, decimals: int) -> list[_PrintedRow]:
        """The rows with their figures rounded, and the best of each marked."""
        decimals, rows = integer("decimals", decimals, 0, 10), []
        has_other_change = self._shared.keys() & {"shift", "scale", "drift", "after"}
        for (measure, at, tau), entries in self._rows.items():
            if measure not in self._blocks:
                continue
            places = 0 if measure == "median" or measure.startswith("q") else decimals
            beside = self._rows.get(("sdrl", at, tau), {}) if measure == "arl" else {}
            values = [entry.value for entry in entries.values() if math.isfinite(entry.value)]
            in_control = at == (0 if self._change == "shift" else 1) and not has_other_change
            best = _fixed(min(values), places) if len(entries) > 1 and values else None
            cells = []
            for column in self._columns:
                entry, spread = entries.get(column.label), beside.get(column.label)
                lead = _fixed(entry.value if entry else math.nan, places)
                stderr = _fixed(entry.stderr, decimals) if entry and entry.stderr else ""
                sdrl = _fixed(spread.value, decimals) if spread else ""
                cells.append(_PrintedCell(lead, stderr, sdrl, lead == best and not in_control))
            stub = [_brief(at, ".10g"), "" if tau is None else str(tau)]
            rows.append(_PrintedRow(measure, stub[: len(self._stub_names)], cells))
        return rows


def _fixed(value: float, decimals: int) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:.{decimals}f}" if value < _LARGEST_FIXED else f"{value:.{decimals}e}"


def _cell(cell: _PrintedCell, notation: _Notation) -> str:
    text = notation.number(cell.lead)
    text = notation.bold.format(text) if cell.is_best else text
    text += f" {notation.plus_minus} {cell.stderr}" if cell.stderr else ""
    return text + (f" ({notation.number(cell.sdrl)})" if cell.sdrl else "")


def _brief(value: object, form: str = ".5g") -> str:
    """A constant as text, with any floats in the given format."""
    if isinstance(value, tuple | list):
        too_long = form and len(value) > 8
        return "varying" if too_long else " ".join(_brief(each, form) for each in value)
    return format(value, form) if isinstance(value, float) else plain_text(str(value))


def _settings(constants: Record, notation: _Notation) -> list[str]:
    return [f"{notation.name(x)} = {notation.number(_brief(y))}" for x, y in constants.items()]


def columns_of(names: Sequence[str], constants: Sequence[Record]) -> list[ChartColumn]:
    """Headings whose labels differ: by their names if they can, and else by their constants."""
    columns: list[ChartColumn] = []
    for number, (name, own) in enumerate(zip(names, constants, strict=True), 1):
        label = name
        if not name or names.count(name) > 1:
            label = " ".join([name, *(f"{x}={_brief(y)}" for x, y in own.items())]).strip()
        if not label or any(label == column.label for column in columns):
            label = f"{label} ({number})".strip()
        columns.append(ChartColumn(label, name, own))
    return columns
