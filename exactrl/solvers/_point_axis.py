"""The line on which a plotted point falls, and where an expression in that point has its zeros.

Zeros are found in floats. A linear expression has its one zero in closed form. Any other is
evaluated on a grid, to which its turning points are added, so that two close zeros are not missed.
Newton's method then carries each zero to the precision of the arithmetic at hand.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._axis import between
from exactrl.numerics._roots import rising_root
from exactrl.numerics._types import Array, Floats, Ints
from exactrl.schemes._expression import POINT, Evaluation, Expression, Variable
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

    def zeros(
        self, expression: Expression, states: States, count: int, *, anywhere: bool = False
    ) -> tuple[Ints, Floats]:
        """Each zero in x for each of `count` states, as the state's number and a float.

        With `anywhere`, a linear expression's zero is given even if it is outside the support.
        """
        low, high = float(self.low), float(self.high)
        if expression.is_linear_in(POINT):
            at_origin = Evaluation({**states, POINT: np.zeros(count)})
            x = -at_origin(expression) / at_origin(expression.derivative(POINT))
            rows = np.flatnonzero(np.isfinite(x) if anywhere else (x > low) & (x < high))
            return rows, x[rows]
        points = np.unique([low, *self.at_deviations(_GRID), high])
        grid = np.tile(points, (count, 1))
        turns = _zeros_on_grid(expression.derivative(POINT), states, grid)
        grid = np.sort(np.hstack([grid, as_columns(*turns, count, high)]), axis=1)
        return _zeros_on_grid(expression, states, grid)


def as_columns(rows: Ints, values: Array, count: int, filler: Any) -> Array:
    """A table with each value in its row. `rows` is sorted, and short rows are filled up."""
    columns = np.arange(len(rows)) - np.searchsorted(rows, rows)
    table = np.full((count, columns.max(initial=-1) + 1), filler, values.dtype)
    table[rows, columns] = values
    return table


def select(states: States, rows: Any) -> States:
    return {variable: values[rows] for variable, values in states.items()}


def _zeros_on_grid(expression: Expression, states: States, grid: Floats) -> tuple[Ints, Floats]:
    """The zeros at which the sign changes from one point to the next of each state's grid."""
    values = Evaluation({**select(states, np.s_[:, None]), POINT: grid})(expression) + 0 * grid
    before, after = values[:, :-1], values[:, 1:]
    rows, columns = np.nonzero(((before < 0) & (after >= 0)) | ((before > 0) & (after <= 0)))
    low, high = grid[rows, columns], grid[rows, columns + 1]
    rising = before[rows, columns] < 0
    return rows, crossing(expression, select(states, rows), np.zeros(len(rows)), low, high, rising)


def crossing(
    expression: Expression, states: States, levels: Floats, low: Floats, high: Floats, rising: Array
) -> Floats:
    """Where an expression, which rises or falls as x goes from `low` to `high`, meets a level."""
    if expression.is_linear_in(POINT):
        at_origin = Evaluation({**states, POINT: np.zeros(len(levels))})
        x = (levels - at_origin(expression)) / at_origin(expression.derivative(POINT))
        return np.clip(x, low, high)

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
        at_x = Evaluation({**states, POINT: x}, ar.number)
        step = ar.centre((at_x(expression) - levels) / at_x(expression.derivative(POINT)))
        # A long step means that the sign changes at a pole, or that the guess is an end.
        is_short = abs(step.astype(float)) <= 1e-6 * (1 + abs(guesses))
        x = ar.centre(x - np.where(is_short, step, 0))
    return x


def newton_steps(ar: Arithmetic) -> int:
    """How many steps take a simple zero from floats to the arithmetic's precision."""
    return math.ceil(math.log2(getattr(ar, "bits", _FLOAT_BITS) / _FLOAT_BITS)) + 1
