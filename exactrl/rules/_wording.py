"""What a rule has seen when it fires, in words."""

from typing import NamedTuple

from exactrl.rules._order import Alternate, MovingRange, Trend
from exactrl.rules._rules import LIMIT, Count, KOfW, Rule
from exactrl.rules._westgard import WIDEST_RANGE, Opposite, WideRange
from exactrl.rules._zones import Band, Beyond, Named

_PAST = {"upper": "above", "lower": "below"}


class SignalPoint(NamedTuple):
    """What is known of the point at which a chart signals. A side is "upper" or "lower"."""

    statistic: str
    """What is plotted, such as "sample mean"."""
    side: str | None = None
    """Its side of the middle of the chart."""
    limit: str | None = None
    """The side of the control limit that it is on or beyond, if there is one."""
    middle: str = "centre line"
    """The line that divides the sides."""


def past_limit(side: str | None, limit: str = "control limit") -> str:
    """Such as "above the upper control limit"."""
    return f"{_PAST[side]} the {side} {limit}" if side else f"beyond a {limit}"


def rule_in_words(rule: Rule, name: str, point: SignalPoint, L: float = LIMIT) -> str:
    """Why the member of a rule that has this name fired, for a chart with limits at L sigmas.

    >>> from exactrl.rules._parse import parse_rule
    >>> rule_in_words(parse_rule("we"), "we2", SignalPoint("sample mean", "upper"))
    '2 of 3 points in a row were above the upper 2-sigma line (rule we2)'
    """
    member = next(each for each in rule.members if str(each) == name)
    inner = member.rule if isinstance(member, Named) else member
    return f"{_seen(inner, point, float(L) / LIMIT)} (rule {name})"


def _seen(rule: Rule, point: SignalPoint, stretch: float) -> str:
    """A rule's lines lie `stretch` times as many sigmas out as its spelling says."""
    if isinstance(rule, Opposite):
        line = f"{float(rule.c) * stretch:.3g}-sigma line"
        return f"one control was above the upper {line} and another below the lower one"
    if isinstance(rule, WideRange):
        return f"the controls spanned more than {WIDEST_RANGE * stretch:.3g} sigmas"
    if isinstance(rule, Trend):
        return f"{rule.w} points in a row kept rising or kept falling"
    if isinstance(rule, Alternate):
        return f"{rule.w} points in a row went up and down in turn"
    if isinstance(rule, MovingRange):
        return f"the point was more than {float(rule.c) * stretch:.3g} sigmas from the one before"
    if not isinstance(rule, Count):
        return "the chart's rule was met"
    if rule.k == 1:
        return f"the {point.statistic} was {_place(rule, point, stretch)}"
    count = rule.k if rule.k == rule.w else f"{rule.k} of {rule.w}"
    return f"{count} points in a row were {_place(rule, point, stretch)}"


def _place(rule: Count, point: SignalPoint, stretch: float) -> str:
    """Where the points lie that the rule counts."""
    if isinstance(rule, Band):
        return f"{'between' if rule.within else 'outside'} the {stretch:.3g}-sigma lines"
    if isinstance(rule, KOfW) and rule.kind == "dr" and rule.k > 1:
        return "on or beyond either control limit"
    if isinstance(rule, Beyond) and not rule.c:
        return f"{_PAST[point.side] if point.side else 'on one side of'} the {point.middle}"
    line, side = "control limit", point.limit
    if isinstance(rule, Beyond) and rule.c != LIMIT:
        line, side = f"{float(rule.c) * stretch:.3g}-sigma line", point.side
    place = past_limit(side, line) if side or rule.k == 1 else f"beyond the same {line}"
    return f"on or {place}" if isinstance(rule, KOfW) else place
