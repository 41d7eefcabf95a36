"""Runs rules as a scheme."""

import bisect
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, partial

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._axis import between
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._formulas import precision_for
from exactrl.numerics._precision import FLOAT, Precision
from exactrl.numerics._types import Floats
from exactrl.rules._automaton import automaton
from exactrl.rules._order import MovingRange
from exactrl.rules._parse import parse_rule
from exactrl.rules._rules import Count, Rule, any_of
from exactrl.rules._zones import zone_letters
from exactrl.runlength._chain import Chain
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._embedded import MAX_CHAIN
from exactrl.runlength._trials import Trials
from exactrl.solvers._scheme import Measure, Scheme
from exactrl.solvers._zones import Line, Zones, place
from exactrl.solvers.finite._change_point import Delayed
from exactrl.solvers.order._last_point import WalkingLaw
from exactrl.solvers.order._legendre_law import DriftingLaw, OrdinalLaw
from exactrl.solvers.order._panel_law import PanelLaw
from exactrl.statistics._errors import Errors
from exactrl.statistics._law import Continuous, Gaussian, Timeline

MAX_EXACT_TAU = 100


@dataclass
class RunsRuleScheme(Scheme):
    """A rule, where each of its lines lies, and the points that count as plotted already."""

    rule: Rule
    bounds: Sequence[Line]
    head_start: Sequence[Fraction] = ()
    gap: Line | None = None
    """The limit of the rule on the moving range."""
    rough: bool = False
    """Whether three digits will do, where more would take longer."""

    def __post_init__(self) -> None:
        self.letters = zone_letters(sorted(self.rule._cuts()))
        self.ordinal = any(member._ordinal for member in self.rule.members)

    def run_length(self, points: Timeline, precision: Precision = FLOAT) -> RunLength:
        if precision.exact and (points.drift or self.gap is not None):
            raise AccuracyError("with a drift or a moving range there is no formula: use digits")
        if self.gap is not None and self._spread(points) <= place(DOUBLE, self.gap):
            rest = any_of([each for each in self.rule.members if not isinstance(each, MovingRange)])
            return replace(self, rule=rest, gap=None).run_length(points, precision)
        zones, before = (
            Zones(self.bounds, law, precision.exact) for law in (points.final, points.before)
        )
        if precision.exact:
            precision = precision_for([*zones.expressions(), *before.expressions()], None, True)
        history = self._history()
        if self.ordinal or points.drift:
            kind: type[WalkingLaw] = OrdinalLaw if self.ordinal else DriftingLaw
            # A head start leaves a jump in the density, which a series cannot take to another law.
            jump = history and (points.tau or points.start == "cyclical") and zones != before
            if self.gap is not None or (self.ordinal and (points.drift or jump)):
                kind = PanelLaw
            chart = self.rule, self.letters, self.bounds
            last = self.head_start[-1] if history else None
            law = kind(*chart, points, history, last, zones.exact, self.gap, self.rough)
            return RunLength(law, precision)
        if precision.exact and points.tau > MAX_EXACT_TAU:
            raise ValueError(f"an exact run length needs tau <= {MAX_EXACT_TAU}: use digits")
        return (partial(Delayed, tau=points.tau) if points.tau else Trials)(
            self.rule,
            self.letters,
            lambda ar: [zones.chances(ar)],
            history=tuple(zone for zone, _ in history),
            start=points.start,
            before=lambda ar: [before.chances(ar)],
        ).run_length(precision)

    def _spread(self, points: Timeline) -> float:
        """The largest moving range that there can be."""
        laws = [points.final, *[points.before] * points.delayed]
        places = [float(point) for point in self.head_start[-1:]]
        for law in laws:
            ends = law.ends(DOUBLE) if isinstance(law, Continuous) else (None,)
            if points.drift or None in ends:
                return math.inf
            places += [end.place for end in ends if end]
        return max(places) - min(places)

    def measured(
        self,
        ar: Arithmetic,
        points: Timeline,
        offsets: Number,
        factors: Number,
        measure: Measure,
        digits: Floats | None = None,
    ) -> Number:
        """One elimination serves all the laws."""
        if not self.batches(points):
            return super().measured(ar, points, offsets, factors, measure)
        machine = automaton(self.rule, self.letters, limit=MAX_CHAIN)
        zero = ar.zeros(len(offsets))
        levels = [
            points.final.mapped(offsets, factors).tails(ar, line)
            if abs(line := place(ar, x)) < math.inf
            else ((zero, zero + 1) if line < 0 else (zero + 1, zero))
            for x in self.bounds
        ]
        pairs = itertools.pairwise([(zero, zero + 1), *levels, (zero + 1, zero)])
        chain = Chain.driven(machine, [zero + between(*pair) for pair in pairs])
        first = machine.after([zone for zone, _ in self._history()])
        return np.array([zero + value for value in measure(replace(chain, start={first: 1}))])

    def batches(self, points: Timeline) -> bool:
        return not self.ordinal and points.start == "zero"

    def quickly(self, points: Timeline) -> tuple[Scheme, int]:
        digits = super().quickly(points)[1]
        if digits > 4 and len(automaton(self.rule, self.letters, limit=MAX_CHAIN).table) > 100:
            digits = 4
        return replace(self, rough=True), digits

    def mirrored(self) -> bool:
        return not self.head_start and bool((self._edges == -self._edges[::-1]).all())

    def log_cost(self, points: Timeline, factors: Floats) -> float:
        states = len(automaton(self.rule, self.letters, limit=MAX_CHAIN).table)
        return super().log_cost(points, factors) * (1 + states / 4)

    def peaks_at_centre(self) -> bool:
        return self.mirrored() and self.rule == parse_rule("we1")

    def ceiling(self) -> float:
        """Rules on order and on the centre line alone signal no later for any scale or shift."""
        free = [
            x for x in self.rule.members if not any(x._cuts()) and not isinstance(x, MovingRange)
        ]
        if not free or not self.mirrored():
            return math.inf
        alone = RunsRuleScheme(rule := any_of(free), sorted(rule._cuts()))
        return alone.run_length(Timeline(Gaussian(), Gaussian())).mean()

    def rarity(self, rests: Floats, errors: Errors) -> Floats:
        low, high = self._edges[:-1, None], self._edges[1:, None]
        apart = np.maximum(np.maximum(low - rests, rests - high), 0)
        least = self._cheapest(apart**errors.exponent / 2, errors.floor)
        if self.gap is None:
            return least
        gap = place(DOUBLE, self.gap)
        return np.minimum(least, gap**2 / 4 if errors.floor else gap**errors.exponent / 2)

    def fewest(self, floor: float) -> float:
        bounded = np.isfinite(np.maximum(self._edges[:-1], floor)) & np.isfinite(self._edges[1:])
        return (
            0 if self.gap is not None else self._cheapest(bounded[:, None].astype(float), floor)[0]
        )

    def _cheapest(self, costs: Floats, floor: float) -> Floats:
        """The least cost of a signal, from that of a point in each zone, which is a row."""
        real = self._edges[1:] > np.maximum(self._edges[:-1], floor)
        least = np.full(costs.shape[1], math.inf)
        for member in self.rule.members:
            rule = getattr(member, "rule", member)
            if isinstance(rule, Count):
                for marked in np.array([rule._marks(letter) for letter in self.letters]).T:
                    least = np.minimum(
                        least, rule.k * costs[marked & real].min(0, initial=math.inf)
                    )
            elif not isinstance(rule, MovingRange):
                return np.zeros_like(least)
        return least

    @cached_property
    def _edges(self) -> Floats:
        return np.array([-math.inf, *(place(DOUBLE, x) for x in self.bounds), math.inf])

    def _history(self) -> tuple[tuple[int, int], ...]:
        """The zone and the step of each point of the head start."""
        points = list(self.head_start)
        if not points:
            return ()
        bounds = [float(x(DOUBLE)) if callable(x) else x for x in self.bounds]
        if on := {point for point in points if point in bounds or float(point) in bounds}:
            raise ValueError(
                f"head_start must lie within zones, not on the line at {float(on.pop()):g}"
            )
        return tuple(
            (bisect.bisect(bounds, point), (point > last) - (point < last))
            for last, point in zip(points[:1] + points, points, strict=False)
        )
