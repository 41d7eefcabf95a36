"""The average over the limits by adaptive cubature: for any chart, distribution and change.

The limits u < v range over pairs of pieces of one `Axis`: rectangles, on which the distribution
is evaluated along the edges only, and triangles on the diagonal. When a moment is close to
diverging, its mass lies along the ridge pL = pU far into the corner where both limits are
extreme. That corner is then cut into two wedges that follow the ridge.
"""

import itertools
import math
from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Ball, Number
from exactrl.numerics._axis import Axis, Level, between, bulk, level_at, place_of, stretch
from exactrl.numerics._beta import dirichlet_density, log_dirichlet
from exactrl.numerics._cubature import Box, integrate
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.solvers._scheme import Measure
from exactrl.solvers.phase1.limits._model import Limit, Model

_HUGE, _TINY = 1e250, math.log(1e-18)
_NODES = 300_000  # in balls, for up to 15 digits
_WEDGES = "lower wedge", "upper wedge"


def adaptive_average(
    ar: Arithmetic, model: Model, measure: Measure, functions: int, order: int
) -> tuple[Number, float]:
    """The averages of some functions of the chain over the limits, and their digits."""
    if depth := model.depth(ar, order):
        if not isinstance(ar, Ball):
            raise Imprecise("the limits that matter are beyond the range of a float")
        ar = replace(ar, bits=ar.bits + int(3 * depth))
    with ar.active():
        plane = _Plane(ar, model, measure, order)
        plane.lifts = ar is DOUBLE and functions == order and _within_floats(model, order)
        totals, digits = integrate(ar, plane.integrand, plane.boxes(), functions + 1)
    if not -ar.magnitude(totals[0] - 1) > ar.promise:
        raise AccuracyError("quadrature missed part of the distribution of the limits")
    if plane.lifts and (plane.brink > 1e-13 * totals[1:]).any():
        raise Imprecise("the limits that matter are beyond the range of a float")
    return totals[1:], digits


def _within_floats(model: Model, order: int) -> bool:
    """Whether moments may overflow, but die away while one observation's level is a float."""
    if not 0 < order * model.shortest <= 12 or model.margin(order) > 3 or model.start != "zero":
        return False
    margin, root, log = model.decay(order)
    pairs = zip(model.sides, model.tails, strict=True)
    last = min(600 * side.rank / max(float(tail.index), 1) for side, tail in pairs)
    fall = margin * last - max(log, 0) * math.log(last)
    return fall - root * math.sqrt(last) * (10 if root > 0 else 1) > 45


class _Plane:
    """The regions in which the limits lie, and the integrand on each."""

    lifts = False
    """Whether the functions are moments, to be taken by `_lifted`."""
    brink: Number = 0.0
    """The largest terms where a level is about to underflow."""

    def __init__(self, ar: Arithmetic, model: Model, measure: Measure, order: int) -> None:
        self._ar, self._model, self._measure = ar, model, measure
        kinks = [place_of(level) for level in model.change.kinks(ar)]
        self._depth, rough = model.depth(ar, order), not model.change.dist.family.smooth
        deep = [side.sign for side, e in model.exponents.items() if e] if self._depth else []
        depths = [self._depth * (sign in deep) for sign in (-1, 1)]
        self._axis = Axis(ar, model.m, model.orders, kinks, rough, depths)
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
        beyond = (
            [x[side.sign > 0].min() for x, side in zip(limits, model.sides, strict=True)]
            if self.lifts
            else [1]
        )
        if max(beyond) < math.exp(_TINY):
            logs = [np.log(slope * p * q) for slope, (p, q) in zip(slopes, levels, strict=True)]
            logs.append(log_dirichlet(model.counts, [levels[0][0], *middle, levels[-1][1]]))
            return np.concatenate([weight[None], self._lifted(levels, limits, sum(logs))])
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
            (along, slope), (across, other) = stretch(grids[0], self._depth), stretch(grids[1])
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

    def _lifted(self, levels: list[Level], limits: list[Limit], log_weight: Number) -> Number:
        """Moments times their weight, by way of logarithms.

        Once every chance of an exceedance is tiny, multiplying them by c divides moment r by c^rk.
        """
        model, logs, likelier = self._model, [], np.zeros(())
        for side, level, limit in zip(model.sides, levels, limits, strict=True):
            g, j, n = model.change.levels(DOUBLE, *level)[side.sign > 0], side.rank, model.n
            likelier = np.maximum(likelier, g)
            series = special.hyp2f1(1, j - n, j + 1, g / (g - 1)) * math.comb(n, j)
            log = j * np.log(g) + (n - j) * np.log1p(-g) + np.log(series)
            logs.append(np.where(limit[side.sign > 0] > 1e-290, np.log(limit[side.sign > 0]), log))
        lift = np.maximum(_TINY - np.maximum(logs[0], logs[-1]), 0)
        for i, (side, log) in enumerate(zip(model.sides, logs, strict=True)):
            pair = np.exp(log + lift), np.where(lift > 0, 1, limits[i][side.sign < 0])
            limits[i] = pair[:: -side.sign]
        values = model.measured(DOUBLE, self._measure, limits)
        for r, value in enumerate(values, 1):
            value *= np.exp(log_weight + r * model.shortest * lift)
        values = np.where(np.isfinite(log_weight + lift), values, 0)
        faint = np.minimum(np.minimum(levels[0][0], levels[-1][1]), likelier) < 1e-280
        self.brink = np.maximum(self.brink, values[:, faint].max(axis=1, initial=0))
        return values

    def _drop_overflows(self, values: Number, weight: Number) -> None:
        """Count values beyond a float's range as 0, if their weight is too small to matter."""
        lost = ~(values < _HUGE).all(axis=0)
        values[:, lost] = 0
        self._largest = max(self._largest, values.max())
        self._peak = max(self._peak, (values * weight).max())
        if lost.any() and weight[lost].max() * self._largest > 1e-14 * self._peak:
            raise Imprecise("the conditional moments are beyond the range of a float")
