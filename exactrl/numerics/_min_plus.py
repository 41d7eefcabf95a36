"""The order of magnitude of an ARL, when the chances of a chain's moves are exponentially small.

Let each chance be about exp(-cost / e) for a small e. The cost of a sum of chances is then the
least of their costs, and that of a product is the sum of their costs. This is the (min, +)
arithmetic. The elimination of `_elimination.py` never subtracts, so no leading term can cancel, and
running it on costs gives the limit of e log(ARL). The limit is that of Freidlin and Wentzell
(1984).
"""

from dataclasses import dataclass

import numpy as np

from exactrl.numerics._types import Floats


@dataclass(frozen=True)
class Magnitude:
    """A positive number of the order of exp(-cost / e), or an array of them.

    An ordinary number beside it has the cost 0, unless it is 0 itself.
    """

    cost: Floats

    def __add__(self, other: "Magnitude | int") -> "Magnitude":
        return Magnitude(np.fmin(self.cost, _cost(other)))

    def __mul__(self, other: "Magnitude | int") -> "Magnitude":
        return Magnitude(self.cost + _cost(other))

    def __truediv__(self, other: "Magnitude | int") -> "Magnitude":
        return Magnitude(self.cost - _cost(other))

    def __rtruediv__(self, other: int) -> "Magnitude":
        return Magnitude(_cost(other) - self.cost)

    __radd__ = __add__
    __rmul__ = __mul__


def _cost(number: Magnitude | int) -> Floats | float:
    if isinstance(number, Magnitude):
        return number.cost
    return 0.0 if number else np.inf


def arl_exponents(costs: Floats) -> Floats:
    """The limit of e log(ARL) from each state of some dense chains, shaped (chains, states).

    `costs[c, i, j]` is that of the move from state i to state j in chain c, or infinity if there is
    no such move. A further last column stands for the signal.
    """
    moves, signals = costs[:, :, :-1].copy(), costs[:, :, -1].copy()
    times = np.zeros(signals.shape)  # the cost of the time that a step from each state takes
    pivots = np.zeros(signals.shape)
    # A state that is never left gives inf - inf for moves that do not exist, which fmin ignores.
    with np.errstate(invalid="ignore"):
        for state in reversed(range(signals.shape[1])):
            onward = moves[:, state, :state]
            pivots[:, state] = np.fmin(onward.min(axis=1, initial=np.inf), signals[:, state])
            visits = moves[:, :state, state] - pivots[:, state, None]
            earlier = moves[:, :state, :state]
            np.fmin(earlier, visits[:, :, None] + onward[:, None, :], out=earlier)
            for totals in (signals, times):
                totals[:, :state] = np.fmin(totals[:, :state], visits + totals[:, state, None])
        for state in range(signals.shape[1]):
            later = moves[:, state, :state] + times[:, :state]
            total = np.fmin(times[:, state], np.fmin.reduce(later, axis=1, initial=np.inf))
            times[:, state] = total - pivots[:, state]
    return -times
