"""Compiled running quantiles, at a cost per value that does not grow.

All values are kept unsorted. Each quantile also has a sorted window of the values around it, and
the count of those below the window. A new value seldom falls in a window, and a quantile seldom
drifts out of one, because windows grow as the root of the count. When one does, all are cut
afresh. `spans[l]` holds the count below window l and its length; a length of 0 asks for a cut.
"""

from exactrl.numerics._compile import kernel
from exactrl.numerics._types import Floats, Ints


@kernel
def _sort(values: Floats) -> None:
    """Shell's sort: in place, and quick on values that are mostly sorted already."""
    gap = 1
    while gap * 9 < len(values):
        gap = gap * 9 // 4 + 2
    while gap > 0:
        for i in range(gap, len(values)):
            value, j = values[i], i
            while j >= gap and values[j - gap] > value:
                values[j] = values[j - gap]
                j -= gap
            values[j] = value
        gap = 0 if gap == 1 else max(gap * 4 // 9, 1)


@kernel
def _cut(values: Floats, windows: Floats, spans: Ints) -> None:
    _sort(values)
    count, reach = len(values), windows.shape[1] // 4
    for level in range(len(windows)):
        middle = (count + 1) * (level + 1) // (len(windows) + 1)
        first, stop = max(middle - reach, 0), min(middle + reach, count)
        spans[level, 0], spans[level, 1] = first, stop - first
        for j in range(first, stop):
            windows[level, j - first] = values[j]


@kernel
def category(x: float, values: Floats, windows: Floats, spans: Ints) -> int:
    """How many of the quantiles x exceeds. Of c - 1, number l is at position (N + 1) l / c."""
    count, parts, above = len(values), len(windows) + 1, 0
    step = (count + 1) / parts
    for level in range(parts - 1):
        position = min(max(step * (level + 1) - 1, 0.0), count - 1.0)
        rank = min(int(position + 1e-9), count - 2)
        if not 0 <= rank - spans[level, 0] < spans[level, 1] - 1:
            _cut(values, windows, spans)
        place = rank - spans[level, 0]
        low, high = windows[level, place], windows[level, place + 1]
        share = position - rank
        above += x > (low + share * (high - low) if share > 1e-9 else low)
    return above


@kernel
def insert(x: float, windows: Floats, spans: Ints) -> None:
    for level in range(len(windows)):
        size = spans[level, 1]
        if size == 0 or x < windows[level, 0]:
            spans[level, 0] += 1
        elif x < windows[level, size - 1]:
            j = size = min(size, windows.shape[1] - 1)  # a full window lets go of its top
            while windows[level, j - 1] > x:
                windows[level, j] = windows[level, j - 1]
                j -= 1
            windows[level, j], spans[level, 1] = x, size + 1
