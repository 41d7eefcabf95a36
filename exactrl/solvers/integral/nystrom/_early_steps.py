"""A discretised run, followed from its start until one transition matrix repeats for ever.

The distribution of the state is a row vector of masses on the nodes, and each point multiplies it
by that point's matrix. Points before the change are followed given that none of them signals, or
for a cyclical start with each signal leading back to the starting value.

However many points come before the change, few are followed one by one: the first, which may have
limits of their own, and the last, whose meshes must have the change in view. All those between
share one matrix, and are taken in one leap, by its powers or their limit.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Array, Number
from exactrl.runlength._steady import long_run
from exactrl.solvers.integral._chain import EarlyStep
from exactrl.solvers.integral._cycles import ChainSystem
from exactrl.solvers.integral._linear_algebra import masses_after
from exactrl.solvers.integral.nystrom._discretisation import Discretisation, PointOfRun
from exactrl.solvers.integral.nystrom._increment import Increment
from exactrl.solvers.integral.nystrom._singularities import Singularity
from exactrl.solvers.integral.nystrom._transition import DiscreteStates, TransitionRows

# The limit on work, counted in entries of the early steps' matrices for normal points in floats.
_MAX_ENTRIES = 2e9
_ENTRIES_PER_STEP = 10_000  # what a step costs however small its matrix is
_PANEL_COST, _BALL_COST = 6, 100  # how many times dearer an entry is on panels, and in balls
_STEPS_KEPT = 3  # a settled run reuses no more matrices than these, and they may be large


def follow_run(
    problem: Discretisation,
    size: int,
    extra_edges: Sequence[list[Singularity]] | None = None,
    fewest: int = 1,
) -> Iterator[EarlyStep | ChainSystem]:
    """The steps after the change, and then the chain, once the run has settled.

    At least `fewest` steps come before the chain. Under a drift the steps never end.
    """
    points = problem.points
    leap_at = problem.early_points + 1
    followed = leap_at + problem.look_ahead(size)
    if points.start == "zero":
        followed = min(points.tau, followed)
    run = problem.meshed_run(followed, size, extra_edges)
    state = _StateDistribution(problem)

    for t in range(1, followed + 1):
        signal = state.advance(*next(run))
        if t == leap_at and (points.start != "zero" or points.tau > followed):
            signal = state.leap(signal, points.tau - followed)
        if points.start == "cyclical":
            state.restart(signal)
        else:
            state.condition_on_no_signal()

    for t, (point, states) in enumerate(run, 1):
        signal = state.advance(point, states)
        yield EarlyStep(signal, state.masses)
        if point.settled and t >= fewest:
            yield states.system(state.step(states, problem.final, states), problem.final[0])


class _StateDistribution:
    """The masses on the nodes after the latest point, and any mass at the starting value."""

    def __init__(self, problem: Discretisation) -> None:
        self._ar, self._problem = problem.ar, problem
        self.masses: Array = problem.ar.array([])
        self._states: DiscreteStates | None = None
        self._at_start: Number | None = problem.ar.number(1)
        self._entries = 0.0
        self._steps: dict[object, TransitionRows] = {}

    def step(
        self, source: DiscreteStates | None, increments: list[Increment], target: DiscreteStates
    ) -> TransitionRows:
        """The step from some states, or for None from the starting value, to others."""
        key = source, increments[0], target
        if key not in self._steps:
            if len(self._steps) >= _STEPS_KEPT:
                self._steps.clear()
            if source is None:
                carried = [self._ar.array([start]) for start in self._problem.carried_starts]
            else:
                carried = source.carried
            self._steps[key] = target.step_from(carried, increments)
        return self._steps[key]

    def advance(self, point: PointOfRun, states: DiscreteStates) -> Number:
        """Move the masses on by one point, and return the chance that it signals."""
        moves = []
        if self._states is not None:
            moves.append((self.masses, self.step(self._states, point.increments, states)))
        if self._at_start is not None:
            at_start = self._ar.array([self._at_start])
            moves.append((at_start, self.step(None, point.increments, states)))
        self.masses = self._ar.centre(sum(masses @ step.matrix for masses, step in moves))
        self._states, self._at_start = states, None
        self._count_work(point)
        return sum(masses @ step.exits for masses, step in moves)

    def leap(self, signal: Number, steps: int) -> Number:
        """Take so many more in-control steps, or for a steady state endlessly many.

        For a cyclical start, `signal` is the chance of a signal at the first point, and the result
        is that chance in the steady state.
        """
        ar, points = self._ar, self._problem.points
        assert self._states is not None
        matrix, exits, _ = self.step(self._states, self._problem.before, self._states)
        if points.start == "cyclical":  # the starting value is a last state, to which signals lead
            from_start = np.append(self.masses, np.asarray(signal))
            cycling = np.block([[matrix, exits[:, None]], [from_start[None]]])
            stationary = long_run(ar, cycling, from_start)
            self.masses = stationary[:-1]
            return stationary[-1]
        if points.tau:
            self.masses = masses_after(ar, self.masses, matrix, steps)
        else:
            self.masses = long_run(ar, matrix, self.masses)
        return signal

    def restart(self, signal: Number) -> None:
        """Put the mass that has just signalled back at the starting value."""
        self._at_start = signal

    def condition_on_no_signal(self) -> None:
        total = self.masses.sum()
        if not total > 0:
            raise ValueError("in control, no run lasts until the change: give a smaller tau")
        self.masses = self._ar.centre(self.masses / total)

    def _count_work(self, point: PointOfRun) -> None:
        """Refuse a run whose early steps have been too costly, or are sure to be."""
        entries = len(self.masses) ** 2 + _ENTRIES_PER_STEP
        if not self._problem.normal:
            entries *= _PANEL_COST
        if self._ar is not DOUBLE:
            entries *= _BALL_COST
        if not point.settled:
            self._entries += entries
        if max(self._entries, entries * self._problem.early_points) > _MAX_ENTRIES:
            raise AccuracyError(
                f"the limits or the mean keep changing for too many points, with "
                f"{len(self.masses):,} nodes at each: use simulate"
            )
