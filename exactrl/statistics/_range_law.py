"""The law of the range of n standard normal values.

Let the least and the greatest value be x - r/2 and x + r/2, so that x is the midrange. The other
n - 2 values lie between them, each with the chance D(x, r) = Phi(x + r/2) - Phi(x - r/2). So the
range has the density

    f(r) = n (n - 1) / (2 pi) exp(-r^2 / 4) integral of exp(-x^2) D(x, r)^(n - 2) dx.

The integrand is even, analytic and greatest at x = 0. For such a function the error of the
trapezoidal rule falls exponentially with the number of nodes (Trefethen and Weideman 2014), and the
nodes are doubled until the value stands still.
"""

import math
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import ndtri

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._checks import integer
from exactrl.numerics._special import apply, pi
from exactrl.numerics._types import Array
from exactrl.statistics._quadrature import by_doubling, composite_rule, floats, log_cutoff
from exactrl.statistics._sigma_law import SigmaLaw


@lru_cache(maxsize=64)
def range_law(n: int) -> SigmaLaw:
    """The law of the range of n standard normal values."""
    return _RangeLaw(integer("n", n, 2))


class _RangeLaw(SigmaLaw):
    """Its leading terms are -r^2 / 4 + (n - 2) log D(0, r)."""

    power = Fraction(0)

    def __init__(self, n: int) -> None:
        self.n, self.dimension = n, n - 1
        # Twice Blom's approximation to the mean of the greatest value.
        self.mean = -2 * float(ndtri(0.625 / (n + 0.25)))
        # d3 is near 0.85 for small n, and then falls in inverse proportion to the mean.
        self.sd = min(0.85, 3 / self.mean)

    def rate(self, ar: Arithmetic) -> Any:
        return ar.number(1) / 2

    def _leading_terms(self, ar: Arithmetic, w: Any) -> Any:
        if self.n == 2:
            return -w * w / 4
        return -w * w / 4 + (self.n - 2) * _log_central_chance(ar, w)

    def _noise(self, w: Any) -> Any:
        return 4 * abs(self._leading_terms(DOUBLE, w))

    def _interpolated_remainder(self, ar: Arithmetic, w: Any) -> Any:
        """For so wide a range that D is 1 wherever exp(-x^2) matters, the remainder is constant."""
        wide = 4 * math.sqrt(log_cutoff(ar) + math.log(self.n))
        return super()._interpolated_remainder(ar, np.where(floats(w) < wide, w, ar.number(wide)))

    def _remainder(self, ar: Arithmetic, w: Array) -> Array:
        """The logarithm of the integral, with D(x, r) divided by D(0, r), and of its constant."""
        n, half = self.n, floats(w) / 2
        log_central = _log_central_chance(ar, w)
        # log D(x, r) falls as curvature * x^2 near 0, which shows where the integrand dies away.
        curvature = half * np.exp(-half * half / 2 - floats(log_central)) / math.sqrt(2 * math.pi)
        ends = ar.array(np.sqrt(log_cutoff(ar) / (1 + (n - 2) * curvature)))
        # A normal curve cut off at exp(-c) needs c / pi nodes on each side. This is a few more.
        fewest_nodes = math.ceil(log_cutoff(ar) / 2.5)

        def trapezoid(multiple: int) -> Array:
            count = fewest_nodes * multiple
            x = np.outer(ends, ar.array(np.arange(count)) / count)
            log_ratios = _log_chance_between(ar, x, w) - log_central[:, None]
            terms = np.exp((n - 2) * log_ratios - x * x)
            return (2 * terms.sum(axis=1) - terms[:, 0]) * ends / count

        integrals, _ = by_doubling(ar, trapezoid, self._noise(floats(w)))
        return np.log(integrals * n * (n - 1) / (2 * pi(ar)))


def _log_chance_between(ar: Arithmetic, x: Array, r: Array) -> Array:
    """log D(x, r) for x >= 0, where `x` has a row for each r."""
    root_two = np.sqrt(ar.number(2))
    lower, upper = (x - r[:, None] / 2) / root_two, (x + r[:, None] / 2) / root_two
    beyond_lower, beyond_upper = apply(ar, "erfc", abs(lower)) / 2, apply(ar, "erfc", upper) / 2
    spans_zero = floats(lower) < 0
    logs = np.empty_like(x)
    logs[spans_zero] = apply(ar, "log1p", -(beyond_lower + beyond_upper)[spans_zero])
    logs[~spans_zero] = np.log((beyond_lower - beyond_upper)[~spans_zero])
    if ar is DOUBLE:  # over a short interval those differences cancel, so integrate the density
        short = r < 1
        nodes, weights = composite_rule(ar, 1)
        y = x[short, :, None] + r[short, None, None] * (nodes - 0.5)
        mean_density = np.exp(-y * y / 2) @ weights / math.sqrt(2 * math.pi)
        logs[short] = np.log(mean_density * r[short, None])
    return logs


def _log_central_chance(ar: Arithmetic, r: Any) -> Any:
    """log D(0, r), from whichever of D and 1 - D is the smaller."""
    x = np.asarray(r / np.sqrt(ar.number(8)), dtype=ar.dtype)
    logs, small = np.empty_like(x), floats(x) < 0.5
    logs[small] = np.log(apply(ar, "erf", x[small]))
    logs[~small] = apply(ar, "log1p", -apply(ar, "erfc", x[~small]))
    return logs[()]
