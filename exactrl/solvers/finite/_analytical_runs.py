"""Run lengths that count runs of n points, for rules that signal only at the end of a run.

The chain or operator for single points is taken n steps at a time. Every run is then completed, so
a steady state of the points, given that a run is about to begin, is that of the runs.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

from exactrl.numerics._arithmetic import Arithmetic, Number
from exactrl.numerics._elimination import add_up
from exactrl.runlength._chain import Chain, Kind, Vector
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._embedded import ChainLaw, Legend
from exactrl.runlength._markov import ChainRunLength
from exactrl.runlength._steady import normalised
from exactrl.solvers.order._legendre_law import MAX_EXACT_STEPS, OrdinalLaw
from exactrl.solvers.order._legendre_step import Graph, Operator
from exactrl.statistics._law import PointLaw

MAX_FORMULA = 250


def in_runs(length: RunLength, n: int) -> RunLength:
    """From a run length in points, which is always a multiple of n."""
    law, precision = length._law, length._precision
    if n == 1:
        return length
    if isinstance(length, ChainRunLength):
        return _chain_in_runs(length, n)
    assert isinstance(law, OrdinalLaw)
    given = {field.name: getattr(law, field.name) for field in fields(law)}
    return RunLength(_OrdinalRuns(**given, n=n), precision)


def _chain_in_runs(length: ChainRunLength, n: int) -> ChainRunLength:
    def change(apart: bool) -> tuple[ChainRunLength, ChainRunLength]:
        assert length._change is not None
        before, after = length._change(apart)
        return _chain_in_runs(before, n), _chain_in_runs(after, n)

    law = _chain_law(length._law, n)
    return ChainRunLength(law, length._precision, change if length._change else None)


class _ChainRuns(ChainLaw):
    """Its chances have degree n, so formulas that solve the chain soon take minutes."""

    def __init__(
        self, shape: Chain, build: Callable[[Arithmetic], Chain], legend: Legend, n: int
    ) -> None:
        super().__init__(shape, build, legend)
        self._weight = n * len(shape.rows)

    def moments(self, ar: Arithmetic, order: int, skip: int) -> tuple[Sequence[Number], float]:
        return super().moments(self._allowed(ar), order, skip)

    def generating(self, ar: Arithmetic, z: Number) -> Number:
        return super().generating(self._allowed(ar), z)

    def causes(self, ar: Arithmetic) -> dict[tuple[Any, ...], Number]:
        return super().causes(self._allowed(ar))

    def _allowed(self, ar: Arithmetic) -> Arithmetic:
        terms = len(getattr(ar, "generators", ()))
        if terms > 1 and terms * self._weight > MAX_FORMULA:
            raise ValueError(
                f"the formula is too large: n times the states times the {terms} values of erf "
                f"may be at most {MAX_FORMULA}, not {terms * self._weight}: use digits"
            )
        return ar


def _chain_law(law: ChainLaw, n: int) -> ChainLaw:
    shape = _leaps(law._shape, n, range(len(law._shape.rows)))
    kept = replace(shape, start={0: 1}).reachable()  # the states between two runs

    def build(ar: Arithmetic) -> Chain:
        chain = _leaps(law.chain(ar), n, kept).only(kept)
        masses = normalised(chain.start)
        return replace(chain, start=masses if len(masses) > 1 else dict.fromkeys(masses, 1))

    def states() -> list[str]:
        labels = law.legend.states()
        return [labels[state] for state in kept]

    apart = law.legend.apart and partial(_apart, law, n)
    return _ChainRuns(shape.only(kept), build, replace(law.legend, states=states, apart=apart), n)


def _apart(law: ChainLaw, n: int) -> ChainLaw:
    return _chain_law(law.embedding(apart=True), n)


def _leaps(chain: Chain, n: int, states: Sequence[int]) -> Chain:
    """The chain whose step from each of these states is n steps."""
    rows: list[Vector] = [{} for _ in chain.rows]
    exits: list[Number] = [None] * len(rows)
    ways: dict[Hashable, dict[int, Number]] = {}
    for state in states:
        masses: Vector = {state: 1}
        for _ in range(n - 1):
            masses = chain.step(masses)
        rows[state] = chain.step(masses)
        for cause, way in chain.ways.items():
            if terms := [masses[last] * way[last] for last in masses.keys() & way.keys()]:
                chance = ways.setdefault(cause, {})[state] = add_up(terms)
                exits[state] = add_up([exits[state], chance])
    return Chain(rows, exits, chain.start, ways)


class _Leap(Operator):
    def __init__(
        self, ar: Arithmetic, nodes: Graph, chances: Sequence[Number], degree: int, n: int
    ) -> None:
        super().__init__(ar, nodes, chances, degree)
        self._n = n

    def __call__(self, density: Number) -> tuple[Number, Number]:
        for _ in range(self._n - 1):
            density = super().__call__(density)[0]
        return super().__call__(density)


@dataclass
class _OrdinalRuns(OrdinalLaw):
    n: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        self.shortest = math.ceil(self.shortest / self.n)
        self._memory = 3 + math.ceil(self._memory / self.n)

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        points = steps[-1] * self.n
        if ar.aim == math.inf and (
            points > MAX_EXACT_STEPS or points**2 * self._graph().size > 1e6
        ):
            raise ValueError(f"{steps[-1]:,} runs are too many for exact probabilities: use digits")
        return super().probabilities(ar, kind, steps)

    def _step(self, ar: Arithmetic, law: PointLaw, degree: int, apart: bool = False) -> Operator:
        degree *= self.n if ar.aim == math.inf else 1  # exact work needs one for each point
        return _Leap(ar, self._graph(apart), self._zones(law).chances(ar), degree, self.n)

    def _can_refine(self) -> bool:
        return False  # the refinement takes single points
