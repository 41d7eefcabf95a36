"""How fast the ARL of an update rule with one real state grows, as its limits widen or shrink.

If the points lie within a small deviation sd of a value mu, their rest, then log(ARL) is about
R(mu) / sd^2. A point x costs (x - mu)^2 / 2, and R is the cost of the cheapest way to a signal from
where the state settles. To find it, the state is kept to a grid. The move from one node to another
costs what the x that makes it does, and `arl_exponents` eliminates the nodes. The cheapest x of
each branch may also be used, with its next state rounded to a node, so that to stay at rest is
free.

The error falls as the square of the grid's spacing. It is judged from a grid of half as many nodes.

The same elimination gives the power of sd at which the ARL grows for a large sd. A point then costs
nothing if it may be huge, and 1 if it must be bounded.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._min_plus import arl_exponents
from exactrl.numerics._types import Floats, Ints
from exactrl.schemes._expression import POINT, Evaluation, Expression
from exactrl.solvers._point_axis import PointAxis, crossing
from exactrl.solvers._point_costs import PointCosts
from exactrl.solvers._scheme import UNKNOWN_MOMENTS, Bounds
from exactrl.solvers.integral.general._equation import STATE, Axes, Equation, Move, holds_point
from exactrl.solvers.integral.general._layout import Layout
from exactrl.solvers.integral.general._regions import (
    Intervals,
    intervals_by_move,
    landings,
    moves_at,
)

# The rate is computed at these rests and their negatives, and its root is interpolated between
# them. That is linear for an EWMA, and for any usual chart it is so far out.
_RESTS = np.array([0, 0.06, 0.12, 0.25, 0.4, 0.6, 0.9, 1.3, 2, 3, 5, 12, 100, 1e4])
_NODES = 112  # about so many in the finer grid, which gives the usual chart's rate within 1%
_MAX_NODES = 500  # the work grows as the cube, and takes a second here
_LEAST_ERROR = 0.01  # relative, since two grids can agree by chance
_MAX_SETTLING = 3000  # points for the state to come to rest: enough for an EWMA with lam = 0.005
_AT_REST = 1e-5  # a smaller step, as a share of the range, leaves too little to matter


class GridGrowth:
    """The growth of the ARL, for an equation with this layout and these laws in control."""

    def __init__(self, equation: Equation, layout: Layout, axes: Axes, costs: PointCosts) -> None:
        self._equation, self._costs = equation, costs
        self._axes = {size: _UncutAxis(DOUBLE, axis.law) for size, axis in axes.items()}
        self._edges = [layout.plain_edges(number) for number in range(len(equation.modes))]
        panels = sum(max(len(edges) - 1, 0) for edges in self._edges)
        self._parts = max(round(_NODES / 2 / max(panels, 1)), 1)
        """Of a panel, in the coarser grid."""
        if 2 * panels > _MAX_NODES:
            raise AccuracyError(UNKNOWN_MOMENTS)

    def rate(self, rests: Floats) -> Floats:
        """R at each rest, from the start."""
        known, (estimates, _, _) = self._table
        return _interpolated(known, np.sqrt(estimates), rests)[0] ** 2

    def rate_bounds(self, rests: Floats) -> Bounds:
        """R is no less from the start, and no more from any state."""
        known, (_, lows, highs) = self._table
        low = _interpolated(known, np.sqrt(lows), rests)[1]
        high = _interpolated(known, np.sqrt(highs), rests)[2]
        return Bounds(low**2, high**2)

    @cached_property
    @np.errstate(all="ignore")  # floats overflow far out on the axis
    def bounded_points(self) -> Bounds:
        """How many points of a signal must be bounded."""
        grid = self._grid(self._edges, 2 * self._parts)
        exponents, escapes = grid.exponents_with_huge_points(self._costs)
        low, high = exponents[0], exponents.max()
        if high and escapes:  # from ever further away, it may take ever more points
            high = math.inf
        # Each of a path's points is rounded by up to half a node, and a step spans many nodes.
        slack = math.ceil(low**2 / grid.size) if 1 < low < math.inf else 0
        return Bounds(np.array(max(low - slack, 0)), np.array(high + slack))

    @cached_property
    @np.errstate(all="ignore")
    def _table(self) -> tuple[Floats, Floats]:
        """Some rests, and in three rows the rate at each with a lower and an upper bound."""
        rests = np.union1d(-_RESTS, _RESTS) if self._costs.has_location else np.zeros(1)
        by_grid: dict[bytes, tuple[list[Floats], list[int]]] = {}
        for number, ranges in enumerate(self._ranges(rests)):
            edges = [self._extended(*each) for each in zip(self._edges, ranges, strict=True)]
            by_grid.setdefault(np.concatenate(edges).tobytes(), (edges, []))[1].append(number)
        table = np.empty((3, len(rests)))
        for edges, numbers in by_grid.values():
            coarse, fine = (
                self._grid(edges, parts).exponents(self._costs, rests[numbers])
                for parts in (self._parts, 2 * self._parts)
            )
            first, worst = fine[:, 0], fine.max(axis=1)
            change = np.maximum(abs(coarse[:, 0] - first), abs(coarse.max(axis=1) - worst))
            error = change + _LEAST_ERROR * worst
            table[:, numbers] = first, first - error, worst + error
        if not np.isfinite(table).all():
            raise AccuracyError(UNKNOWN_MOMENTS)
        return rests, np.maximum(table, 0)

    def _ranges(self, rests: Floats) -> Floats:
        """For each rest and mode, the ends of a range that takes in where the state settles."""
        ends = [edges[[0, -1]] if len(edges) else np.full(2, math.nan) for edges in self._edges]
        ranges = np.tile(np.array(ends), (len(rests), 1, 1))
        for _ in range(_MAX_SETTLING):
            before = ranges.copy()
            for number in range(len(self._edges)):
                self._widen(ranges, number, rests)
            if np.isinf(ranges).any():
                break
            if not (abs(ranges - before) > _AT_REST * np.diff(ranges)).any():
                return ranges
        raise AccuracyError(UNKNOWN_MOMENTS)

    def _widen(self, ranges: Floats, number: int, rests: Floats) -> None:
        """Take in the states to which a point at rest leads from the ends of a mode's range."""
        mode, states = self._equation.modes[number], ranges[:, number].ravel()
        for size in mode.sizes if len(self._edges[number]) else ():
            x = np.repeat(self._costs.rests(size, rests), 2)
            moves = moves_at(mode, {STATE: states}, x)
            for each in np.unique(moves[moves >= 0]).tolist():
                move = mode.moves[each]
                if move.size == size and move.target is not None and move.value.variables:
                    places = Evaluation({STATE: states, POINT: x})(move.value)
                    places = np.where(moves == each, places, np.nan).reshape(-1, 2)
                    both = np.hstack([ranges[:, move.target], places])
                    ranges[:, move.target, 0] = np.fmin.reduce(both, axis=1)
                    ranges[:, move.target, 1] = np.fmax.reduce(both, axis=1)

    def _extended(self, edges: Floats, ends: Floats) -> Floats:
        """A mode's edges, with even panels out to some ends, where those are well beyond them."""
        if not len(edges):
            return edges
        most = math.ceil(_NODES / 2 / self._parts)
        added = []
        for end, edge, inner in zip(ends, edges[[0, -1]], edges[[1, -2]], strict=True):
            panels = abs((end - edge) / (edge - inner))
            if panels * self._parts > 0.25:  # which is half a node's spacing
                added.append(np.linspace(edge, end, min(math.ceil(panels), most) + 1))
        return np.unique(np.concatenate([edges, *added]))

    def _grid(self, edges: list[Floats], parts: int) -> "_Grid":
        nodes = []
        for own, atoms in zip(edges, self._equation.atoms, strict=True):
            inner = own[:-1, None] + np.diff(own)[:, None] * np.arange(parts) / parts
            nodes.append(np.unique([*map(float, atoms), *inner.ravel(), *own[-1:]]))
        return _Grid(self._equation, self._axes, nodes)


class _UncutAxis(PointAxis):
    """An axis that is cut only where the move changes, since nothing is integrated along it."""

    @cached_property
    def knots(self) -> Floats:
        return np.array([self.low, self.high])


class _Grid:
    """Rising nodes in each mode. They are numbered in turn, and the signal comes after them."""

    def __init__(self, equation: Equation, axes: Axes, nodes: list[Floats]) -> None:
        self._nodes, self._axes = nodes, axes
        *self._firsts, self.size = np.cumsum([0, *map(len, nodes)]).tolist()
        self._start = int(np.searchsorted(nodes[0], float(equation.start)))
        self._regions: list[tuple[int, Move, Intervals]] = []
        for number, mode in enumerate(equation.modes):
            for size in mode.sizes if len(nodes[number]) else ():
                regions = intervals_by_move(mode, nodes[number], axes[size], size)
                self._regions += [(number, mode.moves[i], each) for i, each in regions.items()]

    def exponents(self, costs: PointCosts, rests: Floats) -> Floats:
        """The rate for each rest from each node, with the start first."""

        def cheapest(size: int | None, intervals: Intervals) -> Floats:
            return np.clip(costs.rests(size, rests)[:, None], intervals.low, intervals.high)

        moves = np.full((len(rests), self.size, self.size + 1), math.inf)
        self._enter(moves, cheapest, lambda size, x: costs.of_points(size, rests[:, None], x))
        return self._solved(moves)

    def exponents_with_huge_points(self, costs: PointCosts) -> tuple[Floats, bool]:
        """The number of bounded points from each node, and whether huge ones leave the grid."""
        moves = np.full((1, self.size, self.size + 1), math.inf)

        def is_huge(size: int | None, x: Floats) -> Floats:
            axis = self._axes[size]
            return (x >= axis.high) | ((x <= axis.low) & costs.has_location)

        def cost(size: int | None, x: Floats) -> Floats:
            return np.where(is_huge(size, x), 0, costs.of_bounded_point(size))

        self._enter(moves, lambda _, intervals: intervals.low[None], cost)
        self._enter(moves, lambda _, intervals: intervals.high[None], cost)
        escapes = False
        for number, move, intervals in self._regions:
            if move.target is not None and len(self._nodes[move.target]):
                ends = np.concatenate(landings(move.value, self._nodes[number], intervals))
                target = self._nodes[move.target]
                escapes |= bool((abs(ends - target.mean()) > 2 * np.ptp(target) + 1).any())
        return self._solved(moves)[0], escapes

    def _enter(
        self,
        moves: Floats,
        chosen: Callable[[int | None, Intervals], Floats],
        cost: Callable[[int | None, Floats], Floats],
    ) -> None:
        """Enter the costs of landing on each node, and of a `chosen` point in each interval.

        Both functions take the sample size, and give a row for each chain.
        """
        chains = np.arange(len(moves))[:, None]
        for number, move, intervals in self._regions:
            states, first = self._nodes[number], self._firsts[number]
            x = chosen(move.size, intervals)
            if move.target is None:
                np.minimum.at(moves[..., -1], (chains, first + intervals.rows), cost(move.size, x))
                continue
            target, offset = self._nodes[move.target], self._firsts[move.target]
            if not len(target):
                continue
            places = Evaluation({STATE: states[intervals.rows], POINT: x})(move.value)
            nearest = np.searchsorted((target[1:] + target[:-1]) / 2, places)
            prices = np.where(np.isnan(places), math.inf, cost(move.size, x))
            np.minimum.at(moves, (chains, first + intervals.rows, offset + nearest), prices)
            if holds_point(move.value):
                rows, columns, x = _exact_landings(move.value, states, intervals, target)
                np.minimum.at(moves, (chains, first + rows, offset + columns), cost(move.size, x))

    def _solved(self, moves: Floats) -> Floats:
        exponents = arl_exponents(moves)
        return np.hstack([exponents[:, [self._start]], exponents])


def _exact_landings(
    value: Expression, states: Floats, intervals: Intervals, nodes: Floats
) -> tuple[Ints, Ints, Floats]:
    """Each state and node between which a point of the intervals leads, and that point."""
    at_low, at_high = landings(value, states, intervals)
    first, last = np.sort(np.searchsorted(nodes, [at_low, at_high]), axis=0)
    counts = last - first
    owners = np.repeat(np.arange(len(counts)), counts)
    columns = np.arange(len(owners)) + np.repeat(last - np.cumsum(counts), counts)
    rows, low, high = intervals.only(owners)
    rising = (at_high > at_low)[owners]
    return rows, columns, crossing(value, {STATE: states[rows]}, nodes[columns], low, high, rising)


def _interpolated(known: Floats, values: Floats, x: Floats) -> tuple[Floats, Floats, Floats]:
    """A non-negative function between some known points, with a lower and an upper bound.

    A function that is concave over three intervals lies, in the middle one, between its chord and
    the nearer of the two neighbouring chords. So does a convex one, on the other side.
    """
    if len(known) == 1:
        return (np.full(len(x), values[0]),) * 3
    slopes = np.diff(values) / np.diff(known)
    own = np.searchsorted(known[1:-1], x)
    chords = np.clip([own, own - 1, own + 1], 0, len(slopes) - 1)
    chord, *neighbours = np.maximum(values[chords] + slopes[chords] * (x - known[chords]), 0)
    low = np.minimum(chord, np.maximum(*neighbours))
    return chord, low, np.maximum(chord, np.minimum(*neighbours))
