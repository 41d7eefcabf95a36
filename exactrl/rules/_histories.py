"""The states of an automaton in words.

A state stands for every history of points that leaves the rules with the same future. It is
described by the shortest such history.
"""

import itertools
import re
from collections.abc import Sequence

from exactrl.numerics._wording import counted

ABOUT_HISTORIES = (
    "A state is what the rules must remember of the past. Pasts that have the same future share a "
    "state, which is named after the shortest of them."
)
ABOUT_ZONES = "Zones are on the scale where the centre is 0 and the control limits are -3 and 3."
_LIMITS = {"L": "below the lower limit", "0": "within the limits", "U": "above the upper limit"}


def zone_in_words(name: str) -> str:
    """Where a point is, from the name of its zone or its line."""
    between = re.fullmatch(r"\((.+),(.+)\)", name)
    if between:
        return f"between {between[1]} and {between[2]}"
    sides = {"<": "below", ">": "above", "=": "on the line at"}
    return _LIMITS.get(name) or f"{sides[name[0]]} {name[1:]}"


def history_in_words(descriptions: Sequence[str], noun: str) -> str:
    """A history of points or trials, each of which has a description such as "above 2"."""
    if not descriptions:
        return f"as at the start, before any {noun}"
    runs = itertools.groupby(descriptions)
    parts = [f"{counted(len(list(run)), noun)} {words}" for words, run in runs]
    return "after " + ", then ".join(parts)
