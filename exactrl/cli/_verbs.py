"""The commands that every chart has."""

import inspect
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import typer

from exactrl.charts._base import Chart, arguments
from exactrl.cli._monitor import FILE, READING, how_to_read, monitor
from exactrl.cli._options import Option, described, options_of
from exactrl.files._read import read_rows
from exactrl.files._write import write_whole
from exactrl.montecarlo._simulate import simulate
from exactrl.numerics._checks import choice
from exactrl.plots._save import image_format, save_plot
from exactrl.processes._cases import as_process
from exactrl.reports._formats import FORMATS, render
from exactrl.reports._records import chart_record, simulation_record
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
    """A command: what it does with a family of charts and the options given.

    The action returns what to print, or a pair of that and what `--save` keeps.
    """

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
            keep, result = given.pop("save", None), self.action(family, given)
            result, made = result if isinstance(result, tuple) else (result, None)
            emit(render(result, style, digits), output)
            if keep and made:  # last, so that a command that fails can simply be run again
                made.save(keep)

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
    if not family._computed:
        raise ValueError(f"the run length of {family._name} cannot be computed: use simulate")
    quantiles, plot = given.pop("quantiles", ()), given.pop("plot", None)
    conditions = {name: given[name] for name in arguments(family.run_length) if name in given}
    chart = family._from_options(given)
    record = chart_record(chart, conditions, quantiles)
    if plot:
        save_plot(plot, chart.run_length(**conditions).plot)
    return record


def _design(family: type[Chart], given: dict[str, Any]) -> tuple[dict[str, Any], Chart]:
    conditions = {name: given[name] for name in arguments(family.run_length) if name in given}
    chart = family._from_options(_with_reference(given), design=True)
    return chart_record(chart, conditions) | chart._attained(given), chart


def _table(family: type[Chart], given: dict[str, Any]) -> list[dict[str, Any]]:
    between, neighbours = given.pop("between", None), given.pop("neighbours", False)
    quantiles = given.pop("quantiles", ())
    return table_records(
        family, _with_reference(given), between, neighbours, quantiles, sys.stderr.isatty()
    )


def _simulate(family: type[Chart], given: dict[str, Any]) -> dict[str, Any]:
    quantiles, plot = given.pop("quantiles", ()), given.pop("plot", None)
    running = {name: given.pop(name) for name in arguments(simulate) if name in given}
    if "process" in running and "p" in arguments(family):
        given.setdefault("p", as_process(running["process"]).p)
    designed = not given.keys() & set(family._constants)
    if designed and "reference" in arguments(family.design) and "reference" in running:
        process = as_process(running.get("process", "normal"), given.get("p", 1))
        given["reference"] = process.sample(
            running["reference"] * given.get("n", 1), rng=running.get("rng")
        )
    chart = family._from_options(given)
    length = simulate(chart, **running)
    if plot:
        save_plot(plot, length.plot)
    shown = {name: value for name, value in running.items() if name not in ("workers", "scheduler")}
    return chart._parameters() | shown | simulation_record(length, quantiles)


def _reading(family: type[Chart]) -> list[Option]:
    """The options for a file of Phase I data, if the design depends on one."""
    if "reference" not in arguments(family.design):
        return []
    return [Option("reference", str, "The file of Phase I data, an observation to a row."), *FILE]


def _with_reference(given: dict[str, Any]) -> dict[str, Any]:
    reading = how_to_read(given)
    if "reference" in given:
        missing = np.ravel(given.pop("missing", "error"))[0]
        given["reference"] = read_rows(given["reference"], **reading).complete(str(missing))
    return given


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
            *(option for option in _options(family, family.run_length) if option.name == "digits"),
            *_reading(family),
            Option("save", str, "Keep the chart in this JSON file, for monitor --resume."),
        ],
        _design,
    ),
    "table": Verb(
        "A table over lists of values, such as 50,100 or 0:3:0.5.",
        lambda family: [
            *_options(family, family, family.design, family.run_length, listed=True),
            Option("between", tuple, _HELP["between"]),
            Option("neighbours", bool, _HELP["neighbours"]),
            *_reading(family),
            _QUANTILES,
        ],
        _table,
    ),
    "simulate": Verb(
        "The run length of a chart on a process, by Monte Carlo.",
        lambda family: [
            *_options(family, family, family.design),
            *_options(family, simulate),
            Option("reference", int, described(simulate)["reference"]),
            _QUANTILES,
            _PLOT,
        ],
        _simulate,
    ),
    "monitor": Verb(
        "Run a chart on the data in a file.",
        lambda family: [*READING, *_options(family, family, family.design, family.monitor), _PLOT],
        monitor,
        takes_file=True,
    ),
}
