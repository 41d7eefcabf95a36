"""The classical charts as schemes, when the plotted statistic is a whole number.

Runs rules and the CUSUM are then finite Markov chains. An EWMA takes infinitely many values, so its
run length is enclosed between bounds.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from exactrl.numerics._checks import real
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._precision import FLOAT, Precision
from exactrl.numerics._surd import Surd
from exactrl.numerics._types import Constant, Floats, Ints
from exactrl.rules._order import MovingRange
from exactrl.rules._parse import parse_rule
from exactrl.rules._rules import LIMIT, Rule
from exactrl.runlength._distribution import RunLength
from exactrl.schemes._cusum import CusumRule
from exactrl.schemes._ewma import EwmaRule
from exactrl.solvers._machine_run_length import machine_run_length
from exactrl.solvers._scheme import Scheme
from exactrl.solvers.finite._cusum_on_lattice import LatticeCusum
from exactrl.solvers.finite._runs_rules_on_lattice import LatticeRunsRules, places
from exactrl.solvers.odoni._ewma import LatticeEwma
from exactrl.solvers.odoni._law import BoundedRunLength, LatticeEwmaLaw
from exactrl.solvers.phase1._averaged import UnconditionalLaw
from exactrl.solvers.phase1._lattice_ewma import (
    EwmaOverMeanCount,
    EwmaOverThreshold,
    RoundedAverage,
)
from exactrl.statistics._counts import CountStatistic
from exactrl.statistics._exceedance import ExceedanceLaw
from exactrl.statistics._lattice import ENDLESS, Discrete, Lattice
from exactrl.statistics._law import Timeline


@dataclass
class DiscreteRunsRules(Scheme):
    """A Shewhart chart, whose lines are placed among the whole numbers exactly.

    A rule's cut c lies c L / 3 standard deviations from the mean. Any `limits` replace the cuts at
    -3 and 3, and push along those that would cross them.
    """

    statistic: Discrete
    rule: Rule
    L: Constant
    limits: tuple[Constant | None, Constant | None] | None = None
    head_start: tuple[int, ...] = ()

    def machine(self, mean: Fraction | None = None) -> LatticeRunsRules:
        """The automaton, with the lines about the in-control mean or about an estimate of it."""
        mean = self.statistic.mean if mean is None else mean
        unit, variance = real("L", self.L) / LIMIT, self.statistic.variance_at(mean)
        lines = {cut: Surd(mean, cut * unit, variance).edges() for cut in self.rule._cuts()}
        for side, limit in zip((-1, 1), self.limits or (), strict=False):
            edge = (side * ENDLESS,) * 2 if limit is None else Surd(real("limits", limit)).edges()
            for cut, line in lines.items():
                pushed = min(line, edge) if cut < side * LIMIT else max(line, edge)
                lines[cut] = edge if cut == side * LIMIT else pushed
        gaps = [x.c * unit for x in self.rule.members if isinstance(x, MovingRange)]
        gap = Surd(Fraction(0), gaps[0], variance).edges()[1] if gaps else ENDLESS
        edges = tuple(sorted(edge for line in lines.values() for edge in line))
        return LatticeRunsRules(self.rule, self.statistic.values, edges, self.head_start, gap)

    def run_length(self, points: Timeline, precision: Precision = FLOAT) -> RunLength:
        return machine_run_length(self.machine(), points, precision)

    def signals_on_low_points(self) -> bool:
        """Whether points below every line lead to a signal."""
        on_zones = (each for each in self.rule.members if each._cuts())
        members: list[Any] = [getattr(each, "rule", each) for each in on_zones]
        return any(any(each._marks(places(self.rule)[0])) for each in members)


def zone_values(rule: Rule, edges: Ints, values: Floats) -> Floats:
    """Each value as a rule on zones sees it. `edges` are a machine's, or a row of them to a row."""
    place = np.zeros(values.shape, np.int16)
    for edge in edges.T:
        place += values > edge[..., None]
    return np.array([float(letter.value) for letter in places(rule)])[place]


@dataclass
class DiscreteCusum(Scheme):
    """A CUSUM, whose sums are multiples of one fraction because its constants are rational."""

    statistic: Discrete
    rule: CusumRule

    @cached_property
    def machine(self) -> LatticeCusum:
        """The automaton whose states are the values of the sums."""
        return LatticeCusum(self.statistic, self.rule)

    def run_length(self, points: Timeline, precision: Precision = FLOAT) -> RunLength:
        return machine_run_length(self.machine, points, precision)


@dataclass
class DiscreteEwma(Scheme):
    """An EWMA. `limits` are the rule's in the statistic's own units, if they were so given."""

    statistic: Discrete
    rule: EwmaRule
    limits: tuple[Constant | None, Constant | None] | None = None

    def run_length(self, points: Timeline, precision: Precision = FLOAT) -> RunLength:
        """Bounds on the run length, or for the weight 1 that of the same Shewhart chart."""
        if self.rule.lam == 1:
            return machine_run_length(self._as_shewhart(), points, precision)
        if not precision.double:
            raise AccuracyError("an EWMA on a lattice has bounds, but neither digits nor a formula")
        self._require_start(points)
        if isinstance(points.final, ExceedanceLaw):
            return RoundedAverage(EwmaOverThreshold(self.rule, points))
        law = points.before if points.delayed else points.final  # whose values include the other's
        assert isinstance(law, Lattice)
        return BoundedRunLength(LatticeEwmaLaw(LatticeEwma.of(self.rule, law.values), points))

    def over_mean_count(self, count: CountStatistic, m: int, points: Timeline) -> UnconditionalLaw:
        """The average over the mean of m Phase I counts."""
        self._require_start(points)
        return EwmaOverMeanCount(self.rule, count, m, points)

    def _require_start(self, points: Timeline) -> None:
        if self.rule.varying and points.start == "cyclical":
            raise ValueError("start='cyclical' needs fixed limits: use start='conditional' or tau")

    def _as_shewhart(self) -> LatticeRunsRules:
        """With the weight 1 the limits do not vary, and a limit for one point is one more pair."""
        rule, one_point = self.rule, parse_rule("we1")
        machine = DiscreteRunsRules(self.statistic, one_point, rule.L[1], self.limits).machine()
        low, high = machine.edges[:2], machine.edges[2:]
        if rule.shewhart is not None:
            edges = DiscreteRunsRules(self.statistic, one_point, rule.shewhart).machine().edges
            low, high = max(low, edges[:2]), min(high, edges[2:])
        low = (-ENDLESS,) * 2 if rule.sided == "upper" else low
        high = (ENDLESS,) * 2 if rule.sided == "lower" else high
        return replace(machine, edges=(*low, *high))
