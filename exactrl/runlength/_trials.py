"""The wait for a rule among independent or Markov-dependent trials, as one chain."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TypeAlias

from exactrl.numerics._arithmetic import DOUBLE, PROBE, Arithmetic, Number
from exactrl.numerics._errors import Imprecise
from exactrl.numerics._precision import Precision
from exactrl.rules._automaton import Automaton, automaton, situate
from exactrl.rules._patterns import joined
from exactrl.rules._rules import Letter, Rule
from exactrl.runlength._chain import Chain, Vector
from exactrl.runlength._embedded import MAX_CHAIN, ChainLaw, Legend, outline, require_steady_state
from exactrl.runlength._markov import ChainRunLength
from exactrl.runlength._steady import steady_state

Chances: TypeAlias = Callable[[Arithmetic], Sequence[Sequence[Number]]]
"""In any arithmetic, one or more rows that give each letter's chance."""

_TINY = 1e-290


class Odds:
    """Rows of chances, with None for each letter that cannot occur."""

    def __init__(self, chances: Chances, precision: Precision) -> None:
        self._chances = cache(chances)
        probe = precision.field or DOUBLE
        try:
            with probe.active():
                rows = self._chances(probe)
        except Imprecise:  # a chance that is only known roughly may yet make no difference
            rows = [[0]]
        if probe is DOUBLE and min(map(min, rows)) < _TINY:  # a float 0 may be an underflow
            with PROBE.active():
                rows = self._chances(PROBE)
        self.shape = [[None if chance == 0 else 1 for chance in row] for row in rows]

    def __call__(self, ar: Arithmetic) -> list[list[Number]]:
        rows = [
            [chance if known else None for chance, known in zip(row, shape, strict=True)]
            for row, shape in zip(self._chances(ar), self.shape, strict=True)
        ]
        if ar is DOUBLE and any(p is not None and p < _TINY for row in rows for p in row):
            raise Imprecise("a chance is below the range of a float")
        return rows


@dataclass(frozen=True)
class Trials:
    """A rule and the letters it reads. Row 0 of the chances is that of the first trial."""

    rule: Rule
    letters: tuple[Letter, ...]
    chances: Chances
    follows: tuple[int, ...] | None = None
    """The row of chances that comes after each letter; always row 0 if None."""
    history: tuple[int, ...] = ()
    start: str = "zero"
    before: Chances | None = None
    """The chances that lead to a steady state, if they are not the same."""
    names: Sequence[Hashable] | None = None

    def run_length(self, precision: Precision) -> ChainRunLength:
        return ChainRunLength(self.law(precision), precision, partial(self._change, precision))

    def law(self, precision: Precision, apart: bool = False) -> ChainLaw:
        """The law of the wait. With `apart`, its chain has a way out for each cause of a signal."""
        now = Odds(self.chances, precision)
        earlier = Odds(self.before, precision) if self.before and self._delayed else now
        machine = self._automaton(now, earlier, apart)
        shape = Chain.driven(machine, *now.shape)
        if self._delayed:
            lead = Chain.driven(machine, *earlier.shape)
            visited = lead.reachable()
            shape = replace(shape, start={visited[i]: 1 for i in self._reached(lead.only(visited))})
        kept = shape.reachable()

        def build(ar: Arithmetic) -> Chain:
            chain = Chain.driven(machine, *now(ar))
            if self._delayed:
                masses = self._masses(ar, Chain.driven(machine, *earlier(ar)).only(visited))
                chain = replace(chain, start={visited[i]: mass for i, mass in masses.items()})
            return chain.only(kept)

        told_apart = None if apart else partial(self.law, precision, apart=True)
        legend = replace(self._legend(machine, kept, apart), apart=told_apart)
        return ChainLaw(shape.only(kept), build, legend)

    def _change(self, precision: Precision, apart: bool) -> tuple[ChainRunLength, ChainRunLength]:
        """See `Change`."""
        now = Odds(self.chances, precision)
        earlier = Odds(self.before, precision) if self.before else now
        machine = self._automaton(now, earlier, apart)
        legend = self._legend(machine, range(len(machine)), apart)

        def whole(odds: Odds) -> ChainRunLength:
            shape = Chain.driven(machine, *odds.shape)
            law = ChainLaw(shape, lambda ar: Chain.driven(machine, *odds(ar)), legend)
            return ChainRunLength(law, precision)

        return whole(earlier), whole(now)

    def _automaton(self, now: Odds, earlier: Odds, apart: bool) -> Automaton:
        """The smallest that reads the letters which can occur before the change or after it."""
        possible = tuple(
            tuple(bool(p or q) for p, q in zip(*rows, strict=True))
            for rows in zip(now.shape, earlier.shape, strict=True)
        )
        machine = automaton(self.rule, self.letters, apart=apart)
        machine = situate(machine, self.history, self.follows or (0,) * len(self.letters), possible)
        if len(machine) > MAX_CHAIN:
            raise ValueError(
                f"rule {self.rule} needs a chain of {len(machine):,} states: the limit is "
                f"{MAX_CHAIN:,}"
            )
        return machine

    def _legend(self, machine: Automaton, states: Sequence[int], apart: bool) -> Legend:
        """Each state is labelled with the shortest run of letters that leads to it."""
        names = self.names or [str(member) for member in self.rule.members]
        return Legend(
            lambda: [
                joined(self.letters[i].name for i in self.history + machine.histories[state])
                or "start"
                for state in states
            ],
            lambda signal: fired(names, signal) if apart else ("signal",),
            names,
        )

    @property
    def _delayed(self) -> bool:
        return self.start != "zero"

    def _reached(self, lead: Chain) -> Iterable[int]:
        """The states in which the change can find a chain of this shape."""
        require_steady_state(outline(lead), self.start)
        return range(len(lead.rows))

    def _masses(self, ar: Arithmetic, lead: Chain) -> Vector:
        """And their chances."""
        return steady_state(ar, lead, self.start)


def fired(names: Sequence[Hashable], signal: int) -> tuple[Hashable, ...]:
    """The names of the rules behind a signal of an automaton that tells them apart."""
    return tuple(name for i, name in enumerate(names, 1) if -signal >> i & 1)
