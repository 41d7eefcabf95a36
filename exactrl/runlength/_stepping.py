"""A run length that is found by following the chart's state from one point to the next.

The hazard of the run length T is the chance of a signal at a point, given none so far:

    h_t = P(T = t | T >= t),   P(T > t) = (1 - h_1) ... (1 - h_t),   P(T = t) = h_t P(T > t - 1).

A solver supplies the hazards one at a time, by carrying the distribution of its state forward.
That costs one product of a matrix and a vector for each point, so it serves where the matrix is
too large to factor, or changes with time. Each hazard is computed as a chance of a signal, never as
a loss of mass, so a very long ARL keeps its digits.

Stepping stops for one of two reasons.

1. The hazard has settled. If every point has the same law, the state of the runs that survive
   tends to a quasi-stationary distribution (Darroch and Seneta 1965), and the hazard tends to a
   constant. From there on the run length is geometric, and every sum has a closed form. `Settling`
   says when the hazard is taken to be constant.
2. So few runs survive that they cannot change the digits of the result that was asked for. Under a
   drift the hazard never settles, and this is the only reason.

Both are tests of convergence and not proofs. `SteppedRun` follows one chart in any arithmetic, and
records every point. An average over Phase I follows thousands of small chains at once, for which
that record would cost more than the steps, so `batch_probabilities` looks only now and then.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Array, Number
from exactrl.runlength._law import Kind, spliced_generating, spliced_moments

_UNDERFLOW = 1e-300
"""A smaller float soon loses digits, and is far below the 1e-280 to which chances are promised."""
_LOG_UNDERFLOW = 800
"""exp(-800) is 0 in floats, with a margin: the least positive float is exp(-745)."""
_SPARE_DIGITS = 3
"""By how many digits a part that is left out must lie below the last digit wanted, since the
bounds on such parts are only rough."""


class NextPoint(NamedTuple):
    """What one more point does to a run that has lasted so far."""

    hazard: Number
    """The chance of a signal."""
    no_signal: Number
    """1 - hazard, computed directly so that it keeps its digits when a signal is nearly sure."""
    state: Array | None = None
    """The distribution of the state afterwards, given no signal. If it is supplied, then it must
    settle as well as the hazard."""
    reward: Number | None = None
    """Anything whose expected total over the run is wanted."""
    is_constant: bool = False
    """Whether the solver has shown, by means of its own, that every later hazard is this one."""


class Progress(NamedTuple):
    """Where a run stands after t points."""

    ended: Any
    """P(T <= t)."""
    alive: Any
    """P(T > t)."""
    next_signal: Any
    """P(T = t + 1)."""


@dataclass(frozen=True)
class Settling:
    """When to take the hazard as constant.

    The last `window` hazards must agree to `digits` digits, and none of them may be among the first
    `memory`. The memory must cover the points that the chart's longest rule needs, because the
    hazard can stand still until that rule is first able to fire.

    A chain that mixes slowly, such as a CUSUM's, has no such known memory. Its solver supplies the
    state with each point, and the test is then made only each time that the run has grown by a
    quarter: neither the hazard nor the state may have changed since the time before.
    """

    digits: float
    memory: int
    window: int


class SteppedRun:
    """The distribution of a run length, from points that are taken only as they are needed.

    `points` starts the sequence of points afresh. If that runs out before a result is known, the
    result is refused. `aim` is the number of digits wanted, by default that of the arithmetic.

    If the points' law changes with time, `settling` is None, and `horizon` is roughly the most
    points for which a run may yet last, whatever its hazard is now. If the hazard `fades` away, a
    run may last for ever, and then there are no moments.
    """

    def __init__(
        self,
        ar: Arithmetic,
        points: Callable[[], Iterator[NextPoint]],
        settling: Settling | None,
        *,
        aim: float | None = None,
        horizon: float = 0,
        fades: bool = False,
    ) -> None:
        self._ar, self._start_points, self._settling = ar, points, settling
        self._aim = ar.aim if aim is None else aim
        self._horizon, self._fades = horizon, fades
        self._restart()

    def _restart(self) -> None:
        """Forget every point, so that the next one is the first."""
        self._points: Iterator[NextPoint] | None = None
        self.hazards: list[Any] = []
        """h_t for t = 1, 2 and so on, as far as the run has been followed."""
        self._no_signal: list[Any] = []
        self._pmf: list[Any] = []
        self._sf: list[Any] = [self._ar.number(1)]
        """P(T > t), from t = 0."""
        self._cdf: list[Any] = [self._ar.number(0)]
        """P(T <= t), from t = 0. `_cumulative` extends it on demand."""
        self._product: Any = self._sf[0]
        self._reward: Any = 0
        self._latest = NextPoint(0, 1)
        self._checkpoint: tuple[int, Array | None] = (0, None)
        self._settled = False

    @property
    def state(self) -> Array:
        """The distribution of the state after the latest point, given no signal."""
        assert self._latest.state is not None
        return self._latest.state

    @property
    def has_ended(self) -> bool:
        """Whether no run survives the points so far, or too few for a float."""
        return bool(self._sf[-1] == 0)

    def settle(self, limit: float = math.inf) -> "SteppedRun":
        """Step until the hazard is constant or every run has ended, but not past point `limit`."""
        self._step_until(lambda t: t >= limit)
        return self

    def moments(self, order: int, skip: int = 0) -> list[Any]:
        """E[max(T - skip, 0)^r] for r from 1 to `order`."""
        self._step_until(lambda t: self._rest_is_negligible(order, skip))
        tail = geometric_moments(self.hazards[-1], self._no_signal[-1], order)
        return spliced_moments(self._pmf, [self._sf[-1] * moment for moment in tail], skip)

    def expected_reward(self) -> Any:
        """The expected total of the points' rewards, up to and including that of the signal."""
        self._step_until(lambda t: self._rest_is_negligible(1, 0))
        points_left = self._sf[-1] / self.hazards[-1]
        return self._reward + self._latest.reward * points_left

    def generating(self, z: Number) -> Any:
        """E[z^T] for 0 <= z < 1. The points after t add at most z^t P(T > t)."""
        z = self._ar.number(z)
        total, counted = self._ar.number(0), 0

        def is_known(t: int) -> bool:
            nonlocal total, counted
            total += sum(z ** (i + 1) * self._pmf[i] for i in range(counted, t))
            counted = t
            return self._is_negligible(z**t * self._sf[-1], total)

        self._step_until(is_known)
        hazard = self.hazards[-1]
        tail = z * hazard / (1 - z + z * hazard)
        return spliced_generating(self._pmf, self._sf[-1] * tail, z)

    def ends(self) -> list[Any]:
        """P(T is finite) and P(T is infinite), for a hazard that fades away."""
        self._step_until(self._has_faded)
        return [self._cumulative()[-1], self._sf[-1]]

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> list[Any]:
        """P(T = t), P(T <= t) or P(T > t) for rising t >= 1."""
        for wanted in steps:
            if wanted > len(self.hazards) and not self._settled:
                self._step_towards(kind, wanted)
        known = len(self.hazards)
        if kind == "pmf":
            values = [self._pmf[t - 1] for t in steps if t <= known]
        else:
            table = self._cumulative() if kind == "cdf" else self._sf
            values = [table[t] for t in steps if t <= known]
        gaps = [t - known for t in steps[len(values) :]]
        return values + self._extrapolated(kind, gaps) if gaps else values

    def _step_towards(self, kind: Kind, wanted: int) -> None:
        """Step until a probability at the point `wanted` is known."""

        def is_known(t: int) -> bool:
            if t >= wanted or self._aim == math.inf:
                return t >= wanted
            if kind == "cdf" and self.hazards[-1] >= 0 and self._is_negligible(self._sf[-1], 1):
                return True
            return kind != "pmf" and self._has_faded(t)

        self._step_until(is_known)

    def _extrapolated(self, kind: Kind, gaps: list[int]) -> list[Any]:
        """Probabilities at so many points past the latest, where the hazard is constant."""
        alive = self._sf[-1]
        ended = self._cumulative()[-1] if kind == "cdf" else 0
        if self._fades or self.has_ended:  # no more signals come
            return [{"pmf": 0 * alive, "cdf": ended, "sf": alive}[kind]] * len(gaps)
        hazard = self.hazards[-1]
        rate = np.log1p(-hazard) if hazard < 0.5 else np.log(self._no_signal[-1])
        return _geometric_tail(self._ar, kind, gaps, Progress(ended, alive, alive * hazard), rate)

    def _cumulative(self) -> list[Any]:
        for chance in self._pmf[len(self._cdf) - 1 :]:
            self._cdf.append(self._cdf[-1] + chance)
        return self._cdf

    def _step_until(self, is_known: Callable[[int], bool]) -> None:
        """Take at least one point, and go on until the hazard settles or `is_known(t)`."""
        while not (self._settled or (self.hazards and is_known(len(self.hazards)))):
            try:
                self._step()
            except BaseException:  # a generator that has raised, or was interrupted, is spent
                self._restart()
                raise
        if self._settled:
            self._points = None  # which frees the solver's arrays

    def _step(self) -> None:
        """Take one more point, and record its probabilities."""
        if self._points is None:
            self._points = self._start_points()
        point = next(self._points, None)
        if point is None:
            raise AccuracyError(
                f"the chance of a signal has not settled after {len(self.hazards):,} points, and "
                "the run cannot be followed for more: use simulate"
            )
        self._latest = point
        self.hazards.append(point.hazard)
        self._no_signal.append(point.no_signal)
        self._pmf.append(self._sf[-1] * point.hazard)
        if point.reward is not None:
            self._reward = self._reward + point.reward * self._sf[-1]
        self._sf.append(self._survival(point))
        self._settled = point.is_constant or self.has_ended or self._has_settled()

    def _survival(self, point: NextPoint) -> Any:
        """P(T > t), after one more point.

        In floats, 1 - hazard would be rounded the same way at each of perhaps 100,000 points, so
        the product is kept in extended precision.
        """
        if self._ar is not DOUBLE:
            return self._sf[-1] * point.no_signal
        hazard: Any = point.hazard
        self._product *= 1 - np.longdouble(hazard) if hazard < 0.5 else point.no_signal
        return np.float64(0 if abs(self._product) < _UNDERFLOW else self._product)

    def _has_settled(self) -> bool:
        """The test that `Settling` describes."""
        settling, t, state = self._settling, len(self.hazards), self._latest.state
        if settling is None or t <= settling.memory or settling.digits == math.inf:
            return False
        if state is None:
            return t > settling.memory + settling.window and self._is_constant(settling.window)
        then, earlier = self._checkpoint
        # An odd gap keeps a state that alternates from looking constant.
        if t < then + (max(settling.window, then // 4) | 1):
            return False
        self._checkpoint = t, state
        if earlier is None or not self._is_constant(t - then + 1):
            return False
        change, size = (self._ar.magnitude(abs(each).sum()) for each in (state - earlier, state))
        return bool(change < size - settling.digits)

    def _is_constant(self, window: int) -> bool:
        """Whether the last few hazards are positive and agree, and their complements too."""
        assert self._settling is not None
        ar, digits = self._ar, self._settling.digits

        def agree(values: Any, last: Any) -> Any:
            return ar.magnitude(values - last) < ar.magnitude(last) - digits

        # The ends of the window are compared first, since they nearly always decide.
        if not (self.hazards[-1] > 0 and agree(self.hazards[-window], self.hazards[-1])):
            return False
        both = self.hazards, self._no_signal
        return all(agree(np.array(each[-window:]), each[-1]).all() for each in both)

    def _rest_is_negligible(self, order: int, skip: int) -> bool:
        """Whether the surviving runs add too little to E[(T - skip)^order] to matter.

        The moment is at least P(T > skip). The survivors that weigh most in it last about
        order / hazard more points, once the horizon has passed.
        """
        t, hazard, size = len(self.hazards), self.hazards[-1], self._ar.magnitude
        memory = self._settling.memory if self._settling else 0
        if t <= skip + memory or not hazard > 0:
            return False
        length = t + self._horizon + order / hazard
        rest = size(self._sf[-1]) + order * size(length)
        return bool(rest < size(self._sf[skip]) - self._aim - _SPARE_DIGITS)

    def _has_faded(self, t: int) -> bool:
        """Whether the signals still to come change neither P(T <= t) nor P(T > t)."""
        if not self._fades:
            return False
        ended = self._cumulative()[-1]
        if ended == 0:
            return t > self._horizon
        return self._is_negligible(self._pmf[-1] * (t + self._horizon), min(ended, self._sf[-1]))

    def _is_negligible(self, part: Number, whole: Number) -> bool:
        size = self._ar.magnitude
        return not size(part) > size(whole) - self._aim - _SPARE_DIGITS


def from_probabilities(ar: Arithmetic, pairs: Iterable[tuple[Any, Any]]) -> Iterator[NextPoint]:
    """The points of a solver that gives P(T = t) and P(T > t) for t = 1, 2 and so on."""
    before = ar.number(1)
    for signal, alive in pairs:
        yield NextPoint(ar.centre(signal / before), ar.centre(alive / before))
        before = ar.centre(alive)


def batch_probabilities(
    advance: Callable[[int], Progress],
    kind: Kind,
    steps: Sequence[int],
    settling: Settling,
    max_points: int,
) -> list[Any] | None:
    """P(T = t), P(T <= t) or P(T > t) at rising t, for many charts in floats.

    `advance(n)` takes them all n points further. Their hazards are compared at the two ends of each
    window. A chart need not settle if its chance of lasting to the next t underflows anyway. The
    result is None if the batch has not settled within `max_points`.
    """
    values: list[Any] = []
    t, earlier = 0, None
    for wanted in steps:
        target = wanted - 1 if kind == "pmf" else wanted
        while target - t > settling.window:
            if t >= max_points:
                return None
            now = advance(settling.window)
            t += settling.window
            hazard = np.where(now.alive > _UNDERFLOW, np.divide(now.next_signal, now.alive), 1)
            if earlier is not None:
                is_constant = abs(hazard - earlier) <= 10**-settling.digits * hazard + _UNDERFLOW
                underflows = np.minimum(hazard, earlier) > _LOG_UNDERFLOW / (target - t)
                if (is_constant | underflows).all():
                    gaps = [each - t for each in steps[len(values) :]]
                    rate = np.log1p(-np.minimum(hazard, 1))
                    return values + _geometric_tail(DOUBLE, kind, gaps, now, rate)
            if t >= settling.memory:
                earlier = hazard
        now = advance(target - t)
        t, earlier = target, None
        values.append({"pmf": now.next_signal, "cdf": now.ended, "sf": now.alive}[kind])
    return values


def _geometric_tail(
    ar: Arithmetic, kind: Kind, gaps: Sequence[int], now: Progress, rate: Any
) -> list[Any]:
    """Probabilities so many points from now, for a constant hazard. `rate` is log(1 - hazard)."""
    if kind == "pmf":
        gaps = [gap - 1 for gap in gaps]
    logs = np.multiply.outer(ar.array(gaps), rate)
    if kind == "cdf":
        return list(now.ended - np.expm1(logs) * now.alive)
    return list(np.exp(logs) * (now.next_signal if kind == "pmf" else now.alive))


def geometric_moments(hazard: Number, no_signal: Number, order: int) -> list[Any]:
    """E[G^r] for r from 0 to `order`, where G is a run length of constant hazard.

    G is 1 + G' after no signal and otherwise 1, where G' has the law of G. Expanding (1 + G')^r
    gives each moment from the lower ones, without subtraction.
    """
    moments: list[Any] = [1]
    for r in range(1, order + 1):
        lower = sum(math.comb(r, i) * moments[i] for i in range(1, r))
        moments.append((1 + no_signal * lower) / hazard)
    return moments
