"""Bounds on the ARL of an EWMA of whole numbers, which is a step function of the start.

Restart the chart after each signal. For any function u of the EWMA that is 0 at the start, and
counts as 1 after a signal, the rate of signals 1 / ARL is a long-run mean of the drift
E u(next) - u, so it lies between the least drift and the greatest (Odoni 1969). Here u is constant
on cells, and the drift in a cell is bounded by following both its ends. Iteration evens the drift
out: its rough part on fine cells, and the rest on coarse ones. The gap is inversely proportional to
the number of cells. Their width divides lam times the lattice's step, so the mean over the next
point is one product of matrices.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Array, Floats
from exactrl.runlength._chain import Kind
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._law import Law
from exactrl.solvers.lattice._hazards import Hazards
from exactrl.statistics._lattice import Lattice, TooLarge

MAX_ROWS = 2000
_COARSE, _FINE, _CHUNK = 20_000, 12_000_000, 30_000
_GAP, _SWEEPS, _MAX_WORK = 0.9e-5, 6, 1e10
_NOISE = 3e-14  # more than the rounding error of a drift
Pick: TypeAlias = Any
"""np.minimum or np.maximum, or a function that is called like them."""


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

    def __init__(self, chart: Smoothed, law: Lattice, each: int | None) -> None:
        lam, step = chart.lam, law.values.step
        slack = 1e-14 * (abs(chart.low) + abs(chart.high))  # more than any rounding of a place
        origin = chart.low - slack
        self.rows = int((chart.high + slack - origin) / (lam * step)) + 1
        each = each or -(-_COARSE // self.rows)
        width, self.rate = lam * step / each, 0.0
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
        self.states = int((chart.high - origin) / width + self._blur) + 1
        self.start = int((chart.start - origin) / width)
        # A value of index i takes cell c to (1 - lam) c + offset + (i - centre - 1) * each.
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

        self.size = self.rows * each
        self._means = np.empty((reach, each))

    def onward(self, u: Floats, out: float, pick: Pick) -> None:
        """Replace u by a bound on its mean after the next point, with `out` for a signal."""
        low, high = self._chart.signals
        below, above = out if low else u[0], out if high else u[self.states - 1]
        for doubtful, value in zip(self._doubtful, (below, above), strict=True):
            u[doubtful] = pick(u[doubtful], value)
        u[self.states :] = above
        means = np.matmul(self._matrix, u.reshape(self.rows, -1), out=self._means)
        means += (below * self._tails[0] + above * self._tails[1])[:, None]
        for part, first, left, right in self._images:
            rest = means.ravel()[first:]
            pick(rest.take(left), rest.take(right), out=u[part])

    @cached_property
    def _images(self) -> list[tuple[slice, int, Array, Array]]:
        """For runs of cells, the cells to which their two ends go, but for the jump."""
        keep, found = 1 - self._chart.lam, []
        steps = np.arange(_CHUNK) * keep
        for at in range(0, self.size, _CHUNK):
            place, some = at * keep + self._offset - self._blur, steps[: self.size - at]
            first = max(int(place), 0)
            ends = (some + (place - first + x) for x in (0, keep + 2 * self._blur))
            left, right = (end.astype(np.int16) for end in ends)
            found.append((slice(at, at + _CHUNK), first, left, right))
        return found

    def evened(self, reward: Floats | float, out: float, pick: Pick) -> tuple[Floats, float]:
        """A u whose drift, with a reward at each point, is nearly even; and the bound it gives."""
        u = np.zeros(self.size)
        for _ in range(int(_MAX_WORK / self.size / (self.rows + 100))):
            drift = u.copy()
            self.onward(drift, out, pick)
            drift += reward - u
            least, most = drift[: self.states].min(), drift[: self.states].max()
            if most - least < 2e-7 * (most if out else self.rate) + 1e-14:
                break
            u += 0.9 * (drift - drift[self.start])
        return u, float(pick(least, most))


def _rates(chart: Smoothed, law: Lattice) -> Iterator[list[float]]:
    """Bounds on the rate of signals, each pair on finer cells."""
    coarse = _Cells(chart, law, None)
    picks: list[Pick] = [np.minimum, np.maximum]
    starts, rates = map(list, zip(*(coarse.evened(0, 1, pick) for pick in picks), strict=True))
    yield rates
    most, coarse.rate, ratio = min(_FINE, 5e8 / coarse.rows) / coarse.size, rates[1], 1
    for last in (False, True):
        wanted = min(ratio * (1 - rates[0] / rates[1]) / _GAP, most)
        if wanted <= ratio:
            return
        times = math.ceil(wanted / ratio if last else math.sqrt(wanted))
        ratio *= times
        fine = _Cells(chart, law, coarse.each * ratio)
        for i, pick in enumerate(picks):
            u = starts[i].repeat(times)
            for _ in range(_SWEEPS):
                fine.onward(u, 1 + u[fine.start], pick)
            drift = u.copy()
            fine.onward(drift, 1 + u[fine.start], pick)
            drift -= u
            drift[fine.states :] = drift[fine.states - 1]
            change, rate = coarse.evened(pick.reduce(drift.reshape(-1, ratio), axis=1), 0, pick)
            starts[i], rates[i] = None if last else u + change.repeat(ratio), picks[1 - i](rate, rates[i])
        yield rates


class Bounded(Law):
    """But for the mean's bounds, results are those of a chain that splits each cell evenly."""

    method = "guaranteed bounds on the ARL; other figures to about 4 digits"

    def __init__(self, chart: Smoothed, law: Lattice) -> None:
        self._chart, self._law = chart, law
        values = law.values
        self._ever = (chart.signals[0] and values[0] < chart.low) or (
            chart.signals[1] and values[-1] > chart.high
        )

    def stages(self) -> Iterator[tuple[float, float]]:
        """Ever closer bounds on the ARL."""
        if not self._ever:
            yield math.inf, math.inf
            return
        with DOUBLE.active():
            for least, most in _rates(self._chart, self._law):
                yield 1 / (most + _NOISE), 1 / (least - _NOISE) if least > _NOISE else math.inf

    @cached_property
    def bounds(self) -> tuple[float, float]:
        *_, (low, high) = self.stages()
        if high > 1.01 * low:
            raise AccuracyError(f"the ARL is known only to be from {low:.3g} to {high:.3g}")
        return low, high

    @cached_property
    def hazards(self) -> Hazards:
        cells = _Cells(self._chart, self._law, None)

        def mean(left: Floats, right: Floats, out: Floats | None = None) -> Floats:
            return np.divide(left + right, 2, out=out)

        def walk() -> Iterator[tuple[float, float, Floats]]:
            alive, ending = np.ones(cells.size), np.zeros(cells.size)
            for t in itertools.count():
                cells.onward(alive, 0, mean)
                cells.onward(ending, t == 0, mean)
                yield ending[cells.start], (rest := alive[cells.start]), alive / rest
                alive, ending = alive / rest, ending / rest

        return Hazards(walk(), cells.size * 10, 1e-7)

    def finite(self, order: int) -> bool:
        return self._ever

    def ends(self, ar: Arithmetic) -> tuple[Number, Number]:
        return (1, 0) if self._ever else (0, 1)

    def moments(self, ar: Arithmetic, order: int, skip: int) -> tuple[Sequence[Number], float]:
        if ar is not DOUBLE:
            raise AccuracyError("the run length of this EWMA is too nearly constant: use simulate")
        return self.hazards.moments(order, skip), 15

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        if not self._ever:
            return [ar.number(kind == "sf")] * len(steps)
        return self.hazards.probabilities(ar, kind, steps)


class BoundedRunLength(RunLength[float]):
    """That of an EWMA of whole numbers. Results are rounded to the digits that they have earned."""

    _law: Bounded

    def bounds(self) -> tuple[float, float]:
        """Two numbers between which the ARL is sure to lie."""
        low, high = self._law.bounds
        if low == math.inf:
            return low, high
        unit = 10 ** (self._decimals + 2)
        return math.floor(low * unit) / unit, math.ceil(high * unit) / unit

    @property
    def _decimals(self) -> int:
        low, high = self._law.bounds
        return -math.ceil(math.log10(max(high - low, 1e-6 * high) / 2))

    @property
    def error(self) -> float:
        """The distance from `mean()` to the further of the bounds."""
        if not self._law.finite(1):
            return 0.0
        return max(abs(end - self.mean()) for end in self.bounds())

    def mean(self) -> float:
        """The middle of the bounds, with no more than its last digit in doubt."""
        low, high = self._law.bounds
        return round((low + high) / 2, self._decimals) if low < math.inf else low

    def moment(self, order: int) -> float:
        return self.mean() if order == 1 else _rounded(super().moment(order))

    def _spread(self, *, root: bool) -> float:
        return _rounded(super()._spread(root=root))

    def _at_steps(self, kind: Kind, steps: Sequence[Any]) -> dict[float, Any]:
        return {t: _rounded(p) for t, p in super()._at_steps(kind, steps).items()}


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
