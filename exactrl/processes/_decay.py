"""How a tail compares with a changed copy of itself, measured where no formula is known.

Let L(d) be minus the logarithm of the density at the distance d from the centre, or of d times the
density at that distance from an end. The index of `Tail` is the limit of the ratio of the slopes
of L after and before the change. That ratio is taken where log L is 0.6, 0.8 and 1 times the most
that can be evaluated. It has settled, or is on its way to 0 or infinity, or else it only bounds
the index. A logarithm of a density can often be evaluated up to 1e300.
"""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from exactrl.numerics._types import Floats
from exactrl.processes._families import Tail
from exactrl.processes._survey import simplest

_HUGE = 1e6


def measured(
    log_density: Callable[[Floats], Floats], near: float, far: float, shift: float, scale: float
) -> Tail:
    """For the change from d to scale d + shift, with the tail running from `near` to `far`."""
    endless = far > near
    outward = (scale > 1) == endless if scale != 1 else shift > 0
    least, most = (1.0, _HUGE) if outward else (0.0, 1.0)

    def depths(d: Floats) -> Floats:
        both = np.array([d, scale * d + shift])
        return -log_density(both) - (0 if endless else np.log(both))

    near, limit = max(near, -2 * shift / scale), math.inf
    for attempt in range(3):
        points = np.geomspace(near, far, 400)
        deepest = depths(points).max(axis=0)
        count = int(np.append(deepest < limit, False).argmin())
        far = points[min(count, 399)]
        if attempt == 1 and deepest[:count].max(initial=0) < 750:
            limit = 690  # this is the logarithm of a float that is about to underflow
    points, deepest = points[:count], deepest[:count]

    def probe(top: float) -> tuple[Floats, Floats] | None:
        """The slopes of L against log d, and how deep the tails are, at three points."""
        chosen = [int((deepest >= top**share).argmax()) for share in (0.6, 0.8, 1)]
        if not 0 < chosen[0] < chosen[1] < chosen[2]:
            return None
        at = depths(points[chosen])
        slopes = at - depths(points[chosen] * (0.999 if endless else 1.001))
        return (
            (slopes, at + np.log(slopes / points[chosen] ** int(endless)))
            if (slopes > 0).all()
            else None
        )

    found = probe(deepest[-1]) if count and deepest[-1] > 10 else None
    if found:
        growth = abs(np.diff(np.log(found[0][0])))
        if growth[1] < 0.02:  # the tail is a power, or is becoming one
            return Tail(Fraction(1), doubt=0.0 if growth[0] < 1e-4 else 1e-3)
        ratios = np.log(found[0][1]) - np.log(found[0][0])
        (first, second), last = np.diff(ratios), float(np.clip(ratios[-1], -100, 100))
        if abs(first) + abs(second) < 1e-8 and abs(last) < 100:
            index = simplest(math.exp(last - 1e-8), math.exp(last + 1e-8), 10**4)
            rest = probe(min(deepest[-1], 1e7))
            if rest and abs(np.diff(rest[1][1] - float(index) * rest[1][0])[1]) < 1e-5:
                return Tail(index)
            return Tail(index, doubt=1e-7 * float(index))
        rate = second / first if abs(second) > 1e-8 else 0
        if rate > 0.83 and deepest[-1] > 1e40 and abs(second) > 1e-6 and (second > 0) == outward:
            return Tail(math.inf) if outward else Tail(Fraction(0), doubt=1e-12)
        reach = 10 * abs(second) + 0.1 * abs(first) + 1e-8
        low, high = np.exp([last - reach, last + reach])
        if rate > 0.7:
            low, high = np.sort(np.exp([last - second, second * math.inf]))
        if low <= most and high >= least:
            least, most = max(least, low), min(most, high)
    return Tail(Fraction(least / 2 + most / 2), doubt=(most - least) / 2 + 1e-9)
