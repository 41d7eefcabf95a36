"""Rules on zones measured in sigmas from the centre line, and the zones themselves."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from exactrl.docstrings._parameters import documented
from exactrl.numerics._checks import plain, real
from exactrl.rules._rules import INSIDE, LIMIT, LOWER, UPPER, Count, Detector, Letter, Rule


@documented(Count)
@dataclass(frozen=True)
class Beyond(Count):
    """The rule that signals when k of the last w points are beyond c sigmas, on the same side.

    Parameters
    ----------
    c
        The distance from the centre line, in standard deviations of one plotted point.
    """

    c: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "c", real("c in a k-of-w@c rule", self.c, low=0, high=1000))

    def _marks(self, point: Letter) -> list[Any]:
        c = self.c if isinstance(point.value, Fraction) else float(self.c)
        return [point.value < -c, point.value > c]

    def _cuts(self) -> set[Fraction]:
        return {-self.c, self.c}

    def __str__(self) -> str:
        return f"{self.k}-of-{self.w}@{short(self.c)}"


@dataclass(frozen=True)
class Band(Count):
    """Counts the points within one sigma, or those beyond it on either side."""

    within: bool

    def _marks(self, point: Letter) -> list[Any]:
        return [(abs(point.value) <= 1) == self.within]

    def _cuts(self) -> set[Fraction]:
        return {Fraction(-1), Fraction(1)}


@dataclass(frozen=True)
class Named(Rule):
    """A member of a well-known set."""

    name: str
    rule: Rule

    @property
    def _ordinal(self) -> bool:
        return self.rule._ordinal

    def _cuts(self) -> set[Fraction]:
        return self.rule._cuts()

    def _detectors(self, letters: Sequence[Letter]) -> list[Detector]:
        return self.rule._detectors(letters)

    def _firings(self, points: Letter) -> dict[int, tuple[int, ...]]:
        return self.rule._firings(points)

    def __str__(self) -> str:
        return self.name


def zone_letters(cuts: Sequence[Fraction]) -> tuple[Letter, ...]:
    """A letter for each zone between rising cuts, from the lowest zone up."""
    if list(cuts) == [-LIMIT, LIMIT]:
        return LOWER, INSIDE, UPPER
    if not cuts:
        return (INSIDE,)
    inner = [Letter(f"({short(a)},{short(b)})", (a + b) / 2) for a, b in itertools.pairwise(cuts)]
    below, above = f"<{short(cuts[0])}", f">{short(cuts[-1])}"
    return Letter(below, cuts[0] - 1), *inner, Letter(above, cuts[-1] + 1)


def short(number: Fraction) -> str:
    return str(number if number.denominator == 1 else plain(number))
