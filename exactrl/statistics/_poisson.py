"""Counts of events: the c chart."""

import itertools
import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy import zeros
from scipy.linalg.blas import daxpy

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._checks import real
from exactrl.numerics._surd import Surd
from exactrl.numerics._types import Array, Floats, Formula, Ints
from exactrl.rules._zones import short
from exactrl.statistics._counts import CountStatistic, evaluated, is_symbolic
from exactrl.statistics._lattice import ENDLESS, Lattice, require_exact_size
from exactrl.statistics._law import Moments

_INVERSES = 1 / np.arange(1500.0).clip(1)
_SMALL, _FEW = 300.0, 1000  # the mean and the count up to which masses are taken from 0
_PLAIN = {int, float}
_products = np.multiply.accumulate


@dataclass
class Poisson(CountStatistic, name="poisson"):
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
        plain = type(shift) in _PLAIN and type(scale) in _PLAIN and type(dist) is str
        if plain and dist == "normal" and (mean := self._moved_float(shift, scale)):
            return _Moved(self, shift, scale, mean)
        return super().law(shift, scale, dist)

    def masses(self, shift: float, scale: float, low: int, high: int) -> tuple[int, Floats] | None:
        if 0.0 < (mean := self._moved_float(shift, scale)) < _SMALL and high < _FEW:
            return 0, _from_zero(mean, high)
        return super().masses(shift, scale, low, high)

    def _moved_float(self, shift: float, scale: float) -> float:
        """The mean after a change, or 0 unless floats follow it without cancelling."""
        mean, sd = self._floats
        if 1e-9 < scale < 1e9 and abs(shift) < 10**9 and (rise := sd * shift) > -0.5 * mean * scale:
            return mean * scale + rise
        return 0.0

    @cached_property
    def _floats(self) -> tuple[float, float]:
        return float(self.mean), math.sqrt(self.mean)

    def total(self, count: int | Fraction, mean: Surd) -> Lattice:
        return PoissonLaw(mean)

    def draw(self, rng: np.random.Generator, mean: Floats, shape: tuple[int, ...]) -> Ints:
        return rng.poisson(mean, shape)

    def balance(self, changed: Lattice) -> float:
        before, after = float(self.mean), changed.moments(DOUBLE).mean
        return (after - before) / math.log(after / before)


class PoissonLaw(Lattice):
    """The Poisson law."""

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
        mean = self._float if ar is DOUBLE else evaluated(ar, self.mean)
        if ar is DOUBLE and mean < _SMALL and high < _FEW:
            return 0, _from_zero(mean, high)
        if ar.aim < math.inf:
            bulk = Moments(float(mean), math.sqrt(mean))
            return self._unimodal(ar, low, high, bulk, lambda x: (np.full(len(x), mean), x))
        require_exact_size(high)
        none = evaluated(ar, self.formulas()[1])
        terms = list(itertools.accumulate(range(1, high), lambda p, x: p * mean / x, initial=none))
        return 0, np.array([*terms, 1 - sum(terms)], object)


class _Moved(PoissonLaw):
    """The same after a change that floats follow without cancelling, which is far quicker."""

    values = Poisson.values

    def __init__(self, count: Poisson, shift: float, scale: float, mean: float) -> None:
        self._change, self._float = (count, shift, scale), mean

    @cached_property
    def mean(self) -> Surd:  # type: ignore[override]
        return CountStatistic.moved(*self._change)


def _from_zero(mean: float, high: int) -> Floats:
    """The masses in the usual case, quickly. They go on past `reach`."""
    size = math.floor((high if high > mean else mean) + 9.0 * math.sqrt(mean)) + 30
    terms = daxpy(_INVERSES, zeros(size), size, mean)  # mean / i
    terms[0] = math.exp(-mean)
    return _products(terms)
