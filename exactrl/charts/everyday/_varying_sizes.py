"""The in-control run length of a chart of counts whose samples differ in size.

Each sample's size is taken to be drawn at random from those that the data have. The points are then
independent and alike, and a zone's chance is its average over the sizes. With limits alone, the
ARL0 is thus one over the mean chance of a false alarm.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betainc, betaincc, gammainc, gammaincc

from exactrl.charts.classical._lines import DECIMALS
from exactrl.charts.everyday._preset import Sizes
from exactrl.charts.everyday._totals import arls_of, percentiles_over_totals
from exactrl.numerics._axis import intervals
from exactrl.numerics._types import Floats, Ints
from exactrl.rules._rules import LIMIT, Rule
from exactrl.statistics._lattice import ENDLESS

_MAX_SIZES = 200
"""For the percentiles, more distinct sizes than this give way to so many of their quantiles."""
_MAX_TAILS = 200_000
"""The sizes times the totals for which the percentiles take the chances, in about a second."""


@dataclass(frozen=True)
class CountsOfManySizes:
    """Poisson counts, or binomial ones of items, with this mean in a size of 1."""

    rule: Rule
    L: float
    rate: float
    are_items: bool
    sizes: Sizes

    def arl0(self) -> float:
        return float(arls_of(self.rule, self._chances(self.rate)[None])[0])

    def percentiles(self, total_size: float) -> dict[str, float]:
        """Those of the ARL0, if the rate is estimated from samples of this size in all."""
        thinned = self._thinned()
        mean = total_size * self.rate
        sd = float(np.sqrt(self._variance(self.rate) * total_size))

        def chances(totals: Ints) -> Floats:
            return np.array([thinned._chances(total / total_size) for total in totals])

        return percentiles_over_totals(
            self.rule,
            chances,
            lambda totals: self._tails(totals, np.array(total_size))[0],
            (mean, sd),
            range(int(total_size) + 1 if self.are_items else ENDLESS),
            most=_MAX_TAILS // max(len(thinned.sizes), 50),  # a few sizes take as long as 50
            is_rough=thinned is not self,
        )

    def _thinned(self) -> "CountsOfManySizes":
        if len(self.sizes) <= _MAX_SIZES:
            return self
        sizes, counts = np.array(self.sizes).T
        middles = (np.arange(_MAX_SIZES) + 0.5) * counts.sum() / _MAX_SIZES
        kept = sizes[counts.cumsum().searchsorted(middles)].tolist()
        return replace(self, sizes=tuple((size, 1) for size in kept))

    def _variance(self, rate: float) -> float:
        return rate * (1 - rate) if self.are_items else rate

    def _chances(self, center: float) -> Floats:
        """The chance of each zone and each line, for lines about this rate."""
        sizes, counts = np.array(self.sizes, float).T[..., None]
        cuts = np.array(sorted(self.rule._cuts()), float)
        on_line = 10.0**-DECIMALS / 2  # as in monitoring, a count so near a line is on it
        sides = np.column_stack([cuts - on_line, cuts + on_line]).ravel() * self.L / LIMIT
        edges = np.floor(sizes * center + sides * np.sqrt(sizes * self._variance(center)))
        below, above = self._tails(edges, sizes)
        zero, one = np.zeros_like(sizes), np.ones_like(sizes)
        by_size = intervals(np.hstack([zero, below, one]), np.hstack([one, above, zero]))
        return (by_size * counts).sum(axis=0) / counts.sum()

    def _tails(self, counts: Floats | Ints, sizes: Floats) -> tuple[Floats, Floats]:
        """The chances of at most so many, and of more, in samples of these sizes."""
        k = np.maximum(counts, 0)
        if self.are_items:
            is_inside, rest = k < sizes, np.maximum(sizes - k, 1)
            below = np.where(is_inside, betaincc(k + 1, rest, self.rate), 1)
            above = np.where(is_inside, betainc(k + 1, rest, self.rate), 0)
        else:
            below, above = gammaincc(k + 1, sizes * self.rate), gammainc(k + 1, sizes * self.rate)
        return np.where(counts < 0, 0, below), np.where(counts < 0, 1, above)
