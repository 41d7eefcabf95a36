"""The matrices of the integral equation for many laws of the point, from one quadrature rule.

An entry of the matrix is an integral over x of the density times a polynomial in the next state.
The pieces of x, their Gauss nodes and the polynomials' values there depend on the update and on the
mesh, but not on the law. So for laws that differ only in location and scale they are found once,
and each law adds only its density at the nodes and its tails at the ends of some intervals.

`_quadrature.py` places the nodes, for one broad law that covers all the others. Dividing its
weights by that law's density leaves weights for any of them, as in importance sampling.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._axis import between
from exactrl.numerics._special import chebyshev_basis
from exactrl.numerics._types import Floats, Ints
from exactrl.runlength._costs import Cost
from exactrl.schemes._expression import POINT, Evaluation
from exactrl.solvers._point_axis import PointAxis
from exactrl.solvers.integral.general._collocation import tied_atoms
from exactrl.solvers.integral.general._equation import STATE, Equation, Move
from exactrl.solvers.integral.general._mesh import CollocationMesh, ModeMesh, chebyshev_coefficients
from exactrl.solvers.integral.general._quadrature import Pieces, integrate_pieces
from exactrl.solvers.integral.general._regions import Intervals, cut_at_edges, intervals_by_move
from exactrl.statistics._law import Continuous, Gaussian, PointLaw
from exactrl.statistics._sample_sizes import by_size

_LONGEST_PIECE = 3.3  # in deviations of the narrowest law; the usual panel takes a little less
_BULK = 8  # within so many deviations of any law's mean, a longer piece is cut evenly
_TAIL_KNOTS = np.array([13, 20, 38])  # and beyond that at these, after which floats underflow
_LEAST_DENSITY = 1e-290  # smaller numbers soon become denormal, with which arithmetic is very slow
_LOST_MASS = 1e-3  # a row whose total is further than this from 1 shows that the nodes missed a law


class CommonAxis(PointAxis):
    """The line on which points fall under any law that lies between some extreme ones."""

    def __init__(self, laws: Sequence[Continuous]) -> None:
        """Space the cuts for the narrowest law, and let them reach as far as the widest."""
        axes = [PointAxis(DOUBLE, law) for law in laws]
        narrowest, widest = min(axes, key=lambda x: x.sd), max(axes, key=lambda x: x.sd)
        super().__init__(DOUBLE, narrowest.law)
        self.longest_piece = _LONGEST_PIECE * narrowest.sd
        lowest, highest = min(axis.mean for axis in axes), max(axis.mean for axis in axes)
        margin, tails = _BULK * widest.sd, _TAIL_KNOTS * widest.sd
        bulk = np.arange(lowest - margin, highest + margin, self.longest_piece)
        self.cuts = np.unique(self.clipped(np.r_[lowest - tails, bulk, highest + tails]))
        """Where a piece is cut, if it is too long for one Gauss rule."""
        self.covering = widest
        """A law that has a density wherever any of the others has."""
        if isinstance(widest.law, Gaussian):
            first, last = self.cuts[[0, -1]]
            self.covering = PointAxis(DOUBLE, Gaussian((first + last) / 2, (last - first) / 4))

    @cached_property
    def knots(self) -> Floats:
        """Only the outermost cuts, so that intervals are otherwise as long as the moves allow."""
        return np.array([self.low, self.cuts[0], self.cuts[-1], self.high])

    def shortened(self, pieces: Pieces) -> Pieces:
        """The pieces, with those that are too long divided at the cuts."""
        rows, low, high = pieces.intervals
        first = np.searchsorted(self.cuts, low, side="right")
        inner = np.searchsorted(self.cuts, high) - first
        counts = 1 + np.where(high - low > self.longest_piece, inner, 0)
        owners = np.repeat(np.arange(len(rows)), counts)
        ranks = np.arange(len(owners)) - np.repeat(np.cumsum(counts) - counts, counts)
        rows, low, high = rows[owners], low[owners], high[owners]
        later = np.flatnonzero(ranks)
        low[later] = high[later - 1] = self.cuts[(first[owners] + ranks - 1)[later]]
        return Pieces(Intervals(rows, low, high), pieces.panels[owners])


class _Jump(NamedTuple):
    """Intervals of x, each of which leads to one next state or to a signal."""

    low: Floats
    high: Floats
    entries: Ints
    """For each interval, the places in the flattened matrix among which its chance is shared."""
    shares: Floats


class _Spread(NamedTuple):
    """Pieces of x, over each of which the next state moves within one panel."""

    points: Floats
    """The Gauss nodes, shaped (pieces, nodes)."""
    entries: Ints
    weights: Floats
    """Those of the density at each node in each entry, shaped (pieces, entries, nodes)."""


class SharedQuadrature:
    """One point's step on a mesh, for any laws between some `extremes`."""

    def __init__(
        self, equation: Equation, mesh: CollocationMesh, extremes: Sequence[PointLaw]
    ) -> None:
        """Lay out, for each sample size, quadrature terms that serve every law between extremes."""
        self.size = mesh.size
        self._equation, self._mesh = equation, mesh
        self.costs: dict[Cost, Floats] = {
            "interval": np.zeros(mesh.size),
            "size": np.zeros(mesh.size),
        }
        self._rules: dict[int | None, _PackedTerms] = {}
        for size in dict.fromkeys(size for mode in equation.modes for size in mode.sizes):
            axis = CommonAxis([cast(Continuous, by_size(law)[size]) for law in extremes])
            terms: list[_Jump | _Spread] = []
            for mode, source in zip(equation.modes, mesh.modes, strict=True):
                if size in mode.sizes and len(source.states):
                    regions = intervals_by_move(mode, source.states, axis, size)
                    for number, intervals in regions.items():
                        terms += self._terms(mode.moves[number], source, intervals, axis)
            self._rules[size] = _PackedTerms(terms, axis, mesh.size * (mesh.size + 1))
        self.work = mesh.size**2 + sum(rule.points.size for rule in self._rules.values())
        """About how many numbers one law takes."""

    def steps(self, laws: PointLaw) -> tuple[Floats, Floats]:
        """For an array of laws, the matrices and the chances of a signal, with the law first.

        They are NaN for a law that the nodes do not resolve.
        """
        flat = sum(rule.entries(by_size(laws)[size]) for size, rule in self._rules.items())
        rows = np.ascontiguousarray(np.transpose(flat)).reshape(-1, self.size, self.size + 1)
        totals = rows @ np.ones(self.size + 1)
        totals[abs(totals - 1) > _LOST_MASS] = np.nan
        rows /= totals[..., None]
        return rows[..., :-1], rows[..., -1]

    def _terms(
        self, move: Move, source: ModeMesh, intervals: Intervals, axis: CommonAxis
    ) -> list[_Jump | _Spread]:
        """What a move adds to the matrix, where it is made on some intervals."""
        at_states = Evaluation({STATE: source.states[intervals.rows]})
        self.costs["interval"][source.first + intervals.rows] = at_states(move.interval)
        self.costs["size"][source.first + intervals.rows] = move.size or self._equation.n
        if move.target is None:
            return [self._to_states(source, intervals, self.size)]
        target = self._mesh.modes[move.target]
        if not move.value.variables:
            atom = self._equation.atoms[move.target].index(move.value)
            return [self._to_states(source, intervals, target.first + atom)]
        if POINT not in move.value.variables:
            places = at_states(move.value)
            atoms = tied_atoms(places, target)
            on_atom = (atoms >= 0) & (intervals.rows < len(source.atoms))
            return [
                self._to_states(source, intervals.only(on_atom), target.first + atoms[on_atom]),
                self._to_places(source, intervals.only(~on_atom), target, places[~on_atom]),
            ]
        every, panels = cut_at_edges(move.value, source.states, intervals, DOUBLE, target.edges)
        inside = (panels >= 0) & (panels < len(target.widths))
        ends = np.where(panels[~inside] < 0, -np.inf, np.inf)
        terms: list[_Jump | _Spread] = [self._to_places(source, every.only(~inside), target, ends)]
        pieces = axis.shortened(Pieces(every.only(inside), panels[inside]))
        for landed in integrate_pieces(move.value, source.states, pieces, axis.covering, target):
            density = axis.covering.law.density(DOUBLE, landed.points)
            weights = np.where(density > 0, landed.weights / density, 0)
            values = _lagrange(target, landed.panels[:, None], landed.places) * weights[..., None]
            entries = self._entries(source, landed.rows, _columns(target, landed.panels))
            terms.append(_Spread(landed.points, entries, values.swapaxes(1, 2)))
        return terms

    def _to_states(self, source: ModeMesh, intervals: Intervals, columns: Ints | int) -> _Jump:
        """Intervals that lead to atoms, or in the last column to a signal."""
        entries = self._entries(source, intervals.rows, np.reshape(columns, (-1, 1)))
        return _Jump(intervals.low, intervals.high, entries, np.ones(entries.shape))

    def _to_places(
        self, source: ModeMesh, intervals: Intervals, target: ModeMesh, places: Floats
    ) -> _Jump:
        """Intervals that lead to places between nodes. Beyond the panels is as at their end."""
        if not len(target.widths):  # no run that matters reaches the mode, so it may stay put
            return self._to_states(source, intervals, source.first + intervals.rows)
        places = np.clip(places, target.edges[0], target.edges[-1])
        panels = np.maximum(target.panel_of(places), 0)
        entries = self._entries(source, intervals.rows, _columns(target, panels))
        return _Jump(intervals.low, intervals.high, entries, _lagrange(target, panels, places))

    def _entries(self, source: ModeMesh, rows: Ints, columns: Ints) -> Ints:
        return (source.first + rows[:, None]) * (self.size + 1) + columns


def _columns(target: ModeMesh, panels: Ints) -> Ints:
    """The nodes of each of some panels, as states of the chain."""
    return target.node_columns.start + target.order * panels[:, None] + np.arange(target.order)


def _lagrange(target: ModeMesh, panels: Ints, places: Floats) -> Floats:
    """The Lagrange polynomials of a panel's nodes at each place, along a further last axis."""
    t = 2 * (places - target.edges[panels]) / target.widths[panels] - 1
    series = chebyshev_basis(DOUBLE, np.clip(t, -1, 1).ravel(), target.order)
    values = series @ chebyshev_coefficients(DOUBLE, target.order)
    return values.reshape(*places.shape, target.order)


class _PackedTerms:
    """The terms of one sample size, packed so that many laws take a few operations on arrays."""

    def __init__(self, terms: Sequence[_Jump | _Spread], axis: CommonAxis, length: int) -> None:
        """Stack the terms' points and weights, and build the matrices that add them up."""
        from scipy.sparse import csr_array

        jumps = [term for term in terms if isinstance(term, _Jump)]
        spreads = [term for term in terms if isinstance(term, _Spread)]
        self.points = np.concatenate([term.points for term in spreads] or [np.zeros((0, 1))])
        self._weights = np.concatenate([term.weights for term in spreads] or [np.zeros((0, 1, 1))])
        ends = np.hstack([np.zeros((2, 0)), *([term.low, term.high] for term in jumps)])
        ends[ends <= axis.low], ends[ends >= axis.high] = -np.inf, np.inf
        self._ends, numbers = np.unique(ends, return_inverse=True)
        self._lows, self._highs = numbers.reshape(2, -1)

        # Each sparse matrix adds some values, which are its columns, into the entries.
        def adder(entries: Sequence[Ints], shares: Floats, counts: Ints) -> csr_array:
            rows = np.concatenate([np.zeros(0, int), *(each.ravel() for each in entries)])
            columns = np.repeat(np.arange(len(counts)), counts)
            return csr_array((shares, (rows, columns)), (length, len(counts)))

        counts = [len(row) for term in jumps for row in term.entries]
        shares = np.concatenate([np.zeros(0), *(term.shares.ravel() for term in jumps)])
        self._add_jumps = adder([term.entries for term in jumps], shares, np.array(counts, int))
        ones = np.ones(self._weights[..., 0].size, int)
        self._add_spreads = adder([term.entries for term in spreads], 1.0 * ones, ones)

    def entries(self, laws: PointLaw) -> Floats:
        """The flattened matrices, shaped (entries, laws)."""
        densities = cast(Continuous, laws).density(DOUBLE, self.points[..., None])
        densities[~((densities > _LEAST_DENSITY) & (densities < np.inf))] = 0
        count = densities.shape[-1]
        integrals = (self._weights @ densities).reshape(-1, count)

        is_inner = np.isfinite(self._ends)
        below = np.repeat(np.where(self._ends > 0, 1.0, 0.0)[:, None], count, axis=1)
        above = 1 - below
        below[is_inner], above[is_inner] = laws.tails(DOUBLE, self._ends[is_inner, None])
        lows, highs = self._lows, self._highs
        chances = between((below[lows], above[lows]), (below[highs], above[highs]))
        return self._add_spreads @ integrals + self._add_jumps @ chances
