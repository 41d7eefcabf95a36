"""Numbers of the form a + b sqrt(v), with a, b and v rational.

A limit for counts is a mean plus so many standard deviations, which has this form. Whether a count
is on the limit or just past it changes the run length, so the comparison must be exact.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._elementary import sqrt
from exactrl.numerics._types import Formula

# Farther than this from a whole number, a float is on the right side of it, for any count up to
# about 1e11.
_CLEAR_GAP = 1e-4


class Surd(NamedTuple):
    """The number a + b sqrt(v)."""

    a: Fraction
    b: Fraction = Fraction(0)
    v: Fraction = Fraction(0)

    def __float__(self) -> float:
        return float(self.a) + float(self.b) * math.sqrt(self.v)

    def sign(self, less: Fraction | int = 0) -> int:
        """The sign of this number minus `less`: -1, 0 or 1."""
        a = self.a - less
        # x |x| rises with x, so x + y has the sign of x |x| + y |y|, in which no root is left.
        signed_squares = a * abs(a) + self.b * abs(self.b) * self.v
        if signed_squares == 0:
            return 0
        return 1 if signed_squares > 0 else -1

    def edges(self) -> tuple[int, int]:
        """The last whole number below this number, and the last that is not above it."""
        value = float(self)
        nearest = round(value)
        side = value - nearest if abs(value - nearest) > _CLEAR_GAP else self.sign(nearest)
        if side == 0:
            return nearest - 1, nearest
        floor = nearest if side > 0 else nearest - 1
        return floor, floor

    def number(self, ar: Arithmetic) -> Any:
        """Its value in floats or balls, without cancellation."""
        if not self.b:
            return ar.number(self.a)
        a = ar.number(self.a)
        root = ar.number(self.b) * sqrt(ar.number(self.v))
        if self.a * self.b >= 0:
            return a + root
        return ar.number(self.a**2 - self.b**2 * self.v) / (a - root)

    def formula(self) -> Formula:
        """Its exact value in SymPy."""
        import sympy

        return sympy.S(self.a) + sympy.S(self.b) * sympy.sqrt(sympy.S(self.v))
