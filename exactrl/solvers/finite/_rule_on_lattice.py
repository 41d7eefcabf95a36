"""An update rule on whole numbers, such as counts, as a finite Markov chain.

A real part of the state then takes only the values that whole numbers lead to. For a CUSUM with a
rational k these are finitely many (Brook and Evans 1972). We list them breadth-first from the
start, evaluating the update in floats under the rule for ties, exactly as `monitor` does. Nothing
is discretised, so the chain is exact. Three things need care.

1. Two routes to one state give floats that differ by rounding. If the update only adds multiples of
   the point and rational constants, every state is a multiple of one fraction, and is rounded to
   it. Otherwise states that agree to 11 digits are taken as one.
2. A count has no largest value. So each state is tried on a few values, and more are tried between
   any two neighbours on which it does something different. That misses nothing if the update is
   linear in the point on each branch. If it is not, every value that is not negligibly rare in
   control is tried as well.
3. Arrays are quick only when they are long, and a single sum may reach just one new state at each
   point. So if its states come slowly, the moves of its other likely values are found ahead.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from exactrl.numerics._allowance import spend
from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._types import Array, Floats, Ints
from exactrl.rules._automaton import IMPOSSIBLE
from exactrl.schemes._expression import POINT, Evaluation, Expression, Variable
from exactrl.schemes._following import branch_numbers
from exactrl.schemes._modes import TracedRule
from exactrl.schemes._rule import NotComputable
from exactrl.schemes._states import RealPart, describe_position, describe_state, map_parts
from exactrl.schemes._tracing import Branch
from exactrl.solvers.finite._machine import MAX_MOVES, MAX_STATES
from exactrl.solvers.finite._rule_on_zones import unique_labels
from exactrl.solvers.finite._update_rule import RuleMachine, StateTable
from exactrl.statistics._lattice import Discrete, Lattice, reach
from exactrl.statistics._law import PointLaw
from exactrl.statistics._sample_sizes import by_size

_FILLING_POWERS = np.arange(16) / 16  # of a gap's width: the distances at which values are tried
_BULK_RANKS = 32  # values tried at first on each side of the mean
_LAST_RANK = 2**52  # larger whole numbers are not all floats
_STATE_DIGITS = 11  # as in the rule for ties
_FINEST_GRID = 10**9  # parts of 1; rounding errors could pass half a step of a finer grid
_SIMPLE_DENOMINATOR = 10**6  # a state that is on no grid is read as such a fraction
_STATES_PER_BATCH = 150  # the fixed cost of a batch is about that of so many states in it
_MOVES_AT_ONCE = 50_000  # so that the arrays of a batch stay in the cache

LatticeState: TypeAlias = tuple[Any, ...]
"""The number of a mode, and then the real parts, padded with zeros to the rule's dimension."""


class TooManyValues(NotComputable):
    """The chain is past the limits of size."""


class LatticeMachine(RuleMachine):
    """The automaton, for the statistic of each sample size that the rule sets, or under None."""

    method = "Markov chain on the values that the state takes"

    def __init__(
        self, traced: TracedRule, n: int, statistics: Mapping[int | None, Discrete]
    ) -> None:
        super().__init__(traced, n)
        self._statistics, self._modes = statistics, list(traced.branches)
        self._grid = _parts_of_one(traced)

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
        """For each sample size, the law of its point and the cuts between its cells."""
        laws = by_size(law)
        return [(cast(Lattice, laws[size]), cuts) for size, cuts in self._explored[1].items()]

    @cached_property
    def _explored(self) -> tuple[StateTable, dict[int | None, list[int]]]:
        """The table, and the cuts between the cells for each sample size."""
        search = _BreadthFirstSearch(self, self._traced, self._statistics, self._grid)
        with DOUBLE.active():
            rows = search.run()
        blocks, cuts = [], {}
        for size, statistic in self._statistics.items():
            first_ranks, block = _tabulated(rows, size)
            blocks.append(block)
            cuts[size] = [statistic.values[rank - 1] for rank in first_ranks[1:].tolist()]
        intervals = [
            self._interval(state, row.branch.interval)
            for state, row in zip(search.states, rows, strict=True)
        ]
        sizes = [row.branch.size for row in rows]
        return StateTable(np.hstack(blocks), self._labels(search.states), intervals, sizes), cuts

    def _labels(self, states: Sequence[LatticeState]) -> Sequence[str]:
        return unique_labels(map(self._label, states))

    def _label(self, state: LatticeState) -> str:
        values = {variable.name: value for variable, value in self._real_parts(state).items()}

        def shown(position: Any, part: Any) -> Any:
            return values.get(position, part) if part is RealPart else part

        return describe_state(map_parts(shown, self._modes[state[0]]))

    def _interval(self, state: LatticeState, interval: Expression) -> Expression:
        """The time from a state to its next sample, as a constant."""
        if not interval.variables:
            return interval
        parts = self._real_parts(state).items()
        return interval.substituted({variable: Expression(value) for variable, value in parts})

    def _real_parts(self, state: LatticeState) -> dict[Variable, Fraction]:
        variables = self._traced.variables[self._modes[state[0]]]
        return dict(zip(variables, map(self._as_fraction, state[1:]), strict=False))

    def _as_fraction(self, value: float) -> Fraction:
        if self._grid:
            return Fraction(round(value * self._grid), self._grid)
        return Fraction(value).limit_denominator(_SIMPLE_DENOMINATOR)


class _Moves(NamedTuple):
    """What one state does with each value of its next point."""

    ranks: Ints
    """Places among the statistic's values, from 0. Each stands for all up to the next."""
    targets: list[Any]
    """For each rank, the code of a signal or the next state. The search puts a state's number in
    its place."""
    branch: Branch
    """Any one that the state can take, since all have the same interval and sample size."""


class _Outcomes(NamedTuple):
    """What some states, one to a row, do with some values, one to a column."""

    branches: Ints
    reals: Floats
    """The next state's real parts, along a third axis. They are 0 after a signal."""
    changes: Array
    """Whether any state does something else in the next column, or any condition changes sign."""


class _BreadthFirstSearch:
    """Numbers the states that can be reached, finding their moves a batch at a time."""

    def __init__(
        self,
        machine: RuleMachine,
        traced: TracedRule,
        statistics: Mapping[int | None, Discrete],
        grid: int | None,
    ) -> None:
        """Begin the search for the states with the starting state alone."""
        self._machine, self._traced, self._statistics = machine, traced, statistics
        self._grid, self._modes = grid, list(traced.branches)
        self._mode_numbers = {mode: number for number, mode in enumerate(self._modes)}
        self._is_linear = all(map(_is_linear, _expressions(traced)))
        self._ranks = {
            size: _first_ranks(statistic, self._is_linear) for size, statistic in statistics.items()
        }
        self._cell_count, self._batches = 0, 0
        self._waiting: dict[LatticeState, _Moves] = {}
        """The moves of the states that the search has not yet come to."""
        start = np.zeros(traced.dimension)
        start[: len(traced.start_values)] = list(map(float, traced.start_values))
        self.states: list[LatticeState] = [(0, *self._rounded(start).tolist())]
        self._unrounded: dict[LatticeState, Floats] = {self.states[0]: start}
        """Off a grid, the real parts as first found. Rounding them at each step would build up."""

    def run(self) -> list[_Moves]:
        """The moves of each of the `states`."""
        numbers, rows = {self.states[0]: 0}, list[_Moves]()
        for state in self.states:  # which grows as we go
            if state not in self._waiting:
                self._find_moves(self._next_batch(len(rows)))
            row = self._waiting.pop(state)
            for column, target in enumerate(row.targets):
                if type(target) is tuple:
                    if target not in numbers:
                        numbers[target] = len(self.states)
                        self.states.append(target)
                    row.targets[column] = numbers[target]
            rows.append(row)
            spend(200 + 2 * len(row.targets))
            self._require_room(len(self.states), self._cell_count)
        return rows

    def _next_batch(self, first: int) -> list[LatticeState]:
        """Some states from this number on whose moves are unknown, and perhaps some guesses."""
        most = _MOVES_AT_ONCE // max(map(len, self._ranks.values())) + 1
        self._batches += 1
        wanted = dict.fromkeys([*self.states[first : first + most], *self._guesses(most)])
        return [state for state in wanted if state not in self._waiting]

    def _guesses(self, most: int) -> list[LatticeState]:
        """For a single sum, the points of the grid over twice the range that it has covered.

        Guesses may be wasted, so we make them only when they cost no more than the batches so far.
        """
        is_single_sum = len(self._modes) == self._traced.dimension == 1 and self._is_linear
        if not (self._grid and is_single_sum and self._batches.bit_count() == 1):
            return []
        steps = [round(value * self._grid) for _, value in self.states]
        low, high = min(steps), max(steps)
        guessed = range(low, 2 * high - low + 1, math.gcd(*(step - low for step in steps)) or 1)
        if len(guessed) > min(most, self._batches * _STATES_PER_BATCH):
            return []
        return [(0, step / self._grid) for step in guessed]

    def _find_moves(self, states: Sequence[LatticeState]) -> None:
        by_mode: dict[int, list[LatticeState]] = {}
        for state in states:
            by_mode.setdefault(state[0], []).append(state)
        for mode, group in by_mode.items():
            branches = self._traced.branches[self._modes[mode]]
            for size in {branch.size for branch in branches}:
                self._find_moves_in_mode(mode, group, size)

    def _find_moves_in_mode(
        self, mode: int, states: Sequence[LatticeState], size: int | None
    ) -> None:
        """Record the moves of those of some states whose next sample has this size."""
        branches = self._traced.branches[self._modes[mode]]
        reals = np.array([self._unrounded.get(state, state[1:]) for state in states])
        ranks, outcomes = self._outcomes(mode, reals, size)
        starts_cell = np.append(True, outcomes.changes)
        ranks, taken = ranks[starts_cell], outcomes.branches[:, starts_cell]
        self._cell_count = max(self._cell_count, len(ranks))
        targets = self._targets(branches, taken.ravel(), outcomes.reals[:, starts_cell])
        for row, (state, number) in enumerate(zip(states, taken[:, 0].tolist(), strict=True)):
            if branches[number].size == size:
                own = targets[row * len(ranks) : (row + 1) * len(ranks)]
                self._waiting[state] = _Moves(ranks, own, branches[number])

    def _targets(self, branches: Sequence[Branch], taken: Ints, reals: Floats) -> list[Any]:
        """The next state, or the code of a signal, for each branch taken and its real parts."""
        reals = reals.reshape(len(taken), self._traced.dimension)
        codes = np.array(
            [
                self._machine.signal_code(each.signals)
                if each.signals
                else self._mode_numbers[each.mode]
                for each in branches
            ]
        )
        states = zip(codes[taken].tolist(), *self._rounded(reals).T.tolist(), strict=True)
        targets = [state[0] if state[0] < 0 else state for state in states]
        if not self._grid:
            for target, values in zip(targets, reals, strict=True):
                self._unrounded.setdefault(target, values)
        return targets

    def _outcomes(self, mode: int, reals: Floats, size: int | None) -> tuple[Ints, _Outcomes]:
        """Some ranks, with one on each side of every change, and what the states do with them."""
        values, ranks = self._statistics[size].values, self._ranks[size]
        while True:
            outcomes = self._tried(mode, reals, values.start + values.step * ranks.astype(float))
            self._require_room(len(self.states), int(outcomes.changes.sum()))
            kept = ranks
            if self._is_linear:  # then no change can hide between two values that agree
                is_edge = np.append(True, outcomes.changes) | np.append(outcomes.changes, True)
                kept = ranks[is_edge]
            gaps = np.flatnonzero(outcomes.changes & (np.diff(ranks) > 1))
            if not len(gaps):
                self._ranks[size] = kept
                return ranks, outcomes
            # A gap may reach to the last value, so it is filled most closely at its lower end.
            widths = ranks[gaps + 1] - ranks[gaps]
            filling = ranks[gaps] + np.round(widths ** _FILLING_POWERS[:, None]).astype(np.int64)
            ranks = np.union1d(kept, filling)
            self._require_room(len(reals), len(ranks) // 4)  # most of these will start a cell

    def _tried(self, mode: int, reals: Floats, points: Floats) -> _Outcomes:
        """The update of each of some states by each of some points."""
        branches = self._traced.branches[self._modes[mode]]
        variables = self._traced.variables[self._modes[mode]]
        shape = len(reals), len(points)
        known = dict(zip(variables, np.repeat(reals, len(points), axis=0).T, strict=False))
        x = np.tile(points, len(reals))
        evaluate = Evaluation({**known, POINT: x}, ties=True)
        conditions = {each.expression for branch in branches for each in branch.conditions}
        signs = {expression: np.sign(evaluate(expression)) for expression in conditions}
        taken = branch_numbers(branches, signs.__getitem__, len(x))

        following = np.zeros((len(x), self._traced.dimension))
        for number, branch in enumerate(branches):
            for column, value in enumerate(() if branch.signals else branch.values):
                np.copyto(following[:, column], evaluate(value), where=taken == number)
        is_undefined = (taken < 0) | ~np.isfinite(following).all(axis=1)
        if is_undefined.any():
            raise NotComputable(f"the update gives no number for the point {x[is_undefined][0]:g}")

        # One branch can hold on both sides of a value that it excludes, as with x != 7.
        excluding = {
            each.expression
            for branch in branches
            for each in branch.conditions
            if set(each.signs) == {-1, 1} and POINT in each.expression.variables
        }
        watched = [taken, *following.T, *(np.nan_to_num(signs[each]) for each in excluding)]
        by_point = np.array(watched).reshape(-1, len(points))
        changes = (by_point[:, 1:] != by_point[:, :-1]).any(axis=0)
        reals_after = following.reshape(*shape, self._traced.dimension)
        return _Outcomes(taken.reshape(shape), reals_after, changes)

    def _rounded(self, reals: Floats) -> Floats:
        scale = self._grid or 10.0 ** (_STATE_DIGITS - np.ceil(np.log10(1 + abs(reals))))
        return np.round(reals * scale) / scale + 0.0  # adding 0 turns -0.0 into 0.0

    def _require_room(self, states: int, cells: int) -> None:
        """Refuse a chain that is too large, naming the part of the state that is to blame."""
        if states <= MAX_STATES and states * cells <= MAX_MOVES:
            return
        values: dict[Any, set[float]] = {}
        for mode, *reals in self.states[:: len(self.states) // 1000 + 1]:  # a sample will do
            variables = self._traced.variables[self._modes[mode]]
            for variable, value in zip(variables, reals, strict=False):
                values.setdefault(variable.name, set()).add(value)
        part = describe_position(max(values, key=lambda at: len(values[at]), default=()))
        raise TooManyValues(
            f"on whole numbers, {part} takes too many values: the limits are {MAX_STATES:,} states "
            f"and {MAX_MOVES:,} moves among them. Round the constants to fewer decimals"
        )


def _tabulated(rows: Sequence[_Moves], size: int | None) -> tuple[Ints, Ints]:
    """For one sample size, the first rank of each cell, and each state's target for each cell."""
    batches: dict[int, list[int]] = {}  # the states of a batch share one array of ranks
    for state, row in enumerate(rows):
        if row.branch.size == size:
            batches.setdefault(id(row.ranks), []).append(state)
    own_ranks = [rows[states[0]].ranks for states in batches.values()]
    ranks = np.unique(np.concatenate([[0], *own_ranks]))
    table = np.full((len(rows), len(ranks)), IMPOSSIBLE)
    for own, states in zip(own_ranks, batches.values(), strict=True):
        targets = np.array([rows[state].targets for state in states])
        table[states] = targets[:, own.searchsorted(ranks, side="right") - 1]
    starts_cell = np.append(True, (table[:, 1:] != table[:, :-1]).any(axis=0))
    return ranks[starts_cell], table[:, starts_cell]


def _first_ranks(statistic: Discrete, is_linear: bool) -> Ints:
    """The values to try first: some about the mean, ever wider steps above them, and the last."""
    values, (mean, sd) = statistic.values, statistic.moments()
    middle, far = int(mean - values.start) // values.step, reach(DOUBLE, sd) // values.step + 1
    bulk = np.arange(middle - far, middle + far + 1, 1 + far // _BULK_RANKS if is_linear else 1)
    ranks = np.concatenate([[0], bulk, 4 ** np.arange(27)])
    return np.unique(np.clip(ranks, 0, min(len(values) - 1, _LAST_RANK)))


def _expressions(traced: TracedRule) -> Iterator[Expression]:
    """Those that decide a move: the conditions, and the next state where there is no signal."""
    for branch in traced.all_branches():
        yield from (condition.expression for condition in branch.conditions)
        if not branch.signals:
            yield from branch.values


def _is_linear(expression: Expression) -> bool:
    """Whether it is a constant plus constant multiples of the point and the real parts."""
    return not any(expression.derivative(variable).variables for variable in expression.variables)


def _parts_of_one(traced: TracedRule) -> int | None:
    """A number d such that every real part is always a multiple of 1 / d, if one is evident.

    It is if each update adds whole multiples of the real parts, a rational multiple of the point,
    and a rational constant.
    """
    updates = [value for each in traced.all_branches() if not each.signals for value in each.values]
    parts = 1
    for value in {*traced.start_values, *updates}:
        parts = math.lcm(parts, value.constant.denominator)
        for term, coefficient in value.terms:
            if term == POINT:
                parts = math.lcm(parts, coefficient.denominator)
            elif not isinstance(term, Variable) or coefficient.denominator != 1:
                return None
    return parts if parts <= _FINEST_GRID else None
