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
that is slow after all, costlier rounds are tried, then a longer iteration, and then we refuse.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from exactrl.numerics._chain_iteration import ChainIteration, NotConverged, SparseMatrix
from exactrl.numerics._dense_elimination import DenseElimination
from exactrl.numerics._errors import Imprecise, TooLarge
from exactrl.numerics._types import Bools, Floats, Ints

MAX_DENSE = 5000
"""The most states that are factored as a dense matrix: 200 MB, and a few seconds."""
_QUICK_DENSE = 2500  # states, whose dense factors take about as long as a short iteration
_SMALL_CORE = 250  # states, whose dense factors take about as long as one more round
_DENSE_SHARE = 0.1  # a matrix with this share of its entries gains nothing from more rounds
_CHEAP_GROWTH = 1.5  # a cheap round leaves at most so many times the transitions of the whole chain
_CHEAP_SHARE = 0.05  # and removes at least this share of the states
# Each of these limits stands for several seconds.
_MAX_FILLED = 12_000_000  # transitions in a core
_MAX_HANDLED = 150_000_000  # transitions in the cores of all the costly rounds together
_LONG_ITERATION = 2_000_000_000  # transitions followed
_SHORT_ITERATION = _LONG_ITERATION // 8
_STEP_OVERHEAD = 5000  # the fixed cost of a step, counted as so many transitions
_PASSES = 3  # of the search for states without steps among them; more would find few
_LARGEST = 1e280  # beyond this, a solution may rest on chances that have underflowed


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
            whole = _cheaply_reduced(_Reduction((), _without_diagonal(moves.copy()), exits))
        self._cheap, self._size = whole, len(exits)
        self._method: tuple[tuple[_Round, ...], DenseElimination | ChainIteration] | None = None
        """The rounds and the core's solver that served last."""

    def solve(self, right: Floats) -> Floats:
        """The x with (I - N) x = right, where `right` is positive."""

        def attempt(rounds: tuple[_Round, ...], core: DenseElimination | ChainIteration) -> Floats:
            rest, set_aside = np.asarray(right, dtype=float), []
            for each in rounds:
                set_aside.append(rest[each.eliminated] / each.pivots)
                rest = rest[each.kept] + each.inward @ set_aside[-1]
            x = core.solve(rest)
            for each in reversed(rounds):
                x = each.joined(set_aside.pop() + each.onward @ x, x)
            return x

        return self._solved(attempt)

    def solve_left(self, left: Floats) -> Floats:
        """The y with y (I - N) = left: the expected visits to each state."""

        def attempt(rounds: tuple[_Round, ...], core: DenseElimination | ChainIteration) -> Floats:
            rest, set_aside = left, []
            for each in rounds:
                set_aside.append(rest[each.eliminated])
                rest = rest[each.kept] + set_aside[-1] @ each.onward
            y = core.solve_left(rest)
            for each in reversed(rounds):
                y = each.joined((set_aside.pop() + y @ each.inward) / each.pivots, y)
            return y

        return self._solved(attempt)

    def _solved(self, attempt: Callable[..., Floats]) -> Floats:
        """The result of the first method that converges."""
        for method in self._methods():
            try:
                solution = attempt(*method)
            except NotConverged:
                continue
            self._method = method
            if not solution.max() < _LARGEST:
                raise Imprecise("an expected time is beyond the range of a float")
            return solution
        raise TooLarge(
            f"this chain of {self._size:,} states is too large: it forgets its start too slowly "
            f"for iteration, and elimination leaves more than the limit of {MAX_DENSE:,} states "
            "that are closely connected"
        )

    def _methods(self) -> Iterator[tuple[tuple[_Round, ...], DenseElimination | ChainIteration]]:
        """The methods to try, from the quickest."""
        if self._method is not None:
            yield self._method
        rounds, moves, exits = self._cheap
        step_cost = moves.nnz + len(exits) + _STEP_OVERHEAD
        if len(exits) > _QUICK_DENSE and self._cheap.is_sparse:
            for hurried in False, True:
                steps = _SHORT_ITERATION // step_cost
                yield rounds, ChainIteration(moves, exits, steps, hurried=hurried)
        core = self._cheap if len(exits) <= _QUICK_DENSE else _fully_reduced(self._cheap)
        if len(core.exits) <= MAX_DENSE:
            yield core.rounds, DenseElimination(core.moves.toarray(), core.exits)
        moves = _without_diagonal(moves.copy())
        yield rounds, ChainIteration(moves, exits, _LONG_ITERATION // step_cost, hurried=False)


def _cheaply_reduced(reduction: _Reduction) -> _Reduction:
    """The reduction after all the rounds that remove many states and add few transitions."""
    most = _CHEAP_GROWTH * reduction.moves.nnz
    while reduction.is_sparse:
        chosen, new_moves = _independent_states(reduction.moves)
        if chosen.mean() < _CHEAP_SHARE or new_moves > _MAX_FILLED:
            break
        smaller = reduction.without(chosen)
        if smaller.moves.nnz > most:
            break
        reduction = smaller
    return reduction


def _fully_reduced(reduction: _Reduction) -> _Reduction:
    """The reduction to a core that is quickly factored, or as near to that as the limits allow."""
    handled = 0
    while len(reduction.exits) > _QUICK_DENSE and reduction.is_sparse:
        handled += reduction.moves.nnz
        if reduction.moves.nnz > _MAX_FILLED or handled > _MAX_HANDLED:
            break
        chosen, new_moves = _independent_states(reduction.moves)
        if new_moves > 4 * _MAX_FILLED:  # many of the new transitions coincide
            break
        reduction = reduction.without(chosen)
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
