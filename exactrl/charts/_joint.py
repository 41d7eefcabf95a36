"""Charts that run side by side on the same samples."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Never, Self

from exactrl.charts._base import Chart
from exactrl.charts._data import independent
from exactrl.charts.classical._base import StatisticChart
from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import ACCURACY, CHANGE, ESTIMATION, MONITORING
from exactrl.files._samples import Samples, as_samples
from exactrl.monitoring._run import Run, resumable
from exactrl.montecarlo._joint_runner import JointRunner
from exactrl.montecarlo._runner import Runner
from exactrl.numerics._checks import choice, integer
from exactrl.numerics._errors import AccuracyError, DataWarning
from exactrl.numerics._precision import Precision
from exactrl.numerics._silence import silenced
from exactrl.numerics._types import Data
from exactrl.processes._distributions import distribution
from exactrl.rules._wording import SignalPoint
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._law import Law
from exactrl.runlength._steady import STARTS
from exactrl.solvers.joint._cyclical import RestartedTogether
from exactrl.solvers.joint._law import IndependentCharts
from exactrl.statistics._mean import Mean
from exactrl.statistics._spread import SpreadStatistic
from exactrl.statistics._statistic import Statistic


@dataclass(frozen=True, init=False, repr=False)
class Joint(Chart):
    """Charts that run side by side on the same samples, and signal when any one of them does.

    The run length is computed for a chart of means beside a chart of variances, standard
    deviations or ranges, because those statistics of a normal sample are independent. Any other
    charts of one sample size can still be simulated and monitored together.

    Parameters
    ----------
    *charts
        Two or more charts with the same `n`. The first two are the panels that `monitor` draws.

    Examples
    --------
    >>> from exactrl import Shewhart
    >>> pair = Joint(Shewhart(n=5), Shewhart(n=5, statistic="range"))
    >>> round(pair.arl(), 4)
    137.1664
    """

    charts: tuple[Any, ...]

    _name = "joint"

    def __init__(self, *charts: Chart) -> None:
        """Gather the members of any nested Joint, and check that all can share their samples."""
        members: list[Any] = [
            each for x in charts for each in (x.charts if isinstance(x, Joint) else [x])
        ]
        self._set(charts=tuple(members))
        if len(members) < 2:
            advice = "give each as an argument of its own, as in Joint(means, spreads)"
            raise ValueError(f"Joint takes two charts or more, not {len(members)}: {advice}")
        for chart in members:
            if not isinstance(chart, StatisticChart):
                raise TypeError(f"Joint takes charts that have a statistic, unlike {chart!r:.60}")
            if hasattr(chart, "size") or hasattr(chart, "interval"):
                raise ValueError(
                    f"the charts share their samples, so {chart._name} cannot set a size or time"
                )
        if len({chart.n for chart in members}) > 1:
            sizes = " and ".join(str(chart.n) for chart in members)
            raise ValueError(
                f"the charts share their samples, so they need the same n, not {sizes}"
            )
        has_counts = any(chart._statistic.discrete for chart in members)
        if has_counts and len({chart.statistic for chart in members}) > 1:
            raise ValueError("a chart of counts, signs or ranks joins only others of its statistic")

    @property
    def n(self) -> int:
        """The number of observations in a sample."""
        return self.charts[0].n

    @classmethod
    def design(cls, *arguments: Any, **options: Any) -> Self:
        """Raise `TypeError`, because one target does not settle the limits of several charts.

        Design each chart by itself, and then join them.

        Parameters
        ----------
        *arguments
            No positional argument is used.
        **options
            No keyword argument is used.
        """
        raise TypeError("a Joint has several limits: design each chart by itself, and join them")

    @documented(CHANGE, ACCURACY)
    def run_length(
        self,
        shift: float = 0,
        *,
        scale: float = 1,
        dist: Any = "normal",
        process: Any = None,
        after: Any = None,
        drift: float = 0,
        start: str = "zero",
        tau: int = 0,
        digits: int | None = None,
        exact: bool = False,
        reference: int | None = None,
        **others: Never,
    ) -> RunLength:
        """The run length to the first signal of any chart, for a known centre and sigma.

        In the cyclical steady state, each signal has started all the charts afresh. The result's
        `causes` tells the charts apart by their statistics.

        Parameters
        ----------
        dist
            The in-control distribution. It must be the normal, since only then are the charts'
            statistics independent. For any other, use `simulate`.
        process
            The distribution of each observation, which must likewise be the normal.
        after
            The distribution after the change, which must likewise be the normal.
        exact
            There is no formula for a `Joint`, so True raises `AccuracyError`.
        reference
            The size of Phase I. It is refused here, because only `simulate` allows for estimated
            parameters on a `Joint`.
        """
        self._refuse_conditions(others)
        self._require_independent(independent(dist, process, after))
        precision, start = Precision.of(digits, exact), choice("start", start, STARTS)
        if precision.exact:
            raise AccuracyError("the run length of a Joint has no formula: use digits")
        if reference is not None:
            raise AccuracyError(
                "a Joint is not averaged over Phase I: use simulate, with reference"
            )
        change = {"shift": shift, "scale": scale, "drift": drift, "digits": digits}
        if start != "cyclical" or integer("tau", tau, 0):  # the charts refuse tau with a start
            laws = [_delay(chart, change, tau, start) for chart in self.charts]
            return RunLength(IndependentCharts(laws, self._labels), precision)
        in_control = [chart.run_length(digits=digits)._law for chart in self.charts]
        delayed = [partial(_delay, chart, change) for chart in self.charts]
        for delay in delayed:  # which checks the arguments
            delay(0)
        law = RestartedTogether(IndependentCharts(in_control, self._labels), delayed)
        return RunLength(law, precision)

    @resumable
    @documented(MONITORING, ESTIMATION)
    def monitor(
        self,
        data: Data,
        reference: Data = None,
        *,
        center: float | None = None,
        sigma: float | None = None,
        missing: str = "error",
        estimator: str | None = None,
    ) -> Run[Self]:
        """Run the charts on samples of n, and return one `Run` for them all.

        Its statistic and limits are the first chart's, and its `spread` is the run of the second.
        Its `signals` are those of all the charts, each named after its chart's statistic.
        """
        samples, runs = as_samples(data, self.n, missing), []
        options = {"center": center, "sigma": sigma, "estimator": estimator}
        for chart, label in zip(self.charts, self._labels, strict=True):
            with silenced(DataWarning):  # the data are checked once, for all the charts
                run = chart.monitor(samples, reference, **options)
            named = tuple(x._replace(rule=f"{label} {x.rule}") for x in run.signals)
            runs.append(replace(run, signals=named))
        signals = sorted((x for run in runs for x in run.signals), key=lambda x: x.sample)
        chart = type(self)(*(run.chart for run in runs))
        return replace(runs[0], chart=chart, signals=tuple(signals), spread=runs[1])

    def __repr__(self) -> str:
        return f"Joint({', '.join(map(repr, self.charts))})"

    @property
    def _labels(self) -> tuple[str, ...]:
        """What signals and causes call each chart: its statistic, or if need be its number."""
        names = tuple(chart._statistic.name for chart in self.charts)
        numbered = tuple(f"chart {number}" for number in range(1, len(names) + 1))
        return names if len(set(names)) == len(names) else numbered

    @property
    def _are_independent(self) -> bool:
        statistics = [chart._statistic for chart in self.charts]
        has_each = all(any(isinstance(x, y) for x in statistics) for y in (Mean, SpreadStatistic))
        return has_each and len(statistics) == 2

    def _require_independent(self, dist: Any) -> None:
        if not self._are_independent:
            names = " and ".join(chart.statistic for chart in self.charts)
            raise ValueError(
                f"the statistics {names} of one sample are not independent: the run length is "
                "computed for a mean beside one variance, sd or range, so use simulate"
            )
        if dist != "normal" and distribution(dist) != distribution("normal"):
            raise ValueError(
                "a sample's mean and spread are independent only for normal data: for another "
                "dist, use simulate, with it as the process"
            )

    @property
    def _plotted_statistic(self) -> Statistic:
        """The one by which the data are checked, which is not a spread if there is another."""
        statistics = [chart._statistic for chart in self.charts]
        return min(statistics, key=lambda statistic: isinstance(statistic, SpreadStatistic))

    def _arl0(self) -> float | None:
        return self.run_length().mean() if self._are_independent else None

    def _parameters(self) -> dict[str, Any]:
        titles = zip(self._labels, (chart._title for chart in self.charts), strict=True)
        return dict(titles) | {"n": self.n}

    def _settled(self, reference: Samples, options: Mapping[str, Any]) -> dict[str, Any]:
        return self.charts[0]._settled(reference, options)

    def _runner(self) -> Runner:
        return JointRunner([chart._runner() for chart in self.charts])

    def _reason(self, rule: str, point: SignalPoint) -> str:
        """Only the first two charts have panels, from which the point's place is known."""
        at = next(at for at, label in enumerate(self._labels) if rule.startswith(f"{label} "))
        chart = self.charts[at]
        known = point if at < 2 else SignalPoint("statistic")
        words = chart._reason(rule.removeprefix(f"{self._labels[at]} "), known)
        is_numbered = self._labels[at] != chart._statistic.name
        which = self._labels[at] if is_numbered else f"the chart of the {chart._statistic.label}"
        return f"{words} on {which}"

    def _shown_parameters(self) -> dict[str, Any]:
        return dict(zip(self._labels, map(repr, self.charts), strict=True))


def _delay(chart: Any, change: Mapping[str, Any], tau: int, start: str = "zero") -> Law:
    """One chart's law after the change. A spread feels neither a shift nor a drift."""
    if isinstance(chart._statistic, SpreadStatistic):
        change = {name: change[name] for name in ("scale", "digits")}
    return chart.run_length(**change, tau=tau, start=start)._law
