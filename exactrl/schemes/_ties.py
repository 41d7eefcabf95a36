"""The one rule for ties: a sum whose terms cancel to within rounding is zero.

Data and constants are decimals, which floats hold only approximately. So 0.4 - 0.3 + 2.7 - 0.3
comes out a hair above 2.5, and a CUSUM that lands exactly on its limit would signal by accident.
A comparison is the sign of a difference, so this one rule also says when two numbers are equal.
Monitoring, simulation, the rules on trends and the chains of counts all follow it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from exactrl.numerics._types import Floats

TIE = 1e-11
"""The share of its terms' sizes below which a sum is zero.

It is far above the rounding that builds up over thousands of points, about 1e-16 at each, and far
below the last digit of any measurement.
"""


def without_rounding(total: Any, size: Any) -> Any:
    """A sum, or 0 where it is only rounding. `size` is the sum of its terms' absolute values."""
    return np.where(abs(total) < TIE * size, 0.0, total)[()]


def compare(left: Any, right: Any) -> Floats:
    """-1, 0 or 1 where `left` is below `right`, tied with it, or above it.

    Both are in standard deviations. Even a point near 0 has come from terms of about that size.
    """
    return np.sign(without_rounding(left - right, abs(left) + abs(right) + 1))


def _kept(operation: Callable[..., Any]) -> Callable[..., Any]:
    """An operation of floats, made to return a `TiedFloat`."""

    def method(*operands: Any) -> Any:
        result = operation(*operands)
        return TiedFloat(result) if type(result) is float else result

    return method


def _by_sign(*signs: int) -> Callable[["TiedFloat", Any], Any]:
    """The comparison that holds when the difference of two numbers has one of these signs."""

    def method(left: "TiedFloat", right: Any) -> Any:
        if not isinstance(right, int | float):
            return NotImplemented
        if float(left) == float(right):  # infinities have no difference
            return 0 in signs
        difference = float(left - right)
        return (difference > 0) - (difference < 0) in signs

    return method


class TiedFloat(float):
    """A float that follows the rule, for updates that cannot be traced and are run as they are."""

    def __add__(self, other: Any) -> Any:
        if not isinstance(other, int | float):
            return NotImplemented
        left, right = float(self), float(other)
        total = left + right
        return TiedFloat(0.0 if abs(total) < TIE * (abs(left) + abs(right)) else total)

    __radd__ = __add__

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    __neg__ = _kept(float.__neg__)
    __abs__ = _kept(float.__abs__)
    __mul__ = __rmul__ = _kept(float.__mul__)
    __truediv__ = _kept(float.__truediv__)
    __rtruediv__ = _kept(float.__rtruediv__)
    __pow__ = _kept(float.__pow__)

    __lt__ = _by_sign(-1)
    __le__ = _by_sign(-1, 0)
    __eq__ = _by_sign(0)
    __ne__ = _by_sign(-1, 1)
    __ge__ = _by_sign(0, 1)
    __gt__ = _by_sign(1)
    __hash__ = float.__hash__
