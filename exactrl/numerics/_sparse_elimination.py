"""Solving (I - N) x = b for a large absorbing chain in floats, without subtraction.

States that have no steps among themselves can be eliminated together. If E is such a set, K holds
the other states and D has the chances of leaving each state of E, then the chain watched only in K
has the transitions

    N[K, K] + N[K, E] D^-1 N[E, K].

As in Grassmann, Taksar and Heyman (1985), D is the sum of all that leaves a state, so a large x
keeps its digits. Each round takes states with few neighbours, since they add few new transitions
(Markowitz 1957). A chain like a random walk loses about half its states in each round.

What remains is the core. A small core is factored as a dense matrix. A large one, as of a rule with
a long window, would fill in. But such a chain soon forgets its start, so iteration solves it. If
that is slow after all, we try nested dissection, then a longer iteration, and then we refuse.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import numpy as np

from exactrl.numerics._chain_iteration import ChainIteration, NotConverged, SparseMatrix
from exactrl.numerics._dense_elimination import MAX_DENSE, DenseElimination
from exactrl.numerics._dissection import Dissection, NoSmallSeparators
from exactrl.numerics._errors import Imprecise, TooLarge
from exactrl.numerics._types import Bools, Floats, Ints

_QUICK_DENSE = 2500  # states, whose dense factors take about as long as a short iteration
_SMALL_CORE = 250  # states, whose dense factors take about as long as one more round
_DENSE_SHARE = 0.1  # a matrix with this share of its entries gains nothing from more rounds
_MOST_GROWTH = 1.5  # a round may leave so many times the transitions of the whole chain
_LEAST_SHARE = 0.05  # and must remove this share of the states
_MAX_ADDED = 12_000_000  # transitions in one round, which bounds its memory
_LONG_ITERATION = 2_000_000_000  # transitions followed, in several seconds
_SHORT_ITERATION = _LONG_ITERATION // 8
_STEP_OVERHEAD = 5000  # the fixed cost of a step, counted as so many transitions
_PASSES = 3  # of the search for states without steps among them; more would find few
_LARGEST = 1e280  # beyond this, a solution may rest on chances that have underflowed

CoreSolver: TypeAlias = DenseElimination | ChainIteration | Dissection


class _Round(NamedTuple):
    """The sets E and K, the diagonal of D, and the matrices N[K, E] and D^-1 N[E, K]."""

    eliminated: Ints
    kept: Ints
    pivots: Floats
    inward: SparseMatrix
    onward: SparseMatrix

    def joined(self, on_eliminated: Floats, on_kept: Floats) -> Floats:
        whole = np.empty(len(self.eliminated) + len(self.kept))
        whole[self.eliminated], whole[self.kept] = on_eliminated, on_kept
        return whole


class _Reduction(NamedTuple):
    """The rounds so far, and the core's transitions, without their diagonal, and its exits."""

    rounds: tuple[_Round, ...]
    moves: SparseMatrix
    exits: Floats

    @property
    def is_sparse(self) -> bool:
        size = len(self.exits)
        return size > _SMALL_CORE and self.moves.nnz < _DENSE_SHARE * size**2

    def without(self, chosen: Bools) -> "_Reduction":
        """The reduction after one more round, which eliminates the chosen states."""
        eliminated, kept = np.flatnonzero(chosen), np.flatnonzero(~chosen)
        onward, kept_rows = self.moves[eliminated][:, kept], self.moves[kept]
        pivots = onward.sum(axis=1) + self.exits[eliminated]
        onward.data /= np.repeat(pivots, np.diff(onward.indptr))
        inward = kept_rows[:, eliminated]
        return _Reduction(
            (*self.rounds, _Round(eliminated, kept, pivots, inward, onward)),
            _without_diagonal(kept_rows[:, kept] + inward @ onward),
            self.exits[kept] + inward @ (self.exits[eliminated] / pivots),
        )


class SparseElimination:
    """The solver, for the transitions N and the chances of absorption, which must be certain."""

    def __init__(self, moves: SparseMatrix, exits: Floats) -> None:
        whole = _Reduction((), moves, exits)
        if whole.is_sparse:
            whole = _reduced(_Reduction((), _without_diagonal(moves.copy()), exits))
        self._reduction, self._size = whole, len(exits)
        self._core: CoreSolver | None = None
        """The solver that served last."""

    def solve(self, right: Floats) -> Floats:
        """The x with (I - N) x = right, where `right` is positive."""
        rest, set_aside = np.asarray(right, dtype=float), []
        for each in self._reduction.rounds:
            set_aside.append(rest[each.eliminated] / each.pivots)
            rest = rest[each.kept] + each.inward @ set_aside[-1]
        x = self._on_core(lambda core: core.solve(rest))
        for each in reversed(self._reduction.rounds):
            x = each.joined(set_aside.pop() + each.onward @ x, x)
        return _within_range(x)

    def solve_left(self, left: Floats) -> Floats:
        """The y with y (I - N) = left: the expected visits to each state."""
        rest, set_aside = left, []
        for each in self._reduction.rounds:
            set_aside.append(rest[each.eliminated])
            rest = rest[each.kept] + set_aside[-1] @ each.onward
        y = self._on_core(lambda core: core.solve_left(rest))
        for each in reversed(self._reduction.rounds):
            y = each.joined((set_aside.pop() + y @ each.inward) / each.pivots, y)
        return _within_range(y)

    def _on_core(self, solve: Callable[[CoreSolver], Floats]) -> Floats:
        """The result of the first solver that converges."""
        for core in self._core_solvers():
            with suppress(NotConverged):
                solution = solve(core)
                self._core = core
                return solution
        raise TooLarge(
            f"this chain of {self._size:,} states is too large: it forgets its start too slowly "
            "for iteration, and its states are too closely connected for elimination, whose limit "
            f"is {MAX_DENSE:,} at once"
        )

    def _core_solvers(self) -> Iterator[CoreSolver]:
        """The solvers to try, from the quickest."""
        if self._core is not None:
            yield self._core
        _, moves, exits = self._reduction
        size = len(exits)
        step_cost = moves.nnz + size + _STEP_OVERHEAD
        if size > _QUICK_DENSE and self._reduction.is_sparse:
            for hurried in False, True:
                yield ChainIteration(moves, exits, _SHORT_ITERATION // step_cost, hurried=hurried)
            with suppress(NoSmallSeparators):
                yield Dissection(moves, exits)
        if size <= MAX_DENSE:
            yield DenseElimination(moves.toarray(), exits)
        moves = _without_diagonal(moves.copy())
        yield ChainIteration(moves, exits, _LONG_ITERATION // step_cost, hurried=False)


def _within_range(solution: Floats) -> Floats:
    if not solution.max() < _LARGEST:
        raise Imprecise("an expected time is beyond the range of a float")
    return solution


def _reduced(reduction: _Reduction) -> _Reduction:
    """The reduction after all the rounds that remove many states and add few transitions."""
    most = _MOST_GROWTH * reduction.moves.nnz
    while reduction.is_sparse:
        chosen, new_moves = _independent_states(reduction.moves)
        if chosen.mean() < _LEAST_SHARE or new_moves > _MAX_ADDED:
            break
        smaller = reduction.without(chosen)
        if smaller.moves.nnz > most:
            break
        reduction = smaller
    return reduction


def _independent_states(moves: SparseMatrix) -> tuple[Bools, int]:
    """States with no steps among them, and the most transitions that their elimination can add.

    Eliminating a state joins each of its sources to each of its targets, which is its cost. As in
    Luby (1986), a candidate is chosen if it is cheaper than all the candidates next to it. Ties are
    broken at random, from a fixed seed. One state is always kept.
    """
    size = moves.shape[0]
    outward = np.diff(moves.indptr).astype(np.int64)
    costs = outward * np.bincount(moves.indices, minlength=size)
    ranks = costs + np.random.default_rng(0).random(size)
    is_candidate = costs <= 2 * np.median(costs)
    is_candidate[ranks.argmax()] = False
    chosen = np.zeros(size, dtype=bool)
    sources, targets = np.repeat(np.arange(size), outward), moves.indices
    for _ in range(_PASSES):
        is_contested = is_candidate[sources] & is_candidate[targets]
        sources, targets = sources[is_contested], targets[is_contested]
        wins = is_candidate.copy()
        wins[np.where(ranks[sources] > ranks[targets], sources, targets)] = False
        chosen |= wins
        is_candidate &= ~wins
        is_candidate[targets[wins[sources]]] = False
        is_candidate[sources[wins[targets]]] = False
    return chosen, int(costs[chosen].sum())


def _without_diagonal(moves: SparseMatrix) -> SparseMatrix:
    """The same matrix, with its diagonal removed in place."""
    rows = np.repeat(np.arange(moves.shape[0], dtype=moves.indices.dtype), np.diff(moves.indptr))
    moves.data[rows == moves.indices] = 0
    moves.eliminate_zeros()
    return moves
