"""Bounds on the ARL of an EWMA of whole numbers, which is a step function of the start.

Restart the chart after each signal. For any function u of the EWMA that is 0 at the start, and
counts as 1 after a signal, the rate of signals 1 / ARL is a long-run mean of the drift
E u(next) - u, so it lies between the least drift and the greatest (Odoni 1969). Here u is constant
on cells, and the drift in a cell is bounded by following both its ends. Iteration evens the drift
out: its rough part on fine cells, and the rest on coarse ones. The gap is inversely proportional to
the number of cells. Their width divides lam times the lattice's step, so the mean over the next
point is one product of matrices. That mean is constant on cells 1 / (1 - lam) times as wide; while
those divide it too, further points are taken with no rounding.

The values from which the EWMA can land exactly on a limit are states of their own: `ExactPoints`.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._errors import AccuracyError, TooLarge
from exactrl.numerics._types import Floats
from exactrl.runlength._chain import Kind
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._large_chain import settled_run
from exactrl.runlength._law import Law
from exactrl.runlength._stepping import NextPoint, SteppedRun
from exactrl.solvers.odoni._exact_points import ExactPoints, LatticeEwma
from exactrl.statistics._lattice import Lattice

MAX_ROWS = 2000
_COARSE = 20_000  # cells: enough for four digits
_FINE = 8_000_000  # cells at most, which is 64 MB for each function
_CHUNK = 30_000  # cells that are resampled at once, so as to stay in the processor's cache
_GAP = 0.85e-5  # the relative gap aimed at, which leaves room for rounding the bounds within 1e-5
_SWEEPS = 10  # points that smooth the drift on fine cells
_MAX_WORK = 1e10  # multiplications in evening out one drift: a few seconds
_NOISE = 3e-14  # more than the rounding error of a drift
Pick: TypeAlias = Any
"""np.minimum for a lower bound, np.maximum for an upper, or None for an estimate."""


class _Cells:
    """So many cells to a row, the distance by which one step of the lattice moves the EWMA.

    A function u of the EWMA is an array: its values at the exact points, of which the first is the
    start, and then those on the cells.
    """

    def __init__(
        self, chart: LatticeEwma, law: Lattice, points: ExactPoints, each: int = 0
    ) -> None:
        lam, first, step = float(chart.lam), law.values.start, law.values.step
        self.rows = _rows(chart, law)
        self.each = each or -(-_COARSE // self.rows) + 20
        self._chart, self._points, self._slack = chart, points, chart.slack
        self.cells = self.rows * self.each
        self.size = len(points) + self.cells
        self._grid = chart.low - 2 * self._slack, lam * step / self.each
        self.states = len(points) + self._near(chart.high, *self._grid).stop
        """The entries of u from here on are beyond the upper end."""
        # Each value is so many rows' jump more than the first value above the lower end.
        centre, reach = math.floor((chart.low - first) / step) + 1, int((1 - lam) * self.rows) + 3
        self._jump = lam * (first + centre * step)
        cuts = [first + (centre + i) * step for i in range(-reach, self.rows)]
        jumps = np.array([p or 0.0 for p in law.chances(DOUBLE, cuts)])
        jumps /= jumps.sum()
        table = np.zeros((reach, self.rows + 2 * reach + 1))
        for row in range(reach):
            table[row, row : row + len(jumps)] = jumps
        self._matrix = table[:, reach : reach + self.rows].copy()
        self._tails = table[:, :reach].sum(axis=1), table[:, reach + self.rows :].sum(axis=1)
        self._buffers = [np.empty(reach * self.each), np.empty(reach * self.each)]

    def _near(self, place: float, origin: float, width: float) -> slice:
        """The cells in which a place may lie."""
        first, last = ((place + sign * self._slack - origin) / width for sign in (-1, 1))
        return slice(max(int(first), 0), int(last) + 1)

    def onward(self, u: Floats, pick: Pick, gain: float, restart: bool, steps: int = 1) -> Floats:
        """Replace u by a bound on its mean after so many points, or with no `pick` an estimate.

        A signal counts as `gain`, on top of u at the start if the chart is to `restart`.
        """
        chart, points, (origin, width), each = self._chart, self._points, self._grid, self.each
        keep = float(1 - chart.lam)
        at_points, on_cells = u[: len(points)], u[len(points) :]
        for step in range(steps):
            at_signal = gain + restart * at_points[0]
            below, above = (
                at_signal if signals else at_points[points.held[side]]
                for side, _, signals in chart.ends
            )
            at_targets = self._look_up(on_cells, points.targets, origin, width, pick)
            at_points = points.mean(at_points, at_targets, at_signal)

            self._fill_ends(on_cells, (below, above), origin, width, pick)
            means = self._buffers[step % 2][: len(self._matrix) * each].reshape(-1, each)
            np.matmul(self._matrix, on_cells.reshape(self.rows, each), out=means)
            means += (below * self._tails[0] + above * self._tails[1])[:, None]

            # The means are constant on wider cells, of which the first few are below the lower end.
            origin, width, each = (origin - self._jump) / keep, width / keep, round(each * keep)
            skipped = max(int((chart.low - 4 * self._slack - origin) / width), 0)
            origin += skipped * width
            wider = means.ravel()[skipped:]
            on_cells = wider[: self.rows * each]
        u[: len(points)] = at_points
        self._resample(wider, origin, width, pick, out=u[len(points) :])
        return u

    def _look_up(
        self, on_cells: Floats, places: Floats, origin: float, width: float, pick: Pick
    ) -> Floats:
        """A function's values at some places, each of which may be on the edge between cells."""
        cells, blur = (places - origin) / width, self._slack / width
        if not pick:
            return on_cells[cells.astype(int)]
        return pick(on_cells[(cells - blur).astype(int)], on_cells[(cells + blur).astype(int)])

    def _fill_ends(
        self, on_cells: Floats, values: Sequence[float], origin: float, width: float, pick: Pick
    ) -> None:
        """Give a function these values beyond the ends. A cell across an end has some of both."""
        for (side, place, _), value in zip(self._chart.ends, values, strict=True):
            near = self._near(place, origin, width)
            if pick:
                on_cells[near] = pick(on_cells[near], value)
            else:
                edges = np.arange(near.start, near.stop) + (side > 0)
                outside = np.clip(side * (edges - (place - origin) / width), 0, 1)
                on_cells[near] += outside * (value - on_cells[near])
            on_cells[slice(near.stop, None) if side > 0 else slice(near.start)] = value

    def _resample(
        self, wider: Floats, origin: float, width: float, pick: Pick, out: Floats
    ) -> None:
        """Bring a function from wider cells to ours, each of which overlaps at most two of them."""
        blur, ratio = self._slack / width, self._grid[1] / width
        if 2 * blur + ratio >= 1:
            raise AccuracyError("the limits are too close for their size: use simulate")
        offset = (self._grid[0] - origin) / width - blur
        places = np.arange(min(_CHUNK, self.cells)) * ratio
        for at in range(0, self.cells, _CHUNK):
            left = places[: self.cells - at] + (offset + at * ratio)
            first, last = (wider.take(x.astype(int)) for x in (left, left + (ratio + 2 * blur)))
            if pick:
                pick(first, last, out=out[at : at + _CHUNK])
            else:
                share = np.maximum(left % 1 + ratio - 1, 0) / ratio
                out[at : at + _CHUNK] = first + share * (last - first)

    def evened(self, pick: Pick, reward: Floats | None = None) -> tuple[Floats, float]:
        """A u whose drift is nearly even, and the bound on the rate of signals or of a reward."""
        u = np.zeros(self.size)
        for _ in range(int(_MAX_WORK / self.cells / (self.rows + 100))):
            drift = (
                self.onward(u.copy(), pick, reward is None, True)
                - u
                + (0 if reward is None else reward)
            )
            least, most = drift[: self.states].min(), drift[: self.states].max()
            if most - least < (1e-5 if reward is None else 1e-7) * most + _NOISE:
                break
            u += 0.9 * (drift - drift[0])  # a full step would never settle if the chain is periodic
        return u, float(pick(least, most))


def _rows(chart: LatticeEwma, law: Lattice) -> int:
    """How many times the distance between the ends holds the EWMA's move for one more count."""
    lam = float(chart.lam)
    rows = int((chart.high - chart.low) / (lam * law.values.step) + 0.1) + 1
    if rows > MAX_ROWS or lam < 1e-3:
        raise TooLarge(
            f"bounds need a lam of at least 0.001, and limits within {MAX_ROWS:,} times lam of "
            "each other, in steps of the statistic: use simulate"
        )
    return rows


def _rates(chart: LatticeEwma, law: Lattice, points: ExactPoints) -> list[float]:
    """Bounds on the rate of signals: from coarse cells, and then if need be from fine ones."""
    coarse, picks = _Cells(chart, law, points), (np.minimum, np.maximum)
    starts, rates = zip(*map(coarse.evened, picks), strict=True)
    if not rates[0] > _NOISE or rates[1] < rates[0] * (1 + _GAP):
        return list(rates)
    lam, wanted = float(chart.lam), coarse.each * (rates[1] / rates[0] - 1) / _GAP
    most, base = min(_FINE, 2e8 / coarse.rows) / coarse.rows, chart.lam.denominator

    def needed(steps: int) -> float:
        """The cells to a row, since they are rounded once in so many steps but at the limits."""
        return min(wanted * (1 / steps + lam) / (1 + lam) / (1 - lam) ** ((steps - 1) / 2), most)

    steps = max(m for m in range(1, 9) if m == 1 or (base ** (m - 1) <= needed(m) <= needed(m - 1)))
    multiple = base ** (steps - 1)
    fine = _Cells(chart, law, points, math.ceil(needed(steps) / multiple) * multiple)
    # For each entry of a coarse function, the first and the last fine entries that it overlaps.
    exact = np.arange(len(points))
    firsts = np.append(exact, len(points) + np.arange(coarse.cells) * fine.each // coarse.each)
    lasts = np.concatenate([exact, firsts[len(points) + 1 :], [-1]])
    found = []
    for u, pick in zip(starts, picks, strict=True):
        u = u.repeat(np.diff(firsts, append=fine.size))
        for _ in range(-(-_SWEEPS // steps)):
            u = fine.onward(u, pick, 1, True, steps)
        drift = fine.onward(u.copy(), pick, 1, True, steps)
        drift -= u
        drift[fine.states :] = drift[fine.states - 1]
        reward = pick(pick.reduceat(drift, firsts), drift[lasts])
        found.append(coarse.evened(pick, reward / steps)[1])
    return [max(rates[0], found[0]), min(rates[1], found[1])]


class LatticeEwmaLaw(Law):
    """But for the mean's bounds, results are those of a chain that splits each cell evenly."""

    method = "guaranteed bounds on the ARL; other figures to about 4 digits"

    def __init__(self, chart: LatticeEwma, law: Lattice) -> None:
        self._chart, self._law = chart, law
        values = law.values
        self._ever = (chart.signals[0] and values[0] < chart.low) or (
            chart.signals[1] and values[-1] > chart.high
        )

    @cached_property
    def _points(self) -> ExactPoints:
        _rows(self._chart, self._law)  # refuses a chart that is too large
        return ExactPoints(self._chart, self._law)

    @cached_property
    def bounds(self) -> tuple[float, float]:
        if not self._ever:
            return math.inf, math.inf
        least, most = _rates(self._chart, self._law, self._points)
        low, high = 1 / (most + _NOISE), 1 / (least - _NOISE) if least > _NOISE else math.inf
        if high > 1.01 * low:
            raise AccuracyError(f"the ARL is somewhere from {low:.3g} to {high:.3g}: use simulate")
        return max(low * (1 - 1e-7), 1), high * (1 + 1e-7)

    @cached_property
    def hazards(self) -> SteppedRun:
        cells = _Cells(self._chart, self._law, self._points)

        def walk() -> Iterator[NextPoint]:
            alive, ending = np.ones(cells.size), np.zeros(cells.size)
            for t in itertools.count():
                alive = cells.onward(alive, None, 0, False)
                ending = cells.onward(ending, None, t == 0, False)
                rest = alive[0]  # entry 0 is that of the start
                yield NextPoint(ending[0], rest, alive / rest)
                alive, ending = alive / rest, ending / rest

        return settled_run(walk, cost=cells.size * (cells.rows + 100) / 10, digits=7)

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

    _law: LatticeEwmaLaw

    def bounds(self) -> tuple[float, float]:
        """Two numbers between which the ARL is sure to lie."""
        low, high = self._law.bounds
        if low == math.inf:
            return low, high
        unit = Fraction(10) ** (self._decimals + 1)
        return float(math.floor(low * unit) / unit), float(math.ceil(high * unit) / unit)

    @property
    def _decimals(self) -> int:
        low, high = self._law.bounds
        return -math.floor(math.log10(high - low))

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
