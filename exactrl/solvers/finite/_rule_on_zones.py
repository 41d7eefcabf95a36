"""An update rule with no real state, on continuous points.

Its conditions are on the point alone, so their zeros cut the line into zones, within each of which
every state does one thing. The run length is that of a finite chain whose entries are sums of the
zones' chances, and so is a formula wherever those are.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._axis import between, intervals
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._formulas import in_arithmetic
from exactrl.numerics._types import Array, Number
from exactrl.rules._automaton import IMPOSSIBLE
from exactrl.runlength._chain import Chain
from exactrl.runlength._costs import Cost
from exactrl.schemes._expression import POINT, Evaluation, Expression
from exactrl.schemes._following import branch_numbers, signals_far_out
from exactrl.schemes._modes import TracedRule
from exactrl.schemes._rule import NotComputable
from exactrl.schemes._states import describe_state
from exactrl.solvers._point_axis import PointAxis, ZeroSearch, polished
from exactrl.solvers.finite._machine import require_size
from exactrl.solvers.finite._update_rule import RuleMachine, StateTable, in_sympy
from exactrl.solvers.integral._matrix_runs import DriftingRun, masses_at_change
from exactrl.solvers.integral._refinement import RefinedLaw, require_nodes
from exactrl.statistics._law import Continuous, PointLaw, Timeline
from exactrl.statistics._sample_sizes import by_size

_SAME_LINE = 1e-14  # relative distance within which two zeros are one, but for rounding
_LEAST_CHANCE = 1e-290  # a smaller float has begun to lose digits


class ZoneLine(NamedTuple):
    """A zero of a condition: as a float, and the expression from which more digits can be had."""

    place: float
    expression: Expression

    def place_in(self, ar: Arithmetic) -> Number:
        return polished(ar, self.expression, {}, 0, np.array([self.place]))[0]

    def formula(self) -> Any:
        if not self.expression.is_linear_in(POINT):
            raise AccuracyError("a formula needs conditions that are linear in x: use digits")
        at_origin = self.expression.substituted({POINT: Expression()})
        return in_sympy(-at_origin / self.expression.derivative(POINT))


class ZoneMachine(RuleMachine):
    """The automaton, for points that may have any of some laws."""

    def __init__(self, traced: TracedRule, n: int, laws: Sequence[PointLaw]) -> None:
        super().__init__(traced, n)
        self._sizes: Sequence[int | None] = traced.sizes or [None]
        with DOUBLE.active():
            every = (each for law in laws for each in by_size(law).values())
            axes = [PointAxis(DOUBLE, cast(Continuous, law)) for law in every]
            self._span = min(axis.low for axis in axes), max(axis.high for axis in axes)
            # A zone is tried at one point, which may lie in a gap between two laws' supports.
            self.lines = _zone_lines(traced, [axis.widened(*self._span) for axis in axes])

    @cached_property
    def table(self) -> StateTable:
        """The move from each mode for a point in each zone, found by trying one such point."""
        traced, zones = self._traced, len(self.lines) + 1
        numbers = {mode: number for number, mode in enumerate(traced.branches)}
        require_size(len(numbers), zones * len(self._sizes), "use simulate")
        probes, is_reached = self._probes()
        at_probes = Evaluation({POINT: probes})
        moves = np.full((len(numbers), len(self._sizes), zones), IMPOSSIBLE)
        taken: dict[object, Array] = {}  # many modes have the same conditions
        for row, branches in zip(moves, traced.branches.values(), strict=True):
            key = tuple(branch.conditions for branch in branches)
            if key not in taken:
                with DOUBLE.active():
                    taken[key] = branch_numbers(branches, at_probes, zones)
                if (taken[key][is_reached] < 0).any():
                    x = probes[is_reached & (taken[key] < 0)][0]
                    raise NotComputable(f"the update gives no number when the point is {x:.6g}")
            targets = [
                self.signal_code(branch.signals) if branch.signals else numbers[branch.mode]
                for branch in branches
            ]
            row[self._sizes.index(branches[0].size)] = np.array(targets)[taken[key]]
        firsts = [branches[0] for branches in traced.branches.values()]
        return StateTable(
            moves.reshape(len(numbers), -1),
            unique_labels(map(describe_state, numbers)),
            [branch.interval for branch in firsts],
            [branch.size for branch in firsts],
        )

    def _probes(self) -> tuple[Array, Array]:
        """A point inside each zone, and whether any of the laws reaches the zone."""
        edges = np.array([-math.inf, *(line.place for line in self.lines), math.inf])
        inner = np.clip(edges, *self._span)
        is_reached = inner[1:] > inner[:-1]
        low, high = np.where(is_reached, [inner[:-1], inner[1:]], [edges[:-1], edges[1:]])
        margin = np.minimum((high - low) / 2, 1 + 1e-3 * np.minimum(abs(low), abs(high)))
        return np.clip(0, low + margin, high - margin), is_reached

    def possible(self, law: PointLaw) -> tuple[bool, ...]:
        return tuple(itertools.chain(*(self._possible(each) for each in self._laws(law))))

    def chances(self, ar: Arithmetic, law: PointLaw) -> list[Any]:
        values = [chance for each in self._laws(law) for chance in self.zone_chances(ar, each)]
        found = [p if can else None for p, can in zip(values, self.possible(law), strict=True)]
        if ar is DOUBLE and any(p is not None and p < _LEAST_CHANCE for p in found):
            raise Imprecise("a chance is below the range of a float")
        return found

    def formulas(self, law: PointLaw) -> list[Any]:
        chances = [chance for each in self._laws(law) for chance in self._zone_formulas(each)]
        return chances + self.interval_formulas()

    def zone_chances(self, ar: Arithmetic, law: PointLaw) -> list[Number]:
        """The chance of each zone, from the lowest."""
        if ar.aim == math.inf:
            return [in_arithmetic(ar, chance) for chance in self._zone_formulas(law)]
        zero, one = ar.number(0), ar.number(1)
        inner = [law.tails(ar, line.place_in(ar)) for line in self.lines]
        below, above = np.array([(zero, one), *inner, (one, zero)], dtype=ar.dtype).T
        return list(map(ar.number, intervals(below, above)))

    def zones(self) -> list[tuple[int | None, float, float]]:
        """For each letter, its sample size and the ends of its zone."""
        edges = [-math.inf, *(line.place for line in self.lines), math.inf]
        return [(size, *ends) for size in self._sizes for ends in itertools.pairwise(edges)]

    def chains(self, ar: Arithmetic, laws: PointLaw, possible: tuple[bool, ...]) -> Chain:
        """The chain of an array of laws, under all of which these letters are possible."""
        bottom, top = (ar.number(0), ar.number(1)), (ar.number(1), ar.number(0))
        chances: list[Number] = []
        for law in self._laws(laws):
            levels = [bottom, *(law.tails(ar, line.place_in(ar)) for line in self.lines), top]
            chances += [between(low, high) for low, high in itertools.pairwise(levels)]
        letters = [p if can else None for p, can in zip(chances, possible, strict=True)]
        return Chain.driven(self.automaton(possible, False)[0], letters)

    def _zone_formulas(self, law: PointLaw) -> list[Any]:
        below = [0, *(law.formula(line.formula()) for line in self.lines), 1]
        return [high - low for low, high in itertools.pairwise(below)]

    def _laws(self, law: PointLaw) -> list[Continuous]:
        return [cast(Continuous, by_size(law)[size]) for size in self._sizes]

    def _possible(self, law: Continuous) -> list[bool]:
        first, last = law.ends(DOUBLE)
        low = -math.inf if first is None else float(first.place)
        high = math.inf if last is None else float(last.place)
        edges = [-math.inf, *(line.place for line in self.lines), math.inf]
        return [a < high and b > low for a, b in itertools.pairwise(edges)]


def _zone_lines(traced: TracedRule, axes: Sequence[PointAxis]) -> list[ZoneLine]:
    """The distinct zeros of all conditions, in rising order."""
    expressions = {x.expression: None for each in traced.all_branches() for x in each.conditions}
    found = [
        ZoneLine(place, expression)
        for expression in expressions
        for axis in (axes[:1] if expression.is_linear_in(POINT) else axes)
        for place in ZeroSearch(axis, {}, 1).zeros(expression, anywhere=True)[1].tolist()
    ]
    lines: list[ZoneLine] = []
    for line in sorted(found, key=lambda line: line.place):
        if not lines or line.place - lines[-1].place > _SAME_LINE * abs(line.place):
            lines.append(line)
    return lines


def unique_labels(labels: Iterator[str]) -> list[str]:
    """The labels, with a prime for each earlier one that is the same."""
    seen: dict[str, int] = {}
    found = []
    for label in labels:
        found.append(label + "'" * seen.get(label, 0))
        seen[label] = seen.get(label, 0) + 1
    return found


class _ZoneStep:
    """One point's step as a dense matrix."""

    def __init__(self, ar: Arithmetic, machine: ZoneMachine, law: PointLaw) -> None:
        moves = np.array(machine.automaton((), False)[0].table)
        chances = ar.array(
            [p for each in machine._laws(law) for p in machine.zone_chances(ar, each)]
        )
        self.matrix, self.exits = ar.zeros((len(moves), len(moves))), ar.zeros(len(moves))
        states, letters = np.nonzero(moves >= 0)
        np.add.at(self.matrix, (states, moves[states, letters]), chances[letters])
        states, letters = np.nonzero(moves < IMPOSSIBLE)
        np.add.at(self.exits, states, chances[letters])
        kinds: tuple[Cost, Cost] = "interval", "size"
        self.costs = {cost: ar.array(machine.costs(ar, cost, False)) for cost in kinds}


class DriftingZoneLaw(RefinedLaw):
    """The run length under a drift. The chain is exact, so there is nothing to refine."""

    account = (
        "Under a drift the chart is a finite Markov chain whose transition matrix changes at each "
        "point. The chances of its states are carried forward one point at a time."
    )
    method = "Markov chain on the chart's states, with new chances at each point"

    def __init__(self, traced: TracedRule, machine: ZoneMachine, points: Timeline) -> None:
        self._machine, self._points = machine, points
        self._is_sure = signals_far_out(traced, 1 if points.drift > 0 else -1)

    def finite(self, order: int) -> bool:
        return self._is_sure

    def ends(self, ar: Arithmetic) -> tuple[Number, Number]:
        if self._is_sure:
            return 1, 0
        ended, endless = self._converged(ar, lambda run: cast(DriftingRun, run).ends())[0]
        return ended, endless

    def expected_total(self, ar: Arithmetic, cost: Cost, adjusted: bool) -> Number:
        return self._chain(ar, 1).expected_total(cost, adjusted)

    def _first_size(self, ar: Arithmetic) -> tuple[int, str]:
        return 1, ""

    def _next_size(self, ar: Arithmetic, size: int, first: bool) -> int:
        return size

    def _chain(self, ar: Arithmetic, size: int) -> DriftingRun:
        machine, points = self._machine, self._points
        count = len(machine.automaton((), False)[0])
        require_nodes(ar, count, "under a drift, each state counts as one")
        masses = masses_at_change(ar, points, count, lambda: _ZoneStep(ar, machine, points.before))

        def steps() -> Iterator[_ZoneStep]:
            return (_ZoneStep(ar, machine, law) for law in points.early(ar))

        return DriftingRun(ar, masses, steps, points, self._is_sure)
