"""A smooth function on an interval or a rectangle as a Chebyshev series, and its level sets.

The function is interpolated on a grid of Chebyshev's nodes. Its coefficients fall geometrically in
each direction, so the last ones show the error, and their rate of decay says how many nodes are
needed (Trefethen 2013). Once the series is known, points where the function takes a given value
can be found without evaluating it again.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._interpolant import chebyshev
from exactrl.numerics._roots import rising_root
from exactrl.numerics._special import chebyshev_basis
from exactrl.numerics._types import Array, Bools, Floats, Ints, Number

# Each node costs a whole run length, so larger grids are refused: in all, and in one direction.
_MAX_NODES = 60_000
_MAX_SIDE = 600
# In floats, the coefficients are rounding errors from this many digits below the largest.
_FLOAT_DIGITS = 14.3
# Those errors may be up to five times the aim, since the aim is stricter than the promise.
_NOISE_ALLOWED = 0.7


class Crossings(NamedTuple):
    """The points at which a function passes a level, in order along each of some lines."""

    line: Ints
    """The line on which each point is."""
    place: Array
    rising: Bools
    """Whether the function rises at each point."""
    starts_above: Bools
    """For each line, whether the function is above the level at its start."""


class Surface:
    """A function of one or two variables on a box, matched to `aim` decimal places.

    `function` takes a flat array for each direction. `box` has the two ends in each direction.
    """

    error: float
    """About the base-10 logarithm of the largest error: that of the last terms."""

    def __init__(
        self,
        ar: Arithmetic,
        function: Callable[[list[Array]], Number],
        box: Sequence[tuple[float, float]],
        aim: float,
    ) -> None:
        """Add nodes in each direction until the last terms of the series are small enough."""
        self._ar = ar
        self._centres = [ar.number((low + high) / 2) for low, high in box]
        self._half_widths = [ar.number((high - low) / 2) for low, high in box]
        # About what the logarithm of an ARL needs, in the estimates of the mean and of sigma.
        sizes = [int(2.2 * aim + 2.5), int(1.5 * aim + 5.5)][-len(box) :]
        while math.prod(sizes) <= _MAX_NODES and max(sizes) < _MAX_SIDE:
            self._series = self._interpolate(function, sizes)
            logs = ar.magnitude(self._series)
            if not (logs < math.inf).all():
                raise Imprecise("a function is beyond the range of the arithmetic")
            noise = logs.max() - _FLOAT_DIGITS if ar is DOUBLE else -math.inf
            if noise > _NOISE_ALLOWED - aim:
                raise Imprecise("a function is too large to be interpolated in floats")
            decays = [logs.max(axis=1), logs.max(axis=0)][-len(box) :]
            needed = [_terms_needed(decay, max(-aim, noise)) for decay in decays]
            if needed == sizes:
                self.error = max(noise, *(max(decay[-2:]) for decay in decays))
                return
            sizes = needed
        raise AccuracyError(f"interpolation did not converge with {_MAX_NODES:,} nodes")

    def _interpolate(self, function: Callable[[list[Array]], Number], sizes: list[int]) -> Array:
        """The coefficients on a grid of these sizes, with the last direction along each row."""
        ar = self._ar
        nodes, to_coefficients = zip(*(chebyshev(ar, size) for size in sizes), strict=True)
        axes = [self._centres[i] + self._half_widths[i] * t for i, t in enumerate(nodes)]
        points = [ar.centre(x).ravel() for x in np.meshgrid(*axes, indexing="ij")]
        values = ar.centre(function(points)).reshape(-1, sizes[-1])
        series = ar.matmul(values, to_coefficients[-1].T)
        if len(sizes) == 2:
            series = ar.matmul(to_coefficients[0], series)
        return ar.centre(series)

    def crossings(self, level: Number, lines: Array | None = None) -> Crossings:
        """Where the function passes a level along the last direction.

        For a function of two variables, `lines` are the values at which the first is held. On each
        line we look for changes of sign on a grid with two points to a term, and solve between.
        """
        ar, series = self._ar, self._series
        if lines is not None:
            t = (lines - self._centres[0]) / self._half_widths[0]
            series = ar.matmul(self._basis(t, len(series)), series)
        series = ar.centre(series.copy())
        series[:, 0] -= level
        places, values = self._sampled(series)
        above = ar.centre(values) > 0
        line, at = np.nonzero(above[:, 1:] != above[:, :-1])
        rising = above[line, at + 1]
        roots = self._roots(series[line], rising, places[line, at], places[line, at + 1])
        found = self._centres[-1] + self._half_widths[-1] * roots
        return Crossings(line, ar.centre(found), rising, above[:, 0])

    def _sampled(self, series: Array) -> tuple[Array, Array]:
        """Points from -1 to 1 for each row's series, with its values, that show every crossing.

        A peak or a trough may pass 0 between two points of a grid. So where the values turn, and
        are nearer to 0 than their second difference, we move the point onto the extreme itself.
        """
        ar, size = self._ar, series.shape[1]
        grid = ar.array(-np.cos(np.linspace(0, math.pi, 2 * size + 1)))
        values = ar.centre(ar.matmul(series, self._basis(grid, size).T))
        places = np.tile(grid, (len(series), 1))
        differences = np.diff(values)
        rises = differences > 0
        turns = rises[:, 1:] != rises[:, :-1]
        near_zero = abs(values[:, 1:-1]) < abs(np.diff(differences))
        line, at = np.nonzero(turns & near_zero)
        if len(line):
            slopes = np.polynomial.chebyshev.chebder(series[line], axis=1)
            extremes = self._roots(slopes, ~rises[line, at], grid[at], grid[at + 2])
            places[line, at + 1] = extremes
            values[line, at + 1] = self._evaluate(series[line], extremes)
        return places, values

    def _roots(self, series: Array, rising: Bools, low: Array, high: Array) -> Array:
        """A root of each row's series, which rises or else falls from `low` to `high`."""
        if not len(series):
            return low
        upward = series * np.where(rising, 1, -1)[:, None]
        return rising_root(self._ar, lambda x, which: self._evaluate(upward[which], x), low, high)

    def _evaluate(self, series: Array, x: Array) -> Array:
        """Each row's series at its own point."""
        return (self._basis(x, series.shape[1]) * series).sum(axis=1)

    def _basis(self, x: Array, size: int) -> Array:
        """The Chebyshev polynomials, with a point to a row."""
        if self._ar is DOUBLE:
            return np.cos(np.arccos(np.clip(x, -1, 1))[:, None] * np.arange(size))
        return chebyshev_basis(self._ar, x, size)


def _terms_needed(decay: Floats, small: float) -> int:
    """From the logarithms of a series' terms, how many it takes for the last two to be small.

    We extrapolate the decay over the second half of the terms. Since it may slow down, we add 15%
    and two terms, and since a short series tells little, we never more than treble their number.
    """
    size = len(decay)
    last, middle = max(decay[-2:]), max(decay[size // 2 :])
    if last <= small:
        return size
    rate = max(middle - last, 1e-9) / (size / 2 - 1)
    return int(min(size + 2 + 1.15 * (last - small) / rate, 3 * size))
