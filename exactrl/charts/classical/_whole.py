"""What the classical charts do in their own way when the plotted values are whole numbers."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from typing import Any, cast

import numpy as np

from exactrl.charts.classical import _attainable
from exactrl.charts.classical._attainable import Ladder
from exactrl.charts.classical._estimated import PERCENTILES, Target
from exactrl.charts.classical._whole_lines import WholeLines, zoned
from exactrl.files._samples import Samples
from exactrl.numerics._checks import constant, integer, plain, real
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._precision import FLOAT, Precision
from exactrl.numerics._types import Constant, Floats, Ints
from exactrl.rules._parse import parse_rule
from exactrl.rules._rules import Letter
from exactrl.runlength._distribution import RunLength
from exactrl.schemes._cusum import CusumRule
from exactrl.solvers._machine_run_length import machine_run_length
from exactrl.solvers._scheme import Scheme
from exactrl.solvers.finite._cusum_on_lattice import LatticeCusum
from exactrl.solvers.finite._runs_rules_on_lattice import LatticeRunsRules, places
from exactrl.solvers.odoni._bounds import BoundedRunLength, LatticeEwmaLaw
from exactrl.solvers.odoni._exact_points import LatticeEwma
from exactrl.solvers.phase1._averaged import Averaged
from exactrl.solvers.phase1._mean_count import AverageOverMeanCount
from exactrl.statistics._counts import CountStatistic
from exactrl.statistics._exceedance import Exceedance
from exactrl.statistics._lattice import ENDLESS, Discrete, Lattice
from exactrl.statistics._law import Timeline
from exactrl.statistics._statistic import statistic_of


@dataclass
class Whole(Scheme):
    chart: Any
    statistic: Discrete

    @abstractmethod
    def ladder(self, dist: object = "normal") -> Ladder:
        """The designs that differ from this one in their limits only."""

    def neighbours(self, dist: object) -> dict[str, Any]:
        return self.ladder(dist).neighbours()

    def averaged(self, m: int, points: Timeline) -> Averaged:
        """The run length over Phase I samples of m samples."""
        if isinstance(self.statistic, Exceedance):
            self.statistic.require_size(m)
            return cast(Averaged, self.run_length(points)._law)
        raise AccuracyError(
            f"the run length with an estimate is not computed for this chart of the "
            f"{self.statistic.label}: use simulate"
        )

    def as_estimated(self, reference: Samples) -> dict[str, Any]:
        """As `Chart._as_estimated`."""
        return {"arl0_for": "known parameters"} if self._estimated(reference) else {}

    def _estimated(self, reference: Samples) -> bool:
        """Whether the ARL0 takes for known what came from these samples."""
        if isinstance(self.statistic, CountStatistic):
            return self.statistic.mean * reference.values.size == int(reference.values.sum())
        return not isinstance(self.statistic, Exceedance)

    def check(self, samples: Samples, centred: bool, sigma: float | None) -> None:
        """Phase II; `centred` says that a centre was given or estimated."""
        statistic, values = self.statistic, samples.values
        if sigma is not None:
            raise ValueError(f"sigma does not go with {statistic.name}, whose law needs none")
        if isinstance(statistic, CountStatistic):
            statistic.check("data", values, samples.index)
        elif not centred and isinstance(statistic, Exceedance):
            raise ValueError("exceedances need a threshold: give reference, or it as center")


class WholeShewhart(Whole):
    def rules(self, mean: Fraction | None = None) -> LatticeRunsRules:
        chart = self.chart
        head = tuple(integer("head_start", x, -(2**53)) for x in chart.head_start)
        return WholeLines(self.statistic, chart.L, chart.limits).rules(chart._rule, head, mean)

    def run_length(self, points: Timeline, precision: Precision = FLOAT) -> RunLength:
        return machine_run_length(self.rules(), points, precision)

    def averaged(self, m: int | Fraction, points: Timeline) -> Averaged:
        rule = self.chart._rule
        members = [getattr(each, "rule", each) for each in rule.members if each._cuts()]
        stops = any(any(each._marks(places(rule)[0])) for each in members)
        if self.chart.limits or not stops or not isinstance(self.statistic, CountStatistic):
            return super().averaged(int(m), points)
        return AverageOverMeanCount(self.rules, self.statistic, m, cast(Lattice, points.final))

    def as_estimated(self, reference: Samples) -> dict[str, Any]:
        if not (self._estimated(reference) and isinstance(self.statistic, CountStatistic)):
            return super().as_estimated(reference)
        return self.percentiles(len(reference.values))

    def percentiles(self, m: int | Fraction) -> dict[str, Any]:
        """Those of the conditional ARL, if the mean is estimated from m samples."""
        law = cast(AverageOverMeanCount, self.averaged(m, self.chart._timeline()))
        return dict(zip(PERCENTILES, law.quantiles([*PERCENTILES.values()]), strict=True))

    def designed(self, goal: Target, dist: object, sided: str | None) -> Any:
        """About an estimate, the lines pass values at almost any L: it is found to 0.01."""
        if goal.phase1 and not sided and isinstance(self.statistic, CountStatistic):
            return Ladder(self.chart, "L", lambda i: (i + 1) / 100, 5000, 300).meeting(goal)
        return self.ladder(dist, sided).meeting(goal)

    def ladder(self, dist: object = "normal", sided: str | None = None) -> Ladder:
        """With `sided`, or with limits, those with equal chances beyond them."""
        if limits := self.chart.limits:
            sided = "upper" if limits[0] is None else "lower" if limits[1] is None else "two"
        if sided:
            return _attainable.tails(self.chart, self.statistic, sided, dist)
        return _attainable.widths(self.chart, self.statistic, self.chart._rule, dist)

    def letters(self, values: Floats, numbers: Ints) -> Letter:
        """What rules see of the samples with these numbers."""
        rules, rises = self.rules(), np.diff(values, prepend=values[0])
        far = (abs(rises) > rules.gap) & (np.diff(numbers, prepend=0) == 1)
        seen = zoned(rules.rule, np.array(rules.edges), values)
        return Letter(None, seen, np.sign(rises), np.where(far, np.inf, 0))


class WholeCusum(Whole):
    def sums(self) -> LatticeCusum:
        chart = self.chart
        return _sums(chart.statistic, chart.n, chart.sided, chart.shewhart, *chart._pairs)

    def run_length(self, points: Timeline, precision: Precision = FLOAT) -> RunLength:
        return machine_run_length(self.sums(), points, precision)

    def averaged(self, m: int, points: Timeline) -> Averaged:
        if isinstance(self.statistic, CountStatistic) and self.chart.shewhart is None:
            raise ValueError("reference does not go with this chart: k and h use no estimate")
        return super().averaged(m, points)

    def ladder(self, dist: object = "normal") -> Ladder:
        return _attainable.heights(self.chart, self.sums(), 3 * self.statistic.moments().sd, dist)

    def unit(self) -> int:
        """The parts of 1 in which the sums are whole, and so exact in floats."""
        unit = math.lcm(*(real("k", x).denominator for pair in self.chart._pairs for x in pair))
        return unit if unit < 2**32 else 1


@lru_cache(maxsize=64)
def _sums(
    text: str, n: int, sided: str, shewhart: Constant | None, *pairs: Sequence[Constant]
) -> LatticeCusum:
    statistic: Any = statistic_of(text, n)
    k, h, head_start = cast(Any, pairs)
    mean, sd = map(float, statistic.moments())
    return LatticeCusum(statistic, CusumRule(k, h, head_start, sided, shewhart, mean, sd))  # type: ignore[arg-type]


def typed(number: Any) -> Any:
    """A constant or a pair, with a float such as 1 / 23 as the fraction that it stands for."""
    if type(number) is tuple:
        return tuple(map(typed, number))
    if type(number) is not float or round(number, 10) == number:
        return number
    simple = Fraction(number).limit_denominator(10**6)
    return plain(simple) if float(simple) == number else number


def reference_values(statistic: Discrete, sided: str, shift: Any, scale: Any, dist: object) -> Any:
    """The k for a change; for two sides, also that for the opposite change."""
    if scale is not None and not isinstance(statistic, CountStatistic):
        raise ValueError(f"for_scale goes with counts: for {statistic.name}, give for_shift")
    shift = constant("for_shift", shift or 0)
    scale = real("for_scale", 1 if scale is None else scale, above=0)
    rises = shift > 0 or scale > 1
    if (shift == 0 and scale == 1) or sided == ("lower" if rises else "upper"):
        raise ValueError(f"the change to be detected must be one that sided={sided!r} can detect")
    changes = [(shift, scale), (-shift, 1 / scale)][: 1 + (sided == "two")]
    found = [_attainable.balanced(statistic, statistic.law(*each, dist)) for each in changes]
    return tuple(sorted(found)) if sided == "two" else found[0]


class WholeEwma(Whole):
    def run_length(self, points: Timeline, precision: Precision = FLOAT) -> RunLength:
        chart, law = self.chart, points.final
        if chart.varying or chart.shewhart is not None:
            raise AccuracyError("on a lattice, varying and shewhart are not computed: use simulate")
        if chart.lam == 1:
            rules = WholeLines(self.statistic, chart.L or 3, chart.limits).rules(parse_rule("we1"))
            low, high = chart._sided(rules.edges[:2], rules.edges[2:])
            edges = *(low or [-ENDLESS] * 2), *(high or [ENDLESS] * 2)
            return machine_run_length(replace(rules, edges=edges), points, precision)
        if not precision.double:
            raise AccuracyError("an EWMA on a lattice has bounds, but neither digits nor a formula")
        if points.tau or points.start != "zero":
            raise AccuracyError("an EWMA on a lattice has bounds from its start only: use simulate")
        assert isinstance(law, Lattice)
        return BoundedRunLength(LatticeEwmaLaw(self._smoothed(law.values), law))

    def _smoothed(self, values: range) -> LatticeEwma:
        """The average stays between its start and the values, so those ends are never passed."""
        chart, (mean, sd) = self.chart, self.statistic.moments()
        low, start, high = (mean + chart._sign * sd * chart._unit * x for x in chart._places)
        low, high = sorted((low, high))
        least, most, close = min(values[0], start), max(values[-1], start), 1e-12 * sd
        lower, upper = chart._sided(low > least + close, high < most - close)
        ends = max(low, least), min(high, most)
        return LatticeEwma(real("lam", chart.lam), *ends, start, (bool(lower), bool(upper)))

    def ladder(self, dist: object = "normal") -> Ladder:
        raise ValueError("an EWMA's ARL0 takes too many values to list: give targets as arl0")

    def neighbours(self, dist: object) -> dict[str, Any]:
        return {}

    def designed(self, goal: Target, dist: object) -> Any:
        """With the least L, in thousandths, whose ARL0 is sure to reach the goal."""
        chart = self.chart
        if goal.phase1:
            self.averaged(goal.phase1.m, chart._timeline())  # refuses
        if chart.lam == 1:
            return _attainable.widths(chart, self.statistic, parse_rule("we1"), dist).meeting(goal)
        first = math.floor(1000 * abs(chart._places[1])) + 1
        ladder = _Rough(chart, "L", lambda i: (first + i) / 1000, 10_000, 2500 - first, dist)
        found = ladder.meeting(goal)
        while goal.steps is None and found.run_length(dist=dist).bounds()[0] < goal.value:
            found = replace(found, L=round(found.L + 0.001, 3))
        return found


class _Rough(Ladder):
    def length(self, rung: int, goal: Target) -> RunLength:
        return RunLength(super().length(rung, goal)._law)  # whose mean does not wait for bounds
