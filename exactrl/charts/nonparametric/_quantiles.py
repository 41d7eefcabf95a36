"""Compiled quantiles of a growing sample, at a cost per value that does not grow.

Keeping all N values sorted would cost about N moves for each new one. Instead `values` is left
unsorted, and each quantile has a sorted window of the values around it, a row of `windows`. A new
value seldom falls in a window, and a quantile seldom drifts out of one, because a window holds
about the square root of N values. When one does, we sort and make all the windows afresh.

`spans` has a row for each window, with the number of values below it and the number in it. An
empty window is made afresh when it is first used.
"""

from exactrl.numerics._compile import kernel
from exactrl.numerics._types import Floats, Ints

_BELOW, _LENGTH = 0, 1  # the columns of `spans`
# A quantile's position that is within this of a whole number is one, but for rounding.
_SLACK = 1e-9


@kernel
def _sort(values: Floats) -> None:
    """Shell's sort, which needs no memory and is quick on values that are mostly sorted already.

    The gaps shrink by the factor 9/4 that Tokuda (1992) recommends.
    """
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
def _make_windows(values: Floats, windows: Floats, spans: Ints) -> None:
    """Centre each window on its quantile. It is left half empty, for values to come."""
    _sort(values)
    count, half_width = len(values), windows.shape[1] // 4
    for level in range(len(windows)):
        middle = (count + 1) * (level + 1) // (len(windows) + 1)
        first, stop = max(middle - half_width, 0), min(middle + half_width, count)
        spans[level, _BELOW] = first
        spans[level, _LENGTH] = stop - first
        for j in range(first, stop):
            windows[level, j - first] = values[j]


@kernel
def category(x: float, values: Floats, windows: Floats, spans: Ints) -> int:
    """The category of x, from 0 to c - 1: how many of the c - 1 quantiles it exceeds.

    Quantile l is at position (N + 1) l / c among the N sorted values, counted from 1, with linear
    interpolation between two of them.
    """
    count, categories = len(values), len(windows) + 1
    step = (count + 1) / categories
    exceeded = 0
    for level in range(categories - 1):
        position = min(max(step * (level + 1) - 1, 0.0), count - 1.0)  # counted from 0
        rank = min(int(position + _SLACK), count - 2)
        if not 0 <= rank - spans[level, _BELOW] < spans[level, _LENGTH] - 1:
            _make_windows(values, windows, spans)
        place = rank - spans[level, _BELOW]
        low, high = windows[level, place], windows[level, place + 1]
        share = position - rank
        quantile = low + share * (high - low) if share > _SLACK else low
        exceeded += 1 if x > quantile else 0
    return exceeded


@kernel
def insert(x: float, windows: Floats, spans: Ints) -> None:
    """Tell each window of a new value, which may be below it, in it, or above it."""
    for level in range(len(windows)):
        length = spans[level, _LENGTH]
        if length == 0 or x < windows[level, 0]:
            spans[level, _BELOW] += 1
        elif x < windows[level, length - 1]:
            kept = min(length, windows.shape[1] - 1)  # a full window lets go of its largest
            j = kept
            while windows[level, j - 1] > x:
                windows[level, j] = windows[level, j - 1]
                j -= 1
            windows[level, j] = x
            spans[level, _LENGTH] = kept + 1
