"""The law of the mean moving range of independent standard normal values.

Neighbouring moving ranges share a value, so the transform of their sum S is not a product. But
exp(-p |d|) is the characteristic function of a Cauchy law of scale p. Writing each of the L moving
ranges of an unbroken stretch in that way, and integrating out the normal values, gives

    E exp(-p S) = integral of  c(u_1) ... c(u_L)  g(u_1) g(u_2 - u_1) ... g(u_L)  du_1 ... du_L,

where c(u) = p / (pi (p^2 + u^2)) and g(u) = exp(-u^2 / 2). That is a Gaussian random walk from 0
back to 0, weighted at each step by the Cauchy density. Each integral is taken by the trapezoidal
rule, so a step of the walk is a product with a fixed matrix. The rule's error is exponentially
small if the pole of c at ip is made one more node, with its residue for a weight (Trefethen and
Weideman 2014). The result then holds for every complex p, by analytic continuation.

As in the power method, after some steps each further one only multiplies the result by a constant,
so a long stretch costs no more than a short one. `SumLaw` inverts the transform.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._special import apply, pi
from exactrl.numerics._types import Array
from exactrl.statistics._constants import d2
from exactrl.statistics._laplace_inversion import (
    SumLaw,
    VerticalLine,
    complex_product,
    imaginary_unit,
)
from exactrl.statistics._quadrature import floats, log_cutoff

_MAX_WORK_IN_FLOATS, _MAX_WORK_IN_BALLS = 2e10, 2.5e8
"""The most multiplications for one line of the transform, which bound the time taken."""
_POLE_HEIGHT = 0.8 * math.pi
"""The pole is left out when its distance from the nodes, times their spacing, exceeds this. Its
weight is then negligible, and its value could overflow."""
_SMALL_P = 0.3
"""Below this |p| the constant factor is near 1, and floats find its excess over 1 directly."""
_CHECK_EVERY = 4
"""The steps between tests of whether the factor is constant. It is even, to end a full turn."""
_SETTLED_IN_FLOATS = 1e-14
"""The change in the factor that rounding alone may cause."""
_OVERRUN, _OVERRUN_FOR_SMALL_P = 1.25, 2.5
"""The walk goes on to so many times the steps at which the factor seemed constant, because its
error is multiplied by the length of the stretch. The factor converges twice as fast as the walk's
own values do, and a small p needs those."""


class MovingRangeAverage(SumLaw):
    """The mean moving range over its expectation, in unbroken stretches of so many values."""

    power = Fraction(0)

    def __init__(self, stretches: tuple[int, ...]) -> None:
        """Each stretch must have at least two values."""
        self._stretch_count = len(stretches)
        self._lengths = Counter(size - 1 for size in stretches)
        """How many stretches have each number of moving ranges."""
        self.terms = self.dimension = sum(stretches) - len(stretches)
        # If the values go up and down in turn, S is a sum of them with weights of 2, or of 1 at the
        # ends of a stretch. This is the variance of that sum.
        self._zigzag_variance = 4 * self.terms - 2 * len(stretches)
        # Relative to its squared mean, a moving range has the variance pi / 2 - 1, and twice the
        # covariance of two neighbours is sqrt(3) + pi / 6 - 2.
        variances = self.terms * (math.pi / 2 - 1)
        covariances = (self.terms - len(stretches)) * (math.sqrt(3) + math.pi / 6 - 2)
        self.sd = math.sqrt(variances + covariances) / self.terms

    def rate(self, ar: Arithmetic) -> Any:
        return self.expected_sum(ar) ** 2 / self._zigzag_variance

    def expected_sum(self, ar: Arithmetic) -> Any:
        return self.terms * d2(2, ar)

    def _remainder(self, ar: Arithmetic, w: Array) -> Array:
        """Far out, only the two zigzags of each stretch count, and S is normal on each.

        At the tilt t, any other pattern of ups and downs is rarer by a factor exp(-2 t^2), or by at
        most exp(-t^2) if some stretch has a single moving range.
        """
        rate = self.rate(ar)
        log_zigzags = self._stretch_count * np.log(ar.number(2))
        log_density = log_zigzags + np.log(rate / (2 * pi(ar))) / 2 - rate * w * w / 2
        remainder = log_density - self._leading_terms(ar, w)
        tilt = floats(w * self.expected_sum(ar)) / self._zigzag_variance
        log_rarity = tilt**2 if 1 in self._lengths else 2 * tilt**2
        others_count = log_rarity < log_cutoff(ar) + math.log(self.terms)
        if others_count.any():
            remainder[others_count] = super()._remainder(ar, w[others_count])
        return remainder

    def log_mgf(self, ar: Arithmetic, line: VerticalLine, top: float = math.inf) -> Array:
        """The sum over the stretches, each of which is the sum of its steps' log factors."""
        cutoff, longest = log_cutoff(ar) + math.log(self.terms) / 2, max(self._lengths)
        walk = _CauchyWalk(ar, line, cutoff, longest)
        centring = walk.p * d2(2, ar) if self.is_centred(top) else 0 * walk.p
        small_p = abs(walk.p.astype(complex)) < (_SMALL_P if ar is DOUBLE else 0)
        tolerance = _SETTLED_IN_FLOATS if ar is DOUBLE else math.exp(-cutoff) / math.sqrt(longest)

        total = one_stretch = previous = 0 * walk.p
        last_step, has_settled = float(longest), False
        for length, factor in enumerate(walk.factors(), 1):
            log_factor = np.log(factor) + centring
            one_stretch = one_stretch + log_factor
            total = total + self._lengths[length] * one_stretch
            if length >= last_step:
                break
            if not has_settled and length % _CHECK_EVERY == 0:
                # A change matters in proportion to the final size of the transform at its point.
                log_sizes = (one_stretch + (longest - length) * log_factor).astype(complex).real
                sizes = np.exp(np.minimum(log_sizes - log_sizes[0], 0))
                changes = abs((previous / factor - 1).astype(complex))
                has_settled = (changes * sizes).max() < tolerance
                if has_settled:
                    overrun = _OVERRUN_FOR_SMALL_P if small_p.any() else _OVERRUN
                    last_step = min(length * overrun, longest)
                elif length > 4 * walk.expected_steps:
                    raise Imprecise("the transform of the moving ranges does not settle")
            previous = factor

        if small_p.any():
            excess = walk.factor_less_one(small_p)
            log_factor[small_p] = apply(ar, "log1p", excess) + centring[small_p]
        longer = {size: count for size, count in self._lengths.items() if size > length}
        steps_left = sum(count * (size - length) for size, count in longer.items())
        return total + sum(longer.values()) * one_stretch + steps_left * log_factor


class _CauchyWalk:
    """The weighted random walk on the trapezoidal rule's nodes, with a column for each p = -z.

    Everything is even in u, so only the positive nodes are kept, and one of the two poles.
    """

    def __init__(self, ar: Arithmetic, line: VerticalLine, cutoff: float, longest: int) -> None:
        """Choose the trapezoid rule's nodes, and take the walk's first step."""
        # The narrowest integrand is exp(-4 u^2 / 3), on which this spacing errs by exp(-cutoff).
        spacing = math.pi / math.sqrt(4 * cutoff / 3)
        # The walk's variance is greatest at its middle, but the Cauchy weights hold it within about
        # |p| of 0. It forgets its start in about as many steps as that variance, for each factor e.
        held_within = 3 + max(-line.tilt, 0)
        reach = math.sqrt(cutoff * min((longest + 1) / 2, held_within))
        size = math.ceil(reach / spacing)
        self.expected_steps = min(longest, cutoff * held_within)
        work = size * size * line.size * self.expected_steps
        if work > (_MAX_WORK_IN_FLOATS if ar is DOUBLE else _MAX_WORK_IN_BALLS):
            raise AccuracyError("the mean moving range would take too long so far into its tail")

        self._ar, self.p = ar, -line.points(ar)
        p, nodes = self.p, ar.array(np.arange(size) + 0.5)[:, None] * spacing
        self._weights = 2 * spacing / pi(ar) * p / (p * p + nodes * nodes)
        self._between_nodes = _even_step(nodes, nodes.T)
        # Products with numbers near underflow are slow, and these are far below the cutoff.
        self._between_nodes[floats(self._between_nodes) < math.exp(-cutoff - 10)] = 0

        has_pole = -line.tilt * spacing < _POLE_HEIGHT
        pole = p if has_pole else 0 * p  # it lies at i times this
        self._growth = apply(ar, "expm1", pole * (2 * pi(ar) / spacing))
        self._pole_weight = (2 if has_pole else 0) / (self._growth + 2)
        self._to_pole = _even_step(nodes, pole * imaginary_unit(ar))
        self._pole_to_pole_less_one = apply(ar, "expm1", 2 * pole * pole) / 2

        # The density of the walk so far, which after its first step is g(u).
        self._at_nodes, self._at_pole = np.exp(-nodes * nodes / 2), np.exp(pole * pole / 2)

    def factors(self) -> Iterator[Array]:
        """For L = 1, 2 and so on, the transform for L moving ranges over that for L - 1.

        The walk is the same from either end, so a stretch is two half walks that meet. Each product
        with the matrix lengthens one half and then the other, and so serves two values of L.
        """
        previous: Any = 1
        for length in itertools.count(1):
            if length % 2 == 1:
                masses, pole_mass = (
                    self._weights * self._at_nodes,
                    self._pole_weight * self._at_pole,
                )
            else:
                self._step(masses, pole_mass)
            joined = (masses * self._at_nodes).sum(axis=0) + pole_mass * self._at_pole
            transform = self._midpoints(joined)
            factor = self._midpoints(transform / previous)
            previous = transform
            if length % 2 == 0:  # rescale both halves, so that they stay within range
                self._at_nodes = self._at_nodes * (1 / factor)
                self._at_pole = self._midpoints(self._at_pole / factor)
                previous = previous / factor**2
            yield factor

    def factor_less_one(self, columns: Array) -> Array:
        """The settled factor less 1, from what one more step would add to the value at the pole.

        A factor near 1 has lost digits of its logarithm, which a long stretch would multiply.
        """
        inflow = (self._to_pole * self._weights * self._at_nodes).sum(axis=0)
        weight_less_one = -self._growth / (self._growth + 2)
        kept_less_one = self._pole_weight * self._pole_to_pole_less_one + weight_less_one
        return inflow[columns] / self._at_pole[columns] + kept_less_one[columns]

    def _step(self, masses: Array, pole_mass: Array) -> None:
        from_nodes = complex_product(self._ar, self._between_nodes, masses)
        self._at_nodes = from_nodes + self._to_pole * pole_mass
        from_pole = (1 + self._pole_to_pole_less_one) * pole_mass
        self._at_pole = (self._to_pole * masses).sum(axis=0) + from_pole

    def _midpoints(self, z: Array) -> Array:
        """Balls without their radii, which would grow at each step far beyond the true errors."""
        return z if self._ar is DOUBLE else apply(self._ar, "mid", z)


def _even_step(a: Array, b: Array) -> Array:
    """The mean of g(a - b) and g(a + b): a step to a from either of b and -b."""
    return (np.exp(-(a - b) * (a - b) / 2) + np.exp(-(a + b) * (a + b) / 2)) / 2
