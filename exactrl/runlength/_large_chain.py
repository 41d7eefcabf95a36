"""The run length of a chain that is too large to factor, by stepping until its hazard settles."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.runlength._chain import Chain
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


def settled_chain(chain: Chain) -> SteppedRun:
    """The run of a chain in floats, with one product by a sparse matrix for each point."""
    from scipy.sparse import csr_array

    size = len(chain.rows)
    chances = [chance for row in chain.rows for chance in row.values()]
    targets = [target for row in chain.rows for target in row]
    row_starts = np.cumsum([0, *map(len, chain.rows)])
    forward = csr_array((chances, targets, row_starts), (size, size)).T.tocsr()
    exits = np.array([chance or 0.0 for chance in chain.exits])

    def points() -> Iterator[NextPoint]:
        masses = np.array([chain.start.get(state, 0) for state in range(size)], dtype=float)
        while True:
            hazard = masses @ exits
            masses = forward @ masses
            no_signal = masses.sum()
            masses /= no_signal
            yield NextPoint(hazard, no_signal, masses)

    # Besides the product, a point makes four passes over the states.
    return settled_run(points, cost=forward.nnz + 4 * size)
