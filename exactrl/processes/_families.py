"""The named families of distributions, in floats and in balls.

Each works on its own natural scale, where its support starts at 0 if it has a start. A level is
always carried as the pair (p, q) with p + q = 1, so that neither tail is formed from the other.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
from scipy import special

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Ball
from exactrl.numerics._elementary import exp, log, log1p, maximum, minimum, sqrt, where
from exactrl.numerics._ranges import MAX_FLINT_DF, MAX_STUDENT_X
from exactrl.numerics._roots import positive_root
from exactrl.numerics._special import pi, stirling
from exactrl.numerics._types import Array, Floats, Number, Values

if TYPE_CHECKING:
    from flint import arb


class Tail(NamedTuple):
    """How one tail of a distribution compares with the same tail after a change.

    Beyond the point where the changed tail holds w = exp(-l), the original holds, up to a bounded
    factor, w^index exp(root sqrt(l)) l^log. An index of 0 means that the changed distribution ends
    sooner or falls off faster than any power of the original, and infinity the reverse. A measured
    index is uncertain by `doubt`; if that is not 0, `root` and `log` are unknown.
    """

    index: Any
    root: float = 0.0
    log: Fraction = Fraction(0)
    doubt: float = 0.0


class Family(ABC):
    """A continuous distribution on its natural scale."""

    centre: Fraction = Fraction(0)
    """The mean, or the median if there is no mean."""
    variance: Fraction | None = None
    ends: tuple[Fraction | None, Fraction | None] = (None, None)
    corners: tuple[Fraction, ...] = ()
    """Points within the support at which the density is not analytic."""
    smooth: bool = True
    """Whether the density is analytic up to each end and corner, from either side."""
    single_peak: bool = False
    """Whether the density is known to have no peak but the one that its quartiles measure."""
    mirrored_ends: bool = False
    """Whether it is symmetric about the middle of a support that runs from 0 to an upper end."""

    def support(self) -> tuple[float, float]:
        low, high = self.ends
        return -math.inf if low is None else float(low), math.inf if high is None else float(high)

    def tails(self, ar: Arithmetic, x: Values) -> tuple[Values, Values]:
        """P(X <= x) and P(X > x)."""
        if ar is DOUBLE:
            return cast("tuple[Values, Values]", self._tails(cast(Floats, x)))
        return np.frompyfunc(lambda point: self._ball_tails(ar, point), 1, 2)(cast(Array, x))

    def quantile(self, ar: Arithmetic, p: Values, q: Values) -> Values:
        """The x with P(X <= x) = p and P(X > x) = q."""
        if ar is DOUBLE:
            return cast(Values, self._quantile(cast(Floats, p), cast(Floats, q)))
        each: Callable[..., Number] = np.frompyfunc(partial(self._ball_quantile, ar), 2, 1)
        return cast(Values, each(p, q))

    def density(self, ar: Arithmetic, x: Values) -> Values:
        """The density, which is 0 outside the support."""
        low, high = self.support()
        if ar is DOUBLE:
            with ar.active():
                return where((low < x) & (x < high), self._density(ar, x), 0.0)
        return np.frompyfunc(
            lambda y: self._density(ar, y.mid()) if low < y.mid() < high else ar.number(0), 1, 1
        )(cast(Array, x))

    def power(self, point: Fraction) -> Fraction | None:
        """The p with which the density is |x - point|^p times an analytic function on either side
        of an end or a corner; None if there is no such p."""
        return Fraction(0)

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        """Independent values, by inversion unless numpy has a way of its own."""
        p = (rng.integers(2**52, size=shape) + 0.5) / 2**52
        return self._quantile(p, 1 - p)

    @abstractmethod
    def tail(self, side: int, shift: float, scale: Fraction) -> Tail:
        """The lower (-1) or upper (1) tail, if unbounded, against that of a changed copy."""

    def fixed_end(self, side: int, scale: Fraction) -> Tail:
        """The same, for a tail with an end that the change leaves in place."""
        return Tail(Fraction(1))

    @abstractmethod
    def _density(self, ar: Arithmetic, x: Number) -> Number: ...

    @abstractmethod
    def _tails(self, x: Floats) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def _quantile(self, p: Floats, q: Floats) -> Floats: ...

    @abstractmethod
    def _ball_tails(self, ar: Any, x: "arb") -> tuple["arb", "arb"]: ...

    @abstractmethod
    def _ball_quantile(self, ar: Any, p: "arb", q: "arb") -> "arb": ...


class _Symmetric(Family):
    """A family symmetric about 0, given by its upper tail at x >= 0 and the inverse of that."""

    single_peak = True

    def _tails(self, x: Floats) -> tuple[Floats, Floats]:
        small = self._beyond(abs(x))
        return where(x < 0, small, 1 - small), where(x < 0, 1 - small, small)

    def _quantile(self, p: Floats, q: Floats) -> Floats:
        return where(p < q, -1, 1) * self._point(minimum(p, q))

    def _ball_tails(self, ar: Ball, x: "arb") -> tuple["arb", "arb"]:
        small = self._ball_beyond(ar, abs(x.mid()))
        return (small, 1 - small) if x.mid() < 0 else (1 - small, small)

    def _ball_quantile(self, ar: Ball, p: "arb", q: "arb") -> "arb":
        return -self._ball_point(ar, p.mid()) if p < q else self._ball_point(ar, q.mid())

    @abstractmethod
    def _beyond(self, x: Number) -> Number: ...

    @abstractmethod
    def _point(self, tail: Number) -> Number: ...

    def _ball_beyond(self, ar: Ball, x: "arb") -> "arb":
        return self._beyond(x)

    def _ball_point(self, ar: Ball, tail: "arb") -> "arb":
        return self._point(tail)


@dataclass(frozen=True)
class Normal(_Symmetric):
    """The standard normal distribution."""

    variance = Fraction(1)

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        return rng.standard_normal(shape)

    def tail(self, side: int, shift: float, scale: Fraction) -> Tail:
        return Tail(scale**2, -side * math.sqrt(2) * float(scale) * shift, (scale**2 - 1) / 2)

    def _density(self, ar: Arithmetic, x: Number) -> Number:
        return exp(-x * x / 2) / sqrt(2 * pi(ar))

    def _beyond(self, x: Number) -> Number:
        return special.ndtr(-x)

    def _point(self, tail: Number) -> Number:
        return -special.ndtri(tail)

    def _ball_beyond(self, ar: Ball, x: "arb") -> "arb":
        return ar.special(lambda y: (y / ar.number(2).sqrt()).mid().erfc() / 2, x)

    def _ball_point(self, ar: Ball, tail: "arb") -> "arb":
        return (2 * tail).erfcinv() * ar.number(2).sqrt()


@dataclass(frozen=True)
class Laplace(_Symmetric):
    """The double exponential distribution, whose density is exp(-|x|) / 2."""

    variance = Fraction(2)
    corners = (Fraction(0),)

    def tail(self, side: int, shift: float, scale: Fraction) -> Tail:
        return Tail(scale)

    def _density(self, ar: Arithmetic, x: Number) -> Number:
        return self._beyond(abs(x))

    def _beyond(self, x: Number) -> Number:
        return exp(-x) / 2

    def _point(self, tail: Number) -> Number:
        return -log(2 * tail)


@dataclass(frozen=True)
class Logistic(_Symmetric):
    """The variance, pi^2 / 3, is not rational: `Distribution` supplies the factor of pi."""

    variance = Fraction(1, 3)

    def tail(self, side: int, shift: float, scale: Fraction) -> Tail:
        return Tail(scale)

    def _density(self, ar: Arithmetic, x: Number) -> Number:
        return 1 / (2 + 2 * np.cosh(cast(Array, x)))

    def _beyond(self, x: Number) -> Number:
        return 1 / (1 + exp(x))

    def _point(self, tail: Number) -> Number:
        return log((1 - tail) / tail)


@dataclass(frozen=True)
class StudentT(_Symmetric):
    """Student's t with `df` degrees of freedom."""

    df: Fraction

    def __post_init__(self) -> None:
        object.__setattr__(self, "variance", self.df / (self.df - 2) if self.df > 2 else None)

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        return rng.standard_t(float(self.df), shape)

    def tail(self, side: int, shift: float, scale: Fraction) -> Tail:
        return Tail(Fraction(1))

    def _density(self, ar: Arithmetic, x: Number) -> Number:
        df = ar.number(self.df)
        return _student_peak(ar, self.df) * exp(-(df + 1) / 2 * log1p(x * x / df))

    def _beyond(self, x: Number) -> Number:
        if self.df == 1:  # SciPy's loses half its digits near 0
            return np.arctan2(1, cast(Floats, x)) / math.pi
        df = float(self.df)
        tail = special.stdtr(df, -minimum(x, MAX_STUDENT_X))
        return tail * maximum(x / MAX_STUDENT_X, 1) ** -df

    def _point(self, tail: Number) -> Number:
        df = float(self.df)
        with DOUBLE.active():
            share = special.betaincinv(df / 2, 0.5, 2 * tail)  # stdtrit gives up far out
            x = where(share < 0.5, sqrt(df * (1 - share) / share), -special.stdtrit(df, tail))
            last = self._beyond(MAX_STUDENT_X)
            return where(tail < last, MAX_STUDENT_X * (last / tail) ** (1 / df), x)

    def _ball_beyond(self, ar: Ball, x: "arb") -> "arb":
        def beyond(y: "arb") -> "arb":
            df = ar.number(self.df)
            if y < 2 and y * y < df:
                return (1 - (y * y / (df + y * y)).beta_lower(0.5, df / 2, regularized=True)) / 2
            return (df / (df + y * y)).beta_lower(df / 2, 0.5, regularized=True) / 2

        return ar.special(beyond, x) if self.df <= MAX_FLINT_DF else self._summed_tail(ar, x.mid())

    def _summed_tail(self, ar: Ball, x: "arb") -> "arb":
        """The tail beyond x >= 0 for many degrees of freedom, by one of two hypergeometric series.

        The series for the mass between 0 and x converges, but taking it from 1/2 cancels as many
        bits as the tail is small. The tail's own series is asymptotic, and alternates. Its least
        term is about the size of the tail, so it serves just where the first one fails.
        """
        wide = replace(ar, bits=2 * ar.bits + 64)
        with wide.active():
            df, density = wide.number(self.df), self._density(wide, x)
            far = density < wide.number(2) ** (-ar.bits - 32)
            last = wide.number(2) ** -(ar.bits if far else wide.bits)
            total = term = wide.number(1)
            count = 0
            while abs(term) > last * total:
                if far:
                    term *= -(2 * count + 1) * df / ((df + 2 + 2 * count) * x * x)
                else:
                    term *= (df + 1 + 2 * count) * x * x / ((2 * count + 3) * (df + x * x))
                total += term
                count += 1
            return density * total * (1 / x + x / df) if far else 0.5 - density * x * total

    def _ball_point(self, ar: Ball, tail: "arb") -> "arb":
        """Newton's method, from the quantile in floats, or near 0 and far out from a first term."""
        df = ar.number(self.df)
        peak = self._density(ar, ar.number(0))
        if not tail < 0.5:
            return ar.number(0)
        estimate = float(self._point(float(tail))) if tail > 1e-250 else math.inf
        if tail > 0.499999:
            guess = (0.5 - tail) / peak
        elif estimate < 1e100:
            guess = ar.number(estimate)
        else:
            guess = (peak * df ** ((df - 1) / 2) / tail) ** (1 / df)

        def slope(x: "arb") -> "arb":
            return -peak * (1 + x * x / df) ** (-(df + 1) / 2)

        return _invert(ar, lambda x: self._ball_beyond(ar, x), slope, tail, guess)


@lru_cache(maxsize=64)
def _student_peak(ar: Arithmetic, df: Fraction) -> Number:
    """The density of t at 0, by way of Stirling's formula so that nothing large cancels."""
    half = df / 2 if ar is not DOUBLE else float(df / 2)
    growth = (ar.number(df) * log1p(ar.number(1 / df)) - 1) / 2
    correction = stirling(ar, half + Fraction(1, 2)) - stirling(ar, half)
    return exp(growth + correction) / sqrt(2 * pi(ar))


@dataclass(frozen=True)
class Gamma(Family):
    """The gamma distribution with a shape up to `MAX_GAMMA_SHAPE`; see also `LargeGamma`."""

    shape: Fraction
    ends = (Fraction(0), None)
    single_peak = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "centre", self.shape)
        object.__setattr__(self, "variance", self.shape)
        object.__setattr__(self, "smooth", self.shape.denominator == 1)

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        return rng.standard_gamma(float(self.shape), shape)

    def tail(self, side: int, shift: float, scale: Fraction) -> Tail:
        return Tail(scale, log=(self.shape - 1) * (1 - scale))

    def power(self, point: Fraction) -> Fraction:
        return self.shape - 1

    def _density(self, ar: Arithmetic, x: Number) -> Number:
        a = ar.number(self.shape)
        if ar is DOUBLE and a > 100:  # Stirling's series, in which nothing large cancels
            rest = stirling(ar, a)
            return exp(a * log(x / a) + (a - x) - rest) * sqrt(a / (2 * math.pi)) / x
        return exp((a - 1) * log(x) - x - (math.lgamma(a) if ar is DOUBLE else a.lgamma()))

    def _tails(self, x: Floats) -> tuple[Floats, Floats]:
        x, shape = maximum(x, 0), float(self.shape)
        below = special.gammainc(shape, x)
        above, far = np.array(1 - below), below > 0.7
        above[far] = special.gammaincc(shape, x[far])
        return below, above[()]

    def _quantile(self, p: Floats, q: Floats) -> Floats:
        shape = float(self.shape)
        return where(p < q, special.gammaincinv(shape, p), special.gammainccinv(shape, q))

    def _part(self, ar: Ball, x: "arb", lower: bool) -> "arb":
        if not lower or self.shape < 100:  # flint's own lower tail stalls for large shapes
            name = "gamma_lower" if lower else "gamma_upper"
            return ar.special(lambda y: getattr(y, name)(ar.number(self.shape), regularized=1), x)
        a, x = ar.number(self.shape), x.mid()
        total = term = (a * x.log() - x - (a + 1).lgamma()).exp()
        while term > total * ar.number(2) ** -ar.bits:
            a += 1
            term = term * x / a
            total += term
        return total

    def _ball_tails(self, ar: Ball, x: "arb") -> tuple["arb", "arb"]:
        if not x.mid() > 0:
            return ar.number(0), ar.number(1)
        lower = x < float(self.shape)
        small = self._part(ar, x, lower)
        return (small, 1 - small) if lower else (1 - small, small)

    def _ball_quantile(self, ar: Ball, p: "arb", q: "arb") -> "arb":
        shape, lower = ar.number(self.shape), p < q
        tail = (p if lower else q).mid()
        estimate = float(self.quantile(DOUBLE, float(p), float(q))) if tail > 1e-250 else 0.0
        if estimate > 1e-250:
            guess = ar.number(estimate)
        else:
            guess = (tail * (shape + 1).gamma()) ** (1 / shape) if lower else shape - tail.log()
        log_gamma, sign = shape.lgamma(), 1 if lower else -1

        def slope(x: "arb") -> "arb":
            return sign * ((shape - 1) * x.log() - x - log_gamma).exp()

        return _invert(ar, lambda x: self._part(ar, x, lower), slope, tail, guess)


@dataclass(frozen=True)
class Uniform(Family):
    """The uniform distribution from 0 to 1."""

    centre = Fraction(1, 2)
    variance = Fraction(1, 12)
    ends = (Fraction(0), Fraction(1))
    mirrored_ends = True
    single_peak = True

    def tail(self, side: int, shift: float, scale: Fraction) -> Tail:
        raise AssertionError("the uniform distribution has no unbounded tail")

    def _density(self, ar: Arithmetic, x: Number) -> Number:
        return ar.number(1)

    def _tails(self, x: Floats) -> tuple[Floats, Floats]:
        return np.clip(x, 0, 1), np.clip(1 - x, 0, 1)

    def _quantile(self, p: Floats, q: Floats) -> Floats:
        return p

    def _ball_tails(self, ar: Ball, x: "arb") -> tuple["arb", "arb"]:
        x = x.mid().max(0).min(1).mid()
        return x, 1 - x

    def _ball_quantile(self, ar: Ball, p: "arb", q: "arb") -> "arb":
        return p


@dataclass(frozen=True)
class Mirrored(Family):
    """The law of -X, for X of the family `of`."""

    of: Family

    def __post_init__(self) -> None:
        ends = tuple(None if end is None else -end for end in reversed(self.of.ends))
        object.__setattr__(self, "ends", ends)
        object.__setattr__(self, "corners", tuple(-x for x in reversed(self.of.corners)))
        object.__setattr__(self, "centre", -self.of.centre)
        object.__setattr__(self, "variance", self.of.variance)
        object.__setattr__(self, "smooth", self.of.smooth)
        object.__setattr__(self, "single_peak", self.of.single_peak)

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        return -self.of.sample(rng, shape)

    def tail(self, side: int, shift: float, scale: Fraction) -> Tail:
        return self.of.tail(-side, -shift, scale)

    def fixed_end(self, side: int, scale: Fraction) -> Tail:
        return self.of.fixed_end(-side, scale)

    def power(self, point: Fraction) -> Fraction | None:
        return self.of.power(-point)

    def _density(self, ar: Arithmetic, x: Number) -> Number:
        return self.of._density(ar, -x)

    def _tails(self, x: Floats) -> tuple[Floats, Floats]:
        return self.of._tails(-x)[::-1]

    def _quantile(self, p: Floats, q: Floats) -> Floats:
        return -self.of._quantile(q, p)

    def _ball_tails(self, ar: Ball, x: "arb") -> tuple["arb", "arb"]:
        return self.of._ball_tails(ar, -x)[::-1]

    def _ball_quantile(self, ar: Ball, p: "arb", q: "arb") -> "arb":
        return -self.of._ball_quantile(ar, q, p)


def _invert(ar: Ball, function: Callable, slope: Callable, target: "arb", x: "arb") -> "arb":
    """The x > 0 with function(x) = target, by Newton's method on the logarithms of both."""

    def log_step(x: "arb") -> "arb":
        value = function(x)
        return (target / value).log() * value / (x * slope(x))

    # Six spare digits allow for the curvature of a steep tail, as of a gamma with a large shape.
    return positive_root(ar, log_step, x, ar.bits * math.log10(2) + 6)
