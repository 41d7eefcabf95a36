"""The chart of Shiryaev (1963) and Roberts (1966)."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Self

from exactrl.charts._design_digits import serves_digits
from exactrl.charts._over_shifts import design_start
from exactrl.charts.classical._base import PlottedPoints
from exactrl.charts.classical._memory import (
    OVERSHOOT,
    MemoryChart,
    half_shifts,
    optimal_design,
    shift_to_detect,
)
from exactrl.charts.classical._other_laws import keeps_law
from exactrl.charts.classical._phase1_goal import Phase1Goal
from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import ESTIMATION, PLOTTED_DATA, SAMPLES, TARGETS
from exactrl.monitoring._run import Run
from exactrl.numerics._checks import choice, constant
from exactrl.runlength._distribution import RunLength
from exactrl.schemes._shiryaev_roberts import ShiryaevRobertsRule
from exactrl.solvers._target import calibrate
from exactrl.solvers.recursions._shiryaev_roberts import ShiryaevRobertsScheme


@documented(SAMPLES)
@dataclass(frozen=True)
class ShiryaevRoberts(MemoryChart, name="shiryaev-roberts"):
    """The Shiryaev-Roberts chart, which adds up the likelihood ratios of a shift in the mean.

    With x a sample's mean in its own standard deviations, the statistic R becomes (1 + R) exp(2k(x
    - k)). The result of `monitor` shows R up to 1e300.

    Parameters
    ----------
    k
        Half the shift to be detected, in standard deviations of one plotted point.
    h
        The control limit. The chart signals when its statistic R exceeds this.
    sided
        The direction of the shift to detect: "upper" or "lower".
    head_start
        The value at which R starts.

    Examples
    --------
    >>> round(ShiryaevRoberts(k=0.5, h=560.37).arl(1), 6)
    11.144072
    """

    k: float
    h: float
    _: KW_ONLY
    sided: str = "upper"
    n: int = 1
    head_start: float = 0

    _constants = ("h",)
    _moments_in_rule = ()
    _logarithmic: ClassVar[bool] = True

    def __post_init__(self) -> None:
        h, start = constant("h", self.h, above=0), constant("head_start", self.head_start, low=0)
        if start > h:
            raise ValueError(f"head_start must be at most h = {float(h):g}, not {self.head_start}")
        if self.sided == "two":
            raise ValueError("sided must be upper or lower: for both sides, use a CUSUM")
        k, sided = constant("k", self.k, above=0), choice("sided", self.sided, ("upper", "lower"))
        self._set(k=k, h=h, sided=sided, head_start=start)
        self._check_shared()

    @classmethod
    @keeps_law
    @serves_digits
    @documented(TARGETS, PLOTTED_DATA, ESTIMATION)
    def design(
        cls,
        k: float | None = None,
        *,
        sided: str = "upper",
        n: int = 1,
        head_start: float = 0,
        arl0: float | None = None,
        median: int | None = None,
        quantile: Sequence[float] | None = None,
        for_shift: float | tuple[float, float] | None = None,
        start: str = "zero",
        dist: Any = "normal",
        process: Any = None,
        reference: int | None = None,
        guarantee: float | None = None,
        estimate: str = "both",
        estimator: str | None = None,
        digits: int | None = None,
    ) -> Self:
        """The chart whose limit meets one in-control target.

        Give `k`, or else `for_shift` to have `k` chosen too.

        Parameters
        ----------
        for_shift
            Choose the `k` that has the least ARL at this shift. For two numbers, a lower and a
            higher shift, choose the one with the least average ARL over that range.

        Examples
        --------
        >>> round(ShiryaevRoberts.design(k=0.5, arl0=1000).h, 2)
        559.93
        """
        goal = Phase1Goal.given(arl0, median, quantile, reference, guarantee, estimate, estimator)
        shift = shift_to_detect("k", k, for_shift, sided)
        state = design_start(start, shift)
        like = cls(1 if k is None else k, 1e300, sided=sided, n=n, head_start=head_start)
        dist = like._data(dist, process)

        def designed(k: float) -> Any:
            def length(h: float) -> RunLength:
                return goal.length(like, replace(like, k=k, h=h)._scheme(), like._points(dist=dist))

            # In control R - t is a martingale, so the ARL is h times the mean overshoot.
            start = max(float(like.head_start), 1e-300)
            guess = (goal.arl + start) * math.exp(-OVERSHOOT * min(k, 100))
            return replace(like, k=k, h=calibrate(goal, length, "h", guess, start, 1e300))

        if k is not None:
            return designed(like.k)
        # The best k is near half the shift. Beyond 4, every k signals at once.
        least, usual = (min(half, 4) for half in half_shifts(shift, like.n))
        return optimal_design(designed, shift, least / 2, usual * 2 + 0.5, dist, state)

    def _update_rule(self) -> ShiryaevRobertsRule:
        return ShiryaevRobertsRule(self.k, self.h, self.head_start, self.sided)

    @property
    def _heading(self) -> str:
        return "Shiryaev-Roberts chart"

    def _run_on(self, points: PlottedPoints) -> Run[Self]:
        (ratios,), signals = self._follow(points)
        limits = None, float(self.h)
        return Run(self, points.samples, ratios, limits, signals, "sum of likelihood ratios")

    def _scheme(self) -> ShiryaevRobertsScheme:
        return ShiryaevRobertsScheme(self.k, self.h, self.head_start, self._sign)
