"""Many steps of an absorbing chain at once, by repeated squaring."""

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number

MAX_SMALL = 6
"""Arrays of matrices up to this size are fastest with like entries side by side in memory."""


class Powers:
    """The powers of a whole transition matrix, absorbing state included, or of an array of them."""

    def __init__(self, ar: Arithmetic, matrix: Number) -> None:
        self._ar, self._squares = ar, [matrix]

    def advance(self, state: Number, steps: int) -> Number:
        """Row vectors after so many steps."""
        ar, squares = self._ar, self._squares
        # A square costs about as much as size / 8 steps, so the last few are not worth forming.
        while steps >> len(squares) > state.shape[-1] // 8:
            square = _product(ar, squares[-1], squares[-1])
            if ar is DOUBLE:  # or else an entry near 1 would double its rounding error each time
                square /= square.sum(axis=-1, keepdims=True)
            squares.append(square)
        for bit, square in enumerate(squares):
            for _ in range(steps >> bit if square is squares[-1] else steps >> bit & 1):
                state = _product(ar, state, square) if state.ndim > 2 else state @ square
        return state


def _product(ar: Arithmetic, left: Number, right: Number) -> Number:
    if ar is DOUBLE and right.ndim > 2 and right.shape[-1] <= MAX_SMALL:
        return np.einsum("...ij,...jk->...ik", left, right)
    return ar.matmul(left, right)
