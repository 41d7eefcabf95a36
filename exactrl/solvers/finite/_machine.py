"""A scheme that is a finite machine reading cells of a lattice, and its run length."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._errors import Imprecise
from exactrl.rules._automaton import Automaton
from exactrl.runlength._chain import Chain, Kind, Vector
from exactrl.runlength._costs import Cost
from exactrl.runlength._embedded import MAX_CHAIN, ChainLaw, Legend, outline, require_steady_state
from exactrl.runlength._large_chain import settled_chain
from exactrl.runlength._steady import normalised, steady_state
from exactrl.runlength._stepping import SteppedRun
from exactrl.runlength._trials import fired
from exactrl.statistics._lattice import Lattice, TooLarge

MAX_STATES = 100_000
MAX_MOVES = 1_000_000
_DENSE = 300


class Machine(ABC):
    """Its letters are the cells (cut, next cut], from the lowest up."""

    cuts: Sequence[int]
    names: Sequence[Hashable]
    method: str

    @abstractmethod
    def automaton(self, possible: tuple[bool, ...], apart: bool) -> tuple[Automaton, Sequence[str]]:
        """The states that these letters lead to, and any names that they have of their own."""

    def possible(self, law: Any) -> tuple[bool, ...]:
        """Whether each letter can occur under a law."""
        return law.possible(self.cuts)

    def chances(self, ar: Arithmetic, law: Any) -> list[Number]:
        """The chance of each letter, or None for one that cannot occur."""
        return law.chances(ar, self.cuts)

    def formulas(self, law: Any) -> list[Any]:
        """The irrational numbers and symbols of which exact results are rational functions."""
        return law.formulas()

    def costs(self, ar: Arithmetic, cost: Cost, apart: bool) -> Sequence[Number] | None:
        """The cost of the next sample from each state of the automaton, if it records that."""
        return None

    def work(self, chain: Chain) -> float:
        """Roughly, the operations that it takes to solve a chain of this machine's."""
        size = len(chain.rows)
        return sum(map(len, chain.rows)) * size / 10

    def quick_mean(self, law: Lattice) -> tuple[float, float] | None:
        """As `Law.quick_mean`, from the start."""
        return None


def require_size(states: int, letters: int, advice: str) -> None:
    if states > MAX_STATES or states * letters > MAX_MOVES:
        raise TooLarge(
            f"the chain is too large: the limits are {MAX_STATES:,} states and {MAX_MOVES:,} moves "
            f"among them; {advice}"
        )


class MachineLaw(ChainLaw):
    """The chain of a machine. It is built when first needed, which for a mean may be never."""

    def __init__(
        self,
        machine: Machine,
        law: Lattice,
        before: Lattice | None = None,
        start: str = "zero",
        tau: int = 0,
        apart: bool = False,
    ) -> None:
        self._machine, self._law, self._start, self._tau = machine, law, start, tau
        self._before, self._told_apart = before if tau or start != "zero" else None, apart
        self._chains = {}
        self.names, self.method = machine.names, machine.method

    @cached_property
    def _quick(self) -> tuple[float, float] | None:
        return None if self._before else self._machine.quick_mean(self._law)

    def quick_mean(self) -> tuple[float, float] | None:
        return self._quick

    def dense_mean(self) -> float | None:
        """The mean from the start by one dense solve, if that is quicker and keeps ten digits."""
        table = np.array(self._automaton[0].table)
        if not 10 < len(table) <= _DENSE:
            return None
        chances = np.array([x or 0.0 for x in self._machine.chances(DOUBLE, self._law)])
        matrix, (states, letters) = np.eye(len(table)), np.nonzero(table >= 0)
        np.subtract.at(matrix, (states, table[states, letters]), chances[letters] / chances.sum())
        with suppress(np.linalg.LinAlgError):
            means = np.linalg.solve(matrix, np.ones(len(table)))
            if abs(means).max() < 2000:  # which bounds the growth of the chances' rounding
                return float(means[0])
        return None

    def finite(self, order: int) -> bool:
        return bool(self.__dict__.get("_quick")) or super().finite(order)

    def moments(self, ar: Arithmetic, order: int, skip: int) -> tuple[Sequence[Number], float]:
        if ar is DOUBLE and self._machine.work(self._shape) > 1e6:
            values, digits = self._hazards.moments(order, skip), 11.0
        else:
            self._require_work(ar, self._machine.work(self._shape))
            values, digits = super().moments(ar, order, skip)  # type: ignore[assignment]
        if ar is DOUBLE and not 1e-250 < values[0] < 1e250 and self.longest() > skip:
            raise Imprecise("a moment rests on chances below the range of a float")
        return values, digits

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        if len(self._shape.rows) <= _DENSE:
            return super().probabilities(ar, kind, steps)
        if ar is DOUBLE:
            return self._hazards.probabilities(ar, kind, steps)
        self._require_work(ar, steps[-1] * sum(map(len, self._shape.rows)))
        return self.chain(ar).probabilities(None, kind, steps)

    def generating(self, ar: Arithmetic, z: Number) -> Number:
        self._require_work(ar, self._machine.work(self._shape))
        return super().generating(ar, z)

    def costs(self, ar: Arithmetic, cost: Cost) -> Sequence[Number] | None:
        self._require_work(ar, self._machine.work(self._shape))
        costs = self._machine.costs(ar, cost, self._told_apart)
        return None if costs is None else [costs[state] for state in self._layout[1]]

    def _first_of(self, ar: Arithmetic, ways: Sequence[Vector]) -> list[Number]:
        self._require_work(ar, self._machine.work(self._shape))
        return super()._first_of(ar, ways)

    def embedding(self, apart: bool) -> ChainLaw:
        law = super().embedding(apart)
        if len(law._shape.rows) > MAX_CHAIN:
            raise TooLarge(f"a chain is shown for at most {MAX_CHAIN:,} states")
        return law

    def _require_work(self, ar: Arithmetic, work: float) -> None:
        size = len(self._shape.rows)
        if work * (size / 5 if ar.aim == math.inf else 1) > 3e7:
            raise TooLarge(f"a chain of {size:,} states is too large for this result")

    @cached_property
    def _hazards(self) -> SteppedRun:
        return settled_chain(self.chain(DOUBLE))

    @cached_property
    def _automaton(self) -> tuple[Automaton, Sequence[str]]:
        shapes = [self._machine.possible(law) for law in (self._law, self._before) if law]
        return self._machine.automaton(tuple(map(any, zip(*shapes, strict=True))), self._told_apart)

    def _outline(self, law: Lattice) -> Chain:
        ones = [1 if each else None for each in self._machine.possible(law)]
        return Chain.driven(self._automaton[0], ones)

    @cached_property
    def _layout(self) -> tuple[Chain, list[int], list[int]]:
        """The shape, the states that it keeps, and those that are visited before the change."""
        shape, visited = self._outline(self._law), []
        if self._before:
            lead = self._outline(self._before)
            visited = lead.reachable()
            earlier = outline(lead.only(visited))
            if not self._tau:
                require_steady_state(earlier, self._start)
            elif earlier.longest() <= self._tau:
                raise ValueError(f"every run ends by tau = {self._tau:,}")
            shape = replace(shape, start=dict.fromkeys(visited, 1))
        kept = shape.reachable()
        return shape.only(kept), kept, visited

    @property
    def _shape(self) -> Chain:  # type: ignore[override]
        return self._layout[0]

    @property
    def legend(self) -> Legend:  # type: ignore[override]
        legend = self._legend(lambda: self._layout[1])
        if self._told_apart:
            return legend
        given = self._machine, self._law, self._before, self._start, self._tau
        return replace(legend, apart=partial(MachineLaw, *given, True))

    def on_all_states(self, law: Lattice) -> ChainLaw:
        """The chain of one law from the start, on the states that either law can lead to."""
        legend = self._legend(lambda: range(len(self._automaton[0])))
        return ChainLaw(self._outline(law), partial(self._driven, law=law), legend)

    def _legend(self, kept: Callable[[], Sequence[int]]) -> Legend:
        def states() -> list[str]:
            machine, own = self._automaton
            paths = (" ".join(machine.letters[i].name for i in h) for h in machine.histories)
            names = own or [path or "start" for path in paths]
            return [names[state] for state in kept()]

        if self._told_apart:
            return Legend(states, partial(fired, self.names), self.names)
        return Legend(states, lambda _: ("signal",), self.names)

    def _driven(self, ar: Arithmetic, law: Lattice) -> Chain:
        chances = self._machine.chances(ar, law)
        return Chain.driven(self._automaton[0], chances)

    def _build(self, ar: Arithmetic) -> Chain:
        (_, kept, visited), chain = self._layout, self._driven(ar, self._law)
        if self._before:
            lead = self._driven(ar, self._before).only(visited)
            masses = self._settled(ar, lead)
            chain = replace(chain, start={visited[i]: mass for i, mass in masses.items()})
        return chain.only(kept)

    def _settled(self, ar: Arithmetic, lead: Chain) -> Vector:
        """Where the chart is at the change."""
        if not self._tau:
            self._require_work(ar, self._machine.work(lead) * (1 if len(lead.rows) < 2000 else 99))
            return steady_state(ar, lead, self._start)
        masses = lead.start
        if ar.aim < math.inf and len(lead.rows) <= _DENSE:
            masses = lead._leap(ar, masses, 0, self._tau)[0]
        else:
            self._require_work(ar, self._tau * sum(map(len, lead.rows)))
            for _ in range(self._tau):
                masses = lead.step(masses)
        if ar is DOUBLE and sum(masses.values()) < 1e-200:
            raise Imprecise("the chance of reaching tau is below the range of a float")
        return normalised(masses)
