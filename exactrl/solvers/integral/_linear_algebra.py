"""Repeated work with one transition matrix: many steps of it, and many solutions with it.

A numpy array of balls is an array of Python objects, and so is slow. Where a matrix is used many
times it is converted once to flint's own type, so that the loops run in compiled code.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import lapack

from exactrl.numerics._arithmetic import Arithmetic, Ball
from exactrl.numerics._types import Array

# Below this many states, and one more for each four bits, elimination in balls is the quicker.
_MIN_STATES_TO_REFINE = 40
_BITS_PER_CORRECTION = 30  # of a float's 53, what a correction gains on a well-conditioned system
_ROUNDING_BITS = 24  # a residual this near the end of a ball's digits is only rounding


def masses_after(ar: Arithmetic, masses: Array, matrix: Array, steps: int) -> Array:
    """The masses after many steps, up to a factor, by repeated squaring."""
    while steps:
        if steps % 2:
            masses = masses @ matrix
        steps //= 2
        if steps:
            matrix = ar.matmul(matrix, matrix)
            matrix = ar.centre(matrix / ar.centre(matrix.sum()))  # so that it cannot underflow
    return masses


def ball_stepper(matrix: Array) -> Callable[[Array, int], Array]:
    """The function that takes a row vector of balls so many steps, one at a time."""
    from flint import arb_mat

    packed = arb_mat(matrix.tolist()).mid()

    def advance(vector: Array, steps: int) -> Array:
        row = arb_mat([vector.tolist()])
        for _ in range(steps):
            row = row.mid() * packed  # flint would shorten a ball whose error bound has grown
        return np.array(row.entries())

    return advance


def resolvent(ar: Arithmetic, matrix: Array) -> Callable[[Array], Array]:
    """The function that takes columns b to the x with x = b + matrix x.

    The system must be well conditioned.
    """
    if isinstance(ar, Ball) and len(matrix) >= _MIN_STATES_TO_REFINE + ar.bits // 4:
        return _refining_resolvent(ar, matrix)
    return partial(ar.solve, _identity_minus(matrix))


def _identity_minus(matrix: Array) -> Array:
    result = -matrix
    diagonal = np.arange(matrix.shape[-1])
    result[..., diagonal, diagonal] += 1
    return result


def _refining_resolvent(ar: Ball, matrix: Array) -> Callable[[Array], Array]:
    """`resolvent` by iterative refinement (Moler 1967), for a large matrix of balls.

    The matrix is factored in floats. Residuals are computed in balls, and the solution is corrected
    until each equation holds relative to its own unknown. Failing that, it is solved in balls.
    """
    from flint import arb_mat

    packed = arb_mat(matrix.tolist()).mid()
    # Factoring the transpose keeps LAPACK from exchanging rows: see `Double.solve`.
    factors, pivots, singular = lapack.dgetrf((np.eye(len(matrix)) - matrix.astype(float)).T)
    corrections = 0 if singular else ar.bits // _BITS_PER_CORRECTION + 2

    def solve(right: Array) -> Array:
        x, residual = 0 * right, right
        tolerance = ar.number(2) ** (_ROUNDING_BITS - ar.bits)
        for _ in range(corrections):
            scales = abs(ar.centre(residual)).max(axis=0)  # to bring each column within floats
            scales[scales == 0] = 1
            scaled = (residual / scales).astype(float)
            correction, _ = lapack.dgetrs(factors, pivots, scaled, trans=1)
            x = ar.centre(x + correction * scales)
            product = np.array((packed * arb_mat(x.tolist())).tolist())
            residual = ar.centre(right - x + product)
            if (abs(residual) <= tolerance * abs(x)).all():
                return x
        return ar.solve(_identity_minus(matrix), right)

    return solve
