"""Solving (I - N) x = b for a dense absorbing chain in floats, without subtraction.

This is the elimination of Grassmann, Taksar and Heyman (1985) that `_elimination` describes, taken
in blocks so that nearly all the work is in products of matrices. The first half of the states is
factored as a chain of its own, for which a step into the second half counts as absorption. What led
into the first half is then passed on to where that half leads, and the second half is factored.

The factors are stored as LAPACK stores L and U. Off the diagonal they are never positive, so each
subtraction below takes a negative number from a positive one, or the reverse, and nothing cancels.
"""

import numpy as np
from scipy.linalg.blas import dtrsm, dtrsv

from exactrl.numerics._types import Floats

MAX_DENSE = 5000
"""The most states that are factored as a dense matrix: 200 MB, and a few seconds."""
_SMALLEST_BLOCK = 32  # states; with fewer, calling BLAS on halves takes longer than a plain loop


class DenseElimination:
    """The factors of I - N, from N and the chances of absorption. N's diagonal is not used."""

    def __init__(self, moves: Floats, exits: Floats) -> None:
        self._factors = np.negative(moves, order="F")
        _factor(self._factors, exits)

    def solve(self, right: Floats) -> Floats:
        """The x with (I - N) x = right, for a vector or for each column of a matrix."""
        if right.ndim == 2:
            return dtrsm(1, self._factors, dtrsm(1, self._factors, right, lower=1, diag=1))
        return dtrsv(self._factors, dtrsv(self._factors, right, lower=1, diag=1))

    def solve_left(self, left: Floats) -> Floats:
        """The y with y (I - N) = left."""
        halfway = dtrsv(self._factors, left, trans=1)
        return dtrsv(self._factors, halfway, lower=1, diag=1, trans=1)


def _factor(block: Floats, leaving: Floats) -> None:
    """Overwrite a block of -N with its factors, given each state's chance of leaving the block."""
    if len(block) <= _SMALLEST_BLOCK:
        _factor_singly(block, leaving)
        return
    half = len(block) // 2
    _factor(block[:half, :half], leaving[:half] - block[:half, half:].sum(axis=1))
    first = np.asfortranarray(block[:half, :half])
    onward = dtrsm(1, first, block[:half, half:], lower=1, diag=1)
    visits = dtrsm(1, first, block[half:, :half], side=1)
    block[:half, half:], block[half:, :half] = onward, visits
    block[half:, half:] -= (onward.T @ visits.T).T  # transposed, to match the block's layout
    lost = dtrsv(first, leaving[:half], lower=1, diag=1)
    _factor(block[half:, half:], leaving[half:] - visits @ lost)


def _factor_singly(block: Floats, leaving: Floats) -> None:
    """The same, one state at a time. Each pivot is the sum of all that leaves its state."""
    work = np.column_stack([block, -leaving])
    for state in range(len(block)):
        later = state + 1
        row, column = work[state, later:], work[later:, state]
        pivot = work[state, state] = -row.sum()
        column /= pivot
        work[later:, later:] -= column[:, None] * row
    block[:] = work[:, :-1]
