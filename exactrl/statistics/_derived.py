"""What the laws of sums and of medians share, as families that derive from one observation's."""

import math
from fractions import Fraction
from typing import TYPE_CHECKING, cast

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Ball
from exactrl.numerics._errors import Imprecise
from exactrl.numerics._roots import rising_root
from exactrl.numerics._types import Floats, Ints
from exactrl.processes._families import Family, Tail

if TYPE_CHECKING:
    from flint import arb

NORMAL_QUARTILE_RANGE = 1.349
"""The distance between the quartiles of a normal law, in standard deviations."""
_FARTHEST = 200.0  # quantiles are sought out to sinh(200), or 1e86, from the centre
_MAX_NEWTON_STEPS = 30  # each doubles the digits


class DerivedFamily(Family):
    """A family with no formula for its quantiles, which are found from its tails."""

    def tail(self, side: int, shift: float, scale: Fraction) -> Tail:
        raise AssertionError("only the tails of one observation's law are compared")

    def _quantile(self, p: Floats, q: Floats) -> Floats:
        p, q = np.broadcast_arrays(p, q)
        below, above, centre = p.ravel(), q.ravel(), float(self.centre)

        def excess(u: Floats, which: Ints) -> Floats:
            """By the smaller tail, so that a very small one keeps its digits."""
            lower, upper = self._tails(centre + np.sinh(u))
            is_low = below[which] < above[which]
            return np.where(is_low, lower - below[which], above[which] - upper)

        reach = np.full(p.size, _FARTHEST)
        with DOUBLE.active():
            u = rising_root(DOUBLE, excess, -reach, reach, digits=15)
        return np.clip(centre + np.sinh(u), *self.support()).reshape(p.shape)[()]

    def _ball_quantile(self, ar: Ball, p: "arb", q: "arb") -> "arb":
        """Newton's method, from the quantile in floats."""
        x = ar.number(float(self._quantile(np.array(float(p)), np.array(float(q)))))
        for _ in range(_MAX_NEWTON_STEPS):
            below, above = self._ball_tails(ar, x)
            excess = below - p if p < q else q - above
            x = cast("arb", x - excess / self.density(ar, x)).mid()
            if abs(excess) < min(p, q) * ar.number(2) ** -math.ceil(ar.bits / 2):
                return x
        raise Imprecise("a quantile did not converge")


def middle_and_spread(family: Family, n: int = 1) -> tuple[float, float]:
    """Roughly the median and the standard deviation of the median of n values, by its quartiles.

    The level of that median is nearly normal about 1/2, with the variance 1 / (4 (n + 2)).
    """
    step = NORMAL_QUARTILE_RANGE / 4 / math.sqrt(n + 2)
    levels = 0.5 + np.array([-step, 0, step])
    low, middle, high = family._quantile(levels, 1 - levels).tolist()
    return middle, (high - low) / NORMAL_QUARTILE_RANGE
