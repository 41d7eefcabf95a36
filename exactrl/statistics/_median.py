"""The sample median, for any continuous law of one observation.

Let one observation have the density f and the tails F and S. Of n = 2k - 1 values the median is the
k-th, so that F at the median has the law Beta(k, k). Of n = 2k values it is the mean of the k-th
and the next, y and z, which for y < z have the joint density

    n! / (k - 1)!^2  F(y)^(k - 1) f(y)  S(z)^(k - 1) f(z).

The density of their sum is then a convolution, which is tabulated in floats.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache, partial
from typing import TYPE_CHECKING, cast

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Ball
from exactrl.numerics._beta import beta_tails
from exactrl.numerics._checks import integer
from exactrl.numerics._elementary import shaped_like, sqrt
from exactrl.numerics._types import Floats, Number
from exactrl.processes._distributions import Distribution, ProcessChange, distribution
from exactrl.processes._families import Family, Normal
from exactrl.processes._replacement import Replacement, replaced
from exactrl.statistics._convolution import convolve
from exactrl.statistics._derived import DerivedFamily, middle_and_spread
from exactrl.statistics._law import Moments, PointLaw
from exactrl.statistics._mean import ChangedLaw
from exactrl.statistics._quadrature import by_doubling, composite_rule, log_cutoff
from exactrl.statistics._statistic import Statistic
from exactrl.statistics._sums import as_factor, breaks_of_sum
from exactrl.statistics._tabulated import LEAST_FLOOR, Tabulated

if TYPE_CHECKING:
    from flint import arb

MAX_N = 1001
"""A median's law has the power n / 2 of a tail, which multiplies that tail's rounding error."""


@dataclass
class Median(Statistic, name="median"):
    """The median of a sample of n, in sigmas of one observation from the centre.

    `dist` is the law of one observation. Limits at L use the median's moments for normal data.
    """

    label = "sample median"

    def __post_init__(self) -> None:
        integer("n for the statistic median", self.n, 1, MAX_N)

    def law(self, shift: object = 0, scale: object = 1, dist: object = "normal") -> PointLaw:
        single = distribution(dist)
        change = ProcessChange.of(law_of_median(single, self.n), shift, scale)
        return MedianLaw(change, single=single, n=self.n)

    def plotted(self, samples: Floats, center: Number) -> Floats:
        ordered = np.sort(samples, axis=-1)
        return (ordered[..., (self.n - 1) // 2] + ordered[..., self.n // 2]) / 2

    def units(self, center: Number, sigma: Number) -> tuple[Number, Number]:
        return center, sigma


@dataclass(kw_only=True)
class MedianLaw(ChangedLaw):
    """The law of the median of n values, each of which has the law `single` before the change."""

    single: Distribution
    n: int

    def moments(self, ar: Arithmetic) -> Moments:
        """Exact for normal data. For others they are rough, and only guide a solver."""
        family = self.single.family
        unit = ar.number(self.change.scale) / self.single.units(ar)
        centre = ar.number(self.change.place(self.change.dist.family.centre))
        if isinstance(family, Normal):
            return Moments(centre, unit * _normal_sd(ar, self.n))
        middle, spread = middle_and_spread(family, self.n)
        offset = ar.number(middle - float(family.centre))
        return Moments(centre + unit * offset, unit * ar.number(spread))


@lru_cache(maxsize=64)
def law_of_median(dist: Distribution, n: int) -> Distribution:
    """The law of the median. Its `centre` is that of the observations, about which a scale acts."""
    if isinstance(dist, Replacement):
        return replaced(law_of_median(dist.in_control, n), law_of_median(dist.after, n))
    if n % 2:
        return replace(dist, family=MiddleValue(dist.family, n) if n > 1 else dist.family)
    return replace(dist, family=_middle_pair(dist.family, n), square=4 * dist.square)


@dataclass(frozen=True)
class MiddleValue(DerivedFamily):
    """The median of an odd number n of values of the family `of`."""

    of: Family
    n: int

    def __post_init__(self) -> None:
        for name in ("ends", "corners", "centre", "smooth"):
            object.__setattr__(self, name, getattr(self.of, name))
        # A density that falls away from one peak may still give the median two, if it is unbounded.
        object.__setattr__(self, "single_peak", self.of.single_peak and self.of.smooth)

    @property
    def _rank(self) -> int:
        return (self.n + 1) // 2

    def power(self, point: Fraction) -> Fraction | None:
        power = self.of.power(point)
        if power is None or point not in self.ends:
            return power if power is None or power.denominator == 1 else None
        # Each power of the tail adds p + 1, which leaves one power only if p is whole.
        return self._rank * (power + 1) - 1 if power.denominator == 1 else None

    def _density(self, ar: Arithmetic, x: Number) -> Number:
        below, above = self.of.tails(ar, np.atleast_1d(np.asarray(x)))
        others = self._rank - 1
        ways = Fraction(self.n * math.comb(2 * others, others), 4**others)
        weight = ar.number(ways) * (4 * below * above) ** others
        return shaped_like(x, weight) * self.of.density(ar, x)

    def _tails(self, x: Floats) -> tuple[Floats, Floats]:
        return beta_tails(DOUBLE, self._rank, self._rank, *self.of._tails(x))

    def _ball_tails(self, ar: Ball, x: "arb") -> tuple["arb", "arb"]:
        return beta_tails(ar, self._rank, self._rank, *self.of._ball_tails(ar, x))


@lru_cache(maxsize=32)
def _middle_pair(family: Family, n: int) -> Tabulated:
    """The family of the sum of the two middle values of an even number n."""
    others = n // 2 - 1
    root = math.sqrt(Fraction(n * (n - 1) * math.comb(2 * others, others), 4**others))

    def weighted(side: int, x: Floats) -> Floats:
        """The density of one value, with the others on one side of it."""
        return root * (2 * family.tails(DOUBLE, x)[side]) ** others * family.density(DOUBLE, x)

    single, (middle, spread) = as_factor(family), middle_and_spread(family, n)
    f, g = (single._replace(function=partial(weighted, side), spread=spread) for side in (0, 1))
    ends, powers = breaks_of_sum(family, family)
    for point, power in powers.items():
        if others and power is not None and not family.smooth:
            powers[point] = None
        elif power is not None and point in ends:  # the others beyond the pair are near it too
            powers[point] = power + others * (power + 1) / 2
    density = partial(convolve, f, g, ordered=True)
    table = Tabulated(density, ends, powers, 2 * middle, 2 * spread, LEAST_FLOOR)
    table.centre = 2 * family.centre
    return table


@lru_cache(maxsize=64)
def _normal_sd(ar: Arithmetic, n: int) -> Number:
    """The standard deviation of the median of n standard normal values."""
    if n % 2 == 0 and ar is not DOUBLE and ar.promise <= DOUBLE.promise:  # a table has no balls
        return ar.number(_normal_sd(DOUBLE, n))
    dist = law_of_median(distribution("normal"), n)
    # The density falls at least as fast as a normal one with the variance 2 / n.
    reach = dist.units(ar) * ar.number(math.sqrt(4 * log_cutoff(ar) / n))

    def variance(panels: int) -> Number:
        nodes, weights = composite_rule(ar, panels)
        x = ar.centre(reach * nodes)
        return ar.centre(2 * reach * (weights * x * x * dist.family.density(ar, x)).sum())

    # A table's errors are a hundred times those of rounding.
    found, _ = by_doubling(ar, variance, noise=100)
    return cast(Number, sqrt(found) / dist.units(ar))
