"""Complex balls that remember how they depend on two variables, for bounding a rational function.

Plain balls forget that x and 1 - x move together, so they overrate a chain's range many times. Here
a quantity is centre + slope_1 d_1 + slope_2 d_2 + e, where each |d_i| <= 1 and |e| <= remainder.
This is affine arithmetic (de Figueiredo and Stolfi 2004). Only a rough size is wanted, so the parts
are arrays of floats, and every operation adds far more than its rounding errors to the remainder.
"""

from functools import cached_property
from typing import Any

import numpy as np

from exactrl.numerics._types import Array

_ROUNDING = 2.0**-40  # of an operation's operands: thousands of times the error of one float
_UNDERFLOW = 1e-290  # more than an operation can lose below the range of floats
_DIVISORS = 1e-100, 1e100  # so that no cube leaves that range
_MOST_SPREAD = 0.9  # of a divisor, relative to its centre, which keeps rounding errors small


class Discs:
    """An array of such quantities. One that may be infinite has a `size` that is not finite."""

    def __init__(
        self, centre: Any, slopes: tuple[Any, Any] = (0.0, 0.0), remainder: Any = 0.0
    ) -> None:
        self.centre, self.slopes, self.remainder = centre, slopes, remainder

    @cached_property
    def _spread(self) -> Array:
        """The greatest distance from the centre, but for rounding."""
        return abs(self.slopes[0]) + abs(self.slopes[1]) + self.remainder

    @cached_property
    def size(self) -> Array:
        """An upper bound on the absolute value."""
        return (abs(self.centre) + self._spread) * (1 + _ROUNDING)

    def __add__(self, other: "Discs | int") -> "Discs":
        other = _as_discs(other)
        slopes = self.slopes[0] + other.slopes[0], self.slopes[1] + other.slopes[1]
        rounding = _ROUNDING * (self.size + other.size) + _UNDERFLOW
        remainder = self.remainder + other.remainder + rounding
        return Discs(self.centre + other.centre, slopes, remainder)

    def __mul__(self, other: "Discs | int") -> "Discs":
        other = _as_discs(other)
        pairs = zip(self.slopes, other.slopes, strict=True)
        first, second = (self.centre * theirs + other.centre * own for own, theirs in pairs)
        carried = abs(self.centre) * other.remainder + abs(other.centre) * self.remainder
        rounding = _ROUNDING * (self.size * other.size) + _UNDERFLOW
        remainder = carried + self._spread * other._spread + rounding
        return Discs(self.centre * other.centre, (first, second), remainder)

    def _reciprocal(self) -> "Discs":
        """By 1 / (c + h) = 1 / c - h / c^2 + h^2 / (c^2 (c + h))."""
        modulus, spread = abs(self.centre), self._spread
        is_in_range = (_DIVISORS[0] < modulus) & (modulus < _DIVISORS[1])
        is_clear = is_in_range & (spread < _MOST_SPREAD * modulus)
        inverse = 1 / self.centre
        slopes = -self.slopes[0] * inverse * inverse, -self.slopes[1] * inverse * inverse
        second_order = spread * spread / (modulus - spread)
        remainder = (self.remainder + second_order + _ROUNDING * modulus) / (modulus * modulus)
        return Discs(inverse, slopes, np.where(is_clear, remainder, np.nan))

    def __truediv__(self, other: "Discs | int") -> "Discs":
        return self * _as_discs(other)._reciprocal()

    def __rtruediv__(self, other: int) -> "Discs":
        return self._reciprocal() * other

    def __rsub__(self, other: int) -> "Discs":
        return Discs(-self.centre, (-self.slopes[0], -self.slopes[1]), self.remainder) + other

    def __pow__(self, exponent: int) -> "Discs":
        if exponent < 0:
            return self._reciprocal() ** -exponent
        if exponent < 2:
            return self if exponent else _as_discs(1)
        root = self ** (exponent // 2)
        return root * root * self if exponent % 2 else root * root

    __radd__, __rmul__ = __add__, __mul__


def _as_discs(value: Discs | int) -> Discs:
    if isinstance(value, Discs):
        return value
    return Discs(np.float64(value), remainder=_ROUNDING * abs(value))
