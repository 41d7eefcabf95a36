"""Proved moments of a two-sided Shewhart chart of normal means, averaged over Phase I.

Given the estimates u of the mean and w of sigma, a point signals with the chance

    p = Phi(-x1) + Phi(-x2),    x1 = (u + upper w - mean) / sd,    x2 = (mean - u - lower w) / sd,

and the rising moment E[C(T + j - 1, j)] is the mean of p^-j. The far tails of u and w are bounded
in closed form. `_boxes.py` integrates the rest. The error of its Gauss-Legendre rules is bounded
because, for y^2 (2 + x^2) <= 1,

    Re Phi(-x - i y) >= Phi(-x) / 2.

docs/proofs.md has the whole argument.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from flint import arb

from exactrl.numerics._arithmetic import Ball
from exactrl.runlength._bounds import NoProof, Proof
from exactrl.runlength._chain_pair import LawAfterChange
from exactrl.runlength._law import Kind
from exactrl.solvers.finite._runs_rules import RunsRuleScheme
from exactrl.solvers.phase1.estimates._axes import MeanAxis
from exactrl.solvers.phase1.estimates._law import AverageOverEstimates
from exactrl.solvers.proofs._balls import enclosed, gauss_error, gauss_legendre, normal_cdf, within
from exactrl.solvers.proofs._boxes import Box, Interval, integral_over
from exactrl.solvers.proofs._recursions import raw_moments
from exactrl.statistics._estimators import _ChiLaw
from exactrl.statistics._law import Gaussian


@dataclass
class _EstimateDensity:
    """The density constant * x^power * exp(-rate x^2 / 2), which is normal or scaled chi."""

    constant: arb
    power: int
    rate: arb

    def __call__(self, x: arb) -> arb:
        return self.constant * x**self.power * (-self.rate * x * x / 2).exp()

    def bound(self, real: arb, height: arb) -> arb:
        """A bound on its size for a real part in a ball, and an imaginary one up to a height."""
        mode = (self.power / self.rate).sqrt()
        nearest = mode.max(real.abs_lower()).min(real.abs_upper() + height)
        return self(nearest) * (self.rate * height * height).exp()


class EstimatedShewhartProof(Proof):
    """The proof for two limits and no other rule, with a sigma whose law is chi."""

    def __init__(self, law: AverageOverEstimates) -> None:
        """Read the chart and the size of Phase I, and refuse any other case."""
        points, self._sigma = law._points, law._sigma
        if type(points.final) is not Gaussian or points.delayed or points.drift:
            raise NoProof("with estimated parameters, except for normal means from the zero state")
        if not _has_two_limits_alone(law):
            raise NoProof("with estimated parameters, except for a plain two-sided Shewhart chart")
        if self._sigma is not None and type(self._sigma) is not _ChiLaw:
            raise NoProof("for estimators of sigma other than the pooled and the overall ones")
        self._law, self._scheme = points.final, law._scheme
        first = law._given.axes[0]
        self._samples = None
        if isinstance(first, MeanAxis):  # whose m is a number of observations over n
            self._samples = Fraction(round(first.m * points.n), points.n)
            if float(self._samples) != first.m:
                raise NoProof("for a Phase I of this size")

    def is_finite(self, order: int) -> bool:
        ar = Ball(30, 30, 160)
        with ar.active():
            integral = self._integral(ar, order)
            if integral.sigma is None or integral.margin() > 0:
                return True
            if integral.margin() < 0:
                return False
        raise NoProof("for a moment on the border of diverging")

    def moments(self, ar: Ball, orders: Sequence[int]) -> list[arb]:
        rising = [self._integral(ar, j).enclosure(ar.aim) for j in range(1, max(orders) + 1)]
        return raw_moments(rising, orders)

    def probability(self, ar: Ball, kind: Kind, step: int) -> arb:
        raise NoProof("for a probability with estimated parameters")

    def _integral(self, ar: Ball, order: int) -> "_InversePowerOfChance":
        """The integral over the estimates of this power of the conditional ARL."""
        centre = sigma = None
        if self._samples is not None:
            rate = enclosed(self._samples)
            centre = _EstimateDensity((rate / (2 * arb.pi())).sqrt(), 0, rate)
        if isinstance(self._sigma, _ChiLaw):
            half = arb(self._sigma.dimension) / 2
            rate = 2 * half
            if self._sigma._unbiased:  # times the square of c4
                rate = 2 * (2 * ((half + 0.5).lgamma() - half.lgamma())).exp()
            constant = 2 * (half * (rate / 2).log() - half.lgamma()).exp()
            sigma = _EstimateDensity(constant, self._sigma.dimension - 1, rate)
        lower, upper = map(enclosed, getattr(self._scheme, "bounds", ()))
        mean, sd = self._law.moments(ar)
        return _InversePowerOfChance(order, lower, upper, mean, sd, centre, sigma)


def _has_two_limits_alone(law: AverageOverEstimates) -> bool:
    """Whether the chart has two rational lines, and signals just when a point is outside them."""
    scheme, known = law._scheme, law._known
    if not isinstance(scheme, RunsRuleScheme) or not isinstance(known, LawAfterChange):
        return False
    if not all(isinstance(line, Fraction) for line in scheme.bounds):
        return False
    pair: Any = known.pair
    return [[target < 0 for target in row] for row in pair.automaton.table] == [[True, False, True]]


@dataclass
class _InversePowerOfChance:
    """The `BoxIntegrand` of p^-order. A parameter that is known has no density, and is 0 or 1."""

    most_nodes = 1_500_000  # evaluations of p, which take about a minute
    nodes_per_box = 30  # bounding a box takes as long as so many

    order: int
    lower: arb
    upper: arb
    mean: arb
    sd: arb
    centre: _EstimateDensity | None
    sigma: _EstimateDensity | None

    def margin(self) -> arb:
        """By how much the density of w falls faster than p^-order grows."""
        assert self.sigma is not None
        return self.sigma.rate - self.order * self._half_width**2

    def enclosure(self, digits: float) -> arb:
        """A ball around the mean. Each box may add an error of 10^-digits, as p^-order >= 1."""
        tolerance = arb(10) ** -digits
        whole, outside = self._truncated(tolerance)
        return outside + integral_over(self, [whole], tolerance, longest_rule=10 + digits)

    def size(self, box: Box) -> arb:
        return self._bound(box, [_around(side) for side in box], [arb(0), arb(0)])

    @property
    def _half_width(self) -> arb:
        return (self.upper - self.lower) / (2 * self.sd)

    def _distances(self, u: arb, w: arb) -> tuple[arb, arb]:
        """x1 and x2."""
        offset = u - self.mean
        return (offset + self.upper * w) / self.sd, -(offset + self.lower * w) / self.sd

    def _truncated(self, tolerance: arb) -> tuple[Box, arb]:
        """A box of u and w, and a ball around the small part of the mean that is outside it."""

        def ceiling(w: float) -> arb:
            """A bound on p^-order for every u, which rises with w."""
            distance = self._half_width * w + 1
            return ((2 * arb.pi()).sqrt() * (distance * distance / 2).exp()) ** self.order

        farthest, outside = 1.0, arb(0)
        while self.sigma is not None:
            farthest *= 1.125
            fall = self.margin() * farthest - self.order * self._half_width
            fall -= arb(self.sigma.power) / farthest
            outside = self.sigma(arb(farthest)) * ceiling(farthest) / fall
            if fall > 0 and outside < tolerance:
                break
        sigmas = (1.0, 1.0) if self.sigma is None else (0.0, farthest)
        if self.centre is None:
            return [(0.0, 0.0), sigmas], within(outside)
        reach = math.sqrt(2 * float((ceiling(farthest) / tolerance).log() / self.centre.rate))
        outside += 2 * normal_cdf(-reach * self.centre.rate.sqrt()) * ceiling(farthest)
        return [(-reach, reach), sigmas], within(outside)

    def _bound(self, box: Box, reals: list[arb], heights: list[arb]) -> arb:
        """The box's area times a bound on the densities, and on p^-order at the real parts."""
        bound = sum(normal_cdf(-x.upper()) for x in self._distances(*reals)) ** -self.order
        for axis, density in enumerate((self.centre, self.sigma)):
            if density is not None:
                low, high = box[axis]
                bound *= (arb(high) - low) * density.bound(reals[axis], heights[axis])
        return arb(bound)

    def rule_for(self, box: Box, axis: int, tolerance: arb) -> tuple[int, arb]:
        """The nodes that one side of a box needs, and a bound on the error that they leave."""
        density = (self.centre, self.sigma)[axis]
        if density is None:
            return 1, arb(0)
        low, high = box[axis]
        half, reals = (arb(high) - low) / 2, [_around(side) for side in box]
        speed = (abs(self.upper).max(abs(self.lower)) if axis else arb(1)) / self.sd

        def tallest() -> arb:
            """The height up to which the real part of p is at least half its value on the line."""
            x = max(each.abs_upper() for each in self._distances(*reals))
            return (1 / (speed * (2 + x * x).sqrt())).lower()

        # Much beyond the second of these, the density grows faster than the ellipse gains.
        height = tallest().min(3 / density.rate.sqrt()).lower()
        major = (half * half + height * height).sqrt()
        reals[axis] = (arb(low) + high) / 2 + within(major)
        height = min(height, tallest())  # a lower ellipse is shorter too
        rho = (height + (half * half + height * height).sqrt()) / half
        heights = [arb(0), height] if axis else [height, arb(0)]
        bound = 2**self.order * self._bound(box, reals, heights) / 2  # (-1, 1) has the length 2
        excess = (bound * gauss_error(1, rho) / tolerance).log() / (2 * rho.log())
        size = 1 + max(math.ceil(float(excess)), 1)
        return size, bound * gauss_error(size, rho)

    def by_gauss(self, box: Box, sizes: Sequence[int]) -> arb:
        """The product rule on a box."""
        rules = []
        for (low, high), size, density in zip(box, sizes, (self.centre, self.sigma), strict=True):
            if density is None:
                rules.append([(arb(low), arb(1))])
            else:
                pairs = zip(*gauss_legendre(size, arb(low), arb(high)), strict=True)
                rules.append([(x, weight * density(x)) for x, weight in pairs])
        total, root_two = arb(0), arb(2).sqrt()
        for u, first_weight in rules[0]:
            for w, second_weight in rules[1]:
                above, below = self._distances(u, w)
                chance = ((above / root_two).erfc() + (below / root_two).erfc()) / 2
                total += first_weight * second_weight / chance**self.order
        return total


def _around(side: Interval) -> arb:
    return arb(side[0]).union(arb(side[1]))
