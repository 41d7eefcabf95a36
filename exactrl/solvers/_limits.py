"""Limits at quantiles of the plotted point's law: with equal tails, or with the ARL at its peak."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._roots import bracketed_root
from exactrl.statistics._law import PointLaw

_STEP = 2e-3
_MOST_TILT = 4
_LEVEL = 1e-5  # a slope that counts as 0; differences of ARLs give it to about 1e-7
_NO_PEAK = (
    "no limits put the peak of the ARL in control under these rules: use limits='probability'"
)


def tail_point(law: PointLaw, side: int, chance: float) -> float:
    """The point below (-1) or above (1) which there is this chance."""

    def excess(x: float) -> float:
        return math.log(max(law.tails(DOUBLE, np.float64(x))[side > 0], 1e-320) / chance)

    with DOUBLE.active():
        mean, reach = map(float, law.moments(DOUBLE))
        while excess(mean - reach) * excess(mean + reach) > 0 and reach < 1e300:
            reach *= 2
        return bracketed_root(excess, mean - reach, mean + reach)


def slope(arl: Callable[[float], float]) -> float:
    """The derivative of the logarithm at 0, from differences of the sixth order."""
    rises = [math.log(arl(k * _STEP) / arl(-k * _STEP)) for k in (1, 2, 3)]
    return (45 * rises[0] - 9 * rises[1] + rises[2]) / (60 * _STEP)


def balance(slope: Callable[[float], float]) -> float:
    """The upward tilt of both limits, in normal scores, at which the ARL's slope is 0."""
    slope = cache(slope)
    if abs(first := slope(0.0)) < 1e-10:
        return 0.0
    near, far = 0.0, -math.copysign(0.125, first)
    while slope(far) * first > 0:
        if abs(far) >= _MOST_TILT:
            raise ValueError(_NO_PEAK)
        near, far = far, 2 * far
    tilt = bracketed_root(slope, near, far, x_tolerance=1e-12)
    if not abs(slope(tilt)) < _LEVEL:  # the slope jumps over 0, as when a line passes a head start
        raise ValueError(_NO_PEAK)
    return tilt
