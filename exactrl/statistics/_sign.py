"""The sign statistic: how many values are above the in-control median, less how many are below.

The number above is binomial. In control its chance is 1/2 for every continuous distribution, which
makes the chart distribution-free (Amin, Reynolds and Bakir 1995).
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._axis import Level
from exactrl.numerics._checks import integer, is_formula
from exactrl.numerics._surd import Surd
from exactrl.numerics._types import Floats, Formula, Number
from exactrl.processes._distributions import Distribution, ProcessChange, distribution
from exactrl.statistics._binomial import StatedChance
from exactrl.statistics._counts import evaluated
from exactrl.statistics._lattice import MAX_VALUES, BinomialLaw, Discrete, Lattice
from exactrl.statistics._mean import Mean

HALF = Fraction(1, 2)
_ROUNDING = 1e-15
"""The relative error of a sum of a few decimals in floats, by which 0.1 + 0.2 misses 0.3."""


@dataclass
class DistributionFree(Discrete):
    """A statistic that compares each value with a `center`, and is distribution-free in control."""

    _max_n: ClassVar[int]
    """The largest sample for which the law is computed."""

    def __post_init__(self) -> None:
        integer(f"n for the statistic {self.name}", self.n, 1, self._max_n)

    def center(self, reference: Floats) -> Number:
        return np.median(reference, axis=(-2, -1))


@dataclass
class Sign(DistributionFree, name="sign"):
    """The sum of the signs of a sample's values about the in-control median."""

    is_quick = True
    label = "sum of signs"
    _max_n = MAX_VALUES

    def __post_init__(self) -> None:
        super().__post_init__()
        self.values = range(-self.n, self.n + 1, 2)
        self.mean, self.variance = Fraction(0), Fraction(self.n)

    def law(self, shift: Any = 0, scale: Any = 1, dist: object = "normal") -> Lattice:
        """The binomial law of the number of values above the median."""
        if is_formula(shift) or is_formula(scale):
            return BinomialLaw(self.values, ChanceAboveMedian(shift, scale, dist))
        if ProcessChange.of(dist, shift, scale).in_control:
            return BinomialLaw(self.values, StatedChance(Surd(HALF)))
        trial = ChanceAboveMedian(shift, scale, dist)
        with DOUBLE.active():
            q, p = trial.level(DOUBLE)
        # A chance of 0 in floats is a true 0 only where the distribution has an end.
        lowest, highest = distribution(dist).family.ends
        if q == 0 and lowest is not None:
            return BinomialLaw(self.values, trial, sure=True)
        if p == 0 and highest is not None:
            return BinomialLaw(self.values, trial, sure=False)
        return BinomialLaw(self.values, trial)

    def plotted(self, samples: Floats, center: Number) -> Floats:
        return midpoint_sign(samples, samples, center).sum(axis=-1)


@dataclass
class ChanceAboveMedian:
    """The chance that a changed observation is above the in-control median."""

    shift: Any
    scale: Any
    dist: object

    def level(self, ar: Arithmetic) -> Level:
        if ar.aim == np.inf:
            p = evaluated(ar, self.formulas()[0])
            return 1 - p, p
        change = ProcessChange.of(self.dist, self.shift, self.scale)
        q, p = change.levels(ar, ar.number(HALF), ar.number(HALF))
        return ar.number(np.asarray(q).item()), ar.number(np.asarray(p).item())

    def formulas(self) -> list[Formula]:
        law = Mean(1).exact_law(self.shift, self.scale, self.dist)
        return [1 - law.formula(Surd(distribution(self.dist).in_control.centre).formula())]


def midpoint_sign(first: Floats, second: Floats, center: Number) -> Floats:
    """The sign of the midpoint of two values less the centre, or 0 if that is a rounding error."""
    offset = first + second - 2 * np.asarray(center)[..., None]
    is_tie = abs(offset) <= _ROUNDING * (abs(first) + abs(second))
    return np.where(is_tie, 0.0, np.sign(offset))


def median_of(ar: Arithmetic, dist: Distribution) -> Number:
    """The in-control median, on the scale of the data."""
    point = dist.family.quantile(ar, ar.number(HALF), ar.number(HALF))
    return ar.number(dist.centre) + (point - ar.number(dist.family.centre)) / dist.units(ar)
