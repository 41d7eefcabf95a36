"""A chart that remembers its last few points, and signals on a weighted sum of them and the next.

For a moving average of four, with f the density of a point, the equation is

    L(a, b, c) = 1 + the integral of L(b, c, x) f(x), over the x that keep a + b + c + x in bounds.

L is smooth, and is taken to be a polynomial in each argument, known at the Gauss-Hermite nodes of
that point's normal law. A step only moves the older arguments along, so it needs just the integrals
of the newest one's polynomials, which have a closed form. That makes three remembered points
affordable. The masses are followed until the hazard settles, on more and more nodes until the
result does not change.
"""

import functools
import itertools
import math
from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, roots_hermitenorm

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Floats
from exactrl.runlength._stepping import SteppedRun
from exactrl.solvers.integral._refinement import RefinedLaw
from exactrl.solvers.integral._stepped_masses import Advance, followed, settled_masses
from exactrl.statistics._dependence import DependentPoints, MeanAndScale

MAX_REMEMBERED = 3
_FIRST_DEGREE = 42  # about what equal weights need for ten digits
_MAX_ENTRIES = 3e7  # of a step, which then takes 240 MB
_REACH = 8.6  # standard deviations; a node beyond them has a weight below 1e-16, and is left out


class Window(NamedTuple):
    """The chart signals unless low < weights . (the remembered points, the newest) < high."""

    weights: Floats
    start: Floats
    """The points that are remembered at first, from the oldest."""
    low: float
    high: float


class _HermiteRule:
    """Gauss-Hermite nodes for a standard normal point, with their Lagrange polynomials."""

    def __init__(self, degree: int) -> None:
        nodes, weights = roots_hermitenorm(degree)
        kept = abs(nodes) < _REACH
        self._degree, self.nodes = degree, nodes[kept]
        # By the rule's exactness, node j's polynomial is w_j times the sum of h_k(z_j) h_k(z).
        self._series = self._hermite(self.nodes, 1.0).T * weights[kept] / weights.sum()

    def lagrange(self, z: float) -> Floats:
        """Each node's polynomial at a point."""
        return self._hermite(np.array(z), 1.0) @ self._series

    def integrals(self, first: Floats, last: Floats) -> Floats:
        """Those of each polynomial times the density, between two ends, along a new last axis."""
        return (self._antiderivatives(last) - self._antiderivatives(first)) @ self._series

    def _antiderivatives(self, z: Floats) -> Floats:
        """The integral of h_k times the density is -h_(k-1) / sqrt(k) times the density."""
        z = np.clip(z, -40, 40)  # a limit may be absent
        values = self._hermite(z, np.exp(-z * z / 2) / math.sqrt(2 * math.pi))
        higher = values[..., :-1] / -np.sqrt(np.arange(1, self._degree))
        return np.concatenate([ndtr(z)[..., None], higher], axis=-1)

    def _hermite(self, z: Floats, factor: Floats | float) -> Floats:
        """A factor times the orthonormal Hermite polynomials h_k, along a new last axis."""
        values = [factor + 0 * z, factor * z]
        for k in range(1, self._degree - 1):
            values.append((z * values[-1] - math.sqrt(k) * values[-2]) / math.sqrt(k + 1))
        return np.moveaxis(np.array(values), 0, -1)


class WindowLaw(RefinedLaw):
    """The law of the run length, when the `points` are in fact independent, and do not drift."""

    method = "integral equation in the remembered points, on Gauss-Hermite nodes"

    def __init__(self, window: Window, points: DependentPoints) -> None:
        self._window, self._points = window, points

    def _first_size(self, ar: Arithmetic) -> tuple[int, str]:
        if ar is not DOUBLE:
            raise AccuracyError("with several real states, results are computed in floats only")
        return _FIRST_DEGREE, "the weights are uneven"

    def _chain(self, ar: Arithmetic, size: int) -> SteppedRun:
        """The run from the change on, with one Hermite rule for each remembered point."""
        rule, points, start = _HermiteRule(size), self._points, self._window.start
        if len(rule.nodes) ** len(self._window.weights) > _MAX_ENTRIES or size > 4 * _FIRST_DEGREE:
            raise AccuracyError("the remembered points would need too many nodes: use simulate")
        places, masses = [np.array([x]) for x in start], np.ones([1] * len(start))
        if points.delayed:
            mean, scale = points.before
            places = [mean + scale * rule.nodes] * len(start)
            first = functools.reduce(np.multiply.outer, map(rule.lagrange, (start - mean) / scale))
            before = self._advance(rule, places, points.before)
            masses = settled_masses(first, before, points.start, points.tau)

        # For the first few points, some of those that are remembered are on the earlier nodes.
        remembered, steps = deque(places, len(start)), []
        for _ in range(len(start) + 1):
            steps.append(self._advance(rule, list(remembered), points.final))
            remembered.append(points.final.mean + points.final.scale * rule.nodes)

        def in_turn() -> Advance:
            coming = itertools.chain(steps, itertools.repeat(steps[-1]))
            return lambda left: next(coming)(left)

        return followed(masses, in_turn)

    def _advance(self, rule: _HermiteRule, places: list[Floats], law: MeanAndScale) -> Advance:
        """One point's step, from masses that have an axis for each remembered point's `places`."""
        weights, _, low, high = self._window
        known = functools.reduce(np.add.outer, map(np.multiply, weights, places))
        ends = np.sort([(limit - known) / weights[-1] for limit in (low, high)], axis=0)
        first, last = (ends - law.mean) / law.scale
        rows = np.array(list(map(rule.integrals, first, last)))
        exits = ndtr(first) + ndtr(-last)

        def advance(masses: Floats) -> tuple[Floats, float]:
            return np.einsum("a...,a...j->...j", masses, rows), float(np.vdot(masses, exits))

        return advance
