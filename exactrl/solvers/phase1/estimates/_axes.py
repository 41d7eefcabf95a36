"""The two estimates, each on a scale on which conditional run lengths are smooth."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._axis import Level, between
from exactrl.numerics._special import pi
from exactrl.statistics._law import Gaussian
from exactrl.statistics._sigma_law import SigmaLaw

_LN10 = math.log(10)


class Axis(ABC):
    """An estimate's law, as that of a coordinate x."""

    even = False
    """Whether x is at least 0, and stands for -x too."""

    @abstractmethod
    def estimate(self, ar: Arithmetic, x: Number) -> Number: ...

    @abstractmethod
    def log_density(self, ar: Arithmetic, x: Number) -> Number: ...

    @abstractmethod
    def tails(self, ar: Arithmetic, x: Number) -> Level: ...

    @abstractmethod
    def span(self, digits: float) -> tuple[float, float]:
        """The ends beyond which less than 10^-digits is left."""

    @abstractmethod
    def step(self, digits: float) -> float:
        """About the step with which the trapezoid rule gives so many digits."""


@dataclass
class Centre(Axis):
    """The grand mean U of m samples, in deviations of one's mean: U = peak - width sinh(x).

    The ARL has a sharp peak where the estimate equals the changed mean, and poles beside it.
    """

    m: float
    peak: Gaussian
    width: float
    even: bool = False

    def estimate(self, ar: Arithmetic, x: Number) -> Number:
        return self.peak.moments(ar).mean - ar.number(self.width) * np.sinh(x)

    def log_density(self, ar: Arithmetic, x: Number) -> Number:
        slope = np.log(np.cosh(x) * self.width * np.sqrt(self.m / (2 * pi(ar))))
        near, far = (self.estimate(ar, y) ** 2 * self.m / -2 for y in self._both(x))
        return slope + near + (np.log(1 + np.exp(far - near)) if self.even else 0)

    def tails(self, ar: Arithmetic, x: Number) -> Level:
        root = np.sqrt(ar.number(self.m))
        here, there = (Gaussian().tails(ar, -root * self.estimate(ar, y)) for y in (x, -x))
        return (between(there, here), there[0] + here[1]) if self.even else here

    def span(self, digits: float) -> tuple[float, float]:
        peak, reach = self.peak.floats()[0], math.sqrt(2 * _LN10 * digits / self.m)
        peak = abs(peak) if self.even else peak
        low, high = (math.asinh((peak + side * reach) / self.width) for side in (-1, 1))
        return max(low, 0) if self.even else low, high

    def step(self, digits: float) -> float:
        slope = math.hypot(self.width, abs(self.peak.floats()[0]) + 2 / math.sqrt(self.m))
        return min(2.9 / math.sqrt(digits * self.m) / slope, 1.4 / digits)

    def _both(self, x: Number) -> tuple[Number, Number]:
        return (-x, x) if self.even and self.peak.floats()[0] < 0 else (x, -x)


@dataclass
class Spread(Axis):
    """The estimate of sigma over sigma: W = exp(x)."""

    law: SigmaLaw

    def estimate(self, ar: Arithmetic, x: Number) -> Number:
        return np.exp(x)

    def log_density(self, ar: Arithmetic, x: Number) -> Number:
        return self.law.log_density(ar, np.exp(x)) + x

    def tails(self, ar: Arithmetic, x: Number) -> Level:
        return self.law.tails(ar, np.exp(x))

    def span(self, digits: float) -> tuple[float, float]:
        law, depth = self.law, _LN10 * digits
        z = np.linspace(0.1, 1.3, 40) * math.sqrt(2 * depth)
        downs = -z * law.sd - z**2 / (2 * law.dimension)
        ups = np.log1p(z / math.sqrt(min(law.rate(DOUBLE), law.sd**-2)))
        ends = []
        for x in (downs, ups):
            with DOUBLE.active():
                falls = -self.log_density(DOUBLE, x) - math.log(law.sd)
            ends.append(float(np.interp(depth, falls, x)))
        return ends[0], ends[1]

    def step(self, digits: float) -> float:
        return 1 / math.hypot(math.sqrt(digits) / (2.9 * self.law.sd), digits / 1.6)
