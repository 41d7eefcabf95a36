"""The states of a discretised recursion, and the matrix of one step to them.

With one statistic, the states are the barrier, if there is one, and then the nodes of a mesh.

A two-sided CUSUM has two sums, but needs no mesh on the plane. If each sum is at 0 whenever the
other signals, any expectation V over the rest of the run is additive, as Lucas and Crosier (1982)
showed for the ARL:

    V(x, y) = V(x, 0) + V(0, y) - V(0, 0).

So the states are only those on the two axes: state 0, with both sums at 0, then the upper sum's
nodes, and then the lower sum's. The price is a weight on state 0 that may be negative. A Shewhart
limit ends the run wherever the sums are, and so keeps V additive.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._types import Array
from exactrl.solvers.integral._cycles import ChainPart, ChainSystem, cycle_solver
from exactrl.solvers.integral.nystrom._gauss_mesh import GaussMesh, MeshStep
from exactrl.solvers.integral.nystrom._increment import Increment
from exactrl.solvers.integral.nystrom._panels import PanelMesh
from exactrl.solvers.integral.nystrom._state_space import StateSpace


class TransitionRows(NamedTuple):
    """One step from some states, each of which has a row or an entry in these arrays."""

    matrix: Array
    exits: Array
    """The chances of a signal."""
    exits_by_statistic: list[Array]
    """The same for each sum alone. A Shewhart limit's signals count for both."""


def two_sum_matrix(upper: MeshStep, lower: MeshStep) -> Array:
    """The transitions of a two-sided CUSUM, from the step of each sum.

    The weight on state 0 is P(both at 0) - P(neither at 0), which is P(one sum is at 0) less
    P(the other is not). Of the two ways to write that, the one with the smaller terms is taken.
    """
    to_zero = np.where(
        upper.below < lower.below,
        upper.below - lower.above - lower.inside.sum(axis=-1),
        lower.below - upper.above - upper.inside.sum(axis=-1),
    )
    return np.concatenate([to_zero[..., None], upper.inside, lower.inside], axis=-1)


class DiscreteStates:
    """The states that a chart may have after one point: a mesh on each of its state spaces."""

    def __init__(
        self, ar: Arithmetic, spaces: Sequence[StateSpace], meshes: Sequence[GaussMesh | PanelMesh]
    ) -> None:
        """List the states: the barrier if there is one, and then the nodes of each mesh."""
        self._ar, self._space, self._meshes = ar, spaces[0], meshes
        space, nodes = spaces[0], meshes[0].nodes
        barrier = ar.array([space.low] if space.reflecting else [])
        self._values = np.concatenate([barrier, nodes])
        second_sum = []
        if len(meshes) == 2:
            lower_nodes = meshes[1].nodes
            self._values = np.concatenate([self._values, 0 * lower_nodes])
            second_sum = [np.concatenate([barrier, 0 * nodes, lower_nodes])]
        elif space.total is not None:
            second_sum = [space.total - nodes]
        self.carried: list[Array] = [ar.centre(space.carry(self._values)), *second_sum]
        """For each statistic, carry(x) in each state."""

    def step_from(
        self, carried: Sequence[Array], increments: Sequence[Increment]
    ) -> TransitionRows:
        """The step to these states, from earlier ones with these values of carry(x)."""
        shewhart = increments[0].shewhart_chance
        if len(self._meshes) == 2:
            upper, lower = map(_step_of_one_sum, self._meshes, carried, increments)
            exits = shewhart + upper.above + lower.above
            each = [upper.above + shewhart, lower.above + shewhart]
            return TransitionRows(two_sum_matrix(upper, lower), exits, each)
        step = self._meshes[0].step(carried[0], increments[0])
        if self._space.reflecting:
            matrix, exits = np.column_stack([step.below, step.inside]), step.above + shewhart
        else:
            matrix, exits = step.inside, step.below + step.above + shewhart
        return TransitionRows(matrix, exits, [exits])

    def system(self, step: TransitionRows, increment: Increment) -> ChainSystem:
        """The chain that repeats this step from these states to themselves."""
        states = np.arange(len(step.exits))
        if len(self._meshes) == 2:
            hub = 0
            groups = np.split(states[1:], [len(self._meshes[0].nodes)])
        else:
            hub = self._hub(step.matrix, float(increment.mean))
            groups = [np.delete(states, hub)]
        parts = [
            ChainPart(group, exits[[hub, *group]], step.matrix, group)
            for group, exits in zip(groups, step.exits_by_statistic, strict=True)
        ]
        solve = cycle_solver(self._ar, hub, parts, increment.shewhart_chance)
        return ChainSystem(lambda: (step.matrix, step.exits), solve)

    def _hub(self, matrix: Array, mean: float) -> int:
        """A much-visited state: a CUSUM's 0, or else the likeliest one after the equilibrium."""
        space = self._space
        if space.rho == 1 and space.reflecting and space.longest_unit == math.inf:
            return 0
        values = self._values.astype(float)
        equilibrium = np.clip(space.equilibrium(mean), values[0], values[-1])
        nearest = abs(values - equilibrium).argmin()
        return int(matrix[nearest].astype(float).argmax())


def _step_of_one_sum(mesh: GaussMesh | PanelMesh, carried: Array, increment: Increment) -> MeshStep:
    """The step of one of two sums. Half of the states have it at 0, and share state 0's row."""
    computed = (carried != 0) | (carried[0] != 0)
    computed[0] = True
    rows = np.where(computed, np.cumsum(computed) - 1, 0)
    step = mesh.step(carried[computed], increment)
    return MeshStep(step.inside[rows], step.below[rows], step.above[rows])
