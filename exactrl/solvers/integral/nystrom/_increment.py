"""The law of what a recursion adds at each point, and what a mesh must know of it."""

import math
from functools import cached_property
from typing import TypeAlias

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._elementary import maximum, minimum
from exactrl.numerics._types import Array, Floats, Number
from exactrl.solvers.integral.nystrom._singularities import Singularity
from exactrl.statistics._law import Break, Continuous, Gaussian

Span: TypeAlias = tuple[Number | None, Number | None]
"""An interval's ends, with None for one that it lacks."""

# Quartiles are interpolated on this grid, in deviations from the mean. It is fine near 0, where a
# heavy-tailed law has its bulk, and reaches to 75.
_QUARTILE_GRID = np.sinh(np.linspace(-8, 8, 161)) / 20
_NORMAL_IQR = 1.349  # the interquartile range of a normal law, in deviations
LEAST_UNIT = 1 / 8
"""In deviations. A law whose bulk is narrower than this is left to _resolution.py."""

# A break is measured by the tenth difference of the chances of 11 cells about it. That difference
# nearly vanishes for a smooth density, as the error of a panel's polynomial does. The divisor, like
# the bounds below, is empirical: it affects only how many nodes are tried first.
_TENTH_DIFFERENCE = np.array([(-1) ** j * math.comb(10, j) / 160 for j in range(11)])
_CELL_EDGES = np.arange(-5.75, 6)  # in cells; the break is off centre, lest symmetry hide it
# In units, either way round: about the spacing of a panel's nodes, and a 32nd of that.
_CELL_WIDTHS = [0.2, -0.2, 0.2 / 32, -0.2 / 32]
_DECADES_BETWEEN_WIDTHS = 1.5
_ORDER_RANGE = 0.1, 4  # for an order that has to be measured
_LEAST_DIGITS_KEPT = 0.15  # so that the generations of singularities come to an end


class Increment:
    """The law of an increment. One that is beyond the `shewhart` limits signals at once."""

    def __init__(self, ar: Arithmetic, law: Continuous, shewhart: Span = (None, None)) -> None:
        self.ar, self.law, self.shewhart = ar, law, shewhart
        self.normal = isinstance(law, Gaussian) and shewhart == (None, None)
        self.mean, self.sd = law.moments(ar)

    @cached_property
    def ends(self) -> Span:
        """The least and the greatest value, where there is one."""
        low, high = (None if end is None else end.place for end in self.law.ends(self.ar))
        return low, high

    @cached_property
    def shewhart_chances(self) -> tuple[Number, Number]:
        """The chances of being below the lower Shewhart limit, and above the upper."""
        low, high = self.shewhart
        below = 0 if low is None else self.law.tails(self.ar, self.ar.array([low]))[0][0]
        above = 0 if high is None else self.law.tails(self.ar, self.ar.array([high]))[1][0]
        return below, above

    @property
    def shewhart_chance(self) -> Number:
        """The chance of a signal by either Shewhart limit."""
        below, above = self.shewhart_chances
        return below + above

    def clipped(self, values: Array) -> Array:
        """These values, moved to within the Shewhart limits."""
        low, high = self.shewhart
        if low is not None:
            values = maximum(values, self.ar.centre(low))
        if high is not None:
            values = minimum(values, self.ar.centre(high))
        return values

    def tails(self, values: Array) -> tuple[Array, Array]:
        """The chances of being below each value and above it."""
        if not values.size:
            return values, values
        below, above = self.law.tails(self.ar, values)
        return self.ar.centre(below), self.ar.centre(above)

    @property
    def median(self) -> float:
        return self._median_and_unit[0]

    @property
    def unit(self) -> float:
        """The length over which the density changes: the deviation, or less by the quartiles."""
        return self._median_and_unit[1]

    @cached_property
    def _median_and_unit(self) -> tuple[float, float]:
        mean, sd = float(self.mean), float(self.sd)
        if isinstance(self.law, Gaussian):
            return mean, sd
        with DOUBLE.active():
            grid = mean + sd * _QUARTILE_GRID
            low, median, high = np.interp([0.25, 0.5, 0.75], self._cdf(grid), grid)
        return float(median), float(np.clip((high - low) / _NORMAL_IQR, LEAST_UNIT * sd, sd))

    def far_below(self, digits: float) -> float:
        """A value below which the law has a chance of less than 10^-digits."""
        candidates = self.median - self.unit * 1.2 ** np.arange(1, 1000)  # out to 1e79 units
        with DOUBLE.active():
            too_near = self._cdf(candidates[:-1]) > 10.0**-digits
        return float(candidates[np.append(too_near, False).argmin()])

    @cached_property
    def singularities(self) -> list[Singularity]:
        """Where the distribution function is not analytic: ends, corners and Shewhart limits."""
        low, high = self.law.ends(self.ar)
        lower_limit, upper_limit = (None if at is None else Break(at) for at in self.shewhart)
        breaks = [
            (low, {1}),
            (high, {-1}),
            *((corner, {-1, 1}) for corner in self.law.corners(self.ar)),
            (lower_limit if self.shewhart_chances[0] != 0 else None, {1}),
            (upper_limit if self.shewhart_chances[1] != 0 else None, {-1}),
        ]
        return [self._measured(at, frozenset(sides)) for at, sides in breaks if at is not None]

    def _measured(self, at: Break, sides: frozenset[int]) -> Singularity:
        """A break of the density, with an estimate of how much it matters.

        Each step of the recursion multiplies a singularity's part in the ARL by about the density's
        Fourier transform at the shortest wave that the mesh resolves. A high difference measures
        that. If the break's power is unknown, it is found from how the difference falls with the
        width of the cells.
        """
        edges = float(at.place) + self.unit * np.outer(_CELL_WIDTHS, _CELL_EDGES)
        low, high = (None if limit is None else float(limit) for limit in self.shewhart)
        with DOUBLE.active():
            chances = np.diff(self._cdf(np.clip(edges, low, high)))
        differences = abs(chances @ _TENTH_DIFFERENCE).reshape(2, 2).max(axis=1)
        wide_digits, narrow_digits = -np.log10(np.maximum(differences, 1e-40))
        if at.power is None:
            slope = (narrow_digits - wide_digits) / _DECADES_BETWEEN_WIDTHS
            order = float(np.clip(slope, *_ORDER_RANGE))
        else:
            order = float(at.power + 1)
        # A difference can be tiny by chance, so no more is believed than the order makes likely.
        digits_kept = min(max(float(wide_digits), _LEAST_DIGITS_KEPT), 1.3 * order + 4)
        fractions = None if at.power is None else frozenset({at.power % 1})
        found = Singularity(at.place, digits_kept, order, fractions)
        return found._replace(sides=sides) if found.is_branch_point else found

    def _cdf(self, values: Floats) -> Floats:
        return self.law.tails(DOUBLE, values)[0]
