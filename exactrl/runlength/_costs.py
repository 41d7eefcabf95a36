"""Totals of time and of observations, for charts that vary their interval or their sample size.

With c the cost of the next sample from each state, the expected totals t up to the signal solve
(I - N) t = c, as the ARLs do for c = 1. Intervals give the ATS, and sample sizes the ANOS.

A change at a random time is more likely to fall in a long interval, and on average halves the one
in which it falls. With p the distribution of the state before the change, the adjusted ATS of
Reynolds, Amin, Arnold and Nachlas (1988) is therefore sum(p c (t - c / 2)) / sum(p c).
"""

from collections.abc import Sequence
from typing import Literal, TypeAlias

from exactrl.numerics._elimination import add_up
from exactrl.numerics._types import Number

Cost: TypeAlias = Literal["interval", "size"]


def total_cost(starts: Sequence[tuple[Number, Number, Number]], adjusted: bool) -> Number:
    """The expected total, from each starting state's chance p, first cost c and total t."""
    if not adjusted:
        return add_up([p * t for p, _, t in starts])
    from_change = add_up([p * c * (t - c / 2) for p, c, t in starts])
    return from_change / add_up([p * c for p, c, _ in starts])
