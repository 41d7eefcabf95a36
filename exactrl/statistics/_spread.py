"""The variance, the standard deviation and the range of a normal sample, with sigma as the unit.

With k = n - 1, the sample variance is a gamma variable of shape k / 2 and mean 1, and the standard
deviation is its root. The law of the range is an integral, which `_range_law` computes.
"""

from abc import abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._axis import Level
from exactrl.numerics._checks import constant, integer
from exactrl.numerics._elementary import exp, log, sqrt, where
from exactrl.numerics._roots import positive_root
from exactrl.numerics._special import pi, stirling
from exactrl.numerics._types import Floats, Number, Values
from exactrl.processes._distributions import distribution
from exactrl.processes._families import Gamma, Normal
from exactrl.statistics._constants import c4, d2, d3
from exactrl.statistics._errors import TailRates
from exactrl.statistics._law import Break, Continuous, Moments
from exactrl.statistics._range_law import range_law
from exactrl.statistics._statistic import Statistic

MAX_N = 10_000
"""The largest sample for which these laws are computed."""
_MAX_LOG_STEP = 0.25
"""In the upper tail of the range, Newton's method overshoots, so x may grow by only so much."""
_QUICK_RANGE = 25  # the largest n in the usual tables, whose integrals take milliseconds


def _where(condition: Any, this: Number, that: Number) -> Any:
    """numpy's `where`, but giving a plain number for plain numbers."""
    return where(condition, this, that)[()]


@dataclass
class SpreadStatistic(Statistic):
    """A statistic that a shift leaves alone, and that is in proportion to sigma^power.

    Its own `tails`, `density` and `quantile` are those in control. They are written here for the
    variance and the standard deviation.
    """

    watches = "scale"
    power: ClassVar[int] = 1

    def __post_init__(self) -> None:
        integer(f"n, for the {self.label},", self.n, 2, MAX_N)

    def law(self, shift: object = 0, scale: object = 1, dist: object = "normal") -> "SpreadLaw":
        constant("shift", shift)
        found = distribution(dist)
        if not isinstance(found.family, Normal) or found.square != 1:
            raise ValueError(
                f"the run length of a chart of the {self.label} is computed for standard normal "
                "data only: for another dist, use simulate, with it as the process"
            )
        return SpreadLaw(self, constant("scale", scale, above=0))

    def errors(self, scale: float) -> TailRates:
        k = self.n - 1
        return TailRates(rate=k / scale**2, exponent=2 // self.power, floor=0, dimension=k)

    def units(self, center: Number, sigma: Number) -> tuple[Number, Number]:
        return 0.0, sigma**self.power

    @abstractmethod
    def moments(self, ar: Arithmetic = DOUBLE) -> Moments:
        """The in-control mean and standard deviation."""

    def tails(self, ar: Arithmetic, x: Values) -> tuple[Values, Values]:
        variance = _where(x > 0, x ** (2 // self.power), ar.number(0))
        return Gamma(Fraction(self.n - 1, 2)).tails(ar, variance * (self.n - 1) / 2)

    def density(self, ar: Arithmetic, x: Number) -> Number:
        """The density, written about x = 1 so that the large terms of gamma(k / 2) cancel."""
        k, is_positive = self.n - 1, x > 0
        all_positive = np.all(is_positive)
        if not all_positive:
            x = _where(is_positive, x, ar.number(1))
        variance = x if self.power == 2 else x * x
        log_shape = (1 - variance) * (k / 2) + log(x) * (k / self.power - 1)
        at_one = exp(-stirling(ar, k / 2)) * sqrt(k / pi(ar)) / self.power
        density = exp(log_shape) * at_one
        return density if all_positive else _where(is_positive, density, ar.number(0))

    def quantile(self, ar: Arithmetic, p: Number, q: Number) -> Number:
        """The point whose lower and upper tails are p and q."""
        variance = Gamma(Fraction(self.n - 1, 2)).quantile(ar, p, q) * 2 / (self.n - 1)
        return variance if self.power == 2 else sqrt(variance)


class Variance(SpreadStatistic, name="variance"):
    """The sample variance, with the divisor n - 1."""

    is_quick = True
    label = "sample variance"
    power = 2

    def plotted(self, samples: Floats, center: Number) -> Floats:
        return samples.var(axis=-1, ddof=1)

    def moments(self, ar: Arithmetic = DOUBLE) -> Moments:
        return Moments(ar.number(1), sqrt(ar.number(2) / (self.n - 1)))


class StandardDeviation(SpreadStatistic, name="sd"):
    """The root of the sample variance."""

    is_quick = True
    label = "sample standard deviation"

    def plotted(self, samples: Floats, center: Number) -> Floats:
        return samples.std(axis=-1, ddof=1)

    def moments(self, ar: Arithmetic = DOUBLE) -> Moments:
        mean = c4(self.n, ar)
        return Moments(mean, sqrt((1 - mean) * (1 + mean)))


class Range(SpreadStatistic, name="range"):
    """The greatest value of a sample less the least."""

    label = "sample range"

    def plotted(self, samples: Floats, center: Number) -> Floats:
        return np.ptp(samples, axis=-1)

    def moments(self, ar: Arithmetic = DOUBLE) -> Moments:
        return Moments(d2(self.n, ar), d3(self.n, ar))

    def errors(self, scale: float) -> TailRates:
        return super().errors(scale)._replace(rate=0.5 / scale**2)

    def tails(self, ar: Arithmetic, x: Values) -> tuple[Values, Values]:
        return range_law(self.n).tails(ar, x)

    def density(self, ar: Arithmetic, x: Number) -> Number:
        return range_law(self.n).density(ar, x)

    def quantile(self, ar: Arithmetic, p: Number, q: Number) -> Number:
        """By Newton's method on the logarithm of the smaller tail, which is concave in log x."""
        lower = p < q

        def log_step(x: Number) -> Number:
            tail = _where(lower, *self.tails(ar, x))
            step = log(_where(lower, p, q) / tail) * tail / (x * self.density(ar, x))
            upper_step = _where(step > -_MAX_LOG_STEP, -step, ar.number(_MAX_LOG_STEP))
            return _where(lower, step, upper_step)

        return positive_root(ar, log_step, 0 * p + d2(self.n, ar), ar.aim + 6)

    @property
    def is_quick(self) -> bool:  # type: ignore[override]
        return self.n <= _QUICK_RANGE


@dataclass
class SpreadLaw(Continuous):
    """The law of a measure of spread when sigma is `scale` times what it was."""

    statistic: SpreadStatistic
    scale: Number = 1.0
    single_peak = True

    @property
    def is_quick(self) -> bool:  # type: ignore[override]
        return not isinstance(self.statistic, Range)  # whose tails are integrals

    def _factor(self, ar: Arithmetic) -> Number:
        return ar.decimal(self.scale) ** self.statistic.power

    def tails(self, ar: Arithmetic, x: Values) -> tuple[Values, Values]:
        return self.statistic.tails(ar, x / self._factor(ar))

    def density(self, ar: Arithmetic, x: Number) -> Number:
        return self.statistic.density(ar, x / self._factor(ar)) / self._factor(ar)

    def moments(self, ar: Arithmetic) -> Moments:
        return Moments(*(each * self._factor(ar) for each in self.statistic.moments(ar)))

    def ends(self, ar: Arithmetic) -> tuple[Break | None, Break | None]:
        return Break(ar.number(0), Fraction(self.statistic.n - 1, self.statistic.power) - 1), None

    def levels(self, ar: Arithmetic, p: Number, q: Number) -> Level:
        least = ar.number(10) ** -int(ar.aim + 8)  # no result feels what is rarer
        p, q = (_where(tail > least, tail, least) for tail in (p, q))
        return self.tails(ar, self.statistic.quantile(ar, p, q))
