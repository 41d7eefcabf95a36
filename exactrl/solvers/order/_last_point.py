"""The run length of a chart whose state includes the value of the last point.

Let f_t(s, y) be the density of lasting t points without a signal, being at node s of the rules'
graph, and having the last point y. If the next point has the density g, then

    f_(t+1)(s', y') = g(y') sum_s integral f_t(s, y) [y' takes (s, y) to s'] dy,

where the bracket is 1 or 0. It depends on the zone of y', on whether y' > y, and for a moving range
on whether |y' - y| exceeds the limit. This is the forward equation of the chart's Markov process.
It is the finite Markov chain imbedding of Fu and Koutras (1994), with one real number added to
the state.

A subclass holds each f_t(s, .) by `degree` numbers, and supplies the step from f_t to f_(t+1).
`SteppedRun` repeats the step until the hazard is constant. The densities are piecewise analytic, so
the error falls at least geometrically in the degree. Each result is computed at rising degrees,
until two in a row agree to the digits that are wanted.
"""

import itertools
import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any, Literal, Protocol

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._convergence import converge
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._types import Array, Number
from exactrl.rules._automaton import automaton
from exactrl.rules._order import MovingRange, Trend
from exactrl.rules._rules import Letter, Rule, any_of
from exactrl.runlength._chain import Kind
from exactrl.runlength._law import Law
from exactrl.runlength._stepping import NextPoint, Settling, SteppedRun
from exactrl.solvers._zones import Line, finite, place
from exactrl.solvers.order._graph import Cause, History, StateGraph, state_graph
from exactrl.statistics._law import Gaussian, PointLaw, Timeline

MAX_STEPS = 5000
"""A runs rule forgets the past within tens of points. A hazard that still moves after so many is
periodic, or is lost in rounding."""
MAX_DRIFT_STEPS = 100_000
"""The most points for which a drift is followed, which bounds the time taken."""

_SETTLING_DIGITS = 1.5
"""Successive hazards must agree to so many more digits than the result, since they approach their
limit geometrically and are nearer to each other than to it."""
_MEMORY_MARGIN = 10
"""The points beyond the longest rule's window over which the hazard must stand still."""
_STATE_WINDOW = 5
"""The same where the whole density is compared too, which by itself shows any change."""
_HORIZON_SDS = 10
"""Once a drift has carried the mean so many standard deviations past every line, nearly every point
is in the outermost zone."""

# A rough result is not checked against a finer one. These are looser settings for the aim, the
# memory, the window and the degree, which still give it about three digits.
ROUGH_DIGITS = 3
_ROUGH_AIM, _ROUGH_MEMORY_MARGIN, _ROUGH_WINDOW, _ROUGH_DEGREE = 1.3, 2, 3, 4
_LARGE_GRAPH, _HUGE_GRAPH = 500, 5000


class LastPointStep(Protocol):
    """One more point. A density is an array whose first column has the mass of each row."""

    ar: Arithmetic
    signals: list[Cause]

    def __call__(self, density: Array) -> tuple[Array, Array]:
        """The density after the point, and the mass that goes to each of the signals."""


@dataclass
class LastPointLaw(Law):
    """What the two ways of holding the last point's density have in common."""

    account = (
        "A rule compares each point with the one before, so the state holds the last point's value "
        "as well as what the rules remember. That value is continuous. Its density is carried from "
        "point to point, at finer and finer resolutions until two results agree."
    )
    rule: Rule
    letters: tuple[Letter, ...]
    """One for each zone, from the lowest."""
    bounds: Sequence[Line]
    """The lines between the zones."""
    points: Timeline
    history: History
    last_point: Fraction | None
    """The value of the last point of the head start, if there is one."""
    exact: bool = False
    """Whether the zones' chances are to be formulas."""
    range_limit: Line | None = None
    """The limit of the rule on the moving range, if there is one."""
    rough: bool = False
    """Whether three digits will do, unchecked."""
    _runs: dict[tuple[Arithmetic, int, bool], SteppedRun] = field(default_factory=dict)

    def __post_init__(self) -> None:
        """Find how far back the rules look, and refuse a chart that cannot be computed."""
        members, points = self.rule.members, self.points
        self.names = [str(member) for member in members]
        self._graph_members = [each for each in members if not isinstance(each, MovingRange)]
        self._starts_afresh = not (points.delayed or self.history)

        # A named rule, such as we2, wraps a plain one, which needs k points in a window of w.
        plain: list[Any] = [getattr(member, "rule", member) for member in members]
        if self._starts_afresh:
            self.shortest = min(getattr(each, "k", each.w) for each in plain)
        margin = _ROUGH_MEMORY_MARGIN if self.rough else _MEMORY_MARGIN
        self._memory = max(each.w for each in plain) + margin
        self._longest_trend = max((each.w for each in plain if isinstance(each, Trend)), default=0)

        self._graph()  # refuses a chart that is too large
        # Only for normal points and rules on zones is it known how fast the signals die away.
        may_fade = isinstance(points.final, Gaussian) and not any(x._ordinal for x in members)
        if points.drift and not (self._drift_must_signal or may_fade):
            raise AccuracyError(
                f"none of the rules {self.rule} is bound to signal when the points have drifted "
                "past every line, so the run length is not computed: use simulate"
            )

    @abstractmethod
    def _step(
        self, ar: Arithmetic, law: PointLaw, degree: int, by_cause: bool = False
    ) -> LastPointStep:
        """The step for a point of this law. `by_cause` tells the causes of a signal apart."""

    @abstractmethod
    def _starting_density(self, step: Any, law: PointLaw) -> Array:
        """The density at the start or after the head start, for a step of this law."""

    def _carried_over(self, step: Any, density: Array) -> Array:
        """A density from before the change, as a step after the change needs it."""
        return density

    def _max_degree(self, ar: Arithmetic) -> float:
        """The degree at which to give up. Past it, floats are ruled by rounding errors and longer
        numbers take too long."""
        return 61 if ar is DOUBLE else 400

    def finite(self, order: int) -> bool:
        return True

    def moments(self, ar: Arithmetic, order: int, skip: int) -> tuple[Sequence[Number], float]:
        _refuse_exact(ar, "moments are")
        return self._converged(ar, lambda degree: self._run(ar, degree).moments(order, skip))

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        _refuse_exact(ar, "a head start and a later change are")
        return self._converged(
            ar, lambda degree: self._run(ar, degree).probabilities(ar, kind, steps)
        )[0]

    def generating(self, ar: Arithmetic, z: Number) -> Number:
        _refuse_exact(ar, "the generating function is")
        self._require_sure_end()
        values, _ = self._converged(ar, lambda degree: [self._run(ar, degree).generating(z)])
        return values[0]

    def causes(self, ar: Arithmetic) -> dict[tuple[Any, ...], Number]:
        """The chance that the run ends with just these rules firing."""
        _refuse_exact(ar, "the chances of each cause are")
        self._require_sure_end()
        causes = list(dict.fromkeys(self._signals()))

        def chances_at(degree: int) -> list[Number]:
            signals = self._step(ar, self.points.final, degree, by_cause=True).signals
            chances = self._run(ar, degree, by_cause=True).expected_reward()
            return [chances[[signal == cause for signal in signals]].sum() for cause in causes]

        chances, _ = self._converged(ar, chances_at)
        names = [tuple(self.names[i] for i in sorted(cause)) for cause in causes]
        return {name: chance for name, chance in zip(names, chances, strict=True) if chance != 0}

    def _require_sure_end(self) -> None:
        if not self.finite(1):
            raise AccuracyError("this is not computed for a drift that may never give a signal")

    def _graph(self, by_cause: bool = False) -> StateGraph:
        return state_graph(any_of(self._graph_members), self.letters, self.history, by_cause)

    def _signals(self, by_cause: bool = True) -> list[Cause]:
        """The sets of rules that can fire together."""
        return self._graph(by_cause).signals

    @cached_property
    def _drift_must_signal(self) -> bool:
        """Whether the drift leads to a zone in which the chart is bound to signal."""
        lowest_zone = self.bounds.count(-math.inf)
        highest_zone = len(self.bounds) - self.bounds.count(math.inf)
        return self._signals_within(highest_zone if self.points.drift > 0 else lowest_zone)

    def _signals_within(self, zone: int) -> bool:
        """Whether a long run of points in this zone sets off a rule on zones."""
        zone_rule = any_of([each for each in self._graph_members if not each._ordinal])
        table = automaton(zone_rule, self.letters, apart=False).table
        state = 0
        for _ in range(self._memory):
            state = table[state][zone]
            if state < 0:
                return True
        return False

    def _drift_per_point(self) -> float:
        """By how much the drift moves the mean at each point."""
        first = next(self.points.early(DOUBLE))
        return float(first.moments(DOUBLE).mean - self.points.final.moments(DOUBLE).mean)

    def _horizon(self, sds: float) -> float:
        """The points that the drift takes to carry the mean so many standard deviations past
        every line, and that the rules then take to react."""
        mean, sd = self.points.final.moments(DOUBLE)
        speed = self._drift_per_point() or float(self.points.drift)  # if it is lost in rounding
        crossings = [(place(DOUBLE, line) - mean) / speed for line in finite(self.bounds)]
        return float(max([0, *crossings]) + sds * sd / abs(speed) + self._memory)

    def _converged(self, ar: Arithmetic, values_at: Callable[[int], Any]) -> tuple[Any, float]:
        """Some results, at a degree that is high enough, and the digits to which they hold."""
        # The chance of n rises in a row is a difference of terms about 2^n times as large, so a
        # trend cancels n bits. Four more are set aside for the rounding of sums.
        bits_left = getattr(ar, "bits", 53) - self._longest_trend - 4
        if bits_left < ar.aim * math.log2(10):
            raise Imprecise("a long trend cancels too many digits")
        if self.rough:
            return np.array(values_at(self._rough_degree()), dtype=ar.dtype), ROUGH_DIGITS
        degrees = self._degrees(ar)
        error = Imprecise if ar is DOUBLE else AccuracyError
        failure = error(f"the series did not converge with {degrees[-1]} coefficients")
        found = converge(ar, values_at, degrees, failure)
        return found.values, found.digits

    def _degrees(self, ar: Arithmetic) -> list[int]:
        """The degrees to try, each about a quarter more than the last.

        With d coefficients the error is roughly 1 / (2d - 1)!, which gives the first. A trend of w
        points needs at least w.
        """
        first = next(d for d in itertools.count(6) if math.lgamma(2 * d) / math.log(10) > ar.aim)
        degrees = [max(first, self._longest_trend)]
        while degrees[-1] < self._max_degree(ar):
            degrees.append(degrees[-1] + 2 + degrees[-1] // 4)
        return degrees

    def _rough_degree(self) -> int:
        """A large graph has many zones, which are narrow, so fewer coefficients will do."""
        degree, size = max(_ROUGH_DEGREE, self._longest_trend - 2), self._graph().size
        if size > _LARGE_GRAPH:
            degree -= 1
        if size > _HUGE_GRAPH and self.range_limit:
            degree -= 1
        return degree

    def _run(self, ar: Arithmetic, degree: int, by_cause: bool = False) -> SteppedRun:
        """The run after the change, at one degree. It is kept, so that later results extend it."""
        if (ar, degree, by_cause) not in self._runs:
            self._runs[ar, degree, by_cause] = self._new_run(ar, degree, by_cause)
        return self._runs[ar, degree, by_cause]

    def _new_run(self, ar: Arithmetic, degree: int, by_cause: bool) -> SteppedRun:
        """A run whose rewards, if causes are told apart, are the chances of each signal."""
        final = self._step(ar, self.points.final, degree, by_cause)
        density = self._density_at_change(final, degree, by_cause)

        def points() -> Iterator[NextPoint]:
            steps: Iterable[LastPointStep] = itertools.repeat(final, MAX_STEPS)
            if self.points.drift:
                laws = itertools.islice(self.points.early(ar), MAX_DRIFT_STEPS)
                steps = (self._step(ar, law, degree, by_cause) for law in laws)
            return _follow(steps, density, reward="signals" if by_cause else None)

        aim = _ROUGH_AIM if self.rough else ar.aim
        window = _ROUGH_WINDOW if self.rough else self._memory
        settling = Settling(aim + _SETTLING_DIGITS, self._memory, window)
        if self.points.drift:
            never = Settling(math.inf, self._memory, window)
            return SteppedRun(ar, points, never, aim=aim, horizon=self._horizon(_HORIZON_SDS))
        return SteppedRun(ar, points, settling, aim=aim)

    def _density_at_change(self, step: LastPointStep, degree: int, by_cause: bool = False) -> Array:
        """The density just before the first point after the change."""
        points = self.points
        if not points.delayed:
            return self._starting_density(step, points.final)
        in_control = self._step(step.ar, points.before, degree, by_cause)
        start = self._starting_density(in_control, points.before)
        return self._carried_over(step, self._in_control_density(in_control, start))

    def _in_control_density(self, step: LastPointStep, start: Array) -> Array:
        """The density after tau points in control without a signal, or in a steady state.

        The conditional steady state is the limit in tau. The cyclical one, where the chart is
        restarted after each false alarm, is in proportion to the expected visits during one run.
        """
        ar, tau = step.ar, self.points.tau
        cyclical = not tau and self.points.start != "conditional"

        def points() -> Iterator[NextPoint]:
            steps = itertools.repeat(step, MAX_STEPS)
            return _follow(steps, start, reward="visits" if cyclical else None, with_state=True)

        settling = Settling(ar.aim + _SETTLING_DIGITS, self._memory, _STATE_WINDOW)
        run = SteppedRun(ar, points, settling)
        if cyclical:
            visits = run.expected_reward()
            return ar.centre(visits / ar.centre(visits[:, 0].sum()))
        run.settle(limit=tau or math.inf)
        if not run.has_ended:
            return run.state
        if not tau:
            raise ValueError("there is no conditional steady state: runs die out ever faster")
        if ar is DOUBLE:
            raise Imprecise("the chance of reaching the change is below the range of a float")
        raise ValueError(f"tau = {tau:,} is too late: every run has ended by then")


def _follow(
    steps: Iterable[LastPointStep],
    density: Array,
    reward: Literal["signals", "visits"] | None,
    with_state: bool = False,
) -> Iterator[NextPoint]:
    """Take a density of mass 1 through some steps, rescaling it to mass 1 after each."""
    for step in steps:
        ar, before = step.ar, density
        density, signals = step(density)
        surviving, signalling = ar.centre(density[:, 0].sum()), ar.centre(signals.sum())
        if ar is DOUBLE and surviving < 0:  # every run has ended, and a rounding error is left
            surviving = ar.number(0)
        total = surviving + signalling  # which is 1 but for rounding
        if surviving != 0:
            density = density * (1 / surviving)
        earned = None
        if reward:
            earned = before if reward == "visits" else ar.centre(signals) / total
        state = density if with_state else None
        yield NextPoint(signalling / total, surviving / total, state, earned)


def _refuse_exact(ar: Arithmetic, subject: str) -> None:
    if ar.aim == math.inf:
        raise AccuracyError(f"with trend or alternation rules, {subject} not rational: use digits")
