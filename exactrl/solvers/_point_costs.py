"""How unlikely a plotted point is, on the scales on which the growth of an ARL is measured."""

import math
from collections.abc import Mapping

import numpy as np

from exactrl.numerics._types import Floats
from exactrl.statistics._statistic import Statistic


class PointCosts:
    """The costs of the points of an update rule, whose samples may differ in size.

    The methods take a size, or None if it never changes. Costs are in the units of the chart's own
    statistic, whose samples have the size n.
    """

    def __init__(self, own: Statistic, by_size: Mapping[int | None, Statistic]) -> None:
        self._n, self._own = own.n, own.errors(1)
        self._tails = {size: statistic.errors(1) for size, statistic in by_size.items()}
        self.has_location = self._own.floor == -math.inf
        """Whether the points are means. Otherwise they measure spread, and rest at 0."""

    def rests(self, size: int | None, rests: Floats) -> Floats:
        """Where the points of this size rest, when those of the size n rest at some values."""
        return rests * math.sqrt((size or self._n) / self._n)

    def of_points(self, size: int | None, rests: Floats, x: Floats) -> Floats:
        """For a small sigma, minus the logarithm of the density, but for a common factor."""
        weight = self._tails[size].rate / self._own.rate
        return weight * np.abs(x - self.rests(size, rests)) ** self._own.exponent / 2

    def of_bounded_point(self, size: int | None) -> float:
        """For a large sigma, the power at which a bounded zone's chance falls, likewise."""
        return self._tails[size].dimension / self._own.dimension
