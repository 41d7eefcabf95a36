"""Moments near the edge of divergence, in balls, by the trapezoid rule on stretched lines.

Their mass reaches far out along the ridge where both limits are as likely to be passed. The
outer limit's level, counted from its own end, and the inner limit's share of what that leaves
have independent beta distributions. The log-odds of each is stretched by a sinh, the inner one
about the ridge, so that a few dozen nodes reach any depth.
"""

import math

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Ball, Number
from exactrl.numerics._axis import Level, bulk, level_at, place_of
from exactrl.numerics._beta import dirichlet_density
from exactrl.numerics._enveloped import Line, Sketch, trapezoid
from exactrl.numerics._roots import rising_root
from exactrl.numerics._types import Floats
from exactrl.solvers._scheme import Measure
from exactrl.solvers.phase1.limits._model import MAX_DEPTH, Limit, Model, Side


def ridge_average(
    ar: Ball, model: Model, measure: Measure, order: int, most: float
) -> tuple[Number, float] | None:
    """The averages and their digits, or None where this rule of `most` nodes does not suit."""
    if not model.on_ridge(ar, order) or model.change.kinks(DOUBLE):
        return None
    strengths = model.exponents
    outer, *inners = sorted(strengths, key=strengths.__getitem__, reverse=True)
    margin, root, _ = model.decay(order)
    slow = model.depth(ar, order)  # the integrand falls as a power, and needs a second sinh
    if slow:
        reach = 2 * math.asinh(slow / 2)
    else:
        fall = 3 * ar.aim + 30
        depth = (2 * fall / root) ** 2 if root < 0 else math.inf
        depth = min(depth, (fall + max(root, 0) ** 2 / margin) * 2 / margin) if margin else depth
        reach = math.log(2 * depth * float(strengths[outer]) / math.sqrt(outer.order) + 20)

    def sketch(along: Line, across: Line | None = None) -> Sketch:
        deepest = -along.first * along.step
        deepest = 2 * math.sinh(deepest / 2) if slow else deepest
        if (
            deepest > 1.2 * MAX_DEPTH
            or np.prod([x.stop - x.first for x in (along, across) if x]) > most
        ):
            return Sketch(np.array([math.nan]), lambda: None)
        long = Ball(ar.aim, ar.promise, ar.bits + int(3 * deepest))
        with long.active():
            s = along.points(long)
            s, slope = (2 * np.sinh(s / 2), np.cosh(s / 2)) if slow else (s, 1)
            level, weights = _beta(long, outer.order, model.m + 1, None, None, s)
            limits, weights = {outer: _at(long, model, outer, level)}, weights * slope
            if across:
                (inner,), (p, q) = inners, level

                def limit(share: Level, which: Number) -> Limit:
                    level = q[which] * share[0], p[which] + q[which] * share[1]
                    return _at(long, model, inner, level)

                def miss(u: Number, which: Number) -> Number:
                    own = limit(level_at(u), which)[inner.sign > 0]
                    return np.log(own / limits[outer][outer.sign > 0][which])

                total, rows = model.m + 1 - outer.order, np.arange(len(s))[:, None]
                centres = long.array([bulk(total - 1, inner.order)[0]] * len(s))
                if strengths[inner] <= order * model.shortest:
                    ratio = long.number(strengths[inner] / strengths[outer]) * outer.order
                    far = centres - 1000 - 100 * (1 + ratio) * abs(place_of(level))
                    centres = rising_root(long, miss, far, centres, 3 + deepest / 2.3)
                t = across.points(long)
                share, more = _beta(long, inner.order, total, centres[rows], inner.rank, t)
                limits = {outer: tuple(x[rows] for x in limits[outer]), inner: limit(share, rows)}
                weights = weights[rows] * more
            values = model.measured(long, measure, [limits[side] for side in model.sides]) * weights
            # The engine compares the envelope with the least integral, so it is scaled to that.
            totals = long.magnitude(values.reshape(len(values), -1).sum(axis=1))
            envelope = (long.magnitude(values).T - totals + totals.min()).T.max(axis=0)
        # A logarithm that bends by b from step to step tells of a pole about pi / sqrt(4 b) away.
        bend = (
            _bend(envelope.T.max(axis=0))[:, None] + _bend(envelope) if across else _bend(envelope)
        )
        resolved = np.nan_to_num(8.6 / np.maximum(bend, 2 * np.sqrt(bend)))
        return Sketch(envelope, lambda *nodes: values[:, *nodes], resolved)

    lines = [Line.over(-reach, 4, 0.3), Line.over(-5.5, 5.5, 0.3)]
    return trapezoid(ar, sketch, lines[: len(model.sides)], most)


def _bend(logs: Floats) -> Floats:
    return math.log(10) * abs(np.diff(logs, 2, prepend=np.inf, append=np.inf))


def _at(ar: Ball, model: Model, side: Side, level: Level) -> Limit:
    """`Model.at`, for a level that is counted from the side's own end."""
    return model.at(ar, level if side.sign < 0 else level[::-1])


def _beta(
    ar: Ball, order: int, total: int, centre: Number, rank: int | None, t: Number
) -> tuple[Level, Number]:
    """Levels of Beta(order, total - order) at stretched points, and their density in t."""
    mean, spread = bulk(total - 1, order)
    spread = min(2 * spread, 2 / rank) if rank else 2 * spread
    p, q = level_at(ar.centre((mean if centre is None else centre) + spread * np.sinh(t)))
    return (p, q), dirichlet_density(ar, (order, total - order), (p, q)) * p * q * (
        spread * np.cosh(t)
    )
