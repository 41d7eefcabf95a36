"""An EWMA of whole numbers in their own units: z = (1 - lam) z + lam x."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, Self

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._checks import real
from exactrl.numerics._types import Floats
from exactrl.schemes._ewma import EwmaRule
from exactrl.schemes._ties import TIE
from exactrl.statistics._lattice import ENDLESS, Lattice

_ROUNDING = 1e-12  # in standard deviations: a limit so near the last value is on it


class End(NamedTuple):
    """One end of the average's range."""

    side: int
    """-1 for the lower end, and 1 for the upper."""
    place: float
    signals: bool
    """Whether passing it is a signal. If not, the average is held there."""


class NarrowLimit(NamedTuple):
    """A varying limit, which is known to lie from `inner` to `outer`, within the range."""

    side: int
    inner: float
    outer: float


@dataclass(frozen=True)
class LatticeEwma:
    """The chart, on the range from `low` to `high` that the average can take without a signal."""

    lam: Fraction
    values: range
    start: float
    low: float
    high: float
    signals: tuple[bool, bool]
    """For each end, whether it is a limit."""
    quiet: tuple[int, int]
    """The least and the greatest point that the Shewhart limits let pass."""
    centre: float
    widths: tuple[float, float] | None
    """If the limits vary, how far from the centre each comes to lie. A missing one is infinite."""

    @classmethod
    def of(cls, rule: EwmaRule, values: range) -> Self:
        """The average stays between its start and the values, so those ends are never passed."""
        mean, sd = rule.mean, rule.sd
        watched = rule.sided != "upper", rule.sided != "lower"
        barrier = math.inf if rule.barrier is None else rule.barrier
        unit = sd * math.sqrt(rule.lam / (2 - rule.lam))
        below, above = (unit * (rule.L[i] if watched[i] else barrier) for i in (0, 1))
        start = mean + unit * rule.head_start
        least, most = min(values[0], start), max(values[-1], start)
        signals = (
            bool(watched[0] and mean - below > least + _ROUNDING * sd),
            bool(watched[1] and mean + above < most - _ROUNDING * sd),
        )
        quiet = -ENDLESS, ENDLESS
        if rule.shewhart is not None:
            reach = rule.shewhart * sd
            reach += TIE * (abs(mean) + reach)  # a point on the limit is no signal
            quiet = (
                math.ceil(mean - reach) if watched[0] else -ENDLESS,
                math.floor(mean + reach) if watched[1] else ENDLESS,
            )
        widths = (below if watched[0] else math.inf, above if watched[1] else math.inf)
        low, high = max(mean - below, least), min(mean + above, most)
        lam = real("lam", rule.lam)
        return cls(
            lam, values, start, low, high, signals, quiet, mean, widths if rule.varying else None
        )

    @property
    def slack(self) -> float:
        """More than any rounding error in a value of the average."""
        return 1e-14 * (abs(self.low) + abs(self.high) + 1)

    @property
    def ends(self) -> tuple[End, End]:
        return End(-1, self.low, self.signals[0]), End(1, self.high, self.signals[1])

    def can_signal(self, values: range) -> bool:
        """Whether these values lead to a signal in the long run, once the limits have widened."""
        return (
            (self.signals[0] and values[0] < self.low)
            or (self.signals[1] and values[-1] > self.high)
            or values[0] < self.quiet[0]
            or values[-1] > self.quiet[1]
        )

    def chances(self, law: Lattice, cuts: Sequence[int]) -> tuple[Floats, float]:
        """The chance of each cell (cut, next cut], and that of a Shewhart signal, taken out."""
        below, most = self.quiet[0] - 1, self.quiet[1]
        finer = sorted({*cuts, below, most})
        masses = np.array([chance or 0.0 for chance in law.chances(DOUBLE, finer)])
        masses /= masses.sum()
        tops = np.array([*finer, most + 1])
        is_quiet = (below < tops) & (tops <= most)
        cells = np.searchsorted(cuts, tops[is_quiet])
        quiet = np.bincount(cells, masses[is_quiet], len(cuts) + 1).astype(float)
        return quiet, float(masses[~is_quiet].sum())

    def limits_at(self, t: float) -> list[NarrowLimit]:
        """Those varying limits that are within the range at the t-th point."""
        if self.widths is None:
            return []
        share = math.sqrt(-math.expm1(2 * t * math.log1p(-self.lam)))
        limits = []
        for end, width in zip(self.ends, self.widths, strict=True):
            place = self.centre + end.side * share * width
            if end.side * (place - end.place) < 0:
                limits.append(NarrowLimit(end.side, place, place))
        return limits

    def limits_from(self, t: int) -> list[NarrowLimit]:
        """Where the varying limits can be at the t-th point and at any later one."""
        places = {end.side: end.place for end in self.ends}
        return [limit._replace(outer=places[limit.side]) for limit in self.limits_at(t)]

    def early_points(self, tolerance: float) -> int:
        """After how many points the limits are within this distance of their last places."""
        if self.widths is None:
            return 0
        # The distance after t points is at most the width times (1 - lam)^(2t).
        width = max(each for each in self.widths if each < math.inf)
        return max(math.ceil(math.log(tolerance / width) / (2 * math.log1p(-self.lam))), 1)
