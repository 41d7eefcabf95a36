"""The cycles of a sum on a fine lattice, as a product of small blocks.

The states of one residue, modulo the span of a count, all move to another. Row i of a block is i
spans past its residue, and two more states count points and signals. There are four kinds of block:
a carry moves one down a row, and at a residue past that of the sum 0 the last state is below 0.
"""

from functools import lru_cache
from math import gcd, nan

import numpy as np
from numpy import zeros
from scipy.linalg.blas import dasum, dcopy, idamax
from scipy.linalg.lapack import dgesv

from exactrl.numerics._types import Floats, Ints

_IN_ORDER = np.arange(1000, dtype=np.intc).tobytes()
_running = np.add.accumulate


class BlockCyclicSystem:
    """The states are 0 to `last`, and each point adds `fall` to one, modulo `span`."""

    def __init__(self, span: int, fall: int, last: int, head: int) -> None:
        self._span, self._top, self._row = span, last // span + 1, (last - head) // span
        places, self._unit, self._counters = _layout(self._top)
        part, full, count = fall % span, last % span, span // gcd(span, fall)

        def kinds(start: int) -> list[int]:
            """Those of the blocks that lead back to this residue, the last first."""
            residues = [(start + i * part) % span for i in range(count, 0, -1)]
            return [(each < part) + 2 * (each > full) for each in residues]

        # A head start is some blocks short of the residue of the sum 0, or on a ring of its own.
        ahead = next((i for i in range(count) if (i * part - head) % span == 0), None)
        self._own, self._apart = kinds(last), kinds(last - head) if ahead is None else []
        self._ahead = self._own[: ahead or 0]
        self._places = [(kind, places[kind]) for kind in {*self._own, *self._apart}]

    def cycles(self, least: int, step: int, masses: Floats) -> tuple[float, ...]:
        """The length and chance from 0, those from the head start, and the greatest length.

        The masses are of falls that are `step` apart, of which `least` is the smallest.
        """
        top, count, least = self._top, len(masses), least // self._span
        edge = -least - top - 1 if least < -top else 0
        none = edge + top + 1
        pool = zeros(none + 2 * top + 2 + (least + count if least > -count else 0))
        dcopy(masses, pool, count, 0, 1, none + least, 1 if step > 0 else -1)
        sure, pool = dasum(pool, edge + 1), pool[edge:]
        pool[0] = sure  # these rises signal from any state
        _running(pool[: top + 1], 0, None, pool[2 * top + 1 : 3 * top + 2])
        pool[0], pool[3 * top + 2] = 0.0, 1.0
        blocks = {}
        for kind, places in self._places:
            blocks[kind] = pool[places]
        ends = others = self._round(blocks, self._own)
        longest = abs(ends.item(idamax(ends, top), 0))
        if self._apart:
            others = self._round(blocks, self._apart)
            longest = max(longest, abs(others.item(idamax(others, top), 0)))
        for kind in self._ahead:
            others = blocks[kind].dot(others)
        row = self._row
        return ends.item(-3, 0), ends.item(-3, 1), others.item(row, 0), others.item(row, 1), longest

    def _round(self, blocks: dict[int, Floats], kinds: list[int]) -> Floats:
        """The length and the chance of a signal, from each state of one residue."""
        whole = blocks[kinds[0]]
        for kind in kinds[1:]:
            whole = blocks[kind].dot(whole)
        return eliminated(self._unit - whole, self._counters)


def eliminated(matrix: Floats, right: Floats) -> Floats:
    """The solution, where the diagonal dominates the columns; NaN if the matrix is singular.

    A tiny chance keeps its digits only if no rows are exchanged. Where a sum falls one step at
    most, the pivots tend to a tie, which fading the rows decides for the diagonal.
    """
    _, pivots, solved, failed = dgesv(matrix, right)
    if not _IN_ORDER.startswith(pivots.tobytes()):
        fading = 0.99 ** np.arange(len(matrix))
        _, _, solved, failed = dgesv((matrix.T * fading).T, (right.T * fading).T)
    return solved * nan if failed else solved


@lru_cache(maxsize=8)
def _layout(top: int) -> tuple[Ints, Floats, Floats]:
    """Each kind of block as places in a pool, and the constant parts of a round's equations.

    The pool has 0, the chances of falls from -`top` to `top` - 1, those of a signal, and 1.
    """
    rows, places = np.arange(top + 1), zeros((4, top + 2, top + 2), np.intp)
    moves = np.c_[top + 1 + rows[:top] - rows[:, None], 0 * rows + 3 * top + 2, 3 * top + 1 - rows]
    places[::2, :top], places[1::2, :top] = moves[:-1], moves[1:]
    places[2:, :, top - 1] = 0
    places[:, (-2, -1), (-2, -1)] = 3 * top + 2
    unit = np.eye(top + 2)
    return places, unit + np.diag(np.arange(top + 2) >= top), np.asfortranarray(unit[:, top:])
