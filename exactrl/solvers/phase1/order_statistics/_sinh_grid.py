"""Moments near to diverging, in balls, by the trapezoid rule after a sinh transformation.

The mass of such a moment reaches far out along the ridge pL = pU, where both limits are extreme and
equally likely to be passed. Call the limit that adds more to the exponent e the leading one, and
the other the following one. With levels and orders counted from each limit's own end,

    x, the leading level, is Beta(order1, m + 1 - order1),
    w, the following level over 1 - x, is Beta(order2, m + 1 - order1 - order2),

and the two are independent. The log-odds of each is written as centre + width * sinh(t), and the
centre for w is on the ridge. Tails that fall exponentially, however slowly, then fall doubly
exponentially in t (Takahasi and Mori 1974), so that a few dozen nodes reach any depth.

`numerics/_enveloped.py` chooses the step and controls the error. No cheap bound is close enough
here, so the functions serve as their own envelope.
"""

import math

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Ball
from exactrl.numerics._axis import Levels, level_at, log_odds
from exactrl.numerics._beta import dirichlet_density
from exactrl.numerics._enveloped import POLE_DIGITS, GridLine, GridPreview, enveloped_trapezoid
from exactrl.numerics._order_statistics import log_odds_moments
from exactrl.numerics._roots import rising_root
from exactrl.numerics._types import Array, Floats
from exactrl.solvers._scheme import Measure
from exactrl.solvers.phase1.order_statistics._model import (
    BITS_PER_DEPTH,
    MAX_DEPTH,
    PointLevel,
    PrecedenceModel,
    select,
)
from exactrl.solvers.phase1.order_statistics._normal_grid import max_grid_nodes

# The first grid, in t. Its lines end some 30 and 120 widths from the centre, and grow if need be.
_FIRST_STEP, _INWARD_END, _ACROSS_END = 0.3, 4, 5.5


def sinh_grid_average(
    ar: Arithmetic, model: PrecedenceModel, measure: Measure, order: int
) -> tuple[Array, float] | None:
    """The averages and their digits, or None if there is a kink or the moment is not near the edge.

    `order` is that of the highest moment among the functions.
    """
    assert isinstance(ar, Ball)
    if not model.nearly_diverges(ar, order) or model.change.kinks(DOUBLE):
        return None
    integrand = _RidgeIntegrand(ar, model, measure, order)
    lines = [GridLine.over(-integrand.reach(), _INWARD_END, _FIRST_STEP)]
    if len(model.sides) == 2:
        lines.append(GridLine.over(-_ACROSS_END, _ACROSS_END, _FIRST_STEP))
    return enveloped_trapezoid(ar, integrand.preview, lines, max_grid_nodes(ar))


class _RidgeIntegrand:
    """The functions times the density, on a line along the ridge and any line across it."""

    def __init__(self, ar: Ball, model: PrecedenceModel, measure: Measure, order: int) -> None:
        self._ar, self._model, self._measure, self._order = ar, model, measure, order
        by_exponent = sorted(model.sides, key=lambda side: -model.exponents[side])
        self._leading, self._following = by_exponent[0], by_exponent[-1]
        # An integrand that falls only as a power of l needs a second sinh.
        self._power_depth = model.power_tail_depth(ar, order)

    def reach(self) -> float:
        """A first guess at how far out in t the integrand matters."""
        if self._power_depth:
            return 2 * math.asinh(self._power_depth / 2)
        margin, root, _ = self._model.moment_tail(self._order)
        # Solve margin l - root sqrt(l) = fall for l, by either term alone and with room to spare.
        fall = 3 * self._ar.aim + 30
        end = (2 * fall / root) ** 2 if root < 0 else math.inf
        if margin:
            end = min(end, (fall + max(root, 0) ** 2 / margin) * 2 / margin)
        # That l in widths of the leading limit's log-odds, and the log that inverts a sinh.
        exponent = float(self._model.exponents[self._leading])
        return math.log(2 * end * exponent / math.sqrt(self._leading.order) + 20)

    def preview(self, along: GridLine, across: GridLine | None = None) -> GridPreview:
        """The terms at all nodes, in an arithmetic long enough for the furthest."""
        ar = self._ar
        depth = -along.first * along.step  # about the largest log l
        if self._power_depth:
            depth = 2 * math.sinh(depth / 2)
        size = along.size * (across.size if across else 1)
        if depth > 1.2 * MAX_DEPTH or size > max_grid_nodes(ar):  # a line overshoots by a step
            return GridPreview(np.array([math.nan]), lambda: None)
        longer = Ball(ar.aim, ar.promise, ar.bits + int(BITS_PER_DEPTH * depth))
        with longer.active():
            terms = self._terms(longer, along, across, depth)
            # The envelope is compared with the least integral, so each function is scaled to that.
            totals = longer.magnitude(terms.reshape(len(terms), -1).sum(axis=1))
            scaled = (longer.magnitude(terms).T - totals + totals.min()).T
        envelope = scaled.max(axis=0)
        return GridPreview(envelope, lambda *nodes: terms[:, *nodes], _resolved(envelope))

    def _terms(self, ar: Ball, along: GridLine, across: GridLine | None, depth: float) -> Array:
        """The functions times the density, shaped (functions, along[, across])."""
        model, leading, following = self._model, self._leading, self._following
        t = along.points(ar)
        slope: Array | int = 1
        if self._power_depth:
            t, slope = 2 * np.sinh(t / 2), np.cosh(t / 2)
        mean, sd = log_odds_moments(model.m, leading.order)
        x, density = _sinh_beta(ar, leading.order, model.m + 1, mean, 2 * sd, t)
        density = density * slope
        limit = model.at_limit(ar, leading.level(*x))
        if not across:
            return model.measured(ar, self._measure, [limit]) * density

        rows = np.arange(along.size)[:, None]
        spacings = model.m + 1 - leading.order
        mean, sd = log_odds_moments(spacings - 1, following.order)
        centres = ar.array([mean] * along.size)
        # If the moment is finite with the following limit alone, its mass stays off the ridge.
        if model.exponents[following] <= self._order * model.shortest:
            centres = self._ridge(ar, x, leading.beyond(limit), centres, depth)
        width = min(2 * sd, 2 / following.rank)  # the ridge is about 1 / rank wide
        w, density_of_w = _sinh_beta(
            ar, following.order, spacings, centres[rows], width, across.points(ar)
        )
        limits = {leading: select(limit, rows), following: self._following_limit(ar, x, w, rows)}
        values = model.measured(ar, self._measure, [limits[side] for side in model.sides])
        return values * (density[rows] * density_of_w)

    def _following_limit(self, ar: Ball, x: Levels, w: Levels, rows: Array) -> PointLevel:
        """The following limit, when it takes the share w of what these rows of x leave."""
        taken, left = x[0][rows], x[1][rows]
        return self._model.at_limit(ar, self._following.level(left * w[0], taken + left * w[1]))

    def _ridge(self, ar: Ball, x: Levels, chances: Array, usual: Array, depth: float) -> Array:
        """For each x, the log-odds of w at which pL = pU, or the `usual` one if that is less.

        `chances` are those of passing the leading limit.
        """

        def log_ratio(u: Array, rows: Array) -> Array:
            limit = self._following_limit(ar, x, level_at(u), rows)
            return np.log(self._following.beyond(limit) / chances[rows])

        # Far out the two log-odds are about proportional. The bracket is a hundred times too wide.
        exponents = self._model.exponents
        ratio = ar.number(exponents[self._following] / exponents[self._leading])
        lowest = usual - 1000 - 100 * (1 + ratio * self._leading.order) * abs(log_odds(x))
        # Roots are as large as e^depth, and are needed to three decimal places.
        return rising_root(ar, log_ratio, lowest, usual, 3 + depth / math.log(10))


def _sinh_beta(
    ar: Ball, order: int, total: int, centre: Array | float, width: float, t: Array
) -> tuple[Levels, Array]:
    """Levels with the log-odds centre + width sinh(t), and Beta(order, total - order) in t."""
    p, q = level_at(ar.centre(centre + width * np.sinh(t)))
    density = dirichlet_density(ar, (order, total - order), (p, q))
    return (p, q), density * p * q * (width * np.cosh(t))


def _resolved(envelope: Floats) -> Floats:
    """The digits that the step is sure to give at each node, judged by how the envelope bends.

    If the logarithm has a second difference of b, a Gaussian gives POLE_DIGITS / b digits. A corner
    like that of 1 / (1 + e^u), whose poles are pi away, has then a step of 2 sqrt(b) in u.
    """
    bend = _second_difference(envelope)
    if envelope.ndim == 2:
        crest = envelope.max(axis=1)
        bend = bend + _second_difference(crest)[:, None]
    return np.nan_to_num(POLE_DIGITS / np.maximum(bend, 2 * np.sqrt(bend)))


def _second_difference(logs: Floats) -> Floats:
    """Its size along the last axis, from base 10 to base e. It is infinite at both ends."""
    return math.log(10) * abs(np.diff(logs, 2, prepend=np.inf, append=np.inf))
