"""The wait for a rule among independent or Markov-dependent trials.

Each trial gives a letter, and the rule's automaton reads them. Its state, with the last letter if
the next depends on that, is then an absorbing Markov chain (Fu and Koutras 1994).
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, TypeAlias

from exactrl.numerics._arithmetic import DOUBLE, PROBE, Arithmetic
from exactrl.numerics._errors import Imprecise
from exactrl.numerics._precision import Precision
from exactrl.numerics._types import Number
from exactrl.rules._automaton import MAX_STATES, Automaton, automaton, situate
from exactrl.rules._histories import ABOUT_HISTORIES, ABOUT_ZONES, history_in_words, zone_in_words
from exactrl.rules._patterns import joined
from exactrl.rules._rules import INSIDE, Letter, Rule
from exactrl.rules._zones import zone_letters
from exactrl.runlength._chain_pair import AutomatonPair, LawAfterChange
from exactrl.runlength._markov import ChainRunLength, change_of

Chances: TypeAlias = Callable[[Arithmetic], Sequence[Sequence[Number]]]
"""In any arithmetic, one or more rows that give each letter's chance."""

_LEAST_CHANCE = 1e-290  # a smaller float has begun to lose digits


@dataclass(frozen=True)
class Trials:
    """A rule and the letters it reads. Row 0 of the chances is that of the first trial."""

    rule: Rule
    letters: tuple[Letter, ...]
    chances: Chances
    follows: tuple[int, ...] | None = None
    """The row of chances that comes after each letter; always row 0 if None."""
    history: tuple[int, ...] = ()
    """The numbers of the letters that count as already seen."""
    start: str = "zero"
    before: Chances | None = None
    """The chances before the change, if they are not the same."""
    names: Sequence[Hashable] | None = None
    """What the user calls each member of the rule."""
    tau: int = 0
    """The number of trials before the change."""
    build: Callable[[bool], Automaton] | None = None
    """Gives the automaton, with the members told apart or not, if the rule's own will not do."""
    has_formulas: bool = False
    """Whether an exact arithmetic can evaluate the chances, which lets a proof enclose them."""
    about_letters: str = ""
    """A sentence on what a letter is, if it is neither a zone nor one that the user named."""

    def run_length(self, precision: Precision) -> ChainRunLength:
        after = _LetterChances(self.chances, precision)
        before = _LetterChances(self.before, precision) if self.before else after
        pair = _TrialsPair(self, before, after, self.start != "zero" or self.tau > 0)
        law = LawAfterChange(pair, self.start, self.tau)
        return ChainRunLength(law, precision, change_of(pair, lambda: precision))


class _LetterChances:
    """Rows of chances, and which of them are not 0."""

    def __init__(self, chances: Chances, precision: Precision) -> None:
        self._chances, self._first_arithmetic = cache(chances), precision.field or DOUBLE

    @cached_property
    def possible(self) -> list[list[bool]]:
        """Whether each letter can occur. A float of 0 may be an underflow, so balls decide that."""
        ar = self._first_arithmetic
        rows: Any
        try:
            with ar.active():
                rows = self._chances(ar)
        except Imprecise:  # a chance that is only known roughly may yet make no difference
            rows = [[0]]
        if ar is DOUBLE and min(map(min, rows)) < _LEAST_CHANCE:
            with PROBE.active():
                rows = self._chances(PROBE)
        # A ball that may be 0 is neither equal nor unequal to it, and counts as possible.
        return [[not chance == 0 for chance in row] for row in rows]  # noqa: SIM201

    def __call__(self, ar: Arithmetic) -> list[list[Number | None]]:
        """The rows in an arithmetic, with None for each letter that cannot occur."""
        rows = [
            [chance if can else None for chance, can in zip(row, possible, strict=True)]
            for row, possible in zip(self._chances(ar), self.possible, strict=True)
        ]
        if ar is DOUBLE and any(p is not None and p < _LEAST_CHANCE for row in rows for p in row):
            raise Imprecise("a chance is below the range of a float")
        return rows


@dataclass(eq=False)
class _TrialsPair(AutomatonPair):
    """The chains of a rule's automaton."""

    trials: Trials
    before: _LetterChances
    after: _LetterChances
    reads_before: bool
    """Whether the automaton also reads the letters that can occur only before the change."""
    apart: bool = False

    def __post_init__(self) -> None:
        self.names = self.trials.names or [str(member) for member in self.trials.rule.members]

    @cached_property
    def automaton(self) -> Automaton:
        trials, before = self.trials, self.before if self.reads_before else self.after
        possible = tuple(
            tuple(p or q for p, q in zip(*rows, strict=True))
            for rows in zip(self.after.possible, before.possible, strict=True)
        )
        if trials.build:
            whole = trials.build(self.apart)
        else:
            whole = automaton(trials.rule, trials.letters, apart=self.apart, limit=MAX_STATES)
        follows = trials.follows or (0,) * len(trials.letters)
        return situate(whole, trials.history, follows, possible)

    def possible(self, changed: bool) -> list[list[bool]]:
        return (self.after if changed else self.before).possible

    def chances(self, ar: Arithmetic, changed: bool) -> list[list[Number | None]]:
        return (self.after if changed else self.before)(ar)

    def labels(self) -> list[str]:
        """Each state is labelled with the shortest run of letters that leads to it."""
        names, seen = [letter.name for letter in self.trials.letters], self.trials.history
        return [
            joined(names[letter] for letter in seen + history) or "start"
            for history in self.automaton.histories
        ]

    @property
    def about_states(self) -> str:  # type: ignore[override]
        has_lines = self._reads_zones and INSIDE not in self.trials.letters
        letters = ABOUT_ZONES if has_lines else self.trials.about_letters
        return f"{ABOUT_HISTORIES} {letters}".strip()

    def meaning(self, state: int) -> str:
        history = self.trials.history + self.automaton.histories[state]
        names = [self.trials.letters[letter].name for letter in history]
        if self._reads_zones:
            return history_in_words(list(map(zone_in_words, names)), "point")
        return history_in_words([f"giving {name}" for name in names], "trial")

    @property
    def _reads_zones(self) -> bool:
        cuts = sorted(self.trials.rule._cuts())
        return bool(cuts) and set(self.trials.letters) <= set(zone_letters(cuts))

    def told_apart(self) -> "_TrialsPair":
        return self if self.apart else replace(self, apart=True)

    def with_both(self) -> "_TrialsPair":
        return self if self.reads_before else replace(self, reads_before=True)
