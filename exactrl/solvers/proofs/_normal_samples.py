"""Balls around the integrals that the range and the median of a normal sample need.

Within the distance beta of the real line, the normal density is at most

    B = 1 + 2 beta exp(beta^2 / 2) / sqrt(2 pi)

in size, and so is the normal chance between two such points. Every integrand here is a product of
such factors, so B bounds it on an ellipse, and that bounds the error of a Gauss-Legendre rule.
"""

import bisect
import itertools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import lru_cache, reduce

import numpy as np
from flint import arb

from exactrl.numerics._arithmetic import Ball
from exactrl.numerics._types import Array
from exactrl.runlength._bounds import NoProof
from exactrl.solvers.proofs._balls import (
    enclosed,
    gauss_error,
    gauss_legendre,
    normal_cdf,
    normal_density,
    within,
)

_MAX_NODES = 1000  # the variance of the range takes their square, and then about half a minute
_HEIGHTS = [0.05 * 1.3**i for i in range(22)]  # of the ellipses that are tried, from 0.05 to 12


def range_cdf(ar: Ball, n: int, r: arb) -> arb:
    """P(range <= r): one value is the least, and the other n - 1 are within r above it."""
    nodes, weights, chances, error = _normal_rule(ar, n, n, 0)
    inside = np.array([normal_cdf(x + r) for x in nodes]) - chances
    return n * (weights @ inside ** (n - 1)) + error


@lru_cache(maxsize=32)
def range_moments(ar: Ball, n: int) -> tuple[arb, arb]:
    """d2, which is twice the mean of the greatest value, and d3.

    E[R^2] is the integral of 2 r P(R > r). Past an end c that is at most the sum, over all ordered
    pairs of values, of the mean of their squared difference where the difference exceeds c.
    """
    nodes, weights, chances, error = _normal_rule(ar, n, 2 * n, 1)
    mean = 2 * n * (weights @ (nodes * chances ** (n - 1))) + error
    reach, beyond = _reach(ar, 2 * n * (n - 1))
    end = reach * arb(2).sqrt()

    def bound(height: arb) -> arb:
        return 2 * (end + height) * (1 + n * _growth(height) ** (n - 1))

    nodes, weights, error = _rule(ar, arb(0), end, bound)
    square = weights @ np.array([2 * r * (1 - range_cdf(ar, n, r)) for r in nodes])
    return mean, (square + error + beyond - mean * mean).sqrt()


@lru_cache(maxsize=32)
def median_sd(ar: Ball, n: int) -> arb:
    """The standard deviation of the median of an odd number of values."""
    others = n // 2
    ways = n * math.comb(2 * others, others)
    nodes, weights, chances, error = _normal_rule(ar, n, ways, 2)
    return (ways * (weights @ (nodes**2 * (chances * (1 - chances)) ** others)) + error).sqrt()


def narrow_run_chances(
    ar: Ball, means: Sequence[arb], sd: arb, lines: Sequence[Fraction], width: Fraction
) -> Array:
    """For each choice of a zone for each control, the chance of it with a range within `width`.

    The least control is at x, and each other is in its zone and in (x, x + width]. The integrand
    has one formula between the points at which x or x + width passes a line.
    """
    count, zones = len(means), len(lines) + 1
    reach, beyond = _reach(ar, 2 * count)
    far = math.ceil(float((max(mean.abs_upper() for mean in means) + reach * sd).upper())) + 1
    breaks = sorted({*lines, *(line - width for line in lines), Fraction(-far), Fraction(far)})

    def bound(height: arb) -> arb:
        return count * _growth(height / sd) ** count / sd

    total = np.full(zones**count, beyond)
    for low, high in itertools.pairwise(breaks):
        middle = (low + high) / 2
        first, last = bisect.bisect(lines, middle), bisect.bisect(lines, middle + width)
        nodes, weights, error = _rule(ar, enclosed(low), enclosed(high), bound)
        total += error
        for x, weight in zip(nodes, weights, strict=True):
            edges = [x, *map(enclosed, lines[first:last]), x + enclosed(width)]
            near = [np.diff([normal_cdf((edge - mean) / sd) for edge in edges]) for mean in means]
            for least, mean in enumerate(means):
                density = np.array([weight * normal_density((x - mean) / sd) / sd])
                block = reduce(np.multiply.outer, [*near[:least], density, *near[least + 1 :]])
                places = tuple(slice(first, first + size) for size in block.shape)
                total.reshape((zones,) * count)[places] += block
    return total


@lru_cache(maxsize=32)
def _normal_rule(ar: Ball, n: int, multiple: int, power: int) -> tuple[Array, Array, Array, arb]:
    """A rule for the integral of multiple x^power phi(x) times n - 1 chances, for a power up to 2.

    It gives the nodes, the weights times phi, Phi at the nodes, and a ball around the error.
    """
    reach, beyond = _reach(ar, 2 * multiple)

    def bound(height: arb) -> arb:
        return multiple * (reach + height) ** power * _growth(height) ** n

    nodes, weights, error = _rule(ar, -reach, reach, bound)
    densities, chances = (np.array(list(map(f, nodes))) for f in (normal_density, normal_cdf))
    return nodes, weights * densities, chances, error + beyond


def _reach(ar: Ball, multiple: int) -> tuple[arb, arb]:
    """A far point t, and a ball around a multiple of E[Z^2; Z > t] <= (t + 1) phi(t)."""
    reach = arb(math.sqrt(2 * ((ar.aim + 1) * math.log(10) + math.log(multiple))))
    return reach, within(multiple * (reach + 1) * normal_density(reach))


def _rule(ar: Ball, low: arb, high: arb, bound: Callable[[arb], arb]) -> tuple[Array, Array, arb]:
    """Nodes, weights and a ball around the error, for an integrand with no singularity.

    `bound` takes the half height of an ellipse around the interval, and bounds the integrand in it.
    """
    half, choices = (high - low) / 2, []
    for height in map(arb, _HEIGHTS):
        rho = (height + (half * half + height * height).sqrt()) / half
        size_in_ellipse = half * bound(height)
        excess = (size_in_ellipse * gauss_error(1, rho)).log() + ar.aim * math.log(10)
        size = 1 + max(math.ceil(float(excess / (2 * rho.log()))), 1)
        choices.append((size, size_in_ellipse * gauss_error(size, rho)))
    size, error = min(choices, key=lambda choice: choice[0])
    if size > _MAX_NODES:
        raise NoProof(f"with at most {_MAX_NODES:,} nodes, and this case needs {size:,}")
    nodes, weights = gauss_legendre(size, low, high)
    return np.array(nodes), np.array(weights), within(error)


def _growth(height: arb) -> arb:
    """B."""
    return 1 + 2 * height * (height * height / 2).exp() / (2 * arb.pi()).sqrt()
