"""The transitions of a recursion whose increments have any continuous law, on panels.

If the density f has a jump or a kink, so has the integrand f(y - carry(x)) ARL(y), at a place that
moves with x, and no fixed quadrature rule is accurate. So only the ARL is approximated: on each
panel it is the polynomial through its values at that panel's Gauss-Legendre nodes. The weight of
node j is the integral of the density times that node's Lagrange polynomial l_j,

    K(x, j) = integral of f(y - carry(x)) l_j(y) dy.

This is product integration, or piecewise collocation (Atkinson 1997; Knoth 2005 for charts).

For each x, the line of the increment is cut into pieces at the panels' edges and at the density's
breaks, so that the integrand is smooth on each. A piece gets its chance from the law's tails, and
the density only shares that chance among the nodes. Rows therefore add up to 1, whatever the
rounding near a pole of the density.

Beside a branch point of half-integer order, a panel's polynomials and a piece's quadrature are in
the square root of the distance from it (_square_roots.py).
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._axis import between, intervals
from exactrl.numerics._gauss import legendre_rule
from exactrl.numerics._special import chebyshev_basis
from exactrl.numerics._types import Array, Bools, Ints, Number
from exactrl.solvers.integral.nystrom._gauss_mesh import MeshStep
from exactrl.solvers.integral.nystrom._increment import Increment
from exactrl.solvers.integral.nystrom._panel_layout import PanelLayout, removable_branch_points
from exactrl.solvers.integral.nystrom._singularities import Singularity, graded_edges
from exactrl.solvers.integral.nystrom._square_roots import RootVariables

# Pieces close in on a branch point of the density for this many digits more than the panels are
# made for, because an error in the density's own integral is not smoothed by later steps.
_EXTRA_GRADING_DIGITS = 4


class _IncrementPieces(NamedTuple):
    """Intervals of the increment's values. Each array has an entry for each of them."""

    rows: Ints
    """The state from which the step is taken."""
    panels: Ints
    """The panel into which the interval leads."""
    lows: Array
    highs: Array
    chances: Array


class PanelMesh:
    """The Gauss-Legendre nodes of all the panels of a layout, in rising order."""

    def __init__(self, ar: Arithmetic, layout: PanelLayout) -> None:
        self._ar, self._layout = ar, layout
        self._edges, self._sizes = layout.edges, layout.sizes
        starts = layout.variables.variable(ar, self._edges[:-1])
        self._lengths = layout.variables.variable(ar, self._edges[1:]) - starts
        self._first_nodes = np.cumsum(self._sizes) - self._sizes
        self._panel_of_node = np.repeat(np.arange(len(self._sizes)), self._sizes)
        rules = [legendre_rule(ar, size) for size in self._sizes.tolist()]
        in_panel, weights = map(np.concatenate, zip(*rules, strict=True))
        panels = self._panel_of_node
        u = starts[panels] + self._lengths[panels] * in_panel
        nodes, self._weights = layout.variables.of(panels).place(ar, u, weights)
        self.nodes: Array = ar.centre(nodes)

    def step(self, carried: Array, increment: Increment) -> MeshStep:
        """The step from states with these values of carry(x). It leaves out Shewhart signals."""
        ar = self._ar
        to_edges = ar.centre(self._edges - carried[:, None])  # the increments that reach each edge
        knots, rough_spans = self._knots(increment)
        order, is_edge, panels = _merge_order(to_edges, knots)

        def merged(at_edges: Array, at_knots: Array) -> Array:
            return np.take_along_axis(_side_by_side(at_edges, at_knots), order, axis=1)

        edge_values, knot_values = increment.clipped(to_edges), increment.clipped(knots)
        cuts = merged(edge_values, knot_values)
        below, above = map(merged, increment.tails(edge_values), increment.tails(knot_values))
        lows, highs, chances = cuts[:, :-1], cuts[:, 1:], intervals(below, above)

        def pieces(chosen: Bools) -> _IncrementPieces:
            rows = chosen.nonzero()[0]
            return _IncrementPieces(
                rows, panels[chosen], lows[chosen], highs[chosen], chances[chosen]
            )

        possible = (chances > 0) & (highs > lows)
        whole = possible & is_edge[:, :-1] & is_edge[:, 1:]
        for first, last in rough_spans:
            whole &= (highs < first) | (lows > last)
        inside = self._weights_of_whole_panels(carried, increment, pieces(whole))
        partial = possible & ~whole
        if partial.any():
            self._add_partial_panels(inside, carried, increment, pieces(partial))

        too_low, too_high = increment.shewhart_chances
        return MeshStep(
            ar.centre(inside),
            between((too_low, 1 - too_low), (below[:, 0], above[:, 0])),
            between((below[:, -1], above[:, -1]), (1 - too_high, too_high)),
        )

    def _knots(self, increment: Increment) -> tuple[Array, list[tuple[Number, Number]]]:
        """Where to cut the line of the increment, and the spans that are near a branch point."""
        unit, doublings = increment.unit, self._layout.doublings
        knots, rough_spans = [], []
        is_removed = self._removed_root(increment) is not None
        for singularity in _stricter(increment.singularities):
            around = [singularity.place, *graded_edges(singularity, unit, self._layout.digits)]
            knots += around[:1] if is_removed else around
            if singularity.is_branch_point:
                rough_spans.append((min(around), max(around)))
        if doublings:  # the long panels are far wider than the density's bulk, so cut that up too
            for length in -2 * unit, 2 * unit:
                knots += [increment.median + length * (2**j - 1) for j in range(doublings + 1)]
        return self._ar.centre(self._ar.array(knots)), rough_spans

    def _removed_root(self, increment: Increment) -> Singularity | None:
        """The density's only branch point, if a square root in each panel's variable removes it.

        It must face any root of the panels, or their variables would not reach it.
        """
        strict = _stricter(increment.singularities)
        roots = removable_branch_points(strict, increment.unit, self._layout.digits)
        if len(roots) != 1 or not increment.law.single_peak:  # else the knots may resolve a peak
            return None
        return None if roots[0].root_side in self._layout.variables.sides else roots[0]

    def _weights_of_whole_panels(
        self, carried: Array, increment: Increment, pieces: _IncrementPieces
    ) -> Array:
        """The matrix of the panels on which the density is smooth, where their own rule serves."""
        ar = self._ar
        chances = ar.zeros((len(carried), len(self._sizes)))
        chances[pieces.rows, pieces.panels] = pieces.chances
        rows, columns = (chances > 0)[:, self._panel_of_node].nonzero()
        density = increment.law.density(ar, self.nodes[columns] - carried[rows])
        inside = ar.zeros((len(carried), len(self.nodes)))
        inside[rows, columns] = ar.centre(density) * self._weights[columns]
        totals = np.add.reduceat(inside, self._first_nodes, axis=1)
        inside *= (chances / np.where(totals > 0, totals, 1))[:, self._panel_of_node]
        return inside

    def _add_partial_panels(
        self, inside: Array, carried: Array, increment: Increment, pieces: _IncrementPieces
    ) -> None:
        """Add the integrals of the density times each node's polynomial, over parts of panels."""
        ar = self._ar
        integrals = self._chebyshev_integrals(carried, increment, pieces)
        # The pieces of one row and one panel are neighbours, and their integrals are added first.
        keys = pieces.rows * len(self._edges) + pieces.panels
        firsts = np.flatnonzero(np.diff(keys, prepend=-1))
        integrals = ar.centre(np.add.reduceat(integrals, firsts, axis=1)).T
        rows, panels = pieces.rows[firsts], pieces.panels[firsts]
        for size in np.unique(self._sizes[panels]).tolist():
            chosen = self._sizes[panels] == size
            columns = self._first_nodes[panels[chosen], None] + np.arange(size)
            weights = ar.matmul(integrals[chosen, :size], _lagrange_coefficients(ar, size))
            inside[rows[chosen, None], columns] += weights

    def _chebyshev_integrals(
        self, carried: Array, increment: Increment, pieces: _IncrementPieces
    ) -> Array:
        """In row k, each piece's integral of the density times its panel's Chebyshev T_k."""
        ar, degrees = self._ar, int(self._sizes.max())
        origins, sides = self._layout.variables.of(pieces.panels)
        variables = RootVariables(ar.centre(origins - carried[pieces.rows]), sides)
        u, weights = self._quadrature(variables, increment, pieces)
        values, weights = variables.place(ar, u, weights)
        masses = ar.centre(increment.law.density(ar, ar.centre(values)) * weights)
        if ar is DOUBLE:
            masses[~np.isfinite(masses)] = 0  # a node that has been rounded onto a pole
        masses[:, ~(masses.sum(axis=0) > 0)] = 1  # the piece is too short or too far out to matter
        masses *= pieces.chances / masses.sum(axis=0)

        # With t from -1 to 1 across the panel, T_(k+1) = 2 t T_k - T_(k-1), and T_(-1) = t.
        to_edge = ar.centre(self._edges[pieces.panels] - carried[pieces.rows])
        from_edge = u - variables.variable(ar, to_edge)
        twice_t = ar.centre(from_edge * (4 / self._lengths)[pieces.panels] - 2)
        previous, current = masses * twice_t / 2, masses
        integrals = []
        for _ in range(degrees):
            integrals.append(current.sum(axis=0))
            # These arrays are large, so the two that are no longer needed are written over.
            product = np.multiply(twice_t, current, out=values)
            following = np.subtract(product, previous, out=previous)
            previous, current = current, following
        return np.stack(integrals)

    def _quadrature(
        self, variables: RootVariables, increment: Increment, pieces: _IncrementPieces
    ) -> tuple[Array, Array]:
        """A column of nodes for each piece, in its panel's variable, and their relative weights."""
        ar, count = self._ar, len(pieces.rows)
        size = max(int(self._sizes.max()), math.ceil(self._layout.digits))
        nodes, weights = legendre_rule(ar, size)
        ends = variables.variable(ar, np.stack([pieces.lows, pieces.highs]))
        root = self._removed_root(increment)
        if root is None:
            return ends[0] + np.outer(nodes, ends[1] - ends[0]), weights[:, None]
        origins = variables.variable(ar, np.full(count, ar.centre(root.place), ar.dtype))
        about_root = RootVariables(origins, np.full(count, root.root_side))
        low, high = about_root.variable(ar, ends)
        return about_root.place(ar, low + np.outer(nodes, high - low), weights[:, None])


def _stricter(singularities: list[Singularity]) -> list[Singularity]:
    """The singularities of a density, as they count in its own integral."""
    return [each._replace(digits_kept=-_EXTRA_GRADING_DIGITS) for each in singularities]


def _merge_order(to_edges: Array, knots: Array) -> tuple[Ints, Bools, Ints]:
    """How each row's edges and the knots interleave, when they are put `_side_by_side`.

    This gives the order that sorts them, which of the sorted cuts are edges, and the panel of the
    piece between each cut and the next.
    """
    edges = to_edges.shape[1]
    order = np.argsort(_side_by_side(to_edges, knots), axis=1, kind="stable")
    is_edge = order < edges
    passed = np.cumsum(is_edge, axis=1)
    # A knot beyond the panels becomes a copy of their first or last edge.
    order[passed == 0] = 0
    order[passed == edges] = edges - 1
    return order, is_edge, np.clip(passed[:, :-1] - 1, 0, edges - 2)


def _side_by_side(rows: Array, shared: Array) -> Array:
    """Each of the rows, followed by the same `shared` values."""
    return np.concatenate([rows, np.tile(shared, (len(rows), 1))], axis=1)


@lru_cache(maxsize=256)
def _lagrange_coefficients(ar: Arithmetic, size: int) -> Array:
    """The Chebyshev coefficients of each node's Lagrange polynomial, one to a column."""
    nodes, _ = legendre_rule(ar, size)
    values = chebyshev_basis(ar, 2 * nodes - 1, size)
    return ar.centre(ar.solve(values, ar.eye(size)))
