"""The states at which the ARL function is not analytic.

In the plane of s and x, some curves cut the integral over x: the boundaries of the branches, the
density's breaks, and the turning points of the update. The integral is analytic in s until two
such curves cross. A crossing therefore puts a kink in L(s). So does the place at which a curve
meets the preimage of an earlier kink, but each such generation is one derivative smoother and
fainter by the chance of a point near the crossing. Generations are followed until they are too
faint to matter.

Crossings are bracketed on a grid of states, and then solved by Newton's method in two unknowns.
"""

import bisect
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from exactrl.numerics._allowance import spend
from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._types import Array, Bools, Floats, Ints, Number
from exactrl.schemes._expression import POINT, Evaluation, Expression, evaluation_in
from exactrl.schemes._rule import NotComputable
from exactrl.solvers._point_axis import PointAxis, States, ZeroSearch, as_columns, newton_steps
from exactrl.solvers.integral.general._equation import (
    STATE,
    Axes,
    Equation,
    ModeEquation,
    Move,
    holds_point,
)
from exactrl.solvers.integral.general._regions import intervals_by_move

MAX_BREAKPOINTS = 140
"""In all modes together, so that a panel for each stays well within the limit on nodes."""
# So many breakpoints make the panels this much shorter, and a kink of each further order this much
# fainter. Those that are left out are seen by the halving of panels and the check of convergence.
_CROWDING = 0.1
_LEAST_SHARP = 1e-9  # a jump or a corner of this size is never left to those checks
_X = Expression.of(POINT)
# A polynomial that ignores a kink misses by about the chance of a point within a node's spacing of
# the crossing, which is so many standard deviations to either side.
_NODE_SPACING = 0.1
_SAME = 1e-9  # relative distance within which two crossings, or a crossing and a boundary, coincide
_MAX_NEWTON_STEPS = 12  # from a bracket, Newton's method needs half as many


class Curve(NamedTuple):
    """A curve that cuts the integral over x: where an expression is 0, or a density's break."""

    expression: Expression
    smoothing: float
    """The derivatives that L gains, over a kink that this curve crosses."""
    law_break: tuple[PointAxis, int] | None = None
    """The law and the number of its break, at which the expression, then x itself, stands."""
    is_boundary: bool = False

    def level(self, ar: Arithmetic) -> Number:
        if self.law_break is None:
            return ar.number(0)
        axis, number = self.law_break
        return (axis if ar is DOUBLE else PointAxis(ar, axis.law)).breaks[number].place


@dataclass(frozen=True)
class Breakpoint:
    """A state near which L behaves like |s - place|^order, and the crossing that causes it.

    There, the `curve` meets the points at which `expression` is 0, or is the `parent`'s place.
    """

    place: float
    order: float
    size: float
    """Roughly the relative error of a mesh that ignores it."""
    is_branch_point: bool
    """Whether L is not even analytic on either side, so that panels must shrink towards it."""
    curve: Curve
    expression: Expression
    parent: "Breakpoint | None"
    x: float
    _precise: dict[Arithmetic, Number] = field(default_factory=dict, compare=False)

    def place_in(self, ar: Arithmetic) -> Number:
        """The place to an arithmetic's precision."""
        if ar is DOUBLE:
            return self.place
        if ar not in self._precise:
            level = 0 if self.parent is None else self.parent.place_in(ar)
            s, x = ar.array([self.place]), ar.array([self.x])
            for _ in range(newton_steps(ar)):
                s, x = _newton_step(ar, self.curve, self.expression, level, s, x)
            self._precise[ar] = s[0]
        return self._precise[ar]


Breakpoints = list[list[Breakpoint]]
"""Those of each mode."""


class BreakpointSearch:
    """Finds breakpoints among `grids`: rising states that span each mode's range, if it has one."""

    def __init__(self, equation: Equation, grids: Sequence[Floats], least_size: float) -> None:
        self._equation, self._grids, self._least_size = equation, grids, least_size

    def stationary(self, laws: Sequence[Axes], given: Breakpoints | None = None) -> Breakpoints:
        """Every generation, when each point may have any of some laws; also of any `given` ones."""
        known: Breakpoints = [list(each) for each in given or [[]] * len(self._grids)]
        crossings = self._crossings(laws)
        newest = self._add(known, crossings, known, with_first_generation=True)
        while any(newest):
            spend(2000 * (1 + sum(map(len, newest))))  # each is a search for roots
            newest = self._add(known, crossings, newest, with_first_generation=False)
        return known

    def preceding(self, axes: Axes, following: Breakpoints) -> Breakpoints:
        """Those one point before a function with these breakpoints, when the law keeps changing."""
        known: Breakpoints = [[] for _ in self._grids]
        self._add(known, self._crossings([axes]), following, with_first_generation=True)
        return known

    def _crossings(self, laws: Sequence[Axes]) -> list[list["_ModeCrossings"]]:
        return [
            [_ModeCrossings(mode, grid, axes[size], size) for axes in laws for size in mode.sizes]
            if len(grid)
            else []
            for mode, grid in zip(self._equation.modes, self._grids, strict=True)
        ]

    def _add(
        self,
        known: Breakpoints,
        crossings: list[list["_ModeCrossings"]],
        parents: Breakpoints,
        *,
        with_first_generation: bool,
    ) -> Breakpoints:
        """Add the children of some breakpoints to the known ones, and return what is new."""
        found: Breakpoints = [[] for _ in known]
        for points, of_mode in zip(found, crossings, strict=True):
            for each in of_mode:
                points += each.first_generation() if with_first_generation else ()
                points += (x for x in each.children(parents) if x.size > self._least_size)
        newest = [_merge(*pair) for pair in zip(known, found, strict=True)]
        return _thinned(known, newest)


def _thinned(known: Breakpoints, newest: Breakpoints) -> Breakpoints:
    """If too many breakpoints are known, drop the faintest, from the newest too."""

    def weight(point: Breakpoint) -> float:
        return point.size * _CROWDING**point.order

    ranked = sorted((point for points in known for point in points), key=weight, reverse=True)
    dropped = ranked[MAX_BREAKPOINTS:]
    if any(point.order <= 1 and point.size > _LEAST_SHARP for point in dropped):
        raise NotComputable(
            f"the ARL, as a function of the state, has over {MAX_BREAKPOINTS} jumps and corners"
        )
    gone = set(map(id, dropped))
    for points in known:
        points[:] = [point for point in points if id(point) not in gone]
    return [[point for point in points if id(point) not in gone] for points in newest]


def _merge(known: list[Breakpoint], found: list[Breakpoint]) -> list[Breakpoint]:
    """Add breakpoints to a rising list, and return those that are new or worse than it had them."""
    changed: dict[float, Breakpoint] = {}
    for point in found:
        close = _SAME * (1 + abs(point.place))
        at = bisect.bisect_left(known, point.place - close, key=lambda each: each.place)
        if at == len(known) or known[at].place > point.place + close:
            known.insert(at, point)
        elif point.size > known[at].size * (1 + _SAME) or point.order < known[at].order:
            known[at] = replace(
                known[at],
                order=min(point.order, known[at].order),
                size=max(point.size, known[at].size),
                is_branch_point=point.is_branch_point or known[at].is_branch_point,
            )
        else:
            continue
        changed[known[at].place] = known[at]
    return list(changed.values())


class _ModeCrossings:
    """The crossings in one mode, under one law."""

    def __init__(self, mode: ModeEquation, grid: Floats, axis: PointAxis, size: int | None) -> None:
        self._mode, self._grid, self._axis, self._size = mode, grid, axis, size
        self._moves = [move for move in mode.moves if move.size == size]
        self._zeros = ZeroSearch(axis, {STATE: grid}, len(grid))
        self._traces: dict[Curve, Floats] = {}
        # What does not depend on x crosses any curve at the same s, so a straight one will do.
        self._any_curve = Curve(_X - Expression(Fraction(axis.mean)), 0)

    def first_generation(self) -> Iterator[Breakpoint]:
        """The jumps at conditions on the state alone, and the kinks where two boundaries cross."""
        for expression in self._mode.boundaries:
            if not holds_point(expression):
                for s, x in zip(*self._solve(self._any_curve, expression, None)[1:], strict=True):
                    yield Breakpoint(s, 0, 1, False, self._any_curve, expression, None, x)
                continue
            bounded = [move for move in self._moves if expression in dict(move.conditions)]
            yield from self._on_moves(bounded, expression, None)

    def children(self, parents: Breakpoints) -> Iterator[Breakpoint]:
        """Where the next state is at a parent for a point on one of the curves."""
        for number in np.unique(self._mode.firsts).tolist():
            move = self._mode.moves[number]
            if move.size != self._size or move.target is None or not parents[move.target]:
                continue
            if holds_point(move.value):
                alike = [other for other in self._moves if other.outcome == move.outcome]
                yield from self._on_moves(alike, move.value, parents[move.target])
            elif move.value.variables:
                yield from self._preimages(number, parents[move.target])

    def _on_moves(
        self, moves: list[Move], expression: Expression, parents: list[Breakpoint] | None
    ) -> Iterator[Breakpoint]:
        """The crossings of an expression with curves, in or on the edge of some moves' regions."""
        axis, reach = self._axis, _NODE_SPACING * self._axis.sd
        for curve in self._curves(moves, expression):
            which, s, x = self._solve(curve, expression, parents)
            if not len(s):
                continue
            place = BoundaryPoints(self._moves, {STATE: s}, x)
            matters = place.touch(moves)
            if curve.is_boundary:
                matters &= place.separate(curve.expression)
            if parents is None:
                matters &= place.separate(expression)
            if not matters.any():
                continue
            chances = axis.chances(axis.clipped(x - reach), axis.clipped(x + reach))
            for i in np.flatnonzero(matters & (chances > 0)):
                parent = None if parents is None else parents[which[i]]
                order = curve.smoothing + (parent.order if parent else 0)
                size = chances[i] * (parent.size if parent else 1)
                branches = curve.smoothing % 1 > 0 or bool(parent and parent.is_branch_point)
                yield Breakpoint(s[i], order, size, branches, curve, expression, parent, x[i])

    def _preimages(self, number: int, parents: list[Breakpoint]) -> Iterator[Breakpoint]:
        """A move that does not depend on x copies a kink, scaled by the chance of the move."""
        value = self._mode.moves[number].value
        which, s, x = self._solve(self._any_curve, value, parents)
        chances = np.zeros(len(s))
        for side in (-1, 1) if len(s) else ():  # the move may be made on one side only
            beside = s + side * _SAME * (1 + abs(s))
            made = intervals_by_move(self._mode, beside, self._axis, self._size).get(number)
            if made is not None:
                each = np.bincount(made.rows, self._axis.chances(made.low, made.high), len(s))
                chances = np.maximum(chances, each)
        for i, parent in enumerate(parents[at] for at in which):
            shape = parent.order, parent.size * chances[i], parent.is_branch_point
            yield Breakpoint(s[i], *shape, self._any_curve, value, parent, x[i])

    def _curves(self, moves: list[Move], crossed: Expression) -> Iterator[Curve]:
        for expression in {x.expression: None for move in moves for x in move.conditions}:
            if holds_point(expression) and expression != crossed:
                yield Curve(expression, 1, is_boundary=True)
        if not crossed.is_linear_in(POINT):  # at a turning point, two zeros part like a square root
            yield Curve(crossed.derivative(POINT).normalised()[0], 0.5)
        for number, (_, power) in enumerate(self._axis.breaks):
            yield Curve(_X, 0.5 if power is None else float(power) + 1, (self._axis, number))

    def _trace(self, curve: Curve) -> Floats:
        """The curve's points over each state of the grid, one arc to a column, or else NaN."""
        count = len(self._grid)
        if curve not in self._traces and curve.law_break:
            self._traces[curve] = np.full((count, 1), curve.level(DOUBLE))
        elif curve not in self._traces:
            zeros = self._zeros.zeros(curve.expression, anywhere=True)
            self._traces[curve] = as_columns(*zeros, count, np.nan)
        return self._traces[curve]

    def _solve(
        self, curve: Curve, expression: Expression, parents: list[Breakpoint] | None
    ) -> tuple[Ints, Floats, Floats]:
        """Where on a curve the expression is at some parent, or is 0: its number, s and x."""
        levels = np.array([0.0] if parents is None else [each.place for each in parents])
        grid, arcs = self._grid, self._trace(curve)
        along = Evaluation({STATE: grid[:, None], POINT: arcs})(expression) + 0 * arcs
        gaps = along[..., None] - levels
        # An expression that stays at its level along the curve changes sign by rounding alone.
        moves_on = abs(np.diff(gaps, axis=0)) > 1e-13 * (1 + abs(arcs[1:, :, None]) + abs(levels))
        rows, columns, which = np.nonzero((gaps[:-1] * gaps[1:] <= 0) & moves_on)
        if not len(rows):
            return which, np.zeros(0), np.zeros(0)
        before, after = gaps[rows, columns, which], gaps[rows + 1, columns, which]
        share = np.nan_to_num(before / (before - after), nan=0.5)
        s = grid[rows] + share * (grid[rows + 1] - grid[rows])
        x = arcs[rows, columns] + share * (arcs[rows + 1, columns] - arcs[rows, columns])
        for _ in range(_MAX_NEWTON_STEPS):
            last = s
            s, x = _newton_step(DOUBLE, curve, expression, levels[which], s, x)
            settled = abs(s - last) <= 1e-13 * (1 + abs(s))
            if settled.all():
                break
        kept = settled & (s >= grid[0]) & (s <= grid[-1])
        return which[kept], s[kept], x[kept]


class BoundaryPoints:
    """Some points of the plane, and the moves whose regions they are in or on the edge of."""

    def __init__(self, moves: Sequence[Move], states: States, x: Floats) -> None:
        """Find which moves apply at each state and point, counting the edges of their regions."""
        at_point = Evaluation({**states, POINT: x})
        sizes = 1 + abs(x) + sum(map(abs, states.values()))
        signs: dict[Expression, Floats] = {}
        self._count = len(x)
        self._touching: dict[Move, Bools] = {}
        for move in moves:
            touches = np.ones(len(x), bool)
            for expression, allowed in move.conditions:
                if expression not in signs:
                    value, slack = (
                        at_point(expression),
                        _SAME * (sizes + abs(float(expression.constant))),
                    )
                    signs[expression] = np.where(abs(value) <= slack, 0, np.sign(value))
                touches &= signs[expression] != -_side(allowed)
            if touches.any():
                self._touching[move] = touches

    def touch(self, moves: Sequence[Move]) -> Bools:
        """Whether each point touches any of some moves."""
        found = np.zeros(self._count, bool)
        for move in moves:
            found |= self._touching.get(move, False)
        return found

    def separate(self, boundary: Expression) -> Bools:
        """Whether a boundary has different outcomes on its sides, unlike that within an abs."""
        found = np.zeros(self._count, bool)
        for one, other in itertools.combinations(self._touching, 2):
            sides = {expression: _side(signs) for expression, signs in one.conditions}
            between = [each for each, signs in other.conditions if sides.get(each) == -_side(signs)]
            if between == [boundary] and one.outcome != other.outcome:
                found |= self._touching[one] & self._touching[other]
        return found


def _side(signs: frozenset[int]) -> float:
    """The side of its boundary, -1 or 1, on which a condition holds; NaN for both or neither."""
    return sum(signs) or np.nan


def _newton_step(
    ar: Arithmetic, curve: Curve, expression: Expression, level: Any, s: Array, x: Array
) -> tuple[Array, Array]:
    """One step towards the point of a curve at which an expression has a level."""
    at_point = evaluation_in(ar, {STATE: s, POINT: x})
    f, g = at_point(curve.expression) - curve.level(ar), at_point(expression) - level
    f_s, f_x, g_s, g_x = (
        at_point(each.derivative(variable))
        for each in (curve.expression, expression)
        for variable in (STATE, POINT)
    )
    determinant = f_s * g_x - f_x * g_s
    return (
        ar.centre(s - (f * g_x - g * f_x) / determinant),
        ar.centre(x - (g * f_s - f * g_s) / determinant),
    )
