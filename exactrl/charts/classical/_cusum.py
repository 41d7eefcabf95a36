"""The cumulative sum chart."""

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
from exactrl.monitoring._run import Run, Signal, beyond, resumable
from exactrl.numerics._checks import choice, constant, integer
from exactrl.runlength._distribution import RunLength
from exactrl.solvers._target import Goal, calibrate
from exactrl.solvers.recursion._schemes import Summing


@dataclass(frozen=True)
class CUSUM(Recursive, name="cusum"):
    """Page's cumulative sum of normal data: an upper sum, a lower sum, or both.

    Parameters
    ----------
    k
        The reference value, in standard deviations of one plotted point.
    h
        The limit, in the same units.
    head_start
        The value at which each sum starts, in the same units.

    Examples
    --------
    >>> round(CUSUM(k=0.5, h=4, sided="upper").run_length().mean(), 6)
    335.367578
    """

    k: float
    h: float
    _: KW_ONLY
    sided: str = "two"
    n: int = 1
    head_start: float = 0

    _constants = ("h",)

    def __post_init__(self) -> None:
        h, head_start = (
            constant("h", self.h, above=0),
            constant("head_start", self.head_start, low=0),
        )
        if head_start > h:
            raise ValueError(f"head_start must be at most h = {float(h):g}, not {self.head_start}")
        self._set(
            k=constant("k", self.k, low=0),
            h=h,
            sided=choice("sided", self.sided, SIDES),
            n=integer("n", self.n, 1, MAX_N),
            head_start=head_start,
        )

    @classmethod
    def design(
        cls,
        k: float | None = None,
        *,
        sided: str = "two",
        n: int = 1,
        head_start: float = 0,
        arl0: float | None = None,
        median: int | None = None,
        quantile: Sequence[float] | None = None,
        for_shift: float | None = None,
    ) -> Self:
        """The chart whose limit meets one in-control target.

        Parameters
        ----------
        for_shift
            Instead of giving k, have the one chosen that detects this shift soonest.

        Examples
        --------
        >>> round(CUSUM.design(k=0.1, arl0=200).h, 4)
        11.0194
        """
        goal = Goal.of(arl0, median, quantile)
        shift = shift_to_detect("k", k, for_shift, sided)
        sided = choice("sided", sided, SIDES)
        start, two = constant("head_start", head_start, low=0), sided == "two"
        each = goal.arl * (1 + two)

        def designed(k: float) -> Any:
            k = constant("k", k, low=0, high=1000)

            def length(h: float) -> RunLength:
                return Summing(k, h, start, two).run_length(IN_CONTROL)

            guess, rate = _siegmund(float(k), each)
            h = calibrate(goal, length, "h", guess, max(float(start), 1e-9), 1e4, rate)
            return cls(k, h, sided=sided, n=n, head_start=start)

        if k is not None:
            return designed(k)
        # Beyond the largest k, even h = 0 gives too long a run.
        largest = 0.9999 * float(-ndtri(1 / each)) - start / 2
        usual = abs(shift) * math.sqrt(integer("n", n, 1, MAX_N)) / 2
        high = max(min(2 * usual, largest), 1e-3)
        return quickest(designed, shift, min(usual, high) / 20, high)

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
        """Run the chart on values, or on samples of n, one to a row.

        The sums are in standard deviations of a plotted point, and the lower one is negative. The
        statistic is whichever is further from 0.
        """
        means = self._means(data, reference, center, sigma, missing)
        limits, sums, signals = self._bounds(0, float(self.h)), {}, list[Signal]()
        for name, sign in (("upper", 1), ("lower", -1)):
            if self.sided in ("two", name):
                steps = (sign * means.standardised - float(self.k)).tolist()
                totals = itertools.accumulate(
                    steps, lambda total, step: max(total + step, 0), initial=float(self.head_start)
                )
                sums[name] = sign * np.fromiter(totals, float)[1:] + 0.0
                signals += beyond(sums[name], limits, means.samples.index)
        first, *others = sums.values()
        statistic = np.where(first >= -others[0], first, others[0]) if others else first
        return Run(
            self,
            means.samples,
            statistic,
            limits,
            tuple(sorted(signals)),
            "cumulative sum",
            {},
            sums if others else {},
        )

    def _runner(self) -> Any:
        from exactrl.charts.classical._runners import CusumRunner

        return CusumRunner(self.k, self.h, self.sided, self.n, self.head_start)

    def _scheme(self) -> Summing:
        return Summing(self.k, self.h, self.head_start, self.sided == "two")


def _siegmund(k: float, arl: float) -> tuple[float, float]:
    """The h from Siegmund's (1985) approximation to a one-sided ARL, and its logarithm's slope."""
    if k < 1e-6:
        return math.sqrt(arl) - 1.166, 2 / math.sqrt(arl)
    target = 2 * k * k * arl  # = exp(x) - x - 1, with x = 2 k (h + 1.166)
    x = math.log(1 + target + math.sqrt(2 * target))
    for _ in range(3):
        x -= (math.expm1(x) - x - target) / math.expm1(x)
    return max(x / (2 * k) - 1.166, 0.05), 2 * k * math.expm1(x) / target
