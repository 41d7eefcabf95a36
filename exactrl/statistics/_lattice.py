"""Statistics whose values are whole numbers, and their laws.

A scheme needs the chances of some intervals of values. Each is found by adding the chances of its
values, never as a difference of cumulative chances, so a small one keeps its digits. The chances of
single values come from the ratios of neighbours, working outwards from the mode, and are scaled
to add up to 1. That needs no factorials, and cannot overflow.
"""

import bisect
import itertools
import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, Protocol

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._axis import Level
from exactrl.numerics._errors import TooLarge
from exactrl.numerics._types import Array, Floats, Formula, Ints, Number, Values
from exactrl.statistics._law import Moments, PointLaw
from exactrl.statistics._statistic import Statistic

ENDLESS = 2**62
"""Stands for the end of a support that has none."""
MAX_VALUES = 1_000_000
MAX_EXACT_VALUES = 5000
"""The most values whose chances are listed, in numbers and exactly. They bound time and memory."""
MAX_DIRECT = 200
"""The most trials for which binomial chances are taken from their formula. With many more, its
coefficients overflow and its powers underflow in floats."""


class Lattice(PointLaw):
    """A law on equally spaced whole numbers, each of which has a positive chance."""

    values: range

    @abstractmethod
    def masses(self, ar: Arithmetic, low: int, high: int) -> tuple[int, Array]:
        """An index into `values`, and the chances of the values from there on.

        They cover at least the indices from `low` to `high`. Those on either side of these add up
        to the whole of that tail, to the digits of the arithmetic.
        """

    def formulas(self) -> list[Formula]:
        """The expressions of which the chances are rational functions, for exact work."""
        return []

    def ranks(self, cuts: Sequence[int]) -> list[int]:
        """0, then how many values are at most each cut, and then how many there are in all."""
        first, step, size = self.values.start, self.values.step, len(self.values)
        return [0, *(min(max((cut - first) // step + 1, 0), size) for cut in cuts), size]

    def possible(self, cuts: Sequence[int]) -> tuple[bool, ...]:
        """For each cell (cut, next cut], from the lowest, whether it holds any value."""
        return tuple(a < b for a, b in itertools.pairwise(self.ranks(cuts)))

    def chances(self, ar: Arithmetic, cuts: Sequence[int]) -> list[Any]:
        """For each cell (cut, next cut], from the lowest, its chance; None if it holds no value."""
        ranks = self.ranks(cuts)
        # These are the cuts that have values on both sides.
        inner = ranks[bisect.bisect(ranks, 0) : bisect.bisect_left(ranks, ranks[-1])]
        if not inner:
            return [ar.number(1) if a < b else None for a, b in itertools.pairwise(ranks)]
        first, masses = self.masses(ar, inner[0] - 1, inner[-1])
        cell_starts = [0, *(rank - first for rank in sorted(set(inner)))]
        sums = iter(np.add.reduceat(masses, cell_starts))
        return [next(sums) if a < b else None for a, b in itertools.pairwise(ranks)]

    def tails(self, ar: Arithmetic, x: Values) -> tuple[Values, Values]:
        below, above = self.chances(ar, [math.floor(float(x))])
        return (ar.number(0) if below is None else below, ar.number(0) if above is None else above)

    def moments(self, ar: Arithmetic) -> Moments:
        first, masses = self.masses(ar, ENDLESS, 0)  # only those that are not negligible
        values = ar.array(self.values[first : first + len(masses)])
        mean = masses @ values
        return Moments(mean, np.sqrt(masses @ ((values - mean) * (values - mean))))

    def _unimodal(
        self,
        ar: Arithmetic,
        low: int,
        high: int,
        bulk: Moments,
        odds: Callable[[Array], Any],
        margin: int | None = None,
    ) -> tuple[int, Array]:
        """`masses` for a law with one mode, whose indices have roughly the moments `bulk`.

        `odds(i)` is two numbers in the ratio of the chances of the indices i and i - 1. A law with
        a long tail gives the `margin` past which it is negligible.
        """
        last_index = len(self.values) - 1
        mode, margin = min(int(bulk.mean), last_index), margin or reach(ar, bulk.sd)
        low = max(min(low, mode) - margin, 0)
        high = min(max(high, mode) + margin, last_index)
        if high - low > MAX_VALUES:
            raise TooLarge(f"the law and the chart's lines span more than {MAX_VALUES:,} counts")
        this, previous = odds(ar.array(np.arange(low + 1, high + 1)))
        masses, peak = np.empty(high - low + 1, ar.dtype), mode - low
        masses[peak] = ar.number(1)
        masses[peak + 1 :] = (this[peak:] / previous[peak:]).cumprod()
        masses[:peak] = (previous[:peak] / this[:peak])[::-1].cumprod()[::-1]
        return low, masses / masses.sum()


def reach(ar: Arithmetic, sd: float) -> int:
    """The distance from its mean past which a count is negligible.

    By Bernstein's inequality, the chance of a distance over sd sqrt(2c) + 2c / 3 is below exp(-c).
    Here exp(-c) is below the last bit of the arithmetic, with three bits to spare in floats.
    """
    c = 0.7 * getattr(ar, "bits", 56)  # 0.7 is just over log 2
    return int(math.sqrt(2 * c) * sd + 2 * c / 3) + 2


def require_exact_size(count: int) -> None:
    if count > MAX_EXACT_VALUES:
        raise TooLarge(f"exact chances take at most {MAX_EXACT_VALUES:,} counts: use digits")


class SuccessChance(Protocol):
    """The chance of a success in one trial."""

    def level(self, ar: Arithmetic) -> Level:
        """The chances of failure and of success."""

    def formulas(self) -> list[Formula]:
        """The expressions of which those are rational functions."""


class BinomialLaw(Lattice):
    """The binomial law, where `values` stand for 0, 1, 2 and more successes.

    If every trial is `sure` to succeed (True) or to fail (False), only one of them can occur.
    """

    is_quick = True

    def __init__(self, values: range, trial: SuccessChance, sure: bool | None = None) -> None:
        self.trial, self.size = trial, len(values) - 1
        self.values = values
        if sure is not None:
            self.values = values[-1:] if sure else values[:1]

    def formulas(self) -> list[Formula]:
        return self.trial.formulas()

    def masses(self, ar: Arithmetic, low: int, high: int) -> tuple[int, Array]:
        if len(self.values) == 1:
            return 0, ar.array([1])
        size = self.size
        q, p = self.trial.level(ar)
        if ar.aim == math.inf or size <= MAX_DIRECT:
            require_exact_size(size)
            masses = np.array(binomial(size, q, p), ar.dtype)
            return 0, masses / masses.sum(0) if ar is DOUBLE else masses  # p + q can miss 1
        bulk = Moments(size * float(p), math.sqrt(size * float(p * q)))
        return self._unimodal(ar, low, high, bulk, lambda i: ((size + 1 - i) * p, i * q))


def binomial(size: int, q: Number, p: Number) -> list[Any]:
    """The chance of each number of successes, in any arithmetic."""
    successes = [1, *(p**i for i in range(1, size + 1))]
    failures = [1, *(q**i for i in range(1, size + 1))]
    # A huge int times an array of floats would make an array of objects.
    whole: Any = float if getattr(p, "dtype", None) == np.float64 else int
    return [whole(math.comb(size, i)) * successes[i] * failures[size - i] for i in range(size + 1)]


class Discrete(Statistic):
    """A statistic of whole numbers, plotted in its own units, with rational in-control moments."""

    discrete = True
    values: range
    mean: Fraction
    variance: Fraction

    @abstractmethod
    def law(self, shift: Any = 0, scale: Any = 1, dist: object = "normal") -> Lattice:
        """The law after a change. The shift and the scale may be formulas."""

    def exact_law(self, shift: Any = 0, scale: Any = 1, dist: object = "normal") -> Lattice:
        return self.law(shift, scale, dist)

    def sigma(self, reference: Floats, name: str | None, index: Ints | None = None) -> Number:
        if name is not None:
            raise ValueError(f"estimator does not go with {self.name}, which needs no sigma")
        return 1.0

    def reach(self, ar: Arithmetic) -> int:
        """The distance from its in-control mean past which a value is negligibly rare."""
        return reach(ar, self.moments().sd)

    def variance_at(self, mean: Fraction) -> Fraction:
        """The in-control variance, if the mean were estimated as this."""
        return self.variance

    def moments(self, ar: Arithmetic = DOUBLE) -> Moments:
        return Moments(ar.number(self.mean), np.sqrt(ar.number(self.variance)))

    def units(self, center: Number, sigma: Number) -> tuple[Number, Number]:
        return 0.0, 1.0

    def balance(self, changed: Lattice) -> float:
        """A CUSUM's best k for this change: the value at which the likelihood ratio is 1.

        Unless a subclass knows better, it is taken to be halfway between the two means.
        """
        return (float(self.mean) + changed.moments(DOUBLE).mean) / 2
