"""Solving (I - N) x = b by iteration, for a sparse absorbing chain whose factors would fill in.

The series x = b + N b + N^2 b + ... takes as many terms as a run has points, so we sum the first t
and find the rest in closed form. Let c be the chances of absorption, u = N^t b and w = N^t c. Once
the chain has forgotten its start, u is a multiple r of w. Absorption is certain, which is to say
that (I - N)^-1 c = 1, and so the rest of the series is

    (I - N)^-1 u = r (I - N)^-1 w = r N^t 1.

If |u - r w| <= e (u + b) in every state, then every entry of x has a relative error of at most 2 e,
because (I - N)^-1 has no negative entry. That is a bound, and so a chain that only seems to have
settled cannot mislead it. The number of terms depends on how soon the chain forgets its start, and
not on how rare absorption is.
"""

from typing import Any, TypeAlias

import numpy as np
import scipy

from exactrl.numerics._errors import Imprecise
from exactrl.numerics._types import Floats

SparseMatrix: TypeAlias = Any
"""A `scipy.sparse.csr_array`. SciPy has no types, and loads `sparse` only when it is first used."""

_TOLERANCE = 2e-13  # the e above: as small as the rounding errors of some thousand steps allow
_MOVING = 0.9  # every state stays put at least a tenth of the time, so that no chain is periodic
_STEPS_PER_CHECK = 8  # a check costs about as much as a step
_UNDERFLOW = 1e-290  # smaller floats soon lose digits


class NotConverged(Exception):
    """The chain has not forgotten its start within the steps allowed."""


class ChainIteration:
    """The solver, for N without its diagonal, and for at most so many steps.

    Scaling an equation changes only how long the chain lingers in that state. As a rule all are
    scaled alike, which keeps the chain's own pace. With `hurried`, every state is left equally
    soon, which is quicker if many states nearly always lead back to themselves.
    """

    def __init__(self, moves: SparseMatrix, exits: Floats, steps: int, *, hurried: bool) -> None:
        leaving = moves.sum(axis=1) + exits
        self._scales = _MOVING / (leaving if hurried else np.full(len(exits), leaving.max()))
        staying = scipy.sparse.diags_array(1 - self._scales * leaving)
        self._moves = (scipy.sparse.diags_array(self._scales) @ moves + staying).tocsr()
        self._exits, self._steps = self._scales * exits, steps
        self._has_converged = False

    def solve(self, right: Floats) -> Floats:
        """The x with (I - N) x = right, where `right` is positive."""
        right = self._scales * right
        total, term, signals = np.zeros(len(right)), right, self._exits
        for t in range(1, self._steps + 1):
            total += term
            term, signals = self._moves @ term, self._moves @ signals
            if t % _STEPS_PER_CHECK:
                continue
            if not np.isfinite(term.sum()):
                raise Imprecise("an expected time is beyond the range of a float")
            ratio = term.sum() / max(signals.sum(), _UNDERFLOW)
            if (abs(term - ratio * signals) <= _TOLERANCE * (term + right)).all():
                self._has_converged = True
                return total + ratio * self._survival(t)
        raise NotConverged

    def solve_left(self, left: Floats) -> Floats:
        """The y with y (I - N) = left: the expected visits to each state.

        The terms left N^t come to fall geometrically. We stop when no entry of the sum, with its
        geometric tail, has changed while the steps grew by a quarter. That test alone would miss a
        very slow exchange between two groups of states, so `solve` must have converged as well.
        """
        if not self._has_converged:
            self.solve(np.ones(len(left)))
        backward = self._moves.T.tocsr()
        total, term = np.zeros(len(left)), left
        earlier, next_check = total, _STEPS_PER_CHECK
        for t in range(1, self._steps + 1):
            total = total + term
            term = backward @ term
            if t < next_check:
                continue
            points_left = term.sum() / max(term @ self._exits, _UNDERFLOW)
            visits = total + points_left * term
            if (abs(visits - earlier) <= _TOLERANCE * visits + _UNDERFLOW).all():
                return visits * self._scales
            earlier, next_check = visits, t + max(t // 4, _STEPS_PER_CHECK)
        raise NotConverged

    def _survival(self, steps: int) -> Floats:
        """N^t 1, the chance of lasting so many steps from each state."""
        lasting = np.ones(len(self._exits))
        for _ in range(steps):
            lasting = self._moves @ lasting
        return lasting
