"""The zones between some lines, and the chance of each."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic, Number
from exactrl.numerics._axis import Level, intervals
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._formulas import in_arithmetic
from exactrl.statistics._law import PointLaw

Line: TypeAlias = Fraction | float | Callable[[Arithmetic], Number]
"""A rational, an infinity for a line that is absent, or what computes it in an arithmetic."""


def place(ar: Arithmetic, line: Line) -> Number:
    return line(ar) if callable(line) else ar.number(line)


def finite(lines: Sequence[Line]) -> list[Line]:
    return [line for line in lines if not isinstance(line, float)]


@dataclass(frozen=True)
class Zones:
    """Boundaries on the scale of the plotted point, and its law."""

    bounds: Sequence[Line]
    law: PointLaw
    exact: bool = False

    def levels(self, ar: Arithmetic) -> list[Level]:
        """The levels at minus infinity, at each boundary, and at infinity."""
        places = np.array([place(ar, line) for line in finite(self.bounds)], dtype=ar.dtype)
        if self.law.pointwise or not len(places):
            inner = [self.law.tails(ar, x) for x in places]
        else:
            inner = list(zip(*self.law.tails(ar, places), strict=True))
        zero, one = ar.number(0), ar.number(1)
        levels = [(zero, one)] * (1 + sum(line == -math.inf for line in self.bounds)) + [*inner]
        return levels + [(one, zero)] * (len(self.bounds) + 2 - len(levels))

    def chances(self, ar: Arithmetic) -> list[Number]:
        if self.exact:
            return [in_arithmetic(ar, chance) for chance in self.expressions()]
        if ar.aim == math.inf and self.bounds:
            raise AccuracyError("a formula needs the run length to be made with exact=True")
        if not self.bounds:
            return [ar.number(1)]
        return list(map(ar.number, intervals(*np.array(self.levels(ar), dtype=ar.dtype).T)))

    def expressions(self) -> list[Any]:
        import sympy

        below = [
            sympy.Integer(x > 0) if isinstance(x, float) else self.law.formula(sympy.Rational(x))
            for x in self.bounds
        ]
        return [high - low for low, high in itertools.pairwise([sympy.S.Zero, *below, 1])]
