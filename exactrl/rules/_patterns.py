"""Rules on the letters of any alphabet. Letters are matched by how they print."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from exactrl.docstrings._parameters import documented
from exactrl.rules._rules import MAX_WINDOW, Count, Detector, Letter, Rule


@dataclass(frozen=True)
class Pattern(Rule):
    """The rule that signals when given letters come in a row, for `waiting_time`.

    Parameters
    ----------
    letters
        The letters in their order, as a string or a list. A set among them stands for any of its
        members.

    Examples
    --------
    >>> print(Pattern(["H", {"H", "T"}, "T"]))
    H [H|T] T
    """

    letters: Any

    def __post_init__(self) -> None:
        places = tuple(_names(place) for place in self.letters)
        if not 1 <= len(places) <= MAX_WINDOW or not all(places):
            raise ValueError(
                f"a pattern must have from 1 to {MAX_WINDOW:,} letters or non-empty sets of them, "
                f"not {self.letters!r:.60}"
            )
        object.__setattr__(self, "letters", places)

    def _detectors(self, letters: Sequence[Letter]) -> list[Detector]:
        _check_known(self, frozenset().union(*self.letters), letters)
        fits = [
            sum(1 << i for i, place in enumerate(self.letters) if str(letter.name) in place)
            for letter in letters
        ]
        return [_Matcher(len(self.letters), fits)]

    def __str__(self) -> str:
        return joined(map(_shown, self.letters))


@documented(Count)
@dataclass(frozen=True)
class Scan(Count):
    """The rule that signals when k of the last w trials have a given letter, for `waiting_time`.

    Parameters
    ----------
    letters
        The letter that counts, or a set of letters of which any counts.
    """

    letters: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        given = set(self.letters) if isinstance(self.letters, list) else self.letters
        object.__setattr__(self, "letters", _names(given))

    def _marks(self, point: Letter) -> list[Any]:
        return [str(point.name) in self.letters]

    def _detectors(self, letters: Sequence[Letter]) -> list[Detector]:
        _check_known(self, self.letters, letters)
        return super()._detectors(letters)

    def __str__(self) -> str:
        return f"{self.k}-of-{self.w} {_shown(self.letters)}"


@dataclass(frozen=True)
class _Matcher:
    """Bit i of its state is set if the last i + 1 letters begin the pattern."""

    length: int
    fits: Sequence[int]
    start: Hashable = 0

    def step(self, state: int, letter: int) -> int | None:
        state = (state << 1 | 1) & self.fits[letter]
        return None if state >> self.length - 1 else state


def joined(names: Iterable[object]) -> str:
    """Letters in a row, with spaces unless each is one character."""
    words = list(map(str, names))
    return ("" if all(len(word) == 1 for word in words) else " ").join(words)


def _names(place: object) -> frozenset[str]:
    return frozenset(map(str, place if isinstance(place, set | frozenset) else [place]))


def _shown(names: frozenset[str]) -> str:
    return min(names) if len(names) == 1 else f"[{'|'.join(sorted(names))}]"


def _check_known(rule: Rule, names: frozenset[str], letters: Sequence[Letter]) -> None:
    alphabet = [str(letter.name) for letter in letters]
    unknown = names.difference(alphabet)
    if unknown:
        raise ValueError(
            f"{min(unknown)!r} in {rule} is not in the alphabet: {', '.join(alphabet)}"
        )
