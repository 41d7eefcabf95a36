"""The length of a normal vector, as the law of a plotted point."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._elementary import shaped_like
from exactrl.numerics._types import Array, Number, Values
from exactrl.solvers.integral.radial._chi import chi_density, chi_tails
from exactrl.statistics._law import Break, Continuous, Moments


@dataclass
class NoncentralChi(Continuous):
    """The length of p independent normal variables, each with the standard deviation `scale`."""

    p: int
    square: Fraction = Fraction(0)
    """The squared length of their mean."""
    scale: Fraction = Fraction(1)
    single_peak = True

    def tails(self, ar: Arithmetic, x: Values) -> tuple[Values, Values]:
        lengths, noncentrality = self._lengths(ar, x), self._noncentrality(ar)
        below, above = ar.zeros(len(lengths)), ar.zeros(len(lengths)) + 1
        for i in np.flatnonzero(lengths > 0):
            (below[i],), (above[i],) = chi_tails(ar, self.p, noncentrality, lengths[i] ** 2)
        return shaped_like(x, below), shaped_like(x, above)

    def density(self, ar: Arithmetic, x: Number) -> Any:
        lengths = self._lengths(ar, x)
        values, inside = ar.zeros(len(lengths)), np.flatnonzero(lengths > 0)
        if len(inside):
            values[inside] = chi_density(ar, self.p, self._noncentrality(ar), lengths[inside])[0]
        return shaped_like(x, values) / ar.number(self.scale)

    def moments(self, ar: Arithmetic) -> Moments:
        """Rough ones by the delta method, which only guide a solver's mesh."""
        noncentrality = self.square / self.scale**2
        variance = (self.p + 2 * noncentrality) / (self.p + noncentrality) / 2
        mean, sd = math.sqrt(self.p + noncentrality - variance), math.sqrt(variance)
        return Moments(ar.number(mean * self.scale), ar.number(sd * self.scale))

    def ends(self, ar: Arithmetic) -> tuple[Break | None, Break | None]:
        return Break(ar.number(0), Fraction(self.p - 1)), None

    def _lengths(self, ar: Arithmetic, x: Number) -> Array:
        """The points as a vector, in standard deviations."""
        return ar.centre(np.ravel(np.asarray(x, ar.dtype)) / ar.number(self.scale))

    def _noncentrality(self, ar: Arithmetic) -> Array:
        return ar.array([self.square / self.scale**2])
