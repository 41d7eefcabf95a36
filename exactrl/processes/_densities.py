"""The density of a changed observation, on the data's scale, and where it is not analytic."""

import math
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._errors import AccuracyError
from exactrl.processes._distributions import Change
from exactrl.processes._families import Family, Gamma, Laplace, Logistic, Normal, StudentT
from exactrl.processes._scipy import _TOO_SHORT, Foreign

Place: TypeAlias = tuple[Number, Fraction | None]
"""A point, and the p with which the density is |x - point|^p times an analytic function on
either side of it; None if that is unknown or untrue."""


def density(change: Change, ar: Arithmetic, x: Number) -> Number:
    """The density at x, which may be an array; 0 outside the support."""
    family, y = change.dist.family, change._undo(ar, change.dist.natural(ar, x))
    low, high = family.ends

    def inside(point: Number) -> Number:
        return ((low is None) or point > float(low)) & ((high is None) or point < float(high))

    if ar is DOUBLE:
        with np.errstate(all="ignore"):
            values = np.where(inside(y), _formula(family, ar, y), 0.0)
    else:
        values = np.frompyfunc(
            lambda z: _formula(family, ar, z.mid()) if inside(z.mid()) else ar.number(0), 1, 1
        )(y)
    return values * (change.dist.units(ar) / ar.number(change.scale))


def ends(change: Change, ar: Arithmetic) -> tuple[Place | None, Place | None]:
    """Where the support begins and ends, if it does."""
    low, high = (
        None if end is None else _place(change, ar, end) for end in change.dist.family.ends
    )
    return low, high


def corners(change: Change, ar: Arithmetic) -> list[Place]:
    """The points within the support at which the density is not analytic."""
    return [_place(change, ar, corner) for corner in change.dist.family.corners]


def moments(change: Change, ar: Arithmetic) -> tuple[Number, Number]:
    """The mean and the deviation; failing those, the median and a spread from the quartiles."""
    family = change.dist.family
    if family.variance is None:
        p = np.array([0.25, 0.75])
        spread = ar.number(np.diff(family.quantile(DOUBLE, p, 1 - p))[0] / 1.349)
    else:
        spread = np.sqrt(ar.number(family.variance))
        spread = spread * _pi(ar) if isinstance(family, Logistic) else spread
    centre = ar.number(change.dist.centre) + ar.number(change.shift) * np.sqrt(ar.number(change.n))
    return centre, spread * ar.number(change.scale) / change.dist.units(ar)


def _place(change: Change, ar: Arithmetic, point: Fraction) -> Place:
    family = change.dist.family
    offset = ar.number(change.scale * (point - family.centre)) / change.dist.units(ar)
    power = family.shape - 1 if isinstance(family, Gamma) else Fraction(0)
    return moments(change, ar)[0] + offset, None if isinstance(family, Foreign) else power


def _pi(ar: Arithmetic) -> Number:
    return math.pi if ar is DOUBLE else ar.number(0).pi()


def _formula(family: Family, ar: Arithmetic, x: Number) -> Number:
    lgamma: Any = special.gammaln if ar is DOUBLE else lambda y: y.lgamma()
    match family:
        case Normal():
            return np.exp(-x * x / 2) / np.sqrt(2 * _pi(ar))
        case Laplace():
            return np.exp(-abs(x)) / 2
        case Logistic():
            small = np.exp(-abs(x))
            return small / (1 + small) ** 2
        case StudentT():
            df = ar.number(family.df)
            log = lgamma((df + 1) / 2) - lgamma(df / 2) - (df + 1) / 2 * np.log1p(x * x / df)
            return np.exp(log) / np.sqrt(df * _pi(ar))
        case Gamma():
            shape = ar.number(family.shape)
            return np.exp((shape - 1) * np.log(x) - x - lgamma(shape))
        case Foreign():
            if ar is not DOUBLE:
                raise AccuracyError(_TOO_SHORT)
            return family.cdf.__self__.pdf(x)
    return ar.number(1)
