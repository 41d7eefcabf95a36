"""The EWMA and the CUSUM as recursions, in units of the in-control deviation of one point."""

import math
from collections.abc import Iterator

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic, Number
from exactrl.numerics._types import Constant
from exactrl.solvers.recursion._course import Opening, System, renewing
from exactrl.solvers.recursion._law import Grid, Recursion
from exactrl.solvers.recursion._mesh import Mesh
from exactrl.solvers.recursion._quick import quick_cusum, quick_ewma
from exactrl.statistics._law import Moments

MAX_OPENING = 20_000


class Smoothing(Recursion):
    """x' = (1 - lam) x + Y, which is the EWMA over lam, with an upper or two-sided limit.

    `L`, `start` and `barrier` are in the statistic's steady-state deviations.
    """

    def __init__(
        self,
        lam: Constant,
        L: Constant,
        start: Constant,
        two: bool,
        barrier: Constant | None = None,
    ) -> None:
        self.lam, self.L, self.start, self.two, self.barrier = lam, L, start, two, barrier
        self.spread = 1 / math.sqrt(lam * (2 - lam))

    def floor(self, data: Moments, digits: float) -> Constant:
        """The lower end, in steady-state deviations. With no barrier, one too low to matter."""
        if self.two:
            return -self.L
        if self.barrier is not None:
            return self.barrier
        lowest = min(self.start, 0, float(data.mean) / self.lam / self.spread)
        return float(lowest - max(float(data.sd), 1) * math.sqrt(4.61 * (digits + 3)))

    def width(self, data: Moments, digits: float) -> float:
        return (self.L - self.floor(data, digits)) * self.spread

    def grid(self, ar: Arithmetic, size: int, data: Moments) -> Grid:
        return _SmoothingGrid(self, ar, size, data)

    def quick_mean(self, mean: float, sd: float) -> tuple[float, float] | None:
        if not self.two:
            return None
        unit = self.spread / sd
        return quick_ewma(1 - float(self.lam), self.L * unit, self.start * unit, mean / sd)


class _SmoothingGrid(Grid):
    def __init__(self, scheme: Smoothing, ar: Arithmetic, size: int, data: Moments) -> None:
        lam = ar.decimal(scheme.lam)
        spread = 1 / np.sqrt(lam * (2 - lam))
        low, high = ar.decimal(scheme.floor(data, ar.aim)) * spread, ar.decimal(scheme.L) * spread
        self._mesh = Mesh(ar, low, high, size, folded=scheme.two and data.mean == 0)
        self._ar, self._lam, self._two = ar, lam, scheme.two
        self._start = ar.array([ar.decimal(scheme.start) * spread])
        self._points = self._mesh.nodes if scheme.two else np.concatenate([[low], self._mesh.nodes])

    def _rows(self, data: Moments, points: Number = None) -> tuple[Number, Number]:
        """The transitions and the chances of a signal, from the states or from other points."""
        points = self._points if points is None else points
        step = self._mesh.step((1 - self._lam) * points + data.mean, data.sd)
        if self._two:
            return step.inside, step.below + step.above
        return np.concatenate([step.below[:, None], step.inside], axis=1), step.above

    def system(self, data: Moments) -> System:
        matrix, exits = self._rows(data)
        hub = int(np.argmin(abs(self._points - data.mean / self._lam).astype(float)))
        others = np.delete(np.arange(len(exits)), hub)
        return renewing(self._ar, matrix, exits, [(others, exits[[hub, *others]])], hub)

    def opening(self, data: Moments) -> Iterator[Opening]:
        masses, exits = self._rows(data, self._start)
        yield Opening(exits[0], masses[0])


class Summing(Recursion):
    """x' = max(0, x + Y - k), which signals above h; if `two`, beside the same for -Y."""

    def __init__(self, k: Constant, h: Constant, start: Constant, two: bool) -> None:
        self.k, self.h, self.start, self.two = k, h, start, two

    def width(self, data: Moments, digits: float) -> float:
        return float(self.h)

    def grid(self, ar: Arithmetic, size: int, data: Moments) -> Grid:
        return _SummingGrid(self, ar, size)

    def quick_mean(self, mean: float, sd: float) -> tuple[float, float] | None:
        if self.start:
            return None
        upper = quick_cusum(self.h / sd, (mean - self.k) / sd)
        if not self.two or upper is None:
            return upper
        lower = quick_cusum(self.h / sd, (-mean - self.k) / sd) if mean else upper
        if lower is None:
            return None
        arl = 1 / (1 / upper[0] + 1 / lower[0])
        return arl, arl * max(upper[1] / upper[0], lower[1] / lower[0])


class _SummingGrid(Grid):
    """State 0 has both sums at 0; then come the upper sum's nodes, and the lower sum's.

    While the two sums add up to at most h + 2k, each is at 0 when the other signals. Any measure
    V of the run is then additive, V(x, y) = V(x, 0) + V(0, y) - V(0, 0), so that the chain needs
    only the two axes, at the price of a weight on state 0 that may be negative. A larger head
    start keeps both sums positive, and their total falls by 2k a step until it is that small.
    """

    def __init__(self, scheme: Summing, ar: Arithmetic, size: int) -> None:
        self._ar, self._size, self._two = ar, size, scheme.two
        self._k, self._h, self._start = map(ar.decimal, (scheme.k, scheme.h, scheme.start))
        self._mesh = Mesh(ar, ar.number(0), self._h, size)
        self._locked = scheme.two and scheme.k == 0 and 2 * scheme.start > scheme.h
        excess = 2 * scheme.start - scheme.h - 2 * scheme.k
        self._early = (
            math.ceil(excess / (2 * scheme.k)) if scheme.two and scheme.k and excess > 0 else 0
        )
        if self._early > MAX_OPENING:
            raise ValueError(
                f"head_start must come within h / 2 + k in {MAX_OPENING:,} steps of k, not "
                f"{self._early:,}"
            )

    def _rows(self, data: Moments, upper: Number, lower: Number) -> tuple[Number, Number, Number]:
        """The transitions from pairs of sums, and the chances of an upper and a lower signal."""
        up = self._mesh.step(upper + data.mean - self._k, data.sd)
        if not self._two:
            return np.concatenate([up.below[:, None], up.inside], axis=1), up.above, 0 * up.above
        down = self._mesh.step(lower - data.mean - self._k, data.sd)
        # P(both at 0) - P(neither at 0), from whichever tails are small.
        rest = np.where(
            up.below < down.below,
            up.below - down.above - down.inside.sum(axis=1),
            down.below - up.above - up.inside.sum(axis=1),
        )
        return np.concatenate([rest[:, None], up.inside, down.inside], axis=1), up.above, down.above

    def _band(self, total: Number) -> Mesh:
        """Where the upper sum lies, when the two add up to more than h."""
        return Mesh(self._ar, total - self._h, self._h, self._size)

    def system(self, data: Moments) -> System:
        ar, nodes = self._ar, self._mesh.nodes
        if self._locked:  # with k = 0 the total never falls: the chart is a random walk in a band
            band = self._band(2 * self._start)
            matrix, below, above = band.step(band.nodes + data.mean, data.sd)
            others = np.arange(1, len(matrix))
            return renewing(ar, matrix, below + above, [(others, below + above)], 0)
        zeros, count = ar.array([0] * len(nodes)), len(nodes)
        upper = np.concatenate([zeros[:1], nodes, zeros[: count * self._two]])
        matrix, up, down = self._rows(data, upper, np.concatenate([zeros[:1], zeros, nodes]))
        states = 1 + np.arange(count)
        sides = [(states, up[: count + 1])]
        if self._two:
            sides.append((states + count, down[[0, *(states + count)]]))
        return renewing(ar, matrix, up + down, sides, 0)

    def opening(self, data: Moments) -> Iterator[Opening]:
        points, masses = self._ar.array([self._start]), self._ar.array([1])
        total = 2 * self._start
        for _ in range(self._early + self._locked):
            total = total - 2 * self._k
            band = self._band(total)
            step = band.step(points + data.mean - self._k, data.sd)
            signal = masses @ (step.below + step.above)
            points, masses = band.nodes, masses @ step.inside
            yield Opening(signal, masses)
        if not self._locked:
            matrix, up, down = self._rows(data, points, total - points)
            yield Opening(masses @ (up + down), masses @ matrix)
