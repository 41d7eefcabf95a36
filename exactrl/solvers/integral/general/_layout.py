"""Where the panels lie: each mode's range of states, its breakpoints, and the panels' widths.

Nothing about the state is declared, so the layout is found in floats, in three stages.

1. A few steps of the update from the start show a first range. Where a limit bounds the state, that
   is already the whole of it.
2. The range is cut at the breakpoints, and then into panels a few steps of the state wide.
3. A trial solution shows whether runs leave the range, which then grows, and on which panels the
   polynomials miss the ARL function, which are then halved.
"""

import bisect
import itertools
import math
from collections.abc import Sequence

import numpy as np

from exactrl.numerics._allowance import spend
from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._types import Array, Bools, Floats
from exactrl.schemes._expression import POINT, Evaluation, evaluation_in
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
_MAX_ROUNDS = 3000  # for a range's exact ends, which an EWMA with lam = 0.01 then has to 13 digits
_GROWTH_PANELS = 4  # added to a side that runs leave; as many more each time that it is not enough
_EVEN_STEPS = 15  # so far beyond the first range, panels begin to widen, for heavy tails
_WIDENING = 0.8  # each is then this share of its distance wide
_MAX_GROWTHS = 7  # by then the range is 1e15 steps wide
_STEPS_LOST = 30  # roughly, the change in a run's length when its state is held at the range's end
_FARTHEST = 1e100  # stands for an infinite state, such as the logarithm of 0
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
        """Widen the ranges until the state stays within them, and then halve the coarse panels."""
        self._equation, self._laws, self._digits = equation, laws, digits
        self._least_size = 10.0 ** -(digits + 1)
        atoms = [[float(atom) for atom in each] for each in equation.atoms]
        self._atoms = [np.array(each, dtype=float) for each in atoms]
        empty = np.tile([math.inf, -math.inf], (len(atoms), 1))
        self._core = self._reach(empty, len(atoms) + _FIRST_ROUNDS, _BULK)
        self._ranges = self._core.copy()
        self._seemed_full = np.zeros(self._ranges.shape, bool)
        self._halvings: list[list[float]] = [[] for _ in atoms]
        self._lay_out()
        for growths in itertools.count():
            leaving = self._leaving()
            if not leaving.any():
                break
            if growths == _MAX_GROWTHS or (growths > 2 and not self._is_drawn_back(leaving)):
                raise NotComputable(
                    "the real part of the state wanders off without bound, as a sum with no "
                    "barrier does, so that the run may never end"
                )
            self._grow(leaving, _GROWTH_PANELS * max(growths, 1))
            self._lay_out()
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
            constants = map(evaluation_in(ar, {}), self._equation.atoms[number])
            landed_on = points if self._equation.has_deterministic_moves else ()
            atoms.append(ar.centre(ar.array([*constants, *(x.place_in(ar) for x in landed_on)])))
            edges.append(self._edges(ar, number, points))
        count = sum(order * max(len(each) - 1, 0) for each in edges) + sum(map(len, atoms))
        _require_nodes(ar, count)
        return CollocationMesh(ar, atoms, edges, order)

    def plain_edges(self, number: int) -> Floats:
        """The edges that a mode's panels would have if there were no breakpoints."""
        return self._edges(DOUBLE, number, [])

    # The range.

    def reachable_ranges(self) -> Floats:
        """Each mode's least and greatest state, however unlikely the points that lead there."""
        empty = np.tile([math.inf, -math.inf], (len(self._atoms), 1))
        return self._reach(empty, _MAX_ROUNDS, math.inf)

    def _reach(self, ranges: Floats, rounds: int, deviations: float) -> Floats:
        """Each mode's least and greatest state, after some steps from these ranges and the atoms.

        Points further than so many deviations from the mean count only where they meet a boundary.
        """
        ranges = ranges.copy()
        for _ in range(rounds):
            spend(1000 * len(ranges))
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
                        if deviations < math.inf:
                            counts &= np.isfinite(places)
                        found.append((move.target, np.clip(places[counts], -_FARTHEST, _FARTHEST)))
        return found

    def _leaving(self) -> Bools:
        """For each mode and side, whether runs leave the range there often enough to matter."""
        leaving = np.zeros(self._ranges.shape, bool)
        for step, shares in zip(self.trial_steps, self._shares, strict=True):
            # Without a signal in the range, any way out of it may be the way to one.
            negligible = self._least_size / _STEPS_LOST if step.can_signal.any() else 0
            leaving |= step.overflow @ abs(shares) > negligible
        return leaving

    def _is_drawn_back(self, leaving: Bools) -> bool:
        """Whether, far out on a side that runs leave, they tend to signal or to move inwards."""
        mesh = self.trial_mesh
        places = np.concatenate([mode.states for mode in mesh.modes])
        for number, side in zip(*np.nonzero(leaving), strict=True):
            nodes = np.arange(mesh.size)[mesh.modes[number].node_columns]
            if len(nodes) < TRIAL_ORDER:
                return True
            # The innermost node of the outermost panel is clear of the range's end.
            node = nodes[-TRIAL_ORDER] if side else nodes[TRIAL_ORDER - 1]
            moves = [step.matrix[node] @ (places - places[node]) for step in self.trial_steps]
            inwards = min(-move if side else move for move in moves)
            signals = min(step.exits[node] for step in self.trial_steps)
            if inwards > 1e-9 * abs(places[node]) or signals > 1e-9:
                return True
        return False

    def _grow(self, leaving: Bools, panels: int) -> None:
        """Widen the ranges by so many panels on some sides, but not beyond what can be reached."""
        attainable = self._reach(self._ranges, 2 * _GROWTH_PANELS, math.inf)
        for number, side in zip(*np.nonzero(leaving), strict=True):
            end, direction = self._ranges[number, side], 2 * side - 1
            if not math.isfinite(end):  # the mode has been reached only now
                self._ranges[number] = self._core[number] = attainable[number]
                continue
            span = np.ptp(self._ranges[number]) or 1 + abs(end)
            if self._seemed_full[
                number, side
            ]:  # the extreme lies between the states that were tried
                attainable[number, side] += direction * span / 8
            for _ in range(panels):
                end += direction * min(self._widths(number, np.array([end]))[0], span)
                span *= 2
            self._ranges[number, side] = np.clip(end, *attainable[number])
            self._seemed_full[number, side] = self._ranges[number, side] != end

    # The panels.

    def _lay_out(self) -> None:
        """Find the breakpoints in the present ranges, and try the mesh."""
        grids = []
        for number in range(len(self._ranges)):
            edges = self._edges(DOUBLE, number, [])
            places = np.linspace(0, len(edges) - 1, _GRID + 4 * len(edges))
            grids.append(np.interp(places, np.arange(len(edges)), edges) if len(edges) else edges)
        self.search = BreakpointSearch(self._equation, grids, self._least_size)
        self.breakpoints = self.search.stationary(self._laws)
        self._try()

    def _edges(self, ar: Arithmetic, number: int, breakpoints: list[Breakpoint]) -> Array:
        """The edges of a mode's panels: its breakpoints, and enough others between them."""
        low, high = self._ranges[number]
        if not low <= high:
            return ar.array([])
        # One end may be far out in a tail, and the other should not then be padded on its scale.
        below, above = _PADDING * (abs(self._ranges[number]) + min(high - low or 1, 1))
        # A breakpoint at the range's very end needs no edge, but panels may shrink towards it.
        first, last = low + 8 * below, high - 8 * above
        at_ends = [point for point in breakpoints if not first < point.place < last]
        inner = [point for point in breakpoints if first < point.place < last]
        kept = {point.place: point for point in self._worth_an_edge(number, inner)}
        edges = [low - below, *sorted(kept), high + above]
        for point in [*kept.values(), *at_ends]:
            _insert(edges, self._graded(number, point))
        edges = self._filled(number, np.array(edges)).tolist()
        _insert(edges, self._halvings[number])
        return ar.centre(ar.array([kept[x].place_in(ar) if x in kept else x for x in edges]))

    def _worth_an_edge(self, number: int, points: list[Breakpoint]) -> list[Breakpoint]:
        """Where larger breakpoints have made a panel short, a smooth kink hardly shows on it."""
        edges, kept = self._ranges[number].tolist(), []
        widths = self._widths(number, np.array([point.place for point in points]))
        widths = np.minimum(widths, edges[1] - edges[0])
        for point, width in sorted(zip(points, widths, strict=True), key=lambda x: -x[0].size):
            at = bisect.bisect(edges, point.place)
            shortness = min((edges[at] - edges[at - 1]) / width, 1)
            if point.order <= 1 or point.size * shortness**point.order > self._least_size:
                edges.insert(at, point.place)
                kept.append(point)
        return kept

    def _graded(self, number: int, point: Breakpoint) -> list[float]:
        """Edges that close in on a branch point, until what lies between them cannot matter."""
        if not point.is_branch_point:
            return []
        width = min(self._widths(number, np.array([point.place]))[0], np.ptp(self._ranges[number]))
        # The error on a last panel of width w is about size * (w / order^2)^(power + 1).
        missing = self._digits + math.log10(point.size)
        count = math.ceil(missing / ((point.order + 1) * math.log10(_GRADING)) - 2.5)
        distances = width / _GRADING ** np.arange(1.0, count + 1)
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
            pieces = zip(itertools.pairwise(edges), parts.astype(int), strict=True)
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
        if len(steps) and np.isfinite(steps).all():
            steps = np.maximum(steps, 1e-3 * np.median(steps))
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


def _insert(edges: list[float], places: Sequence[float]) -> None:
    """Add places to some rising edges, unless they are outside these or nearly on one."""
    for place in places:
        at = bisect.bisect(edges, place)
        if not 0 < at < len(edges):
            continue
        if min(place - edges[at - 1], edges[at] - place) > _SHORTEST * abs(place):
            edges.insert(at, place)


def _require_nodes(ar: Arithmetic, count: float) -> None:
    spend(count**2 / 2)  # each entry of the matrix is an integral
    most = MAX_NODES if ar is DOUBLE else MAX_LONG_NODES
    if count > most:
        raise NotComputable(
            f"{ar.promise:.0f} digits would take more than the limit of {most:,} nodes: the real "
            "part of the state takes too many steps to cross its range, or has too many kinks"
        )
