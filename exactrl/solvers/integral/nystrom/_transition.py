"""The states of a recursion at one time, and the step from one such layer to the next.

A two-sided CUSUM has two spaces: state 0 has both sums at 0; then come the upper sum's nodes, and
the lower sum's. If each sum is at 0 whenever the other signals, any measure V of the run is
additive, V(x, y) = V(x, 0) + V(0, y) - V(0, 0), so that the chain needs only the two axes, at the
price of a weight on state 0 that may be negative. A cut, which ends the run wherever the sums are,
keeps that so.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic, Number
from exactrl.solvers.integral._cycles import ChainSystem, renewal_system
from exactrl.solvers.integral.nystrom._gauss_mesh import GaussMesh, MeshStep
from exactrl.solvers.integral.nystrom._increment import Increment
from exactrl.solvers.integral.nystrom._panels import PanelMesh
from exactrl.solvers.integral.nystrom._state_space import StateSpace


class Transition(NamedTuple):
    """Transitions from some states, and their chances of a signal: in all, and on each space."""

    matrix: Number
    exits: Number
    sides: list[Number]


def on_axes(up: MeshStep, down: MeshStep) -> Number:
    """The transitions of two sums.

    The weight on state 0 is P(both at 0) - P(neither at 0), from whichever tails are small.
    """
    rest = np.where(
        up.below < down.below,
        up.below - down.above - down.inside.sum(axis=-1),
        down.below - up.above - up.inside.sum(axis=-1),
    )
    return np.concatenate([rest[..., None], up.inside, down.inside], axis=-1)


class DiscreteStates:
    """A mesh on each space. `centres` has where each state is carried, for each sum."""

    def __init__(
        self, ar: Arithmetic, spaces: Sequence[StateSpace], meshes: Sequence[GaussMesh | PanelMesh]
    ) -> None:
        self._ar, self._tracks, self._meshes, space = ar, spaces, meshes, spaces[0]
        nodes = [mesh.nodes for mesh in meshes]
        first = ar.array([space.low] * space.held)
        self._points = np.concatenate([first, nodes[0], *(0 * other for other in nodes[1:])])
        self.centres = [ar.centre(space.carry(self._points))]
        if len(spaces) == 2:
            self.centres.append(np.concatenate([first, 0 * nodes[0], nodes[1]]))
        elif space.total is not None:
            self.centres.append(space.total - nodes[0])

    def rows(self, centres: Sequence[Number], increments: Sequence[Increment]) -> Transition:
        """The step to this layer."""
        steps: list[MeshStep] = []
        for mesh, points, increment in zip(self._meshes, centres, increments, strict=False):
            which: Number = slice(None)
            if len(self._meshes) == 2:  # half of the states have this sum at 0
                moved = np.append(True, (points != 0)[1:] | (points[0] != 0))
                points, which = points[moved], np.cumsum(moved) * moved - moved
            if isinstance(mesh, GaussMesh):
                step = mesh.step(points + increment.mean, increment.sd)
            else:
                step = mesh.step(points, increment)
            steps.append(MeshStep(*(part[which] for part in step)))
        up, cut = steps[0], sum(increments[0].outer)
        if not self._tracks[0].held:
            exits = up.below + up.above + cut
            return Transition(up.inside, exits, [exits])
        signals = [step.above for step in steps]
        matrix = on_axes(*steps) if len(steps) == 2 else np.column_stack([up.below, up.inside])
        return Transition(matrix, sum(signals, cut), [signal + cut for signal in signals])

    def system(self, rows: Transition, increment: Increment) -> ChainSystem:
        """The chain whose step from this layer to itself has these rows."""
        ar, (matrix, exits, signals), states = self._ar, rows, np.arange(len(rows.exits))
        hub, parts = 0, np.split(states[1:], [len(self._meshes[0].nodes)])
        if len(signals) == 1:
            space, points = self._tracks[0], self._points.astype(float)
            rest = np.clip(space.rest(float(increment.mean)), points[0], points[-1])
            if space.rho != 1 or not space.held or space.grain < np.inf:
                hub = int(matrix[abs(points - rest).argmin()].astype(float).argmax())
            parts = [np.delete(states, hub)]
        sides = [(part, side[[hub, *part]]) for part, side in zip(parts, signals, strict=True)]
        return renewal_system(ar, matrix, exits, hub, sides, sum(increment.outer))
