"""The solvers for large chains in floats, against elimination in balls and against closed forms."""

import numpy as np
import pytest
from scipy import sparse

from exactrl.numerics._arithmetic import PROBE
from exactrl.numerics._chain_iteration import ChainIteration, NotConverged
from exactrl.numerics._dense_elimination import DenseElimination
from exactrl.numerics._dissection import Dissection, NoSmallSeparators
from exactrl.numerics._elimination import Elimination
from exactrl.numerics._sparse_elimination import SparseElimination

SOLVERS = {
    "dense": lambda moves, exits: DenseElimination(moves.toarray(), exits),
    "rounds": SparseElimination,
    "dissection": Dissection,
    "iteration": lambda moves, exits: ChainIteration(moves, exits, 20_000, hurried=False),
    "hurried": lambda moves, exits: ChainIteration(moves, exits, 20_000, hurried=True),
}


def strip(rare, width=4, length=90):
    """A walk on a strip with random chances, which drifts away from its only way out."""
    random = np.random.default_rng(0)
    along = sparse.diags_array([0.05, 0.3], offsets=[1, -1], shape=(length, length))
    across = sparse.diags_array([0.2, 0.2], offsets=[1, -1], shape=(width, width))
    moves = sparse.kronsum(across, along).tocsr()
    moves.data *= random.uniform(0.5, 1, moves.nnz)
    exits = np.zeros(width * length)
    exits[-1 if rare else 0] = 0.1
    return moves, exits


def in_balls(moves, exits, right, left):
    with PROBE.active():
        rows = [
            {j: PROBE.number(p) for j, p in enumerate(row) if p} for row in moves.toarray().tolist()
        ]
        factors = Elimination(rows, [PROBE.number(p) if p else None for p in exits])
        visits = factors.solve_left(dict(enumerate(PROBE.array(left))))
        totals = factors.solve(PROBE.array(right))
        return list(map(float, totals)), [float(visits[state]) for state in range(len(exits))]


@pytest.mark.parametrize("rare", [False, True])
@pytest.mark.parametrize("solver", SOLVERS)
def test_every_entry_keeps_its_digits(solver, rare):
    moves, exits = strip(rare)
    right, left = np.linspace(1, 3, len(exits)), np.eye(len(exits))[len(exits) - 9]
    totals, visits = in_balls(moves, exits, right, left)
    assert (max(totals) > 1e60) == rare
    solving = SOLVERS[solver](moves, exits)
    np.testing.assert_allclose(solving.solve(right), totals, rtol=1e-11)
    np.testing.assert_allclose(solving.solve_left(left), visits, rtol=1e-11)


def test_iteration_is_not_misled_by_two_groups_that_seldom_meet():
    moves = sparse.csr_array([[0, 1, 0, 0], [1, 0, 1e-20, 0], [0, 0, 0, 1], [0, 0, 1, 0]])
    iteration = ChainIteration(moves, np.array([1e-20, 0, 1e-40, 0]), 500, hurried=False)
    for solve in iteration.solve, iteration.solve_left:
        with pytest.raises(NotConverged):
            solve(np.ones(4))


def test_dissection_copes_with_hubs_and_separate_parts():
    moves, exits = strip(rare=False, length=40)
    parts = sparse.block_diag([moves] * 3).tolil()
    parts[1:, 0] = 0.01
    moves, exits = parts.tocsr(), np.tile(exits, 3)
    system = np.diag(moves.sum(axis=1) + exits) - moves.toarray()
    ones = np.ones(len(exits))
    expected = np.linalg.solve(system, ones)
    np.testing.assert_allclose(Dissection(moves, exits).solve(ones), expected, rtol=1e-11)


def test_dissection_refuses_a_chain_that_would_fill_in():
    size = 30_000
    targets = np.random.default_rng(0).integers(size, size=4 * size)
    moves = sparse.csr_array((np.full(4 * size, 0.2), (np.arange(4 * size) // 4, targets)))
    with pytest.raises(NoSmallSeparators):
        Dissection(moves, np.full(size, 0.2))
