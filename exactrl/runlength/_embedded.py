"""The run length of one absorbing chain."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._elimination import Elimination, add_up
from exactrl.numerics._errors import Imprecise
from exactrl.runlength._chain import Chain, Kind, Vector
from exactrl.runlength._costs import Cost, total_cost
from exactrl.runlength._law import Law

MAX_CHAIN = 2000
_DOUBLE_DIGITS = 12.0  # without subtraction, the error is that of the chances times their powers
_MAX_EXACT_STEPS = 10_000


@dataclass(frozen=True)
class Legend:
    """What a chain's states and ways out stand for."""

    states: Callable[[], list[str]]
    cause: Callable[[Any], tuple[Hashable, ...]]
    """The names of the rules behind a key of `Chain.ways`."""
    names: Sequence[Hashable]
    """The names of all the rules."""
    apart: Callable[[], "ChainLaw"] | None = None
    """The chain that tells the rules apart, if this one does not."""


class ChainLaw(Law):
    """The time to absorption.

    `build` gives the chain in any arithmetic, always in the shape of `shape`: a chain whose
    states can all be reached, and whose entries, of whatever value, stand for positive chances.
    """

    def __init__(self, shape: Chain, build: Callable[[Arithmetic], Chain], legend: Legend) -> None:
        self.method = f"Markov chain of {len(shape.rows)} state{'s' * (len(shape.rows) > 1)}"
        self.legend = legend
        self.names = legend.names
        self._shape = shape
        self._build = build
        self._chains: dict[Arithmetic, Chain] = {}

    def chain(self, ar: Arithmetic) -> Chain:
        if ar not in self._chains:
            self._chains[ar] = self._build(ar)
        return self._chains[ar]

    @cached_property
    def _distances(self) -> dict[int, int]:
        """The fewest steps to absorption, from each state that has a way there."""
        sources: list[list[int]] = [[] for _ in self._shape.rows]
        for state, row in enumerate(self._shape.rows):
            for target in row:
                sources[target].append(state)
        queue = [state for state, out in enumerate(self._shape.exits) if out is not None]
        distances = dict.fromkeys(queue, 1)
        for state in queue:
            for source in sources[state]:
                if source not in distances:
                    distances[source] = distances[state] + 1
                    queue.append(source)
        return distances

    @cached_property
    def shortest(self) -> int:  # type: ignore[override]
        distances = self._distances
        return min((distances[i] for i in self._shape.start if i in distances), default=1)

    def longest(self) -> float:
        rows = self._shape.rows
        lengths: dict[int, int] = {}
        try:
            for state in TopologicalSorter(dict(enumerate(rows))).static_order():
                lengths[state] = 1 + max((lengths[target] for target in rows[state]), default=0)
        except CycleError:
            return math.inf
        return max(lengths[state] for state in self._shape.start)

    def finite(self, order: int) -> bool:
        return len(self._distances) == len(self._shape.rows)

    def moments(self, ar: Arithmetic, order: int, skip: int) -> tuple[Sequence[Number], float]:
        values = self.chain(ar).moments(order, skip)
        if ar is DOUBLE and values[0] < 1e-250 and self.longest() > skip:
            raise Imprecise("a moment is below the range of a float")
        return values, _DOUBLE_DIGITS if ar is DOUBLE else ar.aim

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        if ar.aim == math.inf and steps[-1] > _MAX_EXACT_STEPS:
            raise ValueError(
                f"exact probabilities stop at k = {_MAX_EXACT_STEPS:,}, not {steps[-1]:,}: "
                "use digits"
            )
        return self.chain(ar).probabilities(ar, kind, steps)

    def generating(self, ar: Arithmetic, z: Number) -> Number:
        return self.chain(ar).generating(z)

    def costs(self, ar: Arithmetic, cost: Cost) -> Sequence[Number] | None:
        """The cost of the next sample from each state, if the chain records it."""
        return None

    def expected_total(self, ar: Arithmetic, cost: Cost, adjusted: bool) -> Number:
        costs = self.costs(ar, cost)
        if costs is None:
            return super().expected_total(ar, cost, adjusted)
        chain = self.chain(ar)
        totals = chain.factors.solve(costs)
        starts = [(mass, costs[state], totals[state]) for state, mass in chain.start.items()]
        return total_cost(starts, adjusted)

    def embedding(self, apart: bool) -> "ChainLaw":
        return self._apart if apart else self

    @cached_property
    def _apart(self) -> "ChainLaw":
        return self if self.legend.apart is None else self.legend.apart()

    def causes(self, ar: Arithmetic) -> dict[tuple[Hashable, ...], Number]:
        law = self._apart
        ways = law.chain(ar).ways
        chances = law._first_of(ar, list(ways.values()))
        return dict(zip(map(law.legend.cause, ways), chances, strict=True))

    def ends(self, ar: Arithmetic) -> tuple[Number, Number]:
        if self.finite(1):
            return 1, 0
        exits = self.chain(ar).exits
        signals = {state: out for state, out in enumerate(exits) if out is not None}
        stuck = {state: 1 for state in range(len(exits)) if state not in self._distances}
        ever, never = self._first_of(ar, [signals, stuck])
        return ever, never

    def _first_of(self, ar: Arithmetic, ways: Sequence[Vector]) -> list[Number]:
        """The chance of leaving by each way, given as its chance from each state.

        A state from which there is no signal is left at once, with chance 1.
        """
        chain, live = self.chain(ar), self._distances
        factors = Elimination(
            [row if state in live else {} for state, row in enumerate(chain.rows)],
            [out if state in live else ar.number(1) for state, out in enumerate(chain.exits)],
        )
        visits = factors.solve_left(chain.start)
        return [add_up([visits[i] * way[i] for i in way if i in visits]) for way in ways]


def outline(shape: Chain) -> ChainLaw:
    """A law that answers only what its shape decides."""
    return ChainLaw(shape, lambda _: shape, Legend(list, tuple, ()))


def require_steady_state(lead: ChainLaw, start: str) -> None:
    if not lead.finite(1):
        raise ValueError(f"start={start!r} needs a signal to be certain before the change")
    if start == "conditional" and lead.longest() < math.inf:
        raise ValueError("there is no conditional steady state: every run ends within a fixed time")
