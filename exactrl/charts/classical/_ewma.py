"""The exponentially weighted moving average chart."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from exactrl.charts.classical._base import Means
from exactrl.charts.classical._estimated import Target
from exactrl.charts.classical._finite_design import calibrate_finite
from exactrl.charts.classical._lines import Pair, limits_of
from exactrl.charts.classical._recursive import SIDES, Recursive, quickest, shift_to_detect
from exactrl.charts.classical._whole import WholeEwma
from exactrl.monitoring._run import Run, beyond
from exactrl.montecarlo._runner import Runner
from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._checks import choice, constant
from exactrl.numerics._types import Floats
from exactrl.runlength._distribution import RunLength
from exactrl.solvers._limits import balance
from exactrl.solvers.recursions._ewma import EWMAScheme

_LEAST_LAM = 0.001  # that `design` tries


@dataclass(frozen=True)
class EWMA(Recursive, name="ewma"):
    """An exponentially weighted moving average of sample means, or of another statistic.

    Parameters
    ----------
    lam
        The weight of the newest point, above 0 and at most 1.
    L
        The limit, in steady-state standard deviations of the average.
    head_start
        The average's starting value, in the units of L and towards the limit if one-sided; other
        than for means, in the statistic's own units. With 0 it starts at the in-control mean.
    barrier
        For a one-sided chart, the value in the units of L below which the average may not
        fall; None or -inf for no barrier.
    limits
        (lower, upper) in place of L, in the statistic's own units, with None for a side that has
        none; in the command, LOWER:UPPER. To design the chart: sigma, or unbiased for an ARL that
        peaks in control.
    varying
        Make the limits follow the average's exact standard deviation, so that they start narrow.

    Examples
    --------
    >>> round(EWMA(lam=0.1, L=2.814).run_length().mean(), 6)
    499.57955
    >>> round(EWMA(lam=0.1, statistic="variance", n=5, limits=(0.6, 1.55)).arl(scale=1.5), 8)
    6.72235228
    """

    lam: float
    L: float | None = None
    _: KW_ONLY
    sided: str = "two"
    n: int = 1
    head_start: float = 0
    barrier: float | None = 0
    statistic: str = "mean"
    limits: Pair | str | None = None
    varying: bool = False
    shewhart: float | None = None

    _on_lattice = WholeEwma
    _constants = ("L", "limits")
    _quiet = ("L", "statistic", "limits", "varying", "shewhart")

    def __post_init__(self) -> None:
        sided, L, limits = choice("sided", self.sided, SIDES), self.L, self.limits
        if limits is None and L is None:
            raise TypeError("L must be given, or else limits")
        if limits is None:
            L = constant("L", L, above=0)
        elif L is not None:
            raise ValueError("give L or limits, not both")
        else:
            limits = limits_of(limits)
            watched = "upper" if limits[0] is None else "lower" if limits[1] is None else "two"
            if sided not in ("two", watched):
                raise ValueError(f"sided={sided!r} needs None for the other side of limits")
            sided = watched
        if self.varying not in (True, False):
            raise TypeError(f"varying must be True or False, not {self.varying!r}")
        barrier = None
        if self.barrier not in (None, -math.inf):
            barrier = constant("barrier", self.barrier, high=0)
        if sided == "two" and barrier:
            raise ValueError(f"barrier = {barrier} goes with a one-sided chart only")
        head_start = constant("head_start", self.head_start)
        self._set(
            lam=constant("lam", self.lam, above=0, low=1e-12, high=1),
            L=L,
            sided=sided,
            head_start=head_start,
            barrier=barrier,
            limits=limits,
            varying=bool(self.varying),
        )
        self._check_shared()
        if head_start or limits:
            self._check_start()

    def _check_start(self) -> None:
        (low, start, high), (mean, sd) = self._places, self._statistic.moments()
        if high <= 0 or (low >= 0 and self.sided == "two"):
            raise ValueError(f"limits must lie beyond the in-control mean, {mean:g}: {self.limits}")
        if not low - 1e-13 * abs(low) <= start <= high * (1 + 1e-13):
            if self.statistic != "mean":
                low, high = sorted(mean + self._sign * sd * self._unit * x for x in (low, high))
            name = "L = " * (self.statistic == "mean" and not self.limits)
            raise ValueError(
                f"head_start must be from {low:g} to {name}{high:g}, not {float(self.head_start):g}"
            )

    @classmethod
    def design(
        cls,
        lam: float | None = None,
        *,
        sided: str = "two",
        n: int = 1,
        head_start: float = 0,
        barrier: float | None = 0,
        arl0: float | None = None,
        median: int | None = None,
        quantile: Sequence[float] | None = None,
        for_shift: float | None = None,
        statistic: str = "mean",
        limits: str = "sigma",
        varying: bool = False,
        shewhart: float | None = None,
        dist: Any = "normal",
        reference: int | None = None,
        guarantee: float | None = None,
        estimate: str = "both",
        estimator: str | None = None,
    ) -> Self:
        """The chart whose limit meets one in-control target.

        Parameters
        ----------
        for_shift
            Instead of giving lam, have the one chosen that detects this shift soonest.

        Examples
        --------
        >>> round(EWMA.design(lam=0.1, arl0=500).L, 6)
        2.81431
        """
        goal = Target.given(arl0, median, quantile, reference, guarantee, estimate, estimator)
        kind = choice("limits", limits, ("sigma", "unbiased"))
        options: dict[str, Any] = {"sided": sided, "n": n, "head_start": head_start}
        options |= {"barrier": barrier, "statistic": statistic}
        options |= {"varying": varying, "shewhart": shewhart}
        shift = shift_to_detect("lam", lam, for_shift, sided, statistic)
        found: dict[float, float] = {}  # the L for each lam tried, as a guess for a near one

        def designed(lam: float) -> Any:
            like = cls(lam, 1e9, **options)
            if like._whole:
                choice("limits, for whole numbers,", kind, ("sigma",))
                return like._whole.designed(goal, dist)
            scheme, points, two = like._scheme(), like._timeline(dist=dist), like.sided == "two"

            def length(L: float) -> RunLength:
                scheme.L = L
                return goal.length(like, scheme, points)

            # The statistic has about one fresh chance to cross in each 1 / (4 lam) points.
            chances = goal.arl * min(1, 4 * float(like.lam)) + 1
            start = like._places[1] if like.head_start else 0
            lowest = max(abs(start) if two else start, 1e-6)
            near = (L for other, L in found.items() if abs(other / like.lam - 1) < 0.01)
            guess = next(near, float(-ndtri(0.5 / chances)))
            L = calibrate_finite(goal, length, "L", guess, lowest, 1e3)
            found[like.lam] = L
            chart = cls(lam, L, **options)
            return chart._unbiased(goal, dist) if kind == "unbiased" else chart

        if lam is not None:
            return designed(lam)
        if varying and dist == "normal" and not (head_start or shewhart or goal.phase1):
            # Narrow first limits favour the least lam, which a search would approach only slowly.
            least, next_least = designed(_LEAST_LAM), designed(1.001 * _LEAST_LAM)
            if least.arl(shift) < next_least.arl(shift):
                return least
        return quickest(designed, shift, _LEAST_LAM, 1, dist)

    def _unbiased(self, goal: Target, dist: Any) -> Self:
        """The chart that meets the same goal with limits at which its ARL peaks in control."""
        if self.sided != "two":
            raise ValueError("limits='unbiased' goes with a two-sided chart only")
        (mean, sd), (_, start, guess) = map(float, self._statistic.moments()), self._places

        points = self._timeline(dist=dist)

        @cache
        def designed(odds: float) -> Any:
            reaches = -math.exp(-odds / 4), math.exp(odds / 4)

            def chart(L: float) -> "EWMA":
                low, high = (mean + L * sd * self._unit * reach for reach in reaches)
                return replace(self, L=None, limits=(low, high))

            least = max(start / reaches[0], start / reaches[1], 1e-6)
            L = calibrate_finite(
                goal,
                lambda L: goal.length(self, chart(L)._scheme(), points),
                "L",
                guess,
                least,
                1e3,
            )
            return chart(L)

        return designed(balance(lambda odds: designed(odds)._slope(dist, self._unit)))

    @property
    def limit(self) -> float:
        """The limit in standard deviations of one plotted point: L sqrt(lam / (2 - lam))."""
        if self.L is None:
            raise AttributeError("this chart has limits in place of one limit")
        return self.L * self._unit

    def _course(self, means: Means) -> Run[Self]:
        sign = self._sign
        low, start, high = (x * self._unit for x in self._places)
        floor = -math.inf if self.sided == "two" else low
        smoothed = sign * smooth(sign * means.standardised, self.lam, start, floor)
        share = self._shares(np.arange(1, len(smoothed) + 1)) if self.varying else 1
        limits = self._sided((low if sign > 0 else -high) * share, high * share)
        lower, upper = (None if x is None else means.center + means.deviation * x for x in limits)
        label = "EWMA" if self.statistic == "mean" else f"EWMA of the {self._statistic.label}"
        found = self._signals(means, *beyond(smoothed, limits, means.samples.index))
        values, lines = means.center + means.deviation * smoothed, {"center": means.center}
        return Run(self, means.samples, values, (lower, upper), found, label, lines)

    @property
    def _unit(self) -> float:
        """The average's steady-state deviation, in those of one point."""
        return math.sqrt(self.lam / (2 - self.lam))

    @property
    def _places(self) -> tuple[float, float, float]:
        """The lower end, the start and the limit, in the units of L; mirrored for a lower chart."""
        scheme, unit = self._smoothing(), float(self.lam) / self._unit
        (space,) = scheme.spaces(DOUBLE)
        start = scheme.state_at(DOUBLE, scheme.start, scheme.start_value)
        return float(space.low * unit), float(start * unit), float(space.high * unit)

    def _shares(self, points: Any) -> Floats:
        """The average's deviations at these points, from 1, over their limit."""
        return np.sqrt(1 - float(1 - self.lam) ** (2 * points))

    def _runner(self) -> Runner:
        from exactrl.charts.classical._recursive_runners import EwmaRunner
        from exactrl.charts.classical._whole_runners import WholeEwmaRunner

        return (WholeEwmaRunner if self._whole else EwmaRunner)(self)

    def _scheme(self) -> EWMAScheme:
        return self._whole or self._smoothing()

    def _smoothing(self) -> EWMAScheme:
        control, head = self._control, self.head_start
        assert not isinstance(self.limits, str)
        return EWMAScheme(
            self.lam,
            self.L or 0,
            0 if control else head,
            self.sided == "two",
            self.barrier,
            self._sign,
            control,
            self.shewhart,
            self.varying,
            self.limits,
            head if control and head else None,
        )

    def _parameters(self) -> dict[str, Any]:
        shown = super()._parameters()
        if self.sided == "two":
            del shown["barrier"]
        elif self.barrier is None:
            shown["barrier"] = -math.inf  # a blank cell would be read as the default
        return shown


def smooth(values: Any, lam: Any, start: float = 0, floor: float = -math.inf) -> Any:
    """The exponentially weighted moving averages of some values."""
    weight = float(lam)
    steps = itertools.accumulate(
        values.tolist(), lambda z, x: max((1 - weight) * z + weight * x, floor), initial=start
    )
    return np.fromiter(steps, float)[1:]
