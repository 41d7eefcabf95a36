"""The values of an EWMA of whole numbers that are followed exactly, and not as part of a cell.

The EWMA can land exactly on a limit, which is no signal. With lam = 0.2, a start of 1 and a limit
of 2, a first count of 6 does so. No cell, however narrow, can tell that value from one just beyond.

Such ties come by way of simple fractions only. Each step divides by the denominator of lam, and
once a factor of that is in the EWMA's denominator, it is there to a higher power at each later step
until a barrier or a restart puts the EWMA back. So of all the values that the EWMA can reach, those
with the smallest denominators are kept as states of their own.
"""

import heapq
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._types import Floats, Ints
from exactrl.statistics._lattice import Lattice

MAX_POINTS = 300
"""Enough for every tie with a limit of three decimals, under a lam of 0.1 and counts of mean 4."""
MAX_MOVES = 12_000
"""Keeps a step from the points cheaper than one from the coarse cells."""


@dataclass
class LatticeEwma:
    """An EWMA in the units of the values. It is held at an end that does not signal."""

    lam: Fraction
    low: float
    high: float
    start: float
    signals: tuple[bool, bool]

    @property
    def slack(self) -> float:
        """More than any rounding error in a value of the EWMA."""
        return 1e-14 * (abs(self.low) + abs(self.high) + 1)

    @property
    def ends(self) -> list[tuple[int, float, bool]]:
        """For each end: its side (-1 or 1), its place, and whether passing it is a signal."""
        return list(zip((-1, 1), (self.low, self.high), self.signals, strict=True))


class ExactPoints:
    """Some values of the EWMA, of which number 0 is the start, and the moves from them.

    From each point, the next value signals with the chance in `signal`, or is one of the points
    with the chances in `among`. Every other move leaves point `sources[i]` for `targets[i]`,
    which is within the limits, with chance `chances[i]`.
    """

    def __init__(self, chart: LatticeEwma, law: Lattice) -> None:
        self._places = _simplest_values(chart, law.values)
        self._slack = chart.slack
        self.held = {
            side: int(self._numbers(np.array([place]))[0])
            for side, place, signals in chart.ends
            if not signals
        }
        """For each side on which the EWMA is held, the number of the point that holds it."""

        lam, (counts, masses) = float(chart.lam), _counts_that_matter(chart, law)
        after = (1 - lam) * self._places[:, None] + lam * counts
        signals = np.zeros(after.shape, dtype=bool)
        for side, place, is_limit in chart.ends:
            signals |= is_limit & (side * (after - place) > chart.slack)
        after = np.clip(after, chart.low, chart.high)
        numbers = self._numbers(after)

        self.signal = signals @ masses
        self.among = np.zeros((len(self), len(self)))
        rows, columns = np.nonzero(~signals & (numbers >= 0))
        np.add.at(self.among, (rows, numbers[rows, columns]), masses[columns])
        self.sources, columns = np.nonzero(~signals & (numbers < 0) & (masses > 0))
        self.targets, self.chances = after[self.sources, columns], masses[columns]

    def __len__(self) -> int:
        return len(self._places)

    def mean(self, at_points: Floats, at_targets: Floats, at_signal: float) -> Floats:
        """From each point, the mean after one step of a function with these values."""
        elsewhere = np.bincount(self.sources, self.chances * at_targets, len(self))
        return self.among @ at_points + elsewhere + self.signal * at_signal

    def _numbers(self, values: Floats) -> Ints:
        """The number of the point at each value, or -1 where there is none."""
        order = self._places.argsort()
        above = np.searchsorted(self._places[order], values - self._slack)
        nearest = order[np.minimum(above, len(self) - 1)]
        return np.where(abs(self._places[nearest] - values) <= self._slack, nearest, -1)


def _counts_that_matter(chart: LatticeEwma, law: Lattice) -> tuple[Floats, Floats]:
    """Counts and their chances. The first and the last stand for all that surely pass an end."""
    lam, first, step = float(chart.lam), law.values.start, law.values.step
    least = math.floor(((chart.low - (1 - lam) * chart.high) / lam - first) / step) - 1
    most = math.ceil(((chart.high - (1 - lam) * chart.low) / lam - first) / step) + 1
    counts = [first + step * i for i in range(least, most + 1)]
    masses = np.array([chance or 0.0 for chance in law.chances(DOUBLE, counts[:-1])])
    return np.array(counts, dtype=float), masses / masses.sum()


def _simplest_values(chart: LatticeEwma, counts: range) -> Floats:
    """The start, any end that holds the EWMA, and the simplest fractions that these lead to."""
    weight, parts = _simple(float(chart.lam), 1e-15).as_integer_ratio()
    lam = weight / parts
    moves_from_each = (chart.high - chart.low) / (lam * counts.step) + 1
    seeds = [chart.start, *(place for _, place, signals in chart.ends if not signals)]
    wanted = max(min(MAX_POINTS, int(MAX_MOVES / moves_from_each)), len(seeds))

    # Entries are (rank, numerator, denominator). The seeds come first, and then the rank is the
    # denominator. Pairs of ints are several times quicker than Fractions.
    fractions = dict.fromkeys(_simple(seed, chart.slack / 2).as_integer_ratio() for seed in seeds)
    queue = [(rank, *fraction) for rank, fraction in enumerate(fractions, -len(fractions))]
    seen, found = set(fractions), list[float]()
    while queue and len(found) < wanted:
        _, top, bottom = heapq.heappop(queue)
        found.append(top / bottom)
        least, most = (
            ((end - (1 - lam) * found[-1]) / lam - counts.start) / counts.step
            for end in (chart.low - chart.slack, chart.high + chart.slack)
        )
        for count in counts[max(math.ceil(least), 0) : max(math.floor(most) + 1, 0)]:
            numerator = (parts - weight) * top + weight * count * bottom
            common = math.gcd(numerator, parts * bottom)
            fraction = numerator // common, parts * bottom // common
            if fraction not in seen:
                seen.add(fraction)
                heapq.heappush(queue, (fraction[1], *fraction))
    return np.array(found)


def _simple(value: float, slack: float) -> Fraction:
    """The simple fraction that a float stands for, if there is one, or else the float itself."""
    simple = Fraction(value).limit_denominator(10**6)
    return simple if abs(simple - value) <= slack else Fraction(value)
