"""The average over the limits by the trapezoid rule: fast where the integrand is analytic.

Each limit lies on a uniform grid in its normal quantile z. The density of the two is a factor for
each times a power of the gap, so special functions are needed for each line and not each node. The
weights do not depend on the rule, the samples or the change, so curves and tables share them.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import special

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._axis import Level, normal_level
from exactrl.numerics._beta import dirichlet_density, log_dirichlet
from exactrl.numerics._enveloped import Line, Sketch, trapezoid
from exactrl.numerics._special import pi
from exactrl.numerics._types import Floats, Ints
from exactrl.processes._families import Normal
from exactrl.solvers._scheme import Measure
from exactrl.solvers.phase1.limits._model import Limit, Model


def grid_average(
    ar: Arithmetic,
    model: Model,
    measure: Measure,
    order: int,
    most: float,
    aim: float | None = None,
) -> tuple[Number, float] | None:
    """The averages and their digits, or None if no grid of `most` nodes suits them."""
    change, counts = model.change, tuple(model.counts)
    smooth = model.plain or change.dist.family.smooth
    power = order * model.shortest
    # A moment's envelope has one peak if it rests on limits with which alone the moment is
    # finite, and the changed tails have no cliff.
    strong = [side.sign > 0 for side, e in model.exponents.items() if e > power]
    if order and not (strong and (model.plain or (smooth and change.scale >= 1))):
        return None
    with DOUBLE.active():
        kinks = [Normal().quantile(DOUBLE, *level) for level in change.kinks(DOUBLE)]

    def sketch(*lines: Line) -> Sketch:
        z, level, density = _mesh(counts, lines)
        cut = len(density)
        limits = model.at(DOUBLE, level, z)

        def paired(lower: Floats, upper: Floats) -> Floats:
            """The larger of what the two limits of each node have."""
            return np.maximum(lower[:cut, None], upper[cut:]) if len(lines) == 2 else lower

        def values(*nodes: Ints) -> Number | None:
            at = [nodes[0], *(cut + k for k in nodes[1:])]
            if any(z[i.min() - 1] < kink < z[i.max() + 1] for i in at for kink in kinks):
                return None
            floats = ar is DOUBLE
            own, weights = (
                (limits, np.exp(density[nodes])) if floats else _in_balls(ar, model, lines, at)
            )
            return model.measured(ar, measure, [tuple(x[i] for x in own) for i in at]) * weights

        # A run of k exceedances on one side signals, so moment r is at most r! (k / p^k)^r.
        envelope = density
        if order:
            beyond = paired(*(limits[up] * (up in strong) for up in (not model.a, True)))
            bound = math.lgamma(order + 1) + order * math.log(model.shortest)
            envelope = np.where(
                density > -np.inf, density + bound - power * np.log(beyond), -np.inf
            )
        # The chain's results have poles about pi away in the log-odds of its chances.
        odds = np.log(np.maximum(limits[0], 1e-300) / np.maximum(limits[1], 1e-300))
        jumps = np.where(abs(odds) < 690, abs(np.gradient(odds)), np.inf)
        sharpness = paired(jumps, jumps) * (1 if order else 2 * model.shortest)
        return Sketch(envelope / math.log(10), values, 8.6 / sharpness if smooth else 0.0)

    reach = math.sqrt(4.6 * ((aim or ar.aim) + 5))
    ends = {-1: (-1.4 * reach, reach), 1: (-reach, 1.4 * reach)}
    lines = [Line.over(*ends[side.sign], 0.44) for side in model.sides]
    return trapezoid(ar, sketch, lines, most, counts[1] - 1 if len(lines) == 2 else math.inf, aim)


def _bulk(m: int, order: int) -> tuple[float, float]:
    """Roughly, the mean and standard deviation of z for an order statistic."""
    p = order / (m + 1)
    z = float(special.ndtri(p))
    return z, math.sqrt(2 * math.pi * p * (1 - p) / (m + 2)) * math.exp(z * z / 2)


def _places(ar: Arithmetic, counts: Sequence[int], lines: Sequence[Line]) -> tuple[Number, Number]:
    """z along one line and then the other, and the slope of its level along the lines."""
    m = sum(counts) - 1
    bulks = [_bulk(m, order) for order in (counts[0], m + 1 - counts[-1])]
    places, spreads = [], []
    for (centre, spread), line in zip(bulks, lines, strict=False):
        places.append(line.points(ar) * spread + centre)
        spreads += [spread] * len(places[-1])
    z = ar.centre(np.concatenate(places))
    return z, np.exp(z * z / -2) * spreads / np.sqrt(2 * pi(ar))


@lru_cache(maxsize=8)
def _mesh(counts: tuple[int, ...], lines: tuple[Line, ...]) -> tuple[Floats, Level, Floats]:
    """In floats: z, its level, and the logarithm of the density at the nodes."""
    z, slope = _places(DOUBLE, counts, lines)
    (p, q), cut, slope = normal_level(DOUBLE, z), lines[0].stop - lines[0].first, np.log(slope)
    if len(lines) == 1:
        return z, (p, q), log_dirichlet(counts, (p, q)) + slope
    gap = p[cut:] - p[:cut, None] if counts[0] < counts[2] else q[:cut, None] - q[cut:]
    density = log_dirichlet(counts, (p[:cut, None], gap, q[cut:])) + slope[:cut, None] + slope[cut:]
    return z, (p, q), np.where(gap > 0, density, -np.inf)


def _in_balls(
    ar: Arithmetic, model: Model, lines: Sequence[Line], at: Sequence[Ints]
) -> tuple[Limit, Number]:
    """The limits along the lines, where some node needs them, and the density at those nodes."""
    counts, used = model.counts, np.unique(np.concatenate(at))
    z, slope = _places(ar, counts, lines)
    p, q = normal_level(ar, z)
    limits = model.at(ar, (p[used], q[used]), z[used])
    limits = tuple(part[used.searchsorted(np.arange(used[-1] + 1))] for part in limits)
    if len(at) == 1:
        return limits, (dirichlet_density(ar, counts, (p, q)) * slope)[at[0]]
    lower, upper = dirichlet_density(ar, counts, (p, 1, 1)) * slope, q ** (counts[2] - 1) * slope
    return limits, lower[at[0]] * upper[at[1]] * (p[at[1]] - p[at[0]]) ** (counts[1] - 1)
