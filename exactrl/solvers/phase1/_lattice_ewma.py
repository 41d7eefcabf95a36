"""The run length of an EWMA of whole numbers, averaged over Phase I, to about three digits.

Phase I gives one number: the total of the counts, or the threshold of the exceedances. Given that,
the run length is estimated on cells as in `odoni/_estimate.py`, though on fewer, and the average is

    E[g] = sum over some nodes of weight(node) g(node).

For counts the nodes are the totals. For exceedances they are those of the trapezoid rule in the
log-odds of the threshold's level, whose step is halved until that no longer matters. A change after
tau points is reached only with the chance S(node), and the average is then E[S g] / E[S].

We take the heaviest nodes first, and stop when the weight that is left could not matter even if g
were at its largest there. Nothing here is a bound, and results are rounded to three digits.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.special import expit, log_expit

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._axis import Level
from exactrl.numerics._errors import AccuracyError, TooLarge
from exactrl.numerics._order_statistics import log_odds_moments
from exactrl.numerics._surd import Surd
from exactrl.numerics._types import Array, Floats, Formula, Number
from exactrl.runlength._law import Kind
from exactrl.schemes._ewma import EwmaRule
from exactrl.solvers._scheme import ConditionalRunLength, Measure
from exactrl.solvers.odoni._cells import CellGrid, row_count
from exactrl.solvers.odoni._estimate import estimated_run
from exactrl.solvers.odoni._ewma import LatticeEwma
from exactrl.solvers.odoni._exact_points import ExactPoints
from exactrl.solvers.odoni._law import RoundedRunLength, require_sure_ending
from exactrl.solvers.phase1._averaged import UnconditionalLaw
from exactrl.solvers.phase1._conditional import ConditionalARL
from exactrl.statistics._counts import CountStatistic
from exactrl.statistics._exceedance import ExceedanceLaw
from exactrl.statistics._lattice import ENDLESS, BinomialLaw, Lattice
from exactrl.statistics._law import Timeline

MAX_WORK = 20_000
"""The limit on the nodes over lam, as each run is followed for some multiple of 1 / lam points. It
allows about ten seconds."""
_LEAST_WORK = 10  # of a node, whose setting up takes as long as the run under a lam of 0.1
_DIGITS = 3
_CELLS, _EXACT_POINTS, _SETTLING_DIGITS = 4000, 20, 5  # which give each node nearly four digits
_TOLERANCE = 1e-4  # relative, for the nodes that are left out
_NEGLIGIBLE = 1e-9  # absolute, for the same; a smaller probability is shown as 0
_NEGLIGIBLE_SHARE = 1e-5  # likewise, for a share of the Phase I samples
_UNLISTED = 1e-17  # the weight beyond the outermost nodes
_SCANNED, _PEAK_MARGIN = (
    13,
    30,
)  # nodes that look for the largest ARL, and by how much they may miss
_SIGMAS = 12  # from the mean log-odds to the outermost nodes, if its tails are like the normal's
_MAX_HALVINGS, _AGREEMENT = 3, 1e-3  # the finer of two trapezoid rules is far closer than the two
_LEAST_SD = 1e-9  # a total of 0 gives limits of no width, which any other count passes
_FLOAT_DIGITS = 15


class _EndlessRun:
    """The run of a chart that cannot signal."""

    def moments(self, order: int, skip: int = 0) -> list[float]:
        return [math.inf] * order

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> list[float]:
        return [1.0 if kind == "sf" else 0.0] * len(steps)

    def generating(self, z: Number) -> float:
        return 0.0


class _Nodes(NamedTuple):
    """Values that Phase I can give, in rising order, and their weights."""

    values: Floats
    weights: Floats

    def heaviest_first(self) -> list[tuple[float, float, float]]:
        """Each value with its weight, and the weight of all that come after it."""
        order = np.argsort(-self.weights, kind="stable")
        weights = self.weights[order]
        rest = np.append(weights[:0:-1].cumsum()[::-1], 0) + _UNLISTED
        return list(zip(self.values[order].tolist(), weights.tolist(), rest.tolist(), strict=True))


class EwmaAverage(UnconditionalLaw):
    """What the two averages share. Its results are passed as full floats, to be rounded later."""

    method = "Markov chains on cells, averaged over Phase I, to about 3 digits"
    subject = "an EWMA of whole numbers"
    rough = _DIGITS
    _nodes: _Nodes

    def __init__(self, rule: EwmaRule, points: Timeline) -> None:
        self._rule, self._points = rule, points
        # On two sides the ARL is bounded, so the last few runs cannot matter even to a moment.
        self._few_runs = _UNLISTED if rule.sided == "two" else 0
        self._runs: dict[float, tuple[ConditionalRunLength, float]] = {}

    @abstractmethod
    def _given(self, node: float) -> tuple[LatticeEwma, Timeline]:
        """The chart and the laws of its points, when Phase I has given this value."""

    @abstractmethod
    def _has_bounded_arl(self) -> bool:
        """Whether the chart signals sooner, and not later, as Phase I gets ever more extreme."""

    def _run_at(self, node: float) -> tuple[ConditionalRunLength, float]:
        """The run length, and the chance of lasting until the change."""
        if node not in self._runs:
            chart, points = self._given(node)
            values = cast(Lattice, points.final).values
            require_sure_ending(chart, values)
            row_count(chart)  # which refuses a chart that is too large
            if not chart.can_signal(values):
                if points.tau and chart.can_signal(chart.values):
                    raise AccuracyError("a run may never end, which is not computed with tau")
                self._runs[node] = _EndlessRun(), 1.0
            else:
                grid = CellGrid.coarse(chart, ExactPoints(chart, _EXACT_POINTS), _CELLS)
                self._runs[node] = estimated_run(grid, points, _SETTLING_DIGITS, self._few_runs)
        return self._runs[node]

    def _arl_at(self, node: float) -> float:
        return float(self._run_at(node)[0].moments(1)[0])

    def _require_prompt(self, nodes: _Nodes) -> None:
        count = np.count_nonzero(nodes.weights > _NEGLIGIBLE_SHARE * nodes.weights.max())
        most = int(MAX_WORK / (1 / self._rule.lam + _LEAST_WORK))
        if count > most:
            raise TooLarge(
                f"the average over Phase I takes {count:,} run lengths, and the limit for this lam "
                f"is {most:,}: use simulate"
            )

    def finite(self, order: int) -> bool:
        if not self._has_bounded_arl():
            raise AccuracyError(
                "unless an EWMA of whole numbers can signal on both sides, it is not known which "
                "of its moments are finite on average over Phase I: ask for quantiles, or use "
                "simulate"
            )
        return True

    def ends(self, ar: Arithmetic) -> tuple[Number, Number]:
        charts = (self._given(node) for node in self._nodes.values.tolist())
        if all(chart.can_signal(cast(Lattice, x.final).values) for chart, x in charts):
            return 1, 0
        (never,) = self._sum(self._nodes, lambda run: [float(isinstance(run, _EndlessRun))], 1)
        return 1 - never, never

    def average(
        self, ar: Arithmetic, measure: Measure, functions: int, order: int
    ) -> tuple[Array, float]:
        if ar is not DOUBLE:
            raise AccuracyError(
                "averaged over Phase I, an EWMA of whole numbers has only about 3 digits"
            )
        largest = np.ones(functions)
        if order:  # a geometric run length has about r! ARL^r as its r-th moment
            orders = range(order - functions + 1, order + 1)
            largest = np.array([math.factorial(r) * self._largest_arl**r for r in orders])
        return self._converged_sum(measure, largest), _FLOAT_DIGITS

    @cached_property
    def _largest_arl(self) -> np.float64:
        values = self._nodes.values
        scanned = values[np.linspace(0, len(values) - 1, _SCANNED).astype(int)]
        return np.float64(_PEAK_MARGIN * max(map(self._arl_at, scanned.tolist())))

    def _converged_sum(self, measure: Measure, largest: Floats) -> Floats:
        return self._sum(self._nodes, measure, largest)

    def _sum(self, nodes: _Nodes, measure: Measure, largest: Floats | float) -> Floats:
        """The averages of some functions, which are nowhere above `largest`."""
        self._require_prompt(nodes)
        totals: Any = 0.0
        reached = 0.0
        for node, weight, rest in nodes.heaviest_first():
            run, chance = self._run_at(node)
            totals = totals + weight * chance * np.array(measure(run), dtype=float)
            reached += weight * chance
            if np.all(rest * largest < np.maximum(_TOLERANCE * totals, _NEGLIGIBLE * reached)):
                return totals / reached
        raise AccuracyError(
            "this average owes too much to very rare Phase I samples to be computed: use simulate"
        )

    def typical(self, ar: Arithmetic) -> Array:
        arl = self._arl_at(self._nodes.heaviest_first()[0][0])
        return np.log([arl - 1])


class EwmaOverMeanCount(EwmaAverage):
    """The centre, the limits and any barrier stand on the mean of m Phase I counts."""

    def __init__(self, rule: EwmaRule, count: CountStatistic, m: int, points: Timeline) -> None:
        super().__init__(rule, points)
        self._count, self._m = count, m
        with DOUBLE.active():
            first, weights = count.total(m, Surd(m * count.mean)).masses(DOUBLE, ENDLESS, 0)
        listed = np.flatnonzero(weights > _UNLISTED / len(weights))
        self._nodes = _Nodes(first + listed.astype(float), weights[listed])
        self._require_prompt(self._nodes)

    def _given(self, node: float) -> tuple[LatticeEwma, Timeline]:
        mean = Fraction(int(node), self._m)
        sd = max(math.sqrt(self._count.variance_at(mean)), _LEAST_SD)
        rule = replace(self._rule, mean=float(mean), sd=sd)
        return LatticeEwma.of(rule, self._count.values), self._points

    def _has_bounded_arl(self) -> bool:
        """A binomial chart's limits are hardest to pass if the estimate is half of its size."""
        values, size = cast(Lattice, self._points.final).values, self._count.values[-1]
        if self._rule.sided != "two" or values != self._count.values:
            return False
        return size >= ENDLESS - 1 or self._given(self._m * size // 2)[0].can_signal(values)

    def share(self, ar: Arithmetic, target: Number, above: bool, level: float = 0) -> Number:
        if ar is not DOUBLE:
            raise AccuracyError("the conditional ARL of this EWMA has only about 3 digits")
        arl, total, counted = 1 + np.exp(float(target)), 0.0, 0.0
        for node, weight, rest in self._nodes.heaviest_first():
            counted += weight
            if (self._arl_at(node) > arl) == above:
                total += weight
            if rest < min(_NEGLIGIBLE_SHARE, _TOLERANCE * level or 1):
                break
        return total / counted


class _KnownChance(NamedTuple):
    """A `SuccessChance` in floats."""

    failure: float
    success: float

    def level(self, ar: Arithmetic) -> Level:
        return self.failure, self.success

    def formulas(self) -> list[Formula]:
        return []


class EwmaOverThreshold(EwmaAverage):
    """The chart is fixed, and the law of its points depends on the threshold."""

    def __init__(self, rule: EwmaRule, points: Timeline) -> None:
        """Choose a step that resolves both the threshold's law and the peak of the ARL."""
        super().__init__(rule, points)
        self._law = cast(ExceedanceLaw, points.final)
        self._chart, statistic = LatticeEwma.of(rule, self._law.values), self._law.statistic
        self._mean, self._sd = log_odds_moments(statistic.size, statistic.order)
        # The ARL falls by a factor e as the points' mean moves by 1 / L of the average's sigma.
        slope = rule.mean * (1 - rule.mean / statistic.n)  # of that mean, in the log-odds
        peak_width = rule.sd * math.sqrt(rule.lam / (2 - rule.lam)) / max(rule.L[1], 1) / slope
        self._step = min(self._sd / 2, peak_width / 2)
        self._nodes = self._trapezoid(self._step)

    def _trapezoid(self, step: float) -> _Nodes:
        """The rule for the log-odds of a Beta(r, m - r + 1) level."""
        r = self._law.statistic.order
        rest = self._law.statistic.size - r + 1
        # Far out the tails are only exponential, with the rates r and m - r + 1.
        far = _SIGMAS * self._sd - math.log(_UNLISTED) / min(r, rest)
        count = math.ceil(far / step)
        values = self._mean + step * np.arange(-count, count + 1)
        logs = r * log_expit(values) + rest * log_expit(-values)
        weights = np.exp(logs - logs.max())
        listed = weights > _UNLISTED / len(weights)
        return _Nodes(values[listed], weights[listed] / weights.sum())

    def _given(self, node: float) -> tuple[LatticeEwma, Timeline]:
        before = expit(node), expit(-node)
        with DOUBLE.active():
            after = self._law.change.levels(DOUBLE, *before)
        laws = []
        for below, above in before, after:
            sure = None if below > 0 and above > 0 else bool(above > 0)
            chance = _KnownChance(float(below), float(above))
            laws.append(BinomialLaw(self._law.values, chance, sure))
        return self._chart, Timeline(laws[0], laws[1], self._points.start, self._points.tau)

    def _has_bounded_arl(self) -> bool:
        values = self._law.values
        return self._chart.can_signal(values[:1]) and self._chart.can_signal(values[-1:])

    def _converged_sum(self, measure: Measure, largest: Floats) -> Floats:
        """A rule has every node of the one with twice its step, so that a check costs nothing."""
        coarser = self._sum(self._trapezoid(2 * self._step), measure, largest)
        for halvings in range(_MAX_HALVINGS + 1):
            finer = self._sum(self._trapezoid(self._step / 2**halvings), measure, largest)
            if np.all(abs(finer - coarser) < _AGREEMENT * finer + 2 * _NEGLIGIBLE):
                return finer
            coarser = finer
        raise AccuracyError("the average over the threshold did not converge: use simulate")

    def share(self, ar: Arithmetic, target: Number, above: bool, level: float = 0) -> Number:
        raise AccuracyError(
            "the distribution of the conditional ARL is not computed for an EWMA of exceedances"
        )


class RoundedAverage(RoundedRunLength):
    """The averaged run length of an EWMA of whole numbers. It has about three digits."""

    @property
    def error(self) -> float:
        """An estimate of the error of `mean()`: one unit in its last digit. It is not a bound."""
        return 10.0 ** (math.floor(math.log10(self.mean())) + 1 - _DIGITS)

    def _rounded(self, value: float) -> float:
        return _rounded(value, 10 * _NEGLIGIBLE)


class RoundedConditionalARL(ConditionalARL[float]):
    """The conditional ARL of an EWMA of whole numbers. It has about three digits."""

    def mean(self) -> float:
        return _rounded(super().mean(), _NEGLIGIBLE)

    def _spread(self, finish: Any) -> float:
        return _rounded(super()._spread(finish), _NEGLIGIBLE)

    def _each(self, function: Any, points: object) -> Any:
        return super()._each(lambda x: _rounded(function(x), 10 * _NEGLIGIBLE_SHARE), points)


def _rounded(value: float, least: float) -> float:
    """To three digits, of which none is in a decimal place below that of `least`."""
    return float(f"{round(value, round(-math.log10(least))):.{_DIGITS}g}")
