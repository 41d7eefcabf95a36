"""The spelling of rules."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import TypeAlias

from exactrl.rules._rules import KOfW, Rule, any_of

RuleLike: TypeAlias = str | Rule | Iterable[str | Rule]

_SPELLINGS = "1-of-1, K-of-W-dr or K-of-W-kl"


def parse_rule(rule: RuleLike) -> Rule:
    """The rule with this spelling, or the union of several.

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


@lru_cache(maxsize=256)
def _parse(text: str) -> Rule:
    return any_of([_single(word.strip().lower()) for word in text.split(",")])


def _single(word: str) -> Rule:
    if found := re.fullmatch(r"(\d{1,9})-of-(\d{1,9})(?:-(dr|kl))?", word):
        k, w = int(found[1]), int(found[2])
        if not found[3] and k > 1:
            raise ValueError(
                f"rule {word!r} must say which points count together: {word}-dr (beyond either "
                f"limit) or {word}-kl (beyond the same limit)"
            )
        return KOfW(k, w, found[3] or "dr")
    raise ValueError(f"unknown rule {word!r}: a rule is {_SPELLINGS}, or several joined by commas")
