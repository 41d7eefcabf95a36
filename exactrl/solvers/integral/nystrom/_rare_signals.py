"""The logarithm of an ARL that is far beyond the range of floats, for normal points.

An average over Phase I that nearly diverges owes much to rare, large estimates of sigma, whose
ARLs may be 1e1000 or more. For x' = rho x + mean + Z, with Z standard normal, cut the run into
cycles between visits to a much-visited state, the hub, as ../_cycles.py does. With K the
transitions among the other states, a cycle's length and its chance of a signal satisfy

    length = 1 + K length,    chance = exits + K chance,    ARL = length / chance at the hub.

Only the chance of a signal underflows. It is about exp(-cost(x)), where the cost is that of the
likeliest path from x to a signal, so we solve for chance(x) exp(cost(x)) instead. That is the
exponential tilting of importance sampling: no entry of the tilted K exceeds the untilted peak.

When signals are this rare, a run either signals before it first reaches the hub or has an
exponential length, and the rates of an upper and a lower limit add. Both hold to a relative error
of about 1 / ARL. The equations are solved on Gauss-Legendre nodes, and again on more as a check.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp

from exactrl.numerics._arithmetic import DOUBLE, PROBE
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._gauss import legendre_rule
from exactrl.numerics._types import Floats, Number
from exactrl.solvers._scheme import NEARLY_DIVERGENT
from exactrl.solvers.integral.nystrom._gauss_mesh import nodes_for

_MAX_NODES = 1000  # beyond this, one solution takes as long as a whole average should
_ENTRIES_PER_CALL = 5000  # what a solution costs however small its matrix is
_NEGLIGIBLE = 50  # a way to a signal that costs this much more is 1e-21 times as likely
_DEVIATIONS = 8.5  # an EWMA is further below its mean than this with a chance of 1e-17


class ExponentialRun(NamedTuple):
    """A run that has the chance `lasts` of an exponential length, whose mean is exp(`log_mean`)."""

    lasts: float
    log_mean: float


class ExponentialRuns(NamedTuple):
    """Several such runs, with an array for each moment. These are balls, which cannot overflow."""

    runs: Sequence[ExponentialRun]

    def moments(self, order: int, skip: int = 0) -> list[Number]:
        lasts, log_means = PROBE.array(self.runs).T
        return [lasts * math.factorial(r) * np.exp(r * log_means) for r in range(1, order + 1)]


@dataclass(frozen=True)
class OneSidedRecursion:
    """x' = max(low, rho x + mean + Z), which signals above `high`.

    At the start of the run, rho x is `origin`. A two-sided chart is two of these.
    """

    low: float
    high: float
    rho: float
    mean: float
    origin: float

    @property
    def equilibrium(self) -> float:
        """Where x stays if every Z is 0."""
        return self.low if self.rho == 1 else max(self.low, self.mean / (1 - self.rho))

    @property
    def bottom(self) -> float:
        """The barrier, or a higher one that is too far below the equilibrium to change anything."""
        if self.rho == 1:
            return self.low
        return max(self.low, self.equilibrium - _DEVIATIONS / math.sqrt(1 - self.rho**2))

    def cost(self, carried: Floats) -> Floats:
        """The least sum of Z^2 / 2 that gives a signal, from states with these values of rho x."""
        direct = self._direct_cost(np.append(carried, self.rho * self.equilibrium))
        # It costs nothing to drift back to the equilibrium first, and to set out from there.
        return np.minimum(direct[:-1], direct[-1])

    def _direct_cost(self, carried: Floats) -> Floats:
        """The cost of going straight to a signal.

        After t points x is normal, and its mean falls short of the limit by some gap. The cost of
        closing that is gap^2 / (2 variance). Over real t it has its minimum at `best`,
        so the best whole t is one of the two beside that.
        """
        rho, first = self.rho, carried + self.mean
        if rho == 1:
            best = (self.high - carried) / -self.mean
            t = np.maximum(np.floor(best) + np.array([[0], [1]]), 1)
            gap, variance = self.high - carried - t * self.mean, t
        else:
            level = self.mean / (1 - rho)
            ratio = np.maximum((first - level) / (self.high - level), 1e-30)
            best = 1 + np.log(ratio) / math.log(max(rho, 1e-300))
            t = np.maximum(np.floor(best) + np.array([[0], [1]]), 1)
            gap = self.high - level - rho ** (t - 1) * (first - level)
            variance = (1 - rho ** (2 * t)) / (1 - rho**2)
        return (np.maximum(gap, 0) ** 2 / variance).min(axis=0) / 2

    def work(self) -> float:
        """The work of `solve` for six digits, in entries of a matrix."""
        return nodes_for(self.high - self.bottom, 6) ** 2 + _ENTRIES_PER_CALL

    def solve(self, size: int) -> ExponentialRun:
        """The run on so many nodes."""
        log_steps, log_exits, carried = self._discretised(size)
        at_equilibrium = abs(carried[:-1] - self.rho * self.equilibrium).argmin()
        hub = log_steps[at_equilibrium].argmax()
        log_steps[:, hub] = -math.inf  # a cycle ends on reaching the hub
        cost = self.cost(carried)
        lengths = _solution(log_steps, np.ones(len(cost)))
        tilted = _solution(log_steps + cost[:, None] - cost[:-1], np.exp(log_exits + cost))
        early_signal = tilted[-1] * math.exp(-cost[-1])
        return ExponentialRun(1 - early_signal, cost[hub] + np.log(lengths[hub] / tilted[hub]))

    def _discretised(self, size: int) -> tuple[Floats, Floats, Floats]:
        """The logarithms of the transitions and of the chances of a signal, and each row's rho x.

        The rows are the barrier, the nodes and the origin. Nothing leads to the origin.
        """
        bottom, width = self.bottom, self.high - self.bottom
        nodes, weights = legendre_rule(DOUBLE, size)
        places = bottom + width * nodes
        carried = np.append(
            self.rho * np.append(bottom, places), max(self.origin, self.rho * bottom)
        )
        centres = carried + self.mean
        log_weights = np.log(weights * width / math.sqrt(2 * math.pi))
        to_nodes = log_weights - (places - centres[:, None]) ** 2 / 2
        log_steps = np.column_stack([log_ndtr(bottom - centres), to_nodes])
        return log_steps, log_ndtr(centres - self.high), carried


def _solution(log_steps: Floats, right: Floats) -> Floats:
    """The x with x = right + K x, where K has a last row, for the origin, but no last column."""
    # Entries of 1e-40 change nothing, and products of smaller ones are denormal and very slow.
    steps = np.exp(np.maximum(log_steps, -92))
    x = DOUBLE.solve(np.eye(steps.shape[1]) - steps[:-1], right[:-1])
    return np.append(x, right[-1] + steps[-1] @ x)


def exponential_run(sides: Sequence[OneSidedRecursion], digits: float) -> ExponentialRun:
    """The run until any side signals, to so many digits."""
    costs = [side.cost(np.array([side.rho * side.equilibrium, side.origin])) for side in sides]
    least = min(from_equilibrium for from_equilibrium, _ in costs)
    runs = [
        _refined(side, digits)
        for side, (from_equilibrium, from_origin) in zip(sides, costs, strict=True)
        if from_equilibrium < least + _NEGLIGIBLE or from_origin < _NEGLIGIBLE
    ]
    lasts = 1 - sum(1 - run.lasts for run in runs)
    return ExponentialRun(lasts, -float(logsumexp([-run.log_mean for run in runs])))


def _refined(side: OneSidedRecursion, digits: float) -> ExponentialRun:
    """One side's run, on enough nodes for the digits."""
    size, coarse = nodes_for(side.high - side.bottom, digits + 1), None
    while size <= _MAX_NODES:
        size = 8 * math.ceil(size / 8)  # so that laws share their quadrature rules
        fine = side.solve(size)
        if coarse is not None:
            change = abs(fine.log_mean - coarse.log_mean) + abs(fine.lasts / coarse.lasts - 1)
            rounding = 1e-15 * fine.log_mean
            if change < 10**-digits + rounding:
                return fine
        size, coarse = size + 4 + size // 8, fine
    raise AccuracyError(NEARLY_DIVERGENT)
