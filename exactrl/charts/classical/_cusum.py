"""The cumulative sum chart."""

import itertools
import math
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from exactrl.charts.classical._base import MAX_N, Means
from exactrl.charts.classical._estimated import Target
from exactrl.charts.classical._finite_design import calibrate_finite
from exactrl.charts.classical._recursive import SIDES, Recursive, quickest, shift_to_detect
from exactrl.charts.classical._whole import WholeCusum, reference_values, typed
from exactrl.files._samples import Samples
from exactrl.monitoring._run import Run, Signal, beyond
from exactrl.montecarlo._runner import Runner
from exactrl.numerics._checks import choice, constant, integer, real
from exactrl.numerics._errors import DesignWarning
from exactrl.numerics._types import Floats
from exactrl.runlength._distribution import RunLength
from exactrl.solvers.recursions._cusum import CUSUMScheme, Pair
from exactrl.statistics._counts import CountStatistic
from exactrl.statistics._lattice import Discrete
from exactrl.statistics._spread import Variance


@dataclass(frozen=True)
class CUSUM(Recursive, name="cusum"):
    """Page's cumulative sum of sample means or another statistic: an upper sum, a lower, or both.

    For a two-sided chart, each of k, h and head_start may be a pair, (lower, upper). In
    `monitor` the sums are in the units of h, and the lower one is negative; the statistic is
    whichever has gone further towards its limit.

    Parameters
    ----------
    k
        The reference value. For means it is in standard deviations of one plotted point x, and
        the sums are of x - k and -x - k; otherwise it is in the statistic's own units, and they
        are of x - k and k - x.
    h
        The limit, in the same units.
    head_start
        The value at which each sum starts, in the same units.

    Examples
    --------
    >>> round(CUSUM(k=0.5, h=4, sided="upper").run_length().mean(), 6)
    335.367578
    >>> round(CUSUM(k=1.46, h=3.4, sided="upper", statistic="variance", n=5).arl(), 6)
    346.203916
    """

    k: float | Pair
    h: float | Pair
    _: KW_ONLY
    sided: str = "two"
    n: int = 1
    head_start: float | Pair = 0
    statistic: str = "mean"
    shewhart: float | None = None

    _on_lattice = WholeCusum
    _constants = ("h",)
    _quiet = ("statistic", "shewhart")

    def __post_init__(self) -> None:
        sided = choice("sided", self.sided, SIDES)
        self._check_shared()
        mean, plain = self.statistic == "mean", {type(self.k), type(self.h), type(self.head_start)}
        check: Any = constant if plain <= {int, float} else partial(_sides, sided=sided)
        k = check("k", self.k, low=0) if mean else check("k", self.k)
        h, start = check("h", self.h, above=0), check("head_start", self.head_start, low=0)
        for each, limit in zip(_both(start), _both(h), strict=True) if start else ():
            if each > limit:
                raise ValueError(
                    f"head_start must be at most h = {float(limit):g}, not {self.head_start}"
                )
        if type(k) is tuple and not mean and k[0] > k[1]:
            raise ValueError(f"k must have the lower sum's value, the smaller, first, not {self.k}")
        if not mean and self._statistic.discrete:
            k, h, start = typed(k), typed(h), typed(start)
        self._set(k=k, h=h, sided=sided, head_start=start)

    @classmethod
    def design(
        cls,
        k: float | Pair | None = None,
        *,
        sided: str = "two",
        n: int = 1,
        head_start: float | Pair = 0,
        arl0: float | None = None,
        median: int | None = None,
        quantile: Sequence[float] | None = None,
        for_shift: float | None = None,
        statistic: str = "mean",
        shewhart: float | None = None,
        dist: Any = "normal",
        for_scale: float | None = None,
        reference: int | None = None,
        guarantee: float | None = None,
        estimate: str = "both",
        estimator: str | None = None,
    ) -> Self:
        """The chart whose limit, the same for both sums, meets one in-control target.

        Parameters
        ----------
        for_shift
            Instead of giving k, have the one chosen that detects this shift soonest.
        for_scale
            Instead of giving k, have the one chosen that tells best whether a count's mean, or for
            the variance sigma, is so many times the in-control one.

        Examples
        --------
        >>> round(CUSUM.design(k=0.1, arl0=200).h, 4)
        11.0194
        """
        goal = Target.given(arl0, median, quantile, reference, guarantee, estimate, estimator)
        sided = choice("sided", sided, SIDES)
        plotted = None if statistic == "mean" else cls(0, 1, statistic=statistic, n=n)._statistic
        discrete = plotted is not None and plotted.discrete
        if for_scale is not None:
            if not ((discrete or isinstance(plotted, Variance)) and k is None is for_shift):
                raise ValueError(
                    "for_scale goes with a chart of counts or of the variance, in place of k and "
                    "for_shift"
                )
            k = None if discrete else _for_variance(for_scale, sided)
        if k is None and isinstance(plotted, Discrete) and (for_shift, for_scale) != (None, None):
            k, for_shift = reference_values(plotted, sided, for_shift, for_scale, dist), None
        shift = shift_to_detect("k", k, for_shift, sided, statistic)
        start = 0.0
        if type(head_start) is not int or head_start:
            start = float(max(_both(_sides("head_start", head_start, sided, low=0))))
        each = goal.arl * (1 + (sided == "two"))
        options: dict[str, Any] = {"sided": sided, "n": n, "head_start": head_start}
        options |= {"statistic": statistic, "shewhart": shewhart}

        def designed(k: float | Pair) -> Any:
            if discrete:
                return cls(k, start or 1e-9, **options)._whole.ladder(dist).meeting(goal)
            like = cls(k, 1e15, **options)
            points, scheme = like._timeline(dist=dist), like._scheme()
            low, high = scheme.k

            def length(h: float) -> RunLength:
                scheme.h = h, h
                return goal.length(like, scheme, points)

            mean, sd = (0, 1) if like.statistic == "mean" else like._statistic.moments()
            gaps = {"lower": mean - low, "upper": high - mean}
            gap = (gaps[sided] if sided in gaps else min(gaps.values())) / sd
            guess, rate = _siegmund(constant("k", max(float(gap), 0), high=1000), each)
            h = calibrate_finite(
                goal, length, "h", guess * sd, max(start, 1e-9), 1e4 * sd, rate / sd
            )
            like._set(h=h)  # the chart is still being made, and h is past any head start
            return like

        if k is not None:
            if plotted:
                cls(k, 1e15, **options)._mind_k()
            return designed(k)
        # Beyond the largest k, even h = 0 gives too long a run.
        largest = 0.9999 * float(-ndtri(1 / each)) - start / 2
        usual = abs(shift) * math.sqrt(integer("n", n, 1, MAX_N)) / 2
        high = max(min(2 * usual, largest), 1e-3)
        return quickest(designed, shift, min(usual, high) / 20, high, dist)

    @classmethod
    def _from_options(cls, options: Mapping[str, Any], *, design: bool = False) -> Self:
        chart = super()._from_options(options, design=design)
        if "h" in options:
            chart._mind_k()
        return chart

    def _mind_k(self) -> None:
        """A sum that grows in control is a timer. It comes of taking k to be in sigmas."""
        if self.statistic == "mean":
            return
        mean, (low, high) = float(self._statistic.moments().mean), map(float, self._references)
        below, above = self._sided(low > mean + 1e-9, high < mean - 1e-9)
        if below or above:
            warnings.warn(
                f"the {'lower' if below else 'upper'} sum grows in control, as its k is "
                f"{'above' if below else 'below'} the statistic's mean, {mean:.6g}: k is in the "
                "statistic's own units, and two sides need a pair",
                DesignWarning,
                stacklevel=3,
            )

    def _course(self, means: Means) -> Run[Self]:
        unit = self._whole.unit() if self._whole else 1
        k, _, start = ([float(real("k", x) * unit) for x in pair] for pair in self._pairs)
        (low, high), sums, signals = map(float, self._pairs[1]), {}, list[Signal]()
        limits = self._sided(-low, high)
        for name, side, sign in (("upper", 1, 1), ("lower", 0, -1)):
            if self.sided in ("two", name):
                steps = (sign * (means.scaled * unit - k[side])).tolist()
                totals = itertools.accumulate(
                    steps, lambda x, y: max(x + y, 0), initial=start[side]
                )
                sums[name] = sign * np.fromiter(totals, float)[1:] / unit + 0.0
                signals += beyond(sums[name], limits, means.samples.index)
        first, *others = sums.values()
        if others:
            first = np.where(first >= -others[0] * (high / low), first, others[0])
        found, series = self._signals(means, *signals), sums if others else {}
        return Run(self, means.samples, first, limits, found, "cumulative sum", {}, series)

    def _summed(self, samples: Samples) -> Floats:
        """What the sums are of, in the data's units; NaN for signs and ranks, which have none."""
        values = self._statistic.plotted(samples.values, 0.0)
        return (
            values * np.nan
            if self._whole and not isinstance(self._statistic, CountStatistic)
            else values
        )

    def _runner(self) -> Runner:
        from exactrl.charts.classical._recursive_runners import SumsRunner
        from exactrl.charts.classical._whole_runners import WholeSumsRunner

        return (WholeSumsRunner if self._whole else SumsRunner)(self)

    @property
    def _references(self) -> Pair:
        """The values of the statistic below and above which the sums grow."""
        low, high = _both(self.k)
        return -low if self.statistic == "mean" else low, high

    @property
    def _pairs(self) -> tuple[Pair, Pair, Pair]:
        """Those, the limits and the head starts."""
        return self._references, _both(self.h), _both(self.head_start)

    def _scheme(self) -> CUSUMScheme:
        k, h, start, two = self.k, self.h, self.head_start, self.sided == "two"
        if self.statistic == "mean" and type(k) is type(h) is type(start) is float:  # quickly
            return CUSUMScheme(
                (-k, k), (h, h), (start, start), two, self._sign, None, self.shewhart
            )
        return self._whole or CUSUMScheme(
            *self._pairs, two, self._sign, self._control, self.shewhart
        )


def _sides(name: str, given: Any, sided: str, **bounds: float) -> Any:
    """A checked constant, or a pair of them."""
    if isinstance(given, str) and len(words := re.split(r"[,:\s]+", given.strip())) > 1:
        given = words
    if not isinstance(given, tuple | list | np.ndarray) or np.shape(given) == ():
        return constant(name, given, **bounds)
    if len(given) != 2 or sided != "two":
        raise ValueError(
            f"{name} must be a number, or for a two-sided chart a pair (lower, upper): {given!r}"
        )
    return tuple(constant(name, each, **bounds) for each in given)


def _both(given: Any) -> Pair:
    return given if type(given) is tuple else (given, given)


def _for_variance(scale: object, sided: str) -> float | Pair:
    """The sample variance at which the likelihood ratio is 1; for two sides, also for 1 / scale."""
    ratio = float(real("for_scale", scale, low=1e-3, high=1e3)) ** 2
    if ratio == 1 or sided == ("lower" if ratio > 1 else "upper"):
        raise ValueError(f"the change to be detected must be one that sided={sided!r} can detect")
    k = ratio * math.log(ratio) / (ratio - 1)
    return (min(k, k / ratio), max(k, k / ratio)) if sided == "two" else k


def _siegmund(k: float, arl: float) -> tuple[float, float]:
    """The h from Siegmund's (1985) approximation to a one-sided ARL, and its logarithm's slope."""
    if k < 1e-6:
        return math.sqrt(arl) - 1.166, 2 / math.sqrt(arl)
    target = 2 * k * k * arl  # = exp(x) - x - 1, with x = 2 k (h + 1.166)
    x = math.log(1 + target + math.sqrt(2 * target))
    for _ in range(3):
        x -= (math.expm1(x) - x - target) / math.expm1(x)
    return max(x / (2 * k) - 1.166, 0.05), 2 * k * math.expm1(x) / target
