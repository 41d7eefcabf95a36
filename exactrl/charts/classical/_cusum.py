"""The cumulative sum chart."""

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from exactrl.charts._data import is_usual
from exactrl.charts._design_digits import serves_digits
from exactrl.charts._over_shifts import design_start
from exactrl.charts.classical._attainable import (
    AttainableDesigns,
    decision_intervals,
    rounded_reference_value,
)
from exactrl.charts.classical._base import MAX_N, PlottedPoints
from exactrl.charts.classical._finite_design import calibrate_finite
from exactrl.charts.classical._memory import (
    OVERSHOOT,
    SIDES,
    MemoryChart,
    half_shifts,
    optimal_design,
    shift_to_detect,
)
from exactrl.charts.classical._other_laws import keeps_law
from exactrl.charts.classical._phase1_goal import Phase1Goal
from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import ESTIMATION, MEMORY, PLOTTED_DATA, SAMPLES, TARGETS
from exactrl.files._samples import Samples
from exactrl.monitoring._run import Run
from exactrl.numerics._checks import choice, constant, integer, plain, real
from exactrl.numerics._errors import DesignWarning
from exactrl.numerics._types import Floats
from exactrl.rules._wording import SignalPoint
from exactrl.runlength._distribution import RunLength
from exactrl.schemes._cusum import CusumRule
from exactrl.solvers._discrete_schemes import DiscreteCusum
from exactrl.solvers.recursions._cusum import CUSUMScheme, Pair
from exactrl.statistics._counts import CountStatistic
from exactrl.statistics._exponential import Exponential
from exactrl.statistics._lattice import Discrete
from exactrl.statistics._spread import Variance
from exactrl.statistics._statistic import Statistic, statistic_of

_SEQUENCES = (tuple, list, np.ndarray)
_ANY_H = 1e15  # stands for the limit while it is being found, and lies beyond any head start
_LEAST_H, _LARGEST_H = 1e-9, 1e4  # that `design` tries; the second is in standard deviations
_ROUNDING = 1e-9  # a k so near the statistic's mean is that mean
_TYPED_DECIMALS = 10  # a float with more was computed, and may stand for a simple fraction
_SIMPLE_DENOMINATOR = 10**6
_FINEST_LATTICE = 2**32  # parts of 1; floats hold sums of counts in finer parts only roughly


@documented(MEMORY, SAMPLES)
@dataclass(frozen=True)
class CUSUM(MemoryChart, name="cusum"):
    """Page's cumulative sum of sample means or another statistic: an upper sum, a lower, or both.

    For a two-sided chart, each of `k`, `h` and `head_start` may be a pair (lower, upper).

    In the result of `monitor`, the sums are in the units of `h`, and the lower one is negative. The
    run's `statistic` is whichever sum has gone further towards its limit.

    Parameters
    ----------
    k
        The reference value. For means it is in standard deviations of one plotted point x, and is
        usually half the shift to be detected. The sums are then of x - k and of -x - k. For other
        statistics it is in their own units, and the sums are of x - k and of k - x.
    h
        The control limit, in the units of `k`. The chart signals when a sum exceeds it.
    head_start
        The value at which each sum starts, in the units of `k`.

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

    _constants = ("h",)
    _quiet = ("statistic", "shewhart")

    def __post_init__(self) -> None:
        sided = choice("sided", self.sided, SIDES)
        self._check_shared()
        is_mean = self.statistic == "mean"
        k = _checked("k", self.k, sided, low=0) if is_mean else _checked("k", self.k, sided)
        h = _checked("h", self.h, sided, above=0)
        start = _checked("head_start", self.head_start, sided, low=0)
        if start:
            self._check_start(start, h)
        if type(k) is tuple and not is_mean and k[0] > k[1]:
            raise ValueError(f"k must have the lower sum's value, the smaller, first, not {self.k}")
        if self._statistic.discrete:
            k, h, start = _as_fraction(k), _as_fraction(h), _as_fraction(start)
        self._set(k=k, h=h, sided=sided, head_start=start)

    def _check_start(self, head_start: float | Pair, h: float | Pair) -> None:
        for start, limit in zip(_as_pair(head_start), _as_pair(h), strict=True):
            if start > limit:
                raise ValueError(
                    f"head_start must be at most h = {float(limit):g}, not {self.head_start}"
                )

    @classmethod
    @keeps_law
    @serves_digits
    @documented(TARGETS, PLOTTED_DATA, ESTIMATION)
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
        for_shift: float | tuple[float, float] | None = None,
        start: str = "zero",
        statistic: str = "mean",
        shewhart: float | None = None,
        dist: Any = "normal",
        process: Any = None,
        for_scale: float | None = None,
        reference: int | None = None,
        guarantee: float | None = None,
        estimate: str = "both",
        estimator: str | None = None,
        digits: int | None = None,
    ) -> Self:
        """The chart whose limit, the same for both sums, meets one in-control target.

        Give `k`, or else `for_shift` or `for_scale` to have `k` chosen too.

        Parameters
        ----------
        for_shift
            Choose the `k` that has the least ARL at this shift. For two numbers, a lower and a
            higher shift, choose the one with the least average ARL over that range.
        for_scale
            Choose the `k` of the likelihood ratio test for a change by this factor. The factor
            multiplies the mean of counts or of times, and sigma on a chart of variances.

        Examples
        --------
        >>> round(CUSUM.design(k=0.1, arl0=200).h, 4)
        11.0194
        """
        goal = Phase1Goal.given(arl0, median, quantile, reference, guarantee, estimate, estimator)
        sided = choice("sided", sided, SIDES)
        plotted = statistic_of(str(statistic), integer("n", n, 1, MAX_N))
        if process is not None or not is_usual(dist):
            dist = cls(0, _ANY_H, n=n, statistic=statistic)._data(dist, process)
        if for_scale is not None or (k is None and for_shift is not None and plotted.discrete):
            k, for_shift = _reference_value(plotted, sided, k, for_shift, for_scale, dist), None
        shift = shift_to_detect("k", k, for_shift, sided, statistic)
        state = design_start(start, shift)
        head = float(max(_as_pair(_checked("head_start", head_start, sided, low=0))))
        options: dict[str, Any] = {"sided": sided, "n": n, "head_start": head_start}
        options |= {"statistic": statistic, "shewhart": shewhart}

        def designed(k: float | Pair) -> Any:
            if plotted.discrete:
                return cls(k, head or _LEAST_H, **options)._attainable(dist).meeting(goal)
            chart = cls(k, _ANY_H, **options)
            chart._set(h=chart._limit_for(goal, dist))  # the chart is still being made
            return chart

        if k is not None:
            if plotted.name != "mean":
                cls(k, _ANY_H, **options)._warn_if_sum_grows()
            return designed(k)
        # The best k is near half the shift. Beyond the largest, even h = 0 gives too long a run.
        largest = 0.9999 * float(-ndtri(1 / _one_sided_arl(goal, sided))) - head / 2
        least, usual = half_shifts(shift, plotted.n)
        high = max(min(2 * usual, largest), 1e-3)
        return optimal_design(designed, shift, min(least, high) / 20, high, dist, state)

    def _limit_for(self, goal: Phase1Goal, dist: Any) -> float:
        """The h with which a chart like this one, of a continuous statistic, meets a goal."""
        points, scheme = self._points(dist=dist), self._continuous_scheme()

        def length(h: float) -> RunLength:
            scheme.h = h, h
            return goal.length(self, scheme, points)

        mean, sd = (0, 1) if self.statistic == "mean" else self._statistic.moments()
        low, high = self._reference_values
        gaps = self._on_watched_sides(mean - low, high - mean)
        allowance = float(min(gap for gap in gaps if gap is not None) / sd)
        allowance = constant("k", max(allowance, 0), high=1000)
        guess, rate = _siegmund_limit(allowance, _one_sided_arl(goal, self.sided))
        least = max(float(max(_as_pair(self.head_start))), _LEAST_H)
        return calibrate_finite(goal, length, "h", guess * sd, least, _LARGEST_H * sd, rate / sd)

    def _attainable(self, dist: object = "normal") -> AttainableDesigns:
        guess = 3 * self._statistic.moments().sd
        return decision_intervals(self, self._discrete_scheme.machine, guess, dist)

    @classmethod
    def _from_options(cls, options: Mapping[str, Any], *, design: bool = False) -> Self:
        chart = super()._from_options(options, design=design)
        if "h" in options:
            chart._warn_if_sum_grows()
        return chart

    def _warn_if_sum_grows(self) -> None:
        """A sum that grows in control is a timer. It comes of taking k to be in sigmas."""
        if self.statistic == "mean":
            return
        mean, (low, high) = (
            float(self._statistic.moments().mean),
            map(float, self._reference_values),
        )
        below, above = self._on_watched_sides(low > mean + _ROUNDING, high < mean - _ROUNDING)
        if below or above:
            warnings.warn(
                f"the {'lower' if below else 'upper'} sum grows in control, as its k is "
                f"{'above' if below else 'below'} the statistic's mean, {mean:.6g}: k is in the "
                "statistic's own units, and two sides need a pair",
                DesignWarning,
                stacklevel=3,
            )

    def _update_rule(self) -> CusumRule:
        mean, sd = map(float, self._statistic.moments())
        k, h, start = map(_as_pair, (self._reference_values, self.h, self.head_start))
        return CusumRule(k, h, start, self.sided, self.shewhart, mean, sd)

    def _run_on(self, points: PlottedPoints) -> Run[Self]:
        sums, signals = self._follow(points)
        if self._statistic.discrete:
            sums = self._on_lattice(sums)
        low, high = map(float, _as_pair(self.h))
        upper, lower = sums[-1], 0.0 - sums[0]  # which, unlike -sums[0], gives no -0.0
        shown, series = lower if self.sided == "lower" else upper, {}
        if self.sided == "two":
            shown = np.where(upper >= -lower * (high / low), upper, lower)
            series = {"upper": upper, "lower": lower}
        limits = self._on_watched_sides(-low, high)
        return Run(self, points.samples, shown, limits, signals, "cumulative sum", {}, series)

    def _on_lattice(self, sums: Floats) -> Floats:
        """Sums of whole numbers without their rounding errors, as the fractions that they are."""
        constants = *_as_pair(self.k), *_as_pair(self.head_start)
        parts = math.lcm(*(real("k", each).denominator for each in constants))
        return np.round(sums * parts) / parts if parts < _FINEST_LATTICE else sums

    def _summed(self, samples: Samples) -> Floats:
        """What the sums are of, in the data's units; NaN for signs and ranks, which have none."""
        statistic = self._statistic
        if statistic.discrete and not isinstance(statistic, CountStatistic):
            return np.full(len(samples.index), np.nan)
        return statistic.plotted(samples.values, 0.0)

    @property
    def _reference_values(self) -> Pair:
        """The values of the statistic below and above which the sums grow."""
        low, high = _as_pair(self.k)
        return -low if self.statistic == "mean" else low, high

    def _scheme(self) -> CUSUMScheme | DiscreteCusum:
        return self._discrete_scheme if self._statistic.discrete else self._continuous_scheme()

    def _continuous_scheme(self) -> CUSUMScheme:
        k, h, start = self._reference_values, _as_pair(self.h), _as_pair(self.head_start)
        is_two_sided, law = self.sided == "two", self._in_control_law
        return CUSUMScheme(k, h, start, is_two_sided, self._sign, law, self.shewhart)

    @cached_property
    def _discrete_scheme(self) -> DiscreteCusum:
        return _discrete_cusum(self.statistic, self.n, self._update_rule())

    def _reason(self, rule: str, point: SignalPoint) -> str:
        if rule in ("lower", "upper"):
            return f"the {rule} cumulative sum was beyond its control limit"
        return super()._reason(rule, point)


@lru_cache(maxsize=64)
def _discrete_cusum(statistic: str, n: int, rule: CusumRule) -> DiscreteCusum:
    """Equal charts share their scheme, and so the chain that it has built."""
    plotted = statistic_of(statistic, n)
    assert isinstance(plotted, Discrete)
    return DiscreteCusum(plotted, rule)


def _checked(name: str, given: Any, sided: str, **bounds: float) -> Any:
    """A checked constant, or a pair of them. The command gives a pair as text."""
    if isinstance(given, str):
        words = re.split(r"[,:\s]+", given.strip())
        given = words if len(words) > 1 else given
    if not isinstance(given, _SEQUENCES) or np.shape(given) == ():
        return constant(name, given, **bounds)
    if len(given) != 2 or sided != "two":
        raise ValueError(
            f"{name} must be a number, or for a two-sided chart a pair (lower, upper): {given!r}"
        )
    return tuple(constant(name, each, **bounds) for each in given)


def _as_pair(given: Any) -> Any:
    return given if type(given) is tuple else (given, given)


def _as_fraction(number: Any) -> Any:
    """A constant or a pair, with a float such as 1 / 23 as the fraction that it stands for."""
    if type(number) is tuple:
        return tuple(map(_as_fraction, number))
    if type(number) is not float or round(number, _TYPED_DECIMALS) == number:
        return number
    simple = Fraction(number).limit_denominator(_SIMPLE_DENOMINATOR)
    return plain(simple) if float(simple) == number else number


def _reference_value(
    statistic: Statistic, sided: str, k: object, shift: Any, scale: Any, dist: object
) -> Any:
    """The k that best tells a change of a discrete statistic, or of a variance, from none."""
    is_served = isinstance(statistic, Discrete | Variance | Exponential)
    if scale is not None and not (is_served and k is None and shift is None):
        raise ValueError(
            "for_scale goes with a chart of counts or of the variance, or of exponential times, in "
            "place of k and for_shift"
        )
    if isinstance(statistic, Discrete):
        return _discrete_reference_value(statistic, sided, shift, scale, dist)
    return _gamma_reference_value(scale, 2 if isinstance(statistic, Variance) else 1, sided)


def _discrete_reference_value(
    statistic: Discrete, sided: str, shift: Any, scale: Any, dist: object
) -> Any:
    """The k for a change, and for two sides also that for the opposite change."""
    if scale is not None and not isinstance(statistic, CountStatistic):
        raise ValueError(f"for_scale goes with counts: for {statistic.name}, give for_shift")
    shift = constant("for_shift", shift or 0)
    scale = real("for_scale", 1 if scale is None else scale, above=0)
    is_rise = shift > 0 or scale > 1
    if (shift == 0 and scale == 1) or sided == ("lower" if is_rise else "upper"):
        raise ValueError(f"the change to be detected must be one that sided={sided!r} can detect")
    k = rounded_reference_value(statistic, statistic.law(shift, scale, dist))
    if sided != "two":
        return k
    opposite = rounded_reference_value(statistic, statistic.law(-shift, 1 / scale, dist))
    return min(k, opposite), max(k, opposite)


def _gamma_reference_value(scale: object, power: int, sided: str) -> float | Pair:
    """The variance or time at which the likelihood ratio is 1; for two sides, also for 1 / scale.

    Its mean goes as this power of the scale.
    """
    ratio = float(real("for_scale", scale, low=1e-3, high=1e3)) ** power
    if ratio == 1 or sided == ("lower" if ratio > 1 else "upper"):
        raise ValueError(f"the change to be detected must be one that sided={sided!r} can detect")
    k = ratio * math.log(ratio) / (ratio - 1)
    return (min(k, k / ratio), max(k, k / ratio)) if sided == "two" else k


def _one_sided_arl(goal: Phase1Goal, sided: str) -> float:
    """About the ARL0 that each sum needs, since the rates of two sums' false alarms add."""
    return 2 * goal.arl if sided == "two" else goal.arl


def _siegmund_limit(k: float, arl: float) -> tuple[float, float]:
    """The h for a one-sided ARL by Siegmund's (1985) approximation, and the slope of log ARL.

    The approximation is 2 k^2 ARL = exp(x) - x - 1, where x = 2 k (h + 1.166).
    """
    if k < 1e-6:  # in the limit, ARL = (h + 1.166)^2
        return math.sqrt(arl) - OVERSHOOT, 2 / math.sqrt(arl)
    target = 2 * k * k * arl
    x = math.log(1 + target + math.sqrt(2 * target))
    for _ in range(3):  # steps of Newton's method, which are plenty for a first guess
        x -= (math.expm1(x) - x - target) / math.expm1(x)
    h = max(x / (2 * k) - OVERSHOOT, 0.05)  # a large k would give a negative guess
    return h, 2 * k * math.expm1(x) / target
