"""How many values are above the in-control median, less how many are below."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._axis import Level
from exactrl.numerics._checks import integer, is_formula
from exactrl.numerics._surd import Surd
from exactrl.numerics._types import Floats, Formula
from exactrl.processes._distributions import Change, Distribution, distribution
from exactrl.statistics._binomial import Stated
from exactrl.statistics._counts import evaluated
from exactrl.statistics._lattice import Discrete, Lattice, Successes
from exactrl.statistics._mean import Mean

HALF = Fraction(1, 2)


@dataclass
class Free(Discrete):
    """A statistic that compares each value with a `center`, and is distribution-free in control."""

    _most: ClassVar[int]

    def __post_init__(self) -> None:
        integer(f"n for the statistic {self.name}", self.n, 1, self._most)

    def center(self, reference: Floats) -> Number:
        return np.median(reference, axis=(-2, -1))


@dataclass
class Sign(Free, name="sign"):
    label, _most = "sum of signs", 1_000_000

    def __post_init__(self) -> None:
        super().__post_init__()
        self.values = range(-self.n, self.n + 1, 2)
        self.mean, self.variance = Fraction(0), Fraction(self.n)

    def law(self, shift: Any = 0, scale: Any = 1, dist: object = "normal") -> Lattice:
        if is_formula(shift) or is_formula(scale):
            return Successes(self.values, Above(shift, scale, dist))
        if Change.of(dist, shift, scale).in_control:
            return Successes(self.values, Stated(Surd(HALF)))
        trial = Above(shift, scale, dist)
        with DOUBLE.active():
            q, p = trial.level(DOUBLE)
        ends = distribution(dist).family.ends
        sure = q == 0 and ends[0] is not None, p == 0 and ends[1] is not None
        return Successes(self.values, trial, sure[0] if any(sure) else None)

    def plotted(self, samples: Floats, center: Number) -> Floats:
        return side(samples, samples, center).sum(axis=-1)


@dataclass
class Above:
    """The chance that a changed observation is above the in-control median."""

    shift: Any
    scale: Any
    dist: object

    def level(self, ar: Arithmetic) -> Level:
        if ar.aim == np.inf:
            p = evaluated(ar, self.formulas()[0])
            return 1 - p, p
        change = Change.of(self.dist, self.shift, self.scale)
        q, p = change.levels(ar, ar.number(HALF), ar.number(HALF))
        return ar.number(np.asarray(q).item()), ar.number(np.asarray(p).item())

    def formulas(self) -> list[Formula]:
        law = Mean(1).exact_law(self.shift, self.scale, self.dist)
        return [1 - law.formula(Surd(distribution(self.dist).centre).formula())]


def side(first: Floats, second: Floats, center: Number) -> Floats:
    """The sign of the midpoint of two values less the centre; 0 if only rounding parts them."""
    offset = first + second - 2 * np.asarray(center)[..., None]
    return np.sign(offset) * (abs(offset) > 1e-15 * (abs(first) + abs(second)))


def median_of(ar: Arithmetic, dist: Distribution) -> Number:
    """On the scale of the data."""
    point = dist.family.quantile(ar, ar.number(HALF), ar.number(HALF))
    return ar.number(dist.centre) + (point - ar.number(dist.family.centre)) / dist.units(ar)
