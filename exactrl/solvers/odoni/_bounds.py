"""Sure bounds on the ARL of an EWMA of whole numbers.

Restart the chart after each signal. Take any function u of the average, and let a signal count as
1 + u(start). Its expected increase at the next point is

    d(z) = E u(next) - u(z).

Over a run from z these increases add up to 1 + u(start) - u(z). So if d lies between two numbers
everywhere, then (Odoni 1969)

    (1 + u(start) - u(z)) / greatest d  <=  ARL(z)  <=  (1 + u(start) - u(z)) / least d.

That holds for any u, and is tight if d is nearly constant, which value iteration brings about. We
take u constant on cells, and bound d over each by `CellStep.bound`. The gap that remains is
inversely proportional to the number of cells. No step of the argument relies on convergence, and
rounding is covered by margins.

From the start under fixed limits only the extremes of d are needed. Then millions of cells can be
afforded: a few steps on them even out the rough part of d, and coarse cells do the rest.

Otherwise the bounds on ARL(z) are carried backward, through any points whose limits vary and then
through those before the change. That takes many steps, and so fewer cells.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from exactrl.numerics._types import Floats
from exactrl.solvers.odoni._cells import CellGrid, CellStep, Pick
from exactrl.solvers.odoni._ewma import NarrowLimit
from exactrl.statistics._lattice import Lattice

_PICKS = np.minimum, np.maximum
_NOISE = 3e-14  # more than the rounding error of an increase d
_MARGIN = 1e-7  # relative; more than the rounding errors of the chances can move an ARL
_DAMPING = 0.9  # a full step of value iteration would never settle if the chain is periodic
_MAX_WORK = 1e10  # products in one value iteration: a few seconds

_GAP = 0.85e-5  # the relative gap aimed at, which leaves room for rounding the bounds within 1e-5
_EVEN, _EVEN_REWARD = 1e-5, 1e-7  # the spreads of d at which to stop: on coarse cells, and at last
_MAX_FINE_CELLS = 8_000_000  # which is 64 MB for each function
_MAX_FINE_PRODUCTS = 2e8  # in one step on the fine cells
_FINE_POINTS = 10  # taken on the fine cells; by then the rough part of d has been averaged away
_MAX_STEPS_AT_ONCE = 8  # more save little, since the cells at the limits are rounded at every step

_CARRIED_WORK = 5e8
"""The products in 1 / lam steps of carrying bounds backward. Some forty times as many steps are
taken, in two or three seconds."""
_MAX_REFINEMENT = 25  # of the coarse cells for carrying bounds; more would leave the cache
_STALLED = 0.95  # bounds that keep this share of their gap over 1 / lam points are final


class _Iterated(NamedTuple):
    """A function u, and the least or the greatest of its expected increases."""

    u: Floats
    rate: float


def _value_iteration(
    step: CellStep,
    pick: Pick,
    spread: float = _EVEN,
    first: Floats | None = None,
    reward: Floats | None = None,
    limits: Sequence[NarrowLimit] = (),
) -> _Iterated:
    """Even out the increases of u, from a `first` guess, until their relative spread is small.

    They bound the rate of signals, or else the long-run mean of a `reward` for each state.
    """
    grid = step.grid
    u = np.zeros(grid.size) if first is None else first
    gain, earned = (1, 0) if reward is None else (0, reward)
    for iteration in itertools.count(1):
        increase = step.bound(u.copy(), pick, gain, True, limits) - u + earned
        least, most = increase[: grid.states].min(), increase[: grid.states].max()
        if most - least < spread * most + _NOISE or iteration * grid.work > _MAX_WORK:
            break
        u += _DAMPING * (increase - increase[0])
    return _Iterated(u, float(pick(least, most)))


def _widened(low: float, high: float) -> tuple[float, float]:
    return max(low * (1 - _MARGIN), 1), high * (1 + _MARGIN)


def _from_rates(least: float, most: float) -> tuple[float, float]:
    """Bounds on the ARL, from those on the rate of signals."""
    return _widened(1 / (most + _NOISE), 1 / (least - _NOISE) if least > _NOISE else math.inf)


def zero_state_bounds(coarse: CellStep, enough: float = math.inf) -> tuple[float, float]:
    """Bounds on the ARL from the start, under fixed limits.

    They are left wide if the coarse cells already show that the ARL is `enough`.
    """
    lower, upper = (_value_iteration(coarse, pick) for pick in _PICKS)
    rough, gap = _from_rates(lower.rate, upper.rate), upper.rate - lower.rate
    if not lower.rate > _NOISE or gap < _GAP * lower.rate or rough[0] >= enough:
        return rough
    grid, steps = _fine_grid(coarse.grid, gap / lower.rate)
    fine = CellStep(grid, coarse.law)
    least = _refined_rate(coarse, fine, steps, lower.u, np.minimum)
    most = _refined_rate(coarse, fine, steps, upper.u, np.maximum)
    return _from_rates(max(lower.rate, least), min(upper.rate, most))


def _fine_grid(coarse: CellGrid, gap: float) -> tuple[CellGrid, int]:
    """A grid that should narrow a relative gap to our aim, and how many steps to take at once."""
    lam, denominator = float(coarse.chart.lam), coarse.chart.lam.denominator
    most = min(_MAX_FINE_CELLS, _MAX_FINE_PRODUCTS / coarse.rows) / coarse.rows

    def needed(steps: int) -> float:
        """The cells to a row. They are rounded once in so many steps, but always at the limits."""
        rounding = (1 / steps + lam) / (1 + lam)
        widening = (1 - lam) ** (-(steps - 1) / 2)
        return min(coarse.per_row * gap / _GAP * rounding * widening, most)

    steps = max(
        count
        for count in range(1, _MAX_STEPS_AT_ONCE + 1)
        if count == 1 or denominator ** (count - 1) <= needed(count) <= needed(count - 1)
    )
    multiple = denominator ** (steps - 1)
    per_row = math.ceil(needed(steps) / multiple) * multiple
    return CellGrid(coarse.chart, coarse.points, per_row), steps


def _refined_rate(coarse: CellStep, fine: CellStep, steps: int, u: Floats, pick: Pick) -> float:
    """A closer bound on the rate of signals, from a u that is even on the coarse cells.

    The rate is the long-run mean of the increases on the fine cells. Those now vary only slowly, so
    the coarse cells can bound that mean, by taking them as a reward.
    """
    # For each entry of a coarse function, the first and the last fine entries that it overlaps.
    count = len(coarse.grid.points)
    first_cells = np.arange(coarse.grid.cells) * fine.grid.per_row // coarse.grid.per_row
    firsts = np.concatenate([np.arange(count), count + first_cells])
    lasts = np.concatenate([np.arange(count), count + first_cells[1:], [-1]])

    u = u.repeat(np.diff(firsts, append=fine.grid.size))
    for _ in range(math.ceil(_FINE_POINTS / steps)):
        u = fine.bound(u, pick, 1, True, steps=steps)
    increase = fine.bound(u.copy(), pick, 1, True, steps=steps)
    increase -= u
    increase[fine.grid.states :] = increase[fine.grid.states - 1]
    reward = pick(pick.reduceat(increase, firsts), increase[lasts]) / steps
    return _value_iteration(coarse, pick, _EVEN_REWARD, reward=reward).rate


class CarriedBounds:
    """Bounds under limits that vary, or for a change that comes later."""

    def __init__(self, coarse: CellStep) -> None:
        grid = coarse.grid
        affordable = int(_CARRIED_WORK * grid.chart.lam / grid.work)
        self._refinement = min(max(affordable, 1), _MAX_REFINEMENT)
        self._grid = CellGrid(grid.chart, grid.points, grid.per_row * self._refinement)
        self._coarse, self._step = coarse, CellStep(self._grid, coarse.law)
        self._early = grid.chart.early_points(self._grid.spacing.width)
        self._late_limits = grid.chart.limits_from(self._early + 1)

    def from_start(self) -> tuple[float, float]:
        """Bounds on the ARL when the change comes at once."""
        arls = self._arls_after(0)
        return _widened(float(arls[0][0]), float(arls[1][0])) if arls else (1, math.inf)

    def delayed(
        self, before: Lattice, tau: float, restart: bool, guess: float
    ) -> tuple[float, float]:
        """Bounds on the delay, for a change after tau points, or in a steady state if that is inf.

        Let Q be the step before the change, and f = ARL - `guess`. The delay is the guess plus
        Q^tau f / Q^tau 1 at the start. That is an average of Q^t f / Q^t 1 over the states, for any
        smaller t, so the extremes of this ratio bound it too, and they close in as t grows. Taking
        off a close guess leaves little for the error in Q^t 1 to act on.
        """
        arls = self._arls_after(tau)
        if not arls:
            return 1, math.inf
        grid, step = self._grid, CellStep(self._grid, before)
        below, above, alive = arls[0] - guess, arls[1] - guess, np.ones(grid.size)
        period, gap = math.ceil(1 / grid.chart.lam) + 2, math.inf
        for taken in itertools.count(1):
            limits = self._limits_at(tau - taken + 1)
            step.bound(below, np.minimum, 0, restart, limits)
            step.bound(above, np.maximum, 0, restart, limits)
            step.bound(alive, np.minimum, 0, restart, limits)
            scale = alive[: grid.states].max()
            if not scale > 0:
                return 1, math.inf
            for each in below, above, alive:
                each /= scale  # or a long wait would underflow
            if taken == tau:
                low, high = _extreme_ratios(below[:1], above[:1], alive[:1])
                break
            if taken % period == 0:
                low, high = _extreme_ratios(*(x[: grid.states] for x in (below, above, alive)))
                has_stalled = not high - low < _STALLED * gap - _NOISE
                if (has_stalled and tau > 2 * taken) or taken * grid.work > _MAX_WORK:
                    break
                gap = high - low
        return _widened(guess + low, guess + high)

    def _limits_at(self, t: float) -> Sequence[NarrowLimit]:
        return self._grid.chart.limits_at(t) if t <= self._early else self._late_limits

    def _arls_after(self, tau: float) -> list[Floats] | None:
        """A lower and an upper bound on the ARL from each state after tau points, if both exist."""
        count, limits = len(self._grid.points), self._late_limits
        rough = [_value_iteration(self._coarse, pick, limits=limits) for pick in _PICKS]
        if not rough[0].rate > _NOISE:
            return None
        # Evening out further than a quarter of the gap to come would gain little.
        spread = (rough[1].rate / rough[0].rate - 1) / self._refinement / 4 + _EVEN_REWARD
        bounds = []
        for (u, _), pick, noise in zip(rough, _PICKS, (-_NOISE, _NOISE), strict=True):
            first = np.concatenate([u[:count], u[count:].repeat(self._refinement)])
            u, rate = _value_iteration(self._step, pick, spread, first, limits=limits)
            if not rate > _NOISE:
                return None
            bounds.append((1 + u[0] - u) / (rate + noise))
        bounds.reverse()  # the greatest rate gives the least ARL
        for t in range(self._early, int(min(tau, self._early)), -1):
            for arls, pick in zip(bounds, _PICKS, strict=True):
                self._step.bound(arls, pick, limits=self._limits_at(t))
                arls += 1
        return bounds


def _extreme_ratios(below: Floats, above: Floats, alive: Floats) -> tuple[float, float]:
    """Bounds on f / P, where f lies from `below` to `above`, and P is at least `alive`."""
    with np.errstate(divide="ignore"):
        low = (below[below < 0] / alive[below < 0]).min(initial=0)
        high = (above[above > 0] / alive[above > 0]).max(initial=0)
    return float(low), float(high)
