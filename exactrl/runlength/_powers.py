"""Many steps of an absorbing chain at once, by repeated squaring.

With P the whole transition matrix, the squares P, P^2, P^4, ... reach any number of steps. A run
length of 1e200 would take hundreds of them. But once the chain has forgotten its start, runs that
survive keep one distribution over the states, and each further stretch ends the same share of them.
In floats the squaring stops there, and that geometric tail gives the rest.
"""

import math

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Array, Floats

MAX_SMALL = 6
"""Arrays of matrices up to this size are fastest with like entries side by side in memory."""
MAX_WORK = 10**11
"""The most that the states cubed, times the number of squares, may be: some seconds in floats."""
_BALL_COST = 50  # a product of balls takes at least so many times as long as one of floats
_FEW_STATES = 40  # up to which a square is quicker than the test for a geometric tail
_AGREE = 1e-13  # a little above the rounding errors in a square


class Powers:
    """The powers of a whole transition matrix, or of an array of them. The last state absorbs."""

    def __init__(self, ar: Arithmetic, matrix: Array) -> None:
        self._ar, self._squares, self._size = ar, [matrix], matrix.shape[-1]
        self._hazard: float | None = None
        """The share of runs that the last square ends, once that is the same at each use of it."""

    def advance(self, state: Array, steps: int) -> Array:
        """Row vectors after so many steps."""
        steps = int(steps)
        self._square_for(steps)
        *smaller, largest = self._squares
        for bit, square in enumerate(smaller):
            if steps >> bit & 1:
                state = self._times(state, square)
        repeats = steps >> len(smaller)
        if self._hazard is not None and repeats > 1:
            return _geometric(state @ largest, self._hazard, repeats - 1)
        for _ in range(repeats):
            state = self._times(state, largest)
        return state

    def _square_for(self, steps: int) -> None:
        """Form the squares that so many steps call for."""
        ar, squares = self._ar, self._squares
        wanted = squares_for(self._size, steps)
        may_stop = ar is DOUBLE and squares[0].ndim == 2 and self._size > _FEW_STATES
        while len(squares) <= wanted and self._hazard is None:
            # A chain takes at least about as many steps to forget its start as it has states.
            least = min(wanted, self._size.bit_length()) if may_stop else wanted
            require_squares(ar, self._size, max(least, len(squares)))
            square = _product(ar, squares[-1], squares[-1])
            if ar is DOUBLE:  # or else an entry near 1 would double its rounding error each time
                square /= square.sum(axis=-1, keepdims=True)
            squares.append(square)
            if may_stop:
                self._hazard = _constant_hazard(square)

    def _times(self, state: Array, square: Array) -> Array:
        return _product(self._ar, state, square) if state.ndim > 2 else state @ square


def squares_for(size: int, steps: int) -> int:
    """A square costs about as much as size / 8 steps, so the last few are not worth forming."""
    return max((steps // (size // 8 + 1)).bit_length() - 1, 0)


def require_squares(ar: Arithmetic, size: int, squares: int) -> None:
    """Refuse to square a matrix of this size so many times, if that is past the limit."""
    most = (MAX_WORK if ar is DOUBLE else MAX_WORK // _BALL_COST) // size**3
    if squares > most:
        raise AccuracyError(
            f"probabilities so far ahead take at least {squares} squarings of a matrix of {size:,} "
            f"states, and the limit is {most}: ask for moments, or use simulate"
        )


def _constant_hazard(power: Floats) -> float | None:
    """The share of survivors that a second use of a power ends, if no start makes a difference."""
    moves, exits = power[:-1, :-1], power[:-1, -1]
    alive = moves.sum(axis=1)
    if not moves.any():
        return 1.0
    lasting = np.flatnonzero(abs(alive) > 1e-280)  # less than this has lost its digits
    if not len(lasting):
        return None
    # The hazard may rest on very rare states, so it is compared as well as the distributions.
    hazards = (moves @ exits)[lasting] / alive[lasting]
    if not (np.ptp(hazards) <= _AGREE * hazards[0] and hazards[0] < 0.5):
        return None
    survivors = moves[lasting] / alive[lasting, None]
    same = abs(survivors - survivors[0]).sum(axis=1).max() <= _AGREE
    return float(hazards[0]) if same else None


def _geometric(state: Floats, hazard: float, repeats: int) -> Floats:
    """Row vectors after so many stretches, each of which ends this share of the runs left."""
    log_left = -math.inf
    if hazard < 1:  # the repeats may be too many for a float, and their product not
        spare = max(repeats.bit_length() - 1000, 0)
        log_left = np.ldexp((repeats >> spare) * math.log1p(-hazard), spare)
    after = state * math.exp(log_left)
    after[..., -1] = state[..., -1] - state[..., :-1].sum(axis=-1) * math.expm1(log_left)
    return after


def _product(ar: Arithmetic, left: Array, right: Array) -> Array:
    if ar is DOUBLE and right.ndim > 2 and right.shape[-1] <= MAX_SMALL:
        return np.einsum("...ij,...jk->...ik", left, right)
    return ar.matmul(left, right)
