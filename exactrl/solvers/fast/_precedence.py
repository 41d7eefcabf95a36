"""The ARL of a two-sided precedence chart on normal data, by a trapezoid rule of fixed size.

With x = Phi(z1) and w = Phi(z2) the levels of the limits, each counted from its own end, and with
c = m - b + 1,

    ARL = constant * integral of ARL(x, w) x^(a - 1) w^(c - 1) (1 - x - w)^(b - a - 1) dx dw.

This is the rule of `phase1/order_statistics/_normal_grid.py` without the search for a grid, which
makes it about six times as fast. The constant of the density comes from the same rule.

The error is checked as there, by alternating sums, and the terms on the border must be negligible.
If either check fails, or the chart is not of the usual kind, there is no result and the general
route takes over.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtr, ndtri

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._beta import at_least
from exactrl.numerics._types import Floats, Number
from exactrl.runlength._chain import Chain
from exactrl.solvers.fast._hook import fast_path

_NODES = 46  # on each line: about 2.5 to a standard deviation, over a range of 8 or 9 on each side
_INDEX = np.arange(float(_NODES))
# Rows that give the sum, the alternating sum, the first term and the last term.
_SUMS = np.array([_INDEX >= 0, (-1) ** _INDEX, _INDEX == 0, _INDEX == _NODES - 1])
_TAIL = 1e-14  # the share of the integral that a line leaves out at each end

_MAX_M = 5000  # the power of the gap multiplies its rounding error by m
_MAX_N = 60  # binomial tails are summed term by term
_MIN_GAP = 12  # of b - a, so that the density vanishes smoothly where the limits meet
_MAX_LOG_STEP = 2.5  # of log pL or log pU from node to node, or a sharp feature might go unseen


@fast_path
def precedence_arl(
    m: int,
    n: int,
    j: int,
    a: int,
    b: int,
    chain: Callable[[Sequence[Number]], Chain],
    exceedances: int,
    shift: float,
    scale: float,
) -> tuple[float, float] | None:
    """The zero-state ARL and a bound on its error, or None.

    `chain` takes the chances inside, below and above the limits to the chain of a rule that needs
    so many `exceedances`. The shift is in standard deviations of one observation.
    """
    if not (b - a >= _MIN_GAP and m <= _MAX_M and n <= _MAX_N and 0.5 < scale < 1e3):
        return None
    c, upper_rank = m + 1 - b, n + 1 - j
    # Outward, the ARL given one limit grows as its level to the power -growth * rank. That leaves
    # the integrand the tail of an order statistic of a lower order, which must not be too heavy.
    growth = exceedances / scale**2
    lower_tail, upper_tail = a - growth * j, c - growth * upper_rank
    if lower_tail < 2 or upper_tail < 2:
        return None
    with DOUBLE.active():
        z, gap_factor, rows, columns, step = fixed_grid(m, a, c, lower_tail, upper_tail)
        # The slope of log pL in z is about rank |z| / scale^2. `furthest` is well above any |z|.
        furthest = abs(shift) + 1 - z.item(0, 0) - z.item(1, 0)
        if step * max(j, upper_rank) * furthest > _MAX_LOG_STEP * scale**2:
            return None
        if shift or scale != 1:
            z = (z - ((shift,), (-shift,))) / scale
        p, q = ndtr(z), ndtr(-z)
        beyond = at_least(j, n, p, q)
        lower = beyond[0, :, None]
        upper = beyond[1] if j == upper_rank else at_least(upper_rank, n, p[1], q[1])
        arls = chain([1 - lower - upper, lower, upper]).moments(1)[0]
        sums = (rows @ (gap_factor * arls) @ columns).tolist()
        mass = float(rows[0] @ gap_factor @ columns[:, 0])
    total = sums[0][0]
    at_twice_the_step = abs(sums[0][1]) + abs(sums[1][0]) + abs(sums[1][1])
    border = sums[0][2] + sums[0][3] + sums[2][0] + sums[3][0]
    # 9.3 digits at twice the step are 14 at this one, so the border and rounding set the error.
    converged = at_twice_the_step < 5e-10 * total and border < 1e-12 * total
    if converged and total < 1e212 and mass > 1e-200:  # no term has overflowed or underflowed
        return total / mass, 1e-11 * total / mass
    return None


class _LimitNodes(NamedTuple):
    """The nodes for one limit."""

    z: Floats
    level: Floats
    sums: Floats
    """`_SUMS`, times the limit's own factor of the density."""
    step: float


@lru_cache(maxsize=8)
def fixed_grid(
    m: int, a: int, c: int, lower_tail: float, upper_tail: float
) -> tuple[Floats, Floats, Floats, Floats, float]:
    """Both lines of z, the density's factor for the gap, their `sums`, and the longer step."""
    lower = _limit_nodes(m, a, lower_tail)
    upper = lower if (a, lower_tail) == (c, upper_tail) else _limit_nodes(m, c, upper_tail)
    gap = np.maximum((1 - lower.level)[:, None] - upper.level, 0)
    gap *= (m + 1) / (m + 1 - a - c)  # in units of its mean, lest the power underflow
    gap_factor = np.exp((m - a - c) * np.log(gap))
    z = np.array([lower.z, upper.z])
    return z, gap_factor, lower.sums, upper.sums.T, max(lower.step, upper.step)


def _limit_nodes(m: int, order: int, tail_order: float) -> _LimitNodes:
    """Nodes for an order statistic, which reach outward as far as one of `tail_order` would."""
    outer = float(ndtri(betaincinv(tail_order, m + 1 - order, _TAIL)))
    inner = -float(ndtri(betaincinv(m + 1 - order, order, _TAIL)))
    step = (inner - outer) / (_NODES - 1)
    z = outer + step * _INDEX
    level = ndtr(z)
    factor = np.exp((order - 1) * np.log(level * ((m + 1) / order)) - z * z / 2)
    return _LimitNodes(z, level, _SUMS * factor, step)
