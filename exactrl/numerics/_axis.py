"""The line on which order statistics lie, cut into pieces on which integrands are analytic.

A point at level x is placed by u = log(x / (1 - x)). The line of u is cut around the likely
places of the order statistics and at every kink, and piece i is mapped onto i <= t <= i + 1.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from scipy import special

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._beta import dirichlet_density
from exactrl.numerics._cubature import integrate

_STRAIGHT, _ENDLESS, _GRADED = range(3)


Level: TypeAlias = tuple[Number, Number]
"""The chances of being below a point and above it."""


def between(lower: Level, upper: Level) -> Number:
    """The chance between two points, from the smaller tails, or 0 if they are out of order."""
    near = upper[0] < lower[1]
    top: Number = np.where(near, upper[0], lower[1])
    bottom: Number = np.where(near, lower[0], upper[1])
    return np.where(top > bottom, top - bottom, 0)[()]


def intervals(below: Number, above: Number) -> Number:
    """The chances between neighbours, among rising points along the last axis."""
    return between((below[..., :-1], above[..., :-1]), (below[..., 1:], above[..., 1:]))


def level_at(u: Number) -> Level:
    return 1 / (1 + np.exp(-u)), 1 / (1 + np.exp(u))


def normal_level(ar: Arithmetic, z: Number) -> Level:
    """The level with this normal quantile, however far out."""
    if ar is DOUBLE:
        return special.ndtr(z), special.ndtr(-z)

    def level(x: Number) -> Level:
        small = abs(x.mid()).erfc() / 2  # far out, the bound on a rounded argument's error is lost
        return (small, 1 - small) if x.mid() < 0 else (1 - small, small)

    return np.frompyfunc(level, 1, 2)(z / ar.number(2).sqrt())


def place_of(level: Level) -> Number:
    return np.log(level[0] / level[1])


def bulk(m: int, order: int) -> tuple[float, float]:
    """Roughly, the mean and standard deviation of u for an order statistic."""
    return math.log(order / (m + 1 - order)), math.sqrt(1 / order + 1 / (m + 1 - order))


def stretch(r: Number, depth: float = 0) -> tuple[Number, Number]:
    """(1 - r) / r, which maps (0, 1] onto [0, inf), and the size of its slope: 0 at r = 0.

    For an integrand that falls only as a power, the map is instead exponential, up to e^depth.
    """
    if depth:
        far = np.exp(depth * (1 - r))
        return far - 1, depth * far
    alive = r > 0
    r = np.where(alive, r, r + 1)
    return (1 - r) / r, np.where(alive, 1 / (r * r), 0 * r)


class Axis:
    """The pieces for some order statistics of m values.

    Beside a `rough` kink, where the integrand may have a branch point, nodes crowd exponentially.
    `depths` are those for `stretch` in the first and the last piece.
    """

    def __init__(
        self,
        ar: Arithmetic,
        m: int,
        orders: Sequence[int],
        kinks: Sequence[Number],
        rough: bool,
        depths: Sequence[float] = (0, 0),
    ) -> None:
        bulks = [bulk(m, order) for order in orders]
        cuts: list[tuple[Number, bool]] = []
        for kink in kinks:
            if all(abs(kink - cut) > ar.number(10) ** -int(ar.aim + 3) for cut, _ in cuts):
                cuts.append((ar.centre(kink), rough))
        for (mean, spread), z in itertools.product(bulks, (-2.5, 2.5, -8, 8)):
            if all(abs(mean + z * spread - float(cut)) > spread for cut, _ in cuts):
                cuts.append((ar.number(mean + z * spread), False))
        cuts.sort(key=lambda cut: cut[0])
        if cuts[0][1]:
            cuts.insert(0, (ar.centre(cuts[0][0] - 1), False))
        if cuts[-1][1]:
            cuts.append((ar.centre(cuts[-1][0] + 1), False))
        self.first, self.last = cuts[0][0], cuts[-1][0]
        # A piece is (map, whether its special end is on the right, u at its origin, its length).
        pieces = [(_ENDLESS, False, self.first, -8 * bulks[0][1])]
        for (low, low_rough), (high, high_rough) in itertools.pairwise(cuts):
            length = (high - low) / (2 if low_rough and high_rough else 1)
            if low_rough or not high_rough:
                pieces.append((_GRADED if low_rough else _STRAIGHT, False, low, length))
            if high_rough:
                pieces.append((_GRADED, True, high, -length))
        pieces.append((_ENDLESS, True, self.last, 8 * bulks[-1][1]))
        maps, flipped, origins, lengths = zip(*pieces, strict=True)
        self._maps, self._flipped = np.array(maps), np.array(flipped)
        self._origins, self._lengths = ar.array(origins), ar.array(lengths)
        self._ar, self._depths = ar, depths

    def __len__(self) -> int:
        return len(self._maps)

    def place(self, pieces: Number, t: Number) -> tuple[Number, Number]:
        """u and du/dt, where `pieces` has the piece of each row of `t`."""
        column = pieces.reshape(-1, *[1] * (t.ndim - 1))
        r = np.where(self._flipped[column], column + 1 - t, t - column)
        along, slope = r.copy(), np.ones_like(r)
        maps = self._maps[pieces]
        curved, graded = maps != _STRAIGHT, maps == _GRADED
        along[curved], slope[curved] = stretch(r[curved])
        for end, depth in zip((0, len(self) - 1), self._depths, strict=True):
            if depth:
                along[pieces == end], slope[pieces == end] = stretch(r[pieces == end], depth)
        along[graded] = np.exp(-along[graded])
        slope[graded] *= along[graded]
        lengths = self._lengths[column]
        return self._ar.centre(self._origins[column] + lengths * along), abs(lengths) * slope


def over_one(
    ar: Arithmetic,
    m: int,
    order: int,
    kinks: Sequence[Number],
    function: Callable[..., Number],
    count: int = 1,
) -> Number:
    """The means, over one order statistic, of `count` bounded functions of a flat array of u."""
    axis = Axis(ar, m, [order], kinks, rough=True)

    def integrand(_: object, centres: Number, grids: list[Number]) -> Number:
        u, slope = axis.place(centres[:, 0].astype(int), grids[0])
        x, rest = level_at(u)
        values = dirichlet_density(ar, (order, m + 1 - order), (x, rest)) * x * rest * slope
        matters = values > 0 if ar is DOUBLE else np.full(values.shape, True)
        values = np.repeat(values[None], count, axis=0)
        values[:, matters] *= function(u[matters])
        return values

    return integrate(ar, integrand, [(None, ((i, i + 1),)) for i in range(len(axis))], count)[0]
