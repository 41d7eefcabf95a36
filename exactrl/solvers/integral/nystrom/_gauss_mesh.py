"""The recursion x' = rho x + Y, for normal Y, as a Markov chain on Gauss-Legendre nodes.

This is Nystrom's method for the run length's integral equation. The chance of a signal from each
point is a normal tail, computed directly, and each row is rescaled to add up to 1.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._gauss import legendre_rule
from exactrl.numerics._special import bounded_exp, pi


def needed(width: Number, digits: Number) -> Number:
    """About how many nodes resolve a normal density on so many of its standard deviations."""
    return 0.5 * (digits + 1) ** 0.5 * width + 0.45 * digits + 1


def nodes_for(width: float, digits: float) -> int:
    return math.ceil(needed(width, digits))


class MeshStep(NamedTuple):
    """One step from some points: to the nodes, to below the interval, and to above it."""

    inside: Number
    below: Number
    above: Number


class GaussMesh:
    """Nodes on an interval. If `folded`, it is symmetric and nodes stand for their mirrors too."""

    def __init__(
        self, ar: Arithmetic, low: Number, high: Number, size: int, folded: bool = False
    ) -> None:
        self.ar, self.low, self.high, self._folded = ar, low, high, folded
        nodes, weights = legendre_rule(ar, size + size % 2)
        first = len(nodes) // 2 if folded else 0
        self.nodes = ar.centre(low + (high - low) * nodes[first:])
        self._weights = (high - low) * weights[first:]

    def step(self, centres: Number, sd: Number) -> MeshStep:
        """Where normal variables with these means go."""
        if self.ar is not DOUBLE:
            return self._long_step(centres, sd)
        unit = 1 / (sd * math.sqrt(2))
        nodes, means = self.nodes * unit, centres[:, None] * unit
        inside = bounded_exp(-((nodes - means) ** 2))
        if self._folded:
            inside += bounded_exp(-((nodes + means) ** 2))
        inside *= self._weights * (unit / math.sqrt(math.pi))
        below, above = ndtr((self.low - centres) / sd), ndtr((centres - self.high) / sd)
        share = 1 / (inside.sum(axis=1) + below + above)
        return MeshStep(inside * share[:, None], below * share, above * share)

    def _long_step(self, centres: Number, sd: Number) -> MeshStep:
        """In balls exp(-(x - c)^2) splits into factors, of which exp(2 x c) serves -x as well."""
        ar, sd = self.ar, self.ar.number(sd)
        middle = ar.number(self.low + self.high) / 2
        unit, first = 1 / (sd * ar.number(2).sqrt()), 0 if self._folded else len(self.nodes) // 2
        nodes, means = (ar.centre((x - middle) * unit) for x in (self.nodes[first:], centres))
        columns = self._weights[first:] * np.exp(-nodes * nodes) * (unit / pi(ar).sqrt())
        mixed = np.exp(np.outer(2 * means, nodes))
        upper, lower = columns * mixed, columns / mixed
        inside = upper + lower if self._folded else np.concatenate([lower[:, ::-1], upper], axis=1)
        half, rows = ((self.high - middle) * unit).mid(), np.exp(-means * means)
        below, above = (np.array([z.mid().erfc() / 2 for z in half + m]) for m in (means, -means))
        share = 1 / (inside.sum(axis=1) * rows + below + above)
        return MeshStep(inside * (rows * share)[:, None], below * share, above * share)
