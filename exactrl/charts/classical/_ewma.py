"""The exponentially weighted moving average chart."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from exactrl.charts._data import is_usual
from exactrl.charts._design_digits import serves_digits
from exactrl.charts._over_shifts import delay_at, design_start
from exactrl.charts.classical._attainable import EstimatedDesigns, sigma_limits
from exactrl.charts.classical._base import PlottedPoints
from exactrl.charts.classical._finite_design import calibrate_finite
from exactrl.charts.classical._lines import Pair, limits_of, sides_of
from exactrl.charts.classical._memory import (
    SIDES,
    MemoryChart,
    optimal_design,
    shift_to_detect,
)
from exactrl.charts.classical._other_laws import keeps_law
from exactrl.charts.classical._phase1_goal import Phase1Goal
from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import ESTIMATION, MEMORY, PLOTTED_DATA, SAMPLES, TARGETS
from exactrl.monitoring._run import Run
from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._checks import choice, constant
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import MaybeNone
from exactrl.rules._parse import parse_rule
from exactrl.runlength._distribution import RunLength
from exactrl.schemes._ewma import EwmaRule
from exactrl.solvers._discrete_schemes import DiscreteEwma
from exactrl.solvers._limits import unbiasing_tilt
from exactrl.solvers.recursions._ewma import EWMAScheme
from exactrl.statistics._exceedance import Exceedance
from exactrl.statistics._lattice import Discrete

_LEAST_LAM = 0.001  # that `design` tries
_LEAST_L, _LARGEST_L = 1e-6, 1e3  # likewise
_ANY_L = 1e9  # stands for the limit while it is being found, and lies beyond any head start
_STEPS_OF_L = 1000  # for a discrete statistic, L is found to a thousandth
_ROUNDING = 1e-13  # the share by which a head start on a limit may seem to pass it


class _Levels(NamedTuple):
    """Heights on the chart in the units of L. A lower chart is mirrored, to look like an upper."""

    floor: float
    """The lower limit of a two-sided chart, or else the barrier, which may be -inf."""
    start: float
    limit: float


@documented(MEMORY, SAMPLES)
@dataclass(frozen=True)
class EWMA(MemoryChart, name="ewma"):
    """An exponentially weighted moving average of sample means, or of another statistic.

    With x the plotted point, the average z becomes (1 - lam) z + lam x. The chart signals when z is
    beyond a limit.

    Parameters
    ----------
    L
        The control limit, in steady-state standard deviations of the average.
    head_start
        The value at which the average starts. With 0 it starts at the in-control mean. For means it
        is in the units of `L`, and on a one-sided chart it counts towards the limit. For other
        statistics it is in their own units.
    barrier
        For a one-sided chart, how far the average may move away from its limit. It is 0 or less, in
        the units of `L`, and 0 holds the average at the in-control mean. With -inf there is no
        barrier. In Python, None means the same.
    limits
        The lower and the upper limit in the statistic's own units, in place of `L`. A side without
        a limit has None. The command takes them as LOWER:UPPER. It also takes "sigma" or
        "unbiased", to have such limits designed.
    varying
        Make the limits follow the exact standard deviation of the average at each point, so that
        they start narrow.

    Examples
    --------
    >>> round(EWMA(lam=0.1, L=2.814).run_length().mean(), 6)
    499.57955
    >>> round(EWMA(lam=0.1, statistic="variance", n=5, limits=(0.6, 1.55)).arl(scale=1.5), 8)
    6.72235228
    """

    lam: float
    L: float | MaybeNone = None
    _: KW_ONLY
    sided: str = "two"
    n: int = 1
    head_start: float = 0
    barrier: float | None = 0
    statistic: str = "mean"
    limits: Pair | str | None = None
    varying: bool = False
    shewhart: float | None = None

    _constants = ("L", "limits")
    _quiet = ("L", "statistic", "limits", "varying", "shewhart")

    def __post_init__(self) -> None:
        """Check the constants. `limits` with one side make the chart one-sided."""
        sided, L, limits = choice("sided", self.sided, SIDES), self.L, self.limits
        if limits is None and L is None:
            raise TypeError("L must be given, or else limits")
        if limits is None:
            L = constant("L", L, above=0)
        elif L is not None:
            raise ValueError("give L or limits, not both")
        else:
            limits = limits_of(limits)
            watched = sides_of(limits)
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
        """Check that the limits enclose the in-control mean and the head start."""
        (low, start, high), (mean, sd) = self._levels, self._statistic.moments()
        if high <= 0 or (low >= 0 and self.sided == "two"):
            raise ValueError(f"limits must lie beyond the in-control mean, {mean:g}: {self.limits}")
        if not low - _ROUNDING * abs(low) <= start <= high * (1 + _ROUNDING):
            if self.statistic != "mean":
                low, high = sorted(
                    mean + self._sign * sd * self._steady_sd * x for x in (low, high)
                )
            name = "L = " if self.statistic == "mean" and not self.limits else ""
            raise ValueError(
                f"head_start must be from {low:g} to {name}{high:g}, not {float(self.head_start):g}"
            )

    @classmethod
    @keeps_law
    @serves_digits
    @documented(TARGETS, PLOTTED_DATA, ESTIMATION)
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
        for_shift: float | tuple[float, float] | None = None,
        start: str = "zero",
        statistic: str = "mean",
        limits: str = "sigma",
        varying: bool = False,
        shewhart: float | None = None,
        dist: Any = "normal",
        process: Any = None,
        reference: int | None = None,
        guarantee: float | None = None,
        estimate: str = "both",
        estimator: str | None = None,
        digits: int | None = None,
    ) -> Self:
        """The chart whose limit meets one in-control target.

        Give `lam`, or else `for_shift` to have `lam` chosen too.

        Parameters
        ----------
        for_shift
            Choose the `lam` that has the least ARL at this shift. For two numbers, a lower and a
            higher shift, choose the one with the least average ARL over that range.
        limits
            The kind of limits. With "sigma" they are equally far from the in-control mean. With
            "unbiased" they are placed so that the ARL is highest in control.

        Examples
        --------
        >>> round(EWMA.design(lam=0.1, arl0=500).L, 6)
        2.81431
        """
        goal = Phase1Goal.given(arl0, median, quantile, reference, guarantee, estimate, estimator)
        kind = choice("limits", limits, ("sigma", "unbiased"))
        options: dict[str, Any] = {"sided": sided, "n": n, "head_start": head_start}
        options |= {"barrier": barrier, "statistic": statistic}
        options |= {"varying": varying, "shewhart": shewhart}
        shift = shift_to_detect("lam", lam, for_shift, sided, statistic)
        state = design_start(start, shift)
        if process is not None or not is_usual(dist):
            dist = cls(1 if lam is None else lam, _ANY_L, **options)._data(dist, process)
        found: dict[float, float] = {}  # the L for each lam tried, as a guess for a near one

        def designed(lam: float) -> Any:
            like = cls(lam, _ANY_L, **options)
            if isinstance(like._statistic, Discrete):
                choice("limits, for whole numbers,", kind, ("sigma",))
                return like._discrete_design(like._statistic, goal, dist)
            near = (L for other, L in found.items() if abs(other / like.lam - 1) < 0.01)
            found[like.lam] = like._limit_for(goal, dist, next(near, None))
            chart = cls(lam, found[like.lam], **options)
            return chart._unbiased(goal, dist) if kind == "unbiased" else chart

        if lam is not None:
            return designed(lam)
        if varying and dist == "normal" and not (head_start or shewhart or goal.phase1):
            # Narrow first limits favour the least lam, which a search would approach only slowly.
            least, next_least = designed(_LEAST_LAM), designed(1.001 * _LEAST_LAM)
            if delay_at(least, shift, start=state) < delay_at(next_least, shift, start=state):
                return least
        return optimal_design(designed, shift, _LEAST_LAM, 1, dist, state)

    def _limit_for(self, goal: Phase1Goal, dist: Any, guess: float | None) -> float:
        """The L with which a chart like this one, of a continuous statistic, meets a goal."""
        scheme, points = self._continuous_scheme(), self._points(dist=dist)

        def length(L: float) -> RunLength:
            scheme.L = L
            return goal.length(self, scheme, points)

        if guess is None:
            # The average has about one fresh chance to cross in each 1 / (4 lam) points.
            chances = goal.arl * min(1, 4 * float(self.lam)) + 1
            guess = float(-ndtri(0.5 / chances))
        start = self._levels.start if self.head_start else 0
        least = max(abs(start) if self.sided == "two" else start, _LEAST_L)
        return calibrate_finite(goal, length, "L", guess, least, _LARGEST_L)

    def _discrete_design(self, statistic: Discrete, goal: Phase1Goal, dist: Any) -> Self:
        """The chart with the least L, in thousandths, whose ARL0 is sure to reach a goal."""
        if self.lam < 1 and (goal.phase1 or isinstance(statistic, Exceedance)):
            raise AccuracyError(
                "an EWMA of whole numbers is not designed on average over Phase I, as each trial "
                "takes seconds: try some L with run_length, or use simulate"
            )
        if self.lam == 1:
            return sigma_limits(self, statistic, parse_rule("we1"), dist).meeting(goal)
        first = math.floor(_STEPS_OF_L * abs(self._levels.start)) + 1

        def nth_limit(index: int) -> float:
            return (first + index) / _STEPS_OF_L

        count, usual = 10 * _STEPS_OF_L, int(2.5 * _STEPS_OF_L) - first  # up to 10, from L = 2.5
        chart = EstimatedDesigns(self, "L", nth_limit, count, usual, dist).meeting(goal)
        while goal.steps is None and not chart.run_length(dist=dist)._surely_reaches(goal.value):
            chart = replace(chart, L=round(chart.L + 1 / _STEPS_OF_L, 3))
        return chart

    def _unbiased(self, goal: Phase1Goal, dist: Any) -> Self:
        """The chart that meets the same goal with limits at which its ARL peaks in control."""
        if self.sided != "two":
            raise ValueError("limits='unbiased' goes with a two-sided chart only")
        mean, sd = map(float, self._statistic.moments())
        levels, points = self._levels, self._points(dist=dist)

        @cache
        def designed(tilt: float) -> Any:
            """The upper limit is exp(tilt / 2) times as far from the mean as the lower."""
            reaches = -math.exp(-tilt / 4), math.exp(tilt / 4)

            def chart(L: float) -> "EWMA":
                low, high = (mean + L * sd * self._steady_sd * reach for reach in reaches)
                return replace(self, L=None, limits=(low, high))

            def length(L: float) -> RunLength:
                return goal.length(self, chart(L)._scheme(), points)

            least = max(levels.start / reaches[0], levels.start / reaches[1], _LEAST_L)
            return chart(calibrate_finite(goal, length, "L", levels.limit, least, _LARGEST_L))

        return designed(
            unbiasing_tilt(lambda tilt: designed(tilt)._log_arl_slope(dist, self._steady_sd))
        )

    @property
    def limit(self) -> float:
        """The limit in standard deviations of one plotted point: L sqrt(lam / (2 - lam))."""
        if self.L is None:
            raise AttributeError("this chart has limits in place of one limit")
        return self.L * self._steady_sd

    def _update_rule(self) -> EwmaRule:
        """The rule, with any `limits` and head start converted to the units of L."""
        (floor, start, limit), (mean, sd) = self._levels, self._statistic.moments()
        if self.L is not None:  # as it was given, without the rounding of the levels
            limit = self.L
        is_two_sided = self.sided == "two"
        return EwmaRule(
            lam=self.lam,
            L=(-floor if is_two_sided and self.limits else limit, limit),
            head_start=self._sign * start,
            sided=self.sided,
            barrier=None if is_two_sided or self.barrier is None else -self.barrier,
            varying=self.varying,
            shewhart=self.shewhart,
            mean=float(mean),
            sd=float(sd),
        )

    def _run_on(self, points: PlottedPoints) -> Run[Self]:
        drawn, signals = self._follow(points)
        center, (floor, _, limit) = points.center, self._levels
        width = points.deviation * self._steady_sd * (np.sqrt(drawn[1]) if self.varying else 1)
        lower = floor if self.sided == "two" else -limit
        limits = self._on_watched_sides(center + lower * width, center + limit * width)
        label = "EWMA" if self.statistic == "mean" else f"EWMA of the {self._statistic.label}"
        averages = center + points.deviation * drawn[0]
        return Run(self, points.samples, averages, limits, signals, label, {"center": center})

    @property
    def _steady_sd(self) -> float:
        """The average's steady-state standard deviation, in those of one point."""
        return math.sqrt(self.lam / (2 - self.lam))

    @property
    def _levels(self) -> _Levels:
        scheme = self._continuous_scheme()
        (space,) = scheme.spaces(DOUBLE)
        start = scheme.state_at(DOUBLE, scheme.start, scheme.start_value)
        unit = float(self.lam) / self._steady_sd  # the scheme's state is the average over lam
        return _Levels(float(space.low * unit), float(start * unit), float(space.high * unit))

    def _scheme(self) -> EWMAScheme | DiscreteEwma:
        statistic = self._statistic
        if not isinstance(statistic, Discrete):
            return self._continuous_scheme()
        assert not isinstance(self.limits, str)
        return DiscreteEwma(statistic, self._update_rule(), self.limits)

    def _continuous_scheme(self) -> EWMAScheme:
        """The recursion as the solvers of integral equations take it."""
        law = self._in_control_law
        assert not isinstance(self.limits, str)
        # A head start is in the units of L for means, and otherwise in the statistic's own.
        return EWMAScheme(
            lam=self.lam,
            L=self.L or 0,
            start=0 if law else self.head_start,
            two_sided=self.sided == "two",
            barrier=self.barrier,
            sign=self._sign,
            in_control=law,
            shewhart=self.shewhart,
            varying=self.varying,
            limits=self.limits,
            start_value=self.head_start if law and self.head_start else None,
        )

    def _parameters(self) -> dict[str, Any]:
        shown = super()._parameters()
        if self.sided == "two":
            del shown["barrier"]
        elif self.barrier is None:
            shown["barrier"] = -math.inf  # a blank cell would be read as the default
        return shown

    def _limits_in_words(self) -> dict[str, str]:
        (mean, sd), (floor, _, limit) = self._statistic.moments(), self._levels
        width, lower = sd * self._steady_sd, floor if self.sided == "two" else -limit
        limits = self._on_watched_sides(mean + lower * width, mean + limit * width)
        when = "final " if self.varying else ""
        return {when + name: words for name, words in self._limits_on_own_scale(*limits).items()}
