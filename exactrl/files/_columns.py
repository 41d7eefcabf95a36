"""Which columns hold readings, when the user has not said."""

import math
from collections import Counter
from itertools import pairwise

import numpy as np

from exactrl.files._summaries import CHANCE, derived_columns
from exactrl.files._table import Table
from exactrl.numerics._types import Bools, Floats


def no_readings(
    table: Table, columns: list[int], values: Floats, units: list[str], label: int | None
) -> dict[int, str]:
    """Of the columns of numbers, those that are something else, each with the reason."""
    out: dict[int, str] = {}
    for at, column in enumerate(columns):
        if len(columns) - len(out) > 1 and _counts(values[:, at]):
            out[column] = "counts the rows"
    left = [at for at, column in enumerate(columns) if column not in out]
    if "" in (kinds := {units[at] for at in left}):
        out |= {columns[at]: f"is in {units[at]}" for at in left if units[at]}
        left = [at for at in left if not units[at]]
    elif len(kinds) > 1:
        raise ValueError(
            f"{table.name} has columns in {' and '.join(sorted(kinds))}: name the data's columns "
            "with --value"
        )
    derived = derived_columns(values[:, left], [table.title(columns[at]) for at in left])
    out |= {columns[left[at]]: reason for at, reason in derived.items()}
    left = [at for at in left if columns[at] not in out]
    if label is not None and len(left) > 1:
        within = [a[label] == b[label] for a, b in pairwise(table.rows[:2000])]
        same = (values[:2000][1:, left] == values[:2000][:-1, left])[np.array(within, bool)]
        for at in np.flatnonzero(_sticks(same) & same.all(axis=0)).tolist():
            out[columns[left[at]]] = "is the same throughout each sample"
        left = [at for at in left if columns[at] not in out]
    for at in left if len(left) > 1 else ():
        if _numbers(values[:, at], values[:, [other for other in left if other != at]], at == 0):
            raise ValueError(
                f"{table.name}: column {table.title(columns[at])} seems to number the rows or "
                "samples: name it with --sample, or the data's columns with --value"
            )
    return out


def _sticks(same: Bools) -> Bools:
    """Which columns repeat their last value far more often than the liveliest does."""
    counts = same.sum(axis=0)
    usual = min((counts.min() + 1) / (len(same) + 1), 1)
    rest = len(same) - counts  # Chernoff's bound, with room for the error in `usual`
    odds = counts * np.log(usual * len(same) / np.maximum(counts, 1) + 1e-300)
    odds += rest * np.log((1 - usual) * len(same) / np.maximum(rest, 1) + 1e-300)
    return (2 * counts >= len(same)) & (counts > counts.min()) & (odds < 3 * math.log(CHANCE))


def _counts(x: Floats) -> bool:
    """Whether values go in equal steps, or count 1, 2, 3, 1, 2, 3."""
    if len(x) < 10 or not np.isfinite(x).all() or x[0] == x[1]:
        return False
    period = int(np.argmax(x[1:] == x[0])) + 1
    if x[0] in (0, 1) and len(x) > 19 and np.array_equal(x, x[0] + np.arange(len(x)) % period):
        return True
    return bool(np.allclose(x[1:] / 2 - x[:-1] / 2, x[1] / 2 - x[0] / 2, rtol=1e-6, atol=0))


def _numbers(x: Floats, others: Floats, first: bool) -> bool:
    """Whether whole numbers rise or fall as readings like the others would not."""
    x, others = x[np.isfinite(x)], others[np.isfinite(others)]
    if len(x) < 3 or (x % 1).any() or x[0] == x[-1]:
        return False
    steps = np.diff(x if x[0] < x[-1] else x[::-1])
    if steps.min() < 0:
        return False
    orders = math.lgamma(len(x) + 1) - sum(math.lgamma(n + 1) for n in Counter(x.tolist()).values())
    from_one = first and x[0] == 1 and steps.max() == 1 and (steps.min() == 1 or len(x) > 5)
    unlike = (others % 1).any() and ((others % 1 > 0).mean() > 0.7 or x.min() < others.min())
    outside = x.max() < others.min(initial=math.inf) or x.min() > others.max(initial=-math.inf)
    return bool(
        orders > -math.log(CHANCE)
        or (from_one and orders > 1.7 * (len(x) - 2) ** 0.5)
        or (x[0] < x[-1] and (unlike or (outside and first and steps.max() == 1)))
    )


def apart(values: Floats) -> int | None:
    """A column that hardly changes, or lies far from the next in size, as no sample's would."""
    x = values[np.isfinite(values).all(axis=1)][:1000]
    if len(x) < 8 or x.shape[1] < 2:
        return None
    if (stuck := _sticks(x[1:] == x[:-1])).any():
        return int(stuck.argmax())
    order = np.argsort(x[0])
    low, high = x.min(axis=0)[order], x.max(axis=0)[order]
    clear = low[1:] - high[:-1] > np.minimum((high - low)[1:], (high - low)[:-1])
    if not clear.any():
        return None
    at = int(clear.argmax())
    return int(order[at + (2 * (at + 1) >= len(order))])
