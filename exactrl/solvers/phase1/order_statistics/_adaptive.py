"""The average over the limits by adaptive cubature: for any chart, distribution and change.

With u < v the log-odds of the levels x and y of the limits, the integral of `_average.py` is

    E[g] = integral over u < v of g dirichlet(x, y - x, 1 - y) x (1 - x) y (1 - y) du dv.

The line of log-odds is cut into pieces on which g is analytic (`numerics/_order_statistics.py`).
Two different pieces make a rectangle, on which the distribution is evaluated along the edges only.
A piece with itself makes a triangle, which is mapped onto a square (Duffy 1982). When a moment is
near to diverging, its mass lies along the ridge pL = pU, far into the corner where both limits are
extreme. That corner is then cut along the ridge into two wedges.

`numerics/_cubature.py` controls the error. As a check that no mass was missed, the density is
integrated with the functions and must come to 1.
"""

import itertools
import math
from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from exactrl.numerics._allowance import spend
from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Ball
from exactrl.numerics._axis import Levels, between, level_at, log_odds
from exactrl.numerics._beta import dirichlet_density, log_dirichlet
from exactrl.numerics._cubature import Box, integrate
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._order_statistics import LogOddsPartition, log_odds_moments, to_half_line
from exactrl.numerics._types import Array
from exactrl.solvers._scheme import Measure
from exactrl.solvers.phase1.order_statistics._model import (
    BITS_PER_DEPTH,
    PointLevel,
    PrecedenceModel,
)
from exactrl.solvers.phase1.order_statistics._rescaled import RescaledMoments

_MAX_NODES_IN_BALLS = 300_000  # some twenty seconds; for more than 15 digits it rises as their cube
_HUGE = 1e250  # a larger float may overflow when it is summed or scaled
_WEDGES = "lower wedge", "upper wedge"
_WEDGE_WIDTH = 4  # the scale across a wedge, in the logarithm of pL / pU
_GRADING = 4  # the ratio of the sizes of neighbouring boxes, towards the diagonal


def adaptive_average(
    ar: Arithmetic, model: PrecedenceModel, measure: Measure, functions: int, order: int
) -> tuple[Array, float]:
    """The averages of some functions of the chain over the limits, and their digits.

    `order` is that of the highest moment among the functions, or 0 if they are bounded.
    """
    spend(math.inf)  # nothing bounds the nodes beforehand
    depth = model.power_tail_depth(ar, order)
    if depth:
        if not isinstance(ar, Ball):
            raise Imprecise("the limits that matter are beyond the range of a float")
        ar = replace(ar, bits=ar.bits + int(BITS_PER_DEPTH * depth))
    rescaled = None
    if ar is DOUBLE and functions == order and RescaledMoments.suits(model, order):
        rescaled = RescaledMoments(model, measure)
    with ar.active():
        regions = _LimitRegions(ar, model, order)
        integrand = _AdaptiveIntegrand(ar, model, measure, regions, rescaled)
        totals, digits = integrate(ar, integrand, regions.boxes(), functions + 1)
    mass, averages = totals[0], totals[1:]
    if not -ar.magnitude(mass - 1) > ar.promise:
        raise AccuracyError("quadrature missed part of the distribution of the limits")
    if rescaled:
        rescaled.check_nothing_lost(averages)
    return averages, digits


class _LimitRegions:
    """The regions in which the limits lie, and the maps onto them from boxes."""

    def __init__(self, ar: Arithmetic, model: PrecedenceModel, order: int) -> None:
        """Partition the line, and decide whether the far corner needs wedges."""
        self._ar, self._model = ar, model
        self._depth = model.power_tail_depth(ar, order)
        # A tail that falls as a power is followed on each side whose limit can be passed.
        passable = [side.sign for side, exponent in model.exponents.items() if exponent]
        depths = [self._depth if sign in passable else 0 for sign in (-1, 1)]
        kinks = [log_odds(level) for level in model.change.kinks(ar)]
        singular = not model.change.smooth
        self._partition = LogOddsPartition(ar, model.m, model.orders, kinks, singular, depths)
        self._has_wedges = len(model.sides) == 2 and model.nearly_diverges(ar, order)
        if self._has_wedges:
            # How far each limit's log-odds moves while its log pL or log pU falls by 1.
            self._rates = [float(e) / side.order for side, e in model.exponents.items()]
            # The scale along the ridge, over which exp(-margin l) falls by e^4. On the very edge
            # the integrand has no such scale, and any length will do.
            margin = float(model.margin(order))
            self._ridge_length = 4 / margin if margin else 100.0

    def boxes(self) -> Iterator[tuple[str, Box]]:
        """Each box with its kind of region. Piece i of the partition runs from i to i + 1."""
        count = len(self._partition)
        if len(self._model.sides) == 1:
            yield from (("line", ((i, i + 1),)) for i in range(count))
            return
        graded = self._graded_intervals()
        for lower, upper in itertools.combinations_with_replacement(range(count), 2):
            if self._has_wedges and (lower, upper) == (0, count - 1):
                yield from ((wedge, ((0, 1), (0, 1))) for wedge in _WEDGES)
            elif upper > lower + 1:
                yield "rectangle", ((lower, lower + 1), (upper, upper + 1))
            else:  # the region touches the diagonal, and its boxes shrink towards that
                for (near, far), (low, high) in itertools.product(graded, graded):
                    first = lower + 1 - far, lower + 1 - near
                    if lower == upper:
                        yield "triangle", (first, (low, high))
                    else:
                        yield "rectangle", (first, (upper + low, upper + high))

    def _graded_intervals(self) -> list[tuple[float, float]]:
        """Parts of the range from 0 to 1 that shrink towards 0, down to the gap between the limits.

        Limits that are b - a order statistics apart differ in log-odds by about (b - a) sd^2, in a
        piece that is some sd long. If that ratio is small, their mass hugs the diagonal.
        """
        _, sd = log_odds_moments(self._model.m, self._model.orders[0])
        gap = (self._model.spacings[1] + 3) * sd / 1.5  # with room for the gap's upper tail
        parts = max(0, math.ceil(math.log(1 / gap, _GRADING)))
        cuts = [float(_GRADING) ** -i for i in range(parts, -1, -1)]
        return list(itertools.pairwise([0.0, *cuts]))

    def log_odds(
        self, region: Hashable, pieces: Array, grids: list[Array]
    ) -> tuple[list[Array], list[Array]]:
        """The limits' log-odds at some nodes, and a factor of the Jacobian for each limit."""
        if region in _WEDGES:
            return self._in_wedge(region == "lower wedge", *grids)
        u, u_slope = self._partition.log_odds(pieces[:, 0], grids[0])
        if region == "line":
            return [u], [u_slope]
        if region == "rectangle":
            v, v_slope = self._partition.log_odds(pieces[:, 1], grids[1])
            return [u, v], [u_slope, v_slope]
        # In a triangle, the second coordinate is the share of the way from u to its piece's end.
        end = pieces[:, 0, None, None] + 1
        room = end - grids[0]
        t = self._ar.centre(end - room * (1 - grids[1]))
        v, v_slope = self._partition.log_odds(pieces[:, 0], t)
        return [u, v], [u_slope * room, v_slope]

    def _in_wedge(
        self, lower_is_further: bool, first: Array, second: Array
    ) -> tuple[list[Array], list[Array]]:
        """The first coordinate moves both limits out along the ridge, and the second only one."""
        along, along_slope = to_half_line(first, self._depth)
        across, across_slope = to_half_line(second)
        nearer = self._ridge_length * along
        further = nearer + _WEDGE_WIDTH * across
        lower_fall, upper_fall = (further, nearer) if lower_is_further else (nearer, further)
        lower_rate, upper_rate = self._rates
        u = self._ar.centre(self._partition.first_cut - lower_rate * lower_fall)
        v = self._ar.centre(self._partition.last_cut + upper_rate * upper_fall)
        along_slope = along_slope * self._ridge_length * lower_rate
        return [u, v], [along_slope, across_slope * _WEDGE_WIDTH * upper_rate]


class _AdaptiveIntegrand:
    """The density of the limits, and then each function times it."""

    def __init__(
        self,
        ar: Arithmetic,
        model: PrecedenceModel,
        measure: Measure,
        regions: _LimitRegions,
        rescaled: RescaledMoments | None,
    ) -> None:
        self._ar, self._model, self._measure = ar, model, measure
        self._regions, self._rescaled = regions, rescaled
        self._known_limits: dict[Hashable, PointLevel] = {}
        self._largest_value = self._largest_term = 1.0
        self._nodes = 0

    def __call__(self, region: Hashable, centres: Array, grids: list[Array]) -> Array:
        """The values at some nodes, as `integrate` asks for them."""
        ar, model = self._ar, self._model
        odds, slopes = self._regions.log_odds(region, centres.astype(int), grids)
        self._count_nodes(odds)
        levels = [level_at(u) for u in odds]
        middle = [between(*levels)] if len(levels) == 2 else []
        gaps = [levels[0][0], *middle, levels[-1][1]]
        jacobians = [slope * p * q for slope, (p, q) in zip(slopes, levels, strict=True)]
        density = math.prod(jacobians, start=dirichlet_density(ar, model.spacings, gaps))
        limits = [self._at_limit(u, level) for u, level in zip(odds, levels, strict=True)]
        if self._rescaled and self._rescaled.is_needed(limits):
            log_density = sum(map(np.log, jacobians)) + log_dirichlet(model.spacings, gaps)
            terms = self._rescaled.terms(levels, limits, log_density)
        else:
            values = model.measured(ar, self._measure, limits)
            if ar is DOUBLE:
                self._drop_overflows(values, density)
            terms = values * density
        return np.concatenate([density[None], terms])

    def _count_nodes(self, odds: list[Array]) -> None:
        """Refuse work in balls that would go on for minutes."""
        ar = self._ar
        self._nodes += math.prod(np.broadcast_shapes(*map(np.shape, odds)))
        if ar is not DOUBLE and self._nodes > _MAX_NODES_IN_BALLS * max(ar.promise / 16, 1) ** 3:
            raise AccuracyError(
                f"the average over the limits did not reach {ar.promise:.0f} digits with "
                f"{self._nodes:,} nodes"
            )

    def _at_limit(self, u: Array, level: Levels) -> PointLevel:
        """The model's `at_limit`, kept in balls, where neighbouring boxes share costly values."""
        ar, model = self._ar, self._model
        if ar is DOUBLE or model.change.in_control:
            return model.at_limit(ar, level)

        def remembered(odds: Any, p: Any, q: Any) -> PointLevel:
            key = odds.man_exp()
            if key not in self._known_limits:
                self._known_limits[key] = model.at_limit(ar, (p, q))
            return self._known_limits[key]

        outputs = 2 if model.start == "zero" else 4
        return np.frompyfunc(remembered, 3, outputs)(u, *level)

    def _drop_overflows(self, values: Array, density: Array) -> None:
        """Count values beyond a float's range as 0, if their density is too small to matter.

        The largest value seen so far stands in for them. The moment is finite, so the terms only
        fall from there on.
        """
        lost = ~(values < _HUGE).all(axis=0)
        values[:, lost] = 0
        self._largest_value = max(self._largest_value, values.max())
        self._largest_term = max(self._largest_term, (values * density).max())
        if lost.any() and density[lost].max() * self._largest_value > 1e-14 * self._largest_term:
            raise Imprecise("the conditional moments are beyond the range of a float")
