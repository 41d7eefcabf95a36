"""Coordinates for integrating over order statistics of a uniform sample.

The r-th smallest of m uniform values is Beta(r, m + 1 - r), so that

    E[g] = integral of g(u) beta(x; r, m + 1 - r) x (1 - x) du,    u = log(x / (1 - x)).

In the log-odds u the density is a single hump with exponential tails, whatever m and r are. The
line of u is cut around the hump, so that quadrature cannot miss it, and at every kink of g, so that
the integrand is analytic on each piece. Piece i is mapped onto i <= t <= i + 1, and the adaptive
rule of `_cubature.py` then controls the error.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._axis import level_at
from exactrl.numerics._beta import dirichlet_density
from exactrl.numerics._cubature import integrate
from exactrl.numerics._types import Array, Number

# How the distance r from a piece's special end, from 0 to 1, is mapped onto the line of u.
_LINEAR = 0
_UNBOUNDED = 1  # by `to_half_line`, for the two outer pieces
_GRADED = 2  # by exp(-to_half_line), which flattens any branch point at the special end

# Cuts are made at so many standard deviations from the mean. The inner pair holds the top of the
# hump, and beyond the outer pair a normal density has fallen to 1e-14 of its peak.
_INNER_CUT, _OUTER_CUT = 2.5, 8


def log_odds_moments(m: int, order: int) -> tuple[float, float]:
    """Roughly, the mean and standard deviation of u for an order statistic of m values."""
    from_top = m + 1 - order
    return math.log(order / from_top), math.sqrt(1 / order + 1 / from_top)


def to_half_line(r: Array, depth: float = 0) -> tuple[Array, Array]:
    """(1 - r) / r, which maps (0, 1] onto [0, inf), and the size of its slope.

    At r = 0 the slope is given as 0, because an integrand that falls exponentially vanishes there.
    For one that falls only as a power, give a `depth`: the map is then exponential, up to e^depth.
    """
    if depth:
        far = np.exp(depth * (1 - r))
        return far - 1, depth * far
    positive = r > 0
    r = np.where(positive, r, r + 1)
    return (1 - r) / r, np.where(positive, 1 / (r * r), 0 * r)


class _LogOddsCut(NamedTuple):
    """A point at which two pieces of the line meet."""

    u: Number
    singular: bool
    """Whether the integrand may have a branch point here."""


class _LogOddsPiece(NamedTuple):
    """The points u = origin + length * map(r), where r is the distance from the special end."""

    map: int
    special_on_right: bool
    origin: Number
    length: Number


class LogOddsPartition:
    """The pieces of the line of u, for some order statistics of m values.

    If the kinks are `singular`, so that the integrand may have branch points there, nodes crowd
    towards them exponentially. `depths` are those for `to_half_line` in the first and last piece.
    """

    def __init__(
        self,
        ar: Arithmetic,
        m: int,
        orders: Sequence[int],
        kinks: Sequence[Number],
        singular: bool,
        depths: Sequence[float] = (0, 0),
    ) -> None:
        """Cut the line, and store the pieces field by field, so that arrays can index them."""
        humps = [log_odds_moments(m, order) for order in orders]
        cuts = _cuts(ar, humps, kinks, singular)
        self.first_cut, self.last_cut = cuts[0].u, cuts[-1].u
        pieces = [_LogOddsPiece(_UNBOUNDED, False, self.first_cut, -_OUTER_CUT * humps[0][1])]
        for low, high in itertools.pairwise(cuts):
            pieces += _pieces_between(low, high)
        pieces.append(_LogOddsPiece(_UNBOUNDED, True, self.last_cut, _OUTER_CUT * humps[-1][1]))
        maps, on_right, origins, lengths = zip(*pieces, strict=True)
        self._maps, self._on_right = np.array(maps), np.array(on_right)
        self._origins, self._lengths = ar.array(origins), ar.array(lengths)
        self._ar, self._depths = ar, depths

    def __len__(self) -> int:
        return len(self._maps)

    def log_odds(self, pieces: Array, t: Array) -> tuple[Array, Array]:
        """u and du/dt, where `pieces` has the number of the piece for each row of `t`."""
        column = pieces.reshape(-1, *[1] * (t.ndim - 1))
        r = np.where(self._on_right[column], column + 1 - t, t - column)
        mapped, slope = r.copy(), np.ones_like(r)
        curved, graded = self._maps[pieces] != _LINEAR, self._maps[pieces] == _GRADED
        mapped[curved], slope[curved] = to_half_line(r[curved])
        for outer, depth in zip((0, len(self) - 1), self._depths, strict=True):
            if depth:
                rows = pieces == outer
                mapped[rows], slope[rows] = to_half_line(r[rows], depth)
        mapped[graded] = np.exp(-mapped[graded])
        slope[graded] *= mapped[graded]
        lengths = self._lengths[column]
        return self._ar.centre(self._origins[column] + lengths * mapped), abs(lengths) * slope


def _cuts(
    ar: Arithmetic, humps: Sequence[tuple[float, float]], kinks: Sequence[Number], singular: bool
) -> list[_LogOddsCut]:
    """Rising cuts: at each kink, and around each hump where no other cut is near."""
    cuts: list[_LogOddsCut] = []
    same = ar.number(10) ** -int(ar.aim + 3)  # kinks that differ only by rounding are one
    for kink in kinks:
        if all(abs(kink - cut.u) > same for cut in cuts):
            cuts.append(_LogOddsCut(ar.centre(kink), singular))
    for mean, sd in humps:
        for z in (-_INNER_CUT, _INNER_CUT, -_OUTER_CUT, _OUTER_CUT):
            u = mean + z * sd
            if all(abs(u - float(cut.u)) > sd for cut in cuts):
                cuts.append(_LogOddsCut(ar.number(u), False))
    cuts.sort(key=lambda cut: cut.u)
    # An unbounded piece cannot be graded too, so it is kept away from a branch point.
    if cuts[0].singular:
        cuts.insert(0, _LogOddsCut(ar.centre(cuts[0].u - 1), False))
    if cuts[-1].singular:
        cuts.append(_LogOddsCut(ar.centre(cuts[-1].u + 1), False))
    return cuts


def _pieces_between(low: _LogOddsCut, high: _LogOddsCut) -> list[_LogOddsPiece]:
    """One linear piece, or else a graded piece for each singular end."""
    length = high.u - low.u
    if low.singular and high.singular:
        length = length / 2
    pieces = []
    if low.singular:
        pieces.append(_LogOddsPiece(_GRADED, False, low.u, length))
    if high.singular:
        pieces.append(_LogOddsPiece(_GRADED, True, high.u, -length))
    return pieces or [_LogOddsPiece(_LINEAR, False, low.u, length)]


def over_order_statistic(
    ar: Arithmetic,
    m: int,
    order: int,
    kinks: Sequence[Number],
    function: Callable[..., Array],
    count: int = 1,
) -> Array:
    """The means, over one order statistic, of `count` bounded functions of a flat array of u."""
    partition = LogOddsPartition(ar, m, [order], kinks, singular=True)

    def integrand(_: object, centres: Array, grids: list[Array]) -> Array:
        u, slope = partition.log_odds(centres[:, 0].astype(int), grids[0])
        x, rest = level_at(u)
        density = dirichlet_density(ar, (order, m + 1 - order), (x, rest)) * x * rest * slope
        # Where the density has underflowed, the functions may not be computable and are not needed.
        matters = density > 0 if ar is DOUBLE else np.full(density.shape, True)
        values = np.repeat(density[None], count, axis=0)
        values[:, matters] *= function(u[matters])
        return values

    boxes = [(None, ((i, i + 1),)) for i in range(len(partition))]
    return integrate(ar, integrand, boxes, count)[0]
