"""The average over the limits by the trapezoid rule in their normal quantiles.

Write the levels of the limits as x = Phi(z1) and y = Phi(z2). The integral of `_average.py` becomes

    E[g] = integral over z1 < z2 of g dirichlet(x, y - x, 1 - y) phi(z1) phi(z2) dz1 dz2.

Each z is nearly normal, and on such integrands the trapezoid rule converges fastest. The density is
a factor for each limit times a power of the gap, so special functions are needed for each line of
the grid and not for each node. The weights do not depend on the rule, the samples or the change, so
curves and tables share them.

`numerics/_enveloped.py` chooses the step and controls the error. It gives up if the limits are so
close that the density does not vanish smoothly at z1 = z2, or if a kink lies among the nodes.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import special

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._axis import Levels, normal_level
from exactrl.numerics._beta import dirichlet_density, log_dirichlet
from exactrl.numerics._enveloped import POLE_DIGITS, GridLine, GridPreview, enveloped_trapezoid
from exactrl.numerics._special import pi
from exactrl.numerics._types import Array, Floats, Ints
from exactrl.processes._families import Normal
from exactrl.solvers._scheme import Measure
from exactrl.solvers.phase1.order_statistics._model import (
    LimitSide,
    PointLevel,
    PrecedenceModel,
    select,
)

_FIRST_STEP = 0.44  # in standard deviations: on a Gaussian, twice this step gives 11 digits
_OUTER_STRETCH = 1.4  # the first lines reach further outward, where moments grow


def max_grid_nodes(ar: Arithmetic) -> float:
    """The size of a grid beyond which adaptive cubature is the quicker."""
    return 50_000 if ar is DOUBLE else 150 * ar.aim**2


def normal_grid_average(
    ar: Arithmetic, model: PrecedenceModel, measure: Measure, order: int, aim: float | None = None
) -> tuple[Array, float] | None:
    """The averages and their digits, or None if no grid suits them.

    `order` is that of the highest moment among the functions, or 0 if they are bounded.
    """
    integrand = _NormalGridIntegrand(ar, model, measure, order)
    if order and not integrand.has_single_peak():
        return None
    # So many standard deviations out, a normal density is five digits below the aim.
    reach = math.sqrt(2 * math.log(10) * ((aim or ar.aim) + 5))
    ranges = {-1: (-_OUTER_STRETCH * reach, reach), 1: (-reach, _OUTER_STRETCH * reach)}
    lines = [GridLine.over(*ranges[side.sign], _FIRST_STEP) for side in model.sides]
    # The density vanishes on the diagonal as (y - x)^(b - a - 1).
    derivatives = model.spacings[1] - 1 if len(lines) == 2 else math.inf
    return enveloped_trapezoid(ar, integrand.preview, lines, max_grid_nodes(ar), derivatives, aim)


class _NormalGridIntegrand:
    """The functions times the density, and an envelope for them.

    Arrays along the lines hold the points of the first line and then those of any second one.
    """

    def __init__(
        self, ar: Arithmetic, model: PrecedenceModel, measure: Measure, order: int
    ) -> None:
        self._ar, self._model, self._measure, self._order = ar, model, measure, order
        self._spacings = tuple(model.spacings)
        self._smooth = model.is_normal or model.change.smooth
        # The limits with which alone the moment would be finite.
        self._bounding = [side for side, e in model.exponents.items() if e > order * model.shortest]
        with DOUBLE.active():
            self._kinks = [Normal().quantile(DOUBLE, *x) for x in model.change.kinks(DOUBLE)]

    def has_single_peak(self) -> bool:
        """Whether a moment's envelope dies away, and cannot rise again beyond the grid.

        It can if the Phase II tails fall off a cliff, as those of other laws may when they shrink.
        """
        no_cliff = self._model.is_normal or (self._smooth and self._model.change.scale >= 1)
        return bool(self._bounding) and no_cliff

    def preview(self, *lines: GridLine) -> GridPreview:
        """The envelope on the grid of these lines, in floats."""
        ar, model = self._ar, self._model
        z, level, log_density = grid_weights(self._spacings, lines)
        limits = model.at_limit(DOUBLE, level, z)

        def values(*nodes: Ints) -> Array | None:
            indices = [nodes[0], *(lines[0].size + second for second in nodes[1:])]
            if any(z[i.min() - 1] < kink < z[i.max() + 1] for i in indices for kink in self._kinks):
                return None
            if ar is DOUBLE:
                along, density = limits, np.exp(log_density[nodes])
            else:
                along, density = _in_balls(ar, model, lines, indices)
            return model.measured(ar, self._measure, [select(along, i) for i in indices]) * density

        envelope = self._log_envelope(lines, limits, log_density) / math.log(10)
        return GridPreview(envelope, values, self._resolved(lines, limits))

    def _log_envelope(
        self, lines: Sequence[GridLine], limits: PointLevel, log_density: Floats
    ) -> Floats:
        """The density times a bound on the functions, which is 1 for probabilities.

        A run of k exceedances on one side signals, so moment r is at most r! (k / p^k)^r, where p
        is the chance of passing either one limit.
        """
        r, k, sides = self._order, self._model.shortest, self._model.sides
        if not r:
            return log_density

        def chance(side: LimitSide) -> Floats:
            return side.beyond(limits) * (side in self._bounding)

        p = _larger_at_nodes(lines, chance(sides[0]), chance(sides[-1]))
        log_bound = math.lgamma(r + 1) + r * math.log(k) - r * k * np.log(p)
        return np.where(log_density > -np.inf, log_density + log_bound, -np.inf)

    def _resolved(self, lines: Sequence[GridLine], limits: PointLevel) -> Floats | float:
        """The digits that the step is sure to give at each node.

        The chain's moments have poles about pi away in the log-odds of its chances. Probabilities
        are like exp(-t p^k), which stays bounded only within pi / (2 k).
        """
        if not self._smooth:
            return 0.0
        odds = np.log(np.maximum(limits[0], 1e-300) / np.maximum(limits[1], 1e-300))
        underflowed = abs(odds) >= 690  # which is -log(1e-300)
        steps = np.where(underflowed, np.inf, abs(np.gradient(odds)))
        narrowing = 1 if self._order and not self._model.tau else 2 * self._model.shortest
        return POLE_DIGITS / (narrowing * _larger_at_nodes(lines, steps, steps))


def _larger_at_nodes(lines: Sequence[GridLine], first: Floats, second: Floats) -> Floats:
    """At each node, the larger of `first` on the first line and `second` on any second one."""
    if len(lines) == 1:
        return first
    return np.maximum(first[: lines[0].size, None], second[lines[0].size :])


def _normal_score_moments(m: int, order: int) -> tuple[float, float]:
    """Roughly, the mean and standard deviation of z for an order statistic, by the delta method."""
    p = order / (m + 1)
    z = float(special.ndtri(p))
    return z, math.sqrt(2 * math.pi * p * (1 - p) / (m + 2)) * math.exp(z * z / 2)


def _normal_scores(
    ar: Arithmetic, spacings: Sequence[int], lines: Sequence[GridLine]
) -> tuple[Array, Array]:
    """z along the lines, which count its standard deviations, and the slope of its level."""
    m = sum(spacings) - 1
    orders = spacings[0], m + 1 - spacings[-1]
    scores, sds = [], []
    for order, line in zip(orders, lines, strict=False):
        mean, sd = _normal_score_moments(m, order)
        scores.append(line.points(ar) * sd + mean)
        sds += [sd] * line.size
    z = ar.centre(np.concatenate(scores))
    return z, np.exp(z * z / -2) * sds / np.sqrt(2 * pi(ar))


@lru_cache(maxsize=8)
def grid_weights(
    spacings: tuple[int, ...], lines: tuple[GridLine, ...]
) -> tuple[Floats, Levels, Floats]:
    """In floats: z and its level along the lines, and the logarithm of the density at the nodes."""
    z, slope = _normal_scores(DOUBLE, spacings, lines)
    p, q = normal_level(DOUBLE, z)
    log_slope = np.log(slope)
    if len(lines) == 1:
        return z, (p, q), log_dirichlet(spacings, (p, q)) + log_slope
    lower, upper = np.s_[: lines[0].size, None], np.s_[lines[0].size :]
    # The gap is the difference of the smaller tails, so that it keeps its digits.
    gap = p[upper] - p[lower] if spacings[0] < spacings[2] else q[lower] - q[upper]
    log_density = log_dirichlet(spacings, (p[lower], gap, q[upper]))
    log_density = log_density + log_slope[lower] + log_slope[upper]
    return z, (p, q), np.where(gap > 0, log_density, -np.inf)


def _in_balls(
    ar: Arithmetic, model: PrecedenceModel, lines: Sequence[GridLine], indices: Sequence[Ints]
) -> tuple[PointLevel, Array]:
    """The limits along the lines, and the density at the nodes with these indices."""
    spacings = model.spacings
    z, slope = _normal_scores(ar, spacings, lines)
    p, q = normal_level(ar, z)
    # Only points that some node uses are computed. Each of the others repeats a neighbour.
    used = np.unique(np.concatenate(indices))
    limits = model.at_limit(ar, (p[used], q[used]), z[used])
    limits = select(limits, used.searchsorted(np.arange(used[-1] + 1)))
    if len(indices) == 1:
        return limits, (dirichlet_density(ar, spacings, (p, q)) * slope)[indices[0]]
    lower, upper = indices
    lower_factor = dirichlet_density(ar, spacings, (p, 1, 1)) * slope
    upper_factor = q ** (spacings[2] - 1) * slope
    gap = p[upper] - p[lower]
    return limits, lower_factor[lower] * upper_factor[upper] * gap ** (spacings[1] - 1)
