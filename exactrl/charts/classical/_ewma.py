"""The exponentially weighted moving average chart."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from exactrl.charts.classical._base import MAX_N
from exactrl.charts.classical._recursive import (
    IN_CONTROL,
    SIDES,
    Recursive,
    quickest,
    shift_to_detect,
)
from exactrl.monitoring._run import Run, beyond, resumable
from exactrl.numerics._checks import choice, constant, integer
from exactrl.runlength._distribution import RunLength
from exactrl.solvers._target import Goal, calibrate
from exactrl.solvers.recursion._schemes import Smoothing


@dataclass(frozen=True)
class EWMA(Recursive, name="ewma"):
    """An exponentially weighted moving average of normal data, with fixed limits.

    Parameters
    ----------
    lam
        The weight of the newest point, above 0 and at most 1.
    L
        The limit, in steady-state standard deviations of the statistic.
    head_start
        The statistic's starting value, in the units of L; towards the limit if one-sided.
    barrier
        For a one-sided chart, the value in the units of L below which the statistic may not
        fall; None or -inf for no barrier.

    Examples
    --------
    >>> round(EWMA(lam=0.1, L=2.814).run_length().mean(), 6)
    499.57955
    """

    lam: float
    L: float
    _: KW_ONLY
    sided: str = "two"
    n: int = 1
    head_start: float = 0
    barrier: float | None = 0

    _constants = ("L",)

    def __post_init__(self) -> None:
        sided, L = choice("sided", self.sided, SIDES), constant("L", self.L, above=0)
        barrier = None
        if self.barrier not in (None, -math.inf):
            barrier = constant("barrier", self.barrier, high=0)
        if sided == "two" and barrier:
            raise ValueError(f"barrier = {barrier} goes with a one-sided chart only")
        head_start = constant("head_start", self.head_start)
        lowest = -L if sided == "two" else -math.inf if barrier is None else barrier
        if not lowest <= head_start <= L:
            raise ValueError(
                f"head_start must be from {float(lowest):g} to L = {float(L):g}, not "
                f"{self.head_start}"
            )
        self._set(
            lam=constant("lam", self.lam, above=0, low=1e-12, high=1),
            L=L,
            sided=sided,
            n=integer("n", self.n, 1, MAX_N),
            head_start=head_start,
            barrier=barrier,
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
        goal = Goal.of(arl0, median, quantile)
        options: dict[str, Any] = {
            "sided": sided,
            "n": n,
            "head_start": head_start,
            "barrier": barrier,
        }
        shift = shift_to_detect("lam", lam, for_shift, sided)

        def designed(lam: float) -> Any:
            like = cls(lam, 1e9, **options)
            two = like.sided == "two"

            def length(L: float) -> RunLength:
                scheme = Smoothing(like.lam, L, like.head_start, two, like.barrier)
                return scheme.run_length(IN_CONTROL)

            # The statistic has about one fresh chance to cross in each 1 / (4 lam) points.
            chances = goal.arl * min(1, 4 * float(like.lam)) + 1
            lowest = max(abs(like.head_start) if two else like.head_start, 1e-6)
            L = calibrate(goal, length, "L", float(-ndtri(0.5 / chances)), float(lowest), 1e3)
            return cls(lam, L, **options)

        return quickest(designed, shift, 0.001, 1) if lam is None else designed(lam)

    @property
    def limit(self) -> float:
        """The limit in standard deviations of one plotted point: L sqrt(lam / (2 - lam))."""
        return self.L * math.sqrt(self.lam / (2 - self.lam))

    @resumable
    def monitor(
        self,
        data: Any,
        reference: Any = None,
        *,
        center: float | None = None,
        sigma: float | None = None,
        missing: str = "error",
    ) -> Run:
        """Run the chart on values, or on samples of n, one to a row, in the data's units."""
        means = self._means(data, reference, center, sigma, missing)
        sign, unit = -1 if self.sided == "lower" else 1, self.limit / self.L
        floor = -math.inf if self.sided == "two" or self.barrier is None else self.barrier * unit
        smoothed = sign * smooth(sign * means.standardised, self.lam, self.head_start * unit, floor)
        return Run(
            self,
            means.samples,
            means.center + means.deviation * smoothed,
            self._bounds(means.center, means.deviation * self.limit),
            beyond(smoothed, self._bounds(0, self.limit), means.samples.index),
            "EWMA",
            {"center": means.center},
        )

    def _runner(self) -> Any:
        from exactrl.charts.classical._runners import EwmaRunner

        return EwmaRunner(self)

    def _scheme(self) -> Smoothing:
        return Smoothing(self.lam, self.L, self.head_start, self.sided == "two", self.barrier)

    def _parameters(self) -> dict[str, Any]:
        hidden = "barrier" if self.sided == "two" else None
        return {name: value for name, value in super()._parameters().items() if name != hidden}


def smooth(values: Any, lam: Any, start: float = 0, floor: float = -math.inf) -> Any:
    """The exponentially weighted moving averages of some values."""
    weight = float(lam)
    steps = itertools.accumulate(
        values.tolist(), lambda z, x: max((1 - weight) * z + weight * x, floor), initial=start
    )
    return np.fromiter(steps, float)[1:]
