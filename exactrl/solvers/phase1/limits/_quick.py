"""The ARL of the usual two-sided chart in floats, by one trapezoid rule of fixed size.

It is the rule of `_grid` without the search for a grid, and stands aside unless it sees that its
own is good. Each limit's z is counted from that limit's own end.
"""

from functools import lru_cache

import numpy as np
from scipy.special import betaincinv, ndtr, ndtri

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._beta import at_least
from exactrl.numerics._types import Floats
from exactrl.solvers.phase1.limits._model import Model

_INDEX = np.arange(46.0)
_PICKS = np.array([_INDEX >= 0, (-1) ** _INDEX, _INDEX == 0, _INDEX == 45])
"""What makes the sum, the error at twice the step, and the terms at each end."""
_MAX_M, _MAX_N, _MIN_GAP = 5000, 60, 12


def quick_mean(model: Model) -> tuple[float, float] | None:
    """The ARL and a bound on its error, or None."""
    m, n, j, a, b, change = model.m, model.n, model.j, model.a, model.b, model.change
    if not (a and b and b - a >= _MIN_GAP and m <= _MAX_M and n <= _MAX_N and model.plain):
        return None
    shift, scale = float(change.natural_shift(DOUBLE)), float(change.scale)
    if model.start != "zero" or not 0.5 < scale < 1e3:
        return None
    c, rank, pull = m + 1 - b, n + 1 - j, model.shortest / scale**2
    if a - pull * j < 2 or c - pull * rank < 2:
        return None
    with DOUBLE.active():
        z, weights, rows, columns, step = _mesh(m, a, c, a - pull * j, c - pull * rank)
        if step * max(j, rank) * (abs(shift) + 1 - z.item(0, 0) - z.item(1, 0)) > 2.5 * scale**2:
            return None  # a faint feature might be too sharp for the step
        if shift or scale != 1:
            z = (z - ((shift,), (-shift,))) / scale
        p, q = ndtr(z), ndtr(-z)
        beyond = at_least(j, n, p, q)
        lower, upper = beyond[0, :, None], beyond[1] if j == rank else at_least(rank, n, p[1], q[1])
        arls = model.scheme.chain([1 - lower - upper, lower, upper]).moments(1)[0]
        sums = (rows @ (weights * arls) @ columns).tolist()
        mass = float(rows[0] @ weights @ columns[:, 0])
    (total, across, *ends), (along, both, _, _), (first, *_), (last, *_) = sums
    converged = abs(across) + abs(along) + abs(both) < 5e-10 * total
    if converged and sum(ends) + first + last < 1e-12 * total < 1e200 and mass > 1e-200:
        return total / mass, 1e-11 * total / mass
    return None


@lru_cache(maxsize=8)
def _mesh(m: int, a: int, c: int, *left: float) -> tuple[Floats, Floats, Floats, Floats, float]:
    """z, the density's factor for the gap, `_PICKS` times its factor for each limit, and the step.

    The ARL's growth leaves the outer tails those of order statistics of the orders `left`.
    """
    lower = _line(m, a, left[0])
    upper = lower if (a, left[0]) == (c, left[1]) else _line(m, c, left[1])
    gap = np.maximum((1 - lower[1])[:, None] - upper[1], 0)
    gap *= (m + 1) / (m + 1 - a - c)
    weights = np.exp((m - a - c) * np.log(gap))
    return np.array([lower[0], upper[0]]), weights, lower[2], upper[2].T, max(lower[3], upper[3])


def _line(m: int, order: int, left: float) -> tuple[Floats, Floats, Floats, float]:
    outer = float(ndtri(betaincinv(left, m + 1 - order, 1e-14)))
    step = -(float(ndtri(betaincinv(m + 1 - order, order, 1e-14))) + outer) / 45
    z = outer + step * _INDEX
    x = ndtr(z)
    return z, x, _PICKS * np.exp((order - 1) * np.log(x * ((m + 1) / order)) - z * z / 2), step
