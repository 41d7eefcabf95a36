"""Where the panels lie: each mode's range of states, its breakpoints, and the panels' widths.

Nothing about the state is declared, so the layout is found in floats, in three stages.

1. A few steps of the update from the start show a first range. Where a limit bounds the state, that
   is already the whole of it.
2. The range is cut at the breakpoints, and then into panels a few steps of the state wide.
3. A trial solution shows whether runs leave the range, which then grows, and on which panels the
   polynomials miss the ARL function, which are then halved.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._types import Array, Floats
from exactrl.schemes._expression import POINT, Evaluation
from exactrl.schemes._rule import NotComputable
from exactrl.solvers.integral._matrix_runs import time_shares
from exactrl.solvers.integral._refinement import MAX_LONG_NODES, MAX_NODES
from exactrl.solvers.integral.general._breakpoints import Breakpoint, Breakpoints, BreakpointSearch
from exactrl.solvers.integral.general._collocation import Transitions
from exactrl.solvers.integral.general._equation import STATE, Axes, Equation, holds_point
from exactrl.solvers.integral.general._mesh import CollocationMesh, chebyshev_coefficients
from exactrl.solvers.integral.general._regions import intervals_by_move, landings

TRIAL_ORDER = 13
"""Nodes to a panel in the trial solution. Each node gains about a digit."""
_PANEL_STEPS = 2.5  # a panel's width, in the lengths over which the step's law moves one deviation
_BULK = 5.1  # points within so many deviations of the mean show the first range
_FIRST_ROUNDS = 4  # of steps that show it, beyond the number of modes
_GROWTH_PANELS = 4  # added at a time to a side that runs leave
_EVEN_STEPS = 15  # so far beyond the first range, panels begin to widen, for heavy tails
_WIDENING = 0.8  # each is then this share of its distance wide
_MAX_GROWTHS = 12  # by then the range is 1e10 steps wide
_MAX_HALVINGS = 8
_GRID = 48  # the fewest states at which crossings are sought
_GRADING = 4  # towards a branch point, each panel is so many times shorter than the last
_SHORTEST = 1e-13  # relative width of a panel whose nodes floats can still tell apart
_PADDING = 1e-13  # relative room beyond a range's ends, for the rounding of what lands on them
# The last Chebyshev coefficients of the trial solution, times the share of the time that is spent
# on their panel, may be this large. Integration gains more digits, and so does a higher order.
_TAIL_TOLERANCE = 1e-9
# The trial ARL function is that of runs cut off after 1,000 points on average. It has the shape of
# the true one, and no large constant part in whose rounding the last coefficients would drown.
_SHORT_DISCOUNT = 1 - 1e-3


class Layout:
    """The panels for an equation whose points may have any of some laws, for so many digits."""

    def __init__(self, equation: Equation, laws: Sequence[Axes], digits: float) -> None:
        self._equation, self._laws, self._digits = equation, laws, digits
        atoms = [[float(atom) for atom in each] for each in equation.atoms]
        self._atoms = [np.array(each, dtype=float) for each in atoms]
        empty = np.tile([math.inf, -math.inf], (len(atoms), 1))
        self._core = self._reach(empty, len(atoms) + _FIRST_ROUNDS, _BULK)
        self._ranges = self._core.copy()
        self._halvings: list[list[float]] = [[] for _ in atoms]
        self._lay_out()
        for _ in range(_MAX_GROWTHS):
            if not self._grow():
                break
            self._lay_out()
        else:
            raise NotComputable("the real part of the state wanders off without bound")
        for _ in range(_MAX_HALVINGS):
            if not self._halve():
                break
            self._try()

    def mesh(
        self, ar: Arithmetic, order: int, breakpoints: Breakpoints | None = None
    ) -> CollocationMesh:
        """The mesh with `order` nodes to a panel; with other breakpoints, under a drift."""
        atoms, edges = [], []
        for number, points in enumerate(self.breakpoints if breakpoints is None else breakpoints):
            constants = map(Evaluation({}, ar.number), self._equation.atoms[number])
            landed_on = points if self._equation.has_deterministic_moves else ()
            atoms.append(ar.centre(ar.array([*constants, *(x.place_in(ar) for x in landed_on)])))
            edges.append(self._edges(ar, number, points))
        count = sum(order * max(len(each) - 1, 0) for each in edges) + sum(map(len, atoms))
        _require_nodes(ar, count)
        return CollocationMesh(ar, atoms, edges, order)

    # The range.

    def _reach(self, ranges: Floats, rounds: int, deviations: float) -> Floats:
        """Each mode's least and greatest state, after some steps from these ranges and the atoms.

        Points further than so many deviations from the mean count only where they meet a boundary.
        """
        ranges = ranges.copy()
        for _ in range(rounds):
            before = ranges.copy()
            for number in range(len(ranges)):
                low, high = ranges[number]
                inside = np.linspace(low, high, 9) if low <= high else np.zeros(0)
                states = np.concatenate([self._atoms[number], inside])
                for target, places in self._landings(number, states, deviations):
                    ranges[target, 0] = min(ranges[target, 0], places.min(initial=math.inf))
                    ranges[target, 1] = max(ranges[target, 1], places.max(initial=-math.inf))
            if np.allclose(ranges, before, rtol=_PADDING, atol=0):
                break
        return ranges

    def _landings(self, number: int, states: Floats, deviations: float) -> list[tuple[int, Floats]]:
        """Extreme next states from some states of a mode, with the modes that they are in."""
        mode, found = self._equation.modes[number], []
        for axes in self._laws if len(states) else ():
            for size in mode.sizes:
                axis = axes[size]
                outer_knots = axis.knots[abs(axis.knots - axis.mean) > deviations * axis.sd]
                ignored = np.setdiff1d(outer_knots, [each.place for each in axis.breaks])
                for move_number, intervals in intervals_by_move(mode, states, axis, size).items():
                    move = mode.moves[move_number]
                    if move.target is not None and move.value.variables:
                        places = np.concatenate(landings(move.value, states, intervals))
                        x = np.concatenate([intervals.low, intervals.high])
                        counts = (x[:, None] != ignored).all(axis=1) | (not holds_point(move.value))
                        found.append((move.target, places[counts & np.isfinite(places)]))
        return found

    def _grow(self) -> bool:
        """Widen each range on the sides by which runs leave it, and say whether there were any."""
        leaving = np.zeros(self._ranges.shape, bool)
        for step, shares in zip(self.trial_steps, self._shares, strict=True):
            # Without a signal in the range, any way out of it may be the way to one.
            negligible = 10.0 ** -(self._digits + 4) if step.can_signal.any() else 0
            leaving |= step.overflow @ abs(shares) > negligible
        if not leaving.any():
            return False
        attainable = self._reach(self._ranges, 2 * _GROWTH_PANELS, math.inf)
        for number, side in zip(*np.nonzero(leaving), strict=True):
            end, direction = self._ranges[number, side], 2 * side - 1
            if not math.isfinite(end):  # the mode has been reached only now
                self._ranges[number] = self._core[number] = attainable[number]
                continue
            span = np.ptp(self._ranges[number]) or 1 + abs(end)
            for _ in range(_GROWTH_PANELS):
                end += direction * min(self._widths(number, np.array([end]))[0], span)
                span *= 2
            self._ranges[number, side] = np.clip(end, *attainable[number])
        return True

    # The panels.

    def _lay_out(self) -> None:
        """Find the breakpoints in the present ranges, and try the mesh."""
        grids = []
        for number in range(len(self._ranges)):
            edges = self._edges(DOUBLE, number, [])
            places = np.linspace(0, len(edges) - 1, _GRID + 4 * len(edges))
            grids.append(np.interp(places, np.arange(len(edges)), edges) if len(edges) else edges)
        self.search = BreakpointSearch(self._equation, grids, 10.0 ** -(self._digits + 1))
        self.breakpoints = self.search.stationary(self._laws)
        self._try()

    def _edges(self, ar: Arithmetic, number: int, breakpoints: list[Breakpoint]) -> Array:
        """The edges of a mode's panels: its breakpoints, and enough others between them."""
        low, high = self._ranges[number]
        if not low <= high:
            return ar.array([])
        padding = _PADDING * (max(abs(low), abs(high)) or 1)
        low, high = low - padding, high + padding
        exact = {
            x.place: x for x in breakpoints if low + 8 * padding < x.place < high - 8 * padding
        }
        edges = sorted({low, high, *exact})
        graded = (place for point in breakpoints for place in self._graded(number, point))
        for place in [*graded, *self._halvings[number]]:
            at = np.searchsorted(edges, place)
            # An edge that nearly falls on another would only make a sliver.
            if 0 < at < len(edges):
                gaps = place - edges[at - 1], edges[at] - place
                if min(gaps) > max(sum(gaps) / 1000 * (place in self._halvings[number]), padding):
                    edges.insert(at, place)
        filled = self._filled(number, np.array(edges))
        return ar.centre(ar.array([exact[x].place_in(ar) if x in exact else x for x in filled]))

    def _graded(self, number: int, point: Breakpoint) -> list[float]:
        """Edges that close in on a branch point, until what lies between them cannot matter."""
        if not point.is_branch_point:
            return []
        width = min(self._widths(number, np.array([point.place]))[0], np.ptp(self._ranges[number]))
        # The error on a last panel of width w is about size * (w / order^2)^(power + 1).
        missing = self._digits + math.log10(point.size)
        count = math.ceil(missing / ((point.order + 1) * math.log10(_GRADING)) - 2.5)
        distances = width / _GRADING ** np.arange(1.0, count + 1)
        distances = distances[distances > _SHORTEST * abs(point.place)]
        return [*(point.place - distances), *(point.place + distances)]

    def _filled(self, number: int, edges: Floats) -> Floats:
        """The edges, with each gap divided until no part is wider than a panel may be there."""
        while True:
            allowed, gaps = self._widths(number, edges), np.diff(edges)
            narrow, wide = np.sort([allowed[:-1], allowed[1:]], axis=0)
            needed = np.maximum(np.ceil(gaps / narrow - 1e-6), 1)
            if (needed == 1).all():
                return edges
            # Where the width allowed varies, halving lets each half go on by itself.
            parts = np.where(wide > 1.5 * narrow, np.minimum(needed, 2), needed)
            _require_nodes(DOUBLE, parts.sum() * TRIAL_ORDER)
            pieces = zip(pairwise(edges), parts.astype(int), strict=True)
            inner = [np.linspace(*ends, count, endpoint=False) for ends, count in pieces]
            edges = np.concatenate([*inner, edges[-1:]])

    def _widths(self, number: int, states: Floats) -> Floats:
        """How wide a panel may be at each of some states.

        L changes noticeably when s moves a boundary, or the next state, by as much as one standard
        deviation of x does. That distance is a step.
        """
        mode, steps = self._equation.modes[number], np.full(len(states), math.inf)
        both = {STATE, POINT}
        moving = [*mode.boundaries, *(move.value for move in mode.moves)]
        for axis in (axes[size] for axes in self._laws for size in mode.sizes):
            x = axis.at_deviations(np.array([-0.6, 0.1, 0.7]))
            at_points = Evaluation({STATE: states[:, None], POINT: x})
            for each in dict.fromkeys(each for each in moving if each.variables == both):
                ratio = at_points(each.derivative(POINT)) / at_points(each.derivative(STATE))
                lengths = abs(ratio) * axis.sd + np.zeros((len(states), len(x)))
                steps = np.fmin(steps, np.sort(lengths, axis=1)[:, 1])
        low, high = self._core[number]
        # A step that vanishes somewhere, as in a product with s, does not call for endless panels.
        steps = np.maximum(steps, 1e-3 * (np.median(steps) if np.isfinite(steps).all() else 0))
        distances = np.maximum(low - states, states - high)
        return np.fmax(_PANEL_STEPS * steps, _WIDENING * (distances - _EVEN_STEPS * steps))

    # The trial solution.

    def _try(self) -> None:
        """Discretise each law, and find the share of time that a run spends in each state."""
        mesh = self.trial_mesh = self.mesh(DOUBLE, TRIAL_ORDER)
        self.trial_steps = [Transitions(self._equation, mesh, mesh, axes) for axes in self._laws]
        self._shares: list[Floats] = []
        start = np.eye(mesh.size, 1)[:, 0]
        for step in self.trial_steps:
            self._shares.append(time_shares(step.matrix, start))
            start = (start + self._shares[-1]) / 2  # a later law takes over where this one leaves

    def _halve(self) -> bool:
        """Halve the panels on which the trial solution is not resolved, if there are any."""
        mesh, to_series = self.trial_mesh, chebyshev_coefficients(DOUBLE, TRIAL_ORDER)
        count = sum(map(len, self._halvings))
        for step, shares in zip(self.trial_steps, self._shares, strict=True):
            system = np.eye(mesh.size) - _SHORT_DISCOUNT * step.matrix
            arls = DOUBLE.solve(system, np.ones(mesh.size))
            for mode, halvings in zip(mesh.modes, self._halvings, strict=True):
                series = arls[mode.node_columns].reshape(-1, TRIAL_ORDER) @ to_series.T
                weights = abs(shares[mode.node_columns]).reshape(-1, TRIAL_ORDER).sum(axis=1)
                coarse = abs(series[:, -2:]).max(axis=1) * weights > _TAIL_TOLERANCE
                halvings += (mode.edges[:-1] + mode.widths / 2)[coarse].tolist()
        return sum(map(len, self._halvings)) > count


def _require_nodes(ar: Arithmetic, count: float) -> None:
    most = MAX_NODES if ar is DOUBLE else MAX_LONG_NODES
    if count > most:
        raise NotComputable(
            f"{ar.promise:.0f} digits would take more than the limit of {most:,} nodes: the real "
            "part of the state takes too many steps to cross its range, or has too many kinks"
        )
