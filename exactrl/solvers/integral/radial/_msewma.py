"""The in-control MSEWMA, as a Markov chain on the length of its vector (Zou and Tsung 2011).

From length r, the next squared length is a^2 + lam^2 + 2 a lam c, where a = (1 - lam) r and c is
the cosine with a uniform direction: (1 + c) / 2 is Beta((p - 1) / 2, (p - 1) / 2).
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import betainc

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._axis import intervals
from exactrl.numerics._errors import AccuracyError
from exactrl.runlength._chain import Kind
from exactrl.runlength._law import Law
from exactrl.solvers.integral._chain import DiscretisedChain, EarlyStep
from exactrl.solvers.integral._cycles import renewal_system


class MSEWMALaw(Law):
    """Lengths are rounded to the middles of equal cells. The first, which is lam, is not."""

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
            return float(abs(half.moments(DOUBLE, 1, 0)[0][0] - self.moments(DOUBLE, 1, 0)[0][0]))

    def finite(self, order: int) -> bool:
        return self._radius < 1  # the vector is an average of unit vectors

    def ends(self, ar: Arithmetic) -> tuple[Number, Number]:
        return (1, 0) if self.finite(1) else (0, 1)

    def moments(self, ar: Arithmetic, order: int, skip: int) -> tuple[Sequence[Number], float]:
        return self._in(ar).moments(order, skip), 12

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        return self._in(ar).probabilities(ar, kind, steps)

    def generating(self, ar: Arithmetic, z: Number) -> Number:
        return self._in(ar).generating(z)

    def _in(self, ar: Arithmetic) -> DiscretisedChain:
        if ar is not DOUBLE:
            raise AccuracyError("L is too near the largest value of the statistic for this chain")
        return self._chain

    @cached_property
    def _chain(self) -> DiscretisedChain:
        lam, half = self._lam, (self._p - 1) / 2
        edges = np.linspace(0, self._radius, self._cells + 1)
        middles = (edges[:-1] + edges[1:]) / 2
        kept = np.maximum((1 - lam) * np.append(lam, middles), 1e-300)[:, None]
        cosines = np.clip((edges**2 - kept**2 - lam**2) / (2 * kept * lam), -1, 1)
        below, above = (betainc(half, half, (1 + sign * cosines) / 2) for sign in (1, -1))
        rows = intervals(below, above)
        matrix, exits, alive = rows[1:], above[1:, -1], float(lam <= self._radius)
        hub = int(np.abs(middles - math.sqrt(lam / (2 - lam))).argmin())
        opening = [
            EarlyStep(1 - alive, np.array([alive])),
            EarlyStep(alive * above[0, -1], alive * rows[0]),
        ]
        return DiscretisedChain(DOUBLE, opening, renewal_system(DOUBLE, matrix, exits, hub))
