"""Ticks at round sample names. This module loads matplotlib, so it is imported only when needed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from exactrl.numerics._types import Ints

_MAX_DIGITS = 15  # of a name that is taken as a number


class RoundNames(MaxNLocator):
    """If the samples are named by counting, as in 26, 27, 28, it chooses names such as 30 and 35.

    Other names get evenly spaced ticks.
    """

    def __init__(self, bins: int, index: Ints, names: Sequence[object]) -> None:
        self._numbers = _as_numbers(names)
        steps = [1, 2, 3, 4, 5, 7, 10] if self._numbers is None else [1, 2, 5, 10]
        super().__init__(bins, integer=True, steps=steps)
        self._bins, self._index = bins, index

    def tick_values(self, vmin: float, vmax: float) -> Any:
        ticks = self._round_ticks(vmin, vmax)
        seen = self._index[(self._index >= vmin) & (self._index <= vmax)]
        # Counted names can be read off from two ticks. Others need three, if there is room.
        wanted = min(self._bins, len(seen), 3 if self._numbers is None else 2)
        if np.isin(ticks, seen).sum() >= wanted:
            return ticks
        return np.array([part[len(part) // 2] for part in np.array_split(seen, wanted)])

    def _round_ticks(self, vmin: float, vmax: float) -> Any:
        even = np.asarray(super().tick_values(vmin, vmax))
        step = round(even[1] - even[0]) if len(even) > 1 else 0
        if self._numbers is None or step < 2:
            return even
        is_seen = (self._index >= vmin) & (self._index <= vmax)
        found = self._index[is_seen & (self._numbers % step == 0)]
        are_spread = len(found) > 1 and len(even) - 4 <= len(found) <= len(even)
        return found[np.diff(found, prepend=-np.inf) > step / 2] if are_spread else even


def _as_numbers(names: Sequence[object]) -> Ints | None:
    """The names as whole numbers, if they all are such."""
    if isinstance(names, np.ndarray):
        return names
    texts = (str(name) for name in names)
    if all(text.isdecimal() and len(text) <= _MAX_DIGITS for text in texts):
        return np.array([int(str(name)) for name in names])
    return None
