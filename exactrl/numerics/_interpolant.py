"""Piecewise Chebyshev interpolation in floats or balls, filled in where it is asked for."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._special import pi

_MAX_HALVINGS = 60


@lru_cache(maxsize=32)
def chebyshev(ar: Arithmetic, size: int) -> tuple[Number, Number]:
    """Increasing nodes inside (-1, 1), and the matrix that takes values there to coefficients."""
    cosines = np.cos(ar.array(np.arange(4 * size)) * pi(ar) / (2 * size))
    odd = np.arange(2 * size - 1, 0, -2)
    matrix = cosines[np.outer(np.arange(size), odd) % (4 * size)] * 2 / size
    matrix[0] /= 2
    return cosines[odd], matrix


class Interpolant:
    """A smooth function between the first and last of `edges`, to `ar.aim` + 2 decimal places.

    `function` takes an increasing array, which never holds an edge. A panel is fitted when a point
    first falls in it, and halved until its last coefficients are negligible. `noise` gives the
    size of the terms whose rounding errors the values carry, if these are larger than the values.
    Balls go in and come out as midpoints.
    """

    def __init__(
        self,
        ar: Arithmetic,
        function: Callable[[Number], Number],
        edges: Sequence[float],
        noise: Callable[[Number], Number] | None = None,
    ) -> None:
        self._ar, self._function, self._noise = ar, function, noise
        self._edges, self._most = np.array(edges, dtype=float), len(edges) + _MAX_HALVINGS
        self._known = np.zeros(len(edges) - 1, dtype=bool)
        self._table = np.zeros((int(2 * ar.aim) + 2, len(edges) - 1), dtype=ar.dtype)

    def __call__(self, x: Number) -> Number:
        ar, shape = self._ar, np.shape(x)
        x = ar.centre(np.ravel(x))
        rough = np.asarray(x, dtype=float)
        if not ((rough >= self._edges[0]) & (rough <= self._edges[-1])).all():
            raise AccuracyError("a value is needed beyond the range in which it can be computed")
        while True:
            panels = np.searchsorted(self._edges[1:-1], rough)
            if (known := self._known[panels]).all():
                break
            for panel in np.unique(panels[~known])[::-1]:
                self._fit(panel)
        edges = ar.array(self._edges)
        low, high = edges[panels], edges[panels + 1]
        twice = 2 * ((x - low) - (high - x)) / (high - low)
        last, before = 0, 0
        for row in self._table[:0:-1]:
            last, before = row[panels] + twice * last - before, last
        return ar.centre(self._table[0, panels] + twice * last / 2 - before).reshape(shape)[()]

    def _fit(self, panel: int) -> None:
        ar, (low, high) = self._ar, self._edges[panel : panel + 2]
        nodes, matrix = chebyshev(ar, len(self._table))
        x = ar.centre(ar.number(low) + (nodes + 1) * (ar.number(high) - ar.number(low)) / 2)
        values = ar.centre(self._function(x))
        level = values[len(x) // 2]
        series = matrix @ (values - level)
        series[0] += level
        allowed = 10 ** -(ar.aim + 2)
        if ar is DOUBLE:
            allowed += 1e-15 * np.max(abs(values) + (self._noise(x) if self._noise else 0))
        error = abs(np.asarray(series[-3:], dtype=float)).max()
        if error <= allowed:
            self._table[:, panel], self._known[panel] = series, True
        elif np.isfinite(error) and len(self._edges) < self._most:
            self._edges = np.insert(self._edges, panel + 1, (low + high) / 2)
            self._known = np.insert(self._known, panel, False)
            self._table = np.insert(self._table, panel, 0, axis=1)
        else:
            raise Imprecise("an interpolant does not converge")
