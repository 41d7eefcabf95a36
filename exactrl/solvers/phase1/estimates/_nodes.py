"""The terms of an average over the estimates: a density times a measure of the run length.

Most nodes add very little to the sum, so each is solved only to the digits that its share needs.
Where a moment nearly diverges, a density that underflows meets a moment that overflows, and the two
are multiplied as logarithms.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Ball, Number
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Bools, Floats
from exactrl.solvers._scheme import NEARLY_DIVERGENT, Measure, Scheme
from exactrl.solvers.phase1.estimates._axes import Axis, Centre, Spread
from exactrl.statistics._errors import TailRates
from exactrl.statistics._law import Timeline

_LN10 = math.log(10)
_RANGE = 250  # the powers of ten within which floats are safe, with room for the work on the way
_EXPONENTIAL = 25  # a run with an ARL of so many digits has an exponential length, to all of ours
_ONE_BY_ONE = 40  # thousands of ARLs with more digits, and so many more nodes, take minutes singly
_LARGEST_LOG = 5e4  # a float of this size has an error of 1e-11, which its exponential inherits
_FEWEST_DIGITS = 2  # enough to tell how much a node matters
_NEIGHBOURS = 14  # through which to interpolate: more would reach too far to gain digits


@dataclass
class GivenEstimates:
    """The run length given the estimates. `places` have an array of coordinates for each axis."""

    scheme: Scheme
    points: Timeline
    errors: TailRates
    axes: list[Axis]
    shift: float

    def seen(self, ar: Arithmetic, places: list[Number]) -> tuple[Number, Number]:
        """The offsets and the factors with which charts that have these estimates see a point."""
        values = [ar.centre(x.estimate(ar, at)) for x, at in zip(self.axes, places, strict=True)]
        offsets = values[0] if isinstance(self.axes[0], Centre) else 0 * values[0]
        spreads = values[-1] if isinstance(self.axes[-1], Spread) else 0 * values[0] + 1
        return offsets, ar.centre(spreads ** (-2 // self.errors.exponent))

    def measured(
        self, ar: Arithmetic, places: list[Number], measure: Measure, digits: Floats | None = None
    ) -> Number:
        """The measure, shaped (functions, places)."""
        return self.scheme.measured(ar, self.points, *self.seen(ar, places), measure, digits)

    def log_measured(self, places: list[Floats], measure: Measure, digits: Floats) -> Floats:
        """Its natural logarithm, where signals are very rare."""
        return self.scheme.log_measured(self.points, *self.seen(DOUBLE, places), measure, digits)

    def growth(self, places: list[Floats]) -> Floats:
        """The base-10 logarithm of the ARL, but for a slowly changing factor."""
        offsets, factors = self.seen(DOUBLE, places)
        rarity = self.scheme.large_deviation_rate((self.shift - offsets) * factors, self.errors)
        return rarity * self.errors.rate / factors**self.errors.exponent / _LN10

    def log_density(self, ar: Arithmetic, places: list[Number]) -> Number:
        """That of the estimates, which are independent."""
        if ar is not DOUBLE and ar.promise <= DOUBLE.promise:  # balls, but for their range only
            with DOUBLE.active():
                return ar.array(self.log_density(DOUBLE, [x.astype(float) for x in places]))
        logs = []
        for axis, x in zip(self.axes, places, strict=True):
            _, first, back = np.unique(x.astype(float), return_index=True, return_inverse=True)
            logs.append(axis.log_density(ar, x[first])[back])
        return sum(logs)


class Nodes:
    """The integrand of one average to `goal` digits, which remembers its largest terms so far.

    It gives the density, and under it the density times each of the measure's `functions`. `order`
    is that of the highest moment among them, or 0 if they are bounded. `work` is what may be spent
    on moments beyond the range of floats.
    """

    def __init__(
        self,
        given: GivenEstimates,
        measure: Measure,
        functions: int,
        order: int,
        goal: float,
        work: float,
    ) -> None:
        self._given, self._measure, self._order, self._goal = given, measure, order, goal
        self._peaks = np.full((functions, 1), -math.inf)
        self._guessed_peak = np.full((1, 1), -math.inf)
        self._work_left = work
        self._solved = np.empty((1 + functions, 0))
        """Along a single axis, the places that have been solved, over the measure's logarithms."""

    def require_range(self) -> None:
        """Refuse at once if nodes that matter have moments which the scheme cannot quickly give.

        They are looked for by `growth`, which costs no run length, on a coarse grid.
        """
        given = self._given
        if given.scheme.has_logarithms(given.points) or not isinstance(given.axes[-1], Spread):
            return
        grid = [np.linspace(-4, 4, 17)] * (len(given.axes) - 1) + [np.linspace(0, 4, 21)]
        places = [x.ravel() for x in np.meshgrid(*grid)]
        growth = self._order * given.growth(places)
        sizes = given.log_density(DOUBLE, places) / _LN10 + growth
        most = _RANGE if len(given.axes) == 1 else min(_RANGE, self._order * _ONE_BY_ONE)
        if (sizes[growth > most] > sizes.max() - self._goal).any():
            raise AccuracyError(NEARLY_DIVERGENT)

    def in_floats(self, places: list[Floats]) -> Floats:
        """The integrand, with each node to the digits that it needs."""
        given = self._given
        log_density = given.log_density(DOUBLE, places)
        if len(places) == 1 and not given.scheme.is_vectorised(given.points):
            logs = self._along_line(places[0], log_density)
        else:
            logs = self._solve(places, log_density)
        needed = self._needed(logs + log_density)
        if self._order and (abs(log_density) * 10 ** (needed - self._goal) > _LARGEST_LOG).any():
            raise AccuracyError(NEARLY_DIVERGENT)
        return np.exp(np.vstack([log_density, logs + log_density]))

    def _needed(self, log_terms: Floats) -> Floats:
        """The digits that nodes need, from the natural logarithms of their terms."""
        spare = _spare_digits(self._peaks, log_terms / _LN10, np.isfinite(log_terms)).clip(0)
        return np.where(np.isnan(log_terms).any(axis=0), self._goal, self._goal - spare)

    def _along_line(self, x: Floats, log_density: Floats) -> Floats:
        """The measure's logarithm at dear nodes on one axis, interpolated wherever that will do.

        A sharp peak of the ARL halves the step everywhere, but only nodes near it need solving.
        """
        logs = np.empty((len(self._peaks), len(x)))
        unsolved, digits = np.ones(len(x), bool), None
        if self._solved.shape[1] > _NEIGHBOURS and np.isfinite(self._solved).all():
            known = self._solved[0]
            logs, fewer = (
                _interpolated(known, self._solved[1:], x, count)
                for count in (_NEIGHBOURS, _NEIGHBOURS - 2)
            )
            error = abs(logs - fewer).max(axis=0)
            usable = (known.min() < x) & (x < known.max()) & (error < 0.1)
            needed = self._needed(np.where(usable, logs + log_density, np.nan))
            unsolved = ~usable | (error > 10.0 ** -np.maximum(needed, _FEWEST_DIGITS))
            digits = np.where(usable, needed + 0.1, np.nan)[unsolved]
        if unsolved.any():
            logs[:, unsolved] = self._solve([x[unsolved]], log_density[unsolved], digits)
            self._solved = np.hstack([self._solved, np.vstack([x, logs])[:, unsolved]])
        return logs

    def _solve(
        self, places: list[Floats], log_density: Floats, known: Floats | None = None
    ) -> Floats:
        """The measure's logarithm, to a guess of the digits needed, and again if that was too few.

        Where they are `known` and not NaN, those take the place of the guess.
        """
        given, goal = self._given, self._goal
        growth = given.growth(places) if self._order else 0 * log_density
        digits = np.full(len(log_density), goal)
        if given.scheme.cheaper_with_fewer_digits(given.points):
            guess = log_density / _LN10 + self._order * growth
            # `growth` leaves out a factor. To solve a batch again costs more than a margin does.
            margin = 1.2 if given.scheme.is_vectorised(given.points) else 0.5
            digits = goal + margin - _spare_digits(self._guessed_peak, guess[None])
            digits = digits if known is None else np.where(np.isnan(known), digits, known)
            digits = np.clip(digits, _FEWEST_DIGITS, goal)
        logs = self._log_measure(places, growth, digits)
        needed = self._needed(logs + log_density)
        again = needed > digits
        if again.any():
            few, more = [x[again] for x in places], np.minimum(needed[again] + 0.3, goal)
            logs[:, again] = self._log_measure(few, growth[again], more)
        return logs

    def _log_measure(self, places: list[Floats], growth: Floats, digits: Floats) -> Floats:
        """The measure's natural logarithm, by way of the measure itself where floats hold that."""
        given = self._given
        logs = np.empty((len(self._peaks), len(growth)))
        huge = growth > _EXPONENTIAL
        if not given.scheme.prefers_logarithms():
            huge &= self._order * growth > _RANGE
        if not given.scheme.has_logarithms(given.points):
            huge[:] = False
        if not huge.all():
            ordinary = [x[~huge] for x in places]
            logs[:, ~huge] = np.log(given.measured(DOUBLE, ordinary, self._measure, digits[~huge]))
        if huge.any():
            rare = [x[huge] for x in places]
            self._work_left -= given.scheme.log_cost(given.points, given.seen(DOUBLE, rare)[1])
            if self._work_left < 0:
                raise AccuracyError(NEARLY_DIVERGENT)
            logs[:, huge] = given.log_measured(rare, self._measure, digits[huge])
        return logs

    def in_balls(self, ar: Ball, places: list[Number]) -> Number:
        """Solve every node in floats first, and then in balls those for which that will not do."""
        given = self._given
        log_density = given.log_density(ar, places)
        near = [x.astype(float) for x in places]
        with DOUBLE.active():
            pilot = given.measured(DOUBLE, near, self._measure, np.full(len(near[0]), DOUBLE.aim))
            least, most = 10.0**-_RANGE, 10.0**_RANGE
            sound = ((pilot > least) & (pilot < most)).all(axis=0)
            sizes = np.log10(np.clip(pilot, least, most)) + log_density.astype(float) / _LN10
            spare = _spare_digits(self._peaks, sizes, sound).clip(0)
            spare[~(pilot < most).all(axis=0)] = 0
        aims = ar.aim - spare // 3 * 3  # in steps of three, so that nodes share an arithmetic
        aims = np.where(sound & (aims <= DOUBLE.promise), 0, np.maximum(aims, 6))
        values = ar.array(pilot)
        for aim in np.unique(aims[aims > 0]).tolist():
            some = aims == aim
            shorter = replace(ar, aim=aim)
            values[:, some] = given.measured(shorter, [x[some] for x in places], self._measure)
        return np.vstack([np.exp(log_density), values * np.exp(log_density)])


def _spare_digits(peaks: Floats, sizes: Floats, sound: Bools | bool = True) -> Floats:
    """The digits that each node can spare, beside the functions' `peaks`, which it may raise.

    Both are base-10 logarithms. One digit is kept back, because the nodes' errors add up.
    """
    peaks[:] = np.maximum(peaks, sizes.max(axis=1, where=sound, initial=-math.inf, keepdims=True))
    return np.fmin.reduce(peaks - sizes, axis=0, initial=math.inf) - 1


def _interpolated(known: Floats, values: Floats, x: Floats, count: int) -> Floats:
    """At each x, Lagrange's polynomial through the values at so many of the nearest places."""
    nearest = np.argsort(abs(known - x[:, None]), axis=1)[:, :count]
    offsets = known[nearest] - x[:, None]
    others = ~np.eye(count, dtype=bool)
    ratios = offsets[:, None, :] / (offsets[:, None, :] - offsets[:, :, None])
    return (values[:, nearest] * ratios.prod(axis=2, where=others)).sum(axis=2)
