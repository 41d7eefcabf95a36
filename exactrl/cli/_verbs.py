"""The commands that every chart has."""

import inspect
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from exactrl.charts._base import Chart, arguments
from exactrl.cli._monitor import READING, monitor
from exactrl.cli._options import Option, described, options_of
from exactrl.files._write import write_whole
from exactrl.numerics._checks import choice
from exactrl.plots._save import image_format, save_plot
from exactrl.reports._formats import FORMATS, render
from exactrl.reports._records import chart_record
from exactrl.reports._table import table, table_records

_HELP = described(table)
_QUANTILES = Option("quantiles", list, _HELP["quantiles"])
_PLOT = Option("plot", str, "Draw to this file: png, svg, pdf, jpg or eps.")
OUTPUT = [
    Option("format", str, f"{', '.join(FORMATS)}. Default: table."),
    Option("output", str, "Write the result to this file instead of standard output."),
]


@dataclass(frozen=True)
class Verb:
    """A command: what it does with a family of charts and the options given."""

    help: str
    options: Callable[[type[Chart]], list[Option]]
    action: Callable[[type[Chart], dict[str, Any]], Any]
    takes_file: bool = False

    def command(self, family: type[Chart]) -> Callable[..., None]:
        """The function for Typer to call."""
        options = {option.name: option for option in (*self.options(family), *OUTPUT)}

        def run(**typed: Any) -> None:
            given = {
                name: options[name].read(text) if name in options else text
                for name, text in typed.items()
                if text is not None
            }
            style = choice("format", given.pop("format", "table"), FORMATS)
            output, digits = given.pop("output", None), given.get("digits")
            if "plot" in given:
                image_format(given["plot"])
            emit(render(self.action(family, given), style, digits), output)

        parameters = [option.parameter() for option in options.values()]
        if self.takes_file:
            file = typer.Argument(help="CSV, TSV, text or xlsx; - is standard input.")
            kind = inspect.Parameter.KEYWORD_ONLY
            parameters.insert(0, inspect.Parameter("file", kind, annotation=Annotated[str, file]))
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run


def emit(text: str, output: str | None) -> None:
    if output is None:
        sys.stdout.write(text)
    else:
        write_whole(output, text.encode())


def _arl(family: type[Chart], given: dict[str, Any]) -> dict[str, Any]:
    quantiles, plot = given.pop("quantiles", ()), given.pop("plot", None)
    conditions = {name: given[name] for name in arguments(family.run_length) if name in given}
    chart = family._from_options(given)
    record = chart_record(chart, conditions, quantiles)
    if plot:
        save_plot(plot, chart.run_length(**conditions).plot)
    return record


def _design(family: type[Chart], given: dict[str, Any]) -> dict[str, Any]:
    conditions = {name: given[name] for name in arguments(family.run_length) if name in given}
    chart = family._from_options(given, design=True)
    return chart_record(chart, conditions) | chart._attained(given)


def _table(family: type[Chart], given: dict[str, Any]) -> list[dict[str, Any]]:
    between, neighbours = given.pop("between", None), given.pop("neighbours", False)
    quantiles = given.pop("quantiles", ())
    return table_records(family, given, between, neighbours, quantiles, sys.stderr.isatty())


def _options(family: type[Chart], *functions: Any, listed: bool = False) -> list[Option]:
    return list(options_of(family, functions, listed=listed).values())


VERBS = {
    "arl": Verb(
        "The run length of a chart: ARL, SDRL, median.",
        lambda family: [
            *_options(family, family, family.design, family.run_length),
            _QUANTILES,
            _PLOT,
        ],
        _arl,
    ),
    "design": Verb(
        "The chart that meets an in-control target.",
        lambda family: [
            *_options(family, family.design),
            options_of(family, [family.run_length])["digits"],
        ],
        _design,
    ),
    "table": Verb(
        "A table over lists of values, such as 50,100 or 0:3:0.5.",
        lambda family: [
            *_options(family, family, family.design, family.run_length, listed=True),
            Option("between", tuple, _HELP["between"]),
            Option("neighbours", bool, _HELP["neighbours"]),
            _QUANTILES,
        ],
        _table,
    ),
    "monitor": Verb(
        "Run a chart on the data in a file.",
        lambda family: [*READING, *_options(family, family, family.design, family.monitor), _PLOT],
        monitor,
        takes_file=True,
    ),
}
