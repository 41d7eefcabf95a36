"""The run length of a linear system, with its error controlled.

Each result is computed with more nodes and polynomials of higher degree, until two resolutions in a
row agree. Both errors fall geometrically, so the finer result is better than their difference. A
system that would take more than a few seconds is refused.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._convergence import converge
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._precision import FLOAT, Precision
from exactrl.numerics._types import Number
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._law import Kind, Law
from exactrl.runlength._stepping import SteppedRun
from exactrl.solvers.fast._normal_arl import normal_ewma_arl
from exactrl.solvers.linear_gaussian._last_two_values import LastTwoValuesLaw, has_two_value_form
from exactrl.solvers.linear_gaussian._survivors import (
    TOO_MUCH_WORK,
    LinearResolution,
    StepPlanner,
    WorkLimit,
    stepped_run,
)
from exactrl.solvers.linear_gaussian._system import LinearSystem, solved

MAX_STATES = 3
_AGREEMENT = 10.3  # digits; the coarser result then keeps the promise, and the finer is returned
_ROUGH_DIGITS = 3
_NEAR_ROOT = 0.15  # a change of standard units by this share costs the series few terms
_SETTLING_DIGITS = 1.7  # beyond those, for the hazard, whose error two resolutions would share
_MAX_DEGREE = {1: 0, 2: 160, 3: 46}  # for so many states, beyond which one step takes too long
# The first resolution is fitted to what a range of EWMAs of ARMA data needed. Each later one gains
# a digit or more, both by its nodes and by its degree.
_NODES_PER_SD, _LEAST_DEGREE, _DEGREE_SLOPE = 2.0, 5, 30
_NODE_GROWTH, _DEGREE_GROWTH, _MAX_LEVELS = 1.1, 1.18, 9
_NODES_PER_ROOT_DEGREE = 0.42  # a Hermite polynomial's waves shorten as the root of its degree
_MOST_FIRST_DEGREE = {1: 0, 2: 56, 3: 20}  # too high a guess costs far more than one too low
_HIGH_DEGREE = 45  # beyond which the method on the last two values is the quicker, where it serves
_UNDERFLOW = 38  # deviations at which a chance of a signal is 0 in floats
_REACH = 8.5  # deviations, beyond which a normal law has under 1e-17 of its mass
_FIRST_POINTS = 60  # for which the mean is followed, in case it overshoots on its way to its limit
_SMALLEST = 1e-280  # a smaller probability has no promised digits
_ONLY_FLOATS = (
    "on dependent data, and with several real states, the run length is computed in double "
    "precision only: leave out digits and exact"
)


def linear_run_length(system: LinearSystem, precision: Precision = FLOAT) -> RunLength:
    """The run length of any linear chart of normal data that reduces to three states or fewer."""
    if not precision.double:
        raise AccuracyError(_ONLY_FLOATS)
    law = LinearGaussianLaw(system)
    if has_two_value_form(law._system) and law._first_degree > _HIGH_DEGREE:
        return RunLength(LastTwoValuesLaw(law._system, law))
    return RunLength(law)


def rough_arl(system: LinearSystem) -> float:
    """The ARL to some three digits, from one coarse resolution, for averages over systems."""
    with DOUBLE.active():
        return float(LinearGaussianLaw(system, _ROUGH_DIGITS).run(0).moments(1)[0])


class LinearGaussianLaw(Law):
    """The law of the run length, to so many `digits`."""

    account = (
        "The next point depends on the past, so the state holds what the process remembers as well "
        "as the chart's statistic. The ARL from each state solves an integral equation. It is "
        "solved at finer and finer resolutions, until two solutions agree."
    )

    def __init__(self, system: LinearSystem, digits: float = _AGREEMENT) -> None:
        """Reduce the system to its fewest states, and refuse one that the method cannot solve."""
        self._system, self._digits = system.reduced(), digits
        self._states = len(self._system.final.b)
        self._work = WorkLimit()
        self._runs: dict[int, SteppedRun] = {}
        self.method = "integral equation by Gauss-Legendre nodes"
        if self._states > 1:
            self.method += f" and Hermite polynomials, in {self._states} real states"
        if self._states > MAX_STATES:
            raise AccuracyError(
                f"the chart and the data together have {self._states} real states, and at most "
                f"{MAX_STATES} are computed: use simulate"
            )
        if not (system.final.b[0] and system.in_control.b[0]):
            raise AccuracyError("the newest point has no weight in the statistic: use simulate")
        if system.drifts and math.isinf(system.high if self._drifts_up else system.low):
            raise AccuracyError(
                "the drift leads away from the limit, so the run may never end: use simulate"
            )

    def finite(self, order: int) -> bool:
        return math.isfinite(self._system.low) or math.isfinite(self._system.high)

    def quick_mean(self) -> tuple[float, float] | None:
        """One state between two limits, which takes the same step throughout, is an EWMA."""
        system = self._system
        has_changes = any(x is not None for x in (system.jump, system.early, system.drift))
        if self._states > 1 or has_changes or system.delayed:
            return None
        if math.isinf(system.high - system.low):
            return None
        rho, b, c = (each.item() for each in system.final)
        centre, sd = (system.low + system.high) / 2, abs(b)
        start = (system.initial.mean.item() - centre) / sd
        first_sd = math.hypot(1, *(rho * x / sd for x in system.initial.root[0].tolist()))
        mean = (c - (1 - rho) * centre) / sd
        found = normal_ewma_arl(rho, (system.high - centre) / sd, start, mean, first_sd)
        return found and (float(found[0]), float(found[1]))

    def moments(self, ar: Arithmetic, order: int, skip: int) -> tuple[Sequence[Number], float]:
        return self._converged(ar, lambda run: run.moments(order, skip))

    def direct_variance(self, ar: Arithmetic) -> Number:
        """Refined as a whole, since the moments have no digits to spare for a subtraction."""

        def variance(run: SteppedRun) -> list[Number]:
            first, second = run.moments(2, 1)
            return [second - first * first]

        return self._converged(ar, variance)[0][0]

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        def chances(run: SteppedRun) -> Sequence[Number]:
            values = run.probabilities(ar, kind, steps)
            return [0.0 if abs(value) < _SMALLEST else value for value in values]

        return self._converged(ar, chances)[0]

    def generating(self, ar: Arithmetic, z: Number) -> Number:
        return self._converged(ar, lambda run: [run.generating(z)])[0][0]

    def _converged(
        self, ar: Arithmetic, results: Callable[[SteppedRun], Sequence[Number]]
    ) -> tuple[Any, float]:
        """An array of the `results` of a run that is fine enough, and their correct digits."""
        if ar is not DOUBLE:
            raise AccuracyError(f"the result is beyond the range of floats, and {_ONLY_FLOATS}")
        self._work.spent = 0
        failure = AccuracyError(TOO_MUCH_WORK)
        found = converge(
            ar, lambda level: results(self.run(level)), self._levels(), failure, aim=self._digits
        )
        return found.values, found.digits

    def run(self, level: int) -> SteppedRun:
        """The run at a resolution, of which level 0 is the coarsest."""
        if level not in self._runs:
            planner = StepPlanner(self._system, self._span, self._resolution(level), self._work)
            self._runs[level] = stepped_run(planner)
        return self._runs[level]

    def _levels(self) -> Iterator[int]:
        most = _MAX_DEGREE[self._states]
        for level in range(_MAX_LEVELS):
            if self._resolution(max(level, 1)).degree > most:
                return
            yield level

    def _resolution(self, level: int) -> LinearResolution:
        degree = math.ceil(self._first_degree * _DEGREE_GROWTH**level) + level
        degree = degree if self._states > 1 else 0
        nodes_per_sd = _NODES_PER_SD * math.sqrt(self._digits / _AGREEMENT) * _NODE_GROWTH**level
        nodes_per_sd = max(nodes_per_sd, _NODES_PER_ROOT_DEGREE * math.sqrt(degree))
        near = _NEAR_ROOT * _AGREEMENT / self._digits
        return LinearResolution(nodes_per_sd, degree, self._digits + _SETTLING_DIGITS, near)

    @cached_property
    def _first_degree(self) -> float:
        """Roughly the degree that is needed.

        Given the statistic, the other states explain some share of the variance of its next value.
        The error falls by some power of that share with each degree.
        """
        step = self._system.final
        explained = np.sum((step.A @ step.stationary().root)[0, 1:] ** 2)
        share = max(explained / (explained + step.b[0] ** 2), 1e-6)
        degree = _LEAST_DEGREE - _DEGREE_SLOPE / math.log(min(share, 0.99))
        degree = min(degree, _MOST_FIRST_DEGREE[self._states])
        return degree * (self._digits / _AGREEMENT) ** 1.5

    @property
    def _drifts_up(self) -> bool:
        step, drift = self._system.final, self._system.drift
        assert drift is not None
        return bool(solved(np.eye(len(drift)) - step.A, drift)[0] > 0)

    @cached_property
    def _span(self) -> tuple[float, float]:
        """The limits, with one that is absent replaced by a level that runs hardly ever reach.

        It must be rare beside a signal too, so it lies further out if the other limit does.
        """
        system = self._system
        if math.isfinite(system.low) and math.isfinite(system.high):
            return system.low, system.high
        if not self.finite(1):
            raise AccuracyError("a chart with no limit never signals")
        side, limit = (1, system.high) if math.isfinite(system.high) else (-1, system.low)
        depths = []
        for mean, sd in self._unstopped_laws():
            distance = max(side * (limit - mean), 0)
            depths.append(distance + math.hypot(_REACH * sd, min(distance, _UNDERFLOW * sd)))
        far = limit - side * max(depths)
        return min(far, limit), max(far, limit)

    def _unstopped_laws(self) -> Iterator[tuple[float, float]]:
        """Means and deviations that the statistic has at various times, if no run is stopped."""
        system = self._system
        starts, laws = [system.initial], []
        if system.delayed:
            laws.append(system.initial)
            for _ in range(_FIRST_POINTS):
                laws.append(system.in_control.after(laws[-1]))
            laws = [*laws[1:], system.in_control.stationary()]
            starts.append(laws[-1])
        count = _FIRST_POINTS + (0 if system.early is None else len(system.early))
        for law in starts:
            steps = itertools.chain(system.first_steps(), itertools.repeat(system.final))
            for step in itertools.islice(steps, count):
                law = step.after(law)
                laws.append(law)
        for mean, root in *laws, system.final.stationary():
            yield mean[0], root[0, 0]
