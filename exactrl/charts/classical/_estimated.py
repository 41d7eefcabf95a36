"""What a chart can do once it has a statistic and a scheme, and its parameters may be estimates.

That is to give its run length averaged over Phase I, the distribution of its conditional ARL, and
the size of Phase I that it needs. `solvers/phase1` does the computing.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, cast

from exactrl.charts._base import Chart
from exactrl.charts._data import described, warn_if_law_of_mean
from exactrl.charts.classical._phase1 import MAX_REFERENCE, Phase1, averaged, left_to_estimate
from exactrl.charts.classical._phase1_goal import Phase1Goal
from exactrl.charts.classical._reference_sizes import lists_sizes
from exactrl.files._samples import Samples
from exactrl.numerics._checks import choice, constant, integer, real
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._precision import FLOAT, Precision
from exactrl.numerics._roots import last_true
from exactrl.processes._arma import ARMA
from exactrl.processes._distributions import Distribution, distribution
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._steady import STARTS
from exactrl.solvers._scheme import PREVIEW_DIGITS, Scheme
from exactrl.solvers.phase1._averaged import UnconditionalLaw
from exactrl.solvers.phase1._conditional import ConditionalARL, by_digits
from exactrl.solvers.phase1._lattice_ewma import EwmaAverage, RoundedAverage, RoundedConditionalARL
from exactrl.statistics._law import Timeline
from exactrl.statistics._statistic import Statistic

MAX_TAU = 10**9
PERCENTILES = {"arl0_p10": 0.1, "arl0_p50": 0.5, "arl0_p90": 0.9}
"""Those of the conditional ARL0 that `monitor` shows, by their keys."""
_USUAL_NEED = 100  # samples, from which the search for the size that is needed begins
# With fewer samples than this the conditional ARL is so widely spread that only so many digits of
# its percentiles come quickly.
_SMALL_REFERENCE, _SMALL_REFERENCE_DIGITS = 20, 3
_ROUGHEST = 1.7  # decimal places of log(ARL), which give two digits of the ARL to about a unit


class Estimating(Chart):
    """A chart whose in-control parameters may be estimates.

    Parameters
    ----------
    reference
        The number of Phase I samples from which the parameters are estimated; without it they are
        known.
    estimate
        What is estimated: both, center or sigma.
    guarantee
        The share of Phase I samples whose own ARL0 must reach arl0.
    """

    n: int
    statistic: str

    @property
    @abstractmethod
    def _statistic(self) -> Statistic: ...

    @abstractmethod
    def _scheme(self) -> Scheme: ...

    def _data(self, dist: object, process: object = None, after: object = None) -> object:
        """What stands for `dist` from here on, from the public arguments of these names."""
        if process is None and after is None and type(dist) is str and dist == "normal":
            return dist
        data = described(dist, process, after)
        if isinstance(data, ARMA) and self.statistic != "mean":
            raise AccuracyError(
                f"on dependent data only charts of means are computed: for {self.statistic}, use "
                "simulate"
            )
        if process is None and self.statistic == "mean" and not isinstance(data, ARMA):
            if self._largest_n > 1:
                warn_if_law_of_mean(self._largest_n, dist=dist, after=after)
            return distribution(data)
        return data

    @property
    def _largest_n(self) -> int:
        return self.n

    def _timeline(
        self,
        shift: object = 0,
        scale: object = 1,
        dist: object = "normal",
        start: str = "zero",
        tau: object = 0,
        drift: object = 0,
        exact: bool = False,
    ) -> Timeline:
        """The laws of the plotted points, from the public arguments of these names."""
        law = self._statistic.exact_law if exact else self._statistic.law
        before = dist.in_control if isinstance(dist, Distribution) else dist
        points = Timeline(law(0, 1, before), law(shift, scale, dist), n=self.n)
        are_defaults = (start, type(tau), type(drift)) == ("zero", int, int) and not (tau or drift)
        if not are_defaults:  # which need no checks
            points.start = choice("start", start, STARTS)
            points.tau = integer("tau", tau, 0, MAX_TAU)
            points.drift = constant("drift", drift)
        if points.tau and points.start != "zero":
            why = "start='conditional' is the limit as tau grows"
            raise ValueError(f"give tau or start={start!r}, not both: {why}")
        if self.statistic == "median":
            points.n = 1  # it is in the units of one observation, so a drift takes no root of n
        elif points.drift and self.statistic != "mean":
            raise ValueError(f"drift is computed for means: for {self.statistic}, use simulate")
        return points

    @by_digits
    def conditional_arl(
        self,
        shift: float = 0,
        *,
        reference: int | None = None,
        scale: float = 1,
        dist: Any = "normal",
        process: Any = None,
        after: Any = None,
        start: str = "zero",
        estimate: str = "both",
        estimator: str | None = None,
        digits: int | None = None,
    ) -> ConditionalARL:
        """The distribution, over Phase I samples, of the ARL given their estimates.

        `reference` is their size, which only a chart of exceedances knows already. With `start`,
        each user's chart is in its own steady state when the change comes.

        Examples
        --------
        >>> from exactrl import Shewhart
        >>> round(Shewhart(n=5).conditional_arl(reference=25).sf(370), 8)
        0.40557751
        """
        reference = self._usual_reference() if reference is None else reference
        phase1 = Phase1.of(reference, estimate, estimator)
        if phase1 is None:
            raise TypeError("reference must be given: the size of Phase I")
        points = self._timeline(shift, scale, self._data(dist, process, after), start)
        law = self._averaged(self._scheme(), points, scale, phase1)
        kind = RoundedConditionalARL if isinstance(law, EwmaAverage) else ConditionalARL
        return kind(law, Precision.of(digits))

    def reference_needed(
        self,
        arl0: float = 370,
        guarantee: float = 0.9,
        *,
        estimate: str = "both",
        estimator: str | None = None,
    ) -> int:
        """The fewest Phase I samples with which a share `guarantee` of users get this ARL0.

        It raises ValueError if no number is enough. `guarantee` is at least 0.5.

        Examples
        --------
        >>> from exactrl import Shewhart
        >>> Shewhart(n=5).reference_needed(arl0=200, guarantee=0.9)
        65
        """
        real("guarantee", guarantee, low=0.5)
        target = Phase1Goal.given(arl0, None, None, 1, guarantee, estimate, estimator)
        scheme, points = self._scheme(), self._timeline()

        def is_too_few(m: int) -> bool:
            phase1 = Phase1.of(m, estimate, estimator)
            return target.excess(self._length(scheme, points, 1, FLOAT, phase1)) < -2 * target.close

        known = self.arl()
        if known <= target.value:
            raise ValueError(
                f"no Phase I is enough for {target.describe()}: with known parameters the ARL0 is "
                f"only {known:.7g}, so widen the limits"
            )
        least = 2 if self.n == 1 and estimate != "center" else 1  # one value gives no sigma
        last = last_true(is_too_few, least, MAX_REFERENCE, _USUAL_NEED)
        if last == MAX_REFERENCE:
            raise ValueError(
                f"no Phase I of up to {last:,} samples is enough for {target.describe()}"
            )
        return least if last is None else last + 1

    def _lists_sizes(self, reference: object) -> bool:
        return lists_sizes(reference, counts=self._statistic.discrete)

    def _usual_reference(self) -> int | None:
        """The size of Phase I, if it is part of the statistic."""
        return None

    def _length(
        self,
        scheme: Scheme,
        points: Timeline,
        scale: float,
        precision: Precision,
        phase1: Phase1 | None,
    ) -> RunLength:
        """The run length for known parameters, or averaged over a Phase I if there is one."""
        if phase1 is None:
            return scheme.run_length(points, precision)
        if precision.exact and self.statistic == "mean":
            raise AccuracyError("an average over the estimates has no formula: use digits")
        law = self._averaged(scheme, points, scale, phase1)
        return (RoundedAverage if isinstance(law, EwmaAverage) else RunLength)(law, precision)

    def _averaged(
        self, scheme: Scheme, points: Timeline, scale: float, phase1: Phase1
    ) -> UnconditionalLaw:
        if points.drift:
            raise ValueError("drift is not computed with a reference: use simulate")
        return averaged(self._statistic, scheme, points, float(real("scale", scale)), phase1)

    def _as_estimated(self, reference: Samples, options: Mapping[str, Any]) -> dict[str, Any]:
        """The percentiles of the conditional ARL0, if `monitor` estimates what the chart uses."""
        estimate = left_to_estimate(options)
        if estimate and self.statistic == "median":
            return {"arl0_for": "known parameters"}
        if estimate is None or (estimate == "center" and self._statistic.watches == "scale"):
            return {}
        phase1 = cast(Phase1, Phase1.of(reference, estimate, options.get("estimator")))
        return percentiles(self, phase1)

    def _when_in_control(self) -> tuple[Statistic, Scheme, Timeline]:
        return self._statistic, self._scheme(), self._timeline()

    @classmethod
    def _for_phase1(cls, reference: object, options: Mapping[str, Any]) -> dict[str, Any]:
        """The further arguments of `design`, when `monitor` is asked for a guarantee."""
        if "guarantee" not in options:
            return {}
        estimate = options.get("estimate") or left_to_estimate(options)
        if reference is None or estimate is None:
            raise ValueError("guarantee allows for what is estimated, so it needs a reference")
        return {"reference": reference, "estimate": estimate, "estimator": options.get("estimator")}


@lru_cache(maxsize=256)  # stages are often of one size
def percentiles(chart: Any, phase1: Phase1) -> dict[str, Any]:
    """The percentiles of the conditional ARL0 that `monitor` shows, to the digits had quickly."""
    statistic, scheme, points = chart._when_in_control()
    scheme, digits = scheme.for_preview(points)
    if phase1.m < _SMALL_REFERENCE:
        digits = min(digits, _SMALL_REFERENCE_DIGITS)
    rough = digits + 1 if digits > PREVIEW_DIGITS else _ROUGHEST
    law = averaged(statistic, scheme, points, 1, replace(phase1, rough=rough))
    arls = ConditionalARL(law).ppf([*PERCENTILES.values()])
    return {key: float(f"{arl:.{digits}g}") for key, arl in zip(PERCENTILES, arls, strict=True)}
