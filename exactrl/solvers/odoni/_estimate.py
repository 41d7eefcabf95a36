"""An estimate of the whole distribution of the run length of an EWMA of whole numbers.

The distribution of the average is carried forward on cells, point by point, until the chance of a
signal has settled. Each cell's mass is taken as uniform within it, which on the usual grid leaves
about four digits. The tests hold that against sums over paths, but nothing here proves it.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Floats
from exactrl.runlength._stepping import NextPoint, Settling, SteppedRun
from exactrl.solvers.odoni._cells import CellGrid, CellStep
from exactrl.statistics._lattice import Lattice
from exactrl.statistics._law import Timeline

SETTLING_DIGITS = 7
"""Three more than are shown, since a small lam changes the hazard only slowly."""
_LEAST_POINTS, _WINDOW = 15, 4  # before any test for a constant hazard, and between two tests
_MAX_WORK = 4e10  # products, after which a run that has not settled is refused
_STEP_OVERHEAD = 100_000  # the cost in Python of one point, counted as so many products


def estimated_run(
    grid: CellGrid, points: Timeline, digits: float = SETTLING_DIGITS, negligible: float = 0
) -> tuple[SteppedRun, float]:
    """The run from the change on, and the chance that a run lasts until the point tau.

    Once only a `negligible` share of the runs is left, they are all ended at the next point.
    """
    assert isinstance(points.final, Lattice)
    step, chart = CellStep(grid, points.final), grid.chart
    elapsed = points.tau if points.start == "zero" else math.inf
    early = chart.early_points(grid.spacing.width / 100)  # the rest is far below a cell's error
    at_change, reached = _masses_at_change(grid, points, early, digits)

    def follow() -> Iterator[NextPoint]:
        masses, alive = at_change, 1.0
        for t in range(1, _most_points(grid)):
            limits = chart.limits_at(elapsed + t) if elapsed + t <= early else ()
            masses, hazard = step.carry(masses, limits)
            no_signal = masses.sum()
            if no_signal > 0:
                masses /= no_signal
            yield NextPoint(hazard, no_signal, masses)
            alive *= no_signal
            if alive < negligible:
                yield NextPoint(1.0, 0.0, masses)

    memory = int(max(early - elapsed, _LEAST_POINTS))
    with DOUBLE.active():
        return SteppedRun(DOUBLE, follow, Settling(digits, memory, _WINDOW)).settle(), reached


def _most_points(grid: CellGrid) -> int:
    return int(_MAX_WORK / (grid.work + _STEP_OVERHEAD))


def _masses_at_change(
    grid: CellGrid, points: Timeline, early: int, digits: float
) -> tuple[Floats, float]:
    """The distribution of the average when the change comes, and the chance of reaching tau."""
    masses = np.zeros(grid.size)
    masses[0] = 1
    if not points.delayed:
        return masses, 1.0
    assert isinstance(points.before, Lattice)
    step, chart = CellStep(grid, points.before), grid.chart
    reached = 1.0
    for t in itertools.count(1):
        last = masses
        masses, signal = step.carry(last, chart.limits_at(t) if t <= early else ())
        if points.start == "cyclical":
            masses[0] += signal
        if not masses.sum() > 0:
            raise ValueError(f"the change comes too late: every run ends within {t:,} points")
        reached *= masses.sum()
        masses /= masses.sum()
        # What is left to change is about 1 / lam times the last change.
        has_settled = t > early and abs(masses - last).sum() < chart.lam * 10**-digits
        if t == points.tau or has_settled:
            break
        if t > _most_points(grid):
            raise AccuracyError(
                f"the chart has not forgotten its start after {t:,} points: use simulate"
            )
    if not points.tau:
        return masses, 1.0
    return masses, float(reached * max(1 - signal, 0) ** (points.tau - t))
