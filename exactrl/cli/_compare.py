"""The command `compare`."""

import sys
from dataclasses import replace
from functools import partial
from typing import Any

import click

from exactrl.charts._base import Chart, chart_class
from exactrl.charts._loading import load
from exactrl.charts.classical import EWMA
from exactrl.cli._files import DECIMALS, FORMAT, OUTPUT, PLOT, TITLE, check_plot, emit, protect
from exactrl.cli._help import GroupedCommand
from exactrl.cli._options import Option, command, options_of
from exactrl.docstrings._parameters import described
from exactrl.numerics._checks import choice
from exactrl.plots._save import save_plot
from exactrl.reports._compare import compare
from exactrl.reports._formats import FORMATS
from exactrl.reports._headings import read_heading

_ABOUT = """Compare how soon several charts detect shifts of each size.

Each of CHARTS is a name with its constants, such as 'ewma lam=0.1 L=2.7' or 'FILE.py:CLASS k=0.5',
or a file from design --save. With --arl0 the limit may be left out. A label may come first, as in
'Ours: cusum k=0.5'."""
_CHANGES = {"shift", "scale"}


def _compare(
    charts: tuple[str, ...] = (),
    format: str = "table",
    output: str | None = None,
    plot: str | None = None,
    _title: str | None = None,
    decimals: int = 2,
    **given: Any,
) -> None:
    """Make the charts, compare them, and print the table."""
    style = choice("format", format, FORMATS)
    if not charts:
        raise ValueError("give some charts, as in: exactrl compare 'ewma lam=0.1' 'cusum k=0.5'")
    labels, _, texts = zip(*(text.rpartition(": ") for text in charts), strict=True)
    for text in texts:
        protect({"file": text.strip(), "output": output, "plot": plot})
    check_plot({"plot": plot, "_title": _title})
    _sort_changes(given)
    made = [_chart(text.strip(), given.get("arl0")) for text in texts]
    names = [label or type(chart).__name__ for label, chart in zip(labels, made, strict=True)]
    if any(labels) and len(set(names)) < len(names):
        raise ValueError("two charts have the same label: give each its own")
    named = dict(zip(names, made, strict=True)) if any(labels) else made
    comparison = compare(named, progress=sys.stderr.isatty(), **given)
    emit(comparison._render(style, decimals), output, style)
    if plot:
        save_plot(plot, lambda ax: comparison.plot(ax=ax), title=_title)


def _sort_changes(given: dict[str, Any]) -> None:
    """Take a list in --shift or --scale as `table` does: its values go down the table."""
    for name in _CHANGES & given.keys():
        values = given.pop(name)
        if len(values) == 1:
            given[name] = values[0]
        elif f"{name}s" in given:
            raise ValueError(f"give the {name}s once, as --{name}s")
        else:
            given[f"{name}s"] = values


def _chart(text: str, arl0: float | None) -> Chart:
    """The chart that a word of the command describes."""
    if text.lower().endswith(".json"):
        saved = load(text)
        return saved if isinstance(saved, Chart) else saved.chart
    name, constants = read_heading(text)
    family = chart_class(name)
    options = options_of(family, (family, family.design))
    given = {}
    for constant, value in constants.items():
        if constant not in options:
            raise ValueError(f"{name} has no {constant}: it takes {', '.join(options)}")
        option = options[constant]
        is_flag = option.kind is bool
        given[constant] = (
            choice(constant, value, ("true", "false")) == "true" if is_flag else option.read(value)
        )
    is_settled = given.keys() & {*family._constants, "arl0", "median", "quantile", "far"}
    return family._from_options(given if is_settled or arl0 is None else given | {"arl0": arl0})


def _with_charts(name: None, params: list[click.Parameter], **more: Any) -> click.Command:
    params = [click.Argument(["charts"], nargs=-1), *params]
    own = "shifts", "scales", "measures", "arl0", "over", "taus"
    return GroupedCommand(name, params=params, own=own, own_title="What to compare", **more)


def compare_command() -> click.Command:
    """The command, whose conditions are those of the EWMA's run length, which has the most."""
    option = partial(_option, described(compare))
    own = [option(name, float, listed=True) for name in ("shifts", "scales")]
    own += [option("measures", str), option("arl0", float), option("over", list)]
    own += [option("taus", int, listed=True), option("reps", int), option("rng", int)]
    own += [option("workers", int), option("scheduler", str)]
    conditions = options_of(EWMA, [EWMA.run_length])
    conditions |= {name: replace(conditions[name], listed=True) for name in _CHANGES}
    shared = [each for name, each in conditions.items() if name not in ("digits", "states")]
    options = [*own, *shared, DECIMALS, PLOT, TITLE, FORMAT, OUTPUT]
    return command(_ABOUT, options, _compare, kind=_with_charts)


def _option(helps: dict[str, str], name: str, kind: type, listed: bool = False) -> Option:
    return Option(name, kind, helps.get(name, ""), listed)
