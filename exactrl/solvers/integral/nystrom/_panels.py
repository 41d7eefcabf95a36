"""The recursion x' = centre + Y, for Y of any continuous law, by collocation on panels.

A function of the state is a polynomial on each panel, known at its Gauss-Legendre nodes.
PanelMesh end
where such functions are not analytic, and shrink towards branch points. A step cuts the line of Y
at the panels' edges and the density's breaks. Each piece has its chance from the law's tails, and
the density only shares that among the nodes, so rows add up to 1 whatever the rounding near a pole.
"""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._axis import between, intervals
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._gauss import legendre_rule
from exactrl.numerics._special import chebyshev_basis
from exactrl.numerics._types import Ints
from exactrl.solvers.integral._refinement import require_nodes
from exactrl.solvers.integral.nystrom._gauss_mesh import MeshStep
from exactrl.solvers.integral.nystrom._increment import GRADE, Increment, Singularity, graded

_MAX_RESCUED = 400
"""The most nodes on which balls stand in for doubles unasked, since they take far longer."""


class PanelMesh:
    """PanelMesh from `low` to `high`, two units long or less above `near`, and ever longer
    below it.

    With `even`, short panels have as many nodes as long ones.
    """

    def __init__(
        self,
        ar: Arithmetic,
        span: tuple[Number, float, Number],
        marks: Sequence[Singularity],
        unit: float,
        digits: float,
        even: bool = False,
    ) -> None:
        low, near, high = span
        self.ar, self._digits, near = ar, digits, max(near, float(low))
        cause = f"the limits are {(float(high) - near) / unit:.4g} steps of the statistic apart"
        require_nodes(ar, (float(high) - near) / unit * digits / 2, cause)
        self._far = math.ceil(math.log2(1 + (near - float(low)) / unit / 2))
        cuts = [ar.number(near - 2 * unit * (2**j - 1)) for j in range(self._far)]
        for mark in marks:
            cuts += [mark.place, *graded(mark, unit, digits)]
        edges, close = [ar.centre(low)], tolerance(ar, near, high)
        inner = (cut for cut in map(ar.centre, cuts) if low < cut < high - close)
        for cut in [*sorted(inner), ar.centre(high)]:
            last, gap = edges[-1], cut - edges[-1]
            if gap > close:
                parts = math.ceil(float(gap) / unit / 2) if float(cut) > near + unit else 1
                edges += [*(last + gap * j / parts for j in range(1, parts)), cut]
        self.edges = ar.centre(ar.array(edges if len(edges) > 1 else [low, high]))
        self._lengths = np.diff(self.edges)
        self._sizes = _degrees(self.edges, self._lengths, marks, unit, digits)
        if even:  # a slight chance varies by many times its size even on the shortest panel
            self._sizes[:] = max(self._sizes.max(), math.ceil(digits))
        require_nodes(ar, self._sizes.sum(), f"{cause}, and the density has breaks")
        if ar is not DOUBLE and ar.promise == DOUBLE.promise and self._sizes.sum() > _MAX_RESCUED:
            raise AccuracyError("double precision loses too much here to rounding: ask for digits")
        self._firsts = np.cumsum(self._sizes) - self._sizes
        self._owners = np.repeat(np.arange(len(self._sizes)), self._sizes)
        rules = [legendre_rule(ar, size) for size in self._sizes.tolist()]
        nodes, self._weights = map(np.concatenate, zip(*rules, strict=True))
        self.nodes = ar.centre(self.edges[self._owners] + self._lengths[self._owners] * nodes)

    def step(self, centres: Number, increment: Increment) -> MeshStep:
        """Where these centres go. What the increment's cut takes is in none of the parts."""
        ar, count = self.ar, len(self.edges)
        knots, zones = self._knots(increment)
        offsets = ar.centre(self.edges - centres[:, None])
        cuts = _beside(offsets, knots)
        order = np.argsort(cuts, axis=1, kind="stable")
        edge, passed = order < count, np.cumsum(order < count, axis=1)
        # A knot beyond the panels becomes a copy of their first or last edge.
        order = np.where(passed == 0, 0, np.where(passed == count, count - 1, order))
        levels = map(_beside, *(increment.levels(increment.clipped(y)) for y in (offsets, knots)))
        cuts, below, above = (
            np.take_along_axis(part, order, axis=1) for part in (increment.clipped(cuts), *levels)
        )
        masses = intervals(below, above)
        panels = np.clip(passed[:, :-1] - 1, 0, count - 2)
        live = (masses > 0) & (cuts[:, 1:] > cuts[:, :-1])
        lows, highs, whole = cuts[:, :-1], cuts[:, 1:], edge[:, :-1] & edge[:, 1:] & live
        for first, last in zones:
            whole &= (highs < first) | (lows > last)

        # A whole panel, on which the density is smooth, needs it only at the nodes.
        shares = ar.zeros((len(centres), count - 1))
        shares[whole.nonzero()[0], panels[whole]] = masses[whole]
        rows, columns = (shares > 0)[:, self._owners].nonzero()
        inside = ar.zeros((len(centres), len(self.nodes)))
        density = increment.law.density(ar, self.nodes[columns] - centres[rows])
        inside[rows, columns] = ar.centre(density) * self._weights[columns]
        sums = np.add.reduceat(inside, self._firsts, axis=1)
        inside *= (shares / np.where(sums > 0, sums, 1))[:, self._owners]

        part = live & ~whole
        if part.any():
            rows = part.nonzero()[0]
            pieces = lows[part], highs[part], masses[part], offsets[rows, panels[part]]
            self._share(inside, increment, rows, panels[part], *pieces)
        lost, beyond = increment.outer
        return MeshStep(
            ar.centre(inside),
            between((lost, 1 - lost), (below[:, 0], above[:, 0])),
            between((below[:, -1], above[:, -1]), (1 - beyond, beyond)),
        )

    def _knots(self, increment: Increment) -> tuple[Number, list[tuple[Number, Number]]]:
        """Where to cut the line of Y, and the stretches of it that are close to a branch point."""
        (median, unit), knots, zones = increment.bulk, [], []
        for mark in increment.marks:
            around = [mark.place, *graded(mark._replace(digits_kept=-4), unit, self._digits)]
            knots += around
            zones += [(min(around), max(around))] * mark.rough
        doublings = itertools.product((-2 * unit, 2 * unit), range(self._far + 1))
        knots += [median + side * (2**j - 1) for side, j in doublings if self._far]
        return self.ar.centre(self.ar.array(knots)), zones

    def _share(
        self, inside: Number, increment: Increment, rows: Ints, panels: Ints, *pieces: Number
    ) -> None:
        """Add the integrals of the density times each node's polynomial, over parts of panels."""
        ar, most = self.ar, int(self._sizes.max())
        low, high, mass, edge = pieces
        nodes, weights = legendre_rule(ar, max(most, math.ceil(self._digits)))
        y = ar.centre(low + np.outer(nodes, high - low))
        term = ar.centre(increment.law.density(ar, y))
        if ar is DOUBLE:
            term[~np.isfinite(term)] = 0
        term[:, ~(term.sum(axis=0) > 0)] = 1  # the piece is too short or too far out to matter
        term *= weights[:, None]
        term *= mass / term.sum(axis=0)
        t = ar.centre((y - edge) * (4 / self._lengths)[panels] - 2)
        last, moments = term * t / 2, []
        for _ in range(most):  # Chebyshev's polynomials in t / 2
            moments.append(term.sum(axis=0))
            last, term = term, np.subtract(np.multiply(t, term, out=y), last, out=last)
        firsts = np.flatnonzero(np.diff(rows * len(self.edges) + panels, prepend=-1))
        found = ar.centre(np.add.reduceat(np.stack(moments), firsts, axis=1))
        rows, panels = rows[firsts], panels[firsts]
        for size in np.unique(self._sizes[panels]).tolist():
            chosen = self._sizes[panels] == size
            columns = self._firsts[panels[chosen], None] + np.arange(size)
            values = ar.matmul(found.T[chosen, :size], _to_nodes(ar, size))
            inside[rows[chosen, None], columns] += values


def tolerance(ar: Arithmetic, *places: Number) -> float:
    """The distance within which two points of such sizes are the same, but for rounding."""
    return max(abs(float(place)) for place in places) * 10.0 ** -min(ar.aim + 2.5, 290)


def _beside(rows: Number, shared: Number) -> Number:
    return np.concatenate([rows, np.tile(shared, (len(rows), 1))], axis=1)


def _degrees(
    edges: Number, lengths: Number, marks: Sequence[Singularity], unit: float, digits: float
) -> Ints:
    """The nodes that each panel needs: fewer if it is short, and far from any branch point."""
    short = np.log10(np.maximum(2 * unit / lengths.astype(float), 1))
    sizes = (digits + short) / (1 + short)
    for mark in marks:
        if mark.rough:
            away = abs(((edges[:-1] + edges[1:] - 2 * mark.place) / lengths).astype(float))
            rate = np.arccosh(np.maximum(away, (GRADE + 1) / (GRADE - 1))) / math.log(10)
            needed = digits - mark.digits_kept - (mark.order + 1) * np.maximum(short - 0.5, 0)
            sizes = np.maximum(sizes, needed / (1.4 * rate))
    return np.maximum(np.ceil(sizes), 3).astype(int)


@lru_cache(maxsize=256)
def _to_nodes(ar: Arithmetic, size: int) -> Number:
    """The Chebyshev coefficients of each node's polynomial, one to a column."""
    values = chebyshev_basis(ar, 2 * legendre_rule(ar, size)[0] - 1, size)
    return ar.centre(ar.solve(values, ar.eye(size)))
