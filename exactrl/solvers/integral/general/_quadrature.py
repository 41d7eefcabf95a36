"""Integrating over the points x that take the state into each panel.

An interval of x is cut wherever the next state crosses a panel's edge, so that the integrand is
smooth on each piece, and each piece gets a Gauss-Legendre rule. Two integrals are known exactly:
that of the density, from the law's tails, and that of the next state's slope, from its end values.
A piece on which the rule misses either is subdivided. That finds poles, narrow peaks and heavy
tails without being told of them. Last, the weights are scaled to the piece's exact probability.
"""

from typing import NamedTuple

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._gauss import legendre_rule
from exactrl.numerics._types import Array, Bools, Floats, Ints
from exactrl.schemes._expression import POINT, Expression, evaluation_in
from exactrl.schemes._rule import NotComputable
from exactrl.solvers._point_axis import PointAxis
from exactrl.solvers.integral.general._equation import STATE
from exactrl.solvers.integral.general._mesh import ModeMesh
from exactrl.solvers.integral.general._regions import Intervals, cut_at_edges, landings
from exactrl.statistics._law import Gaussian

# Trouble is usually at an end of a piece, so the outer parts of a subdivided one are short.
_SUBDIVISION = np.array([0, 1 / 8, 1 / 2, 7 / 8, 1])
_MAX_SUBDIVISIONS = 40  # by then a piece is 1e-36 of what it was
MAX_WORK = 2e8
"""The most values of polynomials that one move may need in floats, which take a second or two."""
_BALL_COST = 4  # in balls the limit is so many times lower, and takes about a minute


class Landings(NamedTuple):
    """Weighted next states. Those in one row of `places` are in one panel."""

    rows: Ints
    """The state that each row comes from."""
    panels: Ints
    """As `ModeMesh.panel_of` numbers them."""
    places: Array
    weights: Array
    points: Array
    """Values of x that lead to those places."""


class Pieces(NamedTuple):
    """Intervals of x, each with the one panel in which its next states are."""

    intervals: Intervals
    panels: Ints


def integrate_landings(
    value: Expression, states: Array, intervals: Intervals, axis: PointAxis, target: ModeMesh
) -> list[Landings]:
    """A quadrature rule for the next state, when that is `value` on some intervals of x."""
    pieces = Pieces(*cut_at_edges(value, states, intervals, axis.ar, target.edges))
    return integrate_pieces(value, states, pieces, axis, target)


def integrate_pieces(
    value: Expression, states: Array, pieces: Pieces, axis: PointAxis, target: ModeMesh
) -> list[Landings]:
    """The same for intervals that are already cut at the panels' edges."""
    ar, order = axis.ar, target.order
    nodes, weights = legendre_rule(ar, order + 2)
    # The knots of the axis resolve a normal density, so a linear move needs no further check.
    is_plain = isinstance(axis.law, Gaussian) and value.is_linear_in(POINT)
    found: list[Landings] = []
    work = 0
    for depth in range(_MAX_SUBDIVISIONS + 1):
        (rows, low, high), panels = pieces
        chances = axis.chances(low, high)
        live = chances > 0
        rows, low, high, panels, chances = (x[live] for x in (rows, low, high, panels, chances))
        work += len(rows) * len(nodes) * order * (1 if ar is DOUBLE else _BALL_COST)
        if work > MAX_WORK:
            raise NotComputable(f"the integrals are too large for {ar.promise:.0f} digits")
        lengths = (high - low)[:, None]
        x = ar.centre(low[:, None] + lengths * nodes)
        at_nodes = evaluation_in(ar, {STATE: states[rows, None], POINT: x})
        masses = _densities(axis, x) * lengths * weights
        pieces = Pieces(Intervals(rows, low, high), panels)
        coarse = np.zeros(len(rows), bool)
        if not is_plain and depth < _MAX_SUBDIVISIONS:
            rises = (at_nodes(value.derivative(POINT)) * lengths * weights).sum(axis=1)
            sums = masses.sum(axis=1), rises
            coarse = _is_too_coarse(value, states, pieces, chances, sums, axis, target)
        scaled = _scaled_to(masses, chances, weights)
        landed = Landings(rows, panels, ar.centre(at_nodes(value)), ar.centre(scaled), x)
        if not coarse.any():
            return [*found, landed]
        found.append(Landings(*(part[~coarse] for part in landed)))
        pieces = _subdivided(pieces, coarse, axis)
    raise AssertionError("the last round subdivides nothing")


def _densities(axis: PointAxis, x: Array) -> Array:
    values = axis.ar.centre(axis.law.density(axis.ar, x))
    if axis.ar is DOUBLE:  # a node of a very short piece may be rounded onto a pole
        values[~np.isfinite(values)] = 0
    return values


def _scaled_to(masses: Array, chances: Array, weights: Array) -> Array:
    """Masses that add up to each piece's chance; even ones if the density underflows throughout."""
    totals = masses.sum(axis=1)
    is_lost = ~(totals > 0)
    masses[is_lost], totals[is_lost] = weights, weights.sum()
    return masses / totals[:, None] * chances[:, None]


def _is_too_coarse(
    value: Expression,
    states: Array,
    pieces: Pieces,
    chances: Array,
    sums: tuple[Array, Array],
    axis: PointAxis,
    target: ModeMesh,
) -> Bools:
    """Whether the rule's `sums`, of the density and of the slope, show an error that matters.

    An error misplaces the next state by some share of its panel. That is weighed by the root of
    the piece's chance, not by the chance itself, since a long run may hang on rare points.
    """
    ar, (rows, low, high), panels = axis.ar, *pieces
    at_low, at_high = (
        evaluation_in(ar, {STATE: states[rows], POINT: end})(value) for end in (low, high)
    )
    rise = at_high - at_low
    density_error = abs(ar.centre((sums[0] - chances) / chances).astype(float))
    slope_error = abs(ar.centre(sums[1] - rise).astype(float))
    rough_chances: Floats = chances.astype(float)
    extent = abs(np.subtract(*landings(value, states.astype(float), pieces.intervals)))
    misplaced = np.minimum(density_error, 1) * extent + np.fmin(slope_error, extent)
    rounding = 1e-15 * abs(at_low.astype(float)) if ar is DOUBLE else 0
    inside = (panels >= 0) & (panels < len(target.widths))
    widths = target.widths.astype(float)[np.where(inside, panels, 0)]
    # A short panel is part of a function that changes no faster than it does on the long ones.
    widths = np.maximum(widths, np.median(target.widths.astype(float)))
    tolerance = 10.0 ** -min(max(target.order - 1, ar.aim), 300)
    tolerance = max(tolerance, 1e-13) if ar is DOUBLE else tolerance
    is_divisible = (high - low).astype(float) > 1e-14 * abs(low.astype(float)) * (ar is DOUBLE)
    matters = (misplaced - 10 * rounding) / widths * np.sqrt(rough_chances) > tolerance
    return inside & is_divisible & matters


def _subdivided(pieces: Pieces, chosen: Bools, axis: PointAxis) -> Pieces:
    rows, low, high = pieces.intervals.only(chosen)
    cuts = axis.ar.centre(low[:, None] + (high - low)[:, None] * axis.ar.array(_SUBDIVISION))
    cuts[:, -1] = high
    parts = len(_SUBDIVISION) - 1
    intervals = Intervals(np.repeat(rows, parts), cuts[:, :-1].ravel(), cuts[:, 1:].ravel())
    return Pieces(intervals, np.repeat(pieces.panels[chosen], parts))
