"""Piecewise Chebyshev interpolation of a costly function, in floats or balls.

The range is cut into panels. On each, the function is replaced by the polynomial that agrees with
it at Chebyshev's nodes. The coefficients of a smooth function in Chebyshev's polynomials fall
geometrically, so the last few show the error (Trefethen 2013), and a panel where they are too large
is halved. A panel is fitted only when a value in it is first asked for.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._special import pi
from exactrl.numerics._types import Array, Floats, Ints, Number

# Of all the panels together. More would mean that the function has a singularity, or is noise.
_MAX_HALVINGS = 60
# Digits beyond the arithmetic's aim, since the values go on into sums and integrals.
_GUARD_DIGITS = 2
# The relative error that a few roundings leave in a float.
_ROUNDING = 1e-15


@lru_cache(maxsize=32)
def chebyshev(ar: Arithmetic, size: int) -> tuple[Array, Array]:
    """Increasing nodes inside (-1, 1), and the matrix that takes values there to coefficients.

    The nodes are cos(j pi / 2n) for odd j, at which the polynomial T_k is cos(k j pi / 2n). One
    table of cosines over a whole turn therefore has every entry.
    """
    cosines = np.cos(ar.array(np.arange(4 * size)) * pi(ar) / (2 * size))
    odd = np.arange(2 * size - 1, 0, -2)
    matrix = cosines[np.outer(np.arange(size), odd) % (4 * size)] * 2 / size
    matrix[0] /= 2
    return cosines[odd], matrix


class Interpolant:
    """A smooth function between the first and last of `edges`, to `ar.aim` + 2 decimal places.

    `edges` are the ends of the first panels. `function` takes an increasing array, which never
    holds an edge. `noise` gives the size of the terms whose rounding errors the values carry, if
    these are larger than the values. Balls go in and come out as midpoints.
    """

    def __init__(
        self,
        ar: Arithmetic,
        function: Callable[[Array], Number],
        edges: Sequence[float],
        noise: Callable[[Array], Number] | None = None,
    ) -> None:
        self._ar, self._function, self._noise = ar, function, noise
        self._edges = np.array(edges, dtype=float)
        self._max_edges = len(edges) + _MAX_HALVINGS
        self._fitted = np.zeros(len(edges) - 1, dtype=bool)
        terms = int(2 * ar.aim) + 2  # enough if each term gains a little over half a digit
        self._coefficients = np.zeros((terms, len(edges) - 1), dtype=ar.dtype)  # a panel a column

    def __call__(self, x: Number) -> Any:
        """The function at a number or at an array, by Clenshaw's recurrence."""
        ar, given = self._ar, np.asarray(x)
        points = ar.centre(given.ravel())
        panels = self._panels_of(np.asarray(points, dtype=float))
        edges = ar.array(self._edges)
        low, high = edges[panels], edges[panels + 1]
        two_t = 2 * ((points - low) - (high - points)) / (high - low)  # t runs from -1 to 1
        last, before = 0, 0
        for row in self._coefficients[:0:-1]:
            last, before = row[panels] + two_t * last - before, last
        values = self._coefficients[0, panels] + two_t * last / 2 - before
        return ar.centre(values).reshape(given.shape)[()]

    def _panels_of(self, points: Floats) -> Ints:
        """The panel of each point, after fitting all those that the points need."""
        if not ((points >= self._edges[0]) & (points <= self._edges[-1])).all():
            raise AccuracyError("a value is needed beyond the range in which it can be computed")
        while True:
            panels = np.searchsorted(self._edges[1:-1], points)
            fitted = self._fitted[panels]
            if fitted.all():
                return panels
            for panel in np.unique(panels[~fitted])[::-1]:  # halving renumbers the later panels
                self._fit(panel)

    def _fit(self, panel: int) -> None:
        """Keep a panel's series if it is accurate, and otherwise halve the panel."""
        ar = self._ar
        low, high = self._edges[panel : panel + 2]
        nodes, to_coefficients = chebyshev(ar, len(self._coefficients))
        x = ar.centre(ar.number(low) + (nodes + 1) * (ar.number(high) - ar.number(low)) / 2)
        values = ar.centre(self._function(x))
        level = values[len(x) // 2]  # taken out, or its rounding would spread to every term
        series = to_coefficients @ (values - level)
        series[0] += level
        allowed = 10 ** -(ar.aim + _GUARD_DIGITS)
        if ar is DOUBLE:
            allowed += _ROUNDING * np.max(abs(values) + (self._noise(x) if self._noise else 0))
        error = abs(np.asarray(series[-3:], dtype=float)).max()  # one alone may vanish by chance
        if error <= allowed:
            self._coefficients[:, panel] = series
            self._fitted[panel] = True
        elif np.isfinite(error) and len(self._edges) < self._max_edges:
            self._edges = np.insert(self._edges, panel + 1, (low + high) / 2)
            self._fitted = np.insert(self._fitted, panel, False)
            self._coefficients = np.insert(self._coefficients, panel, 0, axis=1)
        else:
            raise Imprecise("an interpolant does not converge")
