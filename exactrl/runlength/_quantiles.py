"""Quantiles of a run length, by search on its distribution function.

For a geometric law, log(-log P(T > t)) is a straight line in log t, and for others it bends
slowly. The search interpolates on those scales, and tries the steps on both sides of its guess.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction

from exactrl.numerics._arithmetic import DOUBLE, Number
from exactrl.numerics._checks import real
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._precision import FLOAT, Precision
from exactrl.numerics._roots import last_true
from exactrl.runlength._chain import Kind
from exactrl.runlength._law import Law

MAX_BITS = 1000
_TOO_FAR = f"the quantile is beyond 2^{MAX_BITS}"


def quantile(law: Law, precision: Precision, level: Fraction, seen: dict[int, float]) -> float:
    """The smallest t with P(T <= t) >= level, as an int or infinity.

    The search runs in double precision; a longer one settles the steps too close to call.
    A probability that equals the level to within its own error counts as reaching it.
    `seen` gathers log(-log P(T > t)) for the steps tried, to guide the searches for other levels.
    """
    if level == 0:
        return law.shortest - 1
    if level == 1:
        return law.longest()
    never = FLOAT.compute(law.ends)[1]
    if never and Fraction(never) > 1 - level:
        return math.inf
    with DOUBLE.active():
        if law.outlasts(MAX_BITS) > 1 - level:
            raise AccuracyError(_TOO_FAR)
        usual = 0.0 if seen else law.usual()
    goal = _height("cdf", float(level)) if level < 0.5 else _height("sf", float(1 - level))
    found = _search(law, _comparison(law, FLOAT, level, seen), seen, goal, usual)
    if precision.double:
        return found
    reached = _comparison(law, precision, level, {})
    before = last_true(lambda t: not reached([t])[0], law.shortest, 2**MAX_BITS, found)
    return law.shortest if before is None else before + 1


def _as_fraction(value: Number) -> Fraction:
    if isinstance(value, float):
        return Fraction(value)
    if hasattr(value, "man_exp"):
        mantissa, exponent = value.man_exp
        return int(mantissa) * Fraction(2) ** max(int(exponent), -20_000)
    return real("a probability", value)


def _comparison(
    law: Law, precision: Precision, level: Fraction, seen: dict[int, float]
) -> Callable[..., list[bool]]:
    """A function that says, for each of some steps, whether the level is reached there.

    It is told if they are only `vague` guesses, which few digits will settle.
    """
    kind: Kind = "cdf" if level <= Fraction(1, 2) else "sf"
    target = level if kind == "cdf" else 1 - level
    ladder = [FLOAT] if precision.double else [FLOAT, Precision(30)]
    if precision.exact or (precision.digits or 0) > 30:
        ladder.append(precision)

    def attempts(
        steps: list[int], vague: bool
    ) -> Iterator[tuple[Sequence[Number], float, Precision]]:
        """Ever better values, each with the digits within which they cannot be trusted."""
        enough = math.log10(steps[-1]) + 3.5  # to tell most steps from the next
        for digits in [4.0] * (vague and enough > 6) + [enough] * (enough < 10):
            with DOUBLE.active():
                rough = law.roughly(kind, steps, digits)
            if rough is None:
                break
            yield rough, digits - 1, FLOAT
        for rung in ladder:
            loss = 2 * steps[-1].bit_length()
            yield (
                rung.compute(lambda ar: law.probabilities(ar, kind, steps), loss=loss),
                rung.digits or 9,
                rung,
            )

    def reached(steps: list[int], vague: bool = False) -> list[bool]:
        for values, digits, rung in attempts(steps, vague):  # noqa: B007
            excesses = [(_as_fraction(value) - target) / target for value in values]
            if min(map(abs, excesses)) > 10.0**-digits:
                break
        seen.update((t, _height(kind, float(p))) for t, p in zip(steps, values, strict=True))
        slack = Fraction(0 if rung.exact else 1, 10 ** max(rung.digits or 0, 13))
        if precision.double and target > 1e-6:  # a level from cdf() was rounded on the way
            slack += 1 / (target * 2**52) * level
        return [(excess if kind == "cdf" else -excess) >= -slack for excess in excesses]

    return reached


def _height(kind: Kind, chance: float) -> float:
    """log(-log P(T > t)), or NaN if the chance is too near 0 or 1 to tell."""
    if not 0 < chance < 1 - 1e-9:
        return math.nan
    return math.log(-math.log1p(-chance) if kind == "cdf" else -math.log(chance))


def _search(
    law: Law, reached: Callable[..., list[bool]], seen: dict[int, float], goal: float, usual: float
) -> int:
    base, spare = law.shortest - 1, (law.for_each_call - 1) // 2
    low, high, width = base, math.inf, math.inf
    for rounds in itertools.count():
        if high < math.inf and high - low <= max(int(high) >> 46, 1):  # floats tell no finer steps
            break
        if low >= 2**MAX_BITS:
            raise AccuracyError(_TOO_FAR)
        farthest = math.log(max(low - base, 1))
        farthest = min(farthest + max(3.5, farthest / 2), MAX_BITS * math.log(2) + 1e-9)
        place, doubt = _guess([(y, math.log(t - base)) for t, y in seen.items()], goal)
        if not seen:
            place, doubt = (min(usual + goal, 600), 0.5) if usual + goal > 2.8 < usual else (2.8, 1)
        top = math.log(high - base) if high < math.inf else farthest if seen else place
        guess = int(min(max(base + int(math.exp(min(place, top))), low), high - 1))
        unit = max(guess >> 46, 1)
        stride = max(unit, int((guess - base) * min(doubt, 0.6) / 2))
        steps = {guess + unit, *(guess + i * stride for i in range(-spare, spare + 1))}
        if rounds > 3 and high == math.inf:
            steps.add(min(low + ((low - base) << (rounds - 4)), 2**MAX_BITS))
        elif (rounds > 5 and high - low > width / 2) or place == math.inf > high:
            parts = 2 + spare  # interpolation is failing, so cut the bracket as well
            cuts = [low + (int(high) - low) * i // parts for i in range(1, parts)]
            steps.update([math.isqrt((low + 1) * int(high))] if high > 4 * (low + 1) else cuts)
        width, tried = high - low, sorted(step for step in steps if low < step < high)
        for step, there in zip(tried, reached(tried, doubt > 0.03), strict=True):
            if there:
                high = step
                break
            low = step
    return int(high)


def _guess(points: list[tuple[float, float]], goal: float) -> tuple[float, float]:
    """The x at which y is the goal, by Neville's scheme on the nearest (y, x), and its doubt."""
    near: list[tuple[float, float]] = []
    for gap, y, x in sorted((abs(y - goal), y, x) for y, x in points if not math.isnan(y - goal)):
        if len(near) < 5 and all(abs(y - other) > 1e-4 * gap + 1e-12 for other, _ in near):
            near.append((y, x))
    if not near:
        return math.inf, 1.0
    heights, places = [y - goal for y, _ in near], [x for _, x in near]
    best, doubt = places[0] - heights[0], math.inf
    for k in range(1, len(near)):
        places = [
            (heights[i + k] * x - heights[i] * after) / (heights[i + k] - heights[i])
            for i, (x, after) in enumerate(itertools.pairwise(places))
        ]
        if k > 1 and not abs(places[0] - best) < min(doubt, abs(best - near[0][1])):
            break  # higher orders have stopped helping
        best, doubt = places[0], abs(places[0] - best) if k > 1 else abs(places[0] - near[0][1])
    return best, doubt
