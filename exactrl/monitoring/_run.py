"""The result of running a chart on data."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Self, TypeAlias, TypeVar, cast

import numpy as np

from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import DRAWING, MONITORING, SAVING
from exactrl.files._arguments import READING
from exactrl.files._frames import column_names
from exactrl.files._samples import Rows, Samples, as_groups, as_reference, as_rows, as_samples
from exactrl.monitoring._diagnostics import (
    check_arl0,
    check_fit,
    check_outliers,
    check_phase1,
    check_standardised,
    check_ties,
    check_unit_of_time,
)
from exactrl.monitoring._drawing import draw
from exactrl.monitoring._input import rows_for
from exactrl.monitoring._monitored import Monitored
from exactrl.monitoring._names import labels_of, names_of
from exactrl.monitoring._overlap import continued
from exactrl.monitoring._report import write_report
from exactrl.monitoring._stored import run_state, save
from exactrl.monitoring._variables import match_columns
from exactrl.numerics._errors import ColumnError, if_possible
from exactrl.numerics._silence import noted
from exactrl.numerics._types import Data, Floats, Ints, Place
from exactrl.rules._rules import Letter, Rule
from exactrl.statistics._spread import SpreadStatistic

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

Monitor = TypeVar("Monitor", bound=Callable[..., "Run[Any]"])
C = TypeVar("C", bound=Monitored, covariant=True)
Limits: TypeAlias = tuple[float | Floats | None, float | Floats | None]


class Signal(NamedTuple):
    """One rule firing at one sample. Samples count from 1.

    Attributes
    ----------
    sample
        The number of the sample at which the rule fired.
    rule
        The name of the rule.
    points
        The numbers of the samples that together satisfy the rule.
    """

    sample: int
    rule: str
    points: tuple[int, ...]


class Change(NamedTuple):
    """An estimate, from a CUSUM's signal, of when the change began and how large it is.

    Attributes
    ----------
    sample
        The number of the sample that signalled.
    began
        The number of the sample at which the change probably began. It is the first since the sum
        was last 0, or since it started.
    level
        The mean of the samples' statistic since then, in the data's units. For ranks it is None.
    """

    sample: int
    began: int
    level: float | None


def signals_of(rule: Rule, points: Letter, index: Ints) -> tuple[Signal, ...]:
    """Every firing of every member of a rule in order of time; `index` numbers the samples."""
    numbers = index.tolist()
    signals = [
        Signal(numbers[at], str(member), tuple(numbers[i] for i in positions))
        for member in rule.members
        for at, positions in member._firings(points).items()
    ]
    return tuple(sorted(signals, key=lambda signal: signal.sample))


@dataclass(frozen=True, eq=False, repr=False)
class Run(Generic[C]):
    """What a chart did on some data: its statistic, its limits and its signals.

    `monitor` returns it. The chart carries on after a signal, so there may be many.

    Attributes
    ----------
    chart
        The chart that was run.
    statistic
        The plotted value of each sample.
    limits
        The lower and upper control limits; None on a side that has none, an array if one varies.
    signals
        Each firing of a rule, as a `Signal`.
    residuals
        For a chart of residuals, those of each sample.
    diagnosis
        For a directional chart, the name of the direction that it blames for the first signal.
    spread
        For a pair of charts, the run of the lower panel. Its signals are also among `signals`.
    stages
        For data in stages, the run of each stage.
    stage
        The name of the stage, if this is the run of one.
    excluded
        The samples that were left out of the estimates. Those before the first count from 0 down.
    """

    chart: C
    _samples: Samples
    statistic: Floats
    limits: Limits
    signals: tuple[Signal, ...]
    _label: str
    """What the statistic is, in words."""
    _lines: Mapping[str, float | Floats] = field(default_factory=dict)
    """The centre line and any others within the limits, by name."""
    _series: Mapping[str, Floats] = field(default_factory=dict)
    """The parts of the statistic, to be drawn in its place."""
    residuals: Floats | None = None
    diagnosis: str | None = None
    _reference: Samples | None = None
    """The samples that were estimated from."""
    _options: Mapping[str, Any] = field(default_factory=dict)
    """The further arguments that the chart's `monitor` was given."""
    spread: "Run[C] | None" = None
    stages: "tuple[Run[C], ...]" = ()
    stage: str | None = None
    excluded: tuple[int, ...] = ()
    _starts: tuple[int, ...] = (0,)
    """The positions at which the chart started afresh."""
    _phase1: "Run[C] | None" = None
    """The chart's run on Phase I itself, if that is to be drawn."""
    _is_phase1: bool = False
    """Whether this is such a run."""
    _offset: int = 0
    """What turns a sample's number into its name: a Phase I that is apart counts from 1 too."""
    _notes: Mapping[str, str] = field(default_factory=dict)
    """What the report says of how the samples were judged, by key."""
    _warnings: tuple[Warning, ...] = ()
    """Those that were issued as the run was made, and as its ARL0 was computed."""
    _plan: Any = None
    """The `MonitoringPlan` that made the run, unless the chart's own `monitor` did."""

    @property
    def first_signal(self) -> int | None:
        """The sample of the first signal, counting from 1, or None."""
        return self.signals[0].sample if self.signals else None

    @property
    def index(self) -> Ints:
        """The number of the sample behind each statistic; skipped samples leave gaps."""
        return self._samples.index

    @cached_property
    def arl0(self) -> float | None:
        """The in-control ARL that the chart attains; None if that is not known."""
        if any(stage.chart != self.chart for stage in self.stages):
            return None
        return self.chart._arl0()

    @property
    def center(self) -> Any:
        """The centre line, or for several variables their centres; None if there is none."""
        line = self._lines.get("center")
        return self._in_control.get("center") if line is None else line

    @property
    def sigma(self) -> Any:
        """The standard deviation of one value, as given or estimated; None if there is none."""
        return self._in_control.get("sigma")

    @property
    def arl0_p10(self) -> float | None:
        """The 10th percentile of the true in-control ARL, over Phase I data of this size.

        It is None if nothing was estimated, or if it cannot be computed for this chart.
        """
        return self._as_estimated.get("arl0_p10")

    @property
    def arl0_p50(self) -> float | None:
        """The median of the true in-control ARL over Phase I data, or None as for `arl0_p10`."""
        return self._as_estimated.get("arl0_p50")

    @property
    def arl0_p90(self) -> float | None:
        """The 90th percentile of the true in-control ARL, or None as for `arl0_p10`."""
        return self._as_estimated.get("arl0_p90")

    @property
    def reference_signals(self) -> tuple[Signal, ...]:
        """The signals that a separate Phase I gives under the limits estimated from it.

        Excluded samples are judged too. The samples of Phase I are numbered backwards, with the
        last as 0. In a stage, they keep their numbers in the data.
        """
        parts = [each._phase1 for each in self.stages or [self]]
        return tuple(signal for part in parts if part for signal in part.signals)

    @cached_property
    def _in_control(self) -> dict[str, Any]:
        """The centre and sigma with which the chart ran. Stages have their own."""
        if self.stages:
            return {}
        known = self._options
        if self._reference is not None:
            known = self.chart._settled(self._reference, known)
        for_spread = isinstance(self.chart._plotted_statistic, SpreadStatistic)
        names = ["sigma"] if for_spread else ["center", "sigma"]
        return {x: np.asarray(known[x], float).tolist() for x in names if known.get(x) is not None}

    @property
    def _estimates(self) -> bool:
        """Whether it estimated its centre, sigma or covariance."""
        names = [*(self._in_control or ["center"]), *(self._options.keys() & {"cov"})]
        return any(self._options.get(name) is None for name in names)

    @cached_property
    def _as_estimated(self) -> dict[str, Any]:
        """What estimating from Phase I does to the ARL0, if the chart estimated and can tell."""
        if self._reference is None or self.stages:
            return {}
        return self.chart._as_estimated(self._reference, self._options)

    @cached_property
    def _alarm_figures(self) -> dict[str, Any]:
        """The ARL0 and the figures that go with it, by their keys. They may take seconds."""
        with noted() as issued:
            figures: dict[str, Any] = {"arl0": if_possible("arl0", lambda: self.arl0)}
            spread = if_possible("the spread of the ARL0", lambda: self._as_estimated)
            check_arl0(figures["arl0"])
        self._keeping(issued)
        if spread != {}:
            figures |= {"arl0_for": "known parameters", **(spread or {})}
        return figures | self.chart._figures()

    def _keeping(self, issued: Sequence[Warning]) -> Self:
        """This very run, with these among its warnings. Each text is kept once."""
        by_text = {str(warning): warning for warning in (*issued, *self._warnings)}
        self.__dict__["_warnings"] = tuple(by_text.values())
        return self

    @property
    def changes(self) -> tuple[Change, ...]:
        """For each signal of a CUSUM's sums, when the change began and the new level."""
        values = self.chart._summed(self._samples)
        if values is None:
            return ()
        sums = self._series or {"upper": self.statistic, "lower": self.statistic}
        return tuple(sorted(x for side in sums for x in self._changes(values, side, sums[side])))

    def _changes(self, values: Floats, side: str, sums: Floats) -> list[Change]:
        """Those behind the signals of one sum. `values` are what is summed."""
        ends = self.index.searchsorted([x.sample for x in self.signals if x.rule == side])
        starts = np.union1d(self._starts, np.flatnonzero(sums == 0) + 1)
        firsts = starts[starts.searchsorted(ends, "right") - 1]
        totals = np.append(0, np.cumsum(values - values[0]))  # less the first, to keep digits
        means = values[0] + (totals[ends + 1] - totals[firsts]) / (ends + 1 - firsts)
        levels = [None if math.isnan(mean) else mean for mean in means.tolist()]
        return list(map(Change, self.index[ends].tolist(), self.index[firsts].tolist(), levels))

    @documented(MONITORING)
    def resume(
        self,
        data: Data,
        *,
        missing: str = "error",
        size: Any = None,
        stage: Any = None,
        overlap: str | None = None,
        **reading: Any,
    ) -> Self:
        """The run on the data so far followed by new data, as if all had come at once.

        No limit changes. A table is read as the earlier one was, and its columns are matched by
        name. Samples that were already seen are left out, with a warning.

        Parameters
        ----------
        data
            The new samples, laid out as the earlier ones were.
        size
            The sizes of the new samples, or the name of their column, as in `exactrl.monitor`.
        stage
            The stage of each new row, or the name of their column, as in `exactrl.monitor`.
        overlap
            What to do with samples that may or may not have been seen before. With "new" they are
            taken as new samples. With "keep" or "replace" they are taken as the same ones, whose
            earlier values are kept or replaced.
        **reading
            Other arguments of `exactrl.monitor` that say how to read a table, if this one differs.
            They are `value`, `sample`, `means`, `ranges`, `sds`, `level`, `where`, `skip`,
            `footer`, `transpose`, `row_order` and `repeats`.
        """
        unknown = reading.keys() - set(READING)
        if unknown:
            raise TypeError(
                f"resume takes no {min(unknown)}, only {', '.join(READING)} and overlap"
            )
        reading |= {"size": size, "stage": stage}
        chart, earlier = self.chart, self._samples.read_with
        if self._plan:
            chart, earlier = self._plan.chart, self._plan.data.read_with
        elif size is not None or stage is not None:
            raise ValueError("this run has no size or stage, so its later data cannot have one")
        if self._plan:
            rows = rows_for(chart, "data", data, reading, earlier)
            return self._plan.resumed(chart._as_samples(rows, missing), overlap)
        if earlier or any(x is not None for x in reading.values()):
            data = rows_for(chart, "data", data, reading, earlier)
        if chart._sets_sizes:
            data = chart._as_samples(as_rows("data", data, ragged=True), missing)
        before, reference = self._samples, self._reference
        later = as_groups(data, chart._rows_per_sample, missing) if chart._grouped else data
        later = as_samples(later, before.values.shape[1], missing)
        if before.columns:
            later = match_columns(later, before.columns, "refuse")
        elif reference and chart._multivariate:
            later = match_columns(later, reference.columns, "warn")
        return chart.monitor(
            continued(reference, before, later, overlap), reference, **self._options
        )

    @documented(SAVING)
    def save(self, path: Place) -> None:
        """Write the chart and the data so far to a JSON file, from which `load` gives this run."""
        if self._plan and not self._plan.is_plain:
            return self._plan.save(path)
        reference = self._plan.reference if self._plan else self._reference  # with its labels
        save(path, self.chart, run=run_state(self._samples, reference, self._options))

    def to_frame(self) -> "pd.DataFrame":
        """One row for each sample: its statistic, the limits, and the rules that fire there."""
        import pandas as pd

        return pd.DataFrame(self._columns()).set_index("sample")

    @documented(DRAWING)
    def plot(self, ax: "Axes | None" = None, *, title: str | None = None) -> "Axes":
        """Draw the chart, with its limits and signals. For a pair, it gives the upper axes."""
        ax = draw(self, ax, title)
        if self.chart._logarithmic:  # which shows no more than 1e-3 to 1e30
            ax.set_ylim(self.statistic.min().clip(1e-3, 1) / 2, 2 * min(ax.dataLim.y1, 1e30))
            ax.set_yscale("log")
        return ax

    def report(self, path: Place, *, title: str | None = None) -> None:
        """Write one web page about the run, to hand to a colleague. It needs no other file.

        The page has the verdict, any warnings, the plot, the limits and where they came from, the
        false alarms to be expected, and the first 200 signals.

        Parameters
        ----------
        path
            The file to write, whose name ends in .html.
        title
            The page's title, in place of one that names the chart and the data.
        """
        write_report(self, path, title)

    def __repr__(self) -> str:
        first = str(self.first_signal)
        if self.first_signal and labels_of(self._samples):
            (name,) = names_of(self, [self.first_signal])
            first += f", labelled {name}" * (name != first)
        return f"<Run of {len(self.index)} samples: first signal {first}>"

    def _repr_html_(self) -> str:
        from exactrl.monitoring._display import run_display

        return run_display(self).html

    def _columns(self) -> dict[str, Any]:
        """The columns of `to_frame`. Those that the run has no use for are left out."""
        fired: dict[int, list[str]] = {}
        for signal in self.signals:
            fired.setdefault(signal.sample, []).append(signal.rule)
        numbers = self.index.tolist()
        columns: dict[str, Any] = {"sample": self.index}
        if self._samples.labels is not None:
            columns["label"] = self._samples.labels
        if self.residuals is not None:
            columns["residual"] = self.residuals
        columns |= self._series
        if self.stages:
            columns["stage"] = self._samples.stages
        columns |= self._panel_columns("statistic", "")
        if self.spread:
            columns |= self.spread._panel_columns("spread", "spread_")
        columns["signal"] = np.isin(self.index, list(fired))
        columns["rule"] = [",".join(fired.get(number, ())) for number in numbers]
        if self.excluded:
            columns["excluded"] = np.isin(self.index, self.excluded)
        changes = {change.sample: change for change in self.changes} if self._plan else {}
        if changes:
            each = list(map(changes.get, numbers))
            columns["change_began"] = [change and change.began for change in each]
            columns["new_level"] = [change and change.level for change in each]
        return columns

    def _panel_columns(self, name: str, prefix: str) -> dict[str, Floats]:
        sides = zip((f"{prefix}lcl", f"{prefix}ucl"), self.limits, strict=True)
        limits = {side: np.full(len(self.index), x) for side, x in sides if x is not None}
        return {name: self.statistic, **limits}


def resumable(monitor: Monitor) -> Monitor:
    """Make a chart's `monitor` leave in its run what `resume` and `save` need.

    It also puts named variables in Phase I's order, and warns of data that do not suit the chart.
    """
    standardises = {"center", "sigma"} <= inspect.signature(monitor).parameters.keys()

    @wraps(monitor)
    def remembering(
        self: Monitored,
        data: Data,
        reference: Any = None,
        *,
        missing: str = "error",
        **options: Any,
    ) -> Run:
        """`wraps` gives this the signature and the docstring of the chart's own method."""
        with noted() as issued:
            is_direct = not isinstance(data, Samples)  # a plan judges Phase I itself
            if reference is not None:
                stacked = self._grouped and np.ndim(reference) == 3
                reference = as_reference(
                    np.concatenate(reference) if stacked else reference, missing
                )
                if column_names(data) and not isinstance(data, Samples):
                    data = as_rows("data", data)
                if isinstance(data, Samples | Rows):
                    others: Any = "warn" if self._multivariate else "allow"
                    data = match_columns(cast(Samples, data), reference.columns, others)
            try:
                run = monitor(self, data, reference, missing=missing, **options)
            except ColumnError as error:
                raise error.named(reference and reference.columns) from None
            run = replace(run, _reference=reference, _options=options)
            _check_assumptions(run, standardises)
            if is_direct and reference is not None:
                check_outliers(run, reference)
        return run._keeping(issued)

    return cast(Monitor, remembering)


def _check_assumptions(run: Run[Any], standardises: bool) -> None:
    """`standardises` says whether the chart works in terms of a centre and a sigma."""
    chart, values, reference = run.chart, run._samples.values, run._reference
    statistic = chart._plotted_statistic
    if chart._continuous:
        variables = values.shape[1] // chart._rows_per_sample if chart._multivariate else 1
        parts = [values] if reference is None else [reference.values, values]
        check_ties(
            np.concatenate([part.reshape(-1, variables) for part in parts]), run._samples.columns
        )
    if not standardises:
        return
    if reference is not None and chart._other_law():
        check_fit(run, reference)
    elif reference is not None and statistic is not None:
        check_phase1(statistic, reference)
    elif reference is None and statistic is not None and statistic.name == "exponential":
        check_unit_of_time(values, run._options)
    elif reference is None and (statistic is None or statistic.name == "mean"):
        check_standardised(values, chart._fitted_to_law(None, run._options) or run._options)


def beyond(
    statistic: Floats, limits: Limits, index: Ints, slack: float = 1e-12
) -> tuple[Signal, ...]:
    """A signal wherever a statistic is beyond a limit by more than rounding."""
    signals = []
    for name, limit, sign in zip(("lower", "upper"), limits, (-1, 1), strict=True):
        if limit is not None:
            outside = sign * (statistic - limit) > slack * np.abs(limit)
            signals += [Signal(sample, name, (sample,)) for sample in index[outside].tolist()]
    return tuple(sorted(signals))
