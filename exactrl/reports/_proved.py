"""Proved bounds in reports: an enclosure as decimals, and whether a verdict is proved."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from fractions import Fraction
from typing import Any

from exactrl.numerics._errors import AccuracyError
from exactrl.reports._claim import AGREES, Claim
from exactrl.reports._formats import Record
from exactrl.runlength._distribution import RunLength

_USUAL_DIGITS = 10
_SPARE_DIGITS = 3  # so that rounding outwards barely widens the gap


def enclosure_record(length: RunLength, digits: int | None) -> Record:
    """The bounds on the ARL, rounded outwards, and as text so that nothing rounds them again."""
    ends = length.bounds(digits) if digits else length.bounds()
    shown = (digits or _USUAL_DIGITS) + _SPARE_DIGITS

    def decimal(end: Any, rounding: str) -> str:
        if end == math.inf:
            return "inf"
        return format(Context(shown, rounding).divide(*_exactly(end).as_integer_ratio()), "g")

    return {
        "arl_at_least": decimal(ends[0], ROUND_FLOOR),
        "arl_at_most": decimal(ends[1], ROUND_CEILING),
    }


def is_proved(claim: Claim, verdict: str, length: RunLength, of: str) -> bool:
    """Whether every value within the bounds on a figure gives a claim this verdict."""
    try:
        ends = length.bounds(claim.digits or _USUAL_DIGITS, of=of)
    except AccuracyError:
        return False
    low, high = (end if end == math.inf else _exactly(end) for end in ends)
    # A verdict depends on the distance from the claim, which is monotone on either side of it.
    if claim.value is not None and low < claim.value < high and verdict != AGREES:
        return False
    return claim.verdict(low) == claim.verdict(high) == verdict


def _exactly(end: Any) -> Fraction:
    """The binary value of a positive float or of one of mpmath's numbers."""
    if isinstance(end, float):
        return Fraction(end)
    return int(end.man) * Fraction(2) ** int(end.exp)
