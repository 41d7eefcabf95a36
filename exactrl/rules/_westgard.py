"""Westgard's rules, for controls that come n to a run and are read as one sequence.

A run is judged once all its controls are in. So a rule that fires holds its signal until the end
of the run, and the other rules go on reading.
"""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from exactrl.rules._order import Trend
from exactrl.rules._rules import Detector, Letter, Rule, any_of
from exactrl.rules._zones import Beyond, Named

WIDEST_RANGE = 4
"""The largest range of a run's z-scores that range-4s allows."""
_DECIMALS = 8  # of a range, which is the difference of two points that were rounded to nine


@dataclass(frozen=True)
class Held(Named):
    """A rule whose signal waits for the end of the run."""

    n: int

    def _detectors(self, letters: Sequence[Letter]) -> list[Detector]:
        return [_Holding(each, self.n) for each in self.rule._detectors(letters)]


@dataclass(frozen=True)
class _Holding:
    """Its state is the place in the run, and the detector's state or None once it has fired."""

    detector: Detector
    n: int

    @property
    def start(self) -> Hashable:
        return 0, self.detector.start

    def step(self, state: Any, letter: int) -> Hashable | None:
        place = (state[0] + 1) % self.n
        inner = None if state[1] is None else self.detector.step(state[1], letter)
        return None if inner is None and not place else (place, inner)


class Opposite(Beyond):
    """Signals when, of the w points of one run, one is above c and one below -c."""

    def _detectors(self, letters: Sequence[Letter]) -> list[Detector]:
        sides = [below + 2 * above for below, above in map(self._marks, letters)]
        return [_Sides(self.w, sides)]

    def _firings(self, points: Letter) -> dict[int, tuple[int, ...]]:
        below, above = (mark.reshape(-1, self.w) for mark in self._marks(points))
        runs = np.flatnonzero(below.any(axis=1) & above.any(axis=1)).tolist()
        marked = [run * self.w + np.flatnonzero(below[run] | above[run]) for run in runs]
        return {int(at[-1]): tuple(at.tolist()) for at in marked}


@dataclass(frozen=True)
class _Sides:
    """Its state is the place in the run, and a bit for each side that the run has been on."""

    n: int
    sides: Sequence[int]
    start: Hashable = (0, 0)

    def step(self, state: Any, letter: int) -> Hashable | None:
        place, seen = (state[0] + 1) % self.n, state[1] | self.sides[letter]
        return None if seen == 3 else (place, seen if place else 0)


@dataclass(frozen=True)
class WideRange(Rule):
    """Signals when the n points of one run span more than 4, wherever they lie.

    Zones cannot tell that, so it has no detector, and a chain has to be told of it by its letters.
    """

    n: int

    def _detectors(self, letters: Sequence[Letter]) -> list[Detector]:
        return []

    def _firings(self, points: Letter) -> dict[int, tuple[int, ...]]:
        ranges = np.ptp(points.value.reshape(-1, self.n), axis=1).round(_DECIMALS)
        ends = (np.flatnonzero(ranges > WIDEST_RANGE) + 1) * self.n - 1
        return {end: (end,) for end in ends.tolist()}


def range_rule_number(rule: Rule) -> int | None:
    """The place of range-4s among a multirule's members, if it is one of them."""
    return next((at for at, each in enumerate(rule.members) if str(each) == "range-4s"), None)


def multirule(rules: str | Sequence[str], n: int) -> Rule:
    """The union of the rules with these names, joined by commas or slashes, or in a list."""
    words: Any = rules if isinstance(rules, list | tuple) else [rules]
    if not all(isinstance(word, str) for word in words):
        raise TypeError(f"rules must be names such as '1-3s,2-2s', not {rules!r:.60}")
    names = re.split("[,/]", ",".join(words).lower())
    return any_of([Held(*_single(name.strip(), n), n) for name in names])


def _single(word: str, n: int) -> tuple[str, Rule]:
    """The standard spelling of one of Westgard's rules, and the rule, for n controls to a run."""
    if re.fullmatch("r[-_:]?4s", word):
        return "r-4s", Opposite(1, n, 2)
    if re.fullmatch("range[-_:]?4s", word):
        return "range-4s", WideRange(n)
    found = re.fullmatch(r"([1-9]\d?)(?:of([1-9]\d?))?[-_:](\d(?:\.\d{0,8}[1-9])?)s", word)
    if found:
        k, w, c = found.groups()
        return re.sub("[_:]", "-", word), Beyond(int(k), int(w or k), c)
    found = re.fullmatch(r"([2-9]|[1-4]\d)[-_:]?([xt])", word)
    if found:
        k = int(found[1])
        return f"{k}{found[2]}", Beyond(k, k, 0) if found[2] == "x" else Trend(k)
    raise ValueError(
        f"unknown rule {word!r:.60}: Westgard's rules are written as 1-2s, 1-2.5s, 1-3s, 2-2s, "
        "2of3-2s, r-4s, range-4s, 3-1s, 4-1s, 6x to 12x and 7t, joined by commas"
    )
