"""A large absorbing Markov chain in floats, held in arrays.

It answers the questions that `Chain` does, by the same equations, but handles no entry in Python.
Moments come from `SparseElimination`. Probabilities come from stepping backwards: after t steps,

    a = N^t 1  is the chance of lasting t points from each state, and
    w = N^t c  is the chance of a signal at the point after those.

From the start s the hazard is then s w / s a. Every later hazard is a weighted mean of the states'
own hazards w / a. So once those agree, the rest of the run is geometric, however far it goes. A
chain that forgets its start too slowly for this is squared instead, if it is small enough.
"""

import itertools
import math
import threading
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import scipy

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._chain_iteration import SparseMatrix
from exactrl.numerics._errors import TooLarge
from exactrl.numerics._sparse_elimination import SparseElimination
from exactrl.numerics._types import Floats, Number
from exactrl.rules._automaton import IMPOSSIBLE, Automaton
from exactrl.runlength._chain import Chain, Vector
from exactrl.runlength._law import Kind
from exactrl.runlength._powers import Powers
from exactrl.runlength._stepping import NextPoint, SteppedRun

MAX_SQUARED = 2000
"""The most states of a chain whose matrix is squared, which takes a third of a second each time."""
QUICKLY_SQUARED = 300
"""With so few states, squaring is quicker than even a short run of steps."""
MAX_FOLLOWED = 5_000_000_000
"""The most transitions that are followed in stepping a chain, which takes several seconds."""
_STEP_OVERHEAD = 10_000  # the fixed cost of a step, counted as so many transitions
_MANY_STATES, _MANY_MOVES = 300, 2000  # past either, arrays are quicker than dicts
_DENSE_SHARE = 0.25  # with this share of its entries, a matrix multiplies faster in dense form
_STEPS_PER_CHECK = 32  # of the hazards' agreement, which costs a few steps
# The states' hazards agree if they are this close. A slow chain's rounding errors keep them further
# apart, so the second bound will do once they have stopped drawing together.
_AGREE, _AGREE_AT_LEAST = 1e-13, 2e-11
_RESCALED = 0.01  # s a is kept between this and 1, so that a and w are safe from underflow
_REFINED = 1e-9  # a first value so near the refined one leaves the latter right to ten digits
_LEAST_LIFT = 1e-100  # any positive number that is far below the rounding of a residual
_DOOMED = 1e-30  # a state whose a and w are this far below the start's adds nothing to a hazard


@dataclass(frozen=True, eq=False)
class SparseChain:
    """N as a sparse matrix, the chances of absorption, and the start. See `Chain` for the methods.

    Only a stored entry of N, and a positive chance of absorption, counts as possible.
    """

    moves: SparseMatrix
    exits: Floats
    start: Vector
    ways: Mapping[Hashable, Vector] = field(default_factory=dict)

    @classmethod
    def driven(cls, automaton: Automaton, *chances: Sequence[Number | None]) -> "SparseChain":
        """The chain of an automaton whose letters have, for each colour, these chances."""
        table, colours, size = automaton.array, np.array(automaton.colours), len(automaton)
        by_colour = np.array(chances, dtype=float)  # where None becomes NaN
        can_occur = ~np.isnan(by_colour)[colours]

        def entries(where: Any) -> tuple[Any, Any, Floats]:
            states, letters = np.nonzero(where & can_occur)
            return states, table[states, letters], by_colour[colours[states], letters]

        states, targets, values = entries(table >= 0)
        moves = scipy.sparse.csr_array((values, (states, targets)), (size, size))
        states, signals, values = entries(table < IMPOSSIBLE)
        ways: dict[Hashable, Vector] = {}
        for signal in dict.fromkeys(signals.tolist()):
            is_this = signals == signal
            sources, places = np.unique(states[is_this], return_inverse=True)
            way = np.bincount(places, values[is_this])
            ways[signal] = dict(zip(sources.tolist(), way, strict=True))
        return cls(moves, np.bincount(states, values, size).astype(float), {0: 1}, ways)

    @classmethod
    def of(cls, chain: Chain) -> "SparseChain":
        """The same chain, from its rows."""
        chances = np.array([chance for row in chain.rows for chance in row.values()], dtype=float)
        targets = np.array([target for row in chain.rows for target in row], dtype=np.int32)
        ends = np.cumsum([0, *map(len, chain.rows)])
        moves = scipy.sparse.csr_array((chances, targets, ends), (len(chain), len(chain)))
        exits = np.array([out or 0 for out in chain.exits], dtype=float)
        return cls(moves, exits, chain.start, chain.ways)

    def in_rows(self) -> Chain:
        targets, chances = self.moves.indices.tolist(), self.moves.data.tolist()
        rows = [
            dict(zip(targets[first:last], chances[first:last], strict=True))
            for first, last in itertools.pairwise(self.moves.indptr.tolist())
        ]
        return Chain(rows, [out or None for out in self.exits.tolist()], self.start, self.ways)

    def __len__(self) -> int:
        return len(self.exits)

    @property
    def move_count(self) -> int:
        return self.moves.nnz

    def signalling(self) -> list[int]:
        return np.flatnonzero(self.exits).tolist()

    def successors(self, states: Iterable[int]) -> frozenset[int]:
        counts = np.bincount(self.moves[list(states)].indices)
        return frozenset(np.flatnonzero(counts).tolist())

    def steps_from(self, states: Iterable[int]) -> dict[int, int]:
        return _distances(self.moves, list(states))

    def steps_to(self, states: Iterable[int]) -> dict[int, int]:
        return _distances(self._backward, list(states))

    def reachable(self) -> list[int]:
        return list(self.steps_from(self.start))

    def longest(self) -> float:
        if self.moves.diagonal().any():
            return math.inf
        classes, _ = scipy.sparse.csgraph.connected_components(self.moves, connection="strong")
        return math.inf if classes < len(self) else self.in_rows().longest()

    def starting(self, start: Vector) -> "SparseChain":
        return replace(self, start=start)

    def only(self, states: Sequence[int]) -> "SparseChain":
        if len(states) == len(self):
            return self
        places, kept = {state: place for place, state in enumerate(states)}, np.array(states)

        def renumbered(vector: Vector) -> Vector:
            return {places[state]: entry for state, entry in vector.items() if state in places}

        ways = {cause: renumbered(way) for cause, way in self.ways.items()}
        ways = {cause: way for cause, way in ways.items() if way}
        moves = self.moves[kept][:, kept]
        return SparseChain(moves, self.exits[kept], renumbered(self.start), ways)

    def stopped_outside(self, states: Iterable[int], one: Number) -> "SparseChain":
        is_kept = self.spread(dict.fromkeys(states, 1))
        moves = (scipy.sparse.diags_array(is_kept) @ self.moves).tocsr()
        return SparseChain(moves, np.where(is_kept, self.exits, 1), self.start)

    @cached_property
    def factors(self) -> SparseElimination:
        return SparseElimination(self.moves, self.exits)

    def totals(self, rewards: Sequence[Vector]) -> list[Any]:
        visits = self.factors.solve_left(self.spread(self.start))
        return [(visits * self.spread(reward)).sum() for reward in rewards]

    def generating(self, z: Number) -> Any:
        signals = z * self.exits
        discounted = SparseElimination(self.moves * z, 1 - z + signals)
        return (discounted.solve_left(self.spread(self.start)) * signals).sum()

    def moments(self, order: int, skip: int = 0) -> list[Any]:
        masses = self.spread(self.start)
        for _ in range(skip):
            masses = masses @ self.moves
        moments = []
        onward: list[Floats] = []
        for r in range(1, order + 1):
            right = np.ones(len(self))
            for i, lower in enumerate(onward, 1):
                right += math.comb(r, i) * lower
            from_each = self.factors.solve(right)
            moments.append((masses * from_each).sum())
            onward.append(self.moves @ from_each)
        return moments

    def variance(self) -> float | None:
        """The variance of a run length that varies too little for E[T^2] - E[T]^2, if it is had.

        Let m be the ARL from each state. A step from i to j revises the expected length by
        1 + m[j] - m[i], and those revisions are uncorrelated, so the variance is the expected total
        of their squares. They rest on differences of m, so we refine m once by its residual, and
        require that this makes almost no difference to the result.
        """
        size, start = len(self), self.spread(self.start)
        sources = np.repeat(np.arange(size), np.diff(self.moves.indptr))
        visits, means = self.factors.solve_left(start), self.factors.solve(np.ones(size))

        def expected(power: int, corrections: Floats) -> Floats:
            """A power of the revision, averaged over the next step from each state."""
            onward = 1 + (means[self.moves.indices] - means[sources])
            onward += corrections[self.moves.indices] - corrections[sources]
            stepping = np.bincount(sources, self.moves.data * onward**power, size)
            return stepping + self.exits * (1 - means - corrections) ** power

        def variance(corrections: Floats) -> float:
            from_start = means - start @ means + (corrections - start @ corrections)
            return (visits * expected(2, corrections)).sum() + start @ from_start**2

        residuals = expected(1, np.zeros(size))
        lift = 2 * abs(residuals).max() + _LEAST_LIFT  # the solver needs a positive right side
        refined = variance(self.factors.solve(residuals + lift) - lift * means)
        return refined if abs(variance(np.zeros(size)) - refined) <= _REFINED * refined else None

    def probabilities(self, ar: Arithmetic | None, kind: Kind, steps: Sequence[int]) -> list[Any]:
        return self._distribution.probabilities(kind, steps)

    def spread(self, vector: Vector) -> Floats:
        """A vector with an entry for every state."""
        entries = np.zeros(len(self))
        entries[list(vector)] = list(vector.values())
        return entries

    @cached_property
    def quick_moves(self) -> SparseMatrix:
        """N, in the form that multiplies a vector faster."""
        is_dense = self.moves.nnz > _DENSE_SHARE * len(self) ** 2
        return self.moves.toarray() if is_dense else self.moves

    @property
    def most_steps(self) -> int:
        """The steps that are worth taking: until squaring would have been quicker, if it can be."""
        followed = len(self) ** 3 // 4 if len(self) <= MAX_SQUARED else MAX_FOLLOWED
        return followed // (self.move_count + len(self) + _STEP_OVERHEAD)

    def too_slow(self) -> TooLarge:
        """The error for a chain that is still changing after `most_steps`."""
        return TooLarge(
            f"this chain of {len(self):,} states has not forgotten its start after "
            f"{self.most_steps // 2:,} points, which is the limit for its size: ask for moments "
            "from its start or for earlier points, or use simulate"
        )

    @cached_property
    def _backward(self) -> SparseMatrix:
        return self.moves.T.tocsr()

    @cached_property
    def _distribution(self) -> "_SparseDistribution":
        return _SparseDistribution(self)


AnyChain: TypeAlias = Chain | SparseChain


def driven(ar: Arithmetic, automaton: Automaton, *chances: Sequence[Any]) -> AnyChain:
    """The chain of an automaton, in whichever form is quicker in this arithmetic."""
    if ar is DOUBLE and is_large(len(automaton), len(automaton) * len(automaton.letters)):
        return SparseChain.driven(automaton, *chances)
    return Chain.driven(automaton, *chances)


def in_quicker_form(ar: Arithmetic, chain: AnyChain) -> AnyChain:
    """The chain in arrays if it is large and in floats, and otherwise as it is."""
    if ar is DOUBLE and isinstance(chain, Chain) and is_large(len(chain), chain.move_count):
        return SparseChain.of(chain)
    return chain


def is_large(states: int, moves: int) -> bool:
    return states > _MANY_STATES or moves > _MANY_MOVES


def _distances(moves: SparseMatrix, sources: list[int]) -> dict[int, int]:
    """The fewest steps from any of the sources to each state that they lead to, in its order."""
    if not sources or len(sources) == moves.shape[0]:
        return dict.fromkeys(sorted(sources), 0)
    steps = scipy.sparse.csgraph.dijkstra(moves, indices=sources, unweighted=True, min_only=True)
    reached = np.flatnonzero(np.isfinite(steps))
    return dict(zip(reached.tolist(), steps[reached].astype(int).tolist(), strict=True))


class _SparseDistribution:
    """A chain's probabilities, by steps or by squares. It keeps its work for the next question."""

    def __init__(self, chain: SparseChain) -> None:
        self._chain, self._stepped = chain, SteppedRun(DOUBLE, self._points, None)
        self._is_slow = False
        self._lock = threading.Lock()  # threads cannot share a generator

    def probabilities(self, kind: Kind, steps: Sequence[int]) -> list[Any]:
        size = len(self._chain)
        with self._lock:
            if self._is_slow and steps[-1] > self._chain.most_steps // 2 and size > MAX_SQUARED:
                raise self._chain.too_slow()
            if size > (MAX_SQUARED if self._is_slow else QUICKLY_SQUARED):
                try:
                    return self._stepped.probabilities(DOUBLE, kind, steps)
                except TooLarge:
                    self._is_slow = True
                    if size > MAX_SQUARED:
                        raise
            return self._by_squares(kind, steps)

    def _points(self) -> Iterator[NextPoint]:
        """The hazards, from the a and w of the module's equations."""
        chain = self._chain
        moves, starts = chain.quick_moves, np.array(list(chain.start))
        masses = np.array(list(chain.start.values()), dtype=float)
        lasting, signals, alive = np.ones(len(chain)), chain.exits, 1.0
        spread = math.inf
        for t in range(1, chain.most_steps // 2 + 1):  # each point takes two products
            if alive < _RESCALED:
                lasting, signals, alive = lasting / alive, signals / alive, 1.0
            hazard, is_constant = masses @ signals[starts] / alive, False
            if t % _STEPS_PER_CHECK == 0 and hazard > 0:
                before, spread = spread, _spread_of_hazards(lasting, signals, hazard)
                is_constant = spread < _AGREE or before <= spread < _AGREE_AT_LEAST
            lasting, signals = moves @ lasting, moves @ signals
            alive_before, alive = alive, masses @ lasting[starts]
            yield NextPoint(hazard, alive / alive_before, is_constant=is_constant)
        raise chain.too_slow()

    def _by_squares(self, kind: Kind, steps: Sequence[int]) -> list[Any]:
        chain = self._chain
        state = np.append(chain.spread(chain.start), 0)[None, :]  # the last entry is absorbed
        now, results = 0, []
        for t in steps:
            then = t - 1 if kind == "pmf" else t
            state, now = self._powers.advance(state, then - now), then
            masses, ended = state[0, :-1], state[0, -1]
            results.append({"pmf": masses @ chain.exits, "cdf": ended, "sf": masses.sum()}[kind])
        return results

    @cached_property
    def _powers(self) -> Powers:
        size = len(self._chain)
        whole = np.eye(size + 1)
        whole[:size, :size], whole[:size, size] = self._chain.moves.toarray(), self._chain.exits
        return Powers(DOUBLE, whole)


def _spread_of_hazards(lasting: Floats, signals: Floats, hazard: float) -> float:
    """How far the hazard of any state that matters is from this one, relative to it."""
    matters = (lasting > _DOOMED) | (signals > _DOOMED * hazard)
    hazards = signals[matters] / lasting[matters]
    return float(abs(hazards / hazard - 1).max())
