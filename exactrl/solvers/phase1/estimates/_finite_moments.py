"""Which moments of the run length are finite, when it is averaged over the estimates.

Given the estimates u and w, a plotted mean is normal about mu = (shift - u) / w, with the standard
deviation scale / w. As w grows, the logarithm of the ARL grows as R(mu) (w / scale)^2. The
large-deviation rate R is the least sum of (y - mu)^2 / 2 over points y that make a signal.
Meanwhile the logarithm of the estimates' density falls as (m mu^2 + c) w^2 / 2, where c is the rate
of the tail of w. So moment r is finite if, for every mu,

    2 r R(mu) / scale^2 - m mu^2 < c.

On a tie, the powers of w that go with both sides make the moment diverge, unless a shift adds a
term in w itself. With sigma known, only mu far from 0 counts. A measure of spread is the same with
mu = 0 and its own tail.

A moment can also diverge as w falls to 0. A signal that needs k points within bounded zones then
has an ARL of the order of w^(-k d), against a density of the order of w^(a - 1). Here d and a are
the dimensions of the statistic and of the estimate. So the moment is infinite if r k d >= a.

Where a scheme knows only bounds on R and k, both are tried, and they must give the same answer.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Floats
from exactrl.solvers._scheme import Scheme
from exactrl.statistics._errors import TailRates
from exactrl.statistics._sigma_law import SigmaLaw

_FAR = 1e7  # stands for an infinite mu
_TIE = 1e-13  # a smaller relative margin is rounding
_FIRST_GRID = np.sinh(np.arange(-1500, 1501) * (math.asinh(_FAR) / 1500))  # 0.011 apart near 0
_ZOOMS, _ZOOM_POINTS = 5, 201  # each narrows the search 100 times, down to about `_TIE`
_LOW, _HIGH = 0, 1


@dataclass
class MomentCriterion:
    """The criterion for one chart. `m` is None if the mean is known, and `sigma` if that is."""

    scheme: Scheme
    tails: TailRates
    shift: float
    m: float | None
    sigma: SigmaLaw | None

    def is_finite(self, order: int) -> bool:
        """Whether this moment is finite, given that it is when the parameters are known."""
        if self._holds(order, _HIGH):
            return True
        if not self._holds(order, _LOW):
            return False
        raise AccuracyError(
            f"moment {order}, averaged over Phase I, is too close to diverging to tell whether it "
            "is finite: ask for quantiles or percentiles (conditional_arl), or take a larger "
            "reference or narrower limits"
        )

    def _holds(self, order: int, bound: int) -> bool:
        """Whether the moment is finite, if the ARL grows as one of its two bounds says."""

        def rate(mu: Floats) -> Floats:
            return self.scheme.large_deviation_bounds(mu, self.tails)[bound]

        def left_side(mu: Floats, shift: float = 0) -> Floats:
            return 2 * order * self.tails.rate * rate(mu + shift) - (self.m or 0) * mu**2

        if self.sigma is None:
            return bool(left_side(np.array([-_FAR, _FAR]), self.shift).max() < 0)
        bounded_points = self.scheme.bounded_points_bounds(self.tails.floor)[bound].item()
        if order * bounded_points * self.tails.dimension >= self.sigma.dimension:
            return False
        worst = _place_of_maximum(left_side) if self.m else 0.0
        margin = 1 - float(left_side(np.array([worst]))[0] / self.sigma.rate(DOUBLE))
        if abs(margin) > _TIE:
            return margin > 0
        # On a tie, the moment is finite if the shift moves the mean away from the worst place.
        if self.m:
            return self.shift * worst < 0
        in_control, just_shifted = rate(np.array([0, 1e-6 * self.shift]))
        return bool(just_shifted < in_control)


def _place_of_maximum(function: Callable[[Floats], Floats]) -> float:
    """Where on the whole line a function is largest, by ever finer grids about the best point."""
    grid = _FIRST_GRID
    best = int(function(grid).argmax())
    if grid[best] == 0:  # the peak of a symmetric chart, which the first grid has exactly
        return 0.0
    for _ in range(_ZOOMS):
        neighbours = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        grid = np.linspace(*neighbours, _ZOOM_POINTS)
        best = int(function(grid).argmax())
    return float(grid[best])
