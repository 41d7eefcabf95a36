"""From the matrix of one point's step to a run, however that matrix was made.

The run starts from state 0, or from wherever in-control points have taken it by the change. It then
either repeats one step for ever, or under a drift takes a different step at each point.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Array, Floats, Number
from exactrl.runlength._costs import Cost, total_cost
from exactrl.runlength._steady import long_run
from exactrl.runlength._stepping import NextPoint, SteppedRun, from_probabilities
from exactrl.solvers.integral._chain import DiscretisedChain, EarlyStep
from exactrl.solvers.integral._cycles import ChainSystem, renewal_system
from exactrl.solvers.integral._linear_algebra import masses_after
from exactrl.statistics._law import Gaussian, Timeline
from exactrl.statistics._sample_sizes import by_size

MAX_DRIFT_STEPS = 3000
"""Each takes a millisecond or more, and is taken at two resolutions."""
_LONG_DISCOUNT = 1 - 1e-10  # keeps the visits finite where no signal comes, and changes few others
_DRIFT_REACH = 12  # deviations by which a drift has passed any usual limit


class MatrixStep(Protocol):
    """The transitions at one point, and for each state the chance of a signal and the costs."""

    matrix: Array
    exits: Array
    costs: dict[Cost, Array]


def time_shares(matrix: Floats, start: Floats) -> Floats:
    """The share of a run that is spent in each state."""
    visits = DOUBLE.solve(np.eye(len(matrix)) - _LONG_DISCOUNT * matrix.T, start)
    return visits / visits.sum()


def masses_at_change(
    ar: Arithmetic, points: Timeline, size: int, in_control: Callable[[], MatrixStep]
) -> Array:
    """The distribution of the state when the change comes, given that there has been no signal."""
    start = ar.array(np.eye(size, 1, dtype=int)[:, 0])
    if not points.delayed:
        return start
    step = in_control()
    if points.start == "cyclical":  # each signal leads back to the start
        return long_run(ar, step.matrix + np.outer(step.exits, start), start)
    if points.start == "conditional":
        return long_run(ar, step.matrix, start)
    masses = masses_after(ar, start, step.matrix, points.tau)
    if not masses.sum() > 0:
        raise ValueError("in control, no run lasts until the change: give a smaller tau")
    return ar.centre(masses / masses.sum())


def stacked_masses_at_change(points: Timeline, matrix: Floats, exits: Floats, start: int) -> Floats:
    """The same in floats for a stack of in-control steps, whose runs all begin in one state."""
    at_start = np.eye(matrix.shape[1])[start]
    if points.start == "cyclical":
        matrix = matrix + exits[..., None] * at_start
    if not points.tau:
        # Where nearly every point signals, the matrix would be lost beside the identity.
        largest_rows = abs(matrix).sum(axis=2).max(axis=1)
        return long_run(DOUBLE, matrix / largest_rows[:, None, None], at_start)
    masses, steps = np.tile(at_start, (len(matrix), 1)), points.tau
    while steps:
        if steps % 2 or steps < matrix.shape[1]:  # so few steps cost less than squaring does
            masses = (masses[:, None] @ matrix)[:, 0]
            masses /= masses.sum(axis=1, keepdims=True)
            steps -= 1
        else:
            matrix = matrix @ matrix
            matrix /= matrix.sum(axis=(1, 2), keepdims=True)
            steps //= 2
    return masses


class SteadyRun(DiscretisedChain):
    """A run that repeats one step."""

    def __init__(self, ar: Arithmetic, masses: Array, step: MatrixStep) -> None:
        with DOUBLE.active():
            hub = int(time_shares(step.matrix.astype(float), masses.astype(float)).argmax())
        self._start, self._step = masses, step
        if len(masses) > 1:
            self._solver = renewal_system(ar, step.matrix, step.exits, hub)
        else:  # the run length is geometric
            self._solver = ChainSystem(lambda: (step.matrix, step.exits), lambda b: b / step.exits)
        super().__init__(ar, [EarlyStep(masses @ step.exits, masses @ step.matrix)], self._solver)

    def arls(self) -> Array:
        """The ARL from each state."""
        return self._solver.solve(self._ar.zeros(len(self._start)) + 1)

    def expected_total(self, cost: Cost, adjusted: bool) -> Number:
        costs = self._step.costs[cost]
        starts = zip(self._start, costs, self._solver.solve(costs), strict=True)
        return total_cost(list(starts), adjusted)


class DriftingRun(SteppedRun):
    """A run whose step differs at each point. If it is not `sure` to end, it may last for ever."""

    def __init__(
        self,
        ar: Arithmetic,
        masses: Array,
        steps: Callable[[], Iterator[MatrixStep]],
        points: Timeline,
        sure: bool,
    ) -> None:
        """Estimate how many points the drift needs, and refuse a run that may not end."""
        self._arithmetic, self._start, self._matrix_steps = ar, masses, steps
        with DOUBLE.active():
            mean, sd = map(float, points.final.moments(DOUBLE))
            rate = abs(float(next(points.early(DOUBLE)).moments(DOUBLE).mean) - mean)
        self._span = (abs(mean) + _DRIFT_REACH * sd) / (rate or 1e-300) + len(masses)
        laws = by_size(points.final).values()
        if not sure and not all(isinstance(law, Gaussian) for law in laws):
            raise AccuracyError(
                "the drift leads away from the signal, and only for normal data is it known "
                "whether the run then ends: use simulate"
            )
        super().__init__(ar, self._next_points, None, horizon=self._span, fades=not sure)

    def _next_points(self) -> Iterator[NextPoint]:
        pairs = ((left @ step.exits, (left @ step.matrix).sum()) for left, step in self._walk())
        return from_probabilities(self._arithmetic, pairs)

    def _walk(self, weights: Array | None = None) -> Iterator[tuple[Array, MatrixStep]]:
        """The masses before each step, with that step."""
        masses = self._start if weights is None else weights
        for step in itertools.islice(self._matrix_steps(), MAX_DRIFT_STEPS):
            yield masses, step
            masses = self._arithmetic.centre(masses @ step.matrix)

    def expected_total(self, cost: Cost, adjusted: bool) -> Number:
        """The sum of each point's cost, for as long as any mass is left to matter."""
        ar, first = self._arithmetic, next(self._matrix_steps()).costs[cost]
        weights = self._start * first / (self._start @ first) if adjusted else self._start
        total = -(weights @ first) / 2 if adjusted else ar.number(0)
        for masses, step in self._walk(weights):
            total = total + masses @ step.costs[cost]
            if ar.magnitude(masses.sum() * self._span) < -ar.aim - 2:
                return total
        raise AccuracyError("the run cannot be followed for so many points: use simulate")
