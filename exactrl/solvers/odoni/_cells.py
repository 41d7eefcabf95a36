"""One point's step of an EWMA of whole numbers, on a grid of equal cells.

A function u of the average is an array: its values at the exact points, and then one value for each
cell. Backward, we bound its mean after the next point,

    E u((1 - lam) z + lam X),

from below or from above, for every z in a cell. Forward, we carry the distribution of z, as if it
were uniform within each cell, as Brook and Evans (1972) do. That is an estimate and not a bound.

One more count moves the average by lam times the lattice's step. We call that distance a row, and
divide it into a whole number of cells. Each count then shifts u by whole rows, so with u laid out
in rows the mean is one product of matrices, with no error. As a function of z that mean is constant
on cells which are 1 / (1 - lam) times as wide. The only error comes in going back to our own cells,
each of which overlaps at most two of the wider ones, and at the cells that straddle a limit. There
a bound takes the worse of the two values, and an estimate shares between them.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from exactrl.numerics._errors import AccuracyError, TooLarge
from exactrl.numerics._types import Floats, Ints
from exactrl.solvers.odoni._ewma import LatticeEwma, NarrowLimit
from exactrl.solvers.odoni._exact_points import ExactPoints, PointMoves
from exactrl.statistics._lattice import Lattice

MAX_ROWS = 2000
MIN_LAM = 0.001
COARSE_CELLS = 20_000
"""Enough for an estimate of four digits."""
_SPARE_PER_ROW = 20  # cells, so that even a chart with many rows has some in each
_CHUNK = 30_000  # cells that are resampled at once, so as to stay in the processor's cache
_PASSES_PER_CELL = 100  # a step's other work on a cell takes as long as so many products

Pick: TypeAlias = np.ufunc
"""np.minimum for a lower bound, or np.maximum for an upper."""


def row_count(chart: LatticeEwma) -> int:
    """How many rows cover the range, with a tenth of one to spare. Too many are refused."""
    lam = float(chart.lam)
    rows = int((chart.high - chart.low) / (lam * chart.values.step) + 0.1) + 1
    if rows > MAX_ROWS or lam < MIN_LAM:
        raise TooLarge(
            f"bounds need a lam of at least {MIN_LAM}, and limits within {MAX_ROWS:,} times lam of "
            "each other, in steps of the statistic: use simulate"
        )
    return rows


class _Spacing(NamedTuple):
    """Cells of one width from an origin, among which places are known to within `slack`."""

    origin: float
    width: float
    slack: float

    def near(self, place: float) -> slice:
        """The cells in which a place may lie."""
        first, last = ((place + sign * self.slack - self.origin) / self.width for sign in (-1, 1))
        return slice(max(int(first), 0), int(last) + 1)

    def look_up(self, on_cells: Floats, places: Floats, pick: Pick) -> Floats:
        """A bound on a function at some places, each of which may be on an edge between cells."""
        cells, blur = (places - self.origin) / self.width, self.slack / self.width
        return pick(on_cells[(cells - blur).astype(int)], on_cells[(cells + blur).astype(int)])

    def fill_beyond(self, on_cells: Floats, limit: NarrowLimit, value: float, pick: Pick) -> None:
        """Give a function a value beyond a limit. A cell that may be on either side takes both."""
        first, last = (self.near(place) for place in sorted((limit.inner, limit.outer)))
        in_doubt = slice(first.start, last.stop)
        on_cells[in_doubt] = pick(on_cells[in_doubt], value)
        on_cells[slice(last.stop, None) if limit.side > 0 else slice(first.start)] = value

    def take_beyond(self, masses: Floats, side: int, place: float) -> float:
        """Remove the mass beyond a place, with its share of the cell there, and return it."""
        cell, below = divmod((place - self.origin) / self.width, 1)
        cell = int(cell)
        part = masses[cell] * (1 - below if side > 0 else below)
        masses[cell] -= part
        beyond = masses[cell + 1 :] if side > 0 else masses[:cell]
        taken = part + beyond.sum()
        beyond[:] = 0
        return float(taken)


class CellGrid:
    """The exact points and the cells of a chart."""

    def __init__(self, chart: LatticeEwma, points: ExactPoints, per_row: int) -> None:
        self.chart, self.points = chart, points
        self.rows, self.per_row = row_count(chart), per_row
        self.cells = self.rows * per_row
        self.size = len(points) + self.cells
        width = float(chart.lam) * chart.values.step / per_row
        self.spacing = _Spacing(chart.low - 2 * chart.slack, width, chart.slack)
        self.states = len(points) + self.spacing.near(chart.high).stop
        """The entries of a function from here on are beyond the upper end, and mean nothing."""
        self.work = self.cells * (self.rows + _PASSES_PER_CELL)
        """The cost of a step, in products."""

    @classmethod
    def coarse(
        cls, chart: LatticeEwma, points: ExactPoints, cells: int = COARSE_CELLS
    ) -> "CellGrid":
        """A grid of a little more than so many cells."""
        return cls(chart, points, math.ceil(cells / row_count(chart)) + _SPARE_PER_ROW)


class CellStep:
    """The step on a grid, under one law of the next point."""

    def __init__(self, grid: CellGrid, law: Lattice) -> None:
        """Tabulate the chances of moving from each row of the wider cells to each of ours."""
        self.grid, self.law, chart = grid, law, grid.chart
        self._moves = PointMoves(chart, grid.points, law)
        lam, first, step, rows = float(chart.lam), chart.values.start, chart.values.step, grid.rows
        # We count from the first value above the lower end, which adds `_jump` to the average.
        base = math.floor((chart.low - first) / step) + 1
        self._jump = lam * (first + base * step)
        wide_rows = int((1 - lam) * rows) + 3  # which cover the range, with a margin at each end
        cuts = [first + (base + i) * step for i in range(-wide_rows, rows)]
        chances, self._shewhart = chart.chances(law, cuts)
        table = np.zeros((wide_rows, rows + 2 * wide_rows + 1))
        for row in range(wide_rows):
            table[row, row : row + len(chances)] = chances
        self._matrix = table[:, wide_rows : wide_rows + rows].copy()
        self._tails = table[:, :wide_rows].sum(axis=1), table[:, wide_rows + rows :].sum(axis=1)
        """From each wide row, the chances of landing below all our rows, and above them."""
        self._buffers = [np.empty(wide_rows * grid.per_row) for _ in range(2)]

    def bound(
        self,
        u: Floats,
        pick: Pick,
        gain: float = 0,
        restart: bool = False,
        limits: Sequence[NarrowLimit] = (),
        steps: int = 1,
    ) -> Floats:
        """Replace u by a bound on its mean after so many points, under any varying `limits`.

        A signal counts as `gain`, on top of u at the start if the chart is to `restart`. Several
        steps stay on ever wider cells, and so round only once. For that the cells to a row must be
        divisible by the denominator of lam, once for each step after the first.
        """
        grid, chart, held = self.grid, self.grid.chart, self.grid.points.held
        spacing, per_row, keep = grid.spacing, grid.per_row, float(1 - chart.lam)
        at_points, on_cells = u[: len(grid.points)], u[len(grid.points) :]
        for step in range(steps):
            at_signal = gain + at_points[0] if restart else gain
            at_ends = [at_signal if x.signals else at_points[held[x.side]] for x in chart.ends]
            at_targets = spacing.look_up(on_cells, self._moves.targets, pick)
            at_points = self._mean_from_points(at_points, at_targets, at_signal, limits, pick)

            for (side, place, _), value in zip(chart.ends, at_ends, strict=True):
                spacing.fill_beyond(on_cells, NarrowLimit(side, place, place), value, pick)
            for limit in limits:
                spacing.fill_beyond(on_cells, limit, at_signal, pick)
            means = self._buffers[step % 2][: len(self._matrix) * per_row].reshape(-1, per_row)
            np.matmul(self._matrix, on_cells.reshape(grid.rows, per_row), out=means)
            outside = at_ends[0] * self._tails[0] + at_ends[1] * self._tails[1]
            means += (outside + at_signal * self._shewhart)[:, None]

            # The first few of the wider cells are below the lower end.
            spacing, per_row = self._widened(spacing), round(per_row * keep)
            skipped = max(int((chart.low - 4 * chart.slack - spacing.origin) / spacing.width), 0)
            spacing = spacing._replace(origin=spacing.origin + skipped * spacing.width)
            wider = means.ravel()[skipped:]
            on_cells = wider[: grid.rows * per_row]
        u[: len(grid.points)] = at_points
        self._resample(wider, spacing, pick, out=u[len(grid.points) :])
        return u

    def _mean_from_points(
        self,
        at_points: Floats,
        at_targets: Floats,
        at_signal: float,
        limits: Sequence[NarrowLimit],
        pick: Pick,
    ) -> Floats:
        """From each exact point, the mean after one step of a function with these values."""
        moves, slack = self._moves, self.grid.chart.slack
        at_targets[moves.exact] = at_points[moves.arrivals]
        for side, inner, outer in limits:
            pick(
                at_targets, at_signal, out=at_targets, where=side * (moves.targets - inner) > slack
            )
            at_targets[side * (moves.targets - outer) > slack] = at_signal
        within = np.bincount(moves.sources, moves.chances * at_targets, len(at_points))
        return within + moves.signal * at_signal

    def _widened(self, spacing: _Spacing) -> _Spacing:
        """The cells that one point carries onto these."""
        keep = float(1 - self.grid.chart.lam)
        return _Spacing((spacing.origin - self._jump) / keep, spacing.width / keep, spacing.slack)

    def _resample(self, wider: Floats, spacing: _Spacing, pick: Pick, out: Floats) -> None:
        """Bring a function from wider cells to ours, each of which overlaps at most two of them."""
        own, cells = self.grid.spacing, self.grid.cells
        blur, ratio = spacing.slack / spacing.width, own.width / spacing.width
        if 2 * blur + ratio >= 1:
            raise AccuracyError("the limits are too close for their size: use simulate")
        offset = (own.origin - spacing.origin) / spacing.width - blur
        places = np.arange(min(_CHUNK, cells)) * ratio
        for at in range(0, cells, _CHUNK):
            left = places[: cells - at] + (offset + at * ratio)
            right = left + (ratio + 2 * blur)
            first, last = wider.take(left.astype(int)), wider.take(right.astype(int))
            pick(first, last, out=out[at : at + _CHUNK])

    def carry(self, masses: Floats, limits: Sequence[NarrowLimit] = ()) -> tuple[Floats, float]:
        """The masses one point later, and the chance of a signal at that point."""
        grid, moves, count = self.grid, self._moves, len(self.grid.points)
        signal = masses[:count] @ moves.signal + masses[count:].sum() * self._shewhart

        wide_cells, spilt_share = self._overlaps
        spilt, size = masses[count:] * spilt_share, len(self._matrix) * grid.per_row
        wider = np.bincount(wide_cells, masses[count:] - spilt, size)
        wider[1:] += np.bincount(wide_cells, spilt, size)[:-1]
        in_rows = wider.reshape(-1, grid.per_row)
        after = np.zeros(grid.size)
        on_cells = after[count:]
        np.matmul(self._matrix.T, in_rows, out=on_cells.reshape(grid.rows, -1))

        for limit in limits:
            signal += grid.spacing.take_beyond(on_cells, limit.side, limit.inner)
        by_row = in_rows.sum(axis=1)
        for end, tail in zip(grid.chart.ends, self._tails, strict=True):
            beyond = by_row @ tail + grid.spacing.take_beyond(on_cells, end.side, end.place)
            if end.signals:
                signal += beyond
            else:
                after[grid.points.held[end.side]] += beyond

        moved = masses[moves.sources] * moves.chances
        for limit in limits:
            is_beyond = limit.side * (moves.targets - limit.inner) > grid.chart.slack
            signal += moved[is_beyond].sum()
            moved[is_beyond] = 0
        return after + np.bincount(self._target_entries, moved, grid.size), float(signal)

    @cached_property
    def _overlaps(self) -> tuple[Ints, Floats]:
        """For each cell, the wider one in which it begins, and its share that is in the next."""
        own, wider = self.grid.spacing, self._widened(self.grid.spacing)
        ratio = own.width / wider.width
        left = (own.origin - wider.origin) / wider.width + ratio * np.arange(self.grid.cells)
        return left.astype(int), np.maximum(left % 1 + ratio - 1, 0) / ratio

    @cached_property
    def _target_entries(self) -> Ints:
        """For each move from an exact point, the entry of the array at which it arrives."""
        spacing, moves = self.grid.spacing, self._moves
        cells = ((moves.targets - spacing.origin) / spacing.width).astype(int)
        entries = len(self.grid.points) + cells
        entries[moves.exact] = moves.arrivals
        return entries
