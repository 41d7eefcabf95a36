"""The zones between a chart's lines, and the chance that a point falls in each."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._axis import Level, intervals
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._formulas import in_arithmetic
from exactrl.numerics._types import Formula, Number
from exactrl.statistics._law import PointLaw
from exactrl.statistics._statistic import Statistic

Line: TypeAlias = Fraction | float | Callable[[Arithmetic], Number]
"""A line of a chart: a rational number, or a function that computes it in a given arithmetic. The
only floats are the infinities, which stand for a line that is absent."""


def place(ar: Arithmetic, line: Line) -> Any:
    """Where a line lies, as a number of the arithmetic."""
    return line(ar) if callable(line) else ar.number(line)


@dataclass(frozen=True, eq=False)
class SigmaLine:
    """The line so many in-control standard deviations from a statistic's mean.

    It goes no lower than `low` and no higher than `high`, which are limits that were given.
    """

    statistic: Statistic
    sigmas: Fraction
    low: Fraction | float
    high: Fraction | float

    def __call__(self, ar: Arithmetic) -> Number:
        mean, sd = self.statistic.moments(ar)
        line = mean + ar.number(self.sigmas) * sd
        return min(max(line, ar.number(self.low)), ar.number(self.high))


def finite(lines: Sequence[Line]) -> list[Line]:
    """The lines that are not absent."""
    return [line for line in lines if not isinstance(line, float)]


@dataclass(frozen=True)
class Zones:
    """Rising lines on the scale of the plotted point, and the point's law.

    There is one more zone than there are lines. If `exact`, their chances are formulas.
    """

    bounds: Sequence[Line]
    law: PointLaw
    exact: bool = False

    def levels(self, ar: Arithmetic) -> list[Level]:
        """P(Y <= x) and P(Y > x) at minus infinity, at each line, and at infinity."""
        places = np.array([place(ar, line) for line in finite(self.bounds)], dtype=ar.dtype)
        if self.law.pointwise or not len(places):
            inner = [self.law.tails(ar, x) for x in places]
        else:
            inner = list(zip(*self.law.tails(ar, places), strict=True))
        zero, one = ar.number(0), ar.number(1)
        absent_below = sum(line == -math.inf for line in self.bounds)
        absent_above = len(self.bounds) - len(inner) - absent_below
        return [(zero, one)] * (1 + absent_below) + inner + [(one, zero)] * (1 + absent_above)

    def chances(self, ar: Arithmetic) -> list[Any]:
        """The chance of each zone, from the lowest. A zone far out in a tail keeps its digits."""
        if self.exact:
            return [in_arithmetic(ar, chance) for chance in self.expressions()]
        if not self.bounds:
            return [ar.number(1)]
        if ar.aim == math.inf:
            raise AccuracyError("a formula needs the run length to be made with exact=True")
        below, above = np.array(self.levels(ar), dtype=ar.dtype).T
        return [ar.number(chance) for chance in intervals(below, above)]

    def chances_as_row(self, ar: Arithmetic) -> list[list[Any]]:
        """The chances in the form that `Trials` takes."""
        return [self.chances(ar)]

    def expressions(self) -> list[Formula]:
        """The chance of each zone, in SymPy."""
        import sympy

        def below(line: Line) -> Formula:
            if isinstance(line, float):
                return sympy.S.One if line > 0 else sympy.S.Zero
            return self.law.formula(sympy.Rational(line))

        cumulative = [sympy.S.Zero, *map(below, self.bounds), sympy.S.One]
        return [high - low for low, high in itertools.pairwise(cumulative)]
