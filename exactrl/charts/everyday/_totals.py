"""Percentiles of the ARL0 of a chart of counts whose lines rest on the total count of Phase I.

The total has a known law, and each total gives a chart with its own ARL0. So the percentiles are
those of a list of ARLs with weights. Where the likely totals are too many to go through, neighbours
are put together in cells, and the result is rounded to the digits that this leaves.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from exactrl.charts.classical._percentiles import PERCENTILES
from exactrl.numerics._precision import FLOAT
from exactrl.numerics._types import Floats, Ints
from exactrl.rules._rules import Rule
from exactrl.runlength._trials import Trials
from exactrl.solvers.finite._runs_rules_on_lattice import places

_FEW_CHARTS, _MANY_CHARTS = 400, 200_000
"""The most charts that are solved in about a second: with runs rules, and with limits alone."""
_WIDTH = 6
"""In standard deviations. Totals further from their mean count as the last that is within."""
_ROUGH_DIGITS = 2


def arls_of(rule: Rule, chances: Floats) -> Floats:
    """The ARL of a rule on zones, for each row of chances of its zones and lines."""
    if _has_no_memory(rule):
        is_out = [any(any(x._marks(at)) for x in _members(rule)) for at in places(rule)]
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / chances[:, is_out].sum(axis=1)

    def arl(row: Floats) -> float:
        trials = Trials(rule, places(rule), lambda ar: [[ar.number(p) for p in row.tolist()]])
        return trials.run_length(FLOAT).mean()

    distinct, which = np.unique(chances, axis=0, return_inverse=True)
    return np.array([arl(row) for row in distinct])[which.ravel()]


def _members(rule: Rule) -> list[Any]:
    return [getattr(member, "rule", member) for member in rule.members]


def _has_no_memory(rule: Rule) -> bool:
    return all(member.w == 1 for member in _members(rule))


def percentiles_over_totals(
    rule: Rule,
    chances: Callable[[Ints], Floats],
    cdf: Callable[[Ints], Floats],
    moments: tuple[float, float],
    possible: range,
    most: int = _MANY_CHARTS,
    is_rough: bool = False,
) -> dict[str, float]:
    """The percentiles, from the zones' `chances` for each total, and the total's law.

    `most` is how many totals the caller can afford, and `is_rough` says that its chances are.
    """
    mean, sd = moments
    low = max(int(mean - _WIDTH * sd), possible[0])
    high = min(int(mean + _WIDTH * (sd + 1)), possible[-1])
    count = min(high - low + 1, most, _MANY_CHARTS if _has_no_memory(rule) else _FEW_CHARTS)
    starts = np.linspace(low, high + 1, count + 1).round().astype(np.int64)
    weights = np.diff([0, *cdf(starts[1:-1] - 1), 1])
    arls = arls_of(rule, chances((starts[:-1] + starts[1:] - 1) // 2))
    order = arls.argsort()
    found = arls[order][weights[order].cumsum().searchsorted([*PERCENTILES.values()])].tolist()
    if is_rough or count <= high - low:
        found = [float(f"{arl:.{_ROUGH_DIGITS}g}") for arl in found]
    return dict(zip(PERCENTILES, found, strict=True))
