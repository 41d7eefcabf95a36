"""Columns whose values could not be those of one sample with the others', as a clerk's number.

The values of a sample are exchangeable, so their columns have one level, spread and resolution.
Each test asks for far more than a small bias of one gauge or cavity would give.
"""

import math
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from exactrl.files._summaries import CHANCE
from exactrl.files._table import stem
from exactrl.numerics._types import Bools, Floats

_ROWS = 1000
_ENOUGH = 8
"""From so many rows on, columns of readings hardly ever fail to overlap."""
_FAR = 10
"""A ratio of spreads, or of a gap to a spread, that readings do not give even in a few rows."""


@np.errstate(all="ignore")
def unlike_the_rest(values: Floats) -> list[int]:
    """The columns that hardly change, or differ from most in level, spread or having decimals."""
    x = values[:_ROWS]
    x = np.where(np.isfinite(x), x, np.nan)
    columns = np.flatnonzero(np.isfinite(x).sum(axis=0) >= max(2, len(x) // 2))
    x = x[:, columns]
    steps = np.diff(np.unique(x[np.isfinite(x)]))
    if len(columns) < 2 or not len(steps):
        return []
    odd = _apart_in_level(x, steps.min())
    if not odd.any() and len(x) >= _ENOUGH:
        odd = _apart_in_spread(x, steps.min()) | _whole_among_decimals(x) | sticks(x[1:] == x[:-1])
    return [] if odd.all() else columns[odd].tolist()


def named_apart(names: Sequence[str]) -> list[int]:
    """The columns with names of their own, beside others that are numbered, as x1 and x2 are."""
    stems = list(map(stem, names))
    counts = Counter(stems)
    numbered = {own for own, name in zip(stems, names, strict=True) if re.search(r"\d", name)}
    if not any(counts[own] > 1 for own in numbered):
        return []
    return [at for at, own in enumerate(stems) if counts[own] == 1 and names[at]]


def sticks(same: Bools) -> Bools:
    """Which columns repeat their last value far more often than the liveliest does."""
    counts = same.sum(axis=0)
    usual = min((counts.min() + 1) / (len(same) + 1), 1)
    rest = len(same) - counts
    # Chernoff's bound on the log of the chance, which is cubed for the error in `usual`.
    log_chance = counts * np.log(usual * len(same) / np.maximum(counts, 1) + 1e-300)
    log_chance += rest * np.log((1 - usual) * len(same) / np.maximum(rest, 1) + 1e-300)
    return (2 * counts >= len(same)) & (counts > counts.min()) & (log_chance < 3 * math.log(CHANCE))


def _quantiles(x: Floats, *levels: float) -> Floats:
    """Order statistics of each column. NumPy's own would loop over columns that have NaNs."""
    ranks = np.rint(np.outer(levels, np.isfinite(x).sum(axis=0) - 1)).astype(int)
    return np.take_along_axis(np.sort(x, axis=0), ranks, axis=0)


def _apart_in_level(x: Floats, step: float) -> Bools:
    """The columns outside the largest group whose ranges overlap, or nearly do."""
    share = 0.1 if len(x) >= 20 else 0  # of each column's values at each end, which may be slips
    low, middle, high = _quantiles(x, share, 0.5, 1 - share)
    order = np.argsort(middle)
    low, high = low[order], high[order]
    tops = np.maximum.accumulate(high)[:-1]
    bottoms = np.minimum.accumulate(low[::-1])[::-1][1:]
    if len(x) >= _ENOUGH:
        needed = np.maximum(np.minimum((high - low)[1:], (high - low)[:-1]), step)
    else:  # by the range of either side, if that has three values to show it
        counts = len(x) * np.arange(1, len(order))
        below = np.where(counts > 2, tops - low.min(), np.inf)
        above = np.where(counts[::-1] > 2, high.max() - bottoms, np.inf)
        needed = (_FAR if len(x) > 3 else 4 * _FAR) * np.maximum(np.minimum(below, above), step)
    groups = np.empty(len(order), int)
    groups[order] = np.append(0, np.cumsum(bottoms - tops > needed))
    return groups != np.bincount(groups).argmax()


def _apart_in_spread(x: Floats, step: float) -> Bools:
    # The narrower side is judged by nearly all of its range, which ties do not shrink.
    low, lower, upper, high = _quantiles(x, 0.05, 0.25, 0.75, 0.95)
    usual = np.sort(high - low)[(x.shape[1] - 1) // 2]
    return upper - lower > _FAR / 2 * max(usual, step)


def _whole_among_decimals(x: Floats) -> Bools:
    fractional = x % 1 > 0
    whole = fractional.sum(axis=0) == 0
    if whole.all():
        return ~whole
    chance_of_whole = 1 - fractional[:, ~whole].sum() / (np.isfinite(x[:, ~whole]).sum() + 2)
    return whole & (chance_of_whole ** np.isfinite(x).sum(axis=0) < CHANCE / 10)
