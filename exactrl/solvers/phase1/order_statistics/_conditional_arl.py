"""The distribution, over reference samples, of the ARL given the limits.

Let u < v be the log-odds of the limits' levels. The conditional ARL falls as u rises, and rises
with v. So for each u it exceeds a value c just when v is above the root v(u) of ARL(u, v) = c, and

    P(ARL > c) = integral over u < last of P(v > v(u) | u) density(u) du,

where `last` is the u at which the lower limit alone gives the ARL c. The chance in the integrand is
a beta tail. A one-sided chart needs only one root and one beta tail.

Roots are found to a few digits more than are asked for. The integral is by the trapezoid rule, or
by adaptive quadrature if there are kinks, and each controls its own error.
"""

import math
from collections.abc import Callable

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._axis import Level, Levels, between, level_at, log_odds
from exactrl.numerics._beta import beta_tails, dirichlet_density, log_dirichlet
from exactrl.numerics._enveloped import GridLine, GridPreview, enveloped_trapezoid
from exactrl.numerics._order_statistics import log_odds_moments, over_order_statistic
from exactrl.numerics._roots import rising_root
from exactrl.numerics._types import Array, Ints, Number, Values
from exactrl.runlength._chain import Chain
from exactrl.solvers.phase1.order_statistics._model import PointLevel, PrecedenceModel, select

# Where to look first for a root: up to 9.5 standard deviations out, more densely near the mean.
_TRIAL_SCORES = np.sinh(np.linspace(-1.6, 1.6, 13)) * 4
_FURTHEST = 700  # a log-odds that stands for infinity: e^-700 is about the smallest float
_FINITE = 600  # a root within this is a true one, and not the end of the search


def log_excess(ar: Arithmetic, model: PrecedenceModel, *limits: PointLevel) -> Array:
    """log(conditional ARL - shortest run), kept finite.

    Unlike the ARL itself, it keeps its digits when nearly every run is the shortest.
    """
    return log_excess_of(ar, model.chain(*limits), model.shortest_run)


def log_excess_of(ar: Arithmetic, chain: Chain, shortest: int) -> Array:
    """The same for any chain, or array of chains."""
    excess = chain.moments(1, shortest)[0]
    huge = ar.number(10) ** (308 if ar is DOUBLE else 10_000)
    not_tiny = np.where(excess > 1 / huge, excess, 1 / huge)
    return np.log(np.where(excess < huge, not_tiny, huge))  # NaN, from no signal, counts as huge


def upper_given_lower(
    ar: Arithmetic, model: PrecedenceModel, lower: Levels, point: Level
) -> Levels:
    """The chances that the upper limit is below and above a point, given the lower limit.

    Its share of what lies above the lower limit is Beta(b - a, m - b + 1).
    """
    gap = between(lower, point)
    whole = gap + point[1]
    return beta_tails(ar, model.spacings[1], model.spacings[2], gap / whole, point[1] / whole)


def conditional_arl_tail(
    ar: Arithmetic, model: PrecedenceModel, target: Number, above: bool
) -> Number:
    """The chance that `log_excess` is above a target, or is not."""
    contour = _ArlContour(ar, model, target)
    order = model.orders[0]

    def first_limit_against(u: Values) -> tuple[Values, Values]:
        return beta_tails(ar, order, model.m + 1 - order, *level_at(u))

    if len(model.sides) == 1:
        side = model.sides[0]
        level = first_limit_against(contour.limit(side.sign))
        return (side.beyond(level) if above else side.within(level))[0]

    far = contour.far

    def given_lower(u: Array) -> Array:
        u = np.clip(u, -far, far)
        v = contour.limit(1, u)
        narrower, wider = upper_given_lower(ar, model, level_at(u), level_at(v))
        # If the root has run off to infinity, no upper limit gives so long an ARL.
        return np.where(v < far, wider if above else narrower, ar.number(not above))

    # The integrand has a kink wherever either limit passes one, and at `last`.
    kinks = [log_odds(level) for level in model.change.kinks(ar)]
    *root_at_kink, last = contour.limit(-1, ar.array([*kinks, far[0]]))
    kinks += [u for u in root_at_kink if abs(u) < _FINITE]
    if abs(last) < _FINITE:
        found = _trapezoid_up_to(ar, model, last, kinks, given_lower)
        if found is not None:
            return found if above else found + first_limit_against(last)[1]
        kinks.append(last)
    return over_order_statistic(ar, model.m, order, kinks, given_lower)[0]


class _ArlContour:
    """The limits at which `log_excess` equals a target."""

    def __init__(self, ar: Arithmetic, model: PrecedenceModel, target: Number) -> None:
        self._ar, self._model, self._target = ar, model, target
        # Balls have no smallest number, and go further for more digits.
        self.far = ar.array([_FURTHEST if ar is DOUBLE else _FURTHEST + 10 * int(ar.aim)])
        # A miss this small is rounding, and counts as a hit, or a flat stretch would be bisected.
        self._noise = (1 + abs(target)) * ar.number(10) ** -int(ar.aim + 4)

    def limit(self, sign: int, others: Array | None = None) -> Array:
        """The log-odds of the upper (1) or lower (-1) limit, for each log-odds of the other one."""
        ar, model = self._ar, self._model
        known = [] if others is None else [model.at_limit(ar, level_at(others))]

        def rising_miss(sought: Array, which: Array) -> Array:
            limits = [select(limit, which) for limit in known]
            limits.append(model.at_limit(ar, level_at(sought)))
            if sign < 0:
                limits.reverse()
            miss = sign * (log_excess(ar, model, *limits) - self._target)
            return np.where(abs(miss) < self._noise, 0 * self._target, miss)

        # The limit cannot pass the other one, or without another, the far end of the line.
        bounds = -sign * self.far if others is None else others
        return rising_root(ar, rising_miss, *self._brackets(sign, bounds, rising_miss))

    def _brackets(
        self, sign: int, bounds: Array, rising_miss: Callable[[Array, Array], Array]
    ) -> tuple[Array, Array]:
        """Points below and above each root. One call on trial points saves many steps from afar."""
        model = self._model
        mean, sd = log_odds_moments(model.m, model.orders[-1 if sign > 0 else 0])
        trials = self._ar.array(mean + sd * _TRIAL_SCORES)
        below_root = rising_miss(trials, np.arange(len(bounds))[:, None]) < 0
        # A trial point on the wrong side of its bound is below an upper limit, and above a lower.
        allowed = sign * (trials - bounds[:, None]) > 0
        count_below = np.where(allowed, below_root, sign > 0).sum(axis=1)
        points = np.concatenate([-self.far, trials, self.far])
        bounded = np.maximum if sign > 0 else np.minimum
        return bounded(points[count_below], bounds), bounded(points[count_below + 1], bounds)


def _trapezoid_up_to(
    ar: Arithmetic,
    model: PrecedenceModel,
    last: Number,
    kinks: list[Number],
    chance: Callable[[Array], Array],
) -> Number | None:
    """The integral over u < last by the trapezoid rule, or None if there are kinks in the way.

    The integrand has a branch point at `last`. With u = last - sd log(1 + exp(t - e^-t)), the nodes
    are evenly spread in the bulk, and crowd towards it doubly exponentially (Takahasi and Mori
    1974).
    """
    order = model.orders[0]
    spacings = order, model.m + 1 - order
    mean, sd = log_odds_moments(model.m, order)

    def substitution(ar: Arithmetic, t: Array) -> tuple[Array, Levels, Array]:
        """u, its level, and the size of the level's slope in t."""
        s = ar.centre(t - np.exp(-t))
        distance = np.maximum(s, 0 * s) + np.log1p(np.exp(-abs(s)))  # log(1 + e^s), safely
        u = ar.centre((float(last) if ar is DOUBLE else last) - sd * distance)
        p, q = level_at(u)
        return u, (p, q), p * q * sd * (1 + np.exp(-t)) / (1 + np.exp(-s))

    def preview(line: GridLine) -> GridPreview:
        """The density is the envelope, since a chance is at most 1."""

        def values(nodes: Ints) -> Array | None:
            u, level, slope = substitution(ar, line.points(ar)[nodes])
            if any(u[-1] < kink < u[0] for kink in kinks):
                return None
            return (dirichlet_density(ar, spacings, level) * slope * chance(u))[None]

        _, level, slope = substitution(DOUBLE, line.points(DOUBLE))
        log_density = log_dirichlet(spacings, level) + np.log(slope)
        return GridPreview(log_density / math.log(10), values)

    # The first line covers the density from 12 standard deviations above its mean to 16 below, on
    # the side of the longer tail. It need not go below t = -4, which is within 1e-25 of `last`.
    # Each node costs a root, so the first step is one that usually reaches the aim at once.
    centre = max((float(last) - mean) / sd, 0)
    line = GridLine.over(max(centre - 12, -4), centre + 16, 1.25 / ar.aim)
    found = enveloped_trapezoid(ar, preview, [line], max_nodes=200 * ar.aim)
    return found[0][0] if found else None
