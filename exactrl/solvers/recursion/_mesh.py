"""The recursion x' = rho x + Y, for normal Y, as a Markov chain on Gauss-Legendre nodes.

This is Nystrom's method for the run length's integral equation. The chance of a signal from each
point is a normal tail, computed directly, and each row is rescaled to add up to 1.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.processes._families import Normal


@lru_cache(maxsize=64)
def legendre_rule(ar: Arithmetic, size: int) -> tuple[Number, Number]:
    """Nodes and weights on (0, 1)."""
    if ar is DOUBLE:
        from scipy.special import roots_legendre

        nodes, weights = roots_legendre(size)
    else:
        from flint import arb

        pairs = [arb.legendre_p_root(size, k, weight=True) for k in reversed(range(size))]
        nodes, weights = np.array(pairs).T
    return (nodes + 1) / 2, weights / 2


def nodes_for(width: float, digits: float) -> int:
    """About how many nodes resolve a normal density on so many of its standard deviations."""
    return math.ceil(0.5 * math.sqrt(digits + 1) * width + 0.45 * digits + 1)


class Step(NamedTuple):
    """One step from some points: to the nodes, to below the interval, and to above it."""

    inside: Number
    below: Number
    above: Number


class Mesh:
    """Nodes on an interval. If `folded`, it is symmetric and nodes stand for their mirrors too."""

    def __init__(
        self, ar: Arithmetic, low: Number, high: Number, size: int, folded: bool = False
    ) -> None:
        self.ar, self.low, self.high, self._folded = ar, low, high, folded
        nodes, weights = legendre_rule(ar, size + size % 2)
        first = len(nodes) // 2 if folded else 0
        self.nodes = ar.centre(low + (high - low) * nodes[first:])
        self._weights = (high - low) * weights[first:]

    def step(self, centres: Number, sd: Number) -> Step:
        """Where normal variables with these means go."""
        ar = self.ar
        unit = 1 / (sd * np.sqrt(ar.number(2)))
        nodes, means = self.nodes * unit, centres[:, None] * unit
        inside = self._bell(nodes - means)
        if self._folded:
            inside += self._bell(nodes + means)
        pi = math.pi if ar is DOUBLE else ar.number(0).pi()
        inside *= self._weights * (unit / np.sqrt(pi))
        below = Normal().tails(ar, (self.low - centres) / sd)[0]
        above = Normal().tails(ar, (self.high - centres) / sd)[1]
        share = 1 / (inside.sum(axis=1) + below + above)
        return Step(inside * share[:, None], below * share, above * share)

    def _bell(self, z: Number) -> Number:
        values = np.exp(-(z * z))
        if self.ar is DOUBLE:
            values[values < 1e-305] = 0
        return values
