"""The in-control MSEWMA, as a Markov chain on the length of its vector (Zou and Tsung 2011).

The chart is an EWMA of unit vectors, whose directions are uniform in control. From the length r,
the next squared length is a^2 + lam^2 + 2 a lam c, where a = (1 - lam) r and c is the cosine of the
angle between the old vector and the new direction: (1 + c) / 2 is Beta((p - 1) / 2, (p - 1) / 2).

As in the paper, lengths are rounded to the middles of equal cells. That is an approximation, whose
error falls as the square of the number of cells. It is estimated from a chain with half as many.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import betainc

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._axis import intervals
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Number
from exactrl.runlength._chain import Kind
from exactrl.runlength._law import Law
from exactrl.solvers.integral._chain import DiscretisedChain, EarlyStep
from exactrl.solvers.integral._cycles import renewal_system

_CHAIN_DIGITS = 12  # to which floats solve the chain itself


class MSEWMALaw(Law):
    """The run length of the chain with so many `cells`, for the chart of p variables."""

    account = (
        "The length of the chart's vector is rounded to the middle of a cell, which makes it a "
        "Markov chain (Zou and Tsung 2011). That is an approximation. Its error is estimated from a"
        " second chain with half as many cells."
    )

    def __init__(self, lam: float, L: float, p: int, cells: int) -> None:
        self.method = f"approximation: Markov chain of {cells} cells of the vector's length"
        self._lam, self._L, self._p, self._cells = lam, L, p, cells
        self._radius = math.sqrt(L * lam / ((2 - lam) * p))

    @cached_property
    def bias(self) -> float:  # type: ignore[override]
        """The change from half as many cells: about three times the error."""
        if not self.finite(1):
            return 0
        half = MSEWMALaw(self._lam, self._L, self._p, self._cells // 2)
        with DOUBLE.active():
            (coarse,), (fine,) = half._chain.moments(1), self._chain.moments(1)
        return float(abs(coarse - fine))

    def finite(self, order: int) -> bool:
        return self._radius < 1  # the vector is an average of unit vectors

    def ends(self, ar: Arithmetic) -> tuple[Number, Number]:
        return (1, 0) if self.finite(1) else (0, 1)

    def moments(self, ar: Arithmetic, order: int, skip: int) -> tuple[Sequence[Number], float]:
        return self._chain_in(ar).moments(order, skip), _CHAIN_DIGITS

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        return self._chain_in(ar).probabilities(ar, kind, steps)

    def generating(self, ar: Arithmetic, z: Number) -> Number:
        return self._chain_in(ar).generating(z)

    def _chain_in(self, ar: Arithmetic) -> DiscretisedChain:
        if ar is not DOUBLE:
            raise AccuracyError("L is too near the largest value of the statistic for this chain")
        return self._chain

    @cached_property
    def _chain(self) -> DiscretisedChain:
        """The first length is always lam. It is not rounded, and so has a step of its own."""
        lam, shape = self._lam, (self._p - 1) / 2
        edges = np.linspace(0, self._radius, self._cells + 1)
        middles = (edges[:-1] + edges[1:]) / 2
        lengths = np.append(lam, middles)
        carried = np.maximum((1 - lam) * lengths, 1e-300)[
            :, None
        ]  # it is a divisor, and lam may be 1
        cosines = np.clip((edges**2 - carried**2 - lam**2) / (2 * carried * lam), -1, 1)
        below = betainc(shape, shape, (1 + cosines) / 2)
        above = betainc(shape, shape, (1 - cosines) / 2)
        rows, exits = intervals(below, above), above[:, -1]

        passes_first = 1.0 if lam <= self._radius else 0.0
        early = [
            EarlyStep(1 - passes_first, np.array([passes_first])),
            EarlyStep(passes_first * exits[0], passes_first * rows[0]),
        ]
        usual_length = math.sqrt(lam / (2 - lam))
        hub = int(np.abs(middles - usual_length).argmin())
        return DiscretisedChain(DOUBLE, early, renewal_system(DOUBLE, rows[1:], exits[1:], hub))
