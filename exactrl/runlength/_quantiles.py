"""Quantiles of a run length, by search on its distribution function.

The quantile is the smallest t with P(T <= t) >= level. For a geometric law, the logarithm of the
cumulative hazard, log(-log P(T > t)), is a straight line in log t, and for other laws it bends
slowly. So the search interpolates on those scales, and tries the steps on both sides of its guess.
It keeps a bracket around the quantile, and falls back on doubling and bisection if that is slow to
close. Each probability is computed to only as many digits as it takes to compare it with the level.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._checks import real
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._precision import FLOAT, Precision
from exactrl.numerics._roots import last_true
from exactrl.runlength._law import Kind, Law

MAX_BITS = 1000
_TOO_FAR = f"the quantile is beyond 2^{MAX_BITS}"

_FLOAT_DIGITS = 9  # a float that agrees with the level to more may be on either side of it
_TIE_DIGITS = 13  # and one that agrees to so many is taken to equal it
_BALL_DIGITS = 30  # are tried before any more that were asked for
_GUESS_DIGITS = 4.0  # of a probability that only guides the search
_STEP_DIGITS = 3.5  # more than those of t are enough to tell most steps from the next
_SMALLEST_EXPONENT = -20_000  # of 2; a smaller probability is far below any level
_ROUNDED_LEVEL = 1e-6  # a tail above this may be 1 - cdf(k), as rounded to a float

_RESOLVED_BITS = 46  # floats cannot tell apart steps that agree in so many leading bits
_FIRST_LOG_STEP = 2.8  # with nothing known, the search begins at 16 points, which costs little
_MAX_FIRST_LOG_STEP = 600  # which keeps the exponential within floats
_LEAST_LOG_STRIDE = 3.5  # while there is no upper end, t may grow by a factor of 33 or more
_WIDEST_SPREAD = 0.6  # of the steps that are tried at once, relative to the guess
_VAGUE = 0.03  # a guess whose logarithm is less sure than this needs few digits
_ROUNDS_TO_DOUBLING, _ROUNDS_TO_BISECTION = 4, 6  # for which interpolation is trusted alone
_MAX_INTERPOLATED = 5  # points; more would follow the probabilities' rounding errors


def quantile(law: Law, precision: Precision, level: Fraction, seen: dict[int, float]) -> float:
    """The smallest t with P(T <= t) >= level, as an int or infinity.

    The search runs in double precision; a longer one settles the steps too close to call.
    A probability that equals the level to within its own error counts as reaching it.
    `seen` gathers the log cumulative hazard at the steps tried, to guide the later searches.
    """
    if level == 0:
        return law.shortest - 1
    if level == 1:
        return law.longest()
    never = FLOAT.compute(law.ends)[1]
    if never and Fraction(never) > 1 - level:
        return math.inf
    with DOUBLE.active():
        if law.least_survival(MAX_BITS) > 1 - level:
            raise AccuracyError(_TOO_FAR)
        log_typical = 0.0 if seen else law.log_typical_length()
    found = _QuantileSearch(law, level, seen, log_typical).run()
    if precision.double:
        return found
    test = _LevelTest(law, precision, level, {})
    before = last_true(lambda t: not test.is_reached([t])[0], law.shortest, 2**MAX_BITS, found)
    return law.shortest if before is None else before + 1


class _Attempt(NamedTuple):
    """Some probabilities, the digits beyond which they cannot be trusted, and their precision."""

    values: Sequence[Any]
    digits: float
    precision: Precision


class _LevelTest:
    """Says whether a level is reached at some steps. It compares the smaller of the two tails."""

    def __init__(
        self, law: Law, precision: Precision, level: Fraction, seen: dict[int, float]
    ) -> None:
        self._law, self._precision, self._level, self._seen = law, precision, level, seen
        self._kind: Kind = "cdf" if level <= Fraction(1, 2) else "sf"
        self._tail = level if self._kind == "cdf" else 1 - level

    def is_reached(self, steps: list[int], vague: bool = False) -> list[bool]:
        """The answer for each step. If they are `vague` guesses, few digits will settle it."""
        for attempt in self._attempts(steps, vague):
            excesses = [(_as_fraction(p) - self._tail) / self._tail for p in attempt.values]
            if min(map(abs, excesses)) > 10.0**-attempt.digits:
                break
        for t, chance in zip(steps, attempt.values, strict=True):
            self._seen[t] = _log_cumulative_hazard(self._kind, float(chance))
        slack = self._slack(attempt.precision)
        if self._kind == "cdf":
            return [excess >= -slack for excess in excesses]
        return [excess <= slack for excess in excesses]

    def _attempts(self, steps: list[int], vague: bool) -> Iterator[_Attempt]:
        """Ever better values of the probabilities."""
        enough = math.log10(steps[-1]) + _STEP_DIGITS
        few_digits = [_GUESS_DIGITS] if vague and enough > _GUESS_DIGITS + 2 else []
        if enough < DOUBLE.promise:
            few_digits.append(enough)
        for digits in few_digits:
            with DOUBLE.active():
                rough = self._law.rough_probabilities(self._kind, steps, digits)
            if rough is None:
                break
            yield _Attempt(rough, digits - 1, FLOAT)
        asked = self._precision
        precisions = [FLOAT] if asked.double else [FLOAT, Precision(_BALL_DIGITS)]
        if asked.exact or (asked.digits or 0) > _BALL_DIGITS:
            precisions.append(asked)
        for precision in precisions:
            values = precision.compute(
                lambda ar: self._law.probabilities(ar, self._kind, steps),
                loss=2 * steps[-1].bit_length(),  # each squaring may cost two bits
            )
            yield _Attempt(values, precision.digits or _FLOAT_DIGITS, precision)

    def _slack(self, used: Precision) -> Fraction:
        """By what share of the tail a probability may fall short, and still reach the level."""
        if used.exact:
            return Fraction(0)
        slack = Fraction(1, 10 ** max(used.digits or 0, _TIE_DIGITS))
        if self._precision.double and self._tail > _ROUNDED_LEVEL:
            slack += self._level / 2**52 / self._tail
        return slack


class _QuantileSearch:
    """The search in floats. The quantile is above `_low`, and is at most `_high`."""

    def __init__(
        self, law: Law, level: Fraction, seen: dict[int, float], log_typical: float
    ) -> None:
        """Begin with a bracket that has no upper end, and the level as a log cumulative hazard."""
        self._test, self._seen = _LevelTest(law, FLOAT, level, seen), seen
        if level < 0.5:
            self._goal = _log_cumulative_hazard("cdf", float(level))
        else:
            self._goal = _log_cumulative_hazard("sf", float(1 - level))
        self._log_typical = log_typical
        self._origin = law.shortest - 1
        """The step from which t is measured on the logarithmic scale."""
        self._spare = (law.steps_per_call - 1) // 2
        """How many more steps on each side of a guess cost next to nothing."""
        self._low = self._origin
        self._high: float = math.inf

    def run(self) -> int:
        """Close the bracket."""
        width = math.inf
        for rounds in itertools.count():
            low, high = self._low, self._high
            if high < math.inf and high - low <= _resolution(int(high)):
                break
            if low >= 2**MAX_BITS:
                raise AccuracyError(_TOO_FAR)
            place, doubt = self._guess()
            steps = self._around(place, doubt)
            is_slow = rounds >= _ROUNDS_TO_BISECTION and high - low > width / 2
            if high == math.inf:
                if rounds >= _ROUNDS_TO_DOUBLING:
                    stride = (low - self._origin) << (rounds - _ROUNDS_TO_DOUBLING)
                    steps.add(min(low + stride, 2**MAX_BITS))
            elif is_slow or place == math.inf:
                steps.update(self._cuts())
            width = high - low
            self._narrow(sorted(step for step in steps if low < step < high), doubt > _VAGUE)
        return int(self._high)

    def _guess(self) -> tuple[float, float]:
        """The logarithm of the quantile's distance from the origin, and how far out that may be."""
        if self._seen:
            points = [(y, math.log(t - self._origin)) for t, y in self._seen.items()]
            return _interpolated(points, self._goal)
        if_geometric = self._log_typical + self._goal
        if if_geometric > _FIRST_LOG_STEP and self._log_typical > _FIRST_LOG_STEP:
            return min(if_geometric, _MAX_FIRST_LOG_STEP), 0.5
        return _FIRST_LOG_STEP, 1

    def _around(self, place: float, doubt: float) -> set[int]:
        """The step at a guess, the next one, and any spare ones across the doubt."""
        if self._high < math.inf:
            place = min(place, math.log(self._high - self._origin))
        elif self._seen:
            reached = math.log(max(self._low - self._origin, 1))
            farthest = reached + max(_LEAST_LOG_STRIDE, reached / 2)
            place = min(place, farthest, MAX_BITS * math.log(2) + 1e-9)  # just past the limit
        guess = int(min(max(self._origin + int(math.exp(place)), self._low), self._high - 1))
        unit = _resolution(guess)
        stride = max(unit, int((guess - self._origin) * min(doubt, _WIDEST_SPREAD) / 2))
        return {guess + unit, *(guess + i * stride for i in range(-self._spare, self._spare + 1))}

    def _cuts(self) -> list[int]:
        """Steps that cut the bracket evenly, or at its geometric mean if it is wide."""
        low, high, parts = self._low, int(self._high), 2 + self._spare
        if high > 4 * (low + 1):
            return [math.isqrt((low + 1) * high)]
        return [low + (high - low) * i // parts for i in range(1, parts)]

    def _narrow(self, steps: list[int], vague: bool) -> None:
        for step, is_reached in zip(steps, self._test.is_reached(steps, vague), strict=True):
            if is_reached:
                self._high = step
                return
            self._low = step


def _resolution(step: int) -> int:
    """The least difference from this step that floats can detect."""
    return max(step >> _RESOLVED_BITS, 1)


def _as_fraction(value: Any) -> Fraction:
    if isinstance(value, float):
        return Fraction(value)
    if hasattr(value, "man_exp"):
        mantissa, exponent = value.man_exp
        return int(mantissa) * Fraction(2) ** max(int(exponent), _SMALLEST_EXPONENT)
    return real("a probability", value)


def _log_cumulative_hazard(kind: Kind, chance: float) -> float:
    """log(-log P(T > t)), or NaN if the chance is too near 0 or 1 to tell."""
    if not 0 < chance < 1 - 10.0**-_FLOAT_DIGITS:
        return math.nan
    return math.log(-math.log1p(-chance) if kind == "cdf" else -math.log(chance))


def _interpolated(points: list[tuple[float, float]], goal: float) -> tuple[float, float]:
    """The x at which y is the goal, by Neville's scheme on the nearest (y, x), and its doubt."""
    near = _nearest(points, goal)
    if not near:
        return math.inf, 1.0
    heights, places = [y - goal for y, _ in near], [x for _, x in near]
    nearest = places[0]
    best, doubt = nearest - heights[0], math.inf  # a geometric law has the slope 1
    for order in range(1, len(near)):
        places = [
            (heights[i + order] * x - heights[i] * after) / (heights[i + order] - heights[i])
            for i, (x, after) in enumerate(itertools.pairwise(places))
        ]
        change = abs(places[0] - (best if order > 1 else nearest))
        if order > 1 and not change < min(doubt, abs(best - nearest)):
            break  # higher orders have stopped helping
        best, doubt = places[0], change
    return best, doubt


def _nearest(points: list[tuple[float, float]], goal: float) -> list[tuple[float, float]]:
    """The few (y, x) with y nearest to the goal, but for those that nearly repeat another.

    Two points whose distance is a tiny share of that to the goal would give a wild slope.
    """
    near: list[tuple[float, float]] = []
    for gap, y, x in sorted((abs(y - goal), y, x) for y, x in points if not math.isnan(y - goal)):
        is_distinct = all(abs(y - other) > 1e-4 * gap + 1e-12 for other, _ in near)
        if is_distinct and len(near) < _MAX_INTERPOLATED:
            near.append((y, x))
    return near
