"""Proved bounds for a precedence chart after a change, on normal or gamma data.

A figure is an integral over the places u < v of the two limits. With F, S and f the in-control
distribution function, upper tail and density, their joint density is a constant times

    F(u)^(a-1) f(u) (1 - F(u) - S(v))^(b-a-1) f(v) S(v)^(m-b).

`_precedence_tails.py` bounds what lies far out, and `_boxes.py` integrates the rest. The rule's
error needs a bound on the integrand while one limit is in a complex ellipse. So the ellipse is
covered with cells, on each of which the chain is solved in the arithmetic of `_discs.py`.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np
from flint import acb, arb

from exactrl.numerics._arithmetic import Ball
from exactrl.numerics._types import Array
from exactrl.processes._distributions import ProcessChange
from exactrl.processes._families import Family, Gamma, Normal
from exactrl.runlength._bounds import NoProof, Proof
from exactrl.runlength._chain import Chain
from exactrl.runlength._law import Kind
from exactrl.solvers.phase1.order_statistics._model import LimitSide, PrecedenceModel
from exactrl.solvers.proofs._balls import (
    dirichlet_constant,
    enclosed,
    gauss_error,
    gauss_legendre,
    normal_cdf,
    normal_density,
    rational,
    within,
)
from exactrl.solvers.proofs._boxes import Box, Interval, integral_over
from exactrl.solvers.proofs._discs import Discs
from exactrl.solvers.proofs._families import family_tails
from exactrl.solvers.proofs._point_laws import natural_shift
from exactrl.solvers.proofs._precedence import reduced_tail
from exactrl.solvers.proofs._precedence_tails import ExtremeSamples, most_given_limits

_MAX_STEP = 300  # the chain is followed a point at a time at every node
_MAX_WORK = 30_000_000  # nodes times the chain's moves at each, which take about a minute
_DENSITY_WORK = 10  # the density at a node costs as much as so many moves
_FARTHEST = 1e4  # on the family's scale; a tail that reaches further belongs to a near divergence

# Take an interval as (-1, 1). The ellipse with rho = 2 has the semi-axes 5/4 and 3/4, so squares
# with the side 1/4 cover it. The upper half is enough, as the lower has the conjugate values.
_RHO, _CELL = 2, 0.25
_REAL_CELLS = [(i + 0.5) * _CELL for i in range(-4, 4)]
_ELLIPSE_CELLS = [(i + 0.5 + (j + 0.5) * 1j) * _CELL for i in range(-5, 5) for j in range(3)]
_LOG_MARGIN = 1e-3  # far more than floats can lose in a sum of logarithms of the sizes met here


class ChangedPrecedenceProof(Proof):
    """The proof for a chart from its zero state, whatever its rule and its ranks."""

    def __init__(self, model: PrecedenceModel) -> None:
        family = model.change.dist.family
        is_entire = isinstance(family, Normal) or (isinstance(family, Gamma) and family.smooth)
        if not is_entire or type(model.change) is not ProcessChange:
            raise NoProof(
                "for a precedence chart out of control, except on normal data or on gamma data "
                "with a whole shape"
            )
        self._model = model

    def is_finite(self, order: int) -> bool:
        if self._model.change.is_normal and self._model.margin(order) < 0:
            return False
        ExtremeSamples(self._model, order)  # which refuses unless its bound is finite
        return True

    def moments(self, ar: Ball, orders: Sequence[int]) -> list[arb]:
        return [self._moment(ar, order) for order in orders]

    def _moment(self, ar: Ball, order: int) -> arb:
        def figure(chain: Chain) -> Any:
            return chain.moments(order)[-1]

        return _AverageOverPlaces(self._model, figure, order, passes=2 * order).enclosure(ar.aim)

    def probability(self, ar: Ball, kind: Kind, step: int) -> arb:
        if step < self._model.shortest_run:
            return arb(1 if kind == "sf" else 0)
        if step > _MAX_STEP:
            raise NoProof(f"for a precedence chart as far out as point {step:,}")

        def figure(chain: Chain) -> Any:
            return chain.probabilities(None, kind, [step])[0]

        return _AverageOverPlaces(self._model, figure, 0, passes=step).enclosure(ar.aim)


class _AtLimit(NamedTuple):
    """What the integrand needs at some places of one limit, as arrays of balls or as `Discs`."""

    level: Any
    """The in-control chance of an observation beyond the limit."""
    density: Any
    chance: Any
    """That of a plotted point beyond it, after the change."""


class _AverageOverPlaces:
    """The mean of a figure of the chain over the places of the limits. It is a `BoxIntegrand`."""

    nodes_per_box = 300  # bounding a box, on all its cells, takes as long as so many nodes

    def __init__(
        self, model: PrecedenceModel, figure: Callable[[Chain], Any], order: int, passes: int
    ) -> None:
        """A probability has the `order` 0. The figure takes so many `passes` through the chain."""
        self._model, self._figure, self._order = model, figure, order
        self.most_nodes = _MAX_WORK // (passes * model.shape.move_count + _DENSITY_WORK)
        change = model.change
        self._family, self._scale = change.dist.family, enclosed(change.scale)
        stretch = rational((1 - change.scale) * self._family.centre)
        self._origin = arb(natural_shift(change) + stretch)
        """Where the change takes the 0 of the family's scale."""
        self._kink = -math.inf
        """A float that stands for `_origin`, if the changed support begins there, above 0."""
        if isinstance(self._family, Gamma) and not self._origin <= 0:
            self._kink = float(self._origin)
            if not self._origin > 0:
                raise NoProof("when the change may just leave the end of the support in place")
        self._inner = model.m - sum(side.order for side in model.sides)
        """The number of reference values within the limits."""
        self._constant = dirichlet_constant(model.spacings)
        # An interval recurs in many boxes.
        self._at_edges, self._on_cells = cache(self._edges), cache(self._cells)

    def enclosure(self, digits: float) -> arb:
        tolerance = arb(10) ** -digits
        tails = ExtremeSamples(self._model, self._order)
        (low, below), (high, above) = (self._far_end(tails, end, tolerance) for end in (0, -1))
        cuts = [low, self._kink, high] if low < self._kink < high else [low, high]
        boxes = itertools.product(itertools.pairwise(cuts), repeat=len(self._model.sides))
        # A rule gains 0.6 digits for each node, and the rest allows for a loose bound.
        longest_rule = 2 * digits + 16
        return integral_over(self, list(boxes), tolerance, longest_rule) + within(below + above)

    def size(self, box: Box) -> arb:
        """The sum over a grid of cells, on each of which every factor is monotone."""
        if len(box) == 2 and box[0][0] >= box[1][1]:
            return arb(0)
        masses, levels, chances = [], [], []
        for axis, (side, interval) in enumerate(zip(self._model.sides, box, strict=True)):
            level, chance = self._at_edges(side, interval)
            masses.append(_along(axis, np.diff(level) * level[1:] ** (side.order - 1)))
            levels.append(_along(axis, level[:-1]))
            chances.append(_along(axis, chance[:-1]))
        larger = np.frompyfunc(arb.max, 2, 1)
        between = larger(1 - sum(levels), arb(0))
        figure = most_given_limits(self._model, self._order, reduce(larger, chances))
        return self._constant * (math.prod(masses) * between**self._inner * figure).sum()

    def rule_for(self, box: Box, axis: int, tolerance: arb) -> tuple[float, arb]:
        """From the largest bound on the integrand over the cells of one side's ellipse."""
        if len(box) == 2 and box[0][1] > box[1][0]:  # the limits' order cuts through this box
            return math.inf, arb(0)
        sides = enumerate(zip(self._model.sides, box, strict=True))
        limits = [self._on_cells(side, interval, i, i == axis) for i, (side, interval) in sides]
        with np.errstate(all="ignore"):
            logs = [power * np.log(factor.size) for factor, power in self._factors(limits)]
            log_bound = float(np.max(sum(logs)))
        if not math.isfinite(log_bound):
            return math.inf, arb(0)
        area = math.prod(self._place(high) - self._place(low) for low, high in box)
        bound = self._constant * arb(log_bound + _LOG_MARGIN).exp() * area / 2
        excess = (bound * gauss_error(1, arb(_RHO)) / tolerance).log() / (2 * math.log(_RHO))
        size = 1 + max(math.ceil(float(excess)), 1)
        return size, bound * gauss_error(size, arb(_RHO))

    def by_gauss(self, box: Box, sizes: Sequence[int]) -> arb:
        limits = []
        for axis, (side, interval) in enumerate(zip(self._model.sides, box, strict=True)):
            nodes, weights = gauss_legendre(sizes[axis], *map(self._place, interval))
            level, chance = self._on_real_line(side, nodes)
            weighted = np.array([_density(self._family, acb(x)).real for x in nodes]) * weights
            limits.append(_AtLimit(*(_along(axis, each) for each in (level, weighted, chance))))
        product: Any = math.prod(factor**power for factor, power in self._factors(limits))
        return self._constant * product.sum()

    def _factors(self, limits: Sequence[_AtLimit]) -> list[tuple[Any, int]]:
        """The integrand but for its constant, as factors with the power of each."""
        factors = []
        for side, limit in zip(self._model.sides, limits, strict=True):
            factors += [(limit.level, side.order - 1), (limit.density, 1)]
        chances = [limit.chance for limit in limits]
        inside, between = 1 - sum(chances), 1 - sum(limit.level for limit in limits)
        figure = self._figure(self._model.rule.chain([inside, *chances]))
        return [*factors, (between, self._inner), (0 * inside + figure, 1)]

    def _far_end(self, tails: ExtremeSamples, end: int, tolerance: arb) -> tuple[float, arb]:
        """The lowest (0) or the highest (-1) place of the boxes, and a bound on what is beyond."""
        if end == 0 and isinstance(self._family, Gamma):
            return 0.0, arb(0)
        distance = 0.25
        while distance < _FARTHEST:
            place = float(self._family.centre) + (distance if end else -distance)
            beyond = tails.beyond(end, family_tails(self._family, arb(place))[end])
            if beyond < tolerance:
                return place, beyond
            distance *= 1.125
        raise NoProof("in a reasonable time, since this moment is so near to diverging")

    def _place(self, x: float) -> arb:
        return self._origin if x == self._kink else arb(x)

    def _on_real_line(self, side: LimitSide, places: Sequence[arb]) -> tuple[Array, Array]:
        """The `level` and the `chance` at some places of a limit."""
        level, changed = (
            np.array([side.beyond(family_tails(self._family, x)) for x in points])
            for points in (places, [(x - self._origin) / self._scale for x in places])
        )
        return level, self._of_plotted_point(side, changed)

    def _of_plotted_point(self, side: LimitSide, single: Any) -> Any:
        return single**side.rank * reduced_tail(side.rank, self._model.n, single)

    def _edges(self, side: LimitSide, interval: Interval) -> tuple[Array, Array]:
        """The `level` and the `chance` at the edges of an interval's cells, from its outer end."""
        low, high = map(self._place, interval)
        count = len(_REAL_CELLS)
        places = [low + (high - low) * i / count for i in range(count + 1)]
        return self._on_real_line(side, places[:: -side.sign])

    def _cells(self, side: LimitSide, interval: Interval, axis: int, is_ellipse: bool) -> _AtLimit:
        """Discs for the cells that cover an interval, or the ellipse around it.

        The three move in unrelated ways, yet share a variable of `Discs`. That is sound only
        because no factor of the integrand combines two of them.
        """
        low, high = map(self._place, interval)
        middle, half = (low + high) / 2, (high - low) / 2
        centres = [middle + half * acb(z) for z in (_ELLIPSE_CELLS if is_ellipse else _REAL_CELLS)]
        reach = within(half * _CELL / 2)
        offset = acb(reach, reach if is_ellipse else 0)
        level = [_beyond_on_cell(self._family, side, z, offset) for z in centres]
        density = [_density(self._family, z + offset) for z in centres]
        if interval[1] <= self._kink:  # below the changed support
            changed = [(acb(side.beyond((arb(0), arb(1)))), arb(0))] * len(centres)
        else:
            moved = [(z - self._origin) / self._scale for z in centres]
            changed = [_beyond_on_cell(self._family, side, z, offset / self._scale) for z in moved]
        bounded = [(acb(0), value.abs_upper()) for value in density]
        discs = [_discs(axis, each) for each in (level, bounded, changed)]
        with np.errstate(all="ignore"):
            return _AtLimit(discs[0], discs[1], self._of_plotted_point(side, discs[2]))


def _density(family: Family, z: acb) -> acb:
    """The formula of the density, which has no singularity in the complex plane."""
    if isinstance(family, Gamma):
        power = int(family.shape) - 1
        return z**power * (-z).exp() / math.factorial(power)
    return normal_density(z)


def _beyond_on_cell(family: Family, side: LimitSide, centre: acb, offset: acb) -> tuple[acb, arb]:
    """The formula of a tail at a cell's centre, and how far it can move within the cell."""
    if isinstance(family, Gamma):
        function = centre.gamma_upper if side.sign > 0 else centre.gamma_lower
        value = function(int(family.shape), regularized=1)
    else:
        value = normal_cdf(-side.sign * centre)
    return value, offset.abs_upper() * _density(family, centre + offset).abs_upper()


def _discs(axis: int, values: Sequence[tuple[acb, arb]]) -> Discs:
    """Discs along one axis of an array, each of which holds all within some distance of a ball."""
    centres = [complex(value.mid()) for value, _ in values]
    pairs = zip(values, centres, strict=True)
    distances = [(value - centre).abs_upper() + reach for (value, reach), centre in pairs]
    radii = _along(axis, np.nextafter([float(each.upper()) for each in distances], math.inf))
    return Discs(_along(axis, np.array(centres)), (0.0, radii) if axis else (radii, 0.0))


def _along(axis: int, values: Array) -> Array:
    """A column for the first limit, and a row for the second."""
    return values[None, :] if axis else values[:, None]
