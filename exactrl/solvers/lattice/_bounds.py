"""Bounds on the ARL of an EWMA of whole numbers, which is a step function of the start.

Restart the chart after each signal. For any function u of the EWMA that is 0 at the start, and
counts as 1 after a signal, the rate of signals 1 / ARL is a long-run mean of the drift
E u(next) - u, so it lies between the least drift and the greatest (Odoni 1969). Here u is constant
on cells, and the drift in a cell is bounded by following both its ends. Iteration evens the drift
out: its rough part on fine cells, and the rest on coarse ones. The gap is inversely proportional to
the number of cells. Their width divides lam times the lattice's step, so the mean over the next
point is one product of matrices.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Floats
from exactrl.runlength._chain import Kind
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._law import Law
from exactrl.solvers.lattice._hazards import Hazards
from exactrl.statistics._lattice import Lattice, TooLarge

MAX_ROWS = 2000
_COARSE, _CHUNK = 20_000, 1 << 16
_GAP = 0.9e-5


@dataclass
class Smoothed:
    """An EWMA in the units of the values. It is held at an end that does not signal."""

    lam: float
    low: float
    high: float
    start: float
    signals: tuple[bool, bool]


class _Cells:
    """So many cells to the distance by which one step of the lattice moves the EWMA."""

    def __init__(self, chart: Smoothed, law: Lattice, each: int) -> None:
        lam, step = chart.lam, law.values.step
        slack = 1e-14 * (abs(chart.low) + abs(chart.high))  # more than any rounding of a place
        origin, width = chart.low - slack, lam * step / each
        self.rows = int((chart.high + slack - origin) / (lam * step)) + 1
        if self.rows > MAX_ROWS:
            raise TooLarge(
                f"the limits are more than {MAX_ROWS:,} times lam apart, in steps of the "
                "statistic: use simulate"
            )
        self.each, self._chart, self._blur = each, chart, 2 * slack / width + 1e-8
        self._doubtful = [
            slice(0, int(self._blur) + 1),
            slice(int((chart.high - origin) / width - self._blur), None),
        ]
        self._beyond = int((chart.high - origin) / width + self._blur) + 1
        self.start = int((chart.start - origin) / width)
        # A value of index i takes cell c to (1 - lam) c + offset + (i - centre) * each.
        centre = math.floor((origin - law.values.start) / step)
        self._offset = (law.values.start + (centre + 1) * step - origin) * lam / width
        reach = int((1 - lam) * self.rows) + 3
        low, high = centre + 1 - reach, centre + 1 + self.rows
        cuts = [law.values.start + i * step for i in range(low, high)]
        jumps = np.array([p or 0.0 for p in law.chances(DOUBLE, cuts)])
        table = np.zeros((reach, self.rows + 2 * reach + 1))
        for row in range(reach):
            table[row, row : row + len(jumps)] = jumps
        self._matrix = table[:, reach : reach + self.rows].copy()
        self._tails = table[:, :reach].sum(axis=1), table[:, reach + self.rows :].sum(axis=1)

    def ends(self, first: int, stop: int) -> tuple[Floats, Floats]:
        """Where the two ends of some cells go, but for the jump."""
        places = np.arange(first, stop) * (1 - self._chart.lam) + self._offset
        return np.maximum(places - self._blur, 0), places + (1 - self._chart.lam + self._blur)

    @cached_property
    def images(self) -> list[tuple[slice, Any, Any]]:
        size = self.rows * self.each
        parts = [slice(first, min(first + _CHUNK, size)) for first in range(0, size, _CHUNK)]
        return [(p, *(x.astype(np.int32) for x in self.ends(p.start, p.stop))) for p in parts]

    def onward(self, u: Floats, out: float, pick: Callable[..., Floats]) -> Floats:
        """A bound in each cell on the mean of u after the next point, with `out` for a signal."""
        u, (low, high) = u.copy(), self._chart.signals
        below, above = out if low else u[0], out if high else u[self._beyond - 1]
        for doubtful, value in zip(self._doubtful, (below, above), strict=True):
            u[doubtful] = pick(u[doubtful], value)
        u[self._beyond :] = above
        means = self._matrix @ u.reshape(self.rows, -1)
        means += (below * self._tails[0] + above * self._tails[1])[:, None]
        for part, left, right in self.images:
            u[part] = pick(means.take(left), means.take(right))
        return u
