"""The cycles of a CUSUM on a fine lattice, from a product of small matrices.

The states are the whole numbers from 0 to `last`. Each point adds to the state a fixed `offset` and
a random multiple of `span`. A cycle signals if the state falls below 0, and ends without a signal
if it passes `last`. We want its mean length and its chance of a signal, which solve

    (I - Q) length = 1,        (I - Q) signal = the chances of a signal at the next point.

All the states with one remainder modulo `span` move to states with one other remainder. So Q is a
cycle of small blocks, and their product carries a remainder back to itself. With k in steps of
1 / d, that turns one system of d h equations into d products and one system, each of size h.

Row i of a block is the state i spans past its remainder. Two more rows and columns add up the
points and the signals. There are only four different blocks: the remainder may or may not carry a
span, and the last state of the new remainder may or may not be past `last`.

The products have no subtraction, and the elimination exchanges no rows, so that a tiny chance of a
signal keeps its digits.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from exactrl.numerics._types import Floats, Ints

_ROW_SCALE = 0.99
"""Each equation is scaled by this more than the one before. The diagonal dominates its column, but
if the sum falls one step at most it tends to a tie, which rounding could lose."""


class CycleResults(NamedTuple):
    """The mean length of a cycle and its chance of a signal, from the sum 0 and the head start."""

    length: float
    signal: float
    head_length: float
    head_signal: float
    longest: float
    """The greatest mean length among the states that were solved for."""


class BlockCyclicSystem:
    """The sum 0 is the state `last`, and the head start is `head` states before it."""

    def __init__(self, span: int, offset: int, last: int, head: int) -> None:
        """List the blocks that lead round from the sum 0, and those from the head start."""
        self.size, self.head = last // span + 1, head
        self._head_row = (last - head) // span
        period = span // math.gcd(span, offset)

        def kinds_from(start: int) -> list[int]:
            """The kinds of the blocks that lead from a remainder back to it, the last first."""
            remainders = [(start + step * offset) % span for step in range(period, 0, -1)]
            return [_kind(each < offset, each > last % span) for each in remainders]

        self._round = kinds_from(last)
        # The head start either comes to the remainder of the sum 0, or has a round of its own.
        steps = next((step for step in range(period) if (step * offset - head) % span == 0), None)
        self._approach = self._round[: steps or 0]
        self._head_round = kinds_from(last - head) if steps is None else []
        self._kinds = {*self._round, *self._head_round}

    def solve(self, least: int, masses: Floats) -> CycleResults:
        """`masses` are the chances that a point adds `least` spans, one more, and so on."""
        entries, layout = self._entries(least, masses), _block_layout(self.size)
        blocks = {kind: entries[layout.places[kind]] for kind in self._kinds}
        own = from_head = _solved(blocks, self._round, layout)
        longest = abs(own[: self.size, 0]).max()
        if self._head_round:
            from_head = _solved(blocks, self._head_round, layout)
            longest = max(longest, abs(from_head[: self.size, 0]).max())
        for kind in self._approach:
            from_head = blocks[kind].dot(from_head)
        length, signal = own[self.size - 1].tolist()
        head_length, head_signal = from_head[self._head_row].tolist()
        return CycleResults(length, signal, head_length, head_signal, float(longest))

    def _entries(self, least: int, masses: Floats) -> Floats:
        """Every number that is in a block, in the order that `_block_layout` describes."""
        size = self.size
        entries = np.zeros(3 * size + 3)
        first, stop = max(-size - least, 0), max(size - least, 0)
        within, at = masses[first:stop], max(least + size, 0) + 1
        entries[at : at + len(within)] = within
        entries[0] = masses[:first].sum()  # these signal from any state
        entries[2 * size + 1 : -1] = entries[: size + 1].cumsum()
        entries[0], entries[-1] = 0, 1
        return entries


class _BlockLayout(NamedTuple):
    """What depends only on the size of the blocks."""

    places: Ints
    """For each kind of block, where each of its entries is in the list of entries."""
    diagonal: Floats
    """I, but with 2 for the two counters, so that taking a product of blocks from it leaves 1."""
    row_scales: Floats
    right_sides: Floats
    """These set each counter to 1 in turn."""


def _kind(carries: bool, is_short: bool) -> int:
    return (1 if carries else 0) + (2 if is_short else 0)


@lru_cache(maxsize=8)
def _block_layout(size: int) -> _BlockLayout:
    """The entries are listed as follows, for blocks of n states.

    First comes 0. Then come the chances of adding from -n to n - 1 spans, then those of adding
    fewer than -n, and so on up to fewer than 0, and last comes 1.
    """
    zero, one = 0, 3 * size + 2
    rows = np.arange(size + 1)  # a carry takes the last state one further
    moves = size + 1 + rows[:size] - rows[:, None]
    extended = np.column_stack([moves, np.full(size + 1, one), 3 * size + 1 - rows])
    places = np.full((4, size + 2, size + 2), zero)
    for is_short in False, True:
        places[_kind(False, is_short), :size] = extended[:-1]
        places[_kind(True, is_short), :size] = extended[1:]
    places[[_kind(False, True), _kind(True, True)], :, size - 1] = zero
    places[:, size, size] = places[:, size + 1, size + 1] = one
    diagonal = np.diag([1.0] * size + [2.0, 2.0])
    row_scales: Floats = np.float64(_ROW_SCALE) ** np.arange(size + 2)[:, None]
    return _BlockLayout(places, diagonal, row_scales, row_scales * np.eye(size + 2)[:, size:])


def _solved(blocks: dict[int, Floats], kinds: list[int], layout: _BlockLayout) -> Floats:
    """The length and the chance of a signal from each state of one remainder, or else NaN."""
    product = blocks[kinds[0]]
    for kind in kinds[1:]:
        product = blocks[kind].dot(product)
    matrix = (layout.diagonal - product) * layout.row_scales
    _, _, solution, is_singular = dgesv(matrix, layout.right_sides)
    return solution * math.nan if is_singular else solution
