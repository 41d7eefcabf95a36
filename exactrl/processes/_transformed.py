"""The lognormal and Weibull families.

Their means and variances are irrational, and are held as fractions with more digits than can be
asked for. A narrow law of either family lies close to 1, where floats are too coarse for it, so its
variable is X - 1.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, cast

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Ball
from exactrl.numerics._checks import MAX_DIGITS
from exactrl.numerics._elementary import exp, expm1, log, log1p, maximum, where
from exactrl.numerics._ranges import MAX_WEIBULL_SHAPE, MIN_LOGNORMAL_SIGMA
from exactrl.numerics._types import Floats, Number
from exactrl.processes._families import Family, Normal, Tail

if TYPE_CHECKING:
    from flint import arb

BITS = 4 * MAX_DIGITS


class _Positive(Family):
    """The law of X - `origin` for a positive X, with formulas that serve floats and balls."""

    single_peak = True
    origin = 0
    smooth = False

    def _describe(
        self, moment: Callable[[Ball, int], "arb"], width: Fraction, narrow: bool
    ) -> None:
        """Set the support, mean and variance, from the moments of X and the width of log X."""
        object.__setattr__(self, "origin", int(narrow))
        object.__setattr__(self, "ends", (Fraction(-self.origin), None))
        cancelled = 2 * int(1 / width).bit_length() if narrow else 0  # bits, in the variance
        ar = Ball(MAX_DIGITS, MAX_DIGITS, BITS + cancelled)
        with ar.active():
            mean = moment(ar, 1)
            object.__setattr__(self, "centre", _fraction(mean) - self.origin)
            object.__setattr__(self, "variance", _fraction(moment(ar, 2) - mean**2))

    def _log(self, x: Number) -> Number:
        """log X, at a point of the family's scale."""
        return log1p(x) if self.origin else log(x)

    def _tails(self, x: Floats) -> tuple[Floats, Floats]:
        with DOUBLE.active():
            return cast(tuple[Floats, Floats], self._levels(DOUBLE, maximum(x, -self.origin)))

    def _ball_tails(self, ar: Ball, x: "arb") -> tuple["arb", "arb"]:
        if x.mid() > -self.origin:
            return self._levels(ar, x.mid())
        return ar.number(0), ar.number(1)

    def _quantile(self, p: Floats, q: Floats) -> Floats:
        with DOUBLE.active():
            return self._ball_quantile(DOUBLE, p, q)

    def _levels(self, ar: Arithmetic, x: Number) -> tuple[Number, Number]:
        raise NotImplementedError


@dataclass(frozen=True)
class Lognormal(_Positive):
    """log X is normal, with the mean 0 and the standard deviation `sigma`."""

    sigma: Fraction

    def __post_init__(self) -> None:
        self._describe(
            lambda ar, r: ar.number((r * self.sigma) ** 2 / 2).exp(),
            self.sigma,
            narrow=self.sigma < MIN_LOGNORMAL_SIGMA,
        )

    def power(self, point: Fraction) -> None:
        return None

    def tail(self, side: int, shift: float, scale: Fraction) -> Tail:
        return Tail(Fraction(1), -side * math.sqrt(2) * math.log(scale) / float(self.sigma))

    def _density(self, ar: Arithmetic, x: Number) -> Number:
        sigma = ar.number(self.sigma)
        return Normal()._density(ar, self._log(x) / sigma) / (sigma * (x + self.origin))

    def _levels(self, ar: Arithmetic, x: Number) -> tuple[Number, Number]:
        return Normal().tails(ar, self._log(x) / ar.number(self.sigma))

    def _ball_quantile(self, ar: Arithmetic, p: Number, q: Number) -> Number:
        log_x = ar.number(self.sigma) * Normal().quantile(ar, p, q)
        return expm1(log_x) if self.origin else exp(log_x)


@dataclass(frozen=True)
class Weibull(_Positive):
    """X to the power `shape` is a standard exponential variable."""

    shape: Fraction

    def __post_init__(self) -> None:
        self._describe(
            lambda ar, r: ar.number(1 + r / self.shape).gamma(),
            1 / self.shape,
            narrow=self.shape > MAX_WEIBULL_SHAPE,
        )
        object.__setattr__(self, "smooth", self.shape.denominator == 1)

    def power(self, point: Fraction) -> Fraction | None:
        return self.shape - 1 if self.smooth else None

    def tail(self, side: int, shift: float, scale: Fraction) -> Tail:
        """With x^k = l, (scale x + b)^k = scale^k l + a multiple of b l^(1 - 1/k), and so on.

        The other tail has an end, so only the sign of that term counts; it is given as `root`.
        """
        k, b = self.shape, shift + float((1 - scale) * (self.centre + self.origin))
        index = Fraction(math.exp(min(max(k * math.log(scale), -200), 200)))
        simple = index.limit_denominator(10**6)
        if scale == 1 or (
            k.numerator + k.denominator < 200 and simple**k.denominator == scale**k.numerator
        ):
            return Tail(simple, -b * (k > 1))
        return Tail(index, doubt=1e-13 * float(index))

    def _density(self, ar: Arithmetic, x: Number) -> Number:
        k = ar.number(self.shape)
        return k * exp((k - 1) * self._log(x) - self._cumulative_hazard(ar, x))

    def _cumulative_hazard(self, ar: Arithmetic, x: Number) -> Number:
        k = ar.number(self.shape)
        return exp(k * log1p(x)) if self.origin else x**k

    def _levels(self, ar: Arithmetic, x: Number) -> tuple[Number, Number]:
        hazard = self._cumulative_hazard(ar, x)
        return -expm1(-hazard), exp(-hazard)

    def _ball_quantile(self, ar: Arithmetic, p: Number, q: Number) -> Number:
        hazard, power = where(p < q, -log1p(-p), -log(q))[()], ar.number(1 / self.shape)
        return expm1(power * log(hazard)) if self.origin else hazard**power


def exponential(x: Fraction) -> Fraction:
    """exp(x), to more digits than can be asked for."""
    ar = Ball(MAX_DIGITS, MAX_DIGITS, BITS)
    with ar.active():
        return _fraction(ar.number(x).exp())


def _fraction(ball: "arb") -> Fraction:
    mantissa, exponent = map(int, ball.mid().man_exp())
    return mantissa * Fraction(2) ** exponent
