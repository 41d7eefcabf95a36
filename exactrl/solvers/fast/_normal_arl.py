"""The zero-state ARL in a few tens of microseconds, where nothing is extreme.

These are the equations of `_mesh`, for ARLs that are not huge. Two rules of different sizes are
solved as the blocks of one matrix, because at this size a call to numpy costs more than its
arithmetic. If they disagree, or the case is out of range, the result is None and the general method
takes over.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.special import erfc

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._gauss import legendre_rule

_AGREE = 2e-11
_ROOT_HALF = math.sqrt(0.5)
_ONE_MATRIX = 24  # larger blocks are solved apart


@lru_cache(maxsize=128)
def _blocks(sizes: tuple[int, ...], folded: bool) -> tuple[Any, ...]:
    """Rules on (0, 1), each led by a weightless node at 0; folded, the upper halves of (-1, 1)."""
    rules = [legendre_rule(DOUBLE, size * (1 + folded)) for size in sizes]
    if folded:
        rules = [(2 * x[len(x) // 2 :] - 1, 2 * w[len(x) // 2 :]) for x, w in rules]
    nodes = np.concatenate([[0, *x] for x, _ in rules])
    weights = np.concatenate([[0, *w] for _, w in rules]) / math.sqrt(2 * math.pi)
    block = np.repeat(np.arange(len(sizes)), [size + 1 for size in sizes])
    weights = np.asfortranarray(np.where(block[:, None] == block, -weights, 0))
    gaps = np.asfortranarray(np.append(nodes, 1) - nodes[:, None])  # the last is to the upper end
    return nodes, gaps, weights, np.ones((len(nodes), 2), order="F")


def _solve(matrix: Any, right: Any, diagonal: Any) -> Any:
    """Add to the diagonal and solve. Equations come divided by the length of the interval."""
    entries = matrix.T.ravel()[:: len(matrix) + 1]
    entries += diagonal
    return lapack.dgesv(matrix, right, True)[2]  # the matrix may be overwritten


def _verdict(coarse: float, fine: float, rounding: float) -> tuple[float, float] | None:
    error = abs(coarse - fine) + rounding * fine
    return (fine, error) if fine > 0 and error < _AGREE * fine else None


def quick_cusum(h: float, drift: float) -> tuple[float, float] | None:
    """The ARL of max(0, x + Y), for Y normal with this mean and variance 1, and its error."""
    if not (1e-3 < h < 12 and abs(drift) < 6):
        return None
    size = int(1.9 * h + 6)
    _, gaps, weights, ones = _blocks((size, size + 2), False)
    steps = gaps * (h * _ROOT_HALF)
    steps -= drift * _ROOT_HALF
    kernel, right = steps[:, :-1], ones.copy("F")
    erfc(steps[:, -1], right[:, 1])  # twice the chance of a signal
    kernel *= kernel
    np.divide(weights, np.exp(kernel, kernel), kernel)
    cycles = _solve(kernel, right, 1 / h).item
    coarse, fine = cycles(0, 0) / cycles(0, 1), cycles(size + 1, 0) / cycles(size + 1, 1)
    return _verdict(2 * coarse, 2 * fine, 1e-13)


def quick_ewma(rho: float, limit: float, start: float, drift: float) -> tuple[float, float] | None:
    """The ARL of rho x + Y within plus and minus a limit, and its error."""
    if not (1e-3 < limit < 150 and abs(drift) < 6):
        return None
    folded = drift == 0
    size = int((1.7 * limit + 6) * (2 - folded))
    sizes = size, size + 2 + size // 32
    arls = []
    for group in [sizes] if size <= _ONE_MATRIX else [sizes[:1], sizes[1:]]:
        nodes, _, weights, ones = _blocks(group, folded)
        length, edge = limit * (2 - folded), limit * _ROOT_HALF
        points = nodes * edge if folded else nodes * (2 * edge) - edge
        means = points * rho if folded else points * rho + drift * _ROOT_HALF
        firsts = [0, group[0] + 1][: len(group)]
        for first in firsts:
            means[first] = ((abs(start) if folded else start) * rho + drift) * _ROOT_HALF
        kernel = _bell(points[:, None] - means)
        if folded:
            # A mirror image matters only near the centre.
            near = points.searchsorted(7) if len(group) == 1 else len(points)
            kernel[:near] += _bell(points[:near, None] + means)
        kernel = kernel.T
        kernel *= weights
        # Each row is made to add up to its chance of a signal: errors of the rule then cancel.
        diagonal = (erfc(edge - means) + erfc(edge + means)) / (2 * length) - np.add.reduce(
            kernel, 1
        )
        solution = _solve(kernel, ones[:, 0], diagonal).item
        arls += [solution(first) / length for first in firsts]
    return _verdict(arls[0], arls[1], 1e-13 + 4e-16 * abs(arls[1]))


def _bell(z: Any) -> Any:
    """exp(-z^2) in place, but no less than 1e-35: denormal floats are very slow."""
    z *= z
    return np.exp(np.negative(np.minimum(z, 80, out=z), z), z)
