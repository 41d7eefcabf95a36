"""What a recursion does when every increment is the least or the greatest that its law allows.

The next state rises with the present one and with the increment, so these paths bound all others.
They decide whether a run is sure to end, and how short and how long it can be. No quadrature could
decide that, because it cannot tell a chance of 0 from a tiny one.
"""

import itertools
import math

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Number
from exactrl.solvers.integral.nystrom._discretisation import Discretisation
from exactrl.solvers.integral.nystrom._recursion import MAX_EARLY_STEPS
from exactrl.solvers.integral.nystrom._singularities import Singularity
from exactrl.solvers.integral.nystrom._state_space import StateSpace

MAX_PATH = 60
"""The longest of the shortest runs whose slight chances get panels of their own."""
_EXTRA_STEPS_BACK = 3  # runs a few points longer than the shortest have slight chances too
# A tail with more than this chance, so many deviations out, may fall as slowly as 1 / x. The
# chances of a signal under a drift away from the limit could then have an infinite sum.
_HEAVY_TAIL, _FAR_OUT = 1e-11, 1e9


def can_always_signal(problem: Discretisation) -> bool:
    """Whether the final law gives a chance of a signal, however long the run has been."""
    for space, increment in zip(problem.spaces, problem.final, strict=False):
        least, greatest = increment.ends
        if greatest is None or space.signal_side(space.carry(space.high) + greatest) == 1:
            return True
        if space.reflecting:
            continue
        if least is None or space.signal_side(space.carry(space.low) + least) == -1:
            return True
    return bool(problem.final[0].shewhart_chance > 0)


def ends_despite_drift(problem: Discretisation) -> bool:
    """Whether a one-sided chart is sure to signal, though a drift leads away from its limit.

    The chances of a signal then have a finite sum, so a run may last for ever unless even the least
    increments signal before the drift has turned them.
    """
    final = problem.final[0]
    with DOUBLE.active():
        _, far_above = final.tails(final.mean + final.sd * np.array([_FAR_OUT]))
        if far_above[0] > _HEAVY_TAIL:
            raise AccuracyError("the tail of dist is too heavy to decide whether the run ends")
        return _least_increments_signal(problem)


def _least_increments_signal(problem: Discretisation) -> bool:
    """Follow the lowest path until it signals, or until it stops rising under the final limits."""
    space = problem.spaces[0]
    carried = space.carry(space.low) if problem.before else problem.carried_starts[0]
    for point in itertools.islice(problem.run(in_control=0), MAX_EARLY_STEPS):
        increment, space = point.increments[0], point.spaces[0]
        least, shewhart = increment.ends[0], increment.shewhart[1]
        if least is None:
            return False
        x = max(carried + least, space.low)
        if x >= space.high or (shewhart is not None and least >= shewhart):
            return True
        if space.carry(x) <= carried and point.spaces is problem.spaces:
            return False
        carried = space.carry(x)
    raise AccuracyError("the drift is too slow to decide whether the run ends")


def run_length_bounds(problem: Discretisation) -> tuple[float, float]:
    """The least and the greatest run length, when all the points have one law."""
    shortest = 1 if problem.final[0].shewhart_chance > 0 else math.inf
    longest = math.inf
    for space, start, increment in zip(
        problem.spaces, problem.carried_starts, problem.final, strict=False
    ):
        for side, end in zip((-1, 1), increment.ends, strict=True):
            if end is None:
                if side > 0 or not space.reflecting:
                    shortest = 1
                continue
            path = list(space.path(start, end, MAX_EARLY_STEPS))
            signal_side = space.signal_side(path[-1])
            if signal_side == -side:  # even the increments that lead furthest away from it signal
                longest = min(longest, len(path))
            if signal_side or len(path) == MAX_EARLY_STEPS:
                shortest = min(shortest, len(path))
    return shortest, longest


def edges_for_shortest_runs(problem: Discretisation) -> list[list[Singularity]]:
    """For each space, the edges that resolve the slight chances of the shortest runs.

    A bounded increment may need several points to reach a limit. The chance of doing so in the
    fewest comes from a thin band of states about the extreme path. The band lies between that path
    and the one that is traced back from the limit, so panels must end on both.
    """
    found: list[list[Singularity]] = [[] for _ in problem.spaces]
    if not problem.homogeneous:
        return found
    for edges, space, start, increment in zip(
        found, problem.spaces, problem.carried_starts, problem.final, strict=False
    ):
        for end in increment.ends:
            if end is not None:
                edges.extend(map(Singularity, _there_and_back(space, start, end)))
    return found


def _there_and_back(space: StateSpace, start: Number, increment: Number) -> list[Number]:
    """The path of equal increments to a signal, and then the states that lead just to its limit."""
    path = list(space.path(start, increment, MAX_PATH))
    side = space.signal_side(path[-1])
    if len(path) == 1 or not side:
        return []
    x = space.high if side > 0 else space.low
    for _ in range(len(path) + _EXTRA_STEPS_BACK):
        earlier = space.carry_inverse(x - increment)
        if earlier is None:
            break
        x = earlier
        path.append(x)
    return path
