"""How a state space is cut into panels, and how many nodes each panel gets.

Panels end at the ARL's singularities, and shrink geometrically towards those that are branch
points. Elsewhere a panel is at most two units long, where a unit is the length over which the
increment's density changes. A full panel has one node for each digit that is wanted. Far below the
bulk of an unbounded space, where the ARL is nearly constant, each panel is twice as long as the
last.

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
from exactrl.solvers.integral.nystrom._state_space import StateSpace

_MAX_RESCUED = 400  # nodes on which balls stand in for floats unasked, since they take far longer
_FEWEST_NODES = 3  # on a panel
# The error of n nodes falls as rho^-n for interpolation and as rho^-2n for quadrature. Collocation
# does both, and this exponent between the two is empirical.
_CONVERGENCE_EXPONENT = 1.4


class PanelLayout(NamedTuple):
    """The panels of one state space."""

    edges: Array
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
    for singularity in singularities:
        required += [singularity.place, *graded_edges(singularity, unit, digits)]
    edges = _edges(ar, space, required, dense_from, unit)

    sizes = _sizes(edges, singularities, unit, digits)
    if equal_sizes:
        sizes[:] = max(sizes.max(), math.ceil(digits))
    require_nodes(ar, sizes.sum(), f"{cause}, and the density has breaks")
    is_rescue = ar is not DOUBLE and ar.promise == DOUBLE.promise
    if is_rescue and sizes.sum() > _MAX_RESCUED:
        raise AccuracyError("double precision loses too much here to rounding: ask for digits")
    return PanelLayout(edges, sizes, doublings, digits)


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


def _sizes(edges: Array, singularities: Sequence[Singularity], unit: float, digits: float) -> Ints:
    """The nodes that each panel needs: fewer if it is short, and more beside a branch point."""
    lengths = np.diff(edges)
    # A node gains one digit on a full panel, and one more for each tenfold shortening.
    shortness = np.log10(np.maximum(2 * unit / lengths.astype(float), 1))
    sizes = (digits + shortness) / (1 + shortness)
    graded_distance = (GRADING_RATIO + 1) / (GRADING_RATIO - 1)
    for singularity in singularities:
        if not singularity.is_branch_point:
            continue
        # At d half-lengths from a panel's middle, a branch point lets polynomials converge as
        # rho^-n, where log(rho) = arccosh(d) (Trefethen 2013, chapter 8).
        distance = abs(((edges[:-1] + edges[1:] - 2 * singularity.place) / lengths).astype(float))
        digits_per_node = np.arccosh(np.maximum(distance, graded_distance)) / math.log(10)
        # A short panel holds only a small part of the integral, and so needs fewer digits.
        spared = (singularity.order + 1) * np.maximum(shortness - 0.5, 0)
        needed = digits - singularity.digits_kept - spared
        sizes = np.maximum(sizes, needed / (_CONVERGENCE_EXPONENT * digits_per_node))
    return np.maximum(np.ceil(sizes), _FEWEST_NODES).astype(int)
