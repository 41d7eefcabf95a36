"""The law of the mean of n independent observations, from the law of one.

| one observation | the sum of n |
| --- | --- |
| normal, Cauchy | the same family |
| gamma, exponential | gamma |
| uniform | that of Irwin (1927) and Hall (1927), which is a B-spline |
| Laplace | a mixture of gamma laws on either side of 0 |
| any other | the convolution of the sums of two halves, as a table in floats |
"""

import itertools
import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache, partial
from typing import TYPE_CHECKING, cast

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Ball
from exactrl.numerics._elementary import exp, maximum, minimum, where
from exactrl.numerics._errors import TooLarge
from exactrl.numerics._ranges import MAX_GAMMA_SHAPE
from exactrl.numerics._types import Floats, Number
from exactrl.processes._distributions import Distribution, fraction_root
from exactrl.processes._families import (
    Family,
    Gamma,
    Laplace,
    Logistic,
    Mirrored,
    Normal,
    StudentT,
    Uniform,
)
from exactrl.processes._large_gamma import LargeGamma
from exactrl.processes._replacement import Replacement, replaced
from exactrl.statistics._convolution import Factor, convolve
from exactrl.statistics._derived import DerivedFamily, middle_and_spread
from exactrl.statistics._tabulated import LEAST_FLOOR, Tabulated

if TYPE_CHECKING:
    from flint import arb

MAX_CLOSED = 100
"""The most uniform or Laplace values whose sum is found by its formula, which grows with them."""
_CLOSED_PART = 4  # the same for a part of a convolution, whose density is needed at many points
MAX_CONVOLVED = 1000
"""Each convolution adds the relative errors of its parts, and with more values they would show."""
_FLOOR_GROWTH = 30  # a convolution must not try to resolve the errors of its parts
_SMOOTH_ORDER = 12  # a corner with so many continuous derivatives is as good as none
_MAX_CORNERS = 24  # of a table; its work grows as their square


@lru_cache(maxsize=64)
def law_of_mean(dist: Distribution, n: int) -> Distribution:
    """The law of the root of n times the mean of n observations, which is what charts plot."""
    if isinstance(dist, Replacement):
        return replaced(law_of_mean(dist.in_control, n), law_of_mean(dist.after, n))
    family, square = dist.family, dist.square
    if family == StudentT(Fraction(1)):  # the mean of Cauchy values has the law of one
        square /= n
    elif not isinstance(family, Normal):
        family, square = family_of_sum(family, n, MAX_CLOSED), square * n
    centre = dist.centre * fraction_root(Fraction(n))
    return replace(dist, family=family, centre=centre, square=square, each_observation=False)


@lru_cache(maxsize=128)
def family_of_sum(family: Family, n: int, most_closed: int) -> Family:
    """The family of a sum of n values. Its `centre` is where n times that of one value lies.

    Of more than `most_closed` uniform or Laplace values, the sum is tabulated like any other.
    """
    if n == 1:
        return family
    if isinstance(family, Mirrored):
        return Mirrored(family_of_sum(family.of, n, most_closed))
    if isinstance(family, Gamma | LargeGamma):
        shape = n * family.shape
        return LargeGamma(shape) if shape > MAX_GAMMA_SHAPE else Gamma(shape)
    if isinstance(family, Uniform) and n <= most_closed:
        return IrwinHall(n)
    if isinstance(family, Laplace) and n <= most_closed:
        return LaplaceSum(n)
    if n > MAX_CONVOLVED:
        raise TooLarge(
            f"for this process the law of a mean is derived for n up to {MAX_CONVOLVED:,}, not "
            f"{n:,}: use simulate"
        )
    first, second = (family_of_sum(family, m, _CLOSED_PART) for m in (n // 2, n - n // 2))
    f, g = as_factor(first), as_factor(second)
    floor = max(getattr(part, "floor", LEAST_FLOOR) for part in (first, second))
    table = Tabulated(
        partial(convolve, f, g, ordered=False),
        *breaks_of_sum(first, second),
        middle=f.cuts[-1] + g.cuts[-1],
        spread=math.hypot(f.spread, g.spread),
        floor=_FLOOR_GROWTH * floor,
    )
    table.centre = n * family.centre
    if family.variance is not None:
        left_out = Fraction(math.pi**2) if isinstance(family, Logistic) else 1
        table.variance = n * family.variance * left_out
    return table


def as_factor(family: Family) -> Factor:
    """A family's density, to be cut at its ends and corners, and lastly at its median."""
    middle, spread = middle_and_spread(family)
    cuts = [*map(float, _breaks(family)), middle]
    return Factor(partial(family.density, DOUBLE), cuts, family.support(), spread)


def breaks_of_sum(
    first: Family, second: Family
) -> tuple[tuple[Fraction | None, Fraction | None], dict[Fraction, Fraction | None]]:
    """The ends of a sum of two values, and the power of its density at each end and corner.

    Where one density has the power p and the other q, the sum's has p + q + 1. Inside the support
    that holds only for whole powers, since others may bring in a logarithm.
    """
    pairs = zip(first.ends, second.ends, strict=True)
    low, high = (None if a is None or b is None else a + b for a, b in pairs)
    found: dict[Fraction, list[Fraction | None]] = {}
    for a, b in itertools.product(_breaks(first), _breaks(second)):
        p, q = first.power(a), second.power(b)
        is_known = p is not None and q is not None
        if is_known and (a + b in (low, high) or p.denominator == q.denominator == 1):  # type: ignore[union-attr]
            found.setdefault(a + b, []).append(p + q + 1)  # type: ignore[operator]
        else:
            found.setdefault(a + b, []).append(None)
    powers: dict[Fraction, Fraction | None] = {}
    for point, each in found.items():
        power = None if None in each else min(cast(list[Fraction], each))
        if point in (low, high) or power is None or power <= _SMOOTH_ORDER:
            powers[point] = power
    if len(powers) > _MAX_CORNERS:
        raise TooLarge(
            f"the density of the sample's statistic has {len(powers)} corners, and is derived for "
            f"{_MAX_CORNERS} at most: use simulate"
        )
    return (low, high), powers


def _breaks(family: Family) -> list[Fraction]:
    return [point for point in (*family.ends, *family.corners) if point is not None]


@dataclass(frozen=True)
class IrwinHall(DerivedFamily):
    """The sum of n uniform values.

    The textbook's alternating sum cancels badly. This is de Boor's recurrence, whose terms are all
    positive: F_k(x) = (x F_{k-1}(x) + (k - x) F_{k-1}(x - 1)) / k.
    """

    n: int
    single_peak = True
    mirrored_ends = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "ends", (Fraction(0), Fraction(self.n)))
        corners = range(1, self.n) if self.n - 1 <= _SMOOTH_ORDER else ()
        object.__setattr__(self, "corners", tuple(map(Fraction, corners)))
        object.__setattr__(self, "centre", Fraction(self.n, 2))
        object.__setattr__(self, "variance", Fraction(self.n, 12))

    def power(self, point: Fraction) -> Fraction:
        return Fraction(self.n - 1)

    def _shifted_cdfs(self, ar: Arithmetic, x: Number, count: int) -> list[Number]:
        """F_count at x, x - 1 and so on, as far as F_n(x) would need it."""
        zero, one = ar.number(0), ar.number(1)
        values = [where(x > j, one, zero)[()] for j in range(self.n + 1)]
        for k in range(1, count + 1):
            places = (minimum(maximum(x - j, zero), k * one) for j in range(len(values) - 1))
            pairs = zip(places, itertools.pairwise(values), strict=True)
            values = [(y * here + (k - y) * before) / k for y, (here, before) in pairs]
        return values

    def _either_tail(self, ar: Arithmetic, x: Number) -> tuple[Number, Number]:
        (small,) = self._shifted_cdfs(ar, minimum(x, self.n - x), self.n)
        is_low = 2 * x < self.n
        return where(is_low, small, 1 - small)[()], where(is_low, 1 - small, small)[()]

    def _density(self, ar: Arithmetic, x: Number) -> Number:
        here, before = self._shifted_cdfs(ar, minimum(x, self.n - x), self.n - 1)
        return here - before

    def _tails(self, x: Floats) -> tuple[Floats, Floats]:
        return cast(tuple[Floats, Floats], self._either_tail(DOUBLE, x))

    def _ball_tails(self, ar: Ball, x: "arb") -> tuple["arb", "arb"]:
        return self._either_tail(ar, x.mid())


@dataclass(frozen=True)
class LaplaceSum(DerivedFamily):
    """The sum of n Laplace values.

    Its size is gamma with the shape j, for j from 1 to n, with the chance
    C(2n - j - 1, n - 1) / 2^(2n - j - 1). So its density and its tails are sums of Poisson terms.
    """

    n: int
    single_peak = True
    corners = (Fraction(0),)

    def __post_init__(self) -> None:
        object.__setattr__(self, "variance", Fraction(2 * self.n))

    def power(self, point: Fraction) -> Fraction:
        return Fraction(0)

    @property
    def _chances(self) -> list[Fraction]:
        counts = range(2 * self.n - 2, self.n - 2, -1)
        return [Fraction(math.comb(count, self.n - 1), 2**count) for count in counts]

    def _poisson_sum(self, ar: Arithmetic, x: Number, weights: list[Fraction]) -> Number:
        """Half the sum of weights[i] exp(-x) x^i / i!."""
        if ar is DOUBLE:
            x = minimum(x, 1e4)  # where every term is 0 already, and none is infinity times 0
        root = exp(-x / 2)  # applied twice, since exp(-x) would underflow before the sum does
        term, total = root, 0 * root
        for i, weight in enumerate(weights, 1):
            total, term = total + ar.number(weight) * term, term * x / i
        return total * root / 2

    def _either_tail(self, ar: Arithmetic, x: Number) -> tuple[Number, Number]:
        beyond = list(itertools.accumulate(reversed(self._chances)))[::-1]
        small = self._poisson_sum(ar, abs(x), beyond)
        return where(x < 0, small, 1 - small)[()], where(x < 0, 1 - small, small)[()]

    def _density(self, ar: Arithmetic, x: Number) -> Number:
        return self._poisson_sum(ar, abs(x), self._chances)

    def _tails(self, x: Floats) -> tuple[Floats, Floats]:
        return cast(tuple[Floats, Floats], self._either_tail(DOUBLE, np.asarray(x)))

    def _ball_tails(self, ar: Ball, x: "arb") -> tuple["arb", "arb"]:
        return self._either_tail(ar, x.mid())
