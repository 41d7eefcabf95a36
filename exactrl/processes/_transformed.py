"""The lognormal and Weibull families.

Their means and variances are irrational, and are held as fractions with more digits than can be
asked for.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Ball, Number
from exactrl.numerics._checks import MAX_DIGITS
from exactrl.processes._families import Family, Normal, Tail

BITS = 4 * MAX_DIGITS


class _Positive(Family):
    """A family on x > 0 whose formulas serve both floats and balls."""

    ends = (Fraction(0), None)
    smooth = False

    def _set_moments(self, moment: Callable[[Ball, int], Number]) -> None:
        with (ar := Ball(MAX_DIGITS, MAX_DIGITS, BITS)).active():
            mean = moment(ar, 1)
            for name, value in ("centre", mean), ("variance", moment(ar, 2) - mean**2):
                mantissa, exponent = map(int, value.mid().man_exp())
                object.__setattr__(self, name, mantissa * Fraction(2) ** exponent)

    def _tails(self, x: Number) -> tuple[Number, Number]:
        with DOUBLE.active():
            return self._levels(DOUBLE, np.maximum(x, 0))

    def _ball_tails(self, ar: Ball, x: Number) -> tuple[Number, Number]:
        return self._levels(ar, x.mid()) if x.mid() > 0 else (ar.number(0), ar.number(1))

    def _quantile(self, p: Number, q: Number) -> Number:
        with DOUBLE.active():
            return self._ball_quantile(DOUBLE, p, q)

    def _levels(self, ar: Arithmetic, x: Number) -> tuple[Number, Number]:
        raise NotImplementedError


@dataclass(frozen=True)
class Lognormal(_Positive):
    sigma: Fraction

    def __post_init__(self) -> None:
        self._set_moments(lambda ar, r: ar.number((r * self.sigma) ** 2 / 2).exp())

    def power(self, point: Fraction) -> None:
        return None

    def tail(self, side: int, shift: float, scale: Fraction) -> Tail:
        return Tail(Fraction(1), -side * math.sqrt(2) * math.log(scale) / float(self.sigma))

    def _density(self, ar: Arithmetic, x: Number) -> Number:
        sigma = ar.number(self.sigma)
        return Normal()._density(ar, np.log(x) / sigma) / (sigma * x)

    def _levels(self, ar: Arithmetic, x: Number) -> tuple[Number, Number]:
        return Normal().tails(ar, np.log(x) / ar.number(self.sigma))

    def _ball_quantile(self, ar: Arithmetic, p: Number, q: Number) -> Number:
        return np.exp(ar.number(self.sigma) * Normal().quantile(ar, p, q))


@dataclass(frozen=True)
class Weibull(_Positive):
    shape: Fraction

    def __post_init__(self) -> None:
        self._set_moments(lambda ar, r: ar.number(1 + r / self.shape).gamma())
        object.__setattr__(self, "smooth", self.shape.denominator == 1)

    def power(self, point: Fraction) -> Fraction | None:
        return self.shape - 1 if self.smooth else None

    def tail(self, side: int, shift: float, scale: Fraction) -> Tail:
        """With x^k = l, (scale x + b)^k = scale^k l + a multiple of b l^(1 - 1/k), and so on.

        The other tail has an end, so only the sign of that term counts; it is given as `root`.
        """
        k, b = self.shape, shift + float((1 - scale) * self.centre)
        index = Fraction(math.exp(min(max(k * math.log(scale), -200), 200)))
        simple = index.limit_denominator(10**6)
        if scale == 1 or (
            k.numerator + k.denominator < 200 and simple**k.denominator == scale**k.numerator
        ):
            return Tail(simple, -b * (k > 1))
        return Tail(index, doubt=1e-13 * float(index))

    def _density(self, ar: Arithmetic, x: Number) -> Number:
        k = ar.number(self.shape)
        return k * np.exp((k - 1) * np.log(x) - x**k)

    def _levels(self, ar: Arithmetic, x: Number) -> tuple[Number, Number]:
        hazard = x ** ar.number(self.shape)
        return -np.expm1(-hazard), np.exp(-hazard)

    def _ball_quantile(self, ar: Arithmetic, p: Number, q: Number) -> Number:
        return np.where(p < q, -np.log1p(-p), -np.log(q))[()] ** ar.number(1 / self.shape)
