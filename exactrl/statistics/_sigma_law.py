"""The law of a measure of spread of normal data, from the logarithm of its density.

Such a measure is a norm of k normal variables, so its density is w^(k-1) times a smooth function
of w². What is left of the log density after an explicit outline is interpolated in w², and so is
the ratio of each tail to the density. Both thus keep their relative accuracy however small.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property, lru_cache, partial

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._convergence import converge
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._gauss import beta_rule
from exactrl.numerics._interpolant import Interpolant


def floats(x: Number) -> Number:
    return np.asarray(x, dtype=float)


def depth(ar: Arithmetic) -> float:
    """A term of exp(-depth) times the largest is negligible."""
    return (ar.aim + 3.5) * math.log(10)


@lru_cache(maxsize=128)
def panel_rule(ar: Arithmetic, panels: int) -> tuple[Number, Number]:
    """Nodes and weights on (0, 1), of a Gauss rule on each of so many equal panels."""
    if panels == 1:
        return beta_rule(ar, int(2 * ar.aim) + 10, 1, 1)[::2]
    nodes, weights = panel_rule(ar, 1)
    nodes = (ar.array(np.arange(panels))[:, None] + nodes).ravel()
    return nodes / panels, np.tile(weights, panels) / panels


def refine(ar: Arithmetic, sums: Callable[[int], Number], noise: Number = 0) -> tuple[Number, int]:
    """`sums(size)` once it stays the same as size doubles, and the smaller of those sizes."""
    aim = ar.aim + 2
    if ar is DOUBLE:  # terms as large as `noise` leave rounding errors that no rule can remove
        aim = -np.log10(10**-aim + 1e-15 * noise)
    sizes = [2**power for power in range(9)]
    with ar.active():
        found = converge(ar, sums, sizes, aim=aim, plausible=lambda values: np.all(values != 0))
    return found.values, found.size


class SigmaLaw(ABC):
    """The law of a positive W, whose density goes as w^power exp(-rate w² / 2) for large w.

    In floats, relative errors are near 1e-13, or else what a few roundings of w would cause.
    """

    mean: float = 1.0
    sd: float
    """Like `mean`, only rough."""
    dimension: int
    """The density goes as w^(dimension - 1) for small w."""
    power: Fraction
    max_digits = 150

    @abstractmethod
    def rate(self, ar: Arithmetic) -> Number: ...

    @abstractmethod
    def _rest(self, ar: Arithmetic, w: Number) -> Number:
        """The log density less its outline, at increasing w."""

    def _outline(self, ar: Arithmetic, w: Number) -> Number:
        bell = (1 - w) * (1 + w) * self.rate(ar) / 2
        return bell + (self.dimension - 1) * np.log(w) if self.dimension > 1 else bell

    def _noise(self, w: Number) -> Number:
        """The size, in floats, of the terms that the log density is a sum of."""
        size = self.rate(DOUBLE) * abs(w * w - 1) + self.dimension * abs(np.log(w))
        return size + 4 * math.sqrt(self.dimension)

    def log_density(self, ar: Arithmetic, w: Number) -> Number:
        """For positive w."""
        return self._outline(ar, w) + self._smooth(ar, w)

    def _smooth(self, ar: Arithmetic, w: Number) -> Number:
        return self._curve(ar, 0)(w * w)

    def density(self, ar: Arithmetic, w: Number) -> Number:
        w = np.asarray(w, dtype=ar.dtype)
        values, live = ar.zeros(w.shape), self._live(ar, w)
        if self.dimension == 1:
            live = live | (w == 0)
        values[live] = np.exp(self.log_density(ar, w[live]))
        return values[()]

    def tails(self, ar: Arithmetic, w: Number) -> tuple[Number, Number]:
        """P(W <= w) and P(W > w)."""
        w = np.asarray(w, dtype=ar.dtype)
        small, live, upper = ar.zeros(w.shape), self._live(ar, w), floats(w) > self.mean
        for side, chosen in (-1, live & ~upper), (1, live & upper):
            if len(x := w[chosen]):
                small[chosen] = x * np.exp(self.log_density(ar, x) + self._curve(ar, side)(x * x))
        return np.where(upper, 1 - small, small)[()], np.where(upper, small, 1 - small)[()]

    def _live(self, ar: Arithmetic, w: Number) -> Number:
        """Where the density is not 0. Floats are spared the panels in which it underflows."""
        rough, ends = floats(w), [0.0, math.inf]
        if np.isnan(rough).any():
            raise Imprecise("an intermediate value is not a number")
        for end, edges in enumerate(self._sides if ar is DOUBLE else ()):
            for edge in edges[2:]:
                if not ((rough > edge) if end else (rough > 0) & (rough < edge)).any():
                    break
                if edge and self.log_density(ar, np.float64(edge)) < -760:
                    ends[end] = edge
                    break
        return np.asarray((w > 0) & (rough >= ends[0]) & (rough < ends[1]), dtype=bool)

    @cached_property
    def _sides(self) -> tuple[list[float], list[float]]:
        """The edges of panels, down from the mean and up. They widen as rounding errors grow."""
        steps = [min(2 * self.sd / self.mean, 0.22)]
        while steps[-1] < 10:
            steps.append(steps[-1] + min(max(steps[-1], 2 * steps[0]), 0.44))
        ratios = np.exp(steps)
        down = ratios[ratios < max(2, min(self.dimension / 2, 1e3))]
        return [*(self.mean / down), 0.0], [*(self.mean * ratios)]

    @lru_cache(maxsize=256)  # noqa: B019 (laws are themselves cached)
    def _curve(self, ar: Arithmetic, side: int) -> Interpolant:
        """In w²: the rest of the log density, or the log of a tail over w times the density."""
        if ar.aim > self.max_digits + 3:
            raise AccuracyError(f"this law is computed to at most {self.max_digits} digits")
        down, up = self._sides
        edges = [*down[::-1] * (side < 1), *[self.mean] * abs(side), *up * (side > -1)]
        function = partial(self._ratio, side) if side else self._rest
        return Interpolant(
            ar,
            lambda v: function(ar, np.sqrt(v)),
            [e * e * (1 - 1e-15 * side * (e == self.mean)) for e in edges],
            lambda v: self._noise(np.sqrt(v)),
        )

    def _ratio(self, side: int, ar: Arithmetic, w: Number) -> Number:
        rough, here = floats(w), self.log_density(ar, w)
        share = self.sd / rough / (1 + abs(rough - self.mean) / self.sd)
        share = np.minimum(share, depth(ar) / self.dimension)
        while True:  # how far, as a share of w, the density takes to die away
            short = (share < 1) | (side > 0)
            ends = w[short] * (1 + side * ar.array(share[short]))
            short[short] = floats(here[short] - self.log_density(ar, ends)) < depth(ar)
            if not short.any():
                break
            share[short] *= 1.4
        reach = ar.array(share if side > 0 else np.minimum(share, 1))

        def sums(panels: int) -> Number:
            nodes, weights = panel_rule(ar, panels)
            x = w[:, None] * (1 + side * np.outer(reach, nodes))
            return np.exp(self.log_density(ar, x) - here[:, None]) @ weights * reach

        return np.log(refine(ar, sums, self._noise(rough) + 500)[0])
