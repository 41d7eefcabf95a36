"""A designed limit to any number of digits.

The design in floats is the first guess. Secant steps, on run lengths with more digits than are
wanted, then gain about 60% more digits each. The limit is accepted only when the target is seen to
lie between the run lengths of two limits that differ from it by less than its last digit.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from decimal import Context
from fractions import Fraction
from functools import wraps
from typing import Any, TypeVar, cast

from exactrl.numerics._checks import MAX_DIGITS, integer, plain, real
from exactrl.numerics._errors import AccuracyError

# A run length may change far more slowly than its limit, as when some rules ignore the limit. It
# is therefore computed to so many digits more.
_GUARD_DIGITS = 10
_FIRST_STEP = Fraction(1, 10**10)  # relative, and about the error of the design in floats
_MOST_STEPS = 20  # twelve take ten digits to a thousand

Design = TypeVar("Design", bound=Callable[..., Any])


def serves_digits(design: Design) -> Design:
    """Make the `design` of a chart whose limit is its first designable constant act on `digits`."""

    @wraps(design)
    def designed(cls: Any, *arguments: Any, digits: object = None, **options: Any) -> Any:
        wanted = digits_of_design(digits, options)
        chart = design(cls, *arguments, **options)
        if wanted is None or chart._statistic.discrete:  # a limit for whole numbers is exact
            return chart
        return limit_to_digits(chart, cls._constants[0], wanted, options)

    return cast(Design, designed)


def digits_of_design(digits: object, options: Mapping[str, Any]) -> int | None:
    """Check that a design with these options can have `digits`, before any time is spent on it."""
    if digits is None:
        return None
    if options.get("reference") is not None or options.get("limits", "sigma") != "sigma":
        raise AccuracyError(
            "limits for estimated parameters, and probability or unbiased limits, are designed in "
            "floats only: leave out digits"
        )
    return integer("digits", digits, 1, MAX_DIGITS - _GUARD_DIGITS)


def limit_to_digits(chart: Any, name: str, digits: int, options: Mapping[str, Any]) -> Any:
    """The chart with its constant `name` refined, to meet the target among a design's options."""
    data = {key: options[key] for key in ("dist", "process") if options.get(key) is not None}
    median, quantile = options.get("median"), options.get("quantile")
    quantile = quantile if median is None else (0.5, median)

    def excess(limit: Fraction) -> Fraction:
        """By how much the run length is too long, relative to the target."""
        trial = replace(chart, **{name: plain(limit)})
        length = trial.run_length(digits=digits + _GUARD_DIGITS, **data)
        if quantile is None:
            return real("the ARL0", length.mean()) / real("arl0", options.get("arl0") or 370) - 1
        level, steps = quantile
        return 1 - real("the probability", length.cdf(steps)) / real("q", level)

    short_end = _root(excess, real(name, getattr(chart, name)), digits)
    if short_end is None:
        raise AccuracyError(
            f"{name} cannot be found to {digits} digits, because the run length jumps or is flat "
            f"near {name} = {getattr(chart, name):.7g}: leave out digits"
        )
    return replace(chart, **{name: plain(short_end)})


def _root(excess: Callable[[Fraction], Fraction], guess: Fraction, digits: int) -> Fraction | None:
    """A decimal within a relative 10^-(digits + 2) of a root, or None if none is confirmed.

    It is on the side where `excess` is negative, so that a quantile is the one that was asked for.
    """
    resolution = abs(guess) / 10 ** (digits + 2)
    noise = Fraction(1, 10 ** (digits + _GUARD_DIGITS - 1))

    def rounded(x: Fraction, kept: int) -> Fraction:
        return Fraction(Context(prec=kept).divide(x.numerator, x.denominator))

    last, x = guess * (1 + _FIRST_STEP), guess
    excess_last = excess(last)
    for _ in range(_MOST_STEPS):
        excess_x = excess(x)
        if excess_x == excess_last:
            return None
        step = excess_x * (x - last) / (excess_last - excess_x)
        if abs(step) > abs(guess) / 10**5:  # the design in floats was at a jump, and not at a root
            return None
        last, excess_last, x = x, excess_x, rounded(x + step, digits + 2 * _GUARD_DIGITS)
        if abs(step) < resolution / 100:
            ends = [rounded(x + side * resolution / 2, digits + 4) for side in (-1, 1)]
            (below, short_end), (above, _) = sorted((excess(end), end) for end in ends)
            return short_end if below < -noise and above > noise else None
    return None
