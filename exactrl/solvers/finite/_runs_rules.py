"""The Shewhart chart with runs rules, as a scheme.

Lines cut the plotted point's range into zones. Rules on zones remember only which zones the last
few points fell in, so the chart is a finite automaton that reads one zone at each point. With
independent points its state is an absorbing Markov chain (Champ and Woodall 1987). If N holds the
chances of moving between its states, the ARLs from each state solve

    (I - N) m = 1.

`rules` builds the automaton, and `runlength` solves the chain without subtraction. Nothing is
discretised, so the only error is that of rounding.

Rules that compare a point with the one before, and any rules under a drift, are not such a chain.
They are passed to `solvers.order`.
"""

import bisect
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._axis import Level, between
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._formulas import precision_for
from exactrl.numerics._precision import FLOAT, Precision
from exactrl.numerics._types import Array, Floats
from exactrl.rules._automaton import automaton
from exactrl.rules._order import MovingRange
from exactrl.rules._parse import parse_rule
from exactrl.rules._rules import Count, Rule, any_of
from exactrl.rules._zones import zone_letters
from exactrl.runlength._chain import Chain
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._embedded import MAX_CHAIN
from exactrl.runlength._trials import Trials
from exactrl.solvers._scheme import Batch, Measure, Scheme
from exactrl.solvers._zones import Line, Zones, place
from exactrl.solvers.finite._many_chains import measure_chains
from exactrl.solvers.order._graph import FALL, FIRST, RISE, History
from exactrl.solvers.order._last_point import LastPointLaw
from exactrl.solvers.order._legendre_law import DriftingZonesLaw, LegendreLaw
from exactrl.solvers.order._panel_law import PanelLaw
from exactrl.statistics._errors import TailRates
from exactrl.statistics._law import Continuous, Gaussian, PointLaw, Timeline

MAX_EXACT_TAU = 100
"""The degree of a formula grows with tau, and so does the time that it takes."""
_LARGE_CHAIN, _LARGE_CHAIN_DIGITS = 100, 4
"""With more states than this, a quick average over Phase I can afford only so many digits."""


@dataclass
class RunsRuleScheme(Scheme):
    """A chart that signals when a runs rule fires."""

    rule: Rule
    bounds: Sequence[Line]
    """Where each of the rule's lines lies, in rising order, on the scale of the plotted point."""
    head_start: Sequence[Fraction] = ()
    """Points that count as plotted already."""
    gap: Line | None = None
    """The limit of the rule on the moving range, if there is one."""
    rough: bool = False
    """Whether three digits will do, where more would take longer."""

    def __post_init__(self) -> None:
        self.letters = zone_letters(sorted(self.rule._cuts()))
        self.ordinal = any(member._ordinal for member in self.rule.members)

    def run_length(self, points: Timeline, precision: Precision = FLOAT) -> RunLength:
        """Choose the solver that the rules and the points call for."""
        if precision.exact and (points.drift or self.gap is not None):
            raise AccuracyError("with a drift or a moving range there is no formula: use digits")
        if self.gap is not None and self._largest_range(points) <= place(DOUBLE, self.gap):
            others = [each for each in self.rule.members if not isinstance(each, MovingRange)]
            return replace(self, rule=any_of(others), gap=None).run_length(points, precision)

        after = Zones(self.bounds, points.final, precision.exact)
        before = Zones(self.bounds, points.before, precision.exact)
        if precision.exact:
            precision = precision_for([*after.expressions(), *before.expressions()], None, True)
        if self.ordinal or points.drift:
            return RunLength(self._last_point_law(points, after.exact), precision)

        history = tuple(zone for zone, _ in self._history())
        if precision.exact and points.tau > MAX_EXACT_TAU:
            raise ValueError(f"an exact run length needs tau <= {MAX_EXACT_TAU}: use digits")
        return Trials(
            self.rule,
            self.letters,
            after.chances_as_row,
            history=history,
            start=points.start,
            tau=points.tau,
            before=before.chances_as_row,
        ).run_length(precision)

    def _last_point_law(self, points: Timeline, exact: bool) -> LastPointLaw:
        """The law under rules on order or a drift. Legendre series are used where they can be."""
        history = self._history()
        # A head start leaves a jump in the density, which a series cannot take to another law.
        jump_at_change = (
            bool(history)
            and (points.tau > 0 or points.start == "cyclical")
            and points.final != points.before
        )
        solver: type[LastPointLaw]
        if not self.ordinal:
            solver = DriftingZonesLaw
        elif self.gap is not None or points.drift or jump_at_change:
            solver = PanelLaw
        else:
            solver = LegendreLaw
        return solver(
            self.rule,
            self.letters,
            self.bounds,
            points,
            history,
            last_point=self.head_start[-1] if history else None,
            exact=exact,
            range_limit=self.gap,
            rough=self.rough,
        )

    def _largest_range(self, points: Timeline) -> float:
        """The largest moving range that there can be. If its limit is no less, it never signals."""
        if points.drift:
            return math.inf
        extremes = [float(point) for point in self.head_start[-1:]]
        for law in [points.final, points.before] if points.delayed else [points.final]:
            low, high = law.ends(DOUBLE) if isinstance(law, Continuous) else (None, None)
            if low is None or high is None:
                return math.inf
            extremes += [float(low.place), float(high.place)]
        return max(extremes) - min(extremes)

    def _history(self) -> History:
        """The zone and the direction of each point of the head start."""
        if not self.head_start:
            return ()
        lines = [float(line(DOUBLE)) if callable(line) else line for line in self.bounds]
        history, last = [], self.head_start[0]
        for point in self.head_start:
            if point in lines or float(point) in lines:
                raise ValueError(
                    f"head_start must lie within zones, not on the line at {float(point):g}"
                )
            direction = RISE if point > last else FALL if point < last else FIRST
            history.append((bisect.bisect(lines, point), direction))
            last = point
        return tuple(history)

    # The rest serves the average over estimated parameters. `Scheme` says what each method means.

    def measured_together(
        self,
        ar: Arithmetic,
        points: Timeline,
        offsets: Array,
        factors: Array,
        measure: Measure,
        digits: Floats,
    ) -> Iterable[Batch]:
        """All the laws share one automaton, so one chain whose entries are arrays serves them."""
        machine = automaton(self.rule, self.letters, limit=MAX_CHAIN)
        start = machine.after([zone for zone, _ in self._history()])
        zeros = ar.zeros(len(offsets))
        bottom, top = (zeros, zeros + 1), (zeros + 1, zeros)

        def level(laws: PointLaw, line: Line) -> Level:
            x = place(ar, line)
            if abs(x) < math.inf:
                return laws.tails(ar, x)
            return bottom if x < 0 else top

        def chain_of(laws: PointLaw) -> Chain:
            levels = [bottom, *(level(laws, line) for line in self.bounds), top]
            chances = [between(low, high) for low, high in itertools.pairwise(levels)]
            return Chain.driven(machine, chances).starting({start: 1})

        return [measure_chains(ar, chain_of, points, offsets, factors, measure)]

    def is_vectorised(self, points: Timeline) -> bool:
        return not self.ordinal

    def for_preview(self, points: Timeline) -> tuple[Scheme, int]:
        _, digits = super().for_preview(points)
        if digits > _LARGE_CHAIN_DIGITS:
            states = len(automaton(self.rule, self.letters, limit=MAX_CHAIN))
            if states > _LARGE_CHAIN:
                digits = _LARGE_CHAIN_DIGITS
        return replace(self, rough=True), digits

    def mirrored(self) -> bool:
        return not self.head_start and bool((self._edges == -self._edges[::-1]).all())

    def log_cost(self, points: Timeline, factors: Floats) -> float:
        """Every four states of the chain add about the cost of a chart with one."""
        states = len(automaton(self.rule, self.letters, limit=MAX_CHAIN))
        return super().log_cost(points, factors) * (1 + states / 4)

    def peaks_at_centre(self) -> bool:
        return self.mirrored() and self.rule == parse_rule("we1")

    def arl_upper_bound(self) -> float:
        """The in-control ARL of the rules that use no line but the centre line, if there are any.

        Those rules signal no later under any shift or scale, and the other rules only add signals.
        """
        scale_free = [
            member
            for member in self.rule.members
            if not any(member._cuts()) and not isinstance(member, MovingRange)
        ]
        if not scale_free or not self.mirrored():
            return math.inf
        rule = any_of(scale_free)
        alone = RunsRuleScheme(rule, sorted(rule._cuts()))
        return alone.run_length(Timeline(Gaussian(), Gaussian())).mean()

    def large_deviation_rate(self, rests: Floats, errors: TailRates) -> Floats:
        """The large-deviation rate of a signal, when the points lie close to each of `rests`.

        A point at a distance d from there costs d^exponent / 2. The cheapest moving range of C has
        two points C / 2 away on either side, unless a floor under the points leaves only one side.
        """
        low, high = self._edges[:-1, None], self._edges[1:, None]
        distances = np.maximum(np.maximum(low - rests, rests - high), 0)
        least = self._cheapest_signal(distances**errors.exponent / 2, errors.floor)
        if self.gap is None:
            return least
        limit = place(DOUBLE, self.gap)
        return np.minimum(least, limit**2 / 4 if errors.floor else limit**errors.exponent / 2)

    def fewest_bounded_points(self, floor: float) -> float:
        """The fewest points in bounded zones that a signal needs. A moving range needs none."""
        if self.gap is not None:
            return 0
        is_bounded = np.isfinite(np.maximum(self._edges[:-1], floor)) & np.isfinite(self._edges[1:])
        costs = np.where(is_bounded, 1.0, 0.0)[:, None]
        return self._cheapest_signal(costs, floor)[0]

    def _cheapest_signal(self, costs: Floats, floor: float) -> Floats:
        """The least total cost of the points that set off a rule, other than a moving range.

        `costs` has a row for each zone, with the cost of one point there, and a column for each
        case. A k-of-w rule needs k points in the cheapest zone that it counts. A trend or an
        alternation can happen anywhere, so it costs nothing.
        """
        can_occur = self._edges[1:] > np.maximum(self._edges[:-1], floor)
        least = np.full(costs.shape[1], math.inf)
        for member in self.rule.members:
            rule = getattr(member, "rule", member)  # a named rule wraps a plain one
            if isinstance(rule, Count):
                marks = np.array([rule._marks(letter) for letter in self.letters])
                for is_counted in marks.T:
                    cheapest_zone = costs[is_counted & can_occur].min(axis=0, initial=math.inf)
                    least = np.minimum(least, rule.k * cheapest_zone)
            elif not isinstance(rule, MovingRange):
                return np.zeros_like(least)
        return least

    @cached_property
    def _edges(self) -> Floats:
        """The ends of the zones in floats, from minus infinity to infinity."""
        return np.array([-math.inf, *(place(DOUBLE, line) for line in self.bounds), math.inf])
