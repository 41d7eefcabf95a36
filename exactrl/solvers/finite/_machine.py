"""A scheme that is a finite-state machine, and its run length.

The machine sorts each plotted point into a cell, such as a zone or a whole number, and its next
state depends only on its state and that cell. With independent points the state is an absorbing
Markov chain (Brook and Evans 1972). If N holds its transitions, the ARLs from each state solve

    (I - N) m = 1.

Nothing is discretised, and `runlength` solves the chain without subtraction, so the only error is
that of rounding.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._errors import TooLarge
from exactrl.numerics._types import Number
from exactrl.rules._automaton import MAX_STATES, Automaton
from exactrl.runlength._chain_pair import AutomatonPair, LawAfterChange
from exactrl.runlength._costs import Cost
from exactrl.statistics._lattice import Lattice
from exactrl.statistics._law import PointLaw

MAX_MOVES = 2_000_000
"""The limit on the states times the cells. Listing so many takes a few seconds."""
_FEW_STATES, _MANY_STATES = 10, 300  # between which LAPACK is quicker than our own elimination
_SHORT_ARL = 2000  # an ordinary solve multiplies rounding errors by about the ARL


class Machine(ABC):
    """A finite-state machine, whose letters are cells of the plotted point's range.

    On whole numbers these are (cut, next cut], from the lowest up, which the defaults below assume.
    """

    cuts: Sequence[int]
    names: Sequence[Hashable]
    """The names of the rules that can signal."""
    method: str
    about_states: str
    """A sentence or two on what the states are."""
    recorded_costs: Sequence[Cost] = ()
    """Those for which `costs` has an answer."""

    @abstractmethod
    def automaton(self, possible: tuple[bool, ...], apart: bool) -> tuple[Automaton, Sequence[str]]:
        """The states that these letters lead to, and any labels that they have of their own."""

    @abstractmethod
    def meaning(self, label: str) -> str:
        """What the state with this label stands for, in words."""

    def possible(self, law: Any) -> tuple[bool, ...]:
        """Whether each letter can occur under a law."""
        return law.possible(self.cuts)

    def chances(self, ar: Arithmetic, law: Any) -> Sequence[Number | None]:
        """The chance of each letter, or None for one that cannot occur."""
        return law.chances(ar, self.cuts)

    def formulas(self, law: Any) -> list[Any]:
        """The irrational numbers and symbols of which exact results are rational functions."""
        return law.formulas()

    def costs(self, ar: Arithmetic, cost: Cost, apart: bool) -> Sequence[Number] | None:
        """The cost of the next sample from each state of the automaton, if it records that."""
        return None

    def quick_mean(self, law: Lattice) -> tuple[float, float] | None:
        """The ARL from the start and its absolute error, if a shortcut can vouch for them."""
        return None


def require_size(states: int, letters: int, advice: str) -> None:
    """Refuse a machine that is past the limits."""
    if states > MAX_STATES or states * letters > MAX_MOVES:
        raise TooLarge(
            f"the chain is too large: the limits are {MAX_STATES:,} states and {MAX_MOVES:,} moves "
            f"among them; {advice}"
        )


@dataclass(eq=False)
class MachinePair(AutomatonPair):
    """A machine's chains, under the laws of a point after the change and before it."""

    machine: Machine
    after: PointLaw
    before: PointLaw
    reads_before: bool
    """Whether the automaton also reads the letters that can occur only before the change."""
    apart: bool = False

    def __post_init__(self) -> None:
        self.names, self.about_states = self.machine.names, self.machine.about_states

    @property
    def automaton(self) -> Automaton:
        return self._labelled[0]

    def possible(self, changed: bool) -> list[tuple[bool, ...]]:
        return [self.machine.possible(self.after if changed else self.before)]

    def chances(self, ar: Arithmetic, changed: bool) -> list[Sequence[Number | None]]:
        return [self.machine.chances(ar, self.after if changed else self.before)]

    def labels(self) -> Sequence[str]:
        return self._labelled[1] or list(map(self._label, range(len(self.automaton))))

    def meaning(self, state: int) -> str:
        return self.machine.meaning(self._label(state))

    def _label(self, state: int) -> str:
        """The machine's own, or else the shortest run of letters that leads to the state."""
        automaton, own = self._labelled
        if own:
            return own[state]
        return " ".join(automaton.letters[x].name for x in automaton.histories[state]) or "start"

    def told_apart(self) -> "MachinePair":
        return self if self.apart else replace(self, apart=True)

    def with_both(self) -> "MachinePair":
        return self if self.reads_before else replace(self, reads_before=True)

    def costs(self, ar: Arithmetic, cost: Cost) -> Sequence[Number] | None:
        return self.machine.costs(ar, cost, self.apart)

    def recorded_costs(self) -> Sequence[Cost]:
        return self.machine.recorded_costs

    @cached_property
    def _labelled(self) -> tuple[Automaton, Sequence[str]]:
        possible = self.machine.possible(self.after)
        if self.reads_before:
            both = zip(possible, self.machine.possible(self.before), strict=True)
            possible = tuple(map(any, both))
        return self.machine.automaton(possible, self.apart)


class MachineLaw(LawAfterChange):
    """A machine's run length. Its chain is built when needed, which for a mean may be never."""

    pair: MachinePair

    def __init__(
        self, machine: Machine, law: Any, before: Any = None, start: str = "zero", tau: int = 0
    ) -> None:
        is_delayed = start != "zero" or tau > 0
        pair = MachinePair(machine, law, law if before is None else before, is_delayed)
        super().__init__(pair, start, tau, machine.method)
        self._is_known_finite = False

    def is_quick(self) -> bool:
        return self.pair.after.is_quick and self.pair.before.is_quick and super().is_quick()

    def quick_mean(self) -> tuple[float, float] | None:
        pair: Any = self.pair
        found = None if pair.reads_before else pair.machine.quick_mean(pair.after)
        self._is_known_finite = found is not None
        return found

    def finite(self, order: int) -> bool:
        return self._is_known_finite or super().finite(order)

    def dense_mean(self) -> float | None:
        """The mean from the start by one dense solve, if that is quicker and keeps ten digits."""
        table = self.pair.automaton.array
        if not _FEW_STATES < len(table) <= _MANY_STATES:
            return None
        chances = np.array([x or 0.0 for x in self.pair.chances(DOUBLE, changed=True)[0]])
        states, letters = np.nonzero(table >= 0)
        matrix = np.eye(len(table))
        np.subtract.at(matrix, (states, table[states, letters]), chances[letters] / chances.sum())
        try:
            means = np.linalg.solve(matrix, np.ones(len(table)))
        except np.linalg.LinAlgError:
            return None
        return float(means[0]) if abs(means).max() < _SHORT_ARL else None
