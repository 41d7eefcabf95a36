"""The run length of one absorbing chain."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Ball, Number
from exactrl.numerics._elimination import Elimination, add_up
from exactrl.numerics._errors import Imprecise
from exactrl.numerics._precision import Precision
from exactrl.rules._automaton import automaton
from exactrl.rules._rules import Letter, Rule
from exactrl.runlength._chain import Chain, Kind
from exactrl.runlength._law import Law

MAX_CHAIN = 2000
_DOUBLE_DIGITS = 12.0  # without subtraction, the error is that of the chances times their powers
_MAX_EXACT_STEPS = 100_000
_PROBE = Ball(12, DOUBLE.promise, 128)


class ChainLaw(Law):
    """The time to absorption.

    `build` gives the chain in any arithmetic, always in the shape of `shape`: a chain whose
    states can all be reached, and whose entries, of whatever value, stand for positive chances.
    """

    def __init__(self, shape: Chain, build: Callable[[Arithmetic], Chain], method: str) -> None:
        self.method = method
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

    def ends(self, ar: Arithmetic) -> tuple[Number, Number]:
        if self.finite(1):
            return 1, 0
        chain = self.chain(ar)
        signals = [0 if out is None else out for out in chain.exits]
        stuck = [int(state not in self._distances) for state in range(len(signals))]
        ever, never = self.first_of(ar, [signals, stuck])
        return ever, never

    def first_of(self, ar: Arithmetic, ways_out: Sequence[Sequence[Number]]) -> list[Number]:
        """The chance of leaving by each way, given as its chance from each state.

        A state from which there is no signal is left at once, with chance 1.
        """
        chain, live = self.chain(ar), self._distances
        factors = Elimination(
            [row if state in live else {} for state, row in enumerate(chain.rows)],
            [out if state in live else ar.number(1) for state, out in enumerate(chain.exits)],
        )
        solutions = [factors.solve(way) for way in ways_out]
        return [add_up([mass * x[i] for i, mass in chain.start.items()]) for x in solutions]


def independent_trials(
    rule: Rule,
    letters: Sequence[Letter],
    chances: Callable[[Arithmetic], Sequence[Number]],
    precision: Precision,
) -> ChainLaw:
    """The wait for a rule among independent letters. Letters that cannot occur are left out."""
    known: dict[Arithmetic, Sequence[Number]] = {}

    def given(ar: Arithmetic) -> Sequence[Number]:
        if ar not in known:
            with ar.active():
                known[ar] = chances(ar)
        return known[ar]

    # A float 0 may be an underflow; a ball's exponent has no bounds.
    values = given(precision.field or DOUBLE)
    tiny = not precision.exact and min(values) < 1e-290
    possible = [i for i, value in enumerate(given(_PROBE) if tiny else values) if not value == 0]  # noqa: SIM201
    machine = automaton(rule, tuple(letters[i] for i in possible), limit=MAX_CHAIN)

    def build(ar: Arithmetic) -> Chain:
        values = [given(ar)[i] for i in possible]
        if ar is DOUBLE and min(values) < 1e-290:
            raise Imprecise("a chance is below the range of a float")
        return Chain.driven(machine, values)

    shape = Chain.driven(machine, [1] * len(possible))
    return ChainLaw(shape, build, f"Markov chain of {len(machine)} state{'s' * (len(machine) > 1)}")
