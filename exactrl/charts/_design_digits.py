"""A designed limit to any number of digits.

The design in floats gives a narrow bracket, and `rising_root` closes it, on run lengths with more
digits than are wanted. The limit is accepted only when the target is seen to lie between the run
lengths of two limits that differ from it by less than its last digit.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from decimal import Context
from fractions import Fraction
from functools import partial, wraps
from typing import Any, cast

from exactrl.charts._base import Chart, Design
from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._checks import MAX_DIGITS, integer, plain, real
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._precision import Precision
from exactrl.numerics._roots import rising_root
from exactrl.numerics._types import Array, Ints
from exactrl.solvers._target import Goal

_SPARE_DIGITS = 2  # of the limit, so that its last digit, and that of its ARL0, round rightly
# A run length may change far more slowly than its limit, as when some rules ignore the limit. It
# then needs more digits, up to so many beyond those that are wanted.
_MOST_GUARD_DIGITS = 10
_BRACKET_DIGITS = 15  # of the run lengths at the ends of the first bracket
# That bracket's relative half-width. A flat run length leaves the design in floats less accurate.
_HALF_WIDTHS = Fraction(1, 10**8), Fraction(1, 10**5)
_JUMP = 1e-3  # a run length that changes by this share within so narrow a bracket has jumped
_CONDITIONS = "dist", "process", "reference", "estimate", "estimator"

Excess = Callable[[int, Fraction], Fraction]
"""For some digits and a limit, by how much the run length is too long, relative to the target."""


def serves_digits(design: Design) -> Design:
    """Make the `design` of a chart whose limit is its first designable constant act on `digits`."""

    @wraps(design)
    def designed(cls: Any, *arguments: Any, digits: object = None, **options: Any) -> Any:
        wanted = digits_of_design(digits, options)
        chart = design(cls, *arguments, **options)
        return limit_to_digits(chart, cls._constants[0], wanted, options)

    return cast(Design, designed)


def digits_of_design(digits: object, options: Mapping[str, Any]) -> int | None:
    """Check that a design with these options can have `digits`, before any time is spent on it."""
    if digits is None:
        return None
    is_averaged = options.get("reference") is not None
    in_floats_only = {
        "a limit with a guarantee is": options.get("guarantee") is not None,
        "with a reference, a limit for a quantile is": is_averaged and _goal(options).steps,
        "probability and unbiased limits are": options.get("limits", "sigma") != "sigma",
        "the constants of a search are": options.get("search") is not None,
    }
    for what, applies in in_floats_only.items():
        if applies:
            raise AccuracyError(f"{what} designed in floats only: leave out digits")
    return integer("digits", digits, 1, MAX_DIGITS - _MOST_GUARD_DIGITS)


def is_continuous(chart: Chart, name: str) -> bool:
    """Whether a designed constant can have any value. One that moves in steps is exact already."""
    statistic = chart._plotted_statistic
    is_whole = getattr(chart, name) is None or isinstance(getattr(chart, name), int)
    return not (is_whole or getattr(statistic, "discrete", False))


def limit_to_digits(chart: Any, name: str, digits: int | None, options: Mapping[str, Any]) -> Any:
    """The chart with its constant `name` refined, to meet the target among a design's options."""
    if digits is None or not is_continuous(chart, name):
        return chart
    goal = _goal(options)
    conditions = {key: options[key] for key in _CONDITIONS if options.get(key) is not None}

    def excess(working_digits: int, limit: Fraction) -> Fraction:
        trial = replace(chart, **{name: plain(limit)})
        return goal.exact_excess(trial.run_length(digits=working_digits, **conditions))

    limit = _root(excess, real(name, getattr(chart, name)), digits + _SPARE_DIGITS)
    if limit is None:
        raise AccuracyError(
            f"{name} cannot be found to {digits} digits, because the run length jumps or is flat "
            f"near {name} = {getattr(chart, name):.7g}: leave out digits"
        )
    return replace(chart, **{name: plain(limit)})


def _goal(options: Mapping[str, Any]) -> Goal:
    return Goal.of(options.get("arl0"), options.get("median"), options.get("quantile"))


def _root(excess: Excess, guess: Fraction, digits: int) -> Fraction | None:
    """A decimal within a relative 10^-digits of a root, or None if none is confirmed.

    It is on the side where `excess` is negative, so that a quantile is the one that was asked for.
    """
    bracket = _bracket(partial(excess, _BRACKET_DIGITS), guess)
    if bracket is None:
        return None
    half_width, slope = bracket
    # The excess is to change by five times its own error over half of the limit's last place.
    guard = max(1 + math.ceil(-math.log10(abs(slope))), 0)
    if _SPARE_DIGITS + guard > _MOST_GUARD_DIGITS:
        return None
    working = digits + guard

    def offset_of_root(ar: Arithmetic) -> Array:
        def rising(offsets: Array, _: Ints) -> Array:
            limit = guess * (1 + real("a limit", ar.deliver(offsets[0])))
            return ar.array([excess(working, limit) / slope])

        return rising_root(ar, rising, ar.array([-half_width]), ar.array([half_width]), digits + 1)

    root = guess * (1 + real("a limit", Precision(digits).compute(offset_of_root)[0]))
    ends = [root * (1 + Fraction(side, 2 * 10**digits)) for side in (-1, 1)]
    decimals = [Fraction(Context(prec=digits + 2).divide(*end.as_integer_ratio())) for end in ends]
    (below, short_end), (above, _) = sorted((excess(working, end), end) for end in decimals)
    noise = Fraction(1, 10**working)
    return short_end if below < -noise and above > noise else None


def _bracket(
    excess: Callable[[Fraction], Fraction], guess: Fraction
) -> tuple[Fraction, Fraction] | None:
    """A relative distance from the guess within which there is a root, and the relative slope."""
    for half_width in _HALF_WIDTHS:
        low, high = (excess(guess * (1 + side * half_width)) for side in (-1, 1))
        if abs(high - low) > _JUMP:
            return None
        if low * high < 0:
            return half_width, (high - low) / (2 * half_width)
    return None
