"""The terms of an average over the estimates: their density times a measure of the run length.

Each term needs a run length to be solved, and most add very little to the sum. So a node is solved
only to the digits that its share needs. That share is first guessed from the large-deviation rate,
and a node is solved again if its term turns out to be larger than the guess.

Where a moment nearly diverges, a density that underflows meets a moment that overflows. The two are
therefore multiplied as logarithms.
"""

import math

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Ball
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Array, Bools, Floats
from exactrl.solvers._scheme import NEARLY_DIVERGENT, Measure
from exactrl.solvers.phase1.estimates._axes import SigmaAxis
from exactrl.solvers.phase1.estimates._given import GivenEstimates

_LN10 = math.log(10)
_RANGE = 250  # the powers of ten within which floats are safe, with room for the work on the way
_EXPONENTIAL = 25  # a run with an ARL of so many digits has an exponential length, to all of ours
_ONE_BY_ONE = 40  # thousands of ARLs with more digits, and so many more nodes, take minutes singly
_LARGEST_LOG = 5e4  # a float of this size has an error of 1e-11, which its exponential inherits
_FEWEST_DIGITS = 2  # enough to tell how much a node matters
_NEIGHBOURS = 14  # through which to interpolate: more would reach too far to gain digits
_USABLE_ERROR = 0.1  # in the logarithm; an interpolant that is worse says nothing of a term's size
# The guess of a term leaves out a factor, for which so many digits are allowed. To solve a node
# again costs more where nodes are solved in batches, so those get the larger margin.
_BATCH_MARGIN, _SINGLE_MARGIN = 1.2, 0.5
_SECOND_MARGIN = 0.3  # for a node that is solved again, whose term is then nearly known
_BALL_STEP, _FEWEST_BALL_DIGITS = 3, 6  # aims go in such steps, so that nodes share an arithmetic


class AverageIntegrand:
    """The integrand of one average to `goal` digits, which remembers its largest terms so far.

    Its first row is the density, and the others are the density times each of the measure's
    `functions`. `order` is that of the highest moment among them, or 0 if they are bounded. `work`
    is what may be spent on moments beyond the range of floats, as `Scheme.log_cost` counts it.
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
        """Begin with nothing solved, and with all of the `work` left to spend."""
        self._given, self._measure, self._order, self._goal = given, measure, order, goal
        self._functions, self._work_left = functions, work
        self._largest = _LargestTerms(functions)
        self._largest_guess = _LargestTerms(1)
        # Along a single axis: the coordinates that have been solved, and the measure's logarithms.
        self._solved_places = np.empty(0)
        self._solved_logs = np.empty((functions, 0))

    def require_range(self) -> None:
        """Refuse at once if nodes that matter have moments which the scheme cannot quickly give.

        They are looked for on a coarse grid, by the large-deviation rate, which costs no run
        length.
        """
        given = self._given
        if given.scheme.has_logarithms(given.points) or not isinstance(given.axes[-1], SigmaAxis):
            return
        # The grid reaches an estimate of sigma that is exp(4), or 55, times too large.
        grid = [np.linspace(-4, 4, 17)] * (len(given.axes) - 1) + [np.linspace(0, 4, 21)]
        places = [x.ravel() for x in np.meshgrid(*grid)]
        moment_digits = self._order * given.arl_digits(places)
        terms = given.log_density(DOUBLE, places) / _LN10 + moment_digits
        most = _RANGE if len(given.axes) == 1 else min(_RANGE, self._order * _ONE_BY_ONE)
        if (terms[moment_digits > most] > terms.max() - self._goal).any():
            raise AccuracyError(NEARLY_DIVERGENT)

    def in_floats(self, places: list[Floats]) -> Floats:
        """The integrand, with each node to the digits that it needs."""
        given = self._given
        log_density = given.log_density(DOUBLE, places)
        if len(places) == 1 and not given.scheme.is_vectorised(given.points):
            logs = self._along_line(places[0], log_density)
        else:
            logs = self._solve(places, log_density)
        shares = 10 ** (self._digits_needed(logs + log_density) - self._goal)
        if self._order and (abs(log_density) * shares > _LARGEST_LOG).any():
            raise AccuracyError(NEARLY_DIVERGENT)
        return np.exp(np.vstack([log_density, logs + log_density]))

    def in_balls(self, ar: Ball, places: list[Array]) -> Array:
        """The integrand in balls. Floats solve each node first, and will do for the least terms."""
        given = self._given
        log_density = given.log_density(ar, places)
        least, most = 10.0**-_RANGE, 10.0**_RANGE
        with DOUBLE.active():
            rounded = [x.astype(float) for x in places]
            pilot = given.measured(DOUBLE, rounded, self._measure, 0 * rounded[0] + DOUBLE.aim)
            in_range = (pilot.min(axis=0) > least) & (pilot.max(axis=0) < most)
            terms = np.log10(np.clip(pilot, least, most)) + log_density.astype(float) / _LN10
            spare = self._largest.spare_digits(terms, in_range).clip(0)
            spare[~(pilot < most).all(axis=0)] = 0  # a term that overflowed may be of any size
        aims = ar.aim - spare // _BALL_STEP * _BALL_STEP
        needs_balls = ~in_range | (aims > DOUBLE.promise)
        aims = np.maximum(aims, _FEWEST_BALL_DIGITS)
        values = ar.array(pilot)
        if needs_balls.any():
            some = [x[needs_balls] for x in places]
            values[:, needs_balls] = given.measured(ar, some, self._measure, aims[needs_balls])
        return np.vstack([np.exp(log_density), values * np.exp(log_density)])

    def _digits_needed(self, log_terms: Floats) -> Floats:
        """The digits that nodes need, from the natural logarithms of their terms; all, for NaN."""
        spare = self._largest.spare_digits(log_terms / _LN10, np.isfinite(log_terms)).clip(0)
        return np.where(np.isnan(log_terms).any(axis=0), self._goal, self._goal - spare)

    def _along_line(self, x: Floats, log_density: Floats) -> Floats:
        """The measure's logarithm at costly nodes on one axis, interpolated wherever that will do.

        A sharp peak of the ARL halves the step everywhere, but only nodes near it need solving. The
        interpolant's error is taken to be its change when two fewer neighbours are used.
        """
        known, known_logs = self._solved_places, self._solved_logs
        logs = np.empty((self._functions, len(x)))
        unsolved, digits = np.ones(len(x), bool), None
        if len(known) > _NEIGHBOURS and np.isfinite(known_logs).all():
            logs = _interpolated(known, known_logs, x, _NEIGHBOURS)
            error = abs(logs - _interpolated(known, known_logs, x, _NEIGHBOURS - 2)).max(axis=0)
            usable = (known.min() < x) & (x < known.max()) & (error < _USABLE_ERROR)
            needed = self._digits_needed(np.where(usable, logs + log_density, np.nan))
            unsolved = ~usable | (error > 10.0 ** -np.maximum(needed, _FEWEST_DIGITS))
            digits = np.where(usable, needed + _USABLE_ERROR, np.nan)[unsolved]
        if unsolved.any():
            logs[:, unsolved] = self._solve([x[unsolved]], log_density[unsolved], digits)
            self._solved_places = np.append(known, x[unsolved])
            self._solved_logs = np.hstack([known_logs, logs[:, unsolved]])
        return logs

    def _solve(
        self, places: list[Floats], log_density: Floats, known_digits: Floats | None = None
    ) -> Floats:
        """The measure's logarithm, to a guess of the digits needed, and again if that was too few.

        Any `known_digits` that are not NaN take the place of the guess.
        """
        given, goal = self._given, self._goal
        arl_digits = given.arl_digits(places) if self._order else 0 * log_density
        digits = np.full(len(log_density), goal)
        if given.scheme.cheaper_with_fewer_digits(given.points):
            guesses = log_density / _LN10 + self._order * arl_digits
            margin = _BATCH_MARGIN if given.scheme.is_vectorised(given.points) else _SINGLE_MARGIN
            digits = goal + margin - self._largest_guess.spare_digits(guesses[None])
            if known_digits is not None:
                digits = np.where(np.isnan(known_digits), digits, known_digits)
            digits = np.clip(digits, _FEWEST_DIGITS, goal)
        logs = self._log_measure(places, arl_digits, digits)
        needed = self._digits_needed(logs + log_density)
        again = needed > digits
        if again.any():
            more = np.minimum(needed[again] + _SECOND_MARGIN, goal)
            logs[:, again] = self._log_measure([x[again] for x in places], arl_digits[again], more)
        return logs

    def _log_measure(self, places: list[Floats], arl_digits: Floats, digits: Floats) -> Floats:
        """The measure's natural logarithm, by way of the measure itself where floats hold that."""
        given, scheme = self._given, self._given.scheme
        logs = np.empty((self._functions, len(digits)))
        huge = (arl_digits > _EXPONENTIAL) & scheme.has_logarithms(given.points)
        if not scheme.prefers_logarithms():
            huge &= self._order * arl_digits > _RANGE
        if not huge.all():
            ordinary = [x[~huge] for x in places]
            logs[:, ~huge] = np.log(given.measured(DOUBLE, ordinary, self._measure, digits[~huge]))
        if huge.any():
            rare = [x[huge] for x in places]
            _, factors = given.offsets_and_factors(DOUBLE, rare)
            self._work_left -= scheme.log_cost(given.points, factors)
            if self._work_left < 0:
                raise AccuracyError(NEARLY_DIVERGENT)
            logs[:, huge] = given.log_measured(rare, self._measure, digits[huge])
        return logs


class _LargestTerms:
    """The base-10 logarithm of the largest term so far, for each of some functions."""

    def __init__(self, functions: int) -> None:
        self._peaks = np.full((functions, 1), -math.inf)

    def spare_digits(self, terms: Floats, are_reliable: Bools | bool = True) -> Floats:
        """Take in some more terms, and return the digits that each of their nodes can spare.

        One digit is kept back, because the nodes' errors add up.
        """
        largest = terms.max(axis=1, where=are_reliable, initial=-math.inf, keepdims=True)
        self._peaks = np.maximum(self._peaks, largest)
        return np.fmin.reduce(self._peaks - terms, axis=0, initial=math.inf) - 1


def _interpolated(known: Floats, values: Floats, x: Floats, count: int) -> Floats:
    """At each x, Lagrange's polynomial through the values at so many of the nearest places."""
    nearest = np.argsort(abs(known - x[:, None]), axis=1)[:, :count]
    offsets = known[nearest] - x[:, None]
    others = ~np.eye(count, dtype=bool)
    ratios = offsets[:, None, :] / (offsets[:, None, :] - offsets[:, :, None])
    return (values[:, nearest] * ratios.prod(axis=2, where=others)).sum(axis=2)
