"""An absorbing Markov chain, in any arithmetic.

With N the transitions among the transient states, c the chances of absorption and s the start,

    P(T > t) = s N^t 1,   P(T = t) = s N^(t-1) c,   (I - N) m_r = 1 + sum_i C(r, i) N m_i,

where m_r holds E[T^r] from each state and i runs from 1 to r - 1. Nothing here subtracts. Entries
may be arrays, which makes one `Chain` many chains of the same shape.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any, Literal, TypeAlias

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Ball
from exactrl.numerics._elimination import Elimination, add_up, times
from exactrl.numerics._types import Array, Number
from exactrl.rules._automaton import Automaton
from exactrl.runlength._law import Kind
from exactrl.runlength._powers import MAX_SMALL, Powers
from exactrl.runlength._stepping import Progress, Settling, batch_probabilities

Vector: TypeAlias = Mapping[int, Number]
_SETTLING_DIGITS, _SETTLING_WINDOW = 14, 15
"""A batch has settled when its hazards, so many points apart, agree to rounding error. The window
is odd, so that a period of two is not taken for rest."""
_POINTS_PER_STATE = 150
"""A batch that has not settled within so many points for each state is left to matrix powers."""
_SMALL_BATCH, _SHORT_RUN = 12, 4000
"""With no more states and points than these, a batch is quicker to square than to settle."""
_FEW_STATES, _FEW_STEPS = 8, 2000
"""Past these, a chain in floats is always quicker to square than to step in Python."""
_FLOAT_SPEED, _BALL_SPEED = 40, 10
"""So many entries of a product of matrices take as long as one transition followed in Python."""


@dataclass(frozen=True)
class Chain:
    """Sparse rows of N, the chances of absorption (None where there is none), and the start."""

    rows: Sequence[Vector]
    exits: Sequence[Any]
    start: Vector
    ways: Mapping[Hashable, Vector] = field(default_factory=dict)
    """The chances of absorption again, split by what causes it."""

    @classmethod
    def driven(cls, automaton: Automaton, *chances: Sequence[Number | None]) -> "Chain":
        """The chain of an automaton whose letters have, for each colour, these chances.

        A chance of None is that of a letter that cannot occur.
        """
        sums: dict[tuple[int, tuple[int, ...]], Number | None] = {}  # many states share each
        rows, exits = [], []
        ways: dict[Hashable, dict[int, Number]] = {}
        for state, move in enumerate(automaton.moves):
            colour = automaton.colours[state]
            row, signals = {}, []
            for target, letters in move.items():
                if (colour, letters) not in sums:
                    terms = [chances[colour][letter] for letter in letters]
                    possible = any(term is not None for term in terms)
                    sums[colour, letters] = add_up(terms) if possible else None
                chance = sums[colour, letters]
                if chance is None:
                    continue
                if target >= 0:
                    row[target] = chance
                else:
                    signals.append(chance)
                    ways.setdefault(target, {})[state] = chance
            rows.append(row)
            exits.append(add_up(signals) if signals else None)
        return cls(rows, exits, {0: 1}, ways)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def move_count(self) -> int:
        """The number of entries in N."""
        return sum(map(len, self.rows))

    def in_rows(self) -> "Chain":
        """This chain. A `SparseChain` has the same method, and converts itself."""
        return self

    def signalling(self) -> list[int]:
        """The states from which the next point can signal."""
        return [state for state, out in enumerate(self.exits) if out is not None]

    def successors(self, states: Iterable[int]) -> frozenset[int]:
        """The states that one step from any of these can lead to."""
        return frozenset(target for state in states for target in self.rows[state])

    def steps_from(self, states: Iterable[int]) -> dict[int, int]:
        """The fewest steps from any of these states to each state that they can lead to."""
        return _breadth_first(self.rows, states)

    def steps_to(self, states: Iterable[int]) -> dict[int, int]:
        """The fewest steps to any of these states, from each state that has a way there."""
        return _breadth_first(self._sources(), states)

    def reachable(self) -> list[int]:
        """The states that can be reached from the start, in their order."""
        return sorted(self.steps_from(self.start))

    def longest(self) -> float:
        """The most points that a run can have, which is infinite if any state can recur."""
        lengths: dict[int, int] = {}
        try:
            for state in TopologicalSorter(dict(enumerate(self.rows))).static_order():
                lengths[state] = 1 + max((lengths[each] for each in self.rows[state]), default=0)
        except CycleError:
            return math.inf
        return max(lengths[state] for state in self.start)

    def is_eliminated_within(self, products: int) -> bool:
        """Whether `Elimination` takes at most so many products. Only the shape is followed."""
        targets, sources = list(map(set, self.rows)), list(map(set, self._sources()))
        for state in reversed(range(len(self))):
            onward = {target for target in targets.pop() if target < state}
            inward = {source for source in sources.pop() if source < state}
            products -= len(onward) * len(inward)
            if products < 0:
                return False
            for source in inward:
                targets[source] |= onward
            for target in onward:
                sources[target] |= inward
        return True

    def _sources(self) -> list[list[int]]:
        """For each state, those that have a step to it."""
        sources: list[list[int]] = [[] for _ in self.rows]
        for state, row in enumerate(self.rows):
            for target in row:
                sources[target].append(state)
        return sources

    def starting(self, start: Vector) -> "Chain":
        """The same chain from another start."""
        return replace(self, start=start)

    def stopped_outside(self, states: Iterable[int], one: Number) -> "Chain":
        """The chain that is absorbed, with chance `one`, from every state but these."""
        kept = set(states)
        rows = [row if state in kept else {} for state, row in enumerate(self.rows)]
        exits = [out if state in kept else one for state, out in enumerate(self.exits)]
        return Chain(rows, exits, self.start)

    def totals(self, rewards: Sequence[Vector]) -> list[Number]:
        """For each reward, given by state, its expected total up to absorption."""
        visits = self.factors.solve_left(self.start)
        return [add_up([visits[i] * each[i] for i in each if i in visits]) for each in rewards]

    def only(self, states: Sequence[int]) -> "Chain":
        """The chain on some states, which nothing leaves but absorption."""
        if len(states) == len(self.rows):
            return self
        numbers = {state: number for number, state in enumerate(states)}

        def renumbered(vector: Vector) -> Vector:
            return {numbers[state]: entry for state, entry in vector.items() if state in numbers}

        ways = {cause: renumbered(way) for cause, way in self.ways.items()}
        return Chain(
            [renumbered(self.rows[state]) for state in states],
            [self.exits[state] for state in states],
            renumbered(self.start),
            {cause: way for cause, way in ways.items() if way},
        )

    def generating(self, z: Number) -> Any:
        """E[z^T]: the chance of absorption if each step is survived with chance z."""
        signals = [0 if out is None else z * out for out in self.exits]
        rows = [{target: z * entry for target, entry in row.items()} for row in self.rows]
        factors = Elimination(rows, [1 - z + signal for signal in signals])
        return _dot(self.start, factors.solve(signals, max(self.start) + 1))

    @cached_property
    def factors(self) -> Elimination:
        """The factors of I - N."""
        return Elimination(self.rows, self.exits)

    @cached_property
    def _powers(self) -> dict[Arithmetic, Powers]:
        return {}

    def moments(self, order: int, skip: int = 0) -> list[Any]:
        """E[max(T - skip, 0)^r] for r from 1 to `order`."""
        start = self.start
        for _ in range(skip):
            start = self.step(start)
        vectors: list[list[Number]] = []  # m_1, m_2 and so on
        onward: list[list[Number]] = []  # N m_1, N m_2 and so on
        for r in range(1, order + 1):
            if vectors:
                onward.append([_dot(row, vectors[-1]) for row in self.rows])
            right = [
                add_up([1, *(math.comb(r, i) * m[state] for i, m in enumerate(onward, 1))])
                for state in range(len(self.rows))
            ]
            needed = max(start, default=0) + 1 if r == order else None
            vectors.append(self.factors.solve(right, needed))
        return [_dot(start, vector) for vector in vectors]

    def step(self, vector: Vector) -> Vector:
        """The row vector times N."""
        after: dict[int, Number] = {}
        for state, mass in vector.items():
            for target, chance in self.rows[state].items():
                moved = times(mass, chance)
                after[target] = after[target] + moved if target in after else moved
        return after

    def after(self, ar: Arithmetic | None, steps: int) -> Vector:
        """The start times N^steps. Without an arithmetic, every step is taken singly."""
        is_batch = any(isinstance(x, np.ndarray) and x.ndim for x in self.rows[0].values())
        if ar is not None and steps > self._most_walked(ar, is_batch)(steps):
            return self._leap(ar, self.start, 0, steps)[0]
        return self._walk(self.start, 0, steps, False)[0]

    def absorbed(self, vector: Vector) -> Number:
        """The row vector times c."""
        exits = self.exits
        return add_up([mass * exits[i] for i, mass in vector.items() if exits[i] is not None])

    def probabilities(self, ar: Arithmetic | None, kind: Kind, steps: Sequence[int]) -> list[Any]:
        """P(T = t), P(T <= t) or P(T > t) for rising t >= 1.

        Without an arithmetic, entries may come from any ring, and every step is taken singly.
        """
        is_batch = any(isinstance(x, np.ndarray) and x.ndim for x in self.rows[0].values())
        longest_squared = 2 * _SETTLING_WINDOW if len(self) > _SMALL_BATCH else _SHORT_RUN
        if ar is DOUBLE and is_batch and max(steps, default=0) > longest_squared:
            stepped = self._stepped_batch(kind, steps)
            if stepped is not None:
                return stepped
        is_geometric = isinstance(ar, Ball) and len(self) == 1 and self.move_count == 1
        most_walked = self._most_walked(ar, is_batch)
        vector, now = self.start, 0
        ended: Number = 0
        results = []
        for t in steps:
            gap = (t - 1 if kind == "pmf" else t) - now
            now += gap
            if is_geometric and kind != "cdf" and gap:
                vector = {0: vector[0] * self.rows[0][0] ** gap}
            elif ar is not None and gap > most_walked(gap):
                vector, ended = self._leap(ar, vector, ended, gap)
            else:
                vector, ended = self._walk(vector, ended, gap, kind == "cdf")
            if kind == "pmf":
                results.append(self.absorbed(vector))
            else:
                results.append(ended if kind == "cdf" else add_up(list(vector.values())))
        return results

    def _most_walked(self, ar: Arithmetic | None, is_batch: bool) -> Callable[[int], float]:
        """Gives the single steps that take as long as the squares for a gap of so many would."""
        size, entries = len(self), len(self) + self.move_count
        if ar is None or ar.aim == math.inf:  # the entries of an exact square grow too long
            return lambda gap: math.inf
        if ar is not DOUBLE:
            speed = 1 if is_batch else _BALL_SPEED
            return lambda gap: gap.bit_length() * (2 + size**3 / speed / entries)
        if size > _FEW_STATES and not is_batch:
            return lambda gap: -1
        per_square = 2 + size**3 / _FLOAT_SPEED / entries
        return lambda gap: min(gap.bit_length() * per_square, _FEW_STEPS)

    def _walk(self, vector: Vector, ended: Number, gap: int, count: bool) -> tuple[Vector, Number]:
        """Take steps one at a time. With `count`, add what is absorbed to what has `ended`."""
        for _ in range(gap):
            if count:
                ended = ended + self.absorbed(vector)
            vector = self.step(vector)
        return vector, ended

    def _stepped_batch(self, kind: Kind, steps: Sequence[int]) -> list[Number] | None:
        """`probabilities` for many chains in floats, or None if their hazards do not settle."""
        vector = self.start
        ended: Number = 0

        def advance(points: int) -> Progress:
            nonlocal vector, ended
            vector, ended = self._walk(vector, ended, points, kind == "cdf")
            return Progress(ended, add_up(list(vector.values())), self.absorbed(vector))

        # By this point every state has become possible, and so has every signal.
        memory = 1 + max(self.steps_from(self.start).values())
        settling = Settling(_SETTLING_DIGITS, memory, _SETTLING_WINDOW)
        most = _POINTS_PER_STATE * len(self.rows)
        return batch_probabilities(advance, kind, steps, settling, most)

    def _leap(
        self, ar: Arithmetic, vector: Vector, ended: Number, gap: int
    ) -> tuple[Vector, Number]:
        """Take many steps at once."""
        size = len(self.rows)
        if ar not in self._powers:
            rows = [
                {**row, size: 0 if out is None else out}
                for row, out in zip(self.rows, self.exits, strict=True)
            ]
            self._powers[ar] = Powers(ar, dense(ar, [*rows, {size: 1}], size + 1))
        state = self._powers[ar].advance(dense(ar, [{**vector, size: ended}], size + 1), gap)
        masses = np.moveaxis(state[..., 0, :], -1, 0)
        return dict(enumerate(masses[:size])), masses[size]


def _breadth_first(neighbours: Sequence[Iterable[int]], states: Iterable[int]) -> dict[int, int]:
    steps = dict.fromkeys(states, 0)
    queue = list(steps)
    for state in queue:
        for neighbour in neighbours[state]:
            if neighbour not in steps:
                steps[neighbour] = steps[state] + 1
                queue.append(neighbour)
    return steps


def _dot(sparse: Vector, dense: Sequence[Number]) -> Number:
    return add_up([times(entry, dense[state]) for state, entry in sparse.items()])


def dense(ar: Arithmetic, rows: Sequence[Vector], columns: int) -> Array:
    """Sparse rows as a matrix, or as an array of matrices if their entries are arrays."""
    entries: list[Any] = [entry for row in rows for entry in row.values()]
    batch = np.broadcast_shapes(*{np.shape(entry) for entry in entries})
    order: Literal["F", "C"] = "F" if batch and columns <= MAX_SMALL else "C"
    matrix = np.full((*batch, len(rows), columns), ar.number(0), ar.dtype, order)
    for state, row in enumerate(rows):
        for target, entry in row.items():
            matrix[..., state, target] = entry
    return matrix
