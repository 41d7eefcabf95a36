"""Gaussian quadrature on the interval from 0 to 1, in floats or balls.

A Gauss rule of n nodes integrates every polynomial of degree below 2n exactly, so its error on a
smooth function falls geometrically with n. The weights of each rule here add up to 1.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack
from scipy.special import roots_legendre

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Ball, turn
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._special import legendre
from exactrl.numerics._types import Array, Floats

# The bits of a node that floats can be relied on to give. Each of Newton's steps doubles them.
_STARTING_BITS = 36
# The bits beyond the arithmetic's own to which a polynomial must be known at its roots.
_MARGIN_BITS = 24


@lru_cache(maxsize=64)
def legendre_rule(ar: Arithmetic, size: int) -> tuple[Array, Array]:
    """The increasing nodes and the weights of the Gauss-Legendre rule."""
    if ar is DOUBLE:
        nodes, weights = roots_legendre(size)
    else:
        from flint import arb

        pairs = [arb.legendre_p_root(size, k, weight=True) for k in reversed(range(size))]
        nodes, weights = np.array(pairs).T
    return (nodes + 1) / 2, weights / 2


def beta_rule(ar: Arithmetic, size: int, alpha: int, beta: int) -> tuple[Array, Array, Array]:
    """The Gauss-Jacobi rule for the mean of a function of a Beta(alpha, beta) variable.

    Returns the nodes t, their complements 1 - t, and the weights.
    """
    if alpha > beta:  # nodes that crowd near 1 are held more accurately as complements
        complements, nodes, weights = beta_rule(ar, size, beta, alpha)
        return nodes, complements, weights
    nodes, weights = _golub_welsch(size, alpha, beta)
    if ar is not DOUBLE:
        assert isinstance(ar, Ball)
        nodes, weights = _in_balls(ar, nodes, alpha, beta)
    return nodes, 1 - nodes, weights


def _golub_welsch(size: int, alpha: int, beta: int) -> tuple[Floats, Floats]:
    """The Gauss-Jacobi rule in floats, by the method of Golub and Welsch (1969).

    The nodes are the eigenvalues of the tridiagonal matrix of the polynomials' recurrence, and the
    weights are the squares of its eigenvectors' first entries. We form that matrix from the odd
    and even terms of the beta law's continued fraction, which needs no subtraction.
    """
    total = alpha + beta
    odd = [
        (k + alpha) * (k + total - 1) / ((2 * k + total - 1) * (2 * k + total)) for k in range(size)
    ]
    even = [
        k * (k + beta - 1) / ((2 * k + total - 2) * (2 * k + total - 1)) for k in range(1, size)
    ]
    diagonal = [o + e for o, e in zip(odd, [0.0, *even], strict=True)]
    off_diagonal = [math.sqrt(o * e) for o, e in zip(odd, even, strict=False)]
    nodes, vectors, failed = lapack.dstev(diagonal, off_diagonal)
    if failed:
        raise AccuracyError(f"no Gauss rule of {size} nodes was found for Beta({alpha}, {beta})")
    return nodes, vectors[0] ** 2


def _in_balls(ar: Ball, guesses: Floats, alpha: int, beta: int) -> tuple[Array, Array]:
    """The Gauss-Jacobi rule in balls, by Newton's method from the nodes in floats.

    The nodes are the roots of the Jacobi polynomial P, and the weight at t is proportional to
    1 / (t (1 - t) P'(t)^2). The monomials of P cancel, by about three bits for each degree, so we
    work with spare bits, and double them until P' is accurate at a sample of the nodes.
    """
    import flint

    size = len(guesses)
    spare_bits = 3 * size + 40
    while True:
        with turn(), flint.ctx.workprec(ar.bits + spare_bits):
            coefficients = [flint.arb(1)]  # of the series 2F1(-n, n + alpha + beta - 1; alpha; t)
            for k in range(size):
                numerator = (k - size) * (size + alpha + beta - 1 + k)
                coefficients.append(coefficients[-1] * flint.fmpq(numerator, (alpha + k) * (k + 1)))
            polynomial = flint.arb_poly(coefficients)
            slope = polynomial.derivative()
            nodes = [flint.arb(float(guess)) for guess in guesses]
            sample = nodes[:: -max(size // 8, 1)]  # from the largest, where most cancels
            if min(slope(t).rel_accuracy_bits() for t in sample) > ar.bits + _MARGIN_BITS:
                for _ in range(math.ceil(math.log2(ar.bits / _STARTING_BITS))):
                    nodes = [(t - polynomial(t) / slope(t)).mid() for t in nodes]
                weights = np.array([1 / (t * (1 - t) * slope(t) ** 2) for t in nodes])
                break
        spare_bits *= 2
    rounded = [+t for t in nodes]  # a unary plus rounds a ball to the working precision
    return np.array(rounded), weights / weights.sum()


@lru_cache(maxsize=128)
def lobatto_rule(ar: Arithmetic, size: int) -> tuple[Array, Array]:
    """The nodes and weights of the Gauss-Lobatto rule, which has 0 and 1 among its nodes.

    Its other nodes are those for Beta(2, 2), whose density 6 t (1 - t) is divided out.
    """
    inner, complements, weights = beta_rule(ar, size - 2, 2, 2)
    end_weight = [ar.number(1) / (size * (size - 1))]
    nodes = np.concatenate([[ar.number(0)], inner, [ar.number(1)]])
    return nodes, np.concatenate([end_weight, weights / (6 * inner * complements), end_weight])


@lru_cache(maxsize=32)
def running_rule(ar: Arithmetic, size: int) -> tuple[Array, Array, Array]:
    """Gauss-Legendre nodes t and weights w, and a matrix S for integrals that stop at a node.

    The integral of f from 0 to t[j] is the sum over i of f(t[i]) w[i] S[i, j]. This comes from
    expanding f in Legendre polynomials, since (2k + 1) P_k has the integral (P_k+1 - P_k-1) / 2.
    """
    nodes, _, weights = beta_rule(ar, size, 1, 1)
    values = legendre(ar, nodes, size + 1)
    shares = nodes + ar.matmul(values[1:-1].T, values[2:] - values[:-2]) / 2
    return nodes, weights, ar.centre(shares)
