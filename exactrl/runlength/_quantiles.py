"""Quantiles of a run length, by search on its distribution function."""

import math
from collections.abc import Callable
from fractions import Fraction

from exactrl.numerics._arithmetic import Number
from exactrl.numerics._checks import real
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._precision import FLOAT, Precision
from exactrl.numerics._roots import last_true
from exactrl.runlength._chain import Kind
from exactrl.runlength._law import Law

_MAX_BITS = 1000


def quantile(law: Law, precision: Precision, level: Fraction) -> float:
    """The smallest t with P(T <= t) >= level, as an int or infinity.

    The search runs in double precision; a longer one settles the steps too close to call.
    A probability that equals the level to within its own error counts as reaching it.
    """
    if level == 0:
        return law.shortest - 1
    if level == 1:
        return law.longest()
    never = FLOAT.compute(law.ends)[1]
    if never and Fraction(never) > 1 - level:
        return math.inf
    found = _search(law, _comparison(law, FLOAT, level))
    if precision.double:
        return found
    reached = _comparison(law, precision, level)
    before = last_true(lambda t: not reached([t])[0], law.shortest, 2**_MAX_BITS, found)
    return law.shortest if before is None else before + 1


def _as_fraction(value: Number) -> Fraction:
    if isinstance(value, float):
        return Fraction(value)
    if hasattr(value, "man_exp"):
        mantissa, exponent = value.man_exp
        return int(mantissa) * Fraction(2) ** max(int(exponent), -20_000)
    return real("a probability", value)


def _comparison(
    law: Law, precision: Precision, level: Fraction
) -> Callable[[list[int]], list[bool]]:
    """A function that says, for each of some steps, whether the level is reached there."""
    kind: Kind = "cdf" if level <= Fraction(1, 2) else "sf"
    target = level if kind == "cdf" else 1 - level
    ladder = [FLOAT] if precision.double else [FLOAT, Precision(30)]
    if precision.exact or (precision.digits or 0) > 30:
        ladder.append(precision)

    def reached(steps: list[int]) -> list[bool]:
        for rung in ladder:
            loss = 2 * steps[-1].bit_length()
            values = rung.compute(lambda ar: law.probabilities(ar, kind, steps), loss=loss)
            excesses = [(_as_fraction(value) - target) / target for value in values]
            if min(map(abs, excesses)) > 10.0 ** -(rung.digits or 9):
                break
        slack = Fraction(0 if rung.exact else 1, 10 ** max(rung.digits or 0, 13))
        if precision.double and target > 1e-6:  # a level from cdf() was rounded on the way
            slack += 1 / (target * 2**52) * level
        return [(excess if kind == "cdf" else -excess) >= -slack for excess in excesses]

    return reached


def _search(law: Law, reached: Callable[[list[int]], list[bool]]) -> int:
    """Bracket the quantile between powers of two, then cut the bracket into parts."""
    parts = law.for_each_call
    low, high, power = law.shortest - 1, None, 0
    while high is None or high - low > max(high >> 46, 1):  # floats can tell no finer steps apart
        if high is None:
            if power > _MAX_BITS:
                raise AccuracyError(f"the quantile is beyond 2^{_MAX_BITS}")
            stride = 1 + power // 64
            steps = [law.shortest - 1 + 2 ** (power + i * stride) for i in range(parts)]
            power += parts * stride
        elif high > 4 * (low + 1):
            steps = [math.isqrt((low + 1) * high)]
        else:
            cuts = {low + (high - low) * i // (parts + 1) for i in range(1, parts + 1)}
            steps = sorted(cuts - {low})
        for step, there in zip(steps, reached(steps), strict=True):
            if there:
                high = step
                break
            low = step
    return high
