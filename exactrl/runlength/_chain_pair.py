"""A finite chart before a change and after it, and its run length from the change.

The two chains have the same states. The one in control says where the change finds the chart: at
its start, after tau points, or in a steady state. From there the other chain runs to a signal.
Patterns, runs rules, charts of counts, update rules and users' matrices all come this way.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._types import Number
from exactrl.rules._automaton import Automaton
from exactrl.runlength._change_point import masses_after, states_after
from exactrl.runlength._costs import Cost
from exactrl.runlength._embedded import (
    ChainLaw,
    Legend,
    chain_method,
    outline,
    require_solvable,
    require_steady_state,
)
from exactrl.runlength._sparse_chain import AnyChain, driven, in_quicker_form
from exactrl.runlength._steady import steady_state


class ChainPair(ABC):
    """The chains before and after a change. Both start in the zero state."""

    names: Sequence[Hashable]
    """The names of the rules that can signal."""
    about_states: str
    """A sentence or two on what the states are."""

    @abstractmethod
    def shape(self, changed: bool) -> AnyChain:
        """One of the chains, with entries of any value where its chances are positive."""

    @abstractmethod
    def chain(self, ar: Arithmetic, changed: bool) -> AnyChain:
        """One of the chains in an arithmetic."""

    @abstractmethod
    def labels(self) -> Sequence[str]:
        """A label for each state."""

    @abstractmethod
    def cause(self, way: Any) -> tuple[Hashable, ...]:
        """The names of the rules behind a key of `Chain.ways`."""

    def meaning(self, state: int) -> str:
        """What a state stands for in words, if more is known than its label."""
        return ""

    def told_apart(self) -> "ChainPair":
        """The pair that has a way out for each cause of a signal."""
        return self

    def with_both(self) -> "ChainPair":
        """The pair that has every state of the chain in control, if this one leaves some out."""
        return self

    def costs(self, ar: Arithmetic, cost: Cost) -> Sequence[Number] | None:
        """The cost of the next sample from each state, if that is recorded."""
        return None

    def recorded_costs(self) -> Sequence[Cost]:
        """The costs that were given state by state, and which a shown chain should carry."""
        return ()


class AutomatonPair(ChainPair):
    """An automaton whose letters have other chances after the change."""

    apart: bool
    """Whether the automaton tells the causes of a signal apart."""

    @property
    @abstractmethod
    def automaton(self) -> Automaton:
        """It reads the letters that can occur after the change, and perhaps those before it."""

    @abstractmethod
    def possible(self, changed: bool) -> Sequence[Sequence[bool]]:
        """For each of the automaton's colours, whether each letter can occur."""

    @abstractmethod
    def chances(self, ar: Arithmetic, changed: bool) -> Sequence[Sequence[Number | None]]:
        """For each colour, the chance of each letter, or None for one that cannot occur."""

    def shape(self, changed: bool) -> AnyChain:
        ones = [[1 if can else None for can in row] for row in self.possible(changed)]
        return driven(DOUBLE, self.automaton, *ones)

    def chain(self, ar: Arithmetic, changed: bool) -> AnyChain:
        return driven(ar, self.automaton, *self.chances(ar, changed))

    def cause(self, way: int) -> tuple[Hashable, ...]:
        if not self.apart:
            return ("signal",)
        return tuple(name for bit, name in enumerate(self.names, 1) if -way >> bit & 1)


class _ReachedStates(NamedTuple):
    """Which of a pair's states a run can be in, and the shapes of the two chains on those."""

    after: Sequence[int]
    shape: AnyChain
    before: Sequence[int] = ()
    shape_before: Any = None
    at_change: Sequence[int] = ()
    """The places in `before` of the states in which the change can find the chart."""


class LawAfterChange(ChainLaw):
    """The run length counted from the change, on the states that it can reach.

    If the `method` is given, nothing is built until it is needed.
    """

    def __init__(
        self, pair: ChainPair, start: str = "zero", tau: int = 0, method: str | None = None
    ) -> None:
        self.pair, self._start, self._tau = pair, start, tau
        self.origin = start, tau
        super().__init__(method or chain_method(len(self.shape)), pair.names)

    @property
    def states(self) -> Sequence[int]:
        """For each state of this law's chain, its number in the pair."""
        return self._reached.after

    @property
    def shape(self) -> AnyChain:
        return self._reached.shape

    @property
    def legend(self) -> Legend:
        """The pair's labels and meanings, for the states that this law has."""

        def labels() -> list[str]:
            every = self.pair.labels()
            return [every[state] for state in self.states]

        apart = self.pair.told_apart()
        law_apart = partial(LawAfterChange, apart, self._start, self._tau)
        return Legend(
            labels,
            self.pair.cause,
            self.names,
            None if apart is self.pair else law_apart,
            self.pair.about_states,
            lambda state: self.pair.meaning(self.states[state]),
        )

    def costs(self, ar: Arithmetic, cost: Cost) -> Sequence[Number] | None:
        costs = self.pair.costs(ar, cost)
        return None if costs is None else [costs[state] for state in self.states]

    def recorded_costs(self) -> Sequence[Cost]:
        return self.pair.recorded_costs()

    @cached_property
    def _reached(self) -> _ReachedStates:
        """The states that a run can visit before the change, at it, and after it."""
        shape = self.pair.shape(changed=True)
        if self._start == "zero" and not self._tau:
            after = shape.reachable()
            return _ReachedStates(after, shape.only(after))
        in_control = self.pair.shape(changed=False)
        before = in_control.reachable()
        in_control = in_control.only(before)
        if self._tau:
            at_change = sorted(states_after(in_control, self._tau))
        else:
            require_steady_state(outline(in_control), self._start)
            at_change = list(range(len(before)))
        shape = shape.starting({before[place]: 1 for place in at_change})
        after = shape.reachable()
        return _ReachedStates(after, shape.only(after), before, in_control, at_change)

    def _build(self, ar: Arithmetic) -> AnyChain:
        reached = self._reached
        if not reached.before:
            return self.pair.chain(ar, changed=True).only(reached.after)
        if not self._tau:
            require_solvable(ar, reached.shape_before)
        in_control = in_quicker_form(ar, self.pair.chain(ar, changed=False).only(reached.before))
        if self._tau:
            masses = masses_after(ar, in_control, self._tau)
        else:
            masses = steady_state(ar, in_control, self._start)
        start = {reached.before[place]: masses[place] for place in reached.at_change}
        return self.pair.chain(ar, changed=True).starting(start).only(reached.after)


class LawOnAllStates(ChainLaw):
    """One chain of a pair from the zero state, for showing beside the other on the same states."""

    def __init__(self, pair: ChainPair, changed: bool) -> None:
        self.pair, self._changed, self._shape = pair, changed, pair.shape(changed)
        super().__init__(chain_method(len(self._shape)), pair.names)

    @property
    def shape(self) -> AnyChain:
        return self._shape

    @property
    def legend(self) -> Legend:
        return Legend(lambda: list(self.pair.labels()), self.pair.cause, self.names)

    def costs(self, ar: Arithmetic, cost: Cost) -> Sequence[Number] | None:
        return self.pair.costs(ar, cost)

    def recorded_costs(self) -> Sequence[Cost]:
        return self.pair.recorded_costs()

    def _build(self, ar: Arithmetic) -> AnyChain:
        return self.pair.chain(ar, self._changed)
