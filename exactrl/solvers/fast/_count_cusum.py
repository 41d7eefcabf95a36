"""The ARL of sums of whole numbers, in floats.

A cycle lasts until a sum signals or falls below 0. As in Page (1954), the ARL is the mean length
of one from 0 over the chance that it signals, which keeps the equations well conditioned. A state
is the sum's distance below its highest value, in steps of its lattice. The chance of a fall does
not depend on the state, so the matrix is a Toeplitz one. With k = a / d in lowest terms it is also
a ring of d blocks of about h states each, and on a fine lattice it is quicker to multiply those.

At the usual sizes a call costs more than its arithmetic, hence the bare BLAS and the few functions.
"""

from functools import cached_property
from math import gcd, inf, log, nan

import numpy as np
from numpy import ndarray, zeros
from scipy.linalg import solve_toeplitz
from scipy.linalg.blas import dasum, dcopy, ddot

from exactrl.numerics._types import Floats
from exactrl.solvers.fast._block_cyclic import BlockCyclicSystem, eliminated

try:  # the kernel of solve_toeplitz, whose checks take longer than a small chart's whole ARL
    from scipy.linalg._solve_toeplitz import levinson
except ImportError:
    levinson = None

_FEW = 24  # states to a right side, below which elimination is quicker than Levinson's recursion
_TRUSTED = 5e-11  # the largest relative error
_running = np.add.accumulate


class CountCusumKernel:
    """One sum, or two of which each is at 0 whenever the other signals (Lucas 1985)."""

    def __init__(self, first: "PageCycle", second: "PageCycle | None" = None) -> None:
        self._first, self._second = first, second
        ends = first.needed + (second or first).needed
        self.low, self.high = min(ends), max(ends)

    def mean(self, first: int, masses: Floats) -> tuple[float, float] | None:
        """As `Law.quick_mean`, from `Lattice.masses` for `low` and `high`."""
        arl, share, error = self._first.arl(first, masses)
        if self._second and error < _TRUSTED:
            other, part, more = self._second.arl(first, masses)
            arl, share, error = 1 / (1 / arl + 1 / other), share + part - 1, error + more
        if not error < _TRUSTED * share:
            return None
        mean = share * arl
        return 1.0 if mean < 1.0 else mean, error * arl


class PageCycle:
    """The value number i, of `count`, moves the sum by `move` + sign i `span`."""

    def __init__(self, count: int, sign: int, span: int, move: int, h: int, head: int) -> None:
        grain = gcd(span, move, head)
        self._size, self._step = size, step = h // grain + 1, -sign * span // grain
        self._span, self._head = abs(step), head // grain
        low, high = sorted((0, (1 - count) * step))  # `size` past these, all values end the cycle
        self._fall = min(max(-move // grain, low - size), high + size)
        still, top = -self._fall // step, size // self._span + 2
        self.needed = max(still - top, 0), min(still + top, count - 1)
        """The numbers of the first and last value whose own chances matter."""
        # In microseconds, the blocks take so much longer, but each mass adds a little to the whole.
        blocks = 1 + 0.011 * top**2 + span // gcd(span, move) * (0.75 + 6e-5 * top**3)
        longer = blocks - (0.0055 if head else 0.0019) * min(size, 10**6) ** 2
        self._most = inf if self._span == 1 else int(1000 * min(longer, 2000)) // self._span
        if self._most > 0:
            self._starts = zeros((size, 2) if head else size, order="F")
            self._starts[((-1, -1 - self._head), (0, 1)) if head else -1] = -1

    @cached_property
    def _blocks(self) -> BlockCyclicSystem:
        return BlockCyclicSystem(self._span, self._fall, self._size - 1, self._head)

    def arl(self, first: int, masses: Floats) -> tuple[float, float, float]:
        """That from 0, the share of it that a head start leaves, and the error over the first.

        The error is infinite or NaN where floats fail.
        """
        size, step, count = self._size, self._step, len(masses)
        least = self._fall + step * (first if step > 0 else first + count - 1)
        if count > self._most:
            length, signal, ahead, early, longest = self._blocks.cycles(least, step, masses)
        else:
            none, past = -least if least < -size else size + 1, least + self._span * count
            falls = zeros(none + (past if past > size else size))
            dcopy(masses, falls, count, 0, 1, none + least, step)
            falls[none] -= 1
            visits = _solved(falls, none, size, self._starts)
            falls[none - size] = dasum(falls, none - size + 1)  # these rises signal from any state
            beyond = _running(falls[none - size : none])  # the chances of a signal, from 0 up
            length, signal = dasum(visits, size), ddot(visits, beyond, size, 0, 1, 0, -1)
            if self._head:
                ahead, early = dasum(visits, size, size), ddot(visits, beyond, size, size, 1, 0, -1)
            longest = size * length  # no state's mean length is more (Gohberg and Semencul 1972)
            if longest > 500:
                longest = float(abs(_solved(falls, none, size, np.ones(size))).max())
        if not signal > 1e-250:
            return inf, 1.0, inf
        # A rounded mean moves each mass in proportion to its distance, which `count` bounds,
        # and a rare signal is a product of many rounded masses.
        arl, error = length / signal, 3e-14 + 2e-15 * longest + 2e-16 * (count - log(signal))
        return arl, ahead / arl + (1 - early) if self._head else 1.0, error


def _solved(values: Floats, middle: int, size: int, right: Floats) -> Floats:
    """For the matrix whose entry (i, j) is value number middle + i - j; NaN if that is singular."""
    if size < _FEW or size < _FEW * right.ndim:
        return eliminated(ndarray((size, size), None, values, 8 * middle, (8, -8)), right)
    if right.ndim > 1:
        return np.array([_solved(values, middle, size, each) for each in right.T]).T
    band = values[middle - size + 1 : middle + size]
    try:
        if levinson:
            return levinson(band, right)[0]
        return solve_toeplitz((band[size - 1 :], band[size - 1 :: -1]), right)
    except np.linalg.LinAlgError:
        return right * nan
