"""Counts of events: the c chart."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._checks import real
from exactrl.numerics._surd import Surd
from exactrl.numerics._types import Array, Floats, Formula, Ints
from exactrl.rules._zones import short
from exactrl.statistics._counts import CountStatistic, evaluated, is_symbolic
from exactrl.statistics._lattice import ENDLESS, Lattice, require_exact_size
from exactrl.statistics._law import Moments

_SMALL_MEAN, _SMALL_COUNT = 300.0, 1000
"""Below these, the chances are simply multiplied up from exp(-mean), which does not underflow."""
_RECIPROCALS = 1 / np.arange(1500.0).clip(1)
"""1 / i, for as many i as that can need."""
_PLAIN_NUMBERS = {int, float}


@dataclass
class Poisson(CountStatistic, name="poisson"):
    """The number of events in a sample. `rate` is its in-control mean, as the user wrote it."""

    rate: str | None = None
    values = range(ENDLESS)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._rate = self.rate and real("the mean in poisson(mean)", self.rate, above=0, high=1e9)

    @cached_property
    def stated(self) -> Fraction | None:
        return self._rate or None

    def variance_at(self, mean: Fraction) -> Fraction:
        return mean

    def spelling(self, mean: Fraction) -> str:
        return f"poisson({short(mean)})"

    def law(self, shift: Any = 0, scale: Any = 1, dist: object = "normal") -> Lattice:
        plain = (
            type(shift) in _PLAIN_NUMBERS and type(scale) in _PLAIN_NUMBERS and type(dist) is str
        )
        if plain and dist == "normal":
            mean = self._moved_float(shift, scale)
            if mean:
                return _PoissonLawInFloats(self, shift, scale, mean)
        return super().law(shift, scale, dist)

    def _moved_float(self, shift: float, scale: float) -> float:
        """The mean after a change, in floats. It is 0 if exact numbers are needed instead.

        They are needed to check an extreme change, and when a shift cancels over half of the mean.
        """
        mean, sd = self._floats
        if not (1e-9 < scale < 1e9 and abs(shift) < 10**9):
            return 0.0
        scaled, rise = mean * scale, sd * shift
        return scaled + rise if rise > -scaled / 2 else 0.0

    @cached_property
    def _floats(self) -> tuple[float, float]:
        return float(self.mean), math.sqrt(self.mean)

    def total(self, count: int | Fraction, mean: Surd) -> Lattice:
        return PoissonLaw(mean)

    def draw(self, rng: np.random.Generator, mean: Floats, shape: tuple[int, ...]) -> Ints:
        return rng.poisson(mean, shape)

    def balance(self, changed: Lattice) -> float:
        """The count at which the two Poisson laws have the same chance."""
        before, after = float(self.mean), changed.moments(DOUBLE).mean
        return (after - before) / math.log(after / before)


class PoissonLaw(Lattice):
    """The Poisson law. With a mean of 0, its only value is 0."""

    is_quick = True

    def __init__(self, mean: Surd) -> None:
        self.mean = mean
        self.values = range(ENDLESS if is_symbolic(mean) or mean.sign() else 1)

    @cached_property
    def _float(self) -> float:
        return float(evaluated(DOUBLE, self.mean))

    def formulas(self) -> list[Formula]:
        import sympy

        return [self.mean.formula(), sympy.exp(-self.mean.formula())]

    def masses(self, ar: Arithmetic, low: int, high: int) -> tuple[int, Array]:
        """In exact work, the last of the chances is that of the whole tail from `high` on."""
        mean = self._float if ar is DOUBLE else evaluated(ar, self.mean)
        if ar is DOUBLE and mean < _SMALL_MEAN and high < _SMALL_COUNT:
            return 0, _from_zero(mean, high)
        if ar.aim < math.inf:
            bulk = Moments(float(mean), math.sqrt(mean))
            return self._unimodal(ar, low, high, bulk, lambda x: (np.full(len(x), mean), x))
        require_exact_size(high)
        _, chance_of_zero = self.formulas()
        terms = [evaluated(ar, chance_of_zero)]
        for count in range(1, high):
            terms.append(terms[-1] * mean / count)
        return 0, np.array([*terms, 1 - sum(terms)], object)


class _PoissonLawInFloats(PoissonLaw):
    """The law after a change, whose mean is known as a float.

    The exact mean costs more than a small chart's ARL does, so it is found only if it is asked for.
    """

    values = Poisson.values

    def __init__(self, statistic: Poisson, shift: float, scale: float, mean: float) -> None:
        self._statistic, self._shift, self._scale, self._float = statistic, shift, scale, mean

    @cached_property
    def mean(self) -> Surd:  # type: ignore[override]
        return self._statistic.moved(self._shift, self._scale)


def _from_zero(mean: float, high: int) -> Floats:
    """The chances of 0, 1, 2 and so on, by p_i = p_(i-1) mean / i.

    They go on past both `high` and the mean by 9 standard deviations and 30, which exceeds `reach`.
    """
    size = math.floor(max(high, mean) + 9.0 * math.sqrt(mean)) + 30
    factors = mean * _RECIPROCALS[:size]
    factors[0] = math.exp(-mean)
    return np.multiply.accumulate(factors)
