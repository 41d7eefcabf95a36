"""Charts as users might write them, and a plain loop over their updates."""

import math
from typing import NamedTuple

import numpy as np

import exactrl as rl


class UpperCUSUM(rl.RecursiveChart):
    k: float
    h: float

    def start(self):
        return 0

    def update(self, s, x):
        s = max(0, s + x - self.k)
        return s, s > self.h


class PlainEWMA(rl.RecursiveChart):
    lam: float
    L: float
    two_sided: bool = True

    def start(self):
        return 0

    def update(self, z, x):
        z = (1 - self.lam) * z + self.lam * x
        return z, (abs(z) if self.two_sided else z) > self.L * np.sqrt(self.lam / (2 - self.lam))


class LikelihoodRatios(rl.RecursiveChart):
    k: float
    h: float

    def start(self):
        return 0

    def update(self, r, x):
        r = (1 + r) * np.exp(2 * self.k * (x - self.k))
        return r, r > self.h


class EWMAWithRunsRule(rl.RecursiveChart):
    def start(self):
        return 0, "inside"

    def update(self, state, x):
        z, last = state
        z = 0.8 * z + 0.2 * x
        side = "above" if z > 0.7 else "below" if z < -0.7 else "inside"
        return (z, side), abs(z) > 1.05 or side == last != "inside"


class MeanOfTwo(rl.RecursiveChart):
    def start(self):
        return 0

    def update(self, last, x):
        return x, abs(last + x) / 2 > 2


class ClippedCUSUM(rl.RecursiveChart):
    """Two clipped points in a row land exactly on the limit, which is no signal."""

    def start(self):
        return 0

    def update(self, s, x):
        s = max(0, s + min(x, 1.5) - 0.3)
        return s, s > 2.4


class ClippedEWMA(rl.RecursiveChart):
    def start(self):
        return 0

    def update(self, z, x):
        z = 0.7 * z + 0.3 * np.clip(x, -1.6, 1.6)
        return z, abs(z) > 0.8


class CUSUMOfSquares(rl.RecursiveChart):
    k: float
    h: float

    def start(self):
        return 0

    def update(self, s, x):
        s = max(0, s + x * x - self.k)
        return s, s > self.h


class EWMAOfLogs(rl.RecursiveChart):
    barrier: bool = True

    def start(self):
        return 0

    def update(self, z, x):
        z = 0.8 * z + 0.2 * np.log(x)
        z = max(z, 0) if self.barrier else z
        return z, z > 0.25


class EWMAOfRoots(rl.RecursiveChart):
    def start(self):
        return 0.8

    def update(self, z, x):
        z = 0.8 * z + 0.2 * np.sqrt(abs(x))
        return z, z > 1.05


class VariableIntervalEWMA(rl.RecursiveChart):
    def start(self):
        return 0

    def update(self, z, x):
        z = 0.8 * z + 0.2 * x
        return z, abs(z) > 0.8

    def interval(self, z):
        return 1.9 - abs(z) if abs(z) < 0.3 else 0.1

    def size(self, z):
        return 2 if abs(z) < 0.4 else 7


class Timed(NamedTuple):
    total: float
    age: int


class TruncatedTest(rl.RecursiveChart):
    """A sequential test that starts again when it accepts, or after four points."""

    def start(self):
        return Timed(0, 0)

    def update(self, state, x):
        total = state.total + x - 0.4
        if total < -1 or state.age == 3:
            return Timed(0, 0), total > 2.5
        return Timed(total, state.age + 1), total > 2.5


class Shrinking(rl.RecursiveChart):
    """The state multiplies the point, and is halved after a negative one."""

    def start(self):
        return 1

    def update(self, s, x):
        s = 0.5 + s * x / (1 + s) + s / 2 if x > 0 else s / 2
        return s, s > 2.6


class SameSign(rl.RecursiveChart):
    """Its moves alternate like a chessboard around the point at which two boundaries cross."""

    def start(self):
        return 0.3

    def update(self, s, x):
        s = 0.6 * s + 0.5 * x if (x > 0) == (s + x > 0) else -0.2
        return s, abs(s) > 1.2


class RandomWalk(rl.RecursiveChart):
    def start(self):
        return 0

    def update(self, s, x):
        return s + x, s + x > 5


class Untraceable(rl.RecursiveChart):
    h: float

    def start(self):
        return 0

    def update(self, s, x):
        s = max(0, s + math.tanh(x) - 0.2)
        return s, s > self.h


def first_signal(chart, points):
    """The number of the first point that signals, by calling `update`, or None."""
    state = chart.start()
    for t, x in enumerate(points, 1):
        state, signal = chart.update(state, x)
        if signal:
            return t
    return None


def looped_totals(chart, draw, reps):
    """The run length, time and observations of many runs. `draw(size)` gives a plotted point."""
    totals = np.zeros((reps, 3))
    for row in totals:
        state, signal, count, time, observations = chart.start(), False, 0, 0, 0
        while not signal:
            size = chart.size(state) if hasattr(chart, "size") else chart.n
            time += chart.interval(state) if hasattr(chart, "interval") else 1
            count, observations = count + 1, observations + size
            state, signal = chart.update(state, draw(size))
        row[:] = count, time, observations
    return totals.mean(axis=0), totals.std(axis=0) / math.sqrt(reps)
