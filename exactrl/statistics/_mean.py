"""The sample mean, in its own standard deviations from the in-control mean."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic, Number
from exactrl.numerics._axis import Level
from exactrl.numerics._checks import constant, is_formula, real
from exactrl.numerics._special import pi
from exactrl.numerics._types import Floats
from exactrl.processes._distributions import Change, square_root
from exactrl.processes._families import Logistic, Normal
from exactrl.statistics._errors import Errors
from exactrl.statistics._law import Break, Continuous, Gaussian, Moments, PointLaw
from exactrl.statistics._statistic import Statistic


class Mean(Statistic, name="mean"):
    """`dist` is that of the plotted point, which a shift moves by shift times the root of n."""

    @property
    def label(self) -> str:
        return "value" if self.n == 1 else "sample mean"

    def law(self, shift: object = 0, scale: object = 1, dist: object = "normal") -> PointLaw:
        if type(dist) is str and dist == "normal":
            return Gaussian(constant("shift", shift), constant("scale", scale, above=0), self.n)
        return Changed(Change.of(dist, shift, scale, self.n))

    def exact_law(self, shift: Any = 0, scale: Any = 1, dist: object = "normal") -> PointLaw:
        """For a shift and a scale that may be formulas."""
        import sympy

        shift, scale = (
            value if is_formula(value) else sympy.Rational(real(name, value))
            for name, value in (("shift", shift), ("scale", scale))
        )
        numbers = 0 if shift.free_symbols else shift, 1 if scale.free_symbols else scale
        return Changed(Change.of(dist, *numbers, self.n), (shift, scale))

    def errors(self, scale: float) -> Errors:
        return Errors(scale**-2, 2, -math.inf, 1)

    def plotted(self, samples: Floats, center: Number) -> Floats:
        return samples.mean(axis=-1) if self.n > 1 else samples[..., 0]

    def units(self, center: Number, sigma: Number) -> tuple[Number, Number]:
        return center, sigma / math.sqrt(self.n)


@dataclass
class Changed(Continuous):
    """A distribution after a change; for exact work, with the shift and the scale in SymPy."""

    change: Change
    symbols: tuple[Any, Any] | None = None
    pointwise = True

    def tails(self, ar: Arithmetic, x: Number) -> Level:
        return self.change.tails(ar, x)

    def moments(self, ar: Arithmetic) -> Moments:
        """Failing those, the median and a spread from the quartiles."""
        family, p = self.change.dist.family, np.array([0.25, 0.75])
        if family.variance is None:
            spread = ar.number(np.diff(family._quantile(p, 1 - p))[0] / 1.349)
        else:
            spread = square_root(ar, family.variance)
            spread = spread * pi(ar) if isinstance(family, Logistic) else spread
        return Moments(ar.number(self.change.place(family.centre)), spread * self.unit(ar))

    def unit(self, ar: Arithmetic) -> Number:
        """The length of the family's 1 on the changed data's scale."""
        return ar.number(self.change.scale) / self.change.dist.units(ar)

    def density(self, ar: Arithmetic, x: Number) -> Number:
        return self.change.dist.family.density(ar, self.change.natural(ar, x)) / self.unit(ar)

    def ends(self, ar: Arithmetic) -> tuple[Break | None, Break | None]:
        low, high = (x if x is None else self._break(ar, x) for x in self.change.dist.family.ends)
        return low, high

    def corners(self, ar: Arithmetic) -> list[Break]:
        return [self._break(ar, corner) for corner in self.change.dist.family.corners]

    def _break(self, ar: Arithmetic, point: Fraction) -> Break:
        return Break(ar.number(self.change.place(point)), self.change.dist.family.power(point))

    def levels(self, ar: Arithmetic, p: Number, q: Number) -> Level:
        return self.change.levels(ar, p, q)

    def kinks(self, ar: Arithmetic) -> list[Level]:
        return self.change.kinks(ar)

    def formula(self, x: Any) -> Any:
        import sympy

        dist = self.change.dist
        if self.symbols is None or not isinstance(dist.family, Normal):
            return super().formula(x)
        mean = sympy.Rational(dist.centre) + self.symbols[0] * sympy.sqrt(self.change.n)
        unit = sympy.sqrt(sympy.Rational(dist.square) / 2) / self.symbols[1]
        return (1 + sympy.erf((x - mean) * unit)) / 2
