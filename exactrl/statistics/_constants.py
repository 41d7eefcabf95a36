"""The control-chart constants c4, d2 and d3 for n standard normal values, in any arithmetic."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._checks import integer
from exactrl.numerics._special import apply, stirling
from exactrl.statistics._quadrature import by_doubling, composite_rule, log_cutoff
from exactrl.statistics._range_law import range_law


@lru_cache(maxsize=256)
def c4(n: int, ar: Arithmetic = DOUBLE) -> Any:
    """The mean of the standard deviation: sqrt(2 / k) gamma((k + 1) / 2) / gamma(k / 2), k = n - 1.

    The large terms of Stirling's formula are cancelled by hand, so that a large n loses no digits.
    """
    k = integer("n", n, 2) - 1
    with ar.active():
        uncancelled = (k * apply(ar, "log1p", 1 / ar.number(k)) - 1) / 2
        return np.exp(stirling(ar, (k + 1) / 2) - stirling(ar, k / 2) + uncancelled)


@lru_cache(maxsize=256)
def d2(n: int, ar: Arithmetic = DOUBLE) -> Any:
    """The mean of the range: the integral of 1 - Phi(x)^n - (1 - Phi(x))^n (Tippett 1925).

    The integrand is even and analytic, so the trapezoidal rule serves. Its variable is x / sqrt(2).
    """
    n = integer("n", n, 2)
    fewest_nodes = math.ceil(log_cutoff(ar))
    end = math.ceil(math.sqrt(log_cutoff(ar) + math.log(n)))

    def trapezoid(multiple: int) -> Any:
        count = fewest_nodes * multiple
        above = apply(ar, "erfc", ar.array(np.arange(count)) * end / count) / 2
        some_above = -apply(ar, "expm1", n * apply(ar, "log1p", -above))
        terms = some_above - above**n
        return (2 * terms.sum() - terms[0]) * end / count

    with ar.active():
        integral, _ = by_doubling(ar, trapezoid)
        return integral * np.sqrt(ar.number(2))


@lru_cache(maxsize=256)
def d3(n: int, ar: Arithmetic = DOUBLE) -> Any:
    """The standard deviation of the range, by Gauss rules on its density."""
    law = range_law(n)
    end = math.ceil(law.mean + 2 * math.sqrt(log_cutoff(ar)))  # the tail falls as exp(-r^2 / 4)

    def variance(size: int) -> Any:
        nodes, weights = composite_rule(ar, 2 * size)
        r = nodes * end
        return ((r - d2(n, ar)) ** 2 * law.density(ar, r)) @ weights * end

    with ar.active():
        return np.sqrt(by_doubling(ar, variance)[0])
