"""The average over the limits by adaptive cubature: for any chart, distribution and change.

The limits u < v range over pairs of pieces of one `Axis`: rectangles, on which the distribution
is evaluated along the edges only, and triangles on the diagonal. When a moment is close to
diverging, its mass lies along the ridge pL = pU far into the corner where both limits are
extreme. That corner is then cut into two wedges that follow the ridge.
"""

import itertools
import math
from collections.abc import Hashable, Iterator

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._axis import Axis, Level, between, bulk, level_at, place_of, stretch
from exactrl.numerics._beta import dirichlet_density
from exactrl.numerics._cubature import Box, integrate
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.solvers.phase1._averaged import Measure
from exactrl.solvers.phase1.limits._model import Limit, Model

_HUGE = 1e250
_NODES = 300_000  # in balls, for up to 15 digits
_WEDGES = "lower wedge", "upper wedge"


def adaptive_average(
    ar: Arithmetic, model: Model, measure: Measure, functions: int, order: int
) -> tuple[Number, float]:
    """The averages of some functions of the chain over the limits, and their digits."""
    plane = _Plane(ar, model, measure, order)
    totals, digits = integrate(ar, plane.integrand, plane.boxes(), functions + 1)
    if not -ar.magnitude(totals[0] - 1) > ar.promise:
        raise AccuracyError("quadrature missed part of the distribution of the limits")
    return totals[1:], digits


class _Plane:
    """The regions in which the limits lie, and the integrand on each."""

    def __init__(self, ar: Arithmetic, model: Model, measure: Measure, order: int) -> None:
        self._ar, self._model, self._measure = ar, model, measure
        kinks = [place_of(level) for level in model.change.kinks(ar)]
        self._axis = Axis(ar, model.m, model.orders, kinks, not model.change.dist.family.smooth)
        self._levels: dict[Hashable, Limit] = {}
        self._largest = self._peak = 1.0
        self._nodes = 0
        self._ridge: tuple[float, float, float] | None = None
        if len(model.sides) == 2 and model.on_ridge(ar, order):
            lower, upper = (float(e) / side.order for side, e in model.exponents.items())
            margin = float(model.margin(order))
            self._ridge = lower, upper, 4 / margin if margin else 100.0

    def boxes(self) -> Iterator[tuple[str, Box]]:
        count = len(self._axis)
        if len(self._model.sides) == 1:
            yield from (("line", ((i, i + 1),)) for i in range(count))
            return
        # If the limits are few order statistics apart, their mass hugs the diagonal.
        spread = bulk(self._model.m, self._model.orders[0])[1]
        depth = max(0, math.ceil(math.log(1.5 / ((self._model.counts[1] + 3) * spread), 4)))
        graded = list(itertools.pairwise([0.0, *(4.0**-i for i in range(depth, -1, -1))]))
        for i, k in itertools.combinations_with_replacement(range(count), 2):
            if self._ridge and (i, k) == (0, count - 1):
                yield from ((wedge, ((0, 1), (0, 1))) for wedge in _WEDGES)
            elif k > i + 1:
                yield "rectangle", ((i, i + 1), (k, k + 1))
            else:
                for (near, far), (low, high) in itertools.product(graded, graded):
                    across = (low, high) if i == k else (k + low, k + high)
                    yield (
                        "triangle" if i == k else "rectangle",
                        ((i + 1 - far, i + 1 - near), across),
                    )

    def integrand(self, region: Hashable, centres: Number, grids: list[Number]) -> Number:
        """The density of the limits, and then each function times it."""
        ar, model = self._ar, self._model
        places, slopes = self._places(region, centres.astype(int), grids)
        self._nodes += math.prod(np.broadcast_shapes(*map(np.shape, places)))
        if ar is not DOUBLE and self._nodes > _NODES * (max(ar.promise, 16) / 16) ** 3:
            raise AccuracyError(
                f"the average over the limits did not reach {ar.promise:.0f} digits with "
                f"{self._nodes:,} nodes"
            )
        levels = [level_at(u) for u in places]
        middle = [between(*levels)] if len(levels) == 2 else []
        weight = dirichlet_density(ar, model.counts, [levels[0][0], *middle, levels[-1][1]])
        for slope, (p, q) in zip(slopes, levels, strict=True):
            weight = weight * (slope * p * q)
        limits = [self._plotted(u, level) for u, level in zip(places, levels, strict=True)]
        values = model.measured(ar, self._measure, limits)
        if ar is DOUBLE:
            self._drop_overflows(values, weight)
        return np.concatenate([weight[None], values * weight])

    def _places(
        self, region: Hashable, pieces: Number, grids: list[Number]
    ) -> tuple[Number, Number]:
        """The limits at some nodes, and a factor of the Jacobian for each."""
        axis = self._axis
        if region in _WEDGES:
            assert self._ridge
            lower, upper, length = self._ridge
            (along, slope), (across, other) = stretch(grids[0]), stretch(grids[1])
            near = length * along
            depths = (
                (near + 4 * across, near) if region == "lower wedge" else (near, near + 4 * across)
            )
            places = [axis.first - lower * depths[0], axis.last + upper * depths[1]]
            return [self._ar.centre(u) for u in places], [slope * length * lower, other * 4 * upper]
        u, slope = axis.place(pieces[:, 0], grids[0])
        if region == "line":
            return [u], [slope]
        if region == "rectangle":
            v, other = axis.place(pieces[:, 1], grids[1])
            return [u, v], [slope, other]
        top = pieces[:, 0, None, None] + 1
        room = top - grids[0]
        v, other = axis.place(pieces[:, 0], self._ar.centre(top - room * (1 - grids[1])))
        return [u, v], [slope * room, other]

    def _plotted(self, u: Number, level: Level) -> Limit:
        """`Model.at`, remembered in balls, where neighbouring boxes share costly values."""
        ar, model = self._ar, self._model
        if ar is DOUBLE or model.change.in_control:
            return model.at(ar, level)

        def remembered(place: Number, p: Number, q: Number) -> Limit:
            key = place.man_exp()
            if key not in self._levels:
                self._levels[key] = model.at(ar, (p, q))
            return self._levels[key]

        return np.frompyfunc(remembered, 3, 2 if model.start == "zero" else 4)(u, *level)

    def _drop_overflows(self, values: Number, weight: Number) -> None:
        """Count values beyond a float's range as 0, if their weight is too small to matter."""
        lost = ~(values < _HUGE).all(axis=0)
        values[:, lost] = 0
        self._largest = max(self._largest, values.max())
        self._peak = max(self._peak, (values * weight).max())
        if lost.any() and weight[lost].max() * self._largest > 1e-14 * self._peak:
            raise Imprecise("the conditional moments are beyond the range of a float")
