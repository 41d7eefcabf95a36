"""One sum of whole numbers, from a value until it signals or is reset to 0, in floats.

With k = a / d in lowest terms, each point moves a sum from one residue class modulo 1 to the next,
unless it resets or signals. So its matrix is a cycle of d blocks of about h states each, and takes
d products of blocks. As in Page (1954), the ARL is the mean length of a cycle from 0 over the
chance that it signals, which keeps the equations well conditioned. At the usual sizes a call to
numpy costs more than its arithmetic, so all that does not depend on the law is laid out once.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dgesv

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._types import Floats, Ints
from exactrl.statistics._lattice import Lattice

_TICK = 2.0**-70  # a point counts for so little that no row is exchanged for it
_CONSTANTS = np.array([0, 1, _TICK])
_FEW = 96  # masses, of which one product gives all the sums


class Cycle:
    """The value number i, of `count`, moves the sum by `move` + sign i `span`."""

    def __init__(self, count: int, sign: int, span: int, move: int, h: int, start: int) -> None:
        top, self._whole = h // span + 1, move // span
        low = -top - self._whole if sign > 0 else self._whole - top - 1
        self._needed = max(low, 0), min(low + 2 * top + 1, count - 1)
        self._shape = span, move % span, h, start, sign

    def __call__(self, law: Lattice) -> tuple[float, float, float, float]:
        """The mean length, the chances of a signal and of a reset, and the condition number."""
        first, masses = law.masses(DOUBLE, *self._needed)
        sums, places, order, diagonal, right = _layout(self._shape, self._whole, first, len(masses))
        blocks = (_sums(masses) if sums is None else sums.dot(masses))[places]
        whole = blocks[0]
        for each in order:
            whole = whole.dot(blocks[each])
        _, _, solved, failed = dgesv((diagonal - whole).T, right, True)
        ends, visits = solved.T.tolist()
        laps = max(visits[:-3])
        return ends[-3] / _TICK, 0 if failed else ends[-2], ends[-1], laps * (len(order) + 1)


def _sums(masses: Floats, constants: Floats = _CONSTANTS) -> Floats:
    """Those, the masses, and their sums from below and from above."""
    below, above = np.add.accumulate(masses), np.add.accumulate(masses[::-1])
    return np.concatenate([constants, masses, below, above])


@lru_cache(maxsize=8)
def _layout(
    shape: tuple[int, ...], whole: int, first: int, count: int
) -> tuple[Floats | None, Ints, list[int], Floats, Floats]:
    """The matrix of `_sums`, the different blocks, their order after the first, and two constants.

    Row i of a block is the sum residue + i spans. Three more states gather the points, the signals
    and the resets. Entries are places among the `_sums` of `count` masses from number `first` on.
    """
    span, move, h, start, sign = shape
    least = whole + (first if sign > 0 else 1 - first - count)  # of the jumps, in spans
    top, residue = h // span + 1, start % span
    keys, order = dict[tuple[int, int, int], int](), list[int]()
    while not order or residue != start % span:
        carry, residue = divmod(residue + move, span)
        key = carry, int(residue == 0), (h - residue) // span + 1
        order.append(keys.setdefault(key, len(keys)))
    single, least_first, most_first = np.arange(3, 3 + 3 * count).reshape(3, count)
    if sign < 0:
        single, least_first, most_first = single[::-1], most_first, least_first
    places = np.zeros((len(keys), top + 3, top + 3), int)
    places[:, top:, top:], places[:, :top, top] = np.eye(3), 2
    for block, (carry, low, stop) in zip(places, keys, strict=True):
        jumps = np.arange(-1, top + 1) - np.arange(top)[:, None] - carry - least
        inner, below, above = jumps[:, low + 1 : stop + 1], jumps[:, low], jumps[:, stop + 1]
        block[:top, low:stop] = single.take(inner, mode="clip") * ((inner >= 0) & (inner < count))
        block[:top, top + 1] = most_first.take(count - 1 - above, mode="clip") * (above < count)
        block[:top, top + 2] = least_first.take(below, mode="clip") * (below >= 0)
    right = np.array([np.arange(top + 3) == start // span, np.ones(top + 3)]).T
    sums = None
    if count <= _FEW:
        used, places = np.unique(places, return_inverse=True)
        sums = _sums(np.eye(count), np.outer(_CONSTANTS, np.ones(count)))[used]
    return sums, places, order[1:], np.diag([1.0] * top + [2.0] * 3), right
