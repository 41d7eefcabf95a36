"""The nodes on which a recursion's state is held, after each point of a run.

Normal increments need one Gauss-Legendre rule on the state space. Any other law needs panels that
end where the ARL is not analytic, and those places depend on the laws and limits of the points that
are still to come. So the mesh after each point is made with the next few points in view. Once the
laws and the limits have settled, every point has the same mesh.
"""

import itertools
import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.solvers.integral._refinement import require_nodes
from exactrl.solvers.integral.nystrom._gauss_mesh import GaussMesh
from exactrl.solvers.integral.nystrom._increment import Increment
from exactrl.solvers.integral.nystrom._panel_layout import lay_out
from exactrl.solvers.integral.nystrom._panels import PanelMesh
from exactrl.solvers.integral.nystrom._recursion import Recursion
from exactrl.solvers.integral.nystrom._resolution import resolving_unit
from exactrl.solvers.integral.nystrom._singularities import Singularity
from exactrl.solvers.integral.nystrom._state_space import StateSpace
from exactrl.solvers.integral.nystrom._transition import DiscreteStates
from exactrl.statistics._law import Timeline

SIZE_PER_DIGIT = 4
"""The size of a mesh of panels counts quarters of a digit, so that it can grow in small steps."""
_MAX_LOOK_AHEAD = 200  # points; each is one generation of singularities
_DRIFT_REACH = 10  # deviations past the limit, by which the next increment all but surely signals


class PointOfRun(NamedTuple):
    """One point of a run: the laws of its increments, and the spaces into which they lead."""

    increments: list[Increment]
    spaces: list[StateSpace]
    settled: bool
    """Whether all the later points are the same."""


class Discretisation:
    """A recursion and the laws of its points, in one arithmetic, ready for meshes of any size.

    Attributes
    ----------
    before, final
        The increments before the change, if any point comes before it, and long after it.
    spaces, carried_starts
        As in `Recursion`, except that an unbounded space has been truncated.
    early_points
        How many points have spaces of their own.
    homogeneous
        Whether every point of the run has the same increments and spaces.
    normal
        Whether every increment is normal, with no Shewhart limit.
    folded
        Whether everything is symmetric about 0, so that half of a normal mesh will do.
    unit
        The shortest length over which any density, or `carry`, changes.
    horizon
        The point by which the limits have settled, and any drift has crossed the whole space.
    """

    def __init__(self, ar: Arithmetic, recursion: Recursion, points: Timeline) -> None:
        """Find the increments of each phase, and the state space and unit that suit them all."""
        self.ar, self._recursion, self.points = ar, recursion, points
        self.early_points = _early_points(recursion, points.start, ar.aim)
        self.carried_starts = recursion.carried_starts(ar)
        self.final = recursion.increments(ar, points.final)
        self.before = recursion.increments(ar, points.before) if points.delayed else []
        first_law = next(points.early(ar), None)
        first = [] if first_law is None else recursion.increments(ar, first_law)
        self._phases = [phase for phase in (self.final, self.before, first) if phase]
        # The two sums of a CUSUM have mirrored increments, so the first speaks for both.
        self._laws = [phase[0] for phase in self._phases]

        self.homogeneous = len(self._phases) == 1 and not self.early_points
        self.normal = all(law.normal for law in self._laws)
        self.folded = recursion.symmetric and all(law.mean == 0 for law in self._laws)
        self.spaces = recursion.spaces(ar)
        self._truncated = self.spaces[0].unbounded
        if self._truncated:
            self.spaces = [self.spaces[0].truncated(ar, self.carried_starts[0], self._laws)]
        self.unit = min(self.spaces[0].longest_unit, *(law.unit for law in self._laws))
        if not self.normal:
            self._resolve_narrow_peaks()
        self.horizon = float(self.early_points)
        if points.drift:
            self.horizon += self._points_to_cross(first[0])

    def _resolve_narrow_peaks(self) -> None:
        """Shorten the unit for any narrow peak by which one state can lead to another."""
        for phase in self._phases:
            for space, increment in zip(self.spaces, phase, strict=False):
                low, high = max(float(space.low), space.sparse_below), float(space.high)
                least, most = (float(space.carry(self.ar.number(x))) for x in (low, high))
                self.unit = resolving_unit(increment, self.unit, low - most, high - least)

    def _points_to_cross(self, first: Increment) -> float:
        """How long a drift, whose `first` increment is given, takes to cross the whole space."""
        undrifted = self.final[0]
        distance = abs(undrifted.mean) + abs(self.spaces[0].high) + _DRIFT_REACH * undrifted.sd
        speed = abs(first.mean - undrifted.mean) + 1e-300  # a tiny drift may be rounded to 0
        return min(float(distance / speed), 1e300)

    def look_ahead(self, size: int) -> int:
        """For how many steps back a singularity still matters to a mesh of this size."""
        if self.normal:
            return 0
        gains = [each.digits_kept for law in self._laws for each in law.singularities]
        if not gains:
            return 0
        return min(math.ceil(size / SIZE_PER_DIGIT / min(gains)), _MAX_LOOK_AHEAD)

    def run(self, in_control: int) -> Iterator[PointOfRun]:
        """The endless points of a run in which so many come before the change."""
        ar, recursion = self.ar, self._recursion
        laws = itertools.chain(
            itertools.repeat(self.before, in_control),
            (recursion.increments(ar, law) for law in self.points.early(ar)),
            itertools.repeat(self.final),
        )
        for t, increments in enumerate(laws, 1):
            if t > self.early_points:
                yield PointOfRun(increments, self.spaces, settled=increments is self.final)
                continue
            spaces = recursion.spaces(ar, t)
            if self._truncated:
                final = self.spaces[0]
                spaces = [replace(spaces[0], low=final.low, sparse_below=final.sparse_below)]
            yield PointOfRun(increments, spaces, settled=False)

    def meshed_run(
        self, in_control: int, size: int, extra_edges: Sequence[list[Singularity]] | None
    ) -> Iterator[tuple[PointOfRun, DiscreteStates]]:
        """Each point of `run`, with the states to which it leads.

        If slight chances are to be resolved, `extra_edges` has the edges that each space needs.
        """
        points = self.run(in_control)
        in_view = deque(itertools.islice(points, self.look_ahead(size) + 1))
        made_for = None
        while True:
            point = in_view[0]
            singularities = self._singularities(in_view, size / SIZE_PER_DIGIT)
            if (point.spaces, singularities) != made_for:  # otherwise the last states serve again
                states = self._states(point.spaces, singularities, size, extra_edges)
                made_for = point.spaces, singularities
            yield point, states
            in_view.popleft()
            in_view.append(next(points))

    def _states(
        self,
        spaces: Sequence[StateSpace],
        singularities: Sequence[list[Singularity]],
        size: int,
        extra_edges: Sequence[list[Singularity]] | None,
    ) -> DiscreteStates:
        """A mesh of this size on each space."""
        ar, digits = self.ar, size / SIZE_PER_DIGIT
        meshes: list[GaussMesh | PanelMesh] = []
        for i, space in enumerate(spaces):
            if self.normal:
                meshes.append(GaussMesh(ar, space.low, space.high, size, self.folded))
                continue
            edges = singularities[i] + extra_edges[i] if extra_edges else singularities[i]
            layout = lay_out(ar, space, edges, self.unit, digits, equal_sizes=bool(extra_edges))
            meshes.append(PanelMesh(ar, layout))
        return DiscreteStates(ar, spaces, meshes)

    def _singularities(self, points: deque[PointOfRun], digits: float) -> list[list[Singularity]]:
        """For each statistic, the singularities of the ARL after the first of these points.

        They are found backwards from the last point, whose own are too many steps away to matter.
        """
        found: list[list[Singularity]] = [[], []]
        for point, previous in itertools.pairwise(reversed(points)):
            found = [
                space.singularities_before(self.ar, later, increment, digits)
                for space, later, increment in zip(
                    point.spaces, found, point.increments, strict=False
                )
            ]
            total = previous.spaces[0].total
            if total is not None and len(found) == 2:  # there, one state stands for both sums
                upper, lower = found
                upper += [singularity.mirrored(total) for singularity in lower]
            require_nodes(self.ar, len(found[0]), "the density has too many breaks")
        return found


def _early_points(recursion: Recursion, start: str, digits: float) -> int:
    """How many points have spaces of their own. In a steady state, varying limits have settled."""
    count = recursion.early_points(digits)
    if start == "cyclical" and count:
        raise ValueError(
            "start='cyclical' needs fixed limits: use start='conditional' or tau"
            if recursion.varying
            else "start='cyclical' needs a head_start of at most h / 2 + k"
        )
    return 0 if start != "zero" and recursion.varying else count
