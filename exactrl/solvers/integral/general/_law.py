"""The run length of an update rule with one real state.

The panels are laid out once, in floats. Each result is then computed with more and more nodes to a
panel, until two successive values agree to the digits that were asked for.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, cast

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Number
from exactrl.runlength._chain import Chain
from exactrl.runlength._costs import Cost
from exactrl.runlength._embedded import ChainLaw, outline, require_steady_state
from exactrl.schemes._following import signals_far_out
from exactrl.schemes._modes import TracedRule
from exactrl.schemes._rule import NotComputable
from exactrl.solvers._point_axis import PointAxis
from exactrl.solvers.integral._matrix_runs import DriftingRun, SteadyRun, masses_at_change
from exactrl.solvers.integral._refinement import RefinedLaw
from exactrl.solvers.integral.general._breakpoints import Breakpoints
from exactrl.solvers.integral.general._collocation import Transitions
from exactrl.solvers.integral.general._equation import Axes, Equation
from exactrl.solvers.integral.general._layout import TRIAL_ORDER, Layout
from exactrl.solvers.integral.general._mesh import CollocationMesh
from exactrl.statistics._law import Continuous, PointLaw, Timeline
from exactrl.statistics._sample_sizes import by_size

_MAX_EXTRA_NODES = 24  # to a panel, beyond one for each digit; more would mean a missed breakpoint
_MAX_RESCUED = 250  # nodes on which balls stand in for floats unasked, since they take far longer
_DRIFT_PROBES = (2, 5)  # deviations of drift for which the range of the state is made wide enough
_DRIFT_BLOCK, _LOOK_AHEAD = 32, 10  # points; a kink is too faint to matter after ten generations


def axes_of(ar: Arithmetic, law: PointLaw) -> Axes:
    return {size: PointAxis(ar, cast(Continuous, each)) for size, each in by_size(law).items()}


_QUICK_BRANCHES = 16  # enough for a two-sided chart with a few conditions


class CollocationLaw(RefinedLaw):
    """The law of the run length, when the plotted points are continuous."""

    method = "integral equation by collocation, on panels between its breakpoints"

    def __init__(self, traced: TracedRule, equation: Equation, points: Timeline) -> None:
        self._traced, self._equation, self._points = traced, equation, points
        self._layouts: dict[Arithmetic, Layout] = {}

    @cached_property
    def shortest(self) -> int:  # type: ignore[override]
        return 1 if self._points.drift else self._outline.shortest

    def is_quick(self) -> bool:
        """The layout counts its own work, which grows with the branches of the update as well."""
        branches = sum(map(len, self._traced.branches.values()))
        return self._points.is_quick and branches <= _QUICK_BRANCHES

    def longest(self) -> float:
        return math.inf if self._points.drift else self._outline.longest()

    def finite(self, order: int) -> bool:
        return self._drift_ends_run if self._points.drift else self._outline.finite(order)

    def ends(self, ar: Arithmetic) -> tuple[Number, Number]:
        if self.finite(1):
            return 1, 0
        if self._points.drift:
            ended, endless = self._converged(ar, lambda run: cast(DriftingRun, run).ends())[0]
            return abs(ended), abs(endless)
        if not self._layout(DOUBLE).trial_steps[-1].can_signal.any():
            return 0, 1
        raise NotComputable("some runs never end, and their share is not computed")

    def expected_total(self, ar: Arithmetic, cost: Cost, adjusted: bool) -> Number:
        def total(run: Any) -> list[Number]:
            return [run.expected_total(cost, adjusted)]

        return self._converged(ar, total)[0][0]

    @cached_property
    def _drift_ends_run(self) -> bool:
        return signals_far_out(self._traced, 1 if self._points.drift > 0 else -1)

    @cached_property
    def _outline(self) -> ChainLaw:
        """The chain of atoms and whole panels, which shows which runs are possible at all."""
        layout, points = self._layout(DOUBLE), self._points
        start = {0: 1}
        if points.delayed:
            before = cell_chain(layout.trial_mesh, layout.trial_steps[0], start)
            start = dict.fromkeys(before.reachable(), 1)
            if points.start != "zero":
                require_steady_state(outline(before.only(list(start))), points.start)
        shape = cell_chain(layout.trial_mesh, layout.trial_steps[-1], start)
        return outline(shape.only(shape.reachable()))

    def _layout(self, ar: Arithmetic) -> Layout:
        if ar not in self._layouts:
            points = self._points
            laws = [points.before, points.final] if points.delayed else [points.final]
            with DOUBLE.active():
                if points.drift and self._drift_ends_run:
                    step = math.copysign(points.final.moments(DOUBLE).sd, points.drift)
                    laws += [points.final.mapped(-far * step, 1) for far in _DRIFT_PROBES]
                axes = [axes_of(DOUBLE, law) for law in laws]
                self._layouts[ar] = Layout(self._equation, axes, ar.aim)
        return self._layouts[ar]

    def _first_size(self, ar: Arithmetic) -> tuple[int, str]:
        """The size is the number of nodes to a panel."""
        is_rescue = ar is not DOUBLE and ar.promise == DOUBLE.promise
        if is_rescue and self._layout(DOUBLE).trial_mesh.size * ar.aim > _MAX_RESCUED * TRIAL_ORDER:
            raise AccuracyError("double precision loses too much here to rounding: ask for digits")
        return TRIAL_ORDER if ar is DOUBLE else math.ceil(ar.aim), "the update is not smooth enough"

    def _next_size(self, ar: Arithmetic, size: int, first: bool) -> int:
        if size > ar.aim + _MAX_EXTRA_NODES:
            raise NotComputable(
                f"the integral equation does not reach {ar.promise:.0f} digits: the run length is "
                "too long, or the update or the density too rough"
            )
        return size + (2 if first else size // 3)

    def _chain(self, ar: Arithmetic, size: int) -> SteadyRun | DriftingRun:
        """The run from the change on, discretised with `size` nodes to a panel."""
        layout, points = self._layout(ar), self._points
        is_trial = ar is DOUBLE and size == TRIAL_ORDER and not points.drift
        mesh = layout.trial_mesh if is_trial else layout.mesh(ar, size)
        if points.drift:
            mesh = next(self._drifting_meshes(ar, size))

        def step(law: PointLaw, trial: int) -> Transitions:
            if is_trial:
                return layout.trial_steps[trial]
            return Transitions(self._equation, mesh, mesh, axes_of(ar, law))

        masses = masses_at_change(ar, points, mesh.size, lambda: step(points.before, 0))
        if not points.drift:
            return SteadyRun(ar, masses, step(points.final, -1))

        def steps() -> Iterator[Transitions]:
            meshes = itertools.pairwise(self._drifting_meshes(ar, size))
            for (source, target), law in zip(meshes, points.early(ar), strict=False):
                yield Transitions(self._equation, source, target, axes_of(ar, law))

        return DriftingRun(ar, masses, steps, points, self._drift_ends_run)

    def _drifting_meshes(self, ar: Arithmetic, size: int) -> Iterator[CollocationMesh]:
        """The mesh before each point of a drift, which takes the density's breaks along with it."""
        layout, points = self._layout(ar), self._points
        with DOUBLE.active():
            has_breaks = any(axis.breaks for axis in axes_of(DOUBLE, points.final).values())
        if not has_breaks:
            yield from itertools.repeat(layout.mesh(ar, size))
        for first in itertools.count(0, _DRIFT_BLOCK):
            laws = itertools.islice(points.early(ar), first, first + _DRIFT_BLOCK + _LOOK_AHEAD)
            backwards: list[Breakpoints] = [[[] for _ in self._equation.modes]]
            with DOUBLE.active():
                for law in reversed(list(laws)):
                    backwards.append(layout.search.preceding(axes_of(DOUBLE, law), backwards[-1]))
                if first == 0 and points.delayed:  # this mesh also serves the points in control
                    in_control = [axes_of(DOUBLE, points.before)]
                    backwards[-1] = layout.search.stationary(in_control, backwards[-1])
            for breakpoints in backwards[: -_DRIFT_BLOCK - 1 : -1]:
                yield layout.mesh(ar, size, breakpoints)


def cell_chain(mesh: CollocationMesh, step: Transitions, start: dict[int, int]) -> Chain:
    """Which cells can lead to which, and which can signal."""
    firsts = np.flatnonzero(np.diff(mesh.cells, prepend=-1))
    moves = np.logical_or.reduceat(np.logical_or.reduceat(step.matrix != 0, firsts), firsts, axis=1)
    signals = np.logical_or.reduceat(step.can_signal, firsts)
    rows = [dict.fromkeys(np.flatnonzero(row).tolist(), 1) for row in moves]
    return Chain(rows, [1 if can else None for can in signals], start)
