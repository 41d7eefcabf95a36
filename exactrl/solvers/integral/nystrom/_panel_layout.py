"""How a state space is cut into panels, and how many nodes each panel gets.

Panels end at the ARL's singularities, and shrink geometrically towards those that are branch
points, unless a change of variable removes them (_square_roots.py). Elsewhere a panel is at most
two units long, where a unit is the length over which the increment's density changes. A full panel
has one node for each digit that is wanted. Far below the bulk of an unbounded space, where the ARL
is nearly constant, each panel is twice as long as the last.

These rules need only be roughly right, since every result is checked on a finer mesh.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Array, Ints, Number
from exactrl.solvers.integral._refinement import require_nodes
from exactrl.solvers.integral.nystrom._singularities import (
    GRADING_RATIO,
    Singularity,
    graded_edges,
    rounding_distance,
)
from exactrl.solvers.integral.nystrom._square_roots import RootVariables
from exactrl.solvers.integral.nystrom._state_space import StateSpace

_MAX_RESCUED = 400  # nodes on which balls stand in for floats unasked, since they take far longer
_FEWEST_NODES = 3  # on a panel
# The error of n nodes falls as rho^-n for interpolation and as rho^-2n for quadrature. Collocation
# does both, and this exponent between the two is empirical.
_CONVERGENCE_EXPONENT = 1.4


class PanelLayout(NamedTuple):
    """The panels of one state space."""

    edges: Array
    variables: RootVariables
    """The variable in which the ARL is a polynomial on each panel."""
    sizes: Ints
    """The number of nodes on each panel."""
    doublings: int
    """How many panels lie in the sparse part of the space, each twice as long as the last."""
    digits: float
    """The digits that the panels are made for."""


def lay_out(
    ar: Arithmetic,
    space: StateSpace,
    singularities: Sequence[Singularity],
    unit: float,
    digits: float,
    equal_sizes: bool,
) -> PanelLayout:
    """The panels for so many digits, or an AccuracyError if they would have too many nodes.

    With `equal_sizes`, short panels have as many nodes as long ones. A slight chance needs that,
    because it varies by many times its own size even on the shortest panel.
    """
    dense_from = max(space.sparse_below, float(space.low))
    width = (float(space.high) - dense_from) / unit
    cause = f"the limits are {width:.4g} steps of the statistic apart"
    require_nodes(ar, width * digits / 2, cause)

    doublings = math.ceil(math.log2(1 + (dense_from - float(space.low)) / unit / 2))
    required = [ar.number(dense_from - 2 * unit * (2**j - 1)) for j in range(doublings)]
    roots = removable_branch_points(singularities, unit, digits)
    for singularity in singularities:
        required += [singularity.place, *_edges_towards(singularity, roots, unit, digits)]
    edges = _edges(ar, space, required, dense_from, unit)
    variables = _variables(ar, edges, roots, rounding_distance(ar, dense_from, space.high))

    sizes = _sizes(edges, variables, singularities, unit, digits)
    if equal_sizes:
        sizes[:] = max(sizes.max(), math.ceil(digits))
    require_nodes(ar, sizes.sum(), f"{cause}, and the density has breaks")
    is_rescue = ar is not DOUBLE and ar.promise == DOUBLE.promise
    if is_rescue and sizes.sum() > _MAX_RESCUED:
        raise AccuracyError("double precision loses too much here to rounding: ask for digits")
    return PanelLayout(edges, variables, sizes, doublings, digits)


def removable_branch_points(
    singularities: Sequence[Singularity], unit: float, digits: float
) -> list[Singularity]:
    """Those that matter, if all have half-integer orders and are seen from one side; else none."""
    mattering = [each for each in singularities if graded_edges(each, unit, digits)]
    return mattering if {each.root_side for each in mattering} in ({-1}, {1}) else []


def _edges_towards(
    singularity: Singularity, roots: Sequence[Singularity], unit: float, digits: float
) -> list[Number]:
    """A panel's variable removes only the nearest root, so beyond that the panels must shrink."""
    edges = graded_edges(singularity, unit, digits)
    if not (roots and edges):
        return edges
    ahead = [(root.place - singularity.place) * root.root_side for root in roots]
    to_next_root = min((distance for distance in ahead if distance > 0), default=math.inf)
    return [edge for edge in edges if abs(edge - singularity.place) > to_next_root]


def _variables(
    ar: Arithmetic, edges: Array, roots: Sequence[Singularity], tolerance: float
) -> RootVariables:
    """Each panel removes the nearest root that it sees, if a shrinking panel would be further."""
    origins, sides = edges[:-1].copy(), np.zeros(len(edges) - 1, int)
    if not roots:
        return RootVariables(origins, sides)
    side, places = roots[0].root_side, ar.array([root.place for root in roots])
    for panel, near_edge in enumerate(edges[:-1] if side > 0 else edges[1:]):
        gaps = ((near_edge - places) * side).astype(float)
        gaps[gaps < -tolerance] = math.inf
        if gaps.min() < float(edges[panel + 1] - edges[panel]) / GRADING_RATIO:
            origins[panel] = places[gaps.argmin()] if gaps.min() > tolerance else near_edge
            sides[panel] = side
    return RootVariables(origins, sides)


def _edges(
    ar: Arithmetic, space: StateSpace, required: Sequence[Number], dense_from: float, unit: float
) -> Array:
    """The `required` edges within the space, with more wherever two are over two units apart."""
    tolerance = rounding_distance(ar, dense_from, space.high)
    inner = [edge for edge in map(ar.centre, required) if space.low < edge < space.high - tolerance]
    edges = [ar.centre(space.low)]
    for edge in [*sorted(inner), ar.centre(space.high)]:
        last = edges[-1]
        gap = edge - last
        if gap > tolerance:
            is_dense = float(edge) > dense_from + unit
            parts = math.ceil(float(gap) / unit / 2) if is_dense else 1
            edges += [last + gap * j / parts for j in range(1, parts)]
            edges.append(edge)
    return ar.centre(ar.array(edges if len(edges) > 1 else [space.low, space.high]))


def _sizes(
    edges: Array,
    variables: RootVariables,
    singularities: Sequence[Singularity],
    unit: float,
    digits: float,
) -> Ints:
    """The nodes that each panel needs: fewer if it is short, and more beside a branch point."""
    lengths = np.diff(edges)
    # A node gains one digit on a full panel, and one more for each tenfold shortening.
    shortness = np.log10(np.maximum(2 * unit / lengths.astype(float), 1))
    # A square root takes an ellipse of convergence with the radius rho to one with 2 sqrt(rho).
    rooted = variables.sides != 0
    gain = np.where(rooted, (1 + shortness) / 2 + math.log10(2), 1 + shortness)
    sizes = (digits + shortness) / gain
    graded_distance = (GRADING_RATIO + 1) / (GRADING_RATIO - 1)
    for singularity in singularities:
        if not singularity.is_branch_point:
            continue
        # At d half-lengths from a panel's middle, a branch point lets polynomials converge as
        # rho^-n, where log(rho) = arccosh(d) (Trefethen 2013, chapter 8).
        distance = ((edges[:-1] + edges[1:] - 2 * singularity.place) / lengths).astype(float)
        digits_per_node = np.arccosh(np.maximum(abs(distance), graded_distance)) / math.log(10)
        # A short panel holds only a small part of the integral, and so needs fewer digits.
        spared = (singularity.order + 1) * np.maximum(shortness - 0.5, 0)
        needed = digits - singularity.digits_kept - spared
        if rooted.any():
            removed = rooted & (abs(distance) < 1 + 2 / GRADING_RATIO)
            needed[removed | (distance * singularity.root_side < 0)] = 0
        sizes = np.maximum(sizes, needed / (_CONVERGENCE_EXPONENT * digits_per_node))
    return np.maximum(np.ceil(sizes), _FEWEST_NODES).astype(int)
