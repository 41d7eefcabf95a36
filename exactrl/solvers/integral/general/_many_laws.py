"""The run lengths of an update rule with one real state, under many laws of the point at once.

An average over Phase I needs the run length of the points (Y - offset) * factor for about a
thousand pairs of an offset and a factor. Laws whose factors are alike form a group, and share a
mesh that is laid out for the group's extreme members. Their matrices come from one
`SharedQuadrature`, and are solved together as a stack.

The error is controlled by solving every few laws again with more nodes to a panel. A law is
accepted if the worst change in that sample is within the digits that it needs. The others are then
all solved with more nodes, and judged singly. Any that are left go back to the caller, to be solved
alone.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Array, Floats, Ints, Number
from exactrl.runlength._costs import Cost, total_cost
from exactrl.solvers._scheme import Batch, Measure
from exactrl.solvers.integral._chain import DiscretisedChain, EarlyStep
from exactrl.solvers.integral._cycles import ChainPart, ChainSystem, cycle_solver
from exactrl.solvers.integral._matrix_runs import stacked_masses_at_change
from exactrl.solvers.integral.general._equation import Equation
from exactrl.solvers.integral.general._law import axes_of
from exactrl.solvers.integral.general._layout import Layout
from exactrl.solvers.integral.general._shared_quadrature import SharedQuadrature
from exactrl.statistics._law import Timeline

_SCALE_RATIO = 1.5  # of a group's factors; wider groups waste nodes, and narrower ones layouts
_ORDERS = (7, 10, 13, 16, 19, 23, 28)  # nodes to a panel; each step gains about three digits
_SPARE_NODES = 1.5  # beyond one for each digit
_SAMPLE = 6  # one law in so many is solved twice
_FINEST = 2e-13  # rounding alone makes two solutions differ by nearly this
_NEGLIGIBLE = 1e-280  # smaller results have lost digits to underflow
_ROOM = 0.3  # beyond a group's offsets, as a share of their range, for those that come later
_NUMBERS = 400_000  # in the arrays that are held at once, so that they stay in the cache
_MAX_NODES = 1000  # a shared rule takes some 300 bytes for each entry of its matrix
_DISCOUNT = 1 - 1e-10  # keeps the visits finite where no signal comes, and changes few others


class ManyLaws:
    """Solves an equation for images of some points, and keeps the meshes for later calls."""

    def __init__(self, equation: Equation, points: Timeline) -> None:
        self._equation, self.points = equation, points
        self._groups: dict[int, _LawGroup] = {}

    def measured(
        self, offsets: Floats, factors: Floats, measure: Measure, digits: Floats
    ) -> Iterator[Batch]:
        """The measure of as many of the laws as can be confirmed to their digits."""
        levels = np.round(np.log(factors) / math.log(_SCALE_RATIO)).astype(int)
        first_orders = np.searchsorted(_ORDERS, digits + _SPARE_NODES)
        tolerances = np.maximum(10.0**-digits, _FINEST)
        for level in np.unique(levels).tolist():
            with suppress(AccuracyError, np.linalg.LinAlgError):
                group = self._group(level, offsets[levels == level])
                for first in np.unique(first_orders[levels == level]).tolist():
                    laws = np.flatnonzero((levels == level) & (first_orders == first))
                    laws = laws[np.lexsort((factors[laws], offsets[laws]))]
                    given = offsets[laws], factors[laws], measure, tolerances[laws]
                    for some, values in group.confirmed(*given, _ORDERS[first:]):
                        yield Batch(laws[some], values)

    def _group(self, level: int, offsets: Floats) -> "_LawGroup":
        """The group of this scale, laid out again if the offsets go beyond those that it serves."""
        low, high = offsets.min(), offsets.max()
        group = self._groups.get(level)
        if group is None or low < group.offsets[0] or high > group.offsets[1]:
            if group is not None:
                low, high = min(low, group.offsets[0]), max(high, group.offsets[1])
            room = _ROOM * (high - low)
            factors = _SCALE_RATIO ** (level - 0.5), _SCALE_RATIO ** (level + 0.5)
            group = _LawGroup(self._equation, self.points, (low - room, high + room), factors)
            self._groups[level] = group
        return group


class _LawGroup:
    """The laws whose offsets and factors lie within two ranges."""

    def __init__(
        self,
        equation: Equation,
        points: Timeline,
        offsets: tuple[float, float],
        factors: tuple[float, float],
    ) -> None:
        self._equation, self._points, self.offsets = equation, points, offsets
        # The narrowest law needs the shortest panels, and the widest ones the longest range.
        corners = [(sum(offsets) / 2, factors[0]), *((offset, factors[1]) for offset in offsets)]
        laws = [points.before, points.final] if points.delayed else [points.final]
        self._extremes = [law.mapped(*each) for law in laws for each in dict.fromkeys(corners)]
        self._layout = Layout(equation, [axes_of(DOUBLE, x) for x in self._extremes], DOUBLE.aim)
        self._quadratures: dict[int, SharedQuadrature] = {}

    def confirmed(
        self,
        offsets: Floats,
        factors: Floats,
        measure: Measure,
        tolerances: Floats,
        orders: tuple[int, ...],
    ) -> Iterator[tuple[Ints, Floats]]:
        """The laws whose measure holds to their relative tolerances, with that measure."""

        def solved(laws: Ints, order: int) -> Floats:
            return self._solved(offsets[laws], factors[laws], measure, order)

        laws = np.arange(len(offsets))
        values = solved(laws, orders[0])
        extremes = [factors.argmin(), factors.argmax(), laws[-1], values[-1].argmax()]
        sample = np.union1d(laws[::_SAMPLE], extremes)
        worst = _changes(values[:, sample], solved(sample, orders[1])).max()
        is_done = (worst <= tolerances) & np.isfinite(values).all(axis=0)
        for _, order in pairwise(orders):
            yield laws[is_done], abs(values[:, is_done])
            laws, coarse = laws[~is_done], values[:, ~is_done]
            if not len(laws):
                return
            values = solved(laws, order)
            is_done = _changes(coarse, values) <= tolerances[laws]
        yield laws[is_done], abs(values[:, is_done])

    def _solved(self, offsets: Floats, factors: Floats, measure: Measure, order: int) -> Floats:
        """The measure with so many nodes to a panel, shaped (functions, laws)."""
        if order not in self._quadratures:
            mesh = self._layout.mesh(DOUBLE, order)
            if mesh.size > _MAX_NODES:
                raise AccuracyError("the laws are better solved one by one")
            self._quadratures[order] = SharedQuadrature(self._equation, mesh, self._extremes)
        quadrature = self._quadratures[order]
        count = max(_NUMBERS // quadrature.work, 1)
        stacks = (
            _Stack(quadrature, self._points, offsets[at : at + count], factors[at : at + count])
            for at in range(0, len(offsets), count)
        )
        return np.hstack([np.array(measure(stack)) for stack in stacks])


def _changes(coarse: Floats, fine: Floats) -> Floats:
    """For each law, the largest relative difference of two solutions; infinite if either failed."""
    changes = abs(coarse - fine) / (abs(fine) + _NEGLIGIBLE)
    return np.nan_to_num(changes, nan=np.inf).max(axis=0)


class _Stack(DiscretisedChain):
    """The runs of some laws. In each, the most visited state is swapped with state 0, the hub."""

    def __init__(
        self, quadrature: SharedQuadrature, points: Timeline, offsets: Floats, factors: Floats
    ) -> None:
        """Build a chain for each law, and put its most visited state first, to serve as the hub."""
        if points.delayed:
            in_control = quadrature.steps(points.before.mapped(offsets, factors))
            masses = stacked_masses_at_change(points, *in_control, start=0)
        else:
            masses = np.tile(np.eye(1, quadrature.size), (len(offsets), 1))
        matrix, exits = quadrature.steps(points.final.mapped(offsets, factors))
        costs = {cost: np.tile(each, (len(offsets), 1)) for cost, each in quadrature.costs.items()}

        laws, hubs = np.arange(len(offsets)), _visits(matrix, masses).argmax(axis=1)
        for array in (matrix, matrix.swapaxes(1, 2), exits, masses, *costs.values()):
            array[laws, 0], array[laws, hubs] = array[laws, hubs], array[laws, 0]
        others = np.arange(1, quadrature.size)
        self._solve = cycle_solver(DOUBLE, 0, [ChainPart(others, exits, matrix, others)])
        self._start, self._costs = masses, costs
        first = EarlyStep(np.vecdot(masses, exits), (masses[:, None] @ matrix)[:, 0])
        super().__init__(DOUBLE, [first], ChainSystem(lambda: (matrix, exits), self._solve))

    def expected_total(self, cost: Cost, adjusted: bool) -> Number:
        costs = self._costs[cost]
        starts = zip(self._start.T, costs.T, self._solve(costs).T, strict=True)
        return total_cost(list(starts), adjusted)


def _visits(matrix: Floats, masses: Floats) -> Array:
    """Roughly, the expected visits to each state."""
    system = np.eye(matrix.shape[1]) - _DISCOUNT * np.nan_to_num(matrix).swapaxes(1, 2)
    return np.linalg.solve(system, masses[..., None])[..., 0]
