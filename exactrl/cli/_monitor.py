"""The command `monitor`: from a file to Phase I and Phase II, and through a chart."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

from exactrl.charts._base import Chart, arguments, load
from exactrl.charts.everyday._monitor import default_reference
from exactrl.cli._files import FILE, PLOT, how_to_read, mind, read
from exactrl.cli._help import SHARED
from exactrl.cli._options import Given, Option, options_of
from exactrl.files._columns import apart
from exactrl.files._samples import Rows, Samples, in_turn
from exactrl.monitoring._plan import MonitoringPlan, Reference
from exactrl.monitoring._run import Run
from exactrl.monitoring._stream import Stream
from exactrl.monitoring._variables import match_columns
from exactrl.numerics._checks import integer
from exactrl.numerics._errors import DataWarning
from exactrl.plots._save import save_plot
from exactrl.reports._formats import Report
from exactrl.reports._records import blank_where_none, run_record
from exactrl.reports._table import takes_numbers

_FIRST = (
    "Phase I: the first N samples{}, a file, or all, to judge the samples that are estimated from."
)
_PRACTICE = [
    Option("exclude", str, "Labels or numbers of samples to leave out of the estimates: A,B,C."),
    Option("stage", str, "The column of stages, each of which is estimated and drawn by itself."),
    Option("reset", bool, "Start afresh after each signal."),
    *FILE,
    Option("each", bool, "List every sample instead of a summary."),
    Option("resume", str, "Carry on from the chart, and any data, that --save wrote to this file."),
    Option("save", str, "Keep the chart and the data so far in this JSON file."),
]


def monitor_options(family: Any) -> list[Option]:
    if issubclass(family, Chart):
        own = options_of(family, [family, family.design, family.monitor])
        if "n" in own:
            own["n"] = Option("n", int, "So many rows in turn make a sample; not for --sample.")
        first = [Option("reference", str, _FIRST.format(" (rows, without --sample)"))]
    else:
        own = options_of(family, [family, family.monitor])
        own["missing"] = Option("missing", str, f"{SHARED['missing']} Default: error.")
        first = [Option("reference", str, _FIRST.format("") + " Default: all.")]
        first += [
            Option("size", str, "The column of the samples' sizes; for one size, use --n.")
        ] * family._sized
    hidden = ("reference", "estimate", *["n"] * (family._name in ("c", "i-mr")))
    return [*first, *_PRACTICE, *(x for x in own.values() if x.name not in hidden), PLOT]


def monitor(family: Any, given: Given) -> tuple[Report, Run]:
    reading = how_to_read(given)
    reading |= {name: given.pop(name) for name in ("size", "stage") if name in given}
    path, source = given.pop("file"), given.pop("reference", None)
    each, plot = given.pop("each", False), given.pop("plot", None)
    missing = given.pop("missing", "error")
    running = {name: given.pop(name) for name in arguments(family.monitor) if name in given}
    steps = {name: given.pop(name) for name in ("exclude", "reset") if name in given}
    saved = _saved(family, given, source, running | steps) if "resume" in given else None
    kept = saved if isinstance(saved, Run) else None
    like = (kept and kept._samples.columns) or ()
    exclude = steps["exclude"].split(",") if "exclude" in steps else ()
    reference: Reference
    if issubclass(family, Chart):
        n = getattr(getattr(saved, "chart", saved), "n", None) or given.get("n", 1)
        reference, data = _samples(family, path, source, reading, like, n, missing)

        def make(data: Samples, reference: Samples | None) -> Any:
            return saved or _chart(family, given, data, reference, running)
    else:
        chart: Any = kept._plan.chart if kept else saved or family(**given)
        if chart._sized and ("size" in reading) == (chart.n is not None):
            raise ValueError(
                "give the samples' sizes either as --size COLUMN or, if equal, as --n N"
            )
        reading |= {"ragged": chart._ragged, "dated": True}
        reference = _word(source) if source else default_reference(chart, running)
        if source and reference is None:
            reference = chart._as_samples(read(source, reading), missing)
        data = chart._as_samples(read(path, reading, like), missing)

        def make(data: Samples, reference: Samples | None) -> Any:
            return chart

    if kept:
        if data.stages and not kept._plan:
            raise ValueError("the saved run has no stages, so stage cannot be given with resume")
        run = kept._resumed(data, fresh=reading.get("repeats") == "separate")
    elif steps or data.stages or reference == "all" or not issubclass(family, Chart):
        run = MonitoringPlan.start(make, data, reference, running, exclude, "reset" in steps)
    else:  # which format 1 can save
        assert not isinstance(reference, int | str)
        run = make(data, reference).monitor(data, reference, **running)
    if plot:
        save_plot(plot, run.plot, 6 if run.spread else 4.5)
    return _report(run, each), run


def _word(source: str | None) -> int | str | None:
    """Phase I as a number of samples or "all", unless it is a file or there is none."""
    if source is not None and source.lstrip("-").isdecimal():
        return integer("reference", int(source), 1)
    return "all" if source == "all" and not os.path.isfile(source) else None


def _samples(
    family: type[Chart],
    path: str,
    source: str | None,
    reading: Given,
    like: Sequence[str],
    n: int,
    missing: str,
) -> tuple[Reference, Samples]:
    """Phase I, or what says how to find it in each stage or in all the data, and those data."""
    sigma = arguments(family.monitor).get("sigma")  # if it takes a list, each column has its own
    variables = "p" in arguments(family) or bool(sigma and takes_numbers(sigma))
    within = _word(source) if "stage" in reading or source == "all" else None
    earlier, rows = _phases(path, None if within else source, reading, like, variables)
    if "sample" not in reading and n > 1 and (rows.values.shape[1] == 1 or family._grouped):
        rows = in_turn(rows, n, path)
    return within if earlier is None else earlier.complete(missing), rows.complete(missing)


def _phases(
    path: str, source: str | None, reading: Given, like: Sequence[str], variables: bool
) -> tuple[Rows | None, Rows]:
    """Any Phase I, and Phase II. Columns are `variables`, or else the values of a sample."""
    count = _word(source)
    earlier = None if count or source is None else read(source, reading)
    rows = read(path, reading, earlier.columns or () if earlier and variables else like)
    if not variables and "value" not in reading:
        _mind_strangers(rows)
    if earlier and not variables and len(rows.columns or ()) == 1:
        match_columns(rows, earlier.columns)  # which warns if the name is another
    if not isinstance(count, int):
        return earlier, rows
    if count >= len(rows):
        raise ValueError(f"reference must leave some of the {len(rows)} samples, not be {count}")
    return rows.part(0, count), rows.part(count)


def _mind_strangers(rows: Rows) -> None:
    names = rows.columns or ()
    if (at := apart(rows.values.reshape(-1, len(names)))) is not None:
        warnings.warn(
            f"column {repr(names[at]) if names[at] else at + 1} was taken as part of each sample, "
            "though its values are unlike the others'; --value names the columns to chart",
            DataWarning,
            stacklevel=2,
        )


def _chart(
    family: type[Chart], given: Given, data: Samples, reference: Samples | None, running: Given
) -> Chart:
    for name, value in family._read_off(data, reference).items():
        if given.setdefault(name, value) != value:
            raise ValueError(f"the data have {name} = {value}, not {given[name]}")
    if given.get("dist", "normal") != "normal":
        mind(f"the limits are designed for {given['dist']}, but the ARL0 shown is for normal data")
    if data.stages:  # one design serves them all, so it cannot rest on the first one's Phase I
        if "guarantee" in given:
            raise ValueError(
                "guarantee is for one Phase I, and each stage has its own: give limits"
            )
        return family._from_options(given)
    return family._from_options(given | family._for_phase1(reference, given | running))


def _saved(family: type[Chart], given: Given, reference: str | None, running: Given) -> Chart | Run:
    """What is to be resumed, if no other option contradicts it."""
    path = given.pop("resume")
    saved = load(path)
    if isinstance(saved, Stream):
        raise ValueError(f"{path} holds a stream, which carries on in Python: use exactrl.load")
    chart, settled = getattr(saved, "chart", saved), [*given]
    if type(chart) is not family:
        raise ValueError(f"{path} holds the chart {chart._name}, not {family._name}")
    if isinstance(saved, Run):
        settled += [*running, *(["reference"] if reference else [])]
    if settled:
        raise ValueError(f"{path} settles {settled[0]}, so it cannot be given with resume")
    return saved


def _report(run: Run, each: bool) -> Report:
    if not each:
        return run_record(run)
    columns = {name: getattr(c, "tolist", c.copy)() for name, c in run._columns().items()}
    for name in columns.keys() & {"lcl", "ucl", "spread", "spread_lcl", "spread_ucl"}:
        columns[name] = blank_where_none(columns[name])
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
