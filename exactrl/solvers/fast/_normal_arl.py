"""The zero-state ARL of a plain normal EWMA or CUSUM, in a few tens of microseconds.

These are the equations of integral/nystrom/_gauss_mesh.py, on a scale where the increment has the
deviation 1. They are solved with two Gauss-Legendre rules of different sizes. If the two ARLs
differ by more than 2e-11 of their size, or the case is out of range, the result is None.

The general solver takes over ten times as long, because with a dozen nodes a call to numpy costs
more than its arithmetic. So the code here makes few calls: the two rules are the diagonal blocks of
one matrix, all that depends only on their sizes is kept, and arrays are changed in place. Each
equation is divided by the length of the interval, so that the kept weights need no scaling.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import erfc

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._gauss import legendre_rule
from exactrl.numerics._types import Floats
from exactrl.solvers.fast._hook import fast_path

_TOLERANCE = 2e-11  # a fifth of the promised error
_LOOSEST_TOLERANCE = 1e-6  # two rules that are not yet accurate could agree to less by chance
_ROUNDING = 1e-13  # the relative error of a well-conditioned solution
_ROUNDING_PER_POINT = 4e-16  # without cycles, each point of the ARL adds this much to it
_ROOT_HALF = math.sqrt(0.5)  # times this, a normal density is exp(-z^2) and its tail erfc(z) / 2
# Beyond these ranges, in deviations, the two rules seldom agree or the general solver is as quick.
_MIN_LIMIT, _MAX_CUSUM_LIMIT, _MAX_EWMA_LIMIT, _MAX_MEAN = 1e-3, 12, 150, 6
_MAX_SHARED_SIZE = 24  # larger rules are solved apart, since the zeros between them then cost more
_MIRROR_REACH = 7  # exp(-z^2) is below 1e-21 from here on


class _BlockRules(NamedTuple):
    """Gauss-Legendre rules on (0, 1), one after another. Matrices are in LAPACK's order.

    Each rule is led by a state with no weight, so that no step leads to it: the starting value.
    """

    nodes: Floats
    gaps: Floats
    """From each state to each node, and in a last column to the upper end."""
    negated_weights: Floats
    """Each node's weight over sqrt(2 pi), negated, in the rows of its own rule, and otherwise 0."""
    ones: Floats
    """Two columns."""


@lru_cache(maxsize=128)
def _block_rules(sizes: tuple[int, ...], folded: bool) -> _BlockRules:
    """If `folded`, each rule is the upper half of one on (-1, 1) with twice the nodes."""
    rules = []
    for size in sizes:
        nodes, weights = legendre_rule(DOUBLE, 2 * size if folded else size)
        rules.append((2 * nodes[size:] - 1, 2 * weights[size:]) if folded else (nodes, weights))
    nodes = np.concatenate([[0, *each] for each, _ in rules])
    weights = np.concatenate([[0, *each] for _, each in rules]) / math.sqrt(2 * math.pi)
    rule = np.repeat(np.arange(len(sizes)), [size + 1 for size in sizes])
    return _BlockRules(
        nodes,
        gaps=np.asfortranarray(np.append(nodes, 1) - nodes[:, None]),
        negated_weights=np.asfortranarray(np.where(rule[:, None] == rule, -weights, 0)),
        ones=np.ones((len(nodes), 2), order="F"),
    )


@fast_path
def normal_cusum_arl(
    h: float, mean: float, tolerance: float = _TOLERANCE
) -> tuple[float, float] | None:
    """The ARL of x' = max(0, x + Y) from 0, and its error, for normal Y with this mean.

    It is the length of a cycle from 0 over the chance that the cycle ends in a signal (Page 1954).
    """
    if not (_MIN_LIMIT < h < _MAX_CUSUM_LIMIT and abs(mean) < _MAX_MEAN):
        return None
    size = int(1.9 * h + 6)  # about the fewest nodes that meet the tolerance
    _, gaps, negated_weights, ones = _block_rules((size, size + 2), False)
    z = gaps * (h * _ROOT_HALF)
    z -= mean * _ROOT_HALF
    right = ones.copy("F")  # for the lengths, and in column 1 for twice the chances of a signal
    erfc(z[:, -1], right[:, 1])
    kernel = z[:, :-1]
    kernel *= kernel
    np.divide(negated_weights, np.exp(kernel, kernel), kernel)
    cycles = _solve(kernel, 1 / h, right)
    coarse = 2 * cycles.item(0, 0) / cycles.item(0, 1)
    fine = 2 * cycles.item(size + 1, 0) / cycles.item(size + 1, 1)
    return agreed(coarse, fine, by_cycles=True, tolerance=tolerance)


def two_sided_cusum_arl(h: float, means: tuple[float, float]) -> tuple[float, float] | None:
    """The same for two such sums, whose increments have these means. The ARLs' reciprocals add.

    A sum that drifts down has an ARL of at least exp(2 h |mean|), by Lundberg's inequality. Where
    that is far beyond the other sum's ARL, it needs fewer digits, or may be left out.
    """
    slow_mean, quick_mean = sorted(means)
    quick = normal_cusum_arl(h, quick_mean)
    if quick is None:
        return None
    quick_arl, quick_error = quick
    weight = min(quick_arl * math.exp(2 * h * min(slow_mean, 0)), 1)
    if weight < _ROUNDING:
        return quick_arl, quick_error + weight * quick_arl
    tolerance = min(_TOLERANCE / weight, _LOOSEST_TOLERANCE)
    slow = quick if slow_mean == quick_mean else normal_cusum_arl(h, slow_mean, tolerance)
    if slow is None:
        return None
    slow_arl, slow_error = slow
    arl = 1 / (1 / quick_arl + 1 / slow_arl)
    return arl, arl**2 * (quick_error / quick_arl**2 + slow_error / slow_arl / slow_arl)


@fast_path
def normal_ewma_arl(
    rho: float, limit: float, start: float, mean: float, first_sd: float = 1
) -> tuple[float, float] | None:
    """The ARL of x' = rho x + Y within -limit and limit, and its error, for Y with this mean.

    If x starts from a normal law about `start`, then `first_sd` is the deviation of the first x'.
    """
    if not (_MIN_LIMIT < limit < _MAX_EWMA_LIMIT and abs(mean) < _MAX_MEAN):
        return None
    half = 1.7 * limit + 6  # about the fewest nodes that meet the tolerance, on half the interval
    size = int(half if mean == 0 else 2 * half)
    finer = size + 2 + size // 32
    if size <= _MAX_SHARED_SIZE:
        coarse, fine = _ewma_arls((size, finer), rho, limit, start, mean, first_sd)
    else:
        (coarse,) = _ewma_arls((size,), rho, limit, start, mean, first_sd)
        (fine,) = _ewma_arls((finer,), rho, limit, start, mean, first_sd)
    return agreed(coarse, fine, by_cycles=False)


def _ewma_arls(
    sizes: tuple[int, ...], rho: float, limit: float, start: float, mean: float, first_sd: float
) -> list[float]:
    """The ARL by each of one or two rules. With the mean 0, the nodes cover only x > 0."""
    folded = mean == 0
    nodes, _, negated_weights, ones = _block_rules(sizes, folded)
    edge = limit * _ROOT_HALF
    if folded:
        length, start = limit, abs(start)
        states = nodes * edge
        centres = states * rho
    else:
        length = 2 * limit
        states = nodes * (2 * edge) - edge
        centres = states * rho + mean * _ROOT_HALF
    starting_rows = (0,) if len(sizes) == 1 else (0, sizes[0] + 1)
    for row in starting_rows:
        centres[row] = (start * rho + mean) * _ROOT_HALF

    transposed = _bell(states[:, None] - centres)
    if folded:  # each node stands for its mirror image too, which matters only near the centre
        near = states.searchsorted(_MIRROR_REACH) if len(sizes) == 1 else len(states)
        transposed[:near] += _bell(states[:near, None] + centres)
    kernel = transposed.T
    kernel *= negated_weights
    # Each row of I - K is made to add up to its chance of a signal. Otherwise the rule's error
    # would act as a false chance of a signal, and be multiplied by the ARL.
    exits = (erfc(edge - centres) + erfc(edge + centres)) / (2 * length)
    arls = _solve(kernel, exits - np.add.reduce(kernel, 1), ones[:, 0])
    if first_sd != 1:  # no step leads to a starting state, so only the first step is another
        first = _bell((states - centres[0]) / first_sd)
        if folded:
            first += _bell((states + centres[0]) / first_sd)
        first *= arls
        return [1 - negated_weights[row] @ first / first_sd for row in starting_rows]
    return [arls.item(row) / length for row in starting_rows]


def agreed(
    coarse: float, fine: float, by_cycles: bool, tolerance: float = _TOLERANCE
) -> tuple[float, float] | None:
    """The finer of two ARLs and its error, if their difference and rounding keep the promise."""
    rounding = _ROUNDING if by_cycles else _ROUNDING + _ROUNDING_PER_POINT * abs(fine)
    error = abs(coarse - fine) + rounding * fine
    return (fine, error) if fine > 0 and error < tolerance * fine else None


def _solve(matrix: Floats, diagonal: Floats | float, right: Floats) -> Floats:
    """Add to the diagonal of a matrix in LAPACK's order, and solve. The matrix is written over."""
    entries = matrix.T.ravel()[:: len(matrix) + 1]
    entries += diagonal
    return lapack.dgesv(matrix, right, True)[2]


def _bell(z: Floats) -> Floats:
    """exp(-z^2) in place, but no less than 1e-35, because denormal floats are very slow."""
    z *= z
    np.minimum(z, 80, out=z)
    np.negative(z, z)
    return np.exp(z, z)
