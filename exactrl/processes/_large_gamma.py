"""The gamma distribution with a large shape a, in floats and in balls.

SciPy's incomplete gamma function fails for such shapes, and flint's slows down. A float near a
also says too little about its distance from a. So the variable here is y, a gamma variable less
its mean, and the tails come from Temme's (1979) uniform expansion.

Let mu = y / a, and let eta have the sign of mu, with eta^2 / 2 = mu - log(1 + mu). Then

    P(Y > y) = P(Z > eta sqrt(a)) + phi(eta sqrt(a)) B(eta) / (G sqrt(a)),

where Z is standard normal with the density phi, and G is the ratio of Gamma(a) to Stirling's
formula. Differentiating gives eta / mu = G + eta B - B' / a, from which G and the power series of
B follow (Gil, Segura and Temme 2007, section 8.3).
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.polynomial.polynomial import polyval

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Ball
from exactrl.numerics._elementary import expm1, log, log1p, maximum, minimum, sqrt, where
from exactrl.numerics._errors import Imprecise
from exactrl.numerics._types import Array, Floats, Number
from exactrl.processes._families import Family, Gamma, Normal, Tail

if TYPE_CHECKING:
    from flint import arb

_MAX_MU = 0.5
"""The expansion serves up to this |mu|. Beyond it a tail is below 1e-400, which is 0 in floats."""
_BITS_PER_TERM = 2.4
"""There |eta| < 0.63, and the series of B has the radius 2 sqrt(pi), which is 2^2.49 times more."""
_MAX_SAMPLED_SHAPE = 10**12
"""numpy's generator accepts or rejects a value by a sum whose error is 1e-16 times the shape."""
_MAX_NEWTON_STEPS = 100


@dataclass(frozen=True)
class LargeGamma(Family):
    """A gamma variable with a shape above `MAX_GAMMA_SHAPE`, less its mean."""

    shape: Fraction
    single_peak = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "ends", (-self.shape, None))
        object.__setattr__(self, "variance", self.shape)
        object.__setattr__(self, "smooth", self.shape.denominator == 1)

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        if self.shape > _MAX_SAMPLED_SHAPE:
            return super().sample(rng, shape)
        return rng.standard_gamma(float(self.shape), shape) - float(self.shape)

    def tail(self, side: int, shift: float, scale: Fraction) -> Tail:
        return Gamma(self.shape).tail(side, shift, scale)

    def power(self, point: Fraction) -> Fraction:
        return self.shape - 1

    def _density(self, ar: Arithmetic, x: Number) -> Number:
        a = ar.number(self.shape)
        z = _eta(ar, x / a) * sqrt(a)
        return Normal()._density(ar, z) * sqrt(a) / (_expansion(ar, self.shape)[0] * (a + x))

    def _tails(self, x: Floats) -> tuple[Floats, Floats]:
        with DOUBLE.active():
            mu = np.clip(np.asarray(x, dtype=float) / float(self.shape), -_MAX_MU, _MAX_MU)
            return cast(tuple[Floats, Floats], self._expanded_tails(DOUBLE, mu))

    def _ball_tails(self, ar: Ball, x: "arb") -> tuple["arb", "arb"]:
        a, y = ar.number(self.shape), x.mid()
        if not y > -a:
            return ar.number(0), ar.number(1)
        if abs(y) < _MAX_MU * a:
            return self._expanded_tails(ar, y / a)
        small = self._far_tail(ar, y)
        return (small, 1 - small) if y < 0 else (1 - small, small)

    def _expanded_tails(self, ar: Arithmetic, mu: Number) -> tuple[Number, Number]:
        stirling_ratio, series = _expansion(ar, self.shape)
        eta, root = _eta(ar, mu), sqrt(ar.number(self.shape))
        below, above = Normal().tails(ar, eta * root)
        excess = (
            Normal()._density(ar, eta * root)
            * polyval(cast(Array, eta), series)
            / (stirling_ratio * root)
        )
        if ar is DOUBLE:  # the normal tail underflows a little sooner than its density
            excess = where(minimum(below, above) > 0, excess, 0)
        return below - excess, above + excess

    def _far_tail(self, ar: Ball, y: "arb") -> "arb":
        """The smaller tail, by parts: a series whose terms shrink by a third or more each."""
        a = ar.number(self.shape)
        x = a + y
        total = term = self._density(ar, y) * (x / a if y < 0 else 1)
        count = 0
        while term > total * ar.number(2) ** -ar.bits:
            count += 1
            term = term * (x / (a + count) if y < 0 else (a - count) / x)
            total += term
        return total

    def _quantile(self, p: Floats, q: Floats) -> Floats:
        with DOUBLE.active():
            found = self._ball_quantile(DOUBLE, maximum(p, 1e-305), maximum(q, 1e-305))
        return where(p > 0, where(q > 0, found, math.inf), -float(self.shape))

    def _ball_quantile(self, ar: Arithmetic, p: Number, q: Number) -> Number:
        """Newton's method on the logarithm of the smaller tail, which is concave in log(1 + mu)."""
        a, lower = ar.number(self.shape), p < q
        target = _pick(lower, p, q)
        sign = _pick(lower, ar.number(1), ar.number(-1))
        eta = Normal().quantile(ar, p, q) / sqrt(a)
        # Both guesses are right to the order eta^2, and stay in the support however far out.
        size = abs(eta)
        log_ratio = _pick(lower, -size - size * size / 6, log1p(size + size * size / 3))
        for _ in range(_MAX_NEWTON_STEPS):
            y = ar.centre(a * expm1(log_ratio))
            tail = _pick(lower, *self.tails(ar, y))
            miss = log(tail / target)
            log_ratio = ar.centre(log_ratio - sign * miss * tail / ((a + y) * self._density(ar, y)))
            if not np.any(ar.magnitude(miss) > -ar.aim / 2 - 3):  # the next miss is its square
                return ar.centre(a * expm1(log_ratio))
        raise Imprecise("a quantile of the distribution was not found")


def _pick(condition: Number, this: Number, that: Number) -> Number:
    """numpy's `where`, with a number for numbers rather than an array of no dimensions."""
    return where(condition, this, that)[()]


def _eta(ar: Arithmetic, mu: Number) -> Number:
    """The root of 2 (mu - log(1 + mu)), with the sign of mu and without cancellation."""
    if isinstance(ar, Ball):
        root = (2 * ar.special(lambda m: m - m.log1p(), mu)).sqrt()
        return -root if ar.centre(mu) < 0 else root
    # With v = mu / (2 + mu), log(1 + mu) is 2 (v + v^3 / 3 + ...), and mu - 2 v is mu v.
    mu = np.clip(cast(Floats, mu), -_MAX_MU, _MAX_MU)
    v = mu / (2 + mu)
    rest = polyval(v * v, 1 / np.arange(3.0, 39, 2))  # v^2 <= 1 / 9, and 9^-18 is below rounding
    return v * sqrt(2 * (2 + mu) - 4 * v * rest)


@lru_cache(maxsize=32)
def _expansion(ar: Arithmetic, shape: Fraction) -> tuple[Number, Array]:
    """G, and the coefficients of B from the constant term up."""
    given, a = _eta_over_mu(ar), ar.number(shape)
    series = ar.zeros(len(given) + 1)
    for n in range(len(given) - 1, 0, -1):
        series[n - 1] = given[n] + (n + 1) * series[n + 1] / a
    return 1 + series[1] / a, series


@lru_cache(maxsize=8)
def _eta_over_mu(ar: Arithmetic) -> Array:
    """The power series of eta / mu, which is mu' - eta because mu mu' = eta (1 + mu)."""
    count = math.ceil((ar.bits if isinstance(ar, Ball) else 53) / _BITS_PER_TERM) + 2
    mu = ar.zeros(count + 1)
    mu[1] = ar.number(1)
    for n in range(2, count + 1):
        products = (mu[2:n] * mu[n - 1 : 1 : -1]).sum()
        mu[n] = ar.centre(mu[n - 1] / (n + 1) - products / ar.number(2))
    series = mu[1:] * ar.array(np.arange(1, count + 1))
    series[1] -= 1
    return series
