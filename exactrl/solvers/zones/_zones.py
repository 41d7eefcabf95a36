"""The zones of a Shewhart chart, and the chance of each."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from exactrl.numerics._arithmetic import Arithmetic, Number
from exactrl.numerics._axis import Level, between
from exactrl.numerics._checks import is_sympy, real
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._formulas import in_arithmetic
from exactrl.processes._distributions import Change
from exactrl.processes._families import Normal


@dataclass(frozen=True)
class Zones:
    """Boundaries on the scale of the plotted statistic, and its distribution."""

    bounds: Sequence[Fraction]
    change: Change
    formula: tuple[Any, Any] | None = None
    """For exact work, the shift and the scale in SymPy."""

    @classmethod
    def exact(
        cls, bounds: Sequence[Fraction], dist: Any, shift: Any, scale: Any, n: int
    ) -> "Zones":
        """For a shift and a scale that may be formulas."""
        import sympy

        shift, scale = (
            value if is_sympy(value) and not value.is_Number else sympy.Rational(real(name, value))
            for name, value in (("shift", shift), ("scale", scale))
        )
        numbers = 0 if shift.free_symbols else shift, 1 if scale.free_symbols else scale
        return cls(bounds, Change.of(dist, *numbers, n), (shift, scale))

    @property
    def in_control(self) -> "Zones":
        change = replace(self.change, shift=Fraction(0), scale=Fraction(1))
        return Zones(self.bounds, change, self.formula and (0, 1))

    def levels(self, ar: Arithmetic) -> list[Level]:
        """The levels at minus infinity, at each boundary, and at infinity."""
        inner = (
            zip(*self.change.tails(ar, ar.array(self.bounds)), strict=True) if self.bounds else ()
        )
        zero, one = ar.number(0), ar.number(1)
        return [(zero, one), *inner, (one, zero)]

    def chances(self, ar: Arithmetic) -> list[Number]:
        if self.formula is not None:
            return [in_arithmetic(ar, chance) for chance in self.expressions()]
        if ar.aim == math.inf and self.bounds:
            raise AccuracyError("a formula needs the run length to be made with exact=True")
        if not self.bounds:
            return [ar.number(1)]
        return [ar.number(between(*pair)) for pair in itertools.pairwise(self.levels(ar))]

    def expressions(self) -> list[Any]:
        """The chances in terms of the error function."""
        import sympy

        assert self.formula is not None
        dist, (shift, scale) = self.change.dist, self.formula
        if self.bounds and not isinstance(dist.family, Normal):
            raise AccuracyError("exact zone chances need a normal dist: ask for digits instead")
        unit = sympy.sqrt(sympy.Rational(dist.square) / 2) / scale
        mean = sympy.Rational(dist.centre) + shift * sympy.sqrt(self.change.n)
        below = [(1 + sympy.erf((sympy.Rational(x) - mean) * unit)) / 2 for x in self.bounds]
        return [high - low for low, high in itertools.pairwise([sympy.S.Zero, *below, 1])]
