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
from fractions import Fraction

import numpy as np

from exactrl.numerics._types import Floats, Ints
from exactrl.solvers.odoni._ewma import LatticeEwma
from exactrl.statistics._lattice import Lattice

MAX_POINTS = 300
"""Enough for every tie with a limit of three decimals, under a lam of 0.1 and counts of mean 4."""
MAX_MOVES = 12_000
"""Keeps a step from the points cheaper than one from the coarse cells."""
_SIMPLE_DENOMINATOR = 10**6  # with a larger one, almost any float would pass for a fraction


class ExactPoints:
    """Some values of the EWMA, of which number 0 is the start."""

    def __init__(self, chart: LatticeEwma, most: int = MAX_POINTS) -> None:
        self.places, self._slack = _simplest_values(chart, most), chart.slack
        self.held = {
            end.side: int(self.numbers(np.array([end.place]))[0])
            for end in chart.ends
            if not end.signals
        }
        """For each side on which the EWMA is held, the number of the point that holds it."""

    def __len__(self) -> int:
        return len(self.places)

    def numbers(self, values: Floats) -> Ints:
        """The number of the point at each value, or -1 where there is none."""
        order = self.places.argsort()
        above = np.searchsorted(self.places[order], values - self._slack)
        nearest = order[np.minimum(above, len(self) - 1)]
        return np.where(abs(self.places[nearest] - values) <= self._slack, nearest, -1)


class PointMoves:
    """Where the next value takes the EWMA from each exact point, under one law.

    It signals with the chance in `signal`. Every other move leaves point `sources[i]` for the value
    `targets[i]`, with chance `chances[i]`. The moves listed in `exact` arrive at the `arrivals`,
    which are numbers of exact points.
    """

    def __init__(self, chart: LatticeEwma, points: ExactPoints, law: Lattice) -> None:
        """Find whether each count takes each exact point to a signal, to another, or elsewhere."""
        lam, counts = float(chart.lam), _counts_that_matter(chart)
        masses, shewhart = chart.chances(law, counts[:-1])
        after = (1 - lam) * points.places[:, None] + lam * np.array(counts, dtype=float)
        signals = np.zeros(after.shape, dtype=bool)
        for end in chart.ends:
            if end.signals:
                signals |= end.side * (after - end.place) > chart.slack
        self.signal = signals @ masses + shewhart
        self.sources, columns = np.nonzero(~signals & (masses > 0))
        self.targets = np.clip(after[self.sources, columns], chart.low, chart.high)
        self.chances = masses[columns]
        numbers = points.numbers(self.targets)
        self.exact = np.flatnonzero(numbers >= 0)
        self.arrivals = numbers[self.exact]


def _counts_that_matter(chart: LatticeEwma) -> list[int]:
    """The first and the last stand for all that pass an end from anywhere in the range."""
    lam, first, step = float(chart.lam), chart.values.start, chart.values.step
    least = math.floor(((chart.low - (1 - lam) * chart.high) / lam - first) / step) - 1
    most = math.ceil(((chart.high - (1 - lam) * chart.low) / lam - first) / step) + 1
    return [first + step * i for i in range(least, most + 1)]


def _simplest_values(chart: LatticeEwma, most_points: int) -> Floats:
    """The start, any end that holds the EWMA, and the simplest fractions that these lead to."""
    weight, parts = _simple(float(chart.lam), 1e-15).as_integer_ratio()
    lam, counts = weight / parts, chart.values
    moves_from_each = (chart.high - chart.low) / (lam * counts.step) + 1
    seeds = [chart.start, *(end.place for end in chart.ends if not end.signals)]
    wanted = max(min(most_points, int(MAX_MOVES / moves_from_each)), len(seeds))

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
    simple = Fraction(value).limit_denominator(_SIMPLE_DENOMINATOR)
    return simple if abs(simple - value) <= slack else Fraction(value)
