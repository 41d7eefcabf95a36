"""Rules that compare neighbouring points. Equal neighbours break a run."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from exactrl.docstrings._parameters import documented
from exactrl.numerics._checks import either, integer, real
from exactrl.rules._rules import Detector, Letter, Rule
from exactrl.rules._zones import short


@dataclass(frozen=True, init=False)
class Ordinal(Rule):
    """Signals when, over w points, each step's direction is `_turn` times that of the last.

    Parameters
    ----------
    w
        The number of points in a row.
    n
        Another name for `w`.
    """

    w: int
    _turn: ClassVar[int]
    _most: ClassVar[int]

    def __init__(self, w: int | None = None, *, n: int | None = None) -> None:
        name = f"N in {type(self).__name__.lower()}-N"
        object.__setattr__(self, "w", integer(name, either(w=w, n=n), 2, self._most))

    @property
    def n(self) -> int:
        """Another name for w."""
        return self.w

    @property
    def _ordinal(self) -> bool:
        return True

    def _detectors(self, letters: Sequence[Letter]) -> list[Detector]:
        return [_Steps(self.w - 1, self._turn, [letter.step for letter in letters])]

    def _firings(self, points: Letter) -> dict[int, tuple[int, ...]]:
        steps = points.step
        at = np.arange(len(steps))
        continues = (steps != 0) & (steps == self._turn * np.roll(steps, 1))
        began = np.maximum.accumulate(np.where(continues, 0, at))
        ends = np.flatnonzero((steps != 0) & (at - began >= self.w - 2)).tolist()
        return {end: tuple(range(end - self.w + 1, end + 1)) for end in ends}

    def __str__(self) -> str:
        return f"{type(self).__name__.lower()}-{self.w}"


@documented(Ordinal)
class Trend(Ordinal):
    """The rule that signals when w points in a row rise, or w in a row fall."""

    _turn = 1
    _most = 50  # each point of a trend cancels about one of the guard bits


@documented(Ordinal)
class Alternate(Ordinal):
    """The rule that signals when w points in a row go up and down in turn."""

    _turn = -1
    _most = 100


@dataclass(frozen=True)
class MovingRange(Rule):
    """Signals when a point is more than c sigma from the one before."""

    c: Fraction
    w: ClassVar[int] = 2

    def __post_init__(self) -> None:
        object.__setattr__(self, "c", real("C in mr@C", self.c, above=0, high=1000))

    @property
    def _ordinal(self) -> bool:
        return True

    def _detectors(self, letters: Sequence[Letter]) -> list[Detector]:
        raise TypeError(f"rule {self} has no finite automaton: a Shewhart chart computes it")

    def _firings(self, points: Letter) -> dict[int, tuple[int, ...]]:
        return {end: (end - 1, end) for end in np.flatnonzero(points.move > float(self.c)).tolist()}

    def __str__(self) -> str:
        return f"mr@{short(self.c)}"


@dataclass(frozen=True)
class _Steps:
    """Its state is the last direction and the number of steps in the current run."""

    needed: int
    turn: int
    directions: Sequence[int]
    start: Hashable = (0, 0)

    def step(self, state: Any, letter: int) -> Hashable | None:
        direction = self.directions[letter]
        count = abs(direction) * (state[1] + 1 if direction == self.turn * state[0] else 1)
        return None if count >= self.needed else (direction, count)
