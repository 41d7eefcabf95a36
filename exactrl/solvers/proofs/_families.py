"""Balls around the tails and the quantiles of the named families of distributions.

The solvers' own functions of these names work on midpoints. Here a tail is monotone, so its values
at the two ends of a ball enclose all those between, even across an end or a corner of the support.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import singledispatch
from typing import TypeAlias

from flint import arb, fmpq

from exactrl.numerics._arithmetic import Ball
from exactrl.numerics._ranges import MAX_FLINT_DF
from exactrl.processes._families import (
    Family,
    Gamma,
    Laplace,
    Logistic,
    Mirrored,
    Normal,
    StudentT,
    Uniform,
)
from exactrl.processes._transformed import Lognormal, Weibull
from exactrl.runlength._bounds import NoProof
from exactrl.solvers.proofs._balls import Real, enclosed, normal_cdf, rational
from exactrl.statistics._median import MiddleValue
from exactrl.statistics._sums import IrwinHall, LaplaceSum

Tails: TypeAlias = tuple[arb, arb]
"""Balls around P(X <= x) and P(X > x)."""
_LARGE_SHAPE = 100  # from here on, flint's lower incomplete gamma function can stall


def family_tails(family: Family, x: Real) -> Tails:
    """The tails at a point of the family's own scale. Outside the support they are exact."""
    low, high = family.ends
    if low is not None and x <= rational(low):
        return arb(0), arb(1)
    if high is not None and x >= rational(high):
        return arb(1), arb(0)
    x = arb(x)
    if not x.is_finite():
        return arb("nan"), arb("nan")
    if x.is_exact():
        return _tails_inside(family, x)
    left, right = family_tails(family, x.lower()), family_tails(family, x.upper())
    return left[0].union(right[0]), left[1].union(right[1])


def family_quantile(ar: Ball, family: Family, level: Fraction) -> arb:
    """A ball around the solvers' quantile, if the tails at its ends prove it; else not finite."""
    guess = arb(family.quantile(ar, enclosed(level), enclosed(1 - level))).mid()
    ball = arb(guess, (1 + abs(guess)) * arb(10) ** -ar.aim)
    below, above = (family_tails(family, end)[0] for end in (ball.lower(), ball.upper()))
    return ball if below < rational(level) < above else arb("nan")


def order_statistic_tails(rank: int, n: int, single: Tails) -> Tails:
    """The tails of the rank-th least of n values, where one value has the tails `single`."""
    below, above = single
    terms = [math.comb(n, i) * below**i * above ** (n - i) for i in range(n + 1)]
    return sum(terms[rank:], arb(0)), sum(terms[:rank], arb(0))


def gamma_tails(shape: arb, x: arb) -> Tails:
    """The tails of the gamma law with the scale 1, at a positive point."""
    above = x.gamma_upper(shape, regularized=1)
    return x.gamma_lower(shape, regularized=1) if shape < _LARGE_SHAPE else 1 - above, above


@singledispatch
def _tails_inside(family: Family, x: arb) -> Tails:
    """The tails at an exact point inside the support."""
    raise NoProof("for a distribution whose tails have no formula here")


def _symmetric(beyond: Callable[[arb], arb], x: arb) -> Tails:
    """The tails of a law that is symmetric about 0, from its upper tail at |x|."""
    small = beyond(abs(x))
    return (small, 1 - small) if x < 0 else (1 - small, small)


@_tails_inside.register
def _(family: Normal, x: arb) -> Tails:
    return normal_cdf(x), normal_cdf(-x)


@_tails_inside.register
def _(family: Laplace, x: arb) -> Tails:
    return _symmetric(lambda y: (-y).exp() / 2, x)


@_tails_inside.register
def _(family: Logistic, x: arb) -> Tails:
    return 1 / (1 + (-x).exp()), 1 / (1 + x.exp())


@_tails_inside.register
def _(family: StudentT, x: arb) -> Tails:
    if family.df > MAX_FLINT_DF:
        raise NoProof(f"for a t distribution with more than {MAX_FLINT_DF:,} degrees of freedom")
    df = enclosed(family.df)

    def beyond(y: arb) -> arb:
        if y * y < df:  # the incomplete beta function is slow, and wide, near an argument of 1
            return (1 - (y * y / (df + y * y)).beta_lower(0.5, df / 2, regularized=True)) / 2
        return (df / (df + y * y)).beta_lower(df / 2, 0.5, regularized=True) / 2

    return _symmetric(beyond, x)


@_tails_inside.register
def _(family: Gamma, x: arb) -> Tails:
    return gamma_tails(enclosed(family.shape), x)


@_tails_inside.register
def _(family: Uniform, x: arb) -> Tails:
    return x, 1 - x


@_tails_inside.register
def _(family: Lognormal, x: arb) -> Tails:
    return family_tails(Normal(), (x + family.origin).log() / enclosed(family.sigma))


@_tails_inside.register
def _(family: Weibull, x: arb) -> Tails:
    hazard = (x + family.origin) ** enclosed(family.shape)
    return -(-hazard).expm1(), (-hazard).exp()


@_tails_inside.register
def _(family: Mirrored, x: arb) -> Tails:
    below, above = family_tails(family.of, -x)
    return above, below


@_tails_inside.register
def _(family: MiddleValue, x: arb) -> Tails:
    return order_statistic_tails((family.n + 1) // 2, family.n, family_tails(family.of, x))


@_tails_inside.register
def _(family: IrwinHall, x: arb) -> Tails:
    """By the alternating sum, in fractions, since it cancels."""
    mantissa, exponent = x.man_exp()
    point, n = mantissa * fmpq(2) ** int(exponent), family.n
    terms = [(-1) ** i * math.comb(n, i) * (point - i) ** n for i in range(n) if point > i]
    below = sum(terms, fmpq(0)) / math.factorial(n)
    return arb(below), arb(1 - below)


@_tails_inside.register
def _(family: LaplaceSum, x: arb) -> Tails:
    """Its size is a mixture of gamma laws."""

    def beyond(y: arb) -> arb:
        parts = enumerate(family._chances, 1)
        return sum(enclosed(p) * y.gamma_upper(shape, regularized=1) for shape, p in parts) / 2

    return _symmetric(beyond, x)
