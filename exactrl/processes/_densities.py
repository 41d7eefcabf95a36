"""The density of a changed observation, on the data's scale, and where it is not analytic."""

from fractions import Fraction
from typing import TypeAlias

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic, Number
from exactrl.numerics._special import pi
from exactrl.processes._distributions import Change
from exactrl.processes._families import Logistic

Place: TypeAlias = tuple[Number, Fraction | None]
"""A point, and the p with which the density is |x - point|^p times an analytic function on
either side of it; None if that is unknown or untrue."""


def density(change: Change, ar: Arithmetic, x: Number) -> Number:
    """The density at x, which may be an array; 0 outside the support."""
    values = change.dist.family.density(ar, change.natural(ar, x))
    return values * (change.dist.units(ar) / ar.number(change.scale))


def ends(change: Change, ar: Arithmetic) -> tuple[Place | None, Place | None]:
    """Where the support begins and ends, if it does."""
    low, high = (None if x is None else _place(change, ar, x) for x in change.dist.family.ends)
    return low, high


def corners(change: Change, ar: Arithmetic) -> list[Place]:
    """The points within the support at which the density is not analytic."""
    return [_place(change, ar, corner) for corner in change.dist.family.corners]


def moments(change: Change, ar: Arithmetic) -> tuple[Number, Number]:
    """The mean and the deviation; failing those, the median and a spread from the quartiles."""
    family = change.dist.family
    if family.variance is None:
        p = np.array([0.25, 0.75])
        spread = ar.number(np.diff(family._quantile(p, 1 - p))[0] / 1.349)
    else:
        spread = np.sqrt(ar.number(family.variance))
        spread = spread * pi(ar) if isinstance(family, Logistic) else spread
    centre = ar.number(change.place(family.centre))
    return centre, spread * ar.number(change.scale) / change.dist.units(ar)


def _place(change: Change, ar: Arithmetic, point: Fraction) -> Place:
    return ar.number(change.place(point)), change.dist.family.power(point)
