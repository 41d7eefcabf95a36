"""Following the masses on a mesh point by point, where its matrix is too large to square."""

import itertools
from collections.abc import Callable, Iterator

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Floats
from exactrl.runlength._stepping import NextPoint, Settling, SteppedRun

MAX_POINTS = 3000
"""Enough for a chart that forgets 1% of its state at each point."""
_SETTLED = Settling(digits=12.5, memory=8, window=8)

Advance = Callable[[Floats], tuple[Floats, float]]
"""Takes the masses before a point to those after it, and the chance of a signal at it."""


def followed(
    masses: Floats, advance: Callable[[], Advance], horizon: float | None = None
) -> SteppedRun:
    """The run from some masses. `advance()` begins the points afresh.

    A `horizon` says that their law drifts, and roughly by when the run is then over.
    """

    def points() -> Iterator[NextPoint]:
        state, step = masses, advance()
        for _ in range(MAX_POINTS):
            state, hazard = step(state)
            left = state.sum()
            state = state / (left or 1)
            yield NextPoint(hazard / (hazard + left), left / (hazard + left), state)

    return SteppedRun(DOUBLE, points, None if horizon else _SETTLED, horizon=horizon or 0)


def settled_masses(first: Floats, advance: Advance, start: str, tau: int) -> Floats:
    """The masses at the change: after `tau` points with no signal, or in a steady state.

    In the cyclical one, each false alarm starts the chart afresh, and a dependent process too.
    """
    masses = first
    for t in itertools.count(1):
        last = masses
        masses, signal = advance(last)
        if start == "cyclical":
            masses = masses + signal * first
        if not masses.sum() > 0:
            raise ValueError("in control, no run lasts until the change: give a smaller tau")
        masses = masses / masses.sum()
        if t == tau or abs(masses - last).sum() < 1e-14 * abs(masses).sum():
            break
        if t == MAX_POINTS:
            raise AccuracyError(f"the chart has not forgotten its start after {t:,} points")
    return masses
