"""Numbers such as a mean plus so many standard deviations, compared exactly."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic, Number
from exactrl.numerics._types import Formula


class Surd(NamedTuple):
    """a + b sqrt(v)."""

    a: Fraction
    b: Fraction = Fraction(0)
    v: Fraction = Fraction(0)

    def __float__(self) -> float:
        return float(self.a) + float(self.b) * math.sqrt(self.v)

    def sign(self, less: Fraction | int = 0) -> int:
        a = self.a - less
        square = a * abs(a) + self.b * abs(self.b) * self.v
        return (square > 0) - (square < 0)

    def edges(self) -> tuple[int, int]:
        """The last whole number below it, and the last that is not above it."""
        value = float(self)
        near = round(value)
        side = value - near if abs(value - near) > 1e-4 else self.sign(near)
        return near - (side <= 0), near - (side < 0)

    def number(self, ar: Arithmetic) -> Number:
        """Its value in floats or balls, without cancellation."""
        if not self.b:
            return ar.number(self.a)
        a, root = ar.number(self.a), ar.number(self.b) * np.sqrt(ar.number(self.v))
        if self.a * self.b >= 0:
            return a + root
        return ar.number(self.a**2 - self.b**2 * self.v) / (a - root)

    def formula(self) -> Formula:
        import sympy

        return sympy.S(self.a) + sympy.S(self.b) * sympy.sqrt(sympy.S(self.v))
