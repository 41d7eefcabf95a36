"""Points on the probability axis, held so that both of their tails keep every digit.

A probability near 1 says little about its complement: in floats, 1 - p has no right digit once it
is below 1e-16. So a point is held as its `Level`, the pair of chances of being below and above it,
and each is computed in its own right. The log-odds u = log(below / above) holds both in one number.
"""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from scipy import special

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._elementary import exp, where
from exactrl.numerics._types import Array, Number, Values

if TYPE_CHECKING:
    from flint import arb

Level: TypeAlias = tuple[Number, Number]
"""The chances of being below a point and above it."""
Levels: TypeAlias = tuple[Array, Array]
"""The same for an array of points."""


def between(lower: Level, upper: Level) -> Any:
    """The chance between two points, from the smaller tails, or 0 if they are out of order.

    It is an array if any of the four chances is one.
    """
    from_below = upper[0] < lower[1]
    larger = where(from_below, upper[0], lower[1])
    smaller = where(from_below, lower[0], upper[1])
    return where(larger > smaller, larger - smaller, 0)[()]


def intervals(below: Array, above: Array) -> Array:
    """The chances between neighbours, among rising points along the last axis."""
    return between((below[..., :-1], above[..., :-1]), (below[..., 1:], above[..., 1:]))


def log_odds(level: Level) -> Number:
    return np.log(level[0] / level[1])


def level_at(u: Values) -> tuple[Values, Values]:
    """The level with this log-odds."""
    return 1 / (1 + exp(-u)), 1 / (1 + exp(u))


def normal_level(ar: Arithmetic, z: Values) -> tuple[Values, Values]:
    """The level with this normal quantile, however far out."""
    if ar is DOUBLE:
        return special.ndtr(z), special.ndtr(-z)

    def level(x: "arb") -> Level:
        small = abs(x.mid()).erfc() / 2  # far out, the bound on a rounded argument's error is lost
        return (small, 1 - small) if x.mid() < 0 else (1 - small, small)

    return np.frompyfunc(level, 1, 2)(z / ar.number(2).sqrt())
