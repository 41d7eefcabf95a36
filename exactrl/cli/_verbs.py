"""The commands that every chart has."""

import math
import sys
import warnings
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import click
import numpy as np

from exactrl.charts._base import SOLVE_FOR, Chart, arguments, takes_size
from exactrl.charts._design_digits import is_continuous
from exactrl.cli._files import (
    ABOUT_FILE,
    DECIMALS,
    FILE,
    FORMAT,
    OUTPUT,
    PLOT,
    TITLE,
    check_plot,
    emit,
    how_to_read,
    mind,
    protect,
    read,
    say,
)
from exactrl.cli._layout import ChartCommand, example
from exactrl.cli._monitor import monitor, monitor_options
from exactrl.cli._options import Given, Option, command, options_of
from exactrl.cli._result import CommandResult
from exactrl.docstrings._parameters import described
from exactrl.files._request import Needs, ReadOptions
from exactrl.montecarlo._simulate import simulate
from exactrl.numerics._checks import choice
from exactrl.numerics._errors import AccuracyError, DesignWarning
from exactrl.numerics._precision import Precision
from exactrl.plots._save import save_plot
from exactrl.processes._cases import as_process
from exactrl.reports._comparison import Comparison
from exactrl.reports._curves import plot_records
from exactrl.reports._formats import FORMATS, Record, Report, render
from exactrl.reports._paper import paper_layout
from exactrl.reports._parallel import TaskPool
from exactrl.reports._proved import enclosure_record
from exactrl.reports._records import Extras, chart_record, simulation_record
from exactrl.reports._sentences import about_design, about_run_length
from exactrl.reports._table import LAYOUTS, table, table_rows

_HELP = defaultdict(str, described(table))
_POWER = Option("power", bool, "Plot the chance of rejecting a run, in place of the ARL.")


@dataclass(frozen=True)
class Verb:
    """A command: what it does with a family of charts and the options given.

    The action returns what to print, alone or within a `CommandResult`.
    """

    help: str
    options: Callable[[type[Chart]], list[Option]]
    action: Callable[[type[Chart], Given], Report | Comparison | CommandResult]
    argument: str | None = None

    def command(self, verb: str, name: str, family: type[Chart]) -> click.Command:
        """The command of a family, which the user called by this name."""

        def run(format: str = "table", output: str | None = None, **given: Any) -> None:
            """Check the options for output, carry out the command, and write its result."""
            style, digits = choice("format", format, FORMATS), given.get("digits")
            protect(given | {"output": output})
            check_plot(given)
            decimals = given.pop("decimals", None) if verb == "table" else None
            if decimals is not None and given.get("layout") != "paper":
                raise ValueError("decimals goes with --layout paper")
            keep, result = given.pop("save", None), self.action(family, given)
            if isinstance(result, Comparison):
                emit(result._render(style, 2 if decimals is None else decimals), output, style)
                return
            outcome = result if isinstance(result, CommandResult) else CommandResult(result, list)
            sentences = outcome.sentences() if style == "table" else []
            emit(render(outcome.report, style, digits), output, style)
            if keep and outcome.made:  # after the rest, so that a failed command can be run again
                outcome.made.save(keep)
            for sentence in sentences:
                say(sentence)

        text = f"{self.help}\n\n{about(family)}" + f"\n\n{ABOUT_FILE}" * bool(self.argument)
        options = [*self.options(family), FORMAT, OUTPUT]
        shown = example(verb, name, [x.name for x in options])
        own = arguments(family) | (arguments(family.monitor) if family._everyday else {})
        own.pop("reference", None)  # which goes with the other options for Phase I
        kind = partial(ChartCommand, epilog=shown, own=own)
        return command(text, options, run, self.argument, kind)


def about(family: type) -> str:
    return (family.__doc__ or "").strip().partition("\n")[0]


def _arl(family: type[Chart], given: Given) -> CommandResult:
    """Report on one chart's computed run length, with a proof or a plot on request."""
    if not family._computed:
        raise ValueError(f"the run length of {family._name} cannot be computed: use simulate")
    extras, plot, prove = _extras(given), _plotter(given), given.pop("prove", False)
    conditions = {name: given[name] for name in arguments(family.run_length) if name in given}
    chart = family._from_options(given)
    if not chart._is_computed:
        chart.run_length(**conditions)  # which says why not
    record = chart_record(chart, conditions, extras)
    if prove:
        record |= enclosure_record(chart.run_length(**conditions), conditions.get("digits"))
    if record["arl"] == math.inf and record.get("median", math.inf) != math.inf:
        say("exactrl: rare, very long runs make the average infinite: go by the median")
    if plot:
        plot(chart.run_length(**conditions).plot)
    return CommandResult(record, partial(about_run_length, chart, conditions, record))


def _design(family: type[Chart], given: Given) -> CommandResult:
    conditions = {name: given[name] for name in arguments(family.run_length) if name in given}
    if conditions.pop("start", "zero") != "zero" and "for_shift" not in given:
        raise ValueError("start goes with for_shift: the in-control target is for the zero state")
    chart, limit = _designed(family, _with_reference(given))
    attained = chart._attained(given) | chart._attained_delay(given)
    record = chart_record(chart, conditions) | attained | limit
    return CommandResult(record, partial(about_design, chart, given, conditions, record), chart)


def _designed(family: type[Chart], given: Given) -> tuple[Chart, Record]:
    """The chart, and with `digits` the keys for its limit.

    The run length can have its digits even where the limit cannot, so that is only a warning.
    """
    in_floats = {name: value for name, value in given.items() if name != "digits"}
    chart = family._from_options(in_floats, design=True)
    if "digits" not in given:
        return chart, {}
    name = chart._solved_for(given, given.get(SOLVE_FOR))[0]
    if not is_continuous(chart, name):
        return chart, {}
    try:
        if "digits" not in arguments(family.design):
            raise AccuracyError("it is found by simulation")
        chart = family._from_options(given, design=True)
    except AccuracyError as error:
        reason = str(error).removesuffix(": leave out digits")
        message = f"--digits serves the run length, but not the limit: {reason}"
        warnings.warn(message, DesignWarning, stacklevel=2)
        return chart, {}
    limit = getattr(chart, name)
    (in_full,) = Precision.of(given["digits"]).compute(lambda ar: [ar.decimal(limit)])
    # JSON gives a long number as text, and scripts read the limit's own key as a number.
    return chart, {name: float(limit), f"{name}_in_full": in_full}


def _table(family: type[Chart], given: Given) -> list[Record] | Comparison:
    """Compute a table of designs and conditions, as rows or as a paper lays it out."""
    between, neighbours = given.pop("between", None), given.pop("neighbours", False)
    extras, plot, power = _extras(given), _plotter(given), given.pop("power", False)
    if power and not plot:
        raise ValueError("power says what to plot, so it needs --plot FILE")
    if plot and all(len(given.get(name, ())) < 2 for name in ("shift", "scale")):
        raise ValueError(
            "plot draws ARL curves, so it needs several shifts or scales, as in --shift 0:3:0.25"
        )
    layout = choice("layout", given.pop("layout", "rows"), LAYOUTS)
    running = given.pop("workers", None), given.pop("scheduler", None), sys.stderr.isatty()
    options = _with_reference(given)
    with TaskPool(*running) as pool:
        rows = table_rows(family, options, between, neighbours, extras, pool)
    records = [row.record for row in rows]
    if plot:
        plot(partial(plot_records, records, power=power))
    return paper_layout(rows) if layout == "paper" else records


def _simulate(family: type[Chart], given: Given) -> Record:
    """Make or design the chart that the options describe, simulate it, and report on its runs."""
    quantiles, plot = given.pop("quantiles", ()), _plotter(given)
    running = {name: given.pop(name) for name in arguments(simulate) if name in given}
    if "process" in running and family._multivariate:
        given.setdefault("p", as_process(running["process"]).p)
    designed = not given.keys() & set(family._constants)
    if takes_size(family.design):
        given |= family._for_phase1(running.get("reference"), given | running)
    elif designed and "reference" in arguments(family.design) and "reference" in running:
        process = as_process(running.get("process", "normal"), given.get("p", 1))
        given["reference"] = process.sample(
            running["reference"] * given.get("n", 1), rng=running.get("rng")
        )
    chart = family._from_options(given)
    if "dist" in given and "process" not in running:
        mind(
            "dist is only what limits are designed for: the data are normal, unless --process says"
        )
    aimed = given.keys() & {"arl0", "median", "quantile"}
    if aimed and takes_size(family.design) and "reference" in running.keys() - given.keys():
        say("exactrl: these limits are for known parameters; design --reference allows for Phase I")
    length = simulate(chart, **running)
    if plot:
        plot(length.plot)
    shown = {name: value for name, value in running.items() if name not in ("workers", "scheduler")}
    return chart._parameters() | shown | simulation_record(length, quantiles)


def _plotter(given: Given) -> Callable[[Callable[[Any], object]], None] | None:
    """Take out the options of a plot, and give what saves it, if one is wanted."""
    path, title = given.pop("plot", None), given.pop("_title", None)
    return partial(save_plot, path, title=title) if path else None


def _extras(given: Given) -> Extras:
    return Extras(*(given.pop(name, ()) for name in Extras._fields))


def _columns(family: type[Chart]) -> list[Option]:
    """The options for the further columns that this chart has."""
    methods = "run_length", "conditional_arl", "reference_needed"
    named = zip(Extras._fields, methods, strict=True)
    return [Option(name, list, _HELP[name]) for name, method in named if hasattr(family, method)]


def _reading(family: type[Chart]) -> list[Option]:
    """The options for a file of Phase I data, if the design depends on one."""
    if "reference" not in arguments(family.design) or takes_size(family.design):
        return []
    return [
        Option("reference", str, "The file of Phase I data, with an observation in each row."),
        *FILE,
    ]


def _with_reference(given: Given) -> Given:
    reading = how_to_read(given)
    if isinstance(given.get("reference"), str):
        missing = np.ravel(given.pop("missing", "error"))[0]
        rows = read(given["reference"], ReadOptions(**reading), Needs("variables"))
        given["reference"] = rows.complete(str(missing))
    return given


def _options(family: type[Chart], *functions: Callable, listed: bool = False) -> list[Option]:
    return list(options_of(family, functions, listed=listed).values())


def _design_options(family: type[Chart]) -> list[Option]:
    """Those of `design`, where the ones that it can choose among take several values."""
    options = _options(family, family.design)
    return [replace(option, listed=option.name in family._chosen_among) for option in options]


def _digits_of_design(family: type[Chart]) -> list[Option]:
    """The option `digits`, which is for the limit too if the design can give them."""
    options = [option for option in _options(family, family.run_length) if option.name == "digits"]
    if "digits" not in arguments(family.design):
        return options
    text = "Find the limit, and its run length, to this many significant digits."
    return [replace(option, help=text) for option in options]


VERBS = {
    "arl": Verb(
        "Compute how soon a chart signals, in control or after a change. It prints the average run "
        "length (ARL), its standard deviation (SDRL) and its median.",
        lambda family: [
            *_options(family, family, family.design, family.run_length),
            *_columns(family),
            Option("prove", bool, "Also give two numbers that are proved to enclose the ARL."),
            PLOT,
            TITLE,
        ],
        _arl,
    ),
    "design": Verb(
        "Find the limits that give a target rate of false alarms.",
        lambda family: [
            *_design_options(family),
            *_digits_of_design(family),
            *_reading(family),
            Option("save", str, "Keep the chart in this JSON file, for monitor --resume."),
        ],
        _design,
    ),
    "table": Verb(
        "Tabulate designs and their run lengths over lists of values. Write a list as 50,100, or a "
        "range as FIRST:LAST:STEP, such as 0:3:0.5.",
        lambda family: [
            *_options(family, family, family.design, family.run_length, listed=True),
            Option("between", tuple, _HELP["between"]),
            Option("neighbours", bool, _HELP["neighbours"]),
            Option("layout", str, _HELP["layout"]),
            DECIMALS,
            Option("workers", int, _HELP["workers"]),
            Option("scheduler", str, _HELP["scheduler"]),
            *_reading(family),
            *_columns(family),
            PLOT,
            TITLE,
            *[_POWER] * hasattr(family, "plot_power"),
        ],
        _table,
    ),
    "simulate": Verb(
        "Estimate a chart's run length by simulation, on any process.",
        lambda family: [
            *_options(family, family, family.design),
            *_options(family, simulate),
            Option("reference", int, described(simulate).get("reference", "")),
            _columns(family)[0],
            PLOT,
            TITLE,
        ],
        _simulate,
    ),
    "monitor": Verb(
        "Run a chart on the data in a file, and report its signals.",
        monitor_options,
        monitor,
        argument="file",
    ),
}
