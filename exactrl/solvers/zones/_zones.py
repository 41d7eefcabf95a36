"""The zones between some lines, and the chance of each."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from exactrl.numerics._arithmetic import Arithmetic, Number
from exactrl.numerics._axis import Level, between
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._formulas import in_arithmetic
from exactrl.statistics._law import PointLaw


@dataclass(frozen=True)
class Zones:
    """Boundaries on the scale of the plotted point, and its law."""

    bounds: Sequence[Fraction]
    law: PointLaw
    exact: bool = False

    def levels(self, ar: Arithmetic) -> list[Level]:
        """The levels at minus infinity, at each boundary, and at infinity."""
        inner = [self.law.tails(ar, ar.number(bound)) for bound in self.bounds]
        zero, one = ar.number(0), ar.number(1)
        return [(zero, one), *inner, (one, zero)]

    def chances(self, ar: Arithmetic) -> list[Number]:
        if self.exact:
            return [in_arithmetic(ar, chance) for chance in self.expressions()]
        if ar.aim == math.inf and self.bounds:
            raise AccuracyError("a formula needs the run length to be made with exact=True")
        if not self.bounds:
            return [ar.number(1)]
        return [ar.number(between(*pair)) for pair in itertools.pairwise(self.levels(ar))]

    def expressions(self) -> list[Any]:
        import sympy

        below = [self.law.formula(sympy.Rational(x)) for x in self.bounds]
        return [high - low for low, high in itertools.pairwise([sympy.S.Zero, *below, 1])]
