"""The spelling of rules."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import TypeAlias

from exactrl.numerics._checks import real
from exactrl.rules._order import Alternate, MovingRange, Trend
from exactrl.rules._rules import KOfW, Rule, any_of
from exactrl.rules._zones import Band, Beyond, Named

RuleLike: TypeAlias = str | Rule | Iterable[str | Rule]

_SPELLINGS = (
    "1-of-1, K-of-W-dr, K-of-W-kl, K-of-W@C, trend-N, alternate-N, mr@C, we, we1 to we4, nelson "
    "or nelson1 to nelson8"
)
_SETS: dict[str, list[Rule]] = {
    "we": [Beyond(1, 1, 3), Beyond(2, 3, 2), Beyond(4, 5, 1), Beyond(8, 8, 0)],
    "nelson": [
        Beyond(1, 1, 3),
        Beyond(9, 9, 0),
        Trend(6),
        Alternate(14),
        Beyond(2, 3, 2),
        Beyond(4, 5, 1),
        Band(15, 15, within=True),
        Band(8, 8, within=False),
    ],
}
_NAMED: dict[str, Rule] = {
    f"{name}{number}": Named(f"{name}{number}", rule)
    for name, rules in _SETS.items()
    for number, rule in enumerate(rules, 1)
}
_NAMED |= {name: any_of([r for key, r in _NAMED.items() if key[:-1] == name]) for name in _SETS}


def parse_rule(rule: RuleLike) -> Rule:
    """The `Rule` that a text stands for.

    Parameters
    ----------
    rule
        A rule as `Shewhart` takes it, such as "we", "2-of-3@2" or "2-of-2-kl", in any case. Several
        may be joined by commas or given as a list, and the result then signals when any of them
        does. A `Rule` is returned as it is.

    Examples
    --------
    >>> print(parse_rule("2-of-2-DR") | parse_rule("3-of-5-kl"))
    2-of-2-dr,3-of-5-kl
    """
    if isinstance(rule, Rule):
        return rule
    if isinstance(rule, str):
        return _parse(rule)
    if not isinstance(rule, list | tuple) or not rule:
        raise TypeError(f"rule must be a spelling, a Rule or a list of them, not {rule!r}")
    return any_of([parse_rule(member) for member in rule])


def spelling(rule: Rule) -> str:
    """The rule's spelling, with a whole set under its name."""
    text = str(rule)
    for name in _SETS:
        text = text.replace(str(_NAMED[name]), name)
    return text


@lru_cache(maxsize=256)
def _parse(text: str) -> Rule:
    return any_of([_single(word.strip().lower()) for word in text.split(",")])


def _single(word: str) -> Rule:
    """The rule that one word spells, such as "2-of-3-kl" or "trend-6"."""
    found = re.fullmatch(r"(\d{1,9})-of-(\d{1,9})(?:-(dr|kl))?", word)
    if found:
        k, w = int(found[1]), int(found[2])
        if not found[3] and k > 1:
            raise ValueError(
                f"rule {word!r} must say which points count together: {word}-dr (beyond either "
                f"limit) or {word}-kl (beyond the same limit)"
            )
        return KOfW(k, w, found[3] or "dr")
    if word in _NAMED:
        return _NAMED[word]
    found = re.fullmatch(r"(\d{1,9})-of-(\d{1,9})@([\d./e+-]+)", word)
    if found:
        return Beyond(int(found[1]), int(found[2]), found[3])
    found = re.fullmatch(r"mr@([\d./e+-]+)", word)
    if found:
        return MovingRange(real("C in mr@C", found[1]))
    found = re.fullmatch(r"(trend|alternate)-(\d{1,9})", word)
    if found:
        return (Trend if found[1] == "trend" else Alternate)(int(found[2]))
    raise ValueError(f"unknown rule {word!r}: a rule is {_SPELLINGS}, or several joined by commas")
