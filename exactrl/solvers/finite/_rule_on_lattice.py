"""An update rule on whole numbers, such as counts.

A real part of the state then takes only the values that whole numbers lead to. For a CUSUM these
are finitely many, and are listed breadth-first from the start. The update is evaluated in floats
under the rule for ties, exactly as `monitor` evaluates it.

A count has no largest value, so each state is tried on a ladder of values, and the ladder is filled
in wherever two neighbours lead to different places.
"""

from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._types import Floats, Ints
from exactrl.rules._automaton import IMPOSSIBLE
from exactrl.schemes._expression import POINT, Evaluation, Expression
from exactrl.schemes._following import branch_numbers
from exactrl.schemes._modes import TracedRule
from exactrl.schemes._rule import NotComputable
from exactrl.schemes._states import Mode, RealPart, describe_position, describe_state, map_parts
from exactrl.solvers.finite._machine import MAX_MOVES, MAX_STATES
from exactrl.solvers.finite._rule_on_zones import unique_labels
from exactrl.solvers.finite._update_rule import RuleMachine, StateTable
from exactrl.statistics._lattice import Discrete, Lattice
from exactrl.statistics._law import PointLaw
from exactrl.statistics._sample_sizes import by_size

_FILLING = 16  # values tried at a time between two neighbours that differ
_LAST_RUNG = 2**40  # no count that a chart can tell from this one is ever seen
_STATE_DIGITS = 11  # states that agree to so many digits are one: the rest is rounding
_SIMPLE_DENOMINATOR = 10**6  # an interval that depends on the state is read as such a fraction

Key = tuple[int, tuple[float, ...]]
"""A state: the number of its mode, and its real parts."""


class _Outcomes(NamedTuple):
    """What some states do with some values, sorted by the state and then by the value."""

    rows: Ints
    ranks: Ints
    """Which of the statistic's values, from 0."""
    branches: Ints
    reals: Floats

    def changes(self) -> Ints:
        """Each position after which the same state does something else with a greater value."""
        differ = (np.diff(self.branches) != 0) | (self.reals[1:] != self.reals[:-1]).any(axis=1)
        return np.flatnonzero(differ & (np.diff(self.rows) == 0))


class LatticeMachine(RuleMachine):
    """The automaton, for the statistic of each sample size that the rule sets, or under None."""

    method = "Markov chain on the values that the state takes"

    def __init__(
        self, traced: TracedRule, n: int, statistics: Mapping[int | None, Discrete]
    ) -> None:
        super().__init__(traced, n)
        self._statistics, self._modes = statistics, list(traced.branches)
        self._mode_numbers = {mode: number for number, mode in enumerate(self._modes)}

    @property
    def table(self) -> StateTable:
        return self._explored[0]

    @property
    def cuts(self) -> list[int]:  # type: ignore[override]
        """The greatest value of each cell but the last, if the sample size never changes."""
        if None not in self._statistics:
            raise NotComputable("exceedances are not computed for a chart that varies its size")
        return self._explored[1][None]

    def possible(self, law: PointLaw) -> tuple[bool, ...]:
        return tuple(can for each, cuts in self._cells(law) for can in each.possible(cuts))

    def chances(self, ar: Arithmetic, law: PointLaw) -> list[Any]:
        return [p for each, cuts in self._cells(law) for p in each.chances(ar, cuts)]

    def formulas(self, law: PointLaw) -> list[Any]:
        own = [formula for each, _ in self._cells(law) for formula in each.formulas()]
        return own + self.interval_formulas()

    def _cells(self, law: PointLaw) -> list[tuple[Lattice, list[int]]]:
        laws = by_size(law)
        return [(cast(Lattice, laws[size]), cuts) for size, cuts in self._explored[1].items()]

    @cached_property
    def _explored(self) -> tuple[StateTable, dict[int | None, list[int]]]:
        """The table, and the cuts between the cells for each sample size."""
        start = np.array([list(map(float, self._traced.start_values))])
        search = _Search(self._traced, self._statistics)
        search.number((0, tuple(_rounded(start)[0].tolist())))
        done = 0
        while done < len(search.states):
            newest, done = range(done, len(search.states)), len(search.states)
            for mode in sorted({search.states[state][0] for state in newest}):
                states = [state for state in newest if search.states[state][0] == mode]
                for size in self._statistics:
                    with DOUBLE.active():
                        self._follow(search, mode, np.array(states), size)
        moves, cuts = search.tabulated()
        labels = unique_labels(map(self._label, search.states))
        intervals, sizes = zip(*(search.costs[state] for state in range(done)), strict=True)
        return StateTable(moves, labels, intervals, sizes), cuts

    def _follow(self, search: "_Search", mode: int, states: Ints, size: int | None) -> None:
        """Record the moves of some states of a mode, if their next sample has this size."""
        branches = self._traced.branches[self._modes[mode]]
        if all(branch.size != size for branch in branches):
            return
        reals = np.array([search.states[state][1] for state in states])
        outcomes = search.outcomes(self._modes[mode], reals, size)
        is_first = np.diff(outcomes.rows, prepend=-1) != 0
        begins = np.union1d(np.flatnonzero(is_first), outcomes.changes() + 1)
        for row, rank, number, values, first in zip(
            *(part[begins].tolist() for part in (*outcomes, is_first)), strict=True
        ):
            branch, state = branches[number], int(states[row])
            if branch.size != size:
                continue
            if first:
                search.costs[state] = self._interval(mode, branch.interval, reals[row]), size
            if branch.signals:
                target = self.signal_code(branch.signals)
            else:
                key = self._mode_numbers[branch.mode], tuple(values[: len(branch.values)])
                target = search.number(key)
            search.moves[size].append((state, rank, target))

    def _interval(self, mode: int, interval: Expression, reals: Floats) -> Expression:
        if not interval.variables:
            return interval
        exact = (Expression(Fraction(x).limit_denominator(_SIMPLE_DENOMINATOR)) for x in reals)
        variables = self._traced.variables[self._modes[mode]]
        return interval.substituted(dict(zip(variables, exact, strict=True)))

    def _label(self, key: Key) -> str:
        mode = self._modes[key[0]]
        values = dict(zip((x.name for x in self._traced.variables[mode]), key[1], strict=True))

        def shown(position: Any, part: Any) -> Any:
            if part is not RealPart or position not in values:
                return part
            return Fraction(values[position]).limit_denominator(_SIMPLE_DENOMINATOR)

        return describe_state(map_parts(shown, mode))


class _Search:
    """The states found so far, and for each sample size their moves and the ladder of values."""

    def __init__(self, traced: TracedRule, statistics: Mapping[int | None, Discrete]) -> None:
        self._traced, self._statistics = traced, statistics
        self.states: list[Key] = []
        self._numbers: dict[Key, int] = {}
        self.costs: dict[int, tuple[Expression, int | None]] = {}
        self.moves: dict[int | None, list[tuple[int, int, int]]] = {size: [] for size in statistics}
        """A state, the rank of a value, and the target for that value and up to the next listed."""
        self._ladders = {size: _first_ladder(each) for size, each in statistics.items()}

    def number(self, key: Key) -> int:
        if key not in self._numbers:
            self._numbers[key] = len(self.states)
            self.states.append(key)
        return self._numbers[key]

    def outcomes(self, mode: Mode, reals: Floats, size: int | None) -> _Outcomes:
        """What each of some states does, at least on both sides of each change."""
        while True:
            ladder = self._ladders[size]
            self._require_room(len(ladder))
            found = self._tried(mode, reals, self._statistics[size].values, ladder)
            changes = found.changes()
            gaps = np.unique(np.c_[found.ranks[changes], found.ranks[changes + 1]], axis=0)
            gaps = gaps[gaps[:, 1] - gaps[:, 0] > 1]
            if not len(gaps):
                return found
            filling = np.linspace(gaps[:, 0], gaps[:, 1], _FILLING + 2).round().astype(np.int64)
            self._ladders[size] = np.union1d(ladder, filling)

    def _tried(self, mode: Mode, reals: Floats, values: range, ladder: Ints) -> _Outcomes:
        branches = self._traced.branches[mode]
        rows, ranks = np.repeat(np.arange(len(reals)), len(ladder)), np.tile(ladder, len(reals))
        x = values.start + values.step * ranks.astype(float)
        known = dict(zip(self._traced.variables[mode], reals[rows].T, strict=True))
        evaluate = Evaluation({**known, POINT: x}, ties=True)
        numbers = branch_numbers(branches, evaluate, len(rows))
        following = np.zeros((len(rows), self._traced.dimension))
        for number in np.unique(numbers[numbers >= 0]).tolist():
            for column, value in enumerate(
                () if branches[number].signals else branches[number].values
            ):
                np.copyto(following[:, column], evaluate(value), where=numbers == number)
        is_undefined = (numbers < 0) | ~np.isfinite(following).all(axis=1)
        if is_undefined.any():
            raise NotComputable(f"the update gives no number for the point {x[is_undefined][0]:g}")
        return _Outcomes(rows, ranks, numbers, _rounded(following))

    def _require_room(self, rungs: int) -> None:
        """The ladder has about twice as many rungs as there are cells."""
        if len(self.states) <= MAX_STATES and len(self.states) * rungs <= 4 * MAX_MOVES:
            return
        modes = list(self._traced.variables.values())
        values: dict[Any, set[float]] = {}
        for mode, reals in self.states:
            for variable, value in zip(modes[mode], reals, strict=True):
                values.setdefault(variable.name, set()).add(value)
        part = describe_position(max(values, key=lambda at: len(values[at]), default=()))
        raise NotComputable(
            f"on whole numbers, {part} takes too many values: the limits are {MAX_STATES:,} states "
            f"and {MAX_MOVES:,} moves among them. Round the constants to fewer decimals"
        )

    def tabulated(self) -> tuple[Ints, dict[int | None, list[int]]]:
        """The table of all moves, and for each sample size the cuts between its letters."""
        blocks, cuts = [], {}
        for size, moves in self.moves.items():
            states, ranks, targets = np.array(moves, np.int64).reshape(-1, 3).T
            begins = np.union1d([0], ranks)
            values = self._statistics[size].values
            cuts[size] = [values[rank - 1] for rank in begins[1:].tolist()]
            # Each listed move holds for the cells to its right, up to the next one.
            listed = np.full((len(self.states), len(begins)), -1)
            listed[states, begins.searchsorted(ranks)] = np.arange(len(targets))
            blocks.append(np.append(targets, IMPOSSIBLE)[np.maximum.accumulate(listed, axis=1)])
        return np.hstack(blocks), cuts


def _first_ladder(statistic: Discrete) -> Ints:
    """Ranks among a statistic's values: the lowest, some about the mean, and ever wider steps."""
    values, (mean, sd) = statistic.values, statistic.moments()
    bulk = (float(mean) - values.start + float(sd) * np.linspace(-8, 8, 33)) / values.step
    last = min(len(values) - 1, _LAST_RUNG)
    ranks = np.concatenate([np.arange(8), bulk.round(), 8.0 ** np.arange(1, 14), [last]])
    return np.unique(np.clip(ranks, 0, last).astype(np.int64))


def _rounded(reals: Floats) -> Floats:
    scale = 10.0 ** (_STATE_DIGITS - np.ceil(np.log10(1 + abs(reals))))
    return np.round(reals * scale) / scale + 0.0  # adding 0 turns -0.0 into 0.0
