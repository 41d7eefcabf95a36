"""Runs rules: what makes a chart signal."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple, Protocol

import numpy as np

from exactrl.docstrings._parameters import documented
from exactrl.numerics._allowance import spend
from exactrl.numerics._checks import choice, integer

MAX_WINDOW = 1000
MAX_MEMBERS = 200
LIMIT = 3
"""Where the control limits stand on the scale that rules see."""


class Letter(NamedTuple):
    """All that a rule can see of one point. In monitoring, the fields hold arrays."""

    name: Any
    value: Any = None
    """The point, or any point of its zone, on the scale where the limits are -3 and 3."""
    step: Any = 0
    """1 if the point is above the one before, -1 if below, 0 if equal or the first."""
    move: Any = 0
    """In monitoring, how far it is from the one before, or 0 if a sample is missing between."""


INSIDE, LOWER, UPPER = Letter("0", 0), Letter("L", -LIMIT - 1), Letter("U", LIMIT + 1)


class Detector(Protocol):
    """A machine that reads letters until it fires."""

    @property
    def start(self) -> Hashable:
        """The state before any letter."""

    def step(self, state: Any, letter: int) -> Hashable | None:
        """The state after the letter with this number, or None on firing."""


class Rule(ABC):
    """The base class of runs rules. `first | second` is the rule that signals when either does."""

    @property
    def members(self) -> tuple["Rule", ...]:
        """The single rules that this one is made of."""
        return (self,)

    def _cuts(self) -> set[Fraction]:
        """The boundaries between the zones that the rule tells apart."""
        return set()

    @property
    def _ordinal(self) -> bool:
        """Whether the rule compares each point with the one before."""
        return False

    @abstractmethod
    def _detectors(self, letters: Sequence[Letter]) -> list[Detector]:
        """Machines, of which one fires whenever the rule signals."""

    def _firings(self, points: Letter) -> dict[int, tuple[int, ...]]:
        """For each position at which a single rule signals, the positions that make it do so."""
        raise TypeError(f"rule {self} cannot be applied to measurements")

    def __or__(self, other: "Rule") -> "Rule":
        if not isinstance(other, Rule):
            return NotImplemented
        return any_of([self, other])


@dataclass(frozen=True)
class AnyOf(Rule):
    """Signals when any of its rules does."""

    rules: tuple[Rule, ...]

    @property
    def members(self) -> tuple[Rule, ...]:
        return self.rules

    def _detectors(self, letters: Sequence[Letter]) -> list[Detector]:
        return [detector for rule in self.rules for detector in rule._detectors(letters)]

    def _cuts(self) -> set[Fraction]:
        return {cut for rule in self.rules for cut in rule._cuts()}

    def __str__(self) -> str:
        return ",".join(map(str, self.rules))


def any_of(rules: Sequence[Rule]) -> Rule:
    """The union of some rules, without repeats."""
    members = tuple(dict.fromkeys(member for rule in rules for member in rule.members))
    if len(members) > MAX_MEMBERS:
        raise ValueError(f"at most {MAX_MEMBERS} rules can be joined, not {len(members)}")
    return members[0] if len(members) == 1 else AnyOf(members)


@dataclass(frozen=True)
class Count(Rule):
    """Signals when k of the last w points bear the same mark, the last point being one of them.

    Parameters
    ----------
    k
        The number of points that must count for a signal.
    w
        The number of latest points among which they are counted.
    """

    k: int
    w: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "w", integer("the window w of a rule", self.w, 1, MAX_WINDOW))
        object.__setattr__(self, "k", integer("k in a k-of-w rule", self.k, 1, self.w))

    @abstractmethod
    def _marks(self, point: Letter) -> list[Any]:
        """For each mark that the rule counts, whether the point bears it."""

    def _detectors(self, letters: Sequence[Letter]) -> list[Detector]:
        spend(self.w**2)  # a counter has w states or more, and a step may shed w marks
        marks = zip(*(self._marks(letter) for letter in letters), strict=True)
        return [_Counter(self.k, self.w, marked) for marked in marks]

    def _firings(self, points: Letter) -> dict[int, tuple[int, ...]]:
        firings = {}
        for marked in self._marks(points):
            at = np.flatnonzero(marked)
            spans = at[self.k - 1 :] - at[: max(len(at) - self.k + 1, 0)]
            for first in np.flatnonzero(spans < self.w):
                members = tuple(at[first : first + self.k].tolist())
                firings[members[-1]] = members
        return firings


@dataclass(frozen=True)
class _Counter:
    """Its state is the recent marks as bits, less those too old ever to be among k of w."""

    k: int
    w: int
    marked: Sequence[Any]
    start: Hashable = 0

    def step(self, state: int, letter: int) -> int | None:
        state = state << 1 | bool(self.marked[letter])
        if state.bit_count() >= self.k:
            return None
        while state.bit_length() - state.bit_count() > self.w - self.k:
            state ^= 1 << state.bit_length() - 1
        return state


@documented(Count)
@dataclass(frozen=True)
class KOfW(Count):
    """The rule that signals when k of the last w points are on or beyond a control limit.

    Parameters
    ----------
    kind
        With "kl" (Klein 2000), the points must be beyond the same limit. With "dr" (Derman and Ross
        1997), they may be beyond either.
    """

    kind: str = "kl"

    def __post_init__(self) -> None:
        super().__post_init__()
        kind = choice("kind", self.kind, ("dr", "kl"))
        object.__setattr__(self, "kind", "dr" if self.w == 1 else kind)

    def _marks(self, point: Letter) -> list[Any]:
        lower, upper = point.value <= -LIMIT, point.value >= LIMIT
        return [lower | upper] if self.kind == "dr" else [lower, upper]

    def _cuts(self) -> set[Fraction]:
        return {Fraction(-LIMIT), Fraction(LIMIT)}

    def __str__(self) -> str:
        return "1-of-1" if self.w == 1 else f"{self.k}-of-{self.w}-{self.kind}"
