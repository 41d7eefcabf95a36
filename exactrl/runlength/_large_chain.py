"""The run length of a chain that is too large to factor, by stepping until its hazard settles."""

import itertools
from collections.abc import Callable, Iterator

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.runlength._stepping import NextPoint, Settling, SteppedRun

_MAX_WORK = 4e9
"""The operations after which a chain that has not settled is refused, which bounds the time."""
_OVERHEAD = 10_000
"""The cost in Python of one point, however small the chain, counted as so many operations."""
_SETTLING_DIGITS = 13
"""As many as rounding allows, since a chain that mixes slowly changes little between two tests."""


def settled_run(
    points: Callable[[], Iterator[NextPoint]], cost: float, digits: float = _SETTLING_DIGITS
) -> SteppedRun:
    """A run in floats, followed until its hazard and its state are constant to so many digits.

    Each point must come with its state, and takes `cost` operations. The run is settled at once,
    because a chain of unknown memory gives no earlier sign that the rest is negligible.
    """
    most = int(_MAX_WORK / (cost + _OVERHEAD))
    settling = Settling(digits, memory=15, window=4)  # so the tests come at 16, 21, 26, 33, ...
    with DOUBLE.active():
        return SteppedRun(DOUBLE, lambda: itertools.islice(points(), most), settling).settle()
