"""The states of a recursion at one time, and the step from one such layer to the next.

A two-sided CUSUM has two tracks: state 0 has both sums at 0; then come the upper sum's nodes, and
the lower sum's. If each sum is at 0 whenever the other signals, any measure V of the run is
additive, V(x, y) = V(x, 0) + V(0, y) - V(0, 0), so that the chain needs only the two axes, at the
price of a weight on state 0 that may be negative. A cut, which ends the run wherever the sums are,
keeps that so.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic, Number
from exactrl.solvers.recursion._course import System, renewing
from exactrl.solvers.recursion._mesh import Mesh, Step
from exactrl.solvers.recursion._panels import Panels
from exactrl.solvers.recursion._stride import Stride
from exactrl.solvers.recursion._track import Track


class Rows(NamedTuple):
    """Transitions from some states, and their chances of a signal: in all, and on each track."""

    matrix: Number
    exits: Number
    sides: list[Number]


def on_axes(up: Step, down: Step) -> Number:
    """The transitions of two sums.

    The weight on state 0 is P(both at 0) - P(neither at 0), from whichever tails are small.
    """
    rest = np.where(
        up.below < down.below,
        up.below - down.above - down.inside.sum(axis=-1),
        down.below - up.above - up.inside.sum(axis=-1),
    )
    return np.concatenate([rest[..., None], up.inside, down.inside], axis=-1)


class Layer:
    """A mesh on each track. `centres` has where each state is carried, for each sum."""

    def __init__(
        self, ar: Arithmetic, tracks: Sequence[Track], meshes: Sequence[Mesh | Panels]
    ) -> None:
        self._ar, self._tracks, self._meshes, track = ar, tracks, meshes, tracks[0]
        nodes = [mesh.nodes for mesh in meshes]
        first = ar.array([track.low] * track.held)
        self._points = np.concatenate([first, nodes[0], *(0 * other for other in nodes[1:])])
        self.centres = [ar.centre(track.carry(self._points))]
        if len(tracks) == 2:
            self.centres.append(np.concatenate([first, 0 * nodes[0], nodes[1]]))
        elif track.total is not None:
            self.centres.append(track.total - nodes[0])

    def rows(self, centres: Sequence[Number], strides: Sequence[Stride]) -> Rows:
        """The step to this layer."""
        steps: list[Step] = []
        for mesh, points, stride in zip(self._meshes, centres, strides, strict=False):
            which: Number = slice(None)
            if len(self._meshes) == 2:  # half of the states have this sum at 0
                moved = np.append(True, (points != 0)[1:] | (points[0] != 0))
                points, which = points[moved], np.cumsum(moved) * moved - moved
            if isinstance(mesh, Mesh):
                step = mesh.step(points + stride.mean, stride.sd)
            else:
                step = mesh.step(points, stride)
            steps.append(Step(*(part[which] for part in step)))
        up, cut = steps[0], sum(strides[0].outer)
        if not self._tracks[0].held:
            exits = up.below + up.above + cut
            return Rows(up.inside, exits, [exits])
        signals = [step.above for step in steps]
        matrix = on_axes(*steps) if len(steps) == 2 else np.column_stack([up.below, up.inside])
        return Rows(matrix, sum(signals, cut), [signal + cut for signal in signals])

    def system(self, rows: Rows, stride: Stride) -> System:
        """The chain whose step from this layer to itself has these rows."""
        ar, (matrix, exits, signals), states = self._ar, rows, np.arange(len(rows.exits))
        hub, parts = 0, np.split(states[1:], [len(self._meshes[0].nodes)])
        if len(signals) == 1:
            track, points = self._tracks[0], self._points.astype(float)
            rest = np.clip(track.rest(float(stride.mean)), points[0], points[-1])
            if track.rho != 1 or not track.held or track.grain < np.inf:
                hub = int(matrix[abs(points - rest).argmin()].astype(float).argmax())
            parts = [np.delete(states, hub)]
        sides = [(part, side[[hub, *part]]) for part, side in zip(parts, signals, strict=True)]
        return renewing(ar, matrix, exits, hub, sides, sum(stride.outer))
