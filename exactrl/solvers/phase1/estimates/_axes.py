"""The laws of the two estimates, each on a scale on which conditional run lengths are smooth.

U is the error of the estimated mean, in standard deviations of one plotted mean. W is the estimate
of sigma over the true sigma. For normal data they are independent. The trapezoid rule needs an
integrand that is analytic in a wide strip about the real line, so each estimate is written as a
function of a coordinate x that runs over the whole line.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._axis import Level, between
from exactrl.numerics._elementary import exp, log, sqrt
from exactrl.numerics._special import pi
from exactrl.numerics._types import Array
from exactrl.statistics._law import Gaussian
from exactrl.statistics._sigma_law import SigmaLaw

_LN10 = math.log(10)
# With a step h, the trapezoid rule has the error exp(-2 pi^2 sd^2 / h^2) on a normal density. So d
# digits need h = 2.9 sd / sqrt(d).
_NORMAL_STEP = 2.9
# With a singularity at a distance a from the real line the error is exp(-2 pi a / h), so d digits
# need h = 2.73 a / d. Experiment puts a at about 0.5 for the mean's x and at 0.6 for sigma's.
_MEAN_STRIP_STEP, _SIGMA_STRIP_STEP = 1.4, 1.6
_STEP_BITS = 6


class EstimateAxis(ABC):
    """The law of an estimate, as that of a coordinate x."""

    even = False
    """Whether x is at least 0, and stands for -x too."""

    @abstractmethod
    def estimate(self, ar: Arithmetic, x: Array) -> Array:
        """The estimate at each coordinate."""

    @abstractmethod
    def log_density(self, ar: Arithmetic, x: Array) -> Array:
        """The logarithm of the coordinate's density."""

    @abstractmethod
    def tails(self, ar: Arithmetic, x: Array) -> Level:
        """The chances that the coordinate is below x, and that it is above."""

    @abstractmethod
    def span(self, digits: float) -> tuple[float, float]:
        """The coordinates beyond which a chance of less than 10^-digits is left."""

    @abstractmethod
    def step(self, digits: float) -> float:
        """About the step with which the trapezoid rule gives so many digits."""


@dataclass
class MeanAxis(EstimateAxis):
    """The error of the grand mean of m samples, as U = shift - width * sinh(x).

    The ARL has a sharp peak where the estimate equals the changed mean, and poles in the complex
    plane about `width` from there. Even steps in x are short at the peak and longer away from it.
    """

    m: float
    changed: Gaussian
    """The law of a point after the change, whose mean is the shift."""
    width: float
    even: bool = False

    def estimate(self, ar: Arithmetic, x: Array) -> Array:
        return self.changed.moments(ar).mean - ar.number(self.width) * np.sinh(x)

    def log_density(self, ar: Arithmetic, x: Array) -> Array:
        constant_and_jacobian = log(np.cosh(x) * self.width * sqrt(self.m / (2 * pi(ar))))
        if not self.even:
            return constant_and_jacobian + self._exponent(ar, x)
        likelier = -x if self._shift < 0 else x
        larger, smaller = self._exponent(ar, likelier), self._exponent(ar, -likelier)
        return constant_and_jacobian + larger + log(1 + exp(smaller - larger))

    def tails(self, ar: Arithmetic, x: Array) -> Level:
        root = sqrt(ar.number(self.m))
        at_x = Gaussian().tails(ar, -root * self.estimate(ar, x))
        if not self.even:
            return at_x
        at_mirror = Gaussian().tails(ar, -root * self.estimate(ar, -x))
        return between(at_mirror, at_x), at_mirror[0] + at_x[1]

    def span(self, digits: float) -> tuple[float, float]:
        reach = math.sqrt(2 * _LN10 * digits / self.m)
        shift = abs(self._shift) if self.even else self._shift
        low, high = (math.asinh((shift + side * reach) / self.width) for side in (-1, 1))
        return max(low, 0) if self.even else low, high

    def step(self, digits: float) -> float:
        # The density is narrowest in x where U moves fastest, two standard errors beyond the shift.
        steepest = math.hypot(self.width, abs(self._shift) + 2 / math.sqrt(self.m))
        return min(_NORMAL_STEP / math.sqrt(digits * self.m) / steepest, _MEAN_STRIP_STEP / digits)

    @property
    def _shift(self) -> float:
        return self.changed.floats()[0]

    def _exponent(self, ar: Arithmetic, x: Array) -> Array:
        """That of the normal density of U."""
        return self.estimate(ar, x) ** 2 * self.m / -2


@dataclass
class SigmaAxis(EstimateAxis):
    """The estimate of sigma over sigma, as W = exp(x)."""

    law: SigmaLaw

    def estimate(self, ar: Arithmetic, x: Array) -> Array:
        return exp(x)

    def log_density(self, ar: Arithmetic, x: Array) -> Array:
        return self.law.log_density(ar, exp(x)) + x

    def tails(self, ar: Arithmetic, x: Array) -> Level:
        return self.law.tails(ar, exp(x))

    def span(self, digits: float) -> tuple[float, float]:
        """Each end is interpolated among trial points, which the law's two tails place."""
        law, fall = self.law, _LN10 * digits
        # From a tenth of the deviations at which a normal density falls so far, to well beyond.
        z = np.linspace(0.1, 1.3, 40) * math.sqrt(2 * fall)
        below = -z * law.sd - z**2 / (2 * law.dimension)
        above = np.log1p(z / math.sqrt(min(law.rate(DOUBLE), law.sd**-2)))
        ends = []
        for trials in (below, above):
            with DOUBLE.active():
                falls = -self.log_density(DOUBLE, trials) - math.log(law.sd)
            ends.append(float(np.interp(fall, falls, trials)))
        return ends[0], ends[1]

    def step(self, digits: float) -> float:
        for_density = _NORMAL_STEP * self.law.sd / math.sqrt(digits)
        return 1 / math.hypot(1 / for_density, digits / _SIGMA_STRIP_STEP)


def first_step(axis: EstimateAxis, digits: float, widening: float = 1) -> float:
    """A step at which the trapezoid rule can usually confirm so many digits without halving it.

    It confirms them when twice the step gives two thirds of them, and a digit more. The step has
    few bits, so that its multiples are exact.
    """
    mantissa, exponent = math.frexp(axis.step(0.7 * digits + 0.8) / 2 * widening)
    return math.ldexp(round(mantissa * 2**_STEP_BITS), exponent - _STEP_BITS)
