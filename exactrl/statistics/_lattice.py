"""Statistics whose values are whole numbers, and their laws."""

import bisect
import itertools
import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, Protocol

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._axis import Level
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Array, Floats, Formula, Ints
from exactrl.statistics._law import Moments, PointLaw
from exactrl.statistics._statistic import Statistic

ENDLESS = 2**62
"""Stands for the end of a support that has none."""
MAX_VALUES = 1_000_000
MAX_EXACT_VALUES = 5000
MAX_DIRECT = 200


class TooLarge(AccuracyError, ValueError):
    """A lattice, or the work on it, is past a stated limit."""


class Lattice(PointLaw):
    """A law on equally spaced whole numbers, each of which has a positive chance."""

    values: range

    @abstractmethod
    def masses(self, ar: Arithmetic, low: int, high: int) -> tuple[int, Array]:
        """An index into `values`, and the chances of the values from there on.

        They cover the indices from `low` to `high`, and add up to the tails on either side.
        """

    def formulas(self) -> list[Formula]:
        """What the chances are rational functions of."""
        return []

    def ranks(self, cuts: Sequence[int]) -> list[int]:
        """How many values are at most each cut, after 0 and before their number."""
        first, step, size = self.values.start, self.values.step, len(self.values)
        return [0, *(min(max((cut - first) // step + 1, 0), size) for cut in cuts), size]

    def possible(self, cuts: Sequence[int]) -> tuple[bool, ...]:
        return tuple(a < b for a, b in itertools.pairwise(self.ranks(cuts)))

    def chances(self, ar: Arithmetic, cuts: Sequence[int]) -> list[Number]:
        """For each cell (cut, next cut], from the lowest, its chance; None if it holds no value."""
        ranks = self.ranks(cuts)
        inner = ranks[bisect.bisect(ranks, 0) : bisect.bisect_left(ranks, ranks[-1])]
        if not inner:
            return [ar.number(1) if a < b else None for a, b in itertools.pairwise(ranks)]
        first, masses = self.masses(ar, inner[0] - 1, inner[-1])
        sums = iter(np.add.reduceat(masses, [0, *(rank - first for rank in sorted(set(inner)))]))
        return [next(sums) if a < b else None for a, b in itertools.pairwise(ranks)]

    def tails(self, ar: Arithmetic, x: Number) -> Level:
        below, above = self.chances(ar, [math.floor(float(x))])
        return (ar.number(0) if below is None else below, ar.number(0) if above is None else above)

    def moments(self, ar: Arithmetic) -> Moments:
        first, masses = self.masses(ar, ENDLESS, 0)
        values = ar.array(self.values[first : first + len(masses)])
        mean = masses @ values
        return Moments(mean, np.sqrt(masses @ ((values - mean) * (values - mean))))

    def _unimodal(
        self, ar: Arithmetic, low: int, high: int, bulk: Moments, odds: Callable[[Array], Level]
    ) -> tuple[int, Array]:
        """`masses`, outwards from the mode. `odds` has those of an index and of the one before."""
        mode, pad = min(int(bulk.mean), len(self.values) - 1), reach(ar, bulk.sd)
        low, high = max(min(low, mode) - pad, 0), min(max(high, mode) + pad, len(self.values) - 1)
        if high - low > MAX_VALUES:
            raise TooLarge(f"the law and the chart's lines span more than {MAX_VALUES:,} counts")
        this, last = odds(ar.array(np.arange(low + 1, high + 1)))
        masses, at = np.empty(high - low + 1, ar.dtype), mode - low
        masses[at], masses[at + 1 :] = ar.number(1), (this[at:] / last[at:]).cumprod()
        masses[:at] = (last[:at] / this[:at])[::-1].cumprod()[::-1]
        return low, masses / masses.sum()


def reach(ar: Arithmetic, sd: float) -> int:
    """The distance from its mean past which a count is negligible, by Bernstein's inequality."""
    nats = 0.7 * getattr(ar, "bits", 56)
    return int(math.sqrt(2 * nats) * sd + 2 * nats / 3) + 2


def require_exact_size(count: int) -> None:
    if count > MAX_EXACT_VALUES:
        raise TooLarge(f"exact chances take at most {MAX_EXACT_VALUES:,} counts: use digits")


class Trial(Protocol):
    """The chance of a success."""

    def level(self, ar: Arithmetic) -> Level:
        """The chances of failure and of success."""

    def formulas(self) -> list[Formula]: ...


class Successes(Lattice):
    """The binomial law, with `values` for 0, 1, ... successes; or just one, if that is `sure`."""

    def __init__(self, values: range, trial: Trial, sure: bool | None = None) -> None:
        self.trial, self.size = trial, len(values) - 1
        self.values = values if sure is None else values[-1:] if sure else values[:1]

    def formulas(self) -> list[Formula]:
        return self.trial.formulas()

    def masses(self, ar: Arithmetic, low: int, high: int) -> tuple[int, Array]:
        if len(self.values) == 1:
            return 0, ar.array([1])
        size, (q, p) = self.size, self.trial.level(ar)
        if ar.aim == math.inf or size <= MAX_DIRECT:
            require_exact_size(size)
            masses = np.array(binomial(size, q, p), ar.dtype)
            return 0, masses / masses.sum(0) if ar is DOUBLE else masses  # p + q can miss 1
        bulk = Moments(size * float(p), math.sqrt(size * float(p * q)))
        return self._unimodal(ar, low, high, bulk, lambda x: ((size + 1 - x) * p, x * q))


def binomial(size: int, q: Number, p: Number) -> list[Number]:
    """The chance of each number of successes, in any ring."""
    ups, downs = ([x**i if i else 1 for i in range(size + 1)] for x in (p, q))
    whole: Any = float if getattr(p, "dtype", None) == np.float64 else int
    return [whole(math.comb(size, i)) * ups[i] * downs[size - i] for i in range(size + 1)]


class Discrete(Statistic):
    """A statistic that is plotted as it is, and whose in-control moments are rational."""

    discrete = True
    values: range
    mean: Fraction
    variance: Fraction

    @abstractmethod
    def law(self, shift: Any = 0, scale: Any = 1, dist: object = "normal") -> Lattice:
        """The shift and the scale may be formulas."""

    def exact_law(self, shift: Any = 0, scale: Any = 1, dist: object = "normal") -> Lattice:
        return self.law(shift, scale, dist)

    def sigma(self, reference: Floats, name: str | None, index: Ints | None = None) -> Number:
        if name is not None:
            raise ValueError(f"estimator does not go with {self.name}, which needs no sigma")
        return 1.0

    def variance_at(self, mean: Fraction) -> Fraction:
        """The in-control variance, if the mean were estimated as this."""
        return self.variance

    def moments(self, ar: Arithmetic = DOUBLE) -> Moments:
        return Moments(ar.number(self.mean), np.sqrt(ar.number(self.variance)))

    def units(self, center: Number, sigma: Number) -> tuple[Number, Number]:
        return 0.0, 1.0

    def balance(self, changed: Lattice) -> float:
        """The value that speaks neither for control nor for a change: a CUSUM's best k."""
        return (float(self.mean) + changed.moments(DOUBLE).mean) / 2
