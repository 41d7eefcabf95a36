"""A run length that is found by following the density of the last point."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._convergence import converge
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.rules._automaton import automaton
from exactrl.rules._order import MovingRange, Trend
from exactrl.rules._rules import Letter, Rule, any_of
from exactrl.runlength._chain import Kind
from exactrl.runlength._law import Law
from exactrl.solvers._zones import Line, finite, place
from exactrl.solvers.order._legendre_step import Graph, graph
from exactrl.solvers.order._walk import DensityStep, Walk
from exactrl.statistics._law import Gaussian, PointLaw, Timeline


@dataclass
class WalkingLaw(Law):
    """Each result is computed with more and more coefficients, until it stops changing."""

    rule: Rule
    letters: tuple[Letter, ...]
    bounds: Sequence[Line]
    points: Timeline
    history: tuple[tuple[int, int], ...]
    last: Fraction | None
    """The last point of the history."""
    exact: bool = False
    gap: Line | None = None
    """The limit on the moving range."""
    rough: bool = False
    """Whether three digits will do, unchecked."""
    _walks: dict[Any, Walk] = field(default_factory=dict)

    def __post_init__(self) -> None:
        members, points = self.rule.members, self.points
        rules: list[Any] = [getattr(each, "rule", each) for each in members]
        self.names = [str(member) for member in members]
        self._counted = [each for each in members if not isinstance(each, MovingRange)]
        self._fresh = not (points.delayed or self.history)
        self.shortest = min(getattr(each, "k", each.w) for each in rules) if self._fresh else 1
        self._memory = (2 if self.rough else 10) + max(each.w for each in rules)
        self._longest_trend = max((each.w for each in rules if isinstance(each, Trend)), default=0)
        self._graph()  # refuses a chart that is too large
        known = isinstance(points.final, Gaussian) and not any(each._ordinal for each in members)
        if points.drift and not (self._overrun or known):
            raise AccuracyError(
                f"none of the rules {self.rule} is bound to signal when the points have drifted "
                "past every line, so the run length is not computed: use simulate"
            )

    @abstractmethod
    def _step(self, ar: Arithmetic, law: PointLaw, degree: int, apart: bool = False) -> DensityStep:
        """For a point of this law. `apart` tells the causes of a signal apart."""

    @abstractmethod
    def _origin(self, step: Any, law: PointLaw) -> Number:
        """The density before any point, for a step of this law."""

    def _changed(self, step: Any, density: Number) -> Number:
        """A density from before the change, for a step after it."""
        return density

    def finite(self, order: int) -> bool:
        return True

    def moments(self, ar: Arithmetic, order: int, skip: int) -> tuple[Sequence[Number], float]:
        _not_exact(ar, "moments are")
        return self._converged(ar, lambda degree: self._walk(ar, degree).moments(order, skip))

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        _not_exact(ar, "a head start and a later change are")
        return self._converged(
            ar, lambda degree: [self._walk(ar, degree).probability(kind, t) for t in steps]
        )[0]

    def generating(self, ar: Arithmetic, z: Number) -> Number:
        _not_exact(ar, "the generating function is")
        self._require_end()
        return self._converged(ar, lambda degree: [self._walk(ar, degree).generating(z)])[0][0]

    def causes(self, ar: Arithmetic) -> dict[tuple[Any, ...], Number]:
        _not_exact(ar, "the chances of each cause are")
        self._require_end()
        causes = list(dict.fromkeys(self._signals()))

        def values(degree: int) -> list[Number]:
            walk = self._walk(ar, degree, apart=True)
            ways = walk.ways()
            return [ways[[each == cause for each in walk.step.signals]].sum() for cause in causes]

        chances = self._converged(ar, values)[0]
        names = [tuple(self.names[i] for i in sorted(cause)) for cause in causes]
        return {name: p for name, p in zip(names, chances, strict=True) if p != 0}

    def _require_end(self) -> None:
        if not self.finite(1):
            raise AccuracyError("this is not computed for a drift that may never give a signal")

    def _graph(self, apart: bool = False) -> Graph:
        return graph(any_of(self._counted), self.letters, self.history, apart)

    def _signals(self, apart: bool = True) -> list[frozenset[int]]:
        """The sets of rules that can fire together."""
        return self._graph(apart).signals

    @cached_property
    def _overrun(self) -> bool:
        """Whether a drift leads to a zone in which the chart is bound to signal."""
        zone = len(self.bounds) - sum(line == math.inf for line in self.bounds)
        zone = zone if self.points.drift > 0 else sum(line == -math.inf for line in self.bounds)
        return self._repeats(zone)

    def _repeats(self, zone: int) -> bool:
        """Whether a long run of points in this zone is a signal."""
        zonal = any_of([each for each in self._counted if not each._ordinal])
        table, state = automaton(zonal, self.letters, apart=False).table, 0
        return any((state := table[state][zone]) < 0 for _ in range(self._memory))

    def _horizon(self, sds: float) -> float:
        """The points that a drift takes to carry the mean so far past every line."""
        mean, sd = self.points.final.moments(DOUBLE)
        step = next(self.points.early(DOUBLE)).moments(DOUBLE).mean - mean
        step = step or float(self.points.drift)  # one that is lost in rounding
        ahead = [(place(DOUBLE, line) - mean) / step for line in finite(self.bounds)]
        return float(max([0, *ahead]) + sds * sd / abs(step) + self._memory)

    def _converged(self, ar: Arithmetic, values: Callable[[int], Any]) -> tuple[Number, float]:
        # A run of n rises is a difference of terms about 2^n times as large.
        if getattr(ar, "bits", 53) - self._longest_trend < ar.aim * math.log2(10) + 4:
            raise Imprecise("a long trend cancels too many digits")
        if self.rough:
            narrow = (self._graph().size > 500) + (self._graph().size > 5000 and bool(self.gap))
            degree = max(4, self._longest_trend - 2) - narrow  # as zones and panels then are
            return np.array(values(degree), dtype=ar.dtype), 3
        degree = next(d for d in range(6, 10**4) if math.lgamma(2 * d) / math.log(10) > ar.aim)
        degrees = [max(degree, self._longest_trend)]
        while degrees[-1] < self._most(ar):
            degrees.append(degrees[-1] + 2 + degrees[-1] // 4)
        kind = Imprecise if ar is DOUBLE else AccuracyError
        failure = kind(f"the series did not converge with {degrees[-1]} coefficients")
        found = converge(ar, values, degrees, failure)
        return found.values, found.digits

    def _most(self, ar: Arithmetic) -> float:
        """The degree past which there is no hope."""
        return 61 if ar is DOUBLE else 400

    def _walk(self, ar: Arithmetic, degree: int, apart: bool = False) -> Walk:
        if (ar, degree, apart) not in self._walks:
            step, drift = self._step(ar, self.points.final, degree, apart), self.points.drift
            steps = (self._step(ar, law, degree, apart) for law in self.points.early(ar))
            self._walks[ar, degree, apart] = Walk(
                step,
                self._first(step, degree, apart),
                self._memory,
                1.3 if self.rough else ar.aim,
                *((steps, self._horizon(10)) if drift else ()),
            )
        return self._walks[ar, degree, apart]

    def _first(self, step: DensityStep, degree: int, apart: bool = False) -> Number:
        """The density before the first point after the change."""
        points = self.points
        if not points.delayed:
            return self._origin(step, points.final)
        earlier = self._step(step.ar, points.before, degree, apart)
        lead = Walk(earlier, self._origin(earlier, points.before), self._memory, step.ar.aim)
        density = lead.after(points.tau) if points.tau else lead.steady_state(points.start)
        return self._changed(step, density)


def _not_exact(ar: Arithmetic, subject: str) -> None:
    if ar.aim == math.inf:
        raise AccuracyError(f"with trend or alternation rules, {subject} not rational: use digits")
