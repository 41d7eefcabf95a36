"""The variance, the standard deviation and the range of a normal sample, with sigma as the unit."""

from abc import abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._axis import Level
from exactrl.numerics._checks import constant, integer
from exactrl.numerics._roots import positive_root
from exactrl.numerics._special import pi, stirling
from exactrl.numerics._types import Floats
from exactrl.processes._distributions import distribution
from exactrl.processes._families import Gamma, Normal
from exactrl.statistics._constants import c4, d2, d3, range_law
from exactrl.statistics._errors import Errors
from exactrl.statistics._law import Break, Continuous, Moments
from exactrl.statistics._statistic import Statistic

MAX_N = 10_000


def _pick(where: Number, this: Number, that: Number) -> Number:
    return np.asarray(np.where(where, this, that))[()]


@dataclass
class SpreadStatistic(Statistic):
    """A statistic that a shift leaves alone, and that a scale multiplies by its `power`.

    Its own `tails`, `density` and `quantile` are those in control, as in a `Family`.
    """

    watches = "scale"
    power: ClassVar[int] = 1

    def __post_init__(self) -> None:
        integer(f"n, for the {self.label},", self.n, 2, MAX_N)

    def law(self, shift: object = 0, scale: object = 1, dist: object = "normal") -> "Stretched":
        constant("shift", shift)
        if not isinstance((found := distribution(dist)).family, Normal) or found.square != 1:
            raise ValueError(
                f"the run length of a chart of the {self.label} is computed for standard normal "
                "data only: for another dist, use simulate, with it as the process"
            )
        return Stretched(self, constant("scale", scale, above=0))

    def errors(self, scale: float) -> Errors:
        return Errors((self.n - 1) / scale**2, 2 // self.power, 0, self.n - 1)

    def units(self, center: Number, sigma: Number) -> tuple[Number, Number]:
        return 0.0, sigma**self.power

    @abstractmethod
    def moments(self, ar: Arithmetic = DOUBLE) -> Moments: ...

    def tails(self, ar: Arithmetic, x: Number) -> Level:
        square = _pick(x > 0, x ** (2 // self.power), ar.number(0))
        return Gamma(Fraction(self.n - 1, 2)).tails(ar, square * (self.n - 1) / 2)

    def density(self, ar: Arithmetic, x: Number) -> Number:
        k, inside = self.n - 1, x > 0
        x = x if (whole := np.all(inside)) else _pick(inside, x, ar.number(1))
        log = (1 - (x if self.power == 2 else x * x)) * (k / 2)
        log += np.log(x) * (k / self.power - 1)
        height = np.exp(log) * (np.exp(-stirling(ar, k / 2)) * np.sqrt(k / pi(ar)) / self.power)
        return height if whole else _pick(inside, height, ar.number(0))

    def quantile(self, ar: Arithmetic, p: Number, q: Number) -> Number:
        square = Gamma(Fraction(self.n - 1, 2)).quantile(ar, p, q) * 2 / (self.n - 1)
        return square if self.power == 2 else np.sqrt(square)


class Variance(SpreadStatistic, name="variance"):
    label, power = "sample variance", 2

    def plotted(self, samples: Floats, center: Number) -> Floats:
        return samples.var(axis=-1, ddof=1)

    def moments(self, ar: Arithmetic = DOUBLE) -> Moments:
        return Moments(ar.number(1), np.sqrt(ar.number(2) / (self.n - 1)))


class Deviation(SpreadStatistic, name="sd"):
    label = "sample standard deviation"

    def plotted(self, samples: Floats, center: Number) -> Floats:
        return samples.std(axis=-1, ddof=1)

    def moments(self, ar: Arithmetic = DOUBLE) -> Moments:
        mean = c4(self.n, ar)
        return Moments(mean, np.sqrt((1 - mean) * (1 + mean)))


class Range(SpreadStatistic, name="range"):
    label = "sample range"

    def plotted(self, samples: Floats, center: Number) -> Floats:
        return np.ptp(samples, axis=-1)

    def moments(self, ar: Arithmetic = DOUBLE) -> Moments:
        return Moments(d2(self.n, ar), d3(self.n, ar))

    def errors(self, scale: float) -> Errors:
        return super().errors(scale)._replace(rate=0.5 / scale**2)

    def tails(self, ar: Arithmetic, x: Number) -> Level:
        return range_law(self.n).tails(ar, x)

    def density(self, ar: Arithmetic, x: Number) -> Number:
        return range_law(self.n).density(ar, x)

    def quantile(self, ar: Arithmetic, p: Number, q: Number) -> Number:
        """By Newton's method on the logarithm of the smaller tail, which is concave in log x."""
        lower = p < q

        def log_step(x: Number) -> Number:
            tail = _pick(lower, *self.tails(ar, x))
            step = np.log(_pick(lower, p, q) / tail) * tail / (x * self.density(ar, x))
            return _pick(lower, step, np.where(step > -0.25, -step, ar.number(0.25)))

        return positive_root(ar, log_step, 0 * p + d2(self.n, ar), ar.aim + 6)


@dataclass
class Stretched(Continuous):
    """The law of a measure of spread when sigma is `scale` times what it was."""

    of: SpreadStatistic
    scale: Number = 1.0

    def _factor(self, ar: Arithmetic) -> Number:
        return ar.decimal(self.scale) ** self.of.power

    def tails(self, ar: Arithmetic, x: Number) -> Level:
        return self.of.tails(ar, x / self._factor(ar))

    def density(self, ar: Arithmetic, x: Number) -> Number:
        return self.of.density(ar, x / self._factor(ar)) / self._factor(ar)

    def moments(self, ar: Arithmetic) -> Moments:
        return Moments(*(each * self._factor(ar) for each in self.of.moments(ar)))

    def ends(self, ar: Arithmetic) -> tuple[Break | None, Break | None]:
        return Break(ar.number(0), Fraction(self.of.n - 1, self.of.power) - 1), None

    def levels(self, ar: Arithmetic, p: Number, q: Number) -> Level:
        least = ar.number(10) ** -int(ar.aim + 8)  # no result feels what is rarer
        p, q = (_pick(tail > least, tail, least) for tail in (p, q))
        return self.tails(ar, self.of.quantile(ar, p, q))
