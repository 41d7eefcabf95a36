"""Balls around the chances that a plotted point falls in the zones between a chart's lines.

A number stays a fraction for as long as it is rational. So a line that lies just on the end of a
support, or on another line, leaves a chance that is exactly 0.
"""

import itertools
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from flint import arb, fmpq

from exactrl.numerics._arithmetic import Ball
from exactrl.processes._distributions import Distribution, ProcessChange
from exactrl.processes._families import Gamma, Normal
from exactrl.runlength._bounds import NoProof
from exactrl.solvers._zones import SigmaLine
from exactrl.solvers.proofs._balls import Real, enclosed, rational, times_root, within
from exactrl.solvers.proofs._families import Tails, family_quantile, family_tails, gamma_tails
from exactrl.solvers.proofs._normal_samples import median_sd, range_cdf, range_moments
from exactrl.statistics._exponential import Exponential, TimeLaw
from exactrl.statistics._law import Gaussian, PointLaw
from exactrl.statistics._mean import ChangedLaw
from exactrl.statistics._median import Median
from exactrl.statistics._spread import Range, SpreadLaw, StandardDeviation, Variance
from exactrl.statistics._statistic import Statistic

_MAX_POISSON_TERMS = 5000  # each takes an incomplete gamma function, and all take some seconds


def zone_chances(ar: Ball, law: PointLaw, lines: Sequence[Any]) -> list[arb]:
    """The chance of each zone between rising lines. A float stands for an infinite line."""
    places = [line if isinstance(line, float) else _place(ar, line) for line in lines]
    chances = chances_between([_point_tails(ar, law, place) for place in places])
    for zone, (low, high) in enumerate(itertools.pairwise(places), 1):
        if isinstance(low, fmpq) and isinstance(high, fmpq) and low == high:
            chances[zone] = arb(0)
    return chances


def chances_between(tails: Sequence[Tails]) -> list[arb]:
    """The chances below, between and above some rising points, from the tails at each."""
    every = [(arb(0), arb(1)), *tails, (arb(1), arb(0))]
    # Both differences enclose the chance, and that of the smaller tails is the narrower.
    return [
        high[0] - low[0] if high[0] < low[1] else low[1] - high[1]
        for low, high in itertools.pairwise(every)
    ]


def changed_tails(change: ProcessChange, x: Real) -> Tails:
    """The tails of a changed observation, at a point on the scale of the data."""
    dist = change.dist
    moved = _in_units(dist, x - rational(dist.centre)) - natural_shift(change)
    distance = moved / rational(change.scale)
    return family_tails(dist.family, rational(dist.family.centre) + distance)


def changed_level(ar: Ball, change: ProcessChange, level: Fraction) -> Tails:
    """The tails of a changed observation, at the in-control quantile of this level."""
    if change.in_control:
        return enclosed(level), enclosed(1 - level)
    dist = change.dist.in_control
    distance = family_quantile(ar, dist.family, level) - rational(dist.family.centre)
    return changed_tails(change, rational(dist.centre) + distance / _in_units(dist, fmpq(1)))


def natural_shift(change: ProcessChange) -> Real:
    """The shift on the family's own scale."""
    return _in_units(change.dist, rational(change.shift), change.n)


def noncentral_chi_square_tails(ar: Ball, df: int, noncentrality: arb, x: arb) -> Tails:
    """By the Poisson mixture of central laws, whose lower tails fall as their df rises."""
    weight, unused, below = (-noncentrality / 2).exp(), arb(1), arb(0)
    for count in range(_MAX_POISSON_TERMS):
        central = gamma_tails(arb(df) / 2 + count, x / 2)
        if noncentrality.is_zero():
            return central
        rest = unused * central[0]
        if rest < arb(10) ** -ar.aim:
            return below + within(rest), 1 - below + within(rest)
        below, unused = below + weight * central[0], unused - weight
        weight *= noncentrality / (2 * count + 2)
    raise NoProof("for so large a limit together with so large a shift")


def _in_units(dist: Distribution, length: Real, n: int = 1) -> Real:
    """The root of n times a length on the scale of the data, on the family's own scale."""
    found = times_root(length, n * dist.square)
    return found * arb.pi() if dist.times_pi else found


def _point_tails(ar: Ball, law: PointLaw, x: Real | float) -> Tails:
    """The tails of a plotted point at a line. A float stands for an infinite line."""
    if isinstance(x, float):
        return (arb(1), arb(0)) if x > 0 else (arb(0), arb(1))
    if type(law) is Gaussian:
        mean, sd = law.moments(ar)
        return family_tails(Normal(), (x - mean) / sd)
    if isinstance(law, ChangedLaw):
        if not all(each.is_Rational for each in law.symbols or ()):  # `change` only stands in
            raise NoProof("for a shift or a scale that is a formula")
        return changed_tails(law.change, x)
    if not isinstance(law, SpreadLaw):
        raise NoProof("for points with this law")
    if x <= 0:
        return arb(0), arb(1)
    statistic = law.statistic
    x /= rational(law.scale) ** (1 if isinstance(law, TimeLaw) else statistic.power)
    x = x if x > 0 else arb(x).max(0)  # a ball may hold both signs
    if isinstance(statistic, Range):
        below = range_cdf(ar, statistic.n, arb(x))
        return below, 1 - below
    shape = Fraction(statistic.n - 1, 2)
    variance = x if isinstance(statistic, Variance) else x * x
    return family_tails(Gamma(shape), rational(shape) * variance)


def _place(ar: Ball, line: Any) -> Real:
    """Where a finite line lies."""
    if not isinstance(line, SigmaLine):
        if callable(line):
            raise NoProof("for lines of this kind")
        return rational(line)
    place = _from_mean(ar, line.statistic, rational(line.sigmas))
    for side, limit in ((-1, line.low), (1, line.high)):
        if isinstance(limit, float):
            continue
        if side * place >= side * rational(limit):
            return rational(limit)
        if not side * place < side * rational(limit):  # a ball may be on both sides of it
            place = arb(place).union(enclosed(limit))
    return place


def _from_mean(ar: Ball, statistic: Statistic, sigmas: Real) -> Real:
    """The point so many in-control standard deviations from a statistic's mean."""
    n = statistic.n
    if isinstance(statistic, Variance):
        return 1 + times_root(sigmas, Fraction(2, n - 1))
    if isinstance(statistic, Exponential):
        return 1 + times_root(sigmas, Fraction(1, n))
    if isinstance(statistic, StandardDeviation):
        half = arb(n - 1) / 2
        c4 = ((half + 0.5).lgamma() - half.lgamma()).exp() / half.sqrt()
        return c4 + sigmas * (1 - c4 * c4).sqrt()
    if isinstance(statistic, Range):
        d2, d3 = range_moments(ar, n)
        return d2 + sigmas * d3
    if isinstance(statistic, Median) and n % 2:
        return sigmas * median_sd(ar, n)
    raise NoProof(f"for the standard deviation of this {statistic.label}")
