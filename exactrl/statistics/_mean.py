"""The sample mean, in its own standard deviations from the in-control mean."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._axis import Level
from exactrl.numerics._checks import constant, is_formula, real
from exactrl.numerics._special import pi
from exactrl.numerics._types import Floats, Number, Values
from exactrl.processes._distributions import Distribution, ProcessChange, square_root
from exactrl.processes._families import Logistic, Normal
from exactrl.statistics._derived import NORMAL_QUARTILE_RANGE
from exactrl.statistics._errors import TailRates
from exactrl.statistics._law import Break, Continuous, Gaussian, Moments, PointLaw
from exactrl.statistics._statistic import Statistic
from exactrl.statistics._sums import law_of_mean


class Mean(Statistic, name="mean"):
    """The mean of a sample of n, standardised.

    `dist` is the distribution of the plotted point, unless it says that it is that of each
    observation. A shift moves the point by shift * sqrt(n).
    """

    is_quick = True

    @property
    def label(self) -> str:
        return "value" if self.n == 1 else "sample mean"

    def law(self, shift: object = 0, scale: object = 1, dist: object = "normal") -> PointLaw:
        if type(dist) is str and dist == "normal":
            return Gaussian(constant("shift", shift), constant("scale", scale, above=0), self.n)
        if isinstance(dist, Distribution) and dist.each_observation:
            dist = law_of_mean(dist, self.n)
        return ChangedLaw(ProcessChange.of(dist, shift, scale, self.n))

    def exact_law(self, shift: Any = 0, scale: Any = 1, dist: object = "normal") -> PointLaw:
        """The law for exact work, where the shift and the scale may be formulas."""
        import sympy

        shift, scale = (
            value if is_formula(value) else sympy.Rational(real(name, value))
            for name, value in (("shift", shift), ("scale", scale))
        )
        if isinstance(dist, Distribution) and dist.each_observation:
            # As a shift, the process mean is multiplied by an exact root of n.
            shift += sympy.Rational(dist.centre)
            dist = law_of_mean(replace(dist, centre=Fraction(0)), self.n)
        # A `ProcessChange` checks numbers, so the in-control values stand in for any symbols.
        shift_number = 0 if shift.free_symbols else shift
        scale_number = 1 if scale.free_symbols else scale
        return ChangedLaw(
            ProcessChange.of(dist, shift_number, scale_number, self.n), (shift, scale)
        )

    def errors(self, scale: float) -> TailRates:
        return TailRates(rate=scale**-2, exponent=2, floor=-math.inf, dimension=1)

    def plotted(self, samples: Floats, center: Number) -> Floats:
        return samples.mean(axis=-1) if self.n > 1 else samples[..., 0]

    def units(self, center: Number, sigma: Number) -> tuple[Number, Number]:
        return center, sigma / math.sqrt(self.n)


@dataclass
class ChangedLaw(Continuous):
    """Any continuous distribution, after a shift and a change of scale."""

    change: ProcessChange
    symbols: tuple[Any, Any] | None = None
    """For exact work, the shift and the scale in SymPy."""
    pointwise = True

    @property
    def single_peak(self) -> bool:
        return self.change.dist.family.single_peak

    def tails(self, ar: Arithmetic, x: Values) -> tuple[Values, Values]:
        return self.change.tails(ar, x)

    def moments(self, ar: Arithmetic) -> Moments:
        """The mean and the standard deviation. If there is no variance, the quartiles stand in."""
        family = self.change.dist.family
        if family.variance is None:
            p = np.array([0.25, 0.75])
            lower, upper = family._quantile(p, 1 - p)
            spread = ar.number((upper - lower) / NORMAL_QUARTILE_RANGE)
        else:
            spread = square_root(ar, family.variance)
            if isinstance(family, Logistic):  # whose `variance` leaves out a factor of pi^2
                spread = spread * pi(ar)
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
        """P(Y <= x) in terms of erf. Only a normal distribution has a formula here."""
        import sympy

        dist = self.change.dist
        if self.symbols is None or not isinstance(dist.family, Normal):
            return super().formula(x)
        shift, scale = self.symbols
        mean = sympy.Rational(dist.centre) + shift * sympy.sqrt(self.change.n)
        unit = sympy.sqrt(sympy.Rational(dist.square) / 2) / scale
        return (1 + sympy.erf((x - mean) * unit)) / 2
