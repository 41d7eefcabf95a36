"""The command `monitor`: from a file to Phase I and Phase II, and through a chart."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from exactrl.charts._base import Chart, arguments
from exactrl.charts._loading import load_as
from exactrl.charts.classical import Shewhart
from exactrl.charts.everyday._monitor import default_reference
from exactrl.cli._files import FILE, PLOT, TITLE, how_to_read, mind, read, say
from exactrl.cli._options import Given, Option, options_of
from exactrl.cli._result import CommandResult
from exactrl.files._request import ReadOptions
from exactrl.files._samples import Rows, Samples, in_turn
from exactrl.monitoring._drawing import height_of
from exactrl.monitoring._input import columns_of, needs_of, needs_of_chart
from exactrl.monitoring._plan import MonitoringPlan, Reference
from exactrl.monitoring._report import require_html_name, write_report
from exactrl.monitoring._run import Run
from exactrl.monitoring._stream import Stream
from exactrl.monitoring._summary import false_alarms, what_signalled
from exactrl.monitoring._variables import match_columns
from exactrl.numerics._checks import integer
from exactrl.numerics._silence import noted
from exactrl.plots._save import save_plot
from exactrl.reports._formats import Report
from exactrl.reports._records import blank_where_none, run_record

_FIRST = (
    "Phase I, from which the limits are estimated. A number N takes the first N samples{}. It may "
    "also be another file, or the word all, to estimate from all the samples and judge them too."
)
_SAMPLE_SIZE = (
    "The number of rows in turn that make a sample. It is not needed with --sample, or if each row "
    "is a sample."
)
_PRACTICE = [
    Option(
        "exclude",
        str,
        "Leave these samples out of the estimates. Give their labels or numbers, as in A,B,C.",
    ),
    Option("stage", str, "The column of stages. Each stage has its own estimates and limits."),
    Option("reset", bool, "Start the chart afresh after each signal."),
    *FILE,
    Option("each", bool, "List every sample instead of a summary."),
    Option("resume", str, "Carry on from the chart, and any data, that --save wrote to this file."),
    Option(
        "overlap",
        str,
        "What to do with samples that may be in the saved run already. With new they are taken as "
        "new samples. With keep or replace, the saved values are kept or replaced.",
    ),
    Option("save", str, "Keep the chart and the data so far in this JSON file."),
]
_SHOWING = [
    PLOT,
    Option("_report", str, "Write a web page about the run to this .html file, for a colleague."),
    replace(TITLE, help="The title of the plot and the report, in place of the usual one."),
]
_SIZE = Option("size", str, "The column of the samples' sizes. If all have one size, use --n.")
_RATES = Option("size", str, "A column to divide the values by, so as to chart rates.")
_LEVEL = Option("level", str, "The column of control levels, if each control has its own row.")
_SUMMARIES = [
    Option("means", str, "The column of means, in a file of summaries. It needs --n or --size."),
    Option("ranges", str, "The column of ranges that goes with --means, for xbar-r."),
    Option("sds", str, "The column of standard deviations that goes with --means, for xbar-s."),
]


def monitor_options(family: Any) -> list[Option]:
    """Those of the chart and of its `monitor`, after those that say how to apply it."""
    if family._everyday:
        own = options_of(family, [family, family.monitor])
        own |= {"missing": options_of(Shewhart, [Shewhart.monitor])["missing"]}
        first = [Option("reference", str, _FIRST.format("") + " Default: all.")]
        columns = {
            "subgroups": [*_SUMMARIES, _SIZE],
            "single values": [_RATES] if family._name == "i-mr" else [],
        }
        first += [_SIZE] if family._sized else columns.get(family._takes, [])
    else:
        own = options_of(family, [family, family.design, family.monitor])
        if "n" in own:
            own["n"] = Option("n", int, _SAMPLE_SIZE)
        first = [Option("reference", str, _FIRST.format(", or the first N rows without --sample"))]
        first += [_LEVEL] if family._has_levels else []
    hidden = ("reference", "estimate", *(["n"] if family._name in ("c", "i-mr", "t", "g") else []))
    return [*first, *_PRACTICE, *(x for x in own.values() if x.name not in hidden), *_SHOWING]


def monitor(family: Any, given: Given) -> CommandResult:
    """Run the chart on a file, and write any plot and report."""
    shown, path = _taken(given, "each", "plot", "_report", "_title"), given["file"]
    if "_report" in shown:
        require_html_name(shown["_report"])
    with noted() as issued:
        run = _run_on_file(family, given)
    run._keeping(issued)
    ends = run._plan.ends  # a resumed run has more than one
    seen = ends[-2] if len(ends) > 1 else 0
    if "plot" in shown:
        save_plot(shown["plot"], run.plot, height_of(run), shown.get("_title"))
    if "_report" in shown:
        source = "standard input" if path == "-" else os.path.basename(path)
        source += " and the samples that were saved before it" if seen else ""
        write_report(run, shown["_report"], shown.get("_title"), source, seen)
    has_arl0 = "_report" in shown or "each" not in shown
    return CommandResult(
        _report(run, "each" in shown), partial(_sentences, run, seen, has_arl0), run
    )


def _sentences(run: Run, seen: int, has_arl0: bool) -> list[str]:
    """A list of every sample has no ARL0, and none is computed for the sake of a sentence."""
    return [what_signalled(run, seen), *([false_alarms(run)] if has_arl0 else [])]


def _run_on_file(family: Any, given: Given) -> Run:
    """The run that the options ask for. `given` loses all but the chart's own options."""
    reading = how_to_read(given) | _taken(given, "size", "stage", "means", "ranges", "sds")
    reading |= _taken(given, "level")
    own = _taken(given, "file", "reference", "missing", "overlap")
    running = _taken(given, *arguments(family.monitor))
    steps = _taken(given, "exclude", "reset")
    saved = (
        _saved(family, given, own.get("reference"), running | steps) if "resume" in given else None
    )
    if isinstance(saved, Run):
        run = _resumed(saved, own, reading)
    elif "overlap" in own:
        raise ValueError("overlap is about the samples of a saved run, so it goes with resume")
    else:
        chart = saved or (
            family(**given) if family._everyday else _setting_sizes(family, given, running)
        )
        n = chart._parameters().get("n") if chart else given.get("n")
        source = _Source(family, chart, n, reading, {}, own.get("missing", "error"))
        reference, data = source.phases(own["file"], own.get("reference"))
        if reference is None:
            reference = default_reference(chart, running) if family._everyday else None
        run = MonitoringPlan.start(
            lambda data, phase1: chart or _chart(family, given, data, phase1, running),
            data,
            reference,
            running,
            steps["exclude"].split(",") if "exclude" in steps else (),
            "reset" in steps,
            is_plain=not (steps or data.stages or reference == "all" or family._everyday),
        )
    return run


def _setting_sizes(family: type[Chart], given: Given, running: Given) -> Chart | None:
    """The chart, if it sets its samples' sizes, since that must be known to read the data."""
    if not hasattr(family, "size") or "guarantee" in given:
        return None
    chart = family._from_options(given | _law_among(running))
    return chart if chart._sets_sizes else None


def _law_among(running: Given) -> Given:
    """The options of `monitor` that a design needs too."""
    return {name: running[name] for name in ("dist", "process") if name in running}


def _taken(given: Given, *names: str) -> Given:
    return {name: given.pop(name) for name in names if name in given}


@dataclass(frozen=True)
class _Source:
    """How files become the samples of a family's chart, which is None until it is designed."""

    family: Any
    chart: Any
    n: Any
    given: Given
    """The options for reading that were typed."""
    earlier: Mapping[str, Any]
    """Those with which earlier data were read."""
    missing: str

    def rows(self, path: str) -> Rows:
        options = ReadOptions.following(self.earlier, self.given)
        needs = needs_of(self.family, self.n, self.given)
        rows = read(path, options, needs_of_chart(self.chart, self.given) if self.chart else needs)
        return replace(rows, read_with={**rows.read_with, "missing": self.missing})

    @property
    def _takes_any_size(self) -> bool:
        """Whether the chart makes its own samples of the rows, which may differ in size."""
        return self.family._everyday or bool(self.chart and self.chart._sets_sizes)

    def samples(self, rows: Rows, path: str) -> Samples:
        if self._takes_any_size:
            return self.chart._as_samples(rows, self.missing)
        is_cut = rows.values.shape[1] == 1 or self.family._grouped
        if is_cut and "sample" not in rows.read_with and (self.n or 1) > 1:
            rows = in_turn(rows, self.n, path)
        return rows.complete(self.missing)

    def phases(self, path: str, reference: str | None) -> tuple[Reference, Samples]:
        """Phase I, or what says how to find it in each stage or in all the data, and those data."""
        word = _word(reference)
        if reference is not None and word is None:
            earlier = self.rows(reference)
            rows = replace(self, earlier=columns_of(earlier.read_with)).rows(path)
            if len(rows.columns or ()) == 1:
                match_columns(rows, earlier.columns)  # which warns if the name is another
            if self.chart and self.chart._sets_sizes:
                return self.chart._phase1(earlier, self.missing), self.samples(rows, path)
            everyday = self.family._everyday
            phase1 = (
                self.samples(earlier, reference) if everyday else earlier.complete(self.missing)
            )
            return phase1, self.samples(rows, path)
        rows = self.rows(path)
        if not isinstance(word, int) or self._takes_any_size or rows.stages:
            return word, self.samples(rows, path)
        if word >= len(rows):
            raise ValueError(f"reference must leave some of the {len(rows)} samples, not be {word}")
        return rows.part(0, word).complete(self.missing), self.samples(rows.part(word), path)


def _word(reference: str | None) -> int | str | None:
    """Phase I as a number of samples or "all", unless it is a file or there is none."""
    if reference is not None and reference.lstrip("-").isdecimal():
        return integer("reference", int(reference), 1)
    return "all" if reference == "all" and not os.path.isfile(reference) else None


def _resumed(saved: Run, own: Given, reading: Given) -> Run:
    """The saved run with a file's new samples, which is read as the last one was."""
    plan = saved._plan or MonitoringPlan.of_plain(saved)
    assert plan.data is not None
    chart, earlier = plan.chart, {"like": plan.data.columns or (), **plan.data.read_with}
    if "stage" in reading and not plan.data.stages:
        raise ValueError("the saved run has no stages, so stage cannot be given with resume")
    missing = own.get("missing", earlier.get("missing", "error"))
    source = _Source(type(chart), chart, chart._parameters().get("n"), reading, earlier, missing)
    rows = source.rows(own["file"])
    if isinstance(plan.reference, Samples) and _begins_with(rows, plan.reference, plan.data):
        rows = rows.part(plan.reference.count)
    overlap = own.get("overlap")
    if reading.get("repeats") == "separate" and earlier.get("repeats") != "separate":
        overlap = overlap or "new"
    run = plan.resumed(source.samples(rows, own["file"]), overlap)
    if plan.reference == "all":
        first = f"the first {plan.ends[0]:,} samples"
        which = "the file in which each stage began" if plan.data.stages else first
        say(
            f"exactrl: the limits still rest on {which}; to estimate from all the samples, run on "
            "them without --resume"
        )
    return run


def _begins_with(rows: Rows, phase1: Samples, data: Samples) -> bool:
    """Whether a file has again a Phase I of single rows, after which each n rows made a sample."""
    if phase1.values.shape[1] == data.values.shape[1] or len(rows) <= phase1.count:
        return False
    return np.array_equal(rows.values[phase1.index - 1], phase1.values)


def _chart(
    family: type[Chart], given: Given, data: Samples, reference: Samples | None, running: Given
) -> Chart:
    """The chart that the options give or design, with what the data settle, such as n."""
    for name, value in family._read_off(data, reference).items():
        if given.setdefault(name, value) != value:
            raise ValueError(f"the data have {name} = {value}, not {given[name]}")
    law = given.get("process", given.get("dist", "normal"))
    if law != "normal":  # which this chart's own monitor does not take
        mind(f"the limits are designed for {law}, but the ARL0 shown is for normal data")
    given |= _law_among(running)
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
    saved = load_as(path, family)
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
