"""Panels for the last point's density, in a pattern that repeats with the moving range's limit.

A moving-range rule with limit C makes the density at y depend on integrals up to y - C and y + C.
So if the density is not analytic at some place, then after more points it is not analytic at that
place plus any multiple of C either. The mesh therefore repeats with period C, and has an edge at
each break. That buys two things: the density is analytic on every panel, so that Gauss rules
converge geometrically, and y - C and y + C are nodes whenever y is.

Where the density behaves as |x - a|^p with p not a whole number, the panels shrink geometrically
towards a. In the last of them the substitution x = a + v^m makes the integrand smooth in v.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._gauss import running_rule
from exactrl.numerics._types import Array, Ints, Number
from exactrl.statistics._law import Break

MAX_PANELS = 600
MAX_MOVES = 2_000_000
"""Any panel can follow any other, so the work of a step grows as the square of their number. These
limits, on the panels and on the moves among cells, bound the time and the memory."""

_SMOOTH_ORDER = 12
"""An integrand that vanishes to this order is as good as analytic for the Gauss rules used here."""
_EXPONENT_IF_UNKNOWN = 4
"""The m of the substitution at a break that is worse than any power."""
_GRADING = 2.7
"""The ratio of the distances of successive edges from a singularity. Each panel is then more than
half its own length away from it, so that its Gauss rule converges quickly."""
_ROUNDING = 1e-13
"""In panel widths, how far an edge may be from the end of the span and yet count as on it."""


class PeriodicMesh(NamedTuple):
    """Panels that cover the likely values of a point, with a Gauss rule on each."""

    edges: Array
    period: int
    """The number of panels in a length C."""
    nodes: Array
    """A row for each panel."""
    weights: Array
    """A row for each panel, in proportion to its weights. Only their ratios are used."""


@dataclass
class _Edge:
    """An edge between two panels."""

    offset: Number
    """Its place within one period."""
    exponent: int = 1
    """The m of the substitution x = a + v^m in the panels on either side of it."""


class _PeriodEdges:
    """The edges that one period must have. Those within `tolerance` of each other are one."""

    def __init__(self, ar: Arithmetic, period: Number, tolerance: Number) -> None:
        self._ar, self._period, self._tolerance = ar, period, tolerance
        self._edges = [_Edge(ar.number(0))]

    def add(self, offset: Number, exponent: int = 1) -> None:
        periods = math.floor(float((offset + self._tolerance) / self._period))
        offset = offset - periods * self._period
        for edge in self._edges:
            if abs(offset - edge.offset) < self._tolerance:
                edge.exponent = math.lcm(edge.exponent, exponent)
                return
        self._edges.append(_Edge(self._ar.centre(offset), exponent))

    def grade(self, width: float) -> None:
        """Add edges that close in on each singularity from both sides."""
        for singular in [edge.offset for edge in self._edges if edge.exponent > 1]:
            distances = [
                abs(singular - edge.offset + k * self._period)
                for edge in self._edges
                for k in (-1, 0, 1)
            ]
            nearest = min(float(each) for each in distances if each > self._tolerance)
            distance = min(width, nearest) / 3  # so no panel lies between two singularities
            while distance < min(width, float(self._period) / 2):
                self.add(singular - distance)
                self.add(singular + distance)
                distance *= _GRADING

    def subdivided(self, width: float) -> list[_Edge]:
        """The edges in order, with more between them so that no panel is wider than `width`."""
        required = sorted(self._edges, key=lambda edge: edge.offset)
        ends = [edge.offset for edge in required[1:]] + [self._period]
        edges = []
        for edge, end in zip(required, ends, strict=True):
            length = end - edge.offset
            parts = math.ceil(float(length) / width)
            edges.append(edge)
            edges += [_Edge(edge.offset + length * i / parts) for i in range(1, parts)]
        return edges


def periodic_mesh(
    ar: Arithmetic,
    degree: int,
    breaks: list[Break],
    span: tuple[float, float],
    period: Number,
    width: float,
    tolerance: Number,
) -> PeriodicMesh:
    """Panels of at most `width` that cover a span, with `degree` nodes on each.

    There is an edge at each break, and at every multiple of `period` from it. Breaks within
    `tolerance` of each other count as one.
    """
    low, high = span
    origin = breaks[0].place if breaks else ar.number(low)
    pattern = _PeriodEdges(ar, period, tolerance)
    for each in breaks:
        pattern.add(each.place - origin, _exponent(each))
    pattern.grade(width)
    one_period = pattern.subdivided(width)

    first, last = (math.floor(float((end - origin) / period)) for end in span)
    if (last - first - 1) * len(one_period) > MAX_PANELS:
        raise too_many_panels()
    periods = range(first - 1, last + 2)
    edges = np.array([origin + k * period + edge.offset for k in periods for edge in one_period])
    exponents = np.resize([edge.exponent for edge in one_period], len(edges))

    first_kept = np.count_nonzero(edges < low + _ROUNDING * width) - 1
    last_kept = np.count_nonzero(edges < high)
    kept = slice(first_kept, last_kept + 1)
    edges = ar.centre(edges[kept])
    return PeriodicMesh(edges, len(one_period), *_gauss_rules(ar, degree, edges, exponents[kept]))


def _exponent(at: Break) -> int:
    """The m for which x = a + v^m makes |x - a|^p dx smooth in v.

    That is v^(m (p + 1) - 1) dv. It is analytic if m is the denominator of p, and nearly so if its
    power is high, so the smaller of those two choices is taken.
    """
    if at.power is None:
        return _EXPONENT_IF_UNKNOWN
    return min(at.power.denominator, math.ceil(_SMOOTH_ORDER / (at.power + 1)))


def _gauss_rules(ar: Arithmetic, degree: int, edges: Array, exponents: Ints) -> tuple[Array, Array]:
    """Each panel's nodes and weights, which crowd towards whichever of its edges is singular."""
    u, weights, _ = panel_rule(ar, degree)
    lower, upper = edges[:-1, None], edges[1:, None]
    singular_above = exponents[1:, None] > 1
    exponent = np.maximum(exponents[:-1], exponents[1:]).astype(ar.dtype)[:, None]
    v = np.where(singular_above, 1 - u, u)
    distances = (upper - lower) * v**exponent
    nodes = np.where(singular_above, upper - distances, lower + distances)
    return ar.centre(nodes), ar.centre(weights * v ** (exponent - 1))


@lru_cache(maxsize=32)
def panel_rule(ar: Arithmetic, degree: int) -> tuple[Array, Array, Array]:
    """The Gauss-Legendre nodes and weights on (0, 1), and a matrix of partial sums.

    The matrix takes the masses at a panel's nodes to the panel's whole mass, then its mass below
    each node, and then its mass above each node.
    """
    nodes, weights, below = running_rule(ar, degree)
    whole = ar.array(np.ones((degree, 1)))
    return nodes, weights, np.hstack([whole, below, 1 - below])


def too_many_panels() -> AccuracyError:
    return AccuracyError(
        f"the last point would need more than {MAX_PANELS} panels, or {MAX_MOVES:,} moves among "
        "them: use simulate"
    )
