"""The constants c4, d2 and d3, and the law of the range, for n standard normal values."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._checks import integer
from exactrl.numerics._special import apply, pi, stirling
from exactrl.statistics._sigma_law import SigmaLaw, depth, floats, panel_rule, refine


@lru_cache(maxsize=256)
def c4(n: int, ar: Arithmetic = DOUBLE) -> Number:
    """The mean of the standard deviation."""
    k = integer("n", n, 2) - 1
    with ar.active():
        growth = (k * apply(ar, "log1p", 1 / ar.number(k)) - 1) / 2
        return np.exp(stirling(ar, (k + 1) / 2) - stirling(ar, k / 2) + growth)


@lru_cache(maxsize=256)
def d2(n: int, ar: Arithmetic = DOUBLE) -> Number:
    """The mean of the range: the integral of the chance that x lies within it."""
    count = math.ceil(depth(ar))
    end = math.ceil(math.sqrt(depth(ar) + math.log(integer("n", n, 2))))

    def sums(size: int) -> Number:
        above = apply(ar, "erfc", ar.array(np.arange(count * size)) * end / (count * size)) / 2
        within = -apply(ar, "expm1", n * apply(ar, "log1p", -above)) - above**n
        return (2 * within.sum() - within[0]) * end / (count * size)

    with ar.active():
        return refine(ar, sums)[0] * np.sqrt(ar.number(2))


@lru_cache(maxsize=256)
def d3(n: int, ar: Arithmetic = DOUBLE) -> Number:
    """The standard deviation of the range."""
    law = range_law(n)
    end = math.ceil(law.mean + 2 * math.sqrt(depth(ar)))

    def sums(panels: int) -> Number:
        nodes, weights = panel_rule(ar, 2 * panels)
        return ((nodes * end - d2(n, ar)) ** 2 * law.density(ar, nodes * end)) @ weights * end

    with ar.active():
        return np.sqrt(refine(ar, sums)[0])


@lru_cache(maxsize=64)
def range_law(n: int) -> SigmaLaw:
    """The law of the range."""
    return _Range(integer("n", n, 2))


class _Range(SigmaLaw):
    """The density is n (n - 1) exp(-r² / 4) / (2 pi) times the integral of exp(-x²) D^(n - 2),
    where D is the chance of a value within r / 2 of the midrange x."""

    power = Fraction(0)

    def __init__(self, n: int) -> None:
        self.n, self.dimension = n, n - 1
        self.mean = -2 * float(ndtri(0.625 / (n + 0.25)))
        self.sd = min(0.85, 3 / self.mean)

    def rate(self, ar: Arithmetic) -> Number:
        return ar.number(1) / 2

    def _outline(self, ar: Arithmetic, w: Number) -> Number:
        return -w * w / 4 + ((self.n - 2) * _log_erf(ar, w) if self.n > 2 else 0)

    def _noise(self, w: Number) -> Number:
        return 4 * abs(self._outline(DOUBLE, w))

    def _smooth(self, ar: Arithmetic, w: Number) -> Number:
        flat = 4 * math.sqrt(depth(ar) + math.log(self.n))  # from here on, D is 1
        return super()._smooth(ar, np.where(floats(w) < flat, w, ar.number(flat)))

    def _rest(self, ar: Arithmetic, w: Number) -> Number:
        n, half, count = self.n, floats(w) / 2, math.ceil(depth(ar) / 2.5)
        middle, root = _log_erf(ar, w)[:, None], np.sqrt(ar.number(2))
        bend = half * np.exp(-half * half / 2 - floats(middle[:, 0])) / math.sqrt(2 * math.pi)
        end = ar.array(np.sqrt(depth(ar) / (1 + (n - 2) * bend)))

        def sums(size: int) -> Number:
            x = np.outer(end, ar.array(np.arange(count * size)) / (count * size))
            near, far = ((x + side * w[:, None] / 2) / root for side in (-1, 1))
            tail, beyond = apply(ar, "erfc", abs(near)) / 2, apply(ar, "erfc", far) / 2
            covered = floats(near) < 0
            logs = np.empty_like(x)
            logs[covered] = apply(ar, "log1p", -(tail + beyond)[covered])
            logs[~covered] = np.log((tail - beyond)[~covered])
            if ar is DOUBLE and (narrow := w < 1).any():  # where those differences cancel
                nodes, weights = panel_rule(ar, 1)
                y = x[narrow, :, None] + w[narrow, None, None] * (nodes - 0.5)
                mean = np.exp(-y * y / 2) @ weights / math.sqrt(2 * math.pi)
                logs[narrow] = np.log(mean * w[narrow, None])
            terms = np.exp((n - 2) * (logs - middle) - x * x)
            return (2 * terms.sum(axis=1) - terms[:, 0]) * end / (count * size)

        return np.log(refine(ar, sums, self._noise(2 * half))[0] * n * (n - 1) / (2 * pi(ar)))


def _log_erf(ar: Arithmetic, r: Number) -> Number:
    """The logarithm of the chance of a value within r / 2 of 0."""
    x = np.asarray(r / np.sqrt(ar.number(8)), dtype=ar.dtype)
    logs, small = np.empty_like(x), floats(x) < 0.5
    logs[small] = np.log(apply(ar, "erf", x[small]))
    logs[~small] = apply(ar, "log1p", -apply(ar, "erfc", x[~small]))
    return logs[()]
