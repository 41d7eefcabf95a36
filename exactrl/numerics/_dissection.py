"""Solving (I - N) x = b by nested dissection, for a large chain that is laid out like a grid.

A separator is a set of states through which every path between two halves of the chain must pass.
Following George (1973), we eliminate each half before its separator, and cut the halves again in
the same way. A block of states then leads only to a few later ones, its boundary. So each block is
eliminated within a small dense matrix, and what that adds to the steps within its boundary is
handed on to a later block (Duff and Reid 1983). As in `_dense_elimination`, nothing is subtracted.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from exactrl.numerics._chain_iteration import SparseMatrix
from exactrl.numerics._dense_elimination import MAX_DENSE, DenseElimination
from exactrl.numerics._types import Floats, Ints

_MAX_STORED = 50_000_000  # entries in all the factors: 400 MB
_MAX_PRODUCTS = 200_000_000_000  # some ten seconds
_SMALLEST_CUT = 128  # states; cutting fewer takes longer than it saves
_HUB = 10  # times the root of the states is too many neighbours for a state of a grid


class NoSmallSeparators(Exception):
    """The blocks and their boundaries would be past the limits."""


class _Block(NamedTuple):
    """For a block E with the boundary B: the factors of I - N[E, E], N[B, E], and where E leads."""

    states: slice
    boundary: Ints
    factors: DenseElimination
    inward: Floats
    onward: Floats


class Dissection:
    """The factors of I - N, from N without its diagonal and the chances of absorption."""

    def __init__(self, moves: SparseMatrix, exits: Floats) -> None:
        neighbours = (moves + moves.T).tocsr()
        blocks = _blocks_in_order(neighbours)
        self._order = np.concatenate(blocks)
        ends = np.cumsum([0, *map(len, blocks)])
        boundaries = _boundaries(neighbours[self._order][:, self._order], ends)
        ordered = moves[self._order][:, self._order]
        self._blocks = list(_eliminated(ordered, exits[self._order], ends, boundaries))

    def solve(self, right: Floats) -> Floats:
        """The x with (I - N) x = right."""
        x = right[self._order]
        for block in self._blocks:
            x[block.states] = block.factors.solve(x[block.states])
            x[block.boundary] += block.inward @ x[block.states]
        for block in reversed(self._blocks):
            x[block.states] += block.onward @ x[block.boundary]
        return x[self._order.argsort()]

    def solve_left(self, left: Floats) -> Floats:
        """The y with y (I - N) = left."""
        y = left[self._order]
        for block in self._blocks:
            y[block.boundary] += y[block.states] @ block.onward
        for block in reversed(self._blocks):
            arrivals = y[block.states] + y[block.boundary] @ block.inward
            y[block.states] = block.factors.solve_left(arrivals)
        return y[self._order.argsort()]


def _blocks_in_order(neighbours: SparseMatrix) -> list[Ints]:
    """The blocks. States that are next to most others, as a sum's zero is, come last."""
    is_hub = np.diff(neighbours.indptr) > _HUB * math.sqrt(neighbours.shape[0])
    others = np.flatnonzero(~is_hub)
    blocks = [*_dissected(neighbours[others][:, others], others), np.flatnonzero(is_hub)]
    return [block for block in blocks if len(block)]


def _dissected(neighbours: SparseMatrix, states: Ints) -> Iterator[Ints]:
    """The blocks of each half, and then their separator."""
    if len(states) <= _SMALLEST_CUT:
        yield states
        return
    sides = _sides(neighbours)
    if np.count_nonzero(sides == 0) > MAX_DENSE:
        raise NoSmallSeparators
    for half in np.flatnonzero(sides < 0), np.flatnonzero(sides > 0):
        yield from _dissected(neighbours[half][:, half], states[half])
    yield states[sides == 0]


def _sides(neighbours: SparseMatrix) -> Floats:
    """For each state, a negative number in one half, a positive one in the other, or else 0.

    The separator has the states at the median distance from an outlying one.
    """
    graphs = scipy.sparse.csgraph
    distances = graphs.dijkstra(neighbours, indices=0, unweighted=True)
    if np.isinf(distances).any():  # the states fall apart by themselves
        count, parts = graphs.connected_components(neighbours, directed=False)
        return parts - (count // 2 - 0.5)
    distances = graphs.dijkstra(neighbours, indices=distances.argmax(), unweighted=True)
    return distances - np.sort(distances)[len(distances) // 2]


def _boundaries(neighbours: SparseMatrix, ends: Ints) -> list[Ints]:
    """For each block, the later states that it is next to once the earlier blocks are gone."""
    inherited: list[list[Ints]] = [[] for _ in ends]
    boundaries, stored, products = [], 0, 0
    for number in range(len(ends) - 1):
        first, last = ends[number : number + 2].tolist()
        own = neighbours.indices[neighbours.indptr[first] : neighbours.indptr[last]]
        boundary = np.unique(np.concatenate([own, *inherited[number]]))
        boundary = boundary[boundary >= last]
        size, width = last - first, last - first + len(boundary)
        stored += size * (width + len(boundary))
        products += size * width**2
        if width > MAX_DENSE or stored > _MAX_STORED or products > _MAX_PRODUCTS:
            raise NoSmallSeparators
        boundaries.append(boundary)
        if len(boundary):
            inherited[_heir(boundary, ends)].append(boundary)
    return boundaries


def _heir(boundary: Ints, ends: Ints) -> int:
    """The first block that has a state of this boundary."""
    return int(ends.searchsorted(boundary[0], side="right")) - 1


def _eliminated(
    moves: SparseMatrix, exits: Floats, ends: Ints, boundaries: list[Ints]
) -> Iterator[_Block]:
    """The factors of each block in turn. `exits` is overwritten."""
    backward = moves.T.tocsr()
    handed_on: dict[int, list[tuple[Ints, Floats]]] = {}
    for number, boundary in enumerate(boundaries):
        states = slice(*ends[number : number + 2].tolist())
        size = states.stop - states.start
        involved = np.append(np.arange(states.start, states.stop), boundary)
        steps = np.zeros((len(involved), len(involved)))
        _copy_rows(moves, states, involved, steps)
        _copy_rows(backward, states, involved, steps.T)
        for among, added in handed_on.pop(number, ()):
            places = involved.searchsorted(among)
            steps[np.ix_(places, places)] += added
        outward, inward = steps[:size, size:], steps[size:, :size].copy()
        factors = DenseElimination(steps[:size, :size], exits[states] + outward.sum(axis=1))
        onward = factors.solve(outward) if len(boundary) else outward.copy()
        exits[boundary] += inward @ factors.solve(exits[states])
        if len(boundary):
            added = steps[size:, size:] + inward @ onward
            handed_on.setdefault(_heir(boundary, ends), []).append((boundary, added))
        yield _Block(states, boundary, factors, inward, onward)


def _copy_rows(matrix: SparseMatrix, states: slice, involved: Ints, steps: Floats) -> None:
    """Copy a block's rows into the first rows of `steps`, but for the columns of earlier blocks."""
    row_ends = matrix.indptr[states.start : states.stop + 1]
    rows = np.repeat(np.arange(len(row_ends) - 1), np.diff(row_ends))
    stored = slice(row_ends[0], row_ends[-1])
    columns, chances = matrix.indices[stored], matrix.data[stored]
    is_left = columns >= states.start
    steps[rows[is_left], involved.searchsorted(columns[is_left])] = chances[is_left]
