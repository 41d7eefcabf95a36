"""Limits for a skewed statistic: at quantiles of its law, or ARL-unbiased.

With equal chances in its two tails, a chart of a skewed statistic takes longer to detect some small
changes than to give a false alarm. An ARL-unbiased chart (Pignatiello, Acosta-Mejia and Rao 1995)
moves both limits until the ARL has its peak in control, where its slope in the change is then 0.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._errors import Imprecise
from exactrl.numerics._roots import bracketed_root
from exactrl.statistics._law import PointLaw

# With this step, the ARLs' errors of 1e-10 and the difference's own give a slope to about 1e-7.
_DIFFERENCE_STEP = 2e-3
_LEVEL = 1e-5  # a slope that counts as 0 at the end of a search
_SYMMETRIC = 1e-10  # a slope so small that the chart is unbiased as it stands
_FIRST_TILT, _MAX_TILT = 0.125, 4  # in normal scores; by 4, one limit gives nearly all the signals
_NO_PEAK = (
    "no limits put the peak of the ARL in control under these rules: use limits='probability'"
)


def tail_point(law: PointLaw, side: int, chance: float) -> float:
    """The point that has this chance below it, if `side` is -1, or above it, if `side` is 1."""

    def excess(x: float) -> float:
        try:
            below, above = law.tails(DOUBLE, np.float64(x))
        except Imprecise:  # a tail too small for the law to vouch for still guides the search
            (below,), (above,) = law.tails(DOUBLE, np.array([x]))
        tail = above if side > 0 else below
        return math.log(max(tail, 1e-320) / chance)  # beyond an end of the law, the tail is 0

    with DOUBLE.active():
        mean, reach = map(float, law.moments(DOUBLE))
        while excess(mean - reach) * excess(mean + reach) > 0 and reach < 1e300:
            reach *= 2
        return bracketed_root(excess, mean - reach, mean + reach)


def log_slope(arl: Callable[[float], float]) -> float:
    """The derivative of log ARL at no change, by the central difference of the sixth order."""
    one, two, three = (
        math.log(arl(k * _DIFFERENCE_STEP) / arl(-k * _DIFFERENCE_STEP)) for k in (1, 2, 3)
    )
    return (45 * one - 9 * two + three) / (60 * _DIFFERENCE_STEP)


def unbiasing_tilt(slope_at: Callable[[float], float]) -> float:
    """The upward tilt of both limits, in normal scores, that makes a chart ARL-unbiased.

    `slope_at` takes a tilt to the slope of log ARL, which rises with it. The tilt is doubled until
    that slope changes sign, and the root is then found between the last two.
    """
    slope_at = cache(slope_at)
    untilted = slope_at(0.0)
    if abs(untilted) < _SYMMETRIC:
        return 0.0
    near, far = 0.0, -math.copysign(_FIRST_TILT, untilted)
    while slope_at(far) * untilted > 0:
        if abs(far) >= _MAX_TILT:
            raise ValueError(_NO_PEAK)
        near, far = far, 2 * far
    tilt = bracketed_root(slope_at, near, far, x_tolerance=1e-12)
    if not abs(slope_at(tilt)) < _LEVEL:  # it jumps over 0, as when a line passes a head start
        raise ValueError(_NO_PEAK)
    return tilt
