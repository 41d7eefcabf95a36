"""The share of reference samples whose conditional ARL is beyond a value.

The conditional ARL falls as the lower limit u rises, and rises with the upper limit v. So for each
u it exceeds the value when v is above one root, and the chance of that is a beta tail: what is
left is an integral over u, up to the `last` u at which the lower limit alone gives that ARL.
"""

import math
from collections.abc import Callable

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._axis import Level, between, bulk, level_at, over_one, place_of
from exactrl.numerics._beta import beta_tails, dirichlet_density, log_dirichlet
from exactrl.numerics._enveloped import Line, Sketch, trapezoid
from exactrl.numerics._roots import rising_root
from exactrl.numerics._types import Ints
from exactrl.solvers.phase1.limits._model import Limit, Model

_RUNGS = np.sinh(np.linspace(-1.6, 1.6, 13)) * 4
"""Where to look first for a root, in standard deviations of its limit."""


def log_excess(ar: Arithmetic, model: Model, *limits: Limit) -> Number:
    """log(conditional ARL - shortest run), kept finite."""
    excess = model.chain(*limits).moments(1, model.shortest)[0]
    huge = ar.number(10) ** (308 if ar is DOUBLE else 10_000)
    return np.log(np.where(excess < huge, np.where(excess > 1 / huge, excess, 1 / huge), huge))


def upper_given_lower(ar: Arithmetic, model: Model, lower: Level, point: Level) -> Level:
    """The chances that the upper limit is below and above a point, given the lower limit."""
    gap = between(lower, point)
    whole = gap + point[1]
    return beta_tails(ar, model.counts[1], model.counts[2], gap / whole, point[1] / whole)


def share(ar: Arithmetic, model: Model, target: Number, above: bool) -> Number:
    """The chance that `log_excess` is above a target, or is not."""
    far = ar.array([700 if ar is DOUBLE else 700 + 10 * int(ar.aim)])
    noise = (1 + abs(target)) * ar.number(10) ** -int(ar.aim + 4)

    def solve(sign: int, known: Number = None) -> Number:
        """The upper (1) or lower (-1) limits that meet the target, given any other ones."""
        other = [] if known is None else [model.at(ar, level_at(known))]

        def miss(sought: Number, which: Number) -> Number:
            pair = [
                *(tuple(x[which] for x in limit) for limit in other),
                model.at(ar, level_at(sought)),
            ]
            gap = sign * (log_excess(ar, model, *pair[::sign]) - target)
            return np.where(abs(gap) < noise, 0 * target, gap)

        # One call on a ladder of places saves the many steps that would close in from far away.
        mean, spread = bulk(model.m, model.orders[-(sign > 0)])
        ladder = np.concatenate([-far, ar.array(mean + spread * _RUNGS), far])
        ends = known[:, None] if other else -sign * far[:, None]
        short = miss(ladder[1:-1], np.arange(len(ends))[:, None]) < 0
        rung = np.where(sign * (ladder[1:-1] - ends) > 0, short, sign > 0).sum(axis=1)
        within = np.maximum if sign > 0 else np.minimum
        return rising_root(ar, miss, *(within(ladder[rung + i], ends[:, 0]) for i in (0, 1)))

    if len(model.sides) == 1:
        sign = model.sides[0].sign
        tails = beta_tails(ar, model.counts[0], model.counts[1], *level_at(solve(sign)))
        return tails[above == (sign > 0)][0]

    def given(u: Number) -> Number:
        u = np.clip(u, -far, far)
        v = solve(1, u)
        chances = upper_given_lower(ar, model, level_at(u), level_at(v))[above]
        return np.where(v < far, chances, ar.number(not above))

    # The integrand has a kink wherever either limit passes one, or the root runs off to infinity.
    kinks = [place_of(level) for level in model.change.kinks(ar)]
    *passing, last = solve(-1, ar.array([*kinks, far[0]]))
    kinks += [u for u in passing if abs(u) < 600]
    if abs(last) < 600:
        if (found := _up_to(ar, model, last, kinks, given)) is not None:
            order = model.counts[0]
            rest = beta_tails(ar, order, model.m + 1 - order, *level_at(last))[1]
            return found if above else found + rest
        kinks.append(last)
    return over_one(ar, model.m, model.counts[0], kinks, given)[0]


def _up_to(
    ar: Arithmetic, model: Model, last: Number, kinks: list[Number], chance: Callable[..., Number]
) -> Number | None:
    """The integral over u < last by the trapezoid rule, or None if there are kinks in the way.

    Nodes are evenly spread in the bulk, and crowd doubly exponentially towards `last`.
    """
    counts = model.counts[0], model.m + 1 - model.counts[0]
    mean, spread = bulk(model.m, counts[0])

    def placed(ar: Arithmetic, t: Number) -> tuple[Number, Level, Number]:
        s = ar.centre(t - np.exp(-t))
        depth = np.maximum(s, 0 * s) + np.log1p(np.exp(-abs(s)))
        u = ar.centre((float(last) if ar is DOUBLE else last) - spread * depth)
        p, q = level_at(u)
        return u, (p, q), p * q * spread * (1 + np.exp(-t)) / (1 + np.exp(-s))

    def sketch(line: Line) -> Sketch:
        def values(nodes: Ints) -> Number | None:
            u, level, slope = placed(ar, line.points(ar)[nodes])
            if any(u[-1] < kink < u[0] for kink in kinks):
                return None
            return (dirichlet_density(ar, counts, level) * slope * chance(u))[None]

        _, level, slope = placed(DOUBLE, line.points(DOUBLE))
        return Sketch((log_dirichlet(counts, level) + np.log(slope)) / math.log(10), values)

    centre = max((float(last) - mean) / spread, 0)
    line = Line.over(max(centre - 12, -4), centre + 16, 1.25 / ar.aim)
    found = trapezoid(ar, sketch, [line], 200 * ar.aim)
    return found and found[0][0]
