"""Run lengths that count analytical runs of n control results, as in Westgard's rules.

The rules read the results one at a time, but signal only at the end of an analytical run. So the
run length in points is a multiple of n, and the run length in analytical runs is that of the same
chart taken n steps at a time: a chain with the transitions N becomes one with the transitions N^n.
This adds no error. Every analytical run is completed, so a steady state of the points, given that
an analytical run is about to begin, is the steady state of the analytical runs.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._elimination import add_up
from exactrl.numerics._types import Array, Number
from exactrl.runlength._chain import Chain, Kind, Vector
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._embedded import ChainLaw, GivenChainLaw
from exactrl.runlength._markov import ChainRunLength
from exactrl.runlength._steady import normalised
from exactrl.solvers.order._graph import StateGraph
from exactrl.solvers.order._legendre_law import LegendreLaw
from exactrl.solvers.order._legendre_step import LegendreStep
from exactrl.statistics._law import PointLaw

MAX_FORMULA = 250
"""The limit on n times the states times the distinct values of erf in a formula. The chances of an
analytical run have degree n in those values, so solving a larger chain exactly takes minutes."""


def in_runs(length: RunLength, n: int) -> RunLength:
    """The run length in analytical runs of n points, from the run length in points."""
    if n == 1:
        return length
    if isinstance(length, ChainRunLength):
        return _chain_in_runs(length, n)
    law = length._law
    assert isinstance(law, LegendreLaw)
    given = {field.name: getattr(law, field.name) for field in fields(law)}
    return RunLength(_LegendreLawInRuns(**given, n=n), length._precision)


def _chain_in_runs(length: ChainRunLength, n: int) -> ChainRunLength:
    def change(apart: bool) -> tuple[ChainRunLength, ChainRunLength]:
        assert length._change is not None
        before, after = length._change(apart)
        return _chain_in_runs(before, n), _chain_in_runs(after, n)

    law = ChainLawInRuns(length._law, n)
    return ChainRunLength(law, length._precision, change if length._change else None)


class ChainLawInRuns(GivenChainLaw):
    """The chain of n points at a time, on the states that lie between two analytical runs.

    It refuses at once a formula that would take too long.
    """

    def __init__(self, in_points: ChainLaw, n: int) -> None:
        """The states that are kept are those that whole analytical runs lead to."""
        self.in_points, self._n = in_points, n
        shape = _n_step_chain(in_points.shape.in_rows(), n, range(len(in_points.shape)))
        self._kept = replace(shape, start={0: 1}).reachable()

        def build(ar: Arithmetic) -> Chain:
            return self.from_points(in_points.chain(ar).in_rows())

        def state_names() -> list[str]:
            names = in_points.legend.states()
            return [names[state] for state in self._kept]

        def by_cause() -> ChainLaw:
            return ChainLawInRuns(in_points.embedding(apart=True), n)

        legend = in_points.legend
        in_runs = replace(
            legend,
            states=state_names,
            apart=by_cause if legend.apart else None,
            about_states=f"One step is an analytical run of {n} points. {legend.about_states}",
            meaning=lambda state: legend.meaning(self._kept[state]),
        )
        super().__init__(shape.only(self._kept), build, in_runs)
        self.origin = in_points.origin

    def from_points(self, in_points: Chain) -> Chain:
        """The chain of analytical runs, from that of the points in any arithmetic."""
        chain = _n_step_chain(in_points, self._n, self._kept).only(self._kept)
        masses = normalised(chain.start)
        return replace(chain, start=masses if len(masses) > 1 else dict.fromkeys(masses, 1))

    def moments(self, ar: Arithmetic, order: int, skip: int) -> tuple[Sequence[Number], float]:
        self._require_small_formula(ar)
        return super().moments(ar, order, skip)

    def generating(self, ar: Arithmetic, z: Number) -> Number:
        self._require_small_formula(ar)
        return super().generating(ar, z)

    def causes(self, ar: Arithmetic) -> dict[tuple[Any, ...], Number]:
        self._require_small_formula(ar)
        return super().causes(ar)

    def _require_small_formula(self, ar: Arithmetic) -> None:
        symbols = len(getattr(ar, "generators", ()))
        size = symbols * self._n * len(self.shape)
        if symbols > 1 and size > MAX_FORMULA:
            raise ValueError(
                f"the formula is too large: n times the states times the {symbols} values of erf "
                f"may be at most {MAX_FORMULA}, not {size}: use digits"
            )


def _n_step_chain(chain: Chain, n: int, states: Sequence[int]) -> Chain:
    """The chain whose step from each of these states is n steps. Only the last can signal."""
    rows: list[Vector] = [{} for _ in chain.rows]
    exits: list[Any] = [None] * len(rows)
    ways: dict[Hashable, dict[int, Number]] = {}
    for state in states:
        masses: Vector = {state: 1}
        for _ in range(n - 1):
            masses = chain.step(masses)
        rows[state] = chain.step(masses)
        for cause, way in chain.ways.items():
            terms = [masses[last] * way[last] for last in masses.keys() & way.keys()]
            if terms:
                chance = add_up(terms)
                ways.setdefault(cause, {})[state] = chance
                exits[state] = add_up([exits[state], chance])
    return Chain(rows, exits, chain.start, ways)


class _LegendreStepInRuns(LegendreStep):
    """The n points of one analytical run. Only the last can signal."""

    def __init__(
        self, ar: Arithmetic, graph: StateGraph, chances: Sequence[Number], degree: int, n: int
    ) -> None:
        super().__init__(ar, graph, chances, degree)
        self._n = n

    def __call__(self, density: Array) -> tuple[Array, Array]:
        for _ in range(self._n - 1):
            density, _signals = super().__call__(density)
        return super().__call__(density)


@dataclass
class _LegendreLawInRuns(LegendreLaw):
    """The run length in analytical runs, for rules that include a trend."""

    n: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        self.shortest = math.ceil(self.shortest / self.n)
        # However large n is, the hazard is watched for a few analytical runs.
        self._memory = 3 + math.ceil(self._memory / self.n)

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        if ar.aim == math.inf and self._too_long_for_exact(steps[-1] * self.n):
            raise ValueError(f"{steps[-1]:,} runs are too many for exact probabilities: use digits")
        return super().probabilities(ar, kind, steps)

    def _step(
        self, ar: Arithmetic, law: PointLaw, degree: int, by_cause: bool = False
    ) -> LegendreStep:
        if ar.aim == math.inf:
            degree *= self.n  # exact work needs a coefficient for each point
        chances = self._zones(law).chances(ar)
        return _LegendreStepInRuns(ar, self._graph(by_cause), chances, degree, self.n)

    def _can_refine(self) -> bool:
        return False  # iterative refinement takes single points
