"""Repeated work with one matrix. In balls it is packed once, so that loops run in flint."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import lapack

from exactrl.numerics._arithmetic import Arithmetic, Ball, Number


def stepper(matrix: Number) -> Callable[[Number, int], Number]:
    """Takes a row vector of balls so many steps, one at a time."""
    from flint import arb_mat

    packed = arb_mat(matrix.tolist()).mid()

    def advance(vector: Number, steps: int) -> Number:
        row = arb_mat([vector.tolist()])
        for _ in range(steps):
            row = row.mid() * packed  # flint spends no bits on a ball whose radius has grown
        return np.array(row.entries())

    return advance


def resolvent(ar: Arithmetic, matrix: Number) -> Callable[[Number], Number]:
    """Takes columns b to the x with x = b + matrix x, where that is well conditioned.

    A large system of balls is factored in doubles, and its solution corrected until each equation
    holds relative to its own unknown.
    """

    def killed() -> Number:
        result, diagonal = -matrix, np.arange(matrix.shape[-1])
        result[..., diagonal, diagonal] += 1
        return result

    if not isinstance(ar, Ball) or len(matrix) < 40 + ar.bits // 4:
        return partial(ar.solve, killed())
    from flint import arb_mat

    packed = arb_mat(matrix.tolist()).mid()
    factors, pivots, failed = lapack.dgetrf((np.eye(len(matrix)) - matrix.astype(float)).T)

    def solve(right: Number) -> Number:
        x, left, close = 0 * right, right, ar.number(2) ** (24 - ar.bits)
        for _ in range(0 if failed else ar.bits // 30 + 2):
            sizes = abs(ar.centre(left)).max(axis=0)
            sizes[sizes == 0] = 1
            scaled = (left / sizes).astype(float)
            x = ar.centre(x + lapack.dgetrs(factors, pivots, scaled, trans=1)[0] * sizes)
            left = ar.centre(right - x + np.array((packed * arb_mat(x.tolist())).tolist()))
            if (abs(left) <= close * abs(x)).all():
                return x
        return ar.solve(killed(), right)

    return solve
