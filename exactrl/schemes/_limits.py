"""Reading a chart's control limits off its branches, so that `monitor` can draw them."""

import math

from exactrl.schemes._expression import POINT, Expression
from exactrl.schemes._modes import TracedRule
from exactrl.schemes._tracing import Branch


def control_limits(traced: TracedRule) -> tuple[float | None, float | None]:
    """The values below and above which whatever is drawn always signals, if there are such."""
    quiet = [_span(branch) for branch in traced.all_branches() if not branch.signals]
    loud = [_span(branch) for branch in traced.all_branches() if branch.signals]
    low = min((span[0] for span in quiet), default=-math.inf)
    high = max((span[1] for span in quiet), default=math.inf)
    # A barrier bounds the quiet values too, but no signal lies beyond it.
    has_low = math.isfinite(low) and any(span[0] < low for span in loud)
    has_high = math.isfinite(high) and any(span[1] > high for span in loud)
    return low if has_low else None, high if has_high else None


def inner_lines(traced: TracedRule) -> list[float]:
    """For a chart that draws the point itself, the other values with which it compares that."""
    branches = list(traced.all_branches())
    if any(branch.plotted != (Expression.of(POINT),) for branch in branches):
        return []
    ends = {end + 0.0 for branch in branches for end in _span(branch) if math.isfinite(end)}
    return sorted(ends - set(control_limits(traced)))


def _span(branch: Branch) -> tuple[float, float]:
    """The least and the greatest value that a branch draws, as far as its conditions say."""
    lows, highs = [], []
    for drawn in branch.plotted:
        if not drawn.variables:
            lows.append(float(drawn))
            highs.append(float(drawn))
            continue
        low, high = -math.inf, math.inf
        term, coefficient = drawn.terms[0]
        for expression, signs in branch.conditions:
            ratio = dict(expression.terms).get(term, 0) / coefficient
            bound = drawn - expression.times(1 / ratio) if ratio else drawn
            if not bound.variables:  # the expression is ratio * (drawn - bound)
                sides = {sign if ratio > 0 else -sign for sign in signs}
                low = low if -1 in sides else max(low, float(bound))
                high = high if 1 in sides else min(high, float(bound))
        lows.append(low)
        highs.append(high)
    return min(lows, default=-math.inf), max(highs, default=math.inf)
