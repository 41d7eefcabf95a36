"""The law of a measure of spread W of normal data, from the logarithm of its density.

A standard deviation, a range and an average of either are all norms of k normal variables. So the
density of W is w^(k-1) times a smooth function of w^2, and it has a normal upper tail. Averages
over Phase I need it far out in both tails, and to a small relative error. We therefore write

    log f(w) = leading terms + remainder,    leading terms = (k - 1) log w + rate (1 - w^2) / 2.

The remainder is smooth in w^2 and changes slowly. A subclass computes it, which may be costly, and
here it is interpolated by piecewise Chebyshev series. An absolute error in the logarithm is a
relative error in the density, however small that is.

The smaller tail at w is treated alike. Its ratio to w f(w), a kind of Mills ratio, is integrated by
Gauss rules, and the logarithm of that ratio is interpolated. The interpolant halves a panel until
its last coefficients are negligible, and each Gauss rule is doubled until its value stands still.
"""

import math
from abc import ABC, abstractmethod
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._elementary import shaped_like
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._interpolant import Interpolant
from exactrl.numerics._types import Array, Bools, Floats, Number, Values
from exactrl.statistics._quadrature import (
    ROUNDING,
    by_doubling,
    composite_rule,
    floats,
    log_cutoff,
)

_LOWER, _UPPER = -1, 1
_LOG_UNDERFLOW = -760
"""A density with a smaller logarithm is 0 in floats, whose least positive value is exp(-745)."""
_FIRST_PANEL, _WIDEST_PANEL = 0.22, 0.44
"""The greatest widths in log w of the panels beside the mean, and of any. The interpolant would
halve a wider panel, which wastes the values that were computed on it."""
_LOG_RANGE = 10
"""The panels reach to exp(10) times the mean."""
_TAIL_NOISE = 500
"""The rounding errors, in units of `ROUNDING`, that an interpolated log density adds to a tail."""


class SigmaLaw(ABC):
    """The law of a positive W, whose density goes as w^power exp(-rate w^2 / 2) for large w.

    In floats, relative errors are near 1e-13, or else what a few roundings of w would cause.
    """

    mean: float = 1.0
    sd: float
    """The mean and the standard deviation need only be rough. They place the panels."""
    dimension: int
    """The density goes as w^(dimension - 1) for small w."""
    power: Fraction
    max_digits = 150
    """More digits than this are refused, because they would take too long."""

    @abstractmethod
    def rate(self, ar: Arithmetic) -> Any:
        """The rate of the upper tail, which decides whether an averaged moment is finite."""

    @abstractmethod
    def _remainder(self, ar: Arithmetic, w: Array) -> Any:
        """The log density less its leading terms, at increasing w."""

    def _leading_terms(self, ar: Arithmetic, w: Any) -> Any:
        """The part of the log density that is known in closed form."""
        normal_tail = (1 - w) * (1 + w) * self.rate(ar) / 2
        if self.dimension == 1:  # and then w may be 0
            return normal_tail
        return normal_tail + (self.dimension - 1) * np.log(w)

    def _noise(self, w: Any) -> Any:
        """The size of the terms whose sum is the log density, which sets its error in floats."""
        size = self.rate(DOUBLE) * abs(w * w - 1) + self.dimension * abs(np.log(w))
        return size + 4 * math.sqrt(self.dimension)

    def log_density(self, ar: Arithmetic, w: Number) -> Any:
        """The logarithm of the density, for positive w."""
        return self._leading_terms(ar, w) + self._interpolated_remainder(ar, w)

    def _interpolated_remainder(self, ar: Arithmetic, w: Any) -> Any:
        return self._interpolant(ar, None)(w * w)

    def density(self, ar: Arithmetic, w: Number) -> Any:
        """The density, which is 0 for negative w."""
        points = np.asarray(w, dtype=ar.dtype)
        values, positive = ar.zeros(points.shape), self._has_density(ar, points)
        if self.dimension == 1:
            positive = positive | (points == 0)
        values[positive] = np.exp(self.log_density(ar, points[positive]))
        return values[()]

    def tails(self, ar: Arithmetic, w: Values) -> tuple[Values, Values]:
        """P(W <= w) and P(W > w). The one away from the mean is computed, and gives the other."""
        points = np.asarray(w, dtype=ar.dtype)
        positive, above_mean = self._has_density(ar, points), floats(points) > self.mean
        outer = ar.zeros(points.shape)
        for side, chosen in (_LOWER, positive & ~above_mean), (_UPPER, positive & above_mean):
            x = points[chosen]
            if len(x):
                log_ratio = self._interpolant(ar, side)(x * x)
                outer[chosen] = x * np.exp(self.log_density(ar, x) + log_ratio)
        below = np.where(above_mean, 1 - outer, outer)
        above = np.where(above_mean, outer, 1 - outer)
        return shaped_like(w, below), shaped_like(w, above)

    def _has_density(self, ar: Arithmetic, w: Array) -> Bools:
        """Where the density is not 0. Floats are spared the panels in which it underflows."""
        rough = floats(w)
        if np.isnan(rough).any():
            raise Imprecise("an intermediate value is not a number")
        low, high = 0.0, math.inf
        if ar is DOUBLE:
            low = self._underflow_edge(_LOWER, rough[rough > 0].min(initial=math.inf))
            high = self._underflow_edge(_UPPER, rough.max(initial=0))
        return np.asarray((w > 0) & (rough >= low) & (rough < high), dtype=bool)

    def _underflow_edge(self, side: int, furthest: float) -> float:
        """The first panel edge on the way to `furthest` at which the density underflows.

        If there is none, it is the end of the support. The two edges nearest the mean are skipped.
        """
        for edge in self._edges[side][2:]:
            if side * furthest <= side * edge:
                break
            if edge > 0 and self.log_density(DOUBLE, np.float64(edge)) < _LOG_UNDERFLOW:
                return edge
        return 0.0 if side == _LOWER else math.inf

    @cached_property
    def _edges(self) -> dict[int, list[float]]:
        """The edges of the panels on each side, going outwards from the mean.

        The first are two standard deviations from it. Further out the panels widen, as do the
        rounding errors that they must allow for. One panel serves all the w near 0, since the
        remainder is smooth in w^2 there, but the more dimensions, the nearer to 0 it must be.
        """
        first = min(2 * self.sd / self.mean, _FIRST_PANEL)
        logs = [first]
        while logs[-1] < _LOG_RANGE:
            logs.append(logs[-1] + min(max(logs[-1], 2 * first), _WIDEST_PANEL))
        ratios = np.exp(logs)
        lowest = max(2, min(self.dimension / 2, 1000))
        return {
            _LOWER: [*(self.mean / ratios[ratios < lowest]), 0.0],
            _UPPER: [*(self.mean * ratios)],
        }

    @lru_cache(maxsize=256)  # noqa: B019 (laws are themselves cached)
    def _interpolant(self, ar: Arithmetic, side: int | None) -> Interpolant:
        """As a function of w^2: the log of one side's Mills ratio, or for None the remainder."""
        if ar.aim > self.max_digits + 3:  # the aim is a few digits past those that were asked for
            raise AccuracyError(f"this law is computed to at most {self.max_digits} digits")
        lower = [edge * edge for edge in reversed(self._edges[_LOWER])]
        upper = [edge * edge for edge in self._edges[_UPPER]]
        if side is None:
            edges = lower + upper
        else:  # each tail goes a hair past the mean, so that rounding leaves no gap between them
            middle = self.mean * self.mean * (1 - ROUNDING * side)
            edges = [*lower, middle] if side == _LOWER else [middle, *upper]

        def function(squares: Any) -> Any:
            w = np.sqrt(squares)
            return self._remainder(ar, w) if side is None else self._log_mills_ratio(ar, side, w)

        return Interpolant(ar, function, edges, lambda squares: self._noise(np.sqrt(squares)))

    def _log_mills_ratio(self, ar: Arithmetic, side: int, w: Array) -> Array:
        """The logarithm of the tail on one side of w, over w f(w)."""
        log_here = self.log_density(ar, w)
        lengths = ar.array(self._tail_lengths(ar, side, w, log_here))

        def integral(panels: int) -> Array:
            nodes, weights = composite_rule(ar, panels)
            x = w[:, None] * (1 + side * np.outer(lengths, nodes))
            return np.exp(self.log_density(ar, x) - log_here[:, None]) @ weights * lengths

        ratios, _ = by_doubling(ar, integral, self._noise(floats(w)) + _TAIL_NOISE)
        return np.log(ratios)

    def _tail_lengths(self, ar: Arithmetic, side: int, w: Array, log_here: Array) -> Floats:
        """How far the density takes to die away on one side of each w, as a share of w.

        The first guess is the length over which a normal density would fall by a factor e. It is
        lengthened by 40% at a time, but the lower tail stops at 0.
        """
        rough = floats(w)
        z = abs(rough - self.mean) / self.sd
        lengths = np.minimum(self.sd / rough / (1 + z), log_cutoff(ar) / self.dimension)
        longest = 1 if side == _LOWER else math.inf
        while True:
            too_short = lengths < longest
            ends = w[too_short] * (1 + side * ar.array(lengths[too_short]))
            fall = floats(log_here[too_short] - self.log_density(ar, ends))
            too_short[too_short] = fall < log_cutoff(ar)
            if not too_short.any():
                return np.minimum(lengths, longest)
            lengths[too_short] *= 1.4
