"""Gaussian quadrature on (0, 1), and the choice of its order."""

import math
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack
from scipy.special import roots_legendre

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Ball, Number, turn
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._special import legendre


def beta_rule(ar: Arithmetic, size: int, alpha: int, beta: int) -> tuple[Number, Number, Number]:
    """Nodes t, their complements 1 - t, and weights that average over Beta(alpha, beta)."""
    if alpha > beta:  # nodes that crowd near 1 are held more accurately as complements
        complements, nodes, weights = beta_rule(ar, size, beta, alpha)
        return nodes, complements, weights
    nodes, weights = _golub_welsch(size, alpha, beta)
    if ar is not DOUBLE:
        assert isinstance(ar, Ball)
        nodes, weights = _polish(ar, nodes, alpha, beta)
    return nodes, 1 - nodes, weights


def _golub_welsch(size: int, alpha: int, beta: int) -> tuple[Number, Number]:
    """The eigenproblem of the Jacobi matrix, whose entries are formed without subtraction."""
    total = alpha + beta
    odd = [
        (k + alpha) * (k + total - 1) / ((2 * k + total - 1) * (2 * k + total)) for k in range(size)
    ]
    even = [
        k * (k + beta - 1) / ((2 * k + total - 2) * (2 * k + total - 1)) for k in range(1, size)
    ]
    diagonal = [o + e for o, e in zip(odd, [0.0, *even], strict=True)]
    beside = [math.sqrt(o * e) for o, e in zip(odd, even, strict=False)]
    nodes, vectors, failed = lapack.dstev(diagonal, beside)
    if failed:
        raise AccuracyError(f"no Gauss rule of {size} nodes was found for Beta({alpha}, {beta})")
    return nodes, vectors[0] ** 2


def _polish(ar: Ball, guesses: Number, alpha: int, beta: int) -> tuple[Number, Number]:
    """Newton's method on the Jacobi polynomial, with room for its monomials to cancel."""
    import flint

    size, spare = len(guesses), 3 * len(guesses) + 40
    while True:
        with turn(), flint.ctx.workprec(ar.bits + spare):
            terms = [flint.arb(1)]
            for k in range(size):
                top = (k - size) * (size + alpha + beta - 1 + k)
                ratio = flint.fmpq(top, (alpha + k) * (k + 1))
                terms.append(terms[-1] * ratio)
            value = flint.arb_poly(terms)
            slope = value.derivative()
            nodes = [flint.arb(float(guess)) for guess in guesses]
            if (
                min(slope(t).rel_accuracy_bits() for t in nodes[:: -max(size // 8, 1)])
                > ar.bits + 24
            ):
                for _ in range(math.ceil(math.log2(ar.bits / 36))):
                    nodes = [(t - value(t) / slope(t)).mid() for t in nodes]
                weights = np.array([1 / (t * (1 - t) * slope(t) ** 2) for t in nodes])
                break
        spare *= 2
    return np.array([+t for t in nodes]), weights / weights.sum()


@lru_cache(maxsize=128)
def lobatto_rule(ar: Arithmetic, size: int) -> tuple[Number, Number]:
    """Nodes and weights on [0, 1], with both ends among the nodes."""
    inner, complements, weights = beta_rule(ar, size - 2, 2, 2)
    end = [ar.number(1) / (size * (size - 1))]
    nodes = np.concatenate([[ar.number(0)], inner, [ar.number(1)]])
    return nodes, np.concatenate([end, weights / (6 * inner * complements), end])


@lru_cache(maxsize=64)
def legendre_rule(ar: Arithmetic, size: int) -> tuple[Number, Number]:
    """Nodes and weights on (0, 1)."""
    if ar is DOUBLE:
        nodes, weights = roots_legendre(size)
    else:
        from flint import arb

        pairs = [arb.legendre_p_root(size, k, weight=True) for k in reversed(range(size))]
        nodes, weights = np.array(pairs).T
    return (nodes + 1) / 2, weights / 2


@lru_cache(maxsize=32)
def running_rule(ar: Arithmetic, size: int) -> tuple[Number, Number, Number]:
    """Gauss-Legendre nodes and weights, and the part of weight i that lies below node j."""
    nodes, _, weights = beta_rule(ar, size, 1, 1)
    values = legendre(ar, nodes, size + 1)
    return (
        nodes,
        weights,
        ar.centre(nodes + ar.matmul(values[1:-1].T, values[2:] - values[:-2]) / 2),
    )
