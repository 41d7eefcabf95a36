"""Cutting the line of the next point into intervals, on each of which one move is made."""

from typing import NamedTuple

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._types import Array, Bools, Floats, Ints
from exactrl.schemes._expression import POINT, Evaluation, Expression
from exactrl.schemes._following import branch_numbers
from exactrl.schemes._rule import NotComputable
from exactrl.solvers._point_axis import (
    PointAxis,
    States,
    ZeroSearch,
    as_columns,
    crossing,
    polished,
    select,
)
from exactrl.solvers.integral.general._equation import STATE, ModeEquation, holds_point


class Intervals(NamedTuple):
    """Intervals of x. Each belongs to one of some states, which `rows` numbers."""

    rows: Ints
    low: Array
    high: Array

    def only(self, chosen: Bools | Ints) -> "Intervals":
        return Intervals(self.rows[chosen], self.low[chosen], self.high[chosen])


def intervals_by_move(
    mode: ModeEquation, states: Array | States, axis: PointAxis, size: int | None
) -> dict[int, Intervals]:
    """For each move with this sample size that can be made from the states, where it is made.

    Of moves with the same outcome, the first stands for all. On each interval the density is
    analytic and the next state is monotone in x.
    """
    ar, states = axis.ar, named(states)
    count, rough_states = len(states[STATE]), in_floats(states)
    columns = [np.tile(axis.knots, (count, 1))]
    search = ZeroSearch(axis, rough_states, count)
    for expression in mode.cuts:
        rows, guesses = search.zeros(expression)
        zeros = polished(ar, expression, select(states, rows), 0, guesses)
        columns.append(as_columns(rows, axis.clipped(zeros), count, axis.high))
    cuts = np.sort(np.hstack(columns), axis=1)
    rows, places = np.nonzero(cuts[:, 1:] > cuts[:, :-1])
    intervals = Intervals(rows, cuts[rows, places], cuts[rows, places + 1])
    moves = _moves_on(mode, select(rough_states, rows), intervals, axis)
    return {
        number: intervals.only(moves == number)
        for number in np.unique(moves).tolist()
        if mode.moves[number].size == size
    }


def named(states: Array | States) -> States:
    """States by their real parts. One array is the only real part, s."""
    return {STATE: states} if isinstance(states, np.ndarray) else states


def in_floats(states: States) -> States:
    return {variable: values.astype(float) for variable, values in states.items()}


def _moves_on(mode: ModeEquation, states: States, intervals: Intervals, axis: PointAxis) -> Ints:
    """The move on each interval, as found at a point well inside it."""
    low, high = intervals.low.astype(float), intervals.high.astype(float)
    margin = np.minimum((high - low) / 2, axis.sd)
    x = np.clip(axis.mean, low + margin, high - margin)
    moves = moves_at(mode, states, x)
    # An interval as short as rounding has no inside, and no probability to speak of either.
    is_wide = margin > 1e-9 * (axis.sd + abs(x))
    if (moves[is_wide] < 0).any():
        at = np.flatnonzero(is_wide & (moves < 0))[0]
        raise NotComputable(undefined(select(states, at), x[at]))
    if not all(each.is_linear_in(POINT) for each in mode.boundaries):
        # The search for zeros can miss one, which would show as another move near an end.
        for near_end in (np.maximum(low, x - axis.sd), np.minimum(high, x + axis.sd)):
            others = moves_at(mode, states, near_end + 1e-4 * (x - near_end))
            if (others != moves)[is_wide & (margin > 1e-5 * axis.sd)].any():
                raise NotComputable("a condition of the update changes too quickly with the point")
    return np.where(moves < 0, moves.max(), moves)


def moves_at(mode: ModeEquation, states: States, x: Floats) -> Ints:
    """The move that is made at each pair of a state and a point, or -1 if there is none."""
    # A continuous point is never tied with anything, but a state can be: it may be an atom.
    with_point = Evaluation({**states, POINT: x})
    without_point = Evaluation(states, ties=True)

    def value_of(expression: Expression) -> Floats:
        return (with_point if holds_point(expression) else without_point)(expression)

    numbers = branch_numbers(mode.moves, value_of, len(x))
    return np.where(numbers < 0, numbers, mode.firsts[numbers])


def landings(
    value: Expression, states: Floats | States, intervals: Intervals
) -> tuple[Floats, Floats]:
    """In floats, the next state at the lower and at the upper end of each interval."""
    low, high = intervals.low.astype(float), intervals.high.astype(float)
    own_states, found = select(named(states), intervals.rows), []
    for end, other in ((low, high), (high, low)):
        at_end = Evaluation({**own_states, POINT: end})(value) + np.zeros(len(end))
        if np.isnan(at_end).any():  # rounding can take the end just outside a root's domain
            inside = end + 1e-14 * (other - end) + 4 * np.spacing(abs(end)) * np.sign(other - end)
            just_inside = Evaluation({**own_states, POINT: inside})(value)
            at_end = np.where(np.isnan(at_end), just_inside, at_end)
        if np.isnan(at_end).any():
            at = int(np.isnan(at_end).argmax())
            raise NotComputable(undefined(select(own_states, at), end[at]))
        found.append(at_end)
    return found[0], found[1]


def undefined(state: States, x: float) -> str:
    parts = ", ".join(f"{float(part):.6g}" for part in state.values())
    return f"the update gives no number when the state is {parts} and the point is {x:.6g}"


def cut_at_edges(
    value: Expression, states: Array | States, intervals: Intervals, ar: Arithmetic, edges: Array
) -> tuple[Intervals, Ints]:
    """The intervals, cut so that on each piece `value` is in one panel, and that panel's number.

    It is -1 below the first edge, and the number of panels above the last.
    """
    states, rough_edges = named(states), edges.astype(float)
    rough_states = in_floats(states)
    first, last = (
        rough_edges.searchsorted(x) - 1 for x in landings(value, rough_states, intervals)
    )
    counts = abs(last - first) + 1
    owners = np.repeat(np.arange(len(counts)), counts)
    ranks = np.arange(len(owners)) - np.repeat(np.cumsum(counts) - counts, counts)
    rising = (last > first)[owners]
    panels = first[owners] + np.where(rising, ranks, -ranks)
    rows, low, high = intervals.only(owners)
    # Each piece but an interval's first begins at an edge, where the piece before it ends.
    later = np.flatnonzero(ranks)
    crossed = np.where(rising, panels, panels + 1)[later]
    ends = low[later].astype(float), high[later].astype(float)
    own_states = select(rough_states, rows[later])
    guesses = crossing(value, own_states, rough_edges[crossed], *ends, rising[later])
    cuts = polished(ar, value, select(states, rows[later]), edges[crossed], guesses)
    low[later] = high[later - 1] = np.minimum(np.maximum(cuts, low[later]), high[later])
    return Intervals(rows, low, high), panels
