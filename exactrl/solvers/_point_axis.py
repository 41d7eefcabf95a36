"""The line on which a plotted point falls, and where an expression in that point has its zeros.

Zeros are found in floats. A linear expression has its one zero in closed form. Any other is
evaluated on a grid, to which its turning points are added, so that two close zeros are not missed.
Newton's method then carries each zero to the precision of the arithmetic at hand.
"""

import copy
import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._axis import between
from exactrl.numerics._roots import rising_root
from exactrl.numerics._types import Array, Floats, Ints
from exactrl.schemes._expression import POINT, Evaluation, Expression, Variable, evaluation_in
from exactrl.statistics._law import Break, Continuous

States: TypeAlias = Mapping[Variable, Array]
"""Some states, as an array of values for each real part."""

FAR = 1e15
"""So many standard deviations from the mean stand for infinity."""
# Integrals over x are split at these deviations from the mean: every 2.5 or so, which a dozen Gauss
# nodes resolve, and more thinly in the tails. No chart's constant is likely to coincide with one.
_KNOTS = np.array([-40.1, -13.03, -8.07, -5.011, -2.513, 0.0137, 2.509, 5.017, 8.03, 13.07, 40.3])
# The grid for zeros has a point every 0.1 deviations in the bulk, and ever fewer out to FAR.
_GRID = np.sinh(
    np.concatenate([np.arange(-35, -3, 2), np.arange(-3, 3, 0.05), np.arange(3, 36, 2)])
)
_GRID = 2 * _GRID + 0.0137
_FLOAT_BITS = 45  # of a zero that was found in floats; each of Newton's steps doubles them
_NEAR_ZERO = 1e-6  # a smaller root is sought again on a logarithmic scale, as for log(x)
_TINY = 1e-300
_BESIDE = 1e-15  # relative; a few floats away
_NEWTON_TRIES = 7  # steps before a slower and surer method takes over
_LAST_STEP = 1e-9  # relative; the error after such a step is about its square


class PointAxis:
    """A continuous law in one arithmetic, with the places that an integral over it must mind."""

    def __init__(self, ar: Arithmetic, law: Continuous) -> None:
        self.ar, self.law = ar, law
        with DOUBLE.active():
            self.mean, self.sd = map(float, law.moments(DOUBLE))
        ends = law.ends(ar)
        self.low, self.high = (
            ar.centre(ar.number(self.mean + side * FAR * self.sd) if end is None else end.place)
            for side, end in zip((-1, 1), ends, strict=True)
        )
        self.breaks: list[Break] = [*(end for end in ends if end is not None), *law.corners(ar)]
        """The points at which the density is not analytic."""

    def widened(self, low: float, high: float) -> "PointAxis":
        """The same axis with other ends, for a search for zeros that goes beyond the support."""
        wider = copy.copy(self)
        wider.low, wider.high = low, high
        return wider

    def at_deviations(self, deviations: Floats) -> Floats:
        """The points so many standard deviations from the mean, moved into the support."""
        return np.clip(self.mean + self.sd * deviations, float(self.low), float(self.high))

    @cached_property
    def knots(self) -> Array:
        """The ends of the line, the density's breaks, and enough further points to resolve it."""
        inner = self.ar.array(self.mean + self.sd * _KNOTS)
        special = [self.low, self.high, *(each.place for each in self.breaks)]
        return self.clipped(np.concatenate([inner, self.ar.centre(self.ar.array(special))]))

    def clipped(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.low), self.high)

    def chances(self, low: Array, high: Array) -> Array:
        """The probability of each interval, to full relative accuracy."""
        return self.ar.centre(between(self._tails(low), self._tails(high)))

    def _tails(self, x: Array) -> tuple[Array, Array]:
        """P(X <= x) and P(X > x), which are exactly 0 or 1 at the ends of the line."""
        inside = (x > self.low) & (x < self.high)
        below = self.ar.array((x >= self.high).astype(int))
        above = 1 - below
        if inside.any():
            below[inside], above[inside] = self.law.tails(self.ar, x[inside])
        return self.ar.centre(below), self.ar.centre(above)


class ZeroSearch:
    """Finds the zeros in x of expressions, for each of `count` states."""

    def __init__(self, axis: PointAxis, states: States, count: int) -> None:
        self._axis, self._states, self._count = axis, states, count
        self._at_origin = Evaluation({**states, POINT: np.zeros(count)})
        self._found: dict[Expression, tuple[Ints, Floats]] = {}
        self._turns: dict[Expression, Floats] = {}

    def zeros(self, expression: Expression, *, anywhere: bool = False) -> tuple[Ints, Floats]:
        """The number of the state for each zero, and the zero.

        With `anywhere`, a linear expression's zero is given even if it is outside the support.
        """
        slope = expression.derivative(POINT)
        low, high = float(self._axis.low), float(self._axis.high)
        if POINT not in slope.variables:
            x = -self._at_origin(expression) / self._at_origin(slope)
            rows = np.flatnonzero(np.isfinite(x) if anywhere else (x > low) & (x < high))
            return rows, x[rows]
        if expression not in self._found:
            grid, slope = self._grid_for(expression), slope.normalised()[0]
            if slope not in self._turns:
                self._turns[slope] = as_columns(*self._sign_changes(slope, grid), self._count, high)
            grid = np.sort(np.hstack([grid, self._turns[slope]]), axis=1)
            self._found[expression] = self._sign_changes(expression, grid)
        return self._found[expression]

    def _grid_for(self, expression: Expression) -> Floats:
        """The grid, with points beside each place at which a root or a logarithm may begin."""
        columns = [self._grid]
        for operand in _delicate_operands(expression):
            zeros = as_columns(*self.zeros(operand), self._count, float(self._axis.high))
            columns += [zeros + side * (_BESIDE * abs(zeros) + _TINY) for side in (-1, 1)]
        grid = np.clip(np.hstack(columns), float(self._axis.low), float(self._axis.high))
        return np.sort(grid, axis=1)

    @cached_property
    def _grid(self) -> Floats:
        axis = self._axis
        points = np.unique([float(axis.low), *axis.at_deviations(_GRID), float(axis.high)])
        return np.tile(points, (self._count, 1))

    def _sign_changes(self, expression: Expression, grid: Floats) -> tuple[Ints, Floats]:
        """The zeros at which the sign changes from one point to the next of each state's grid."""
        at_grid = Evaluation({**select(self._states, np.s_[:, None]), POINT: grid})
        values = np.broadcast_to(at_grid(expression), grid.shape)
        before, after = values[:, :-1], values[:, 1:]
        rows, columns = np.nonzero(((before < 0) & (after >= 0)) | ((before > 0) & (after <= 0)))
        low, high = grid[rows, columns], grid[rows, columns + 1]
        rising, states = before[rows, columns] < 0, select(self._states, rows)
        return rows, crossing(expression, states, np.zeros(len(rows)), low, high, rising)


def _delicate_operands(expression: Expression) -> Iterator[Expression]:
    """The expressions in x whose logarithm, root or reciprocal is taken within an expression."""
    for term, _ in expression.terms:
        if isinstance(term, Variable):
            continue
        power = term.operands[-1].constant
        is_polynomial = term.name == "power" and power > 0 and power.denominator == 1
        if (
            term.name in ("log", "power")
            and not is_polynomial
            and POINT in term.operands[0].variables
        ):
            yield term.operands[0]
        for operand in term.operands:
            yield from _delicate_operands(operand)


def as_columns(rows: Ints, values: Array, count: int, filler: Any) -> Array:
    """A table with each value in its row. `rows` is sorted, and short rows are filled up."""
    columns = np.arange(len(rows)) - np.searchsorted(rows, rows)
    table = np.full((count, columns.max(initial=-1) + 1), filler, values.dtype)
    table[rows, columns] = values
    return table


def select(states: States, rows: Any) -> States:
    return {variable: values[rows] for variable, values in states.items()}


def crossing(
    expression: Expression, states: States, levels: Floats, low: Floats, high: Floats, rising: Array
) -> Floats:
    """Where an expression, which rises or falls as x goes from `low` to `high`, meets a level."""
    if expression.is_linear_in(POINT):
        at_origin = Evaluation({**states, POINT: np.zeros(len(levels))})
        x = (levels - at_origin(expression)) / at_origin(expression.derivative(POINT))
        return np.clip(x, low, high)

    x = _by_newton(expression, states, levels, low, high)
    unsettled = np.flatnonzero(np.isnan(x))
    if len(unsettled):
        given = (part[unsettled] for part in (levels, low, high, rising))
        x[unsettled] = _by_bracketing(expression, select(states, unsettled), *given)
    return x


def _by_newton(
    expression: Expression, states: States, levels: Floats, low: Floats, high: Floats
) -> Floats:
    """The crossings that Newton's method finds from the middle of their brackets, or else NaN."""
    x, slope = (low + high) / 2, expression.derivative(POINT)
    for _ in range(_NEWTON_TRIES):
        at_x = Evaluation({**states, POINT: x})
        step = (at_x(expression) - levels) / at_x(slope)
        x = np.clip(x - step, low, high)
        settled = abs(step) < _LAST_STEP * np.minimum(abs(x), high - low)
        if settled.all():
            break
    return np.where(settled, x, np.nan)


def _by_bracketing(
    expression: Expression, states: States, levels: Floats, low: Floats, high: Floats, rising: Array
) -> Floats:
    """The point between `low` and `high` at which a monotone expression takes each level.

    A root near 0 is found again on a logarithmic scale, which gives it its relative accuracy.
    """

    def excess(x: Floats, which: Ints) -> Floats:
        value = Evaluation({**select(states, which), POINT: x})(expression) - levels[which]
        value = np.clip(np.nan_to_num(value), -1e300, 1e300)
        return np.where(rising[which], value, -value)

    x = rising_root(DOUBLE, excess, low, high)
    small = np.flatnonzero((abs(x) < _NEAR_ZERO) & (low * high == 0))
    if len(small):
        first, last = (np.arcsinh(np.clip(end[small], -1, 1) / _TINY) for end in (low, high))
        logs = rising_root(
            DOUBLE, lambda t, which: excess(_TINY * np.sinh(t), small[which]), first, last
        )
        x[small] = _TINY * np.sinh(logs)
    return x


def polished(
    ar: Arithmetic, expression: Expression, states: States, levels: Any, guesses: Floats
) -> Array:
    """Zeros of expression - level to the arithmetic's precision, from their values as floats."""
    if ar is DOUBLE or not len(guesses):
        return ar.array(guesses)
    x = ar.array(guesses)
    for _ in range(1 if expression.is_linear_in(POINT) else newton_steps(ar)):
        at_x = evaluation_in(ar, {**states, POINT: x})
        step = ar.centre((at_x(expression) - levels) / at_x(expression.derivative(POINT)))
        # A long step means that the sign changes at a pole, or that the guess is an end.
        is_short = abs(step.astype(float)) <= 1e-6 * (1 + abs(guesses))
        x = ar.centre(x - np.where(is_short, step, 0))
    return x


def newton_steps(ar: Arithmetic) -> int:
    """How many steps take a simple zero from floats to the arithmetic's precision."""
    return math.ceil(math.log2(getattr(ar, "bits", _FLOAT_BITS) / _FLOAT_BITS)) + 1
