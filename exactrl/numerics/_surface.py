"""A smooth function on an interval or a rectangle as a Chebyshev series, and its level sets."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._interpolant import chebyshev
from exactrl.numerics._roots import rising_root
from exactrl.numerics._special import chebyshev_basis
from exactrl.numerics._types import Ints

_MAX_NODES = 60_000


class Surface:
    """`function` takes a flat array for each direction. It is matched to `aim` decimal places.

    Nodes are added in each direction until the last terms of the series are that small.
    """

    def __init__(
        self,
        ar: Arithmetic,
        function: Callable[[list[Number]], Number],
        box: Sequence[tuple[float, float]],
        aim: float,
    ) -> None:
        self._ar = ar
        self._maps = [(ar.number((a + b) / 2), ar.number((b - a) / 2)) for a, b in box]
        sizes = [int(2.2 * aim + 2.5), int(1.5 * aim + 5.5)][-len(box) :]
        while math.prod(sizes) <= _MAX_NODES and max(sizes) < 600:
            rules = [chebyshev(ar, size) for size in sizes]
            axes = [a + b * rule[0] for (a, b), rule in zip(self._maps, rules, strict=True)]
            values = function([ar.centre(x).ravel() for x in np.meshgrid(*axes, indexing="ij")])
            series = ar.matmul(ar.centre(values).reshape(-1, sizes[-1]), rules[-1][1].T)
            series = ar.centre(ar.matmul(rules[0][1], series) if len(box) > 1 else series)
            terms = ar.magnitude(series)
            if not (terms < math.inf).all():
                raise Imprecise("a function is beyond the range of the arithmetic")
            noise = terms.max() - 14.3 if ar is DOUBLE else -math.inf
            if noise > 0.7 - aim:
                raise Imprecise("a function is too large to be interpolated in floats")
            decays = [terms.max(axis=1), terms.max(axis=0)][-len(box) :]
            needed = [_terms_needed(decay, max(-aim, noise)) for decay in decays]
            if needed == sizes:
                self._series = series
                self.error = max(noise, *(max(decay[-2:]) for decay in decays))
                """About the base-10 logarithm of the largest error: that of the last terms."""
                return
            sizes = needed
        raise AccuracyError(f"interpolation did not converge with {_MAX_NODES:,} nodes")

    def crossings(self, level: Number, lines: Number = None) -> tuple[Ints, Number, Number, Number]:
        """Where the function passes a level along the last direction, at points of the first.

        Gives each crossing's line, its place and whether the function rises there, in order; and
        for each line whether the function begins above the level.
        """
        ar, series = self._ar, self._series
        if lines is not None:
            middle, half = self._maps[0]
            series = ar.matmul(self._basis((lines - middle) / half, len(series)), series)
        series = ar.centre(series.copy())
        series[:, 0] -= level
        size = series.shape[1]
        grid = ar.array(-np.cos(np.linspace(0, math.pi, 2 * size + 1)))
        values = ar.centre(ar.matmul(series, self._basis(grid, size).T))
        places = np.tile(grid, (len(series), 1))

        def roots(terms: Number, low: Number, high: Number) -> Number:
            def value(x: Number, which: Number) -> Number:
                return (self._basis(x, terms.shape[1]) * terms[which]).sum(axis=1)

            return rising_root(ar, value, low, high) if len(terms) else low

        # A peak or a trough may pass the level between two points of the grid.
        steps = np.diff(values)
        rises, near = steps > 0, abs(values[:, 1:-1]) < abs(np.diff(steps))
        line, at = np.nonzero((rises[:, 1:] != rises[:, :-1]) & near)
        if len(line):
            signs = np.where(rises[line, at], -1, 1)[:, None]
            slopes = np.polynomial.chebyshev.chebder(series[line], axis=1) * signs
            places[line, at + 1] = turns = roots(slopes, grid[at], grid[at + 2])
            values[line, at + 1] = (self._basis(turns, size) * series[line]).sum(axis=1)
        above = ar.centre(values) > 0
        line, at = np.nonzero(above[:, 1:] != above[:, :-1])
        rising = above[line, at + 1]
        terms = series[line] * np.where(rising, 1, -1)[:, None]
        middle, half = self._maps[-1]
        found = middle + half * roots(terms, places[line, at], places[line, at + 1])
        return line, ar.centre(found), rising, above[:, 0]

    def _basis(self, x: Number, size: int) -> Number:
        """The Chebyshev polynomials, with a point to a row."""
        if self._ar is DOUBLE:
            return np.cos(np.arccos(np.clip(x, -1, 1))[:, None] * np.arange(size))
        return chebyshev_basis(self._ar, x, size)


def _terms_needed(decay: Number, small: float) -> int:
    """From the logarithms of a series' terms, how many it takes for the last two to be small."""
    size, last, middle = len(decay), max(decay[-2:]), max(decay[len(decay) // 2 :])
    if last <= small:
        return size
    rate = max(middle - last, 1e-9) / (size / 2 - 1)
    return int(min(size + 2 + 1.15 * (last - small) / rate, 3 * size))
