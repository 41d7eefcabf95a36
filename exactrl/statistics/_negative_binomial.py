"""Counts with long upper tails: negative binomial ones, and the geometric wait for a rare event.

A negative binomial count of size r and mean m has the variance m + m² / r, and the chances

    P(i) = P(i - 1) (i - 1 + r) / i * m / (r + m),    P(0) = (r / (r + m))^r.

A geometric count of trials, with the event included, is 1 more than such a count of size 1.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._checks import real
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._surd import Surd
from exactrl.numerics._types import Array, Floats, Formula, Ints
from exactrl.rules._zones import short
from exactrl.statistics._counts import CountStatistic, evaluated, is_symbolic
from exactrl.statistics._lattice import ENDLESS, Lattice, reach, require_exact_size
from exactrl.statistics._law import Moments

_LARGEST = 10**9


class _LongTailedCount(CountStatistic):
    """The first of its `values` plus a negative binomial count, whose size no change alters."""

    long_tailed = True
    _size: Fraction

    def variance_at(self, mean: Fraction) -> Fraction:
        excess = mean - self.values.start
        return excess + excess**2 / self._size

    def total(self, count: int | Fraction, mean: Surd) -> Lattice:
        first = int(count * self.values.start)
        return NegativeBinomialLaw(count * self._size, mean._replace(a=mean.a - first), first)

    def draw(self, rng: np.random.Generator, mean: Floats, shape: tuple[int, ...]) -> Ints:
        size, first = float(self._size), self.values.start
        return first + rng.negative_binomial(size, size / (size + mean - first), shape)

    def balance(self, changed: Lattice) -> float:
        """The count at which the two laws have the same chance."""
        size, first = float(self._size), self.values.start
        before, after = float(self.mean) - first, changed.moments(DOUBLE).mean - first
        if after <= 0:
            raise ValueError(f"the change to be detected leaves {self.name} counts no spread")
        log_ratio_at_first = size * math.log1p((after - before) / (size + before))
        return first + log_ratio_at_first / (math.log1p(size / before) - math.log1p(size / after))

    def reach(self, ar: Arithmetic) -> int:
        return _reach(ar, float(self._size), float(self.mean) - self.values.start)


@dataclass
class Geometric(_LongTailedCount, name="geometric"):
    """The number of trials up to and including an event, which has the chance p in control."""

    p: str | None = None
    label = "trials to an event"
    values = range(1, ENDLESS)
    _size = Fraction(1)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._p = self.p and real("p in geometric(p)", self.p, low=1 / _LARGEST, below=1)

    @property
    def stated(self) -> Fraction | None:
        return 1 / self._p if self._p else None

    def spelling(self, mean: Fraction) -> str:
        return f"geometric({short(1 / mean)})"


@dataclass
class NegativeBinomial(_LongTailedCount, name="negative-binomial"):
    """Counts that vary more than Poisson ones, the more so the smaller `size` is.

    The two fields are the user's own words, so that a decimal is taken exactly.
    """

    size: str | None = None
    rate: str | None = None
    values = range(ENDLESS)

    def __post_init__(self) -> None:
        super().__post_init__()
        usage = "negative-binomial(size,mean)"
        if self.size is None:
            raise ValueError(f"statistic must be written {usage}, or negative-binomial(size)")
        self._size = real(f"the size in {usage}", self.size, above=0, high=_LARGEST)
        self._rate = self.rate and real(f"the mean in {usage}", self.rate, above=0, high=_LARGEST)

    @property
    def stated(self) -> Fraction | None:
        return self._rate or None

    def spelling(self, mean: Fraction) -> str:
        return f"negative-binomial({short(self._size)},{short(mean)})"


class NegativeBinomialLaw(Lattice):
    """The law of `first` plus a negative binomial count of this size, whose mean is `excess`."""

    is_quick = True

    def __init__(self, size: Fraction, excess: Surd, first: int) -> None:
        self.size, self.excess = size, excess
        varies = is_symbolic(excess) or excess.sign()
        self.values = range(first, ENDLESS if varies else first + 1)

    @cached_property
    def _float(self) -> float:
        return float(evaluated(DOUBLE, self.excess))

    def formulas(self) -> list[Formula]:
        if self.size.denominator > 1:
            raise AccuracyError("exact negative binomial chances need a whole size: use digits")
        return [self.excess.formula()]

    def moments(self, ar: Arithmetic) -> Moments:
        excess = evaluated(ar, self.excess)
        variance = excess + excess * excess / ar.number(self.size)
        return Moments(excess + self.values.start, np.sqrt(variance))

    def masses(self, ar: Arithmetic, low: int, high: int) -> tuple[int, Array]:
        """In exact work, the last of the chances is that of the whole tail from `high` on."""
        size, excess = ar.number(self.size), evaluated(ar, self.excess)
        if ar.aim < math.inf:
            bulk = Moments(self._float, math.nan)
            margin = _reach(ar, float(self.size), self._float)
            return self._unimodal(
                ar,
                low,
                high,
                bulk,
                lambda i: ((i - 1 + size) * excess, i * (size + excess)),
                margin,
            )
        require_exact_size(max(high, int(self.size)))
        terms = [(size / (size + excess)) ** int(self.size)]
        for count in range(1, high):
            terms.append(terms[-1] * (count - 1 + size) * excess / (count * (size + excess)))
        return 0, np.array([*terms, 1 - sum(terms)], object)

    def chances(self, ar: Arithmetic, cuts: Any) -> list[Any]:
        """A geometric law's come from P(more than i values) = q^i, however rare its event is."""
        if ar is not DOUBLE or self.size != 1 or len(self.values) == 1:
            return super().chances(ar, cuts)
        ranks, log_q = np.array(self.ranks(cuts)), -math.log1p(1 / self._float)
        widths = np.diff(ranks)
        chances = np.exp(ranks[:-1] * log_q) * -np.expm1(widths * log_q)
        return [chance if width else None for chance, width in zip(chances, widths, strict=True)]


def _reach(ar: Arithmetic, size: float, mean: float) -> int:
    """The distance from its mean past which a negative binomial count is negligible.

    It is a Poisson count whose mean is a gamma variable, of the scale mean / size. That adds to
    Bernstein's bound a term for the gamma's exponential tail, which is exp(-c) at c scales.
    """
    c = reach(ar, 0) * 1.5  # the reach of a count without spread is 2 c / 3
    return reach(ar, math.sqrt(mean + mean * mean / size)) + int(c * mean / size)
