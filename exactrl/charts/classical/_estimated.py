"""Run lengths and designs that allow for parameters estimated from Phase I."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, singledispatch
from typing import Any, Self, cast

import numpy as np
from scipy.special import ndtr, ndtri

from exactrl.charts._base import Chart
from exactrl.charts.classical._reference_sizes import lists_sizes
from exactrl.files._samples import Samples, as_reference
from exactrl.numerics._checks import choice, constant, integer, real
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._precision import FLOAT, Precision
from exactrl.numerics._roots import last_true
from exactrl.processes._distributions import distribution
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._steady import STARTS
from exactrl.solvers._scheme import Scheme
from exactrl.solvers._target import Goal
from exactrl.solvers.phase1._averaged import Averaged
from exactrl.solvers.phase1._conditional import ConditionalARL, by_digits
from exactrl.solvers.phase1.estimates._law import OverEstimates
from exactrl.statistics._estimators import ESTIMATES, Sizes, unequal_law
from exactrl.statistics._estimators import estimator as estimator_of
from exactrl.statistics._law import Gaussian, PointLaw, Timeline
from exactrl.statistics._mean import ChangedLaw
from exactrl.statistics._sample_sizes import BySampleSize
from exactrl.statistics._statistic import Statistic

MAX_REFERENCE = 1_000_000
MAX_TAU = 10**9
PERCENTILES = {"arl0_p10": 0.1, "arl0_p50": 0.5, "arl0_p90": 0.9}


@dataclass(frozen=True)
class Phase1:
    """So many samples, and what is estimated from them and how."""

    m: int
    estimate: str = "both"
    estimator: str | None = None
    n: int | None = None
    """Their size, if it may differ from the chart's."""
    stretches: tuple[int, ...] | None = None
    sizes: Sizes = ()
    """Given only if they are unequal."""
    rough: float | None = None
    """The digits that will do for the conditional ARL, where all would take long."""

    @classmethod
    def of(cls, reference: object, estimate: str, estimator: str | None) -> Self | None:
        """From the public arguments of these names. Phase I's data stand for their size."""
        estimate = choice("estimate", estimate, ESTIMATES)
        if reference is None:
            if estimate != "both" or estimator is not None:
                raise ValueError("estimate and estimator need a reference: the size of Phase I")
            return None
        if estimate == "center" and estimator is not None:
            raise ValueError("estimator says how to find sigma, which estimate='center' knows")
        if not isinstance(reference, Samples) and not np.ndim(np.asarray(reference, dtype=object)):
            return cls(integer("reference", reference, 1, MAX_REFERENCE), estimate, estimator)
        samples = as_reference(reference, "error")
        m, n = samples.values.shape
        return cls(m, estimate, estimator, n, unbroken(samples))


def unbroken(samples: Samples) -> tuple[int, ...]:
    """The lengths of the parts that no gap breaks."""
    return tuple(map(len, np.split(samples.index, np.flatnonzero(np.diff(samples.index) > 1) + 1)))


def _as_gaussian(law: PointLaw) -> PointLaw:
    """The law of a normal mean, however `dist` spelled the standard normal."""
    if isinstance(law, BySampleSize):
        return replace(law, laws={size: _as_gaussian(each) for size, each in law.laws.items()})
    if isinstance(law, Gaussian):
        return law
    if isinstance(law, ChangedLaw) and law.change.dist == distribution("normal"):
        return Gaussian(law.change.shift, law.change.scale, law.change.n)
    raise ValueError(
        "the estimates' laws are known for normal data, with the mean 0 and the sigma 1 in "
        "control: for another dist, use simulate, with it as the process"
    )


@singledispatch
def averaged(
    statistic: Statistic, scheme: Scheme, points: Timeline, scale: float, phase1: Phase1
) -> Averaged:
    """The average over Phase I. A statistic that is not one of normal data registers its own."""
    errors, n = statistic.errors(scale), phase1.n or statistic.n
    located = errors.floor == -math.inf
    if located:
        points = replace(
            points, before=_as_gaussian(points.before), final=_as_gaussian(points.final)
        )
    if not located and phase1.estimate == "center":
        raise ValueError(f"a chart of the {statistic.label} estimates only sigma")
    values = sum(size * count for size, count in phase1.sizes) or phase1.m * n
    m = values / statistic.n if located and phase1.estimate != "sigma" else None
    sigma = None
    if phase1.estimate != "center" and phase1.sizes:
        sigma = unequal_law(phase1.estimator, phase1.sizes)
    elif phase1.estimate != "center":
        sigma = estimator_of(phase1.estimator, n).law(phase1.m, phase1.stretches)
    return OverEstimates(scheme, points, errors, m, sigma, phase1.rough)


@dataclass(frozen=True)
class Target(Goal):
    """A goal for the average over any Phase I, or an ARL0 for a share of Phase I samples."""

    phase1: Phase1 | None = None
    guarantee: float | None = None

    @classmethod
    def given(
        cls,
        arl0: float | None,
        median: int | None,
        quantile: Sequence[float] | None,
        reference: object,
        guarantee: float | None,
        estimate: str,
        estimator: str | None,
    ) -> Self:
        """From the public arguments of these names."""
        goal, phase1 = cls.of(arl0, median, quantile), Phase1.of(reference, estimate, estimator)
        if guarantee is not None:
            if phase1 is None or goal.steps:
                raise ValueError("guarantee goes with arl0 and a reference, the size of Phase I")
            guarantee = float(real("guarantee", guarantee, low=1e-6, high=0.999999))
        return replace(goal, close=2e-11, phase1=phase1, guarantee=guarantee) if phase1 else goal

    def length(self, like: "Estimating", scheme: Scheme, points: Timeline) -> RunLength:
        if self.phase1 is None:
            return scheme.run_length(points)
        return RunLength(like._averaged(scheme, points, 1, self.phase1))

    def excess(self, length: RunLength) -> float:
        if self.guarantee is None:
            excess = super().excess(length)
            # The reciprocal of an average stays smooth up to where the average diverges.
            return -math.expm1(-excess) if self.phase1 and excess > 0 else excess
        assert isinstance(length._law, Averaged)
        law = length._law
        high = self.guarantee > 0.5
        level = min(self.guarantee, 1 - self.guarantee)
        target = math.log(max(self.value - law.shortest, 1e-300))
        (share,) = FLOAT.compute(
            lambda ar: [law.share_once(ar, ar.number(target), not high, level)]
        )
        z = (-1 if high else 1) * float(np.clip(ndtri(share), -8, 8))
        return z - float(ndtri(self.guarantee)) - 2 * self.close

    def describe(self, excess: float = 0) -> str:
        if self.guarantee is None:
            grown = -math.log(max(1 - excess, 1e-300)) if self.phase1 and excess > 0 else excess
            return super().describe(grown)
        share = float(ndtr(ndtri(self.guarantee) + excess))
        return f"an ARL0 of {self.value:.7g} to a share {round(share, 6):g} of Phase I samples"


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
        points = Timeline(law(0, 1, dist), law(shift, scale, dist), n=self.n)
        if start != "zero" or type(tau) is not int or type(drift) is not int or tau or drift:
            points.start = choice("start", start, STARTS)
            points.tau = integer("tau", tau, 0, MAX_TAU)
            points.drift = constant("drift", drift)
        if points.tau and points.start != "zero":
            why = "start='conditional' is the limit as tau grows"
            raise ValueError(f"give tau or start={start!r}, not both: {why}")
        if points.drift and self.statistic != "mean":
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
        points = self._timeline(shift, scale, dist, start)
        return ConditionalARL(
            self._averaged(self._scheme(), points, scale, phase1), Precision.of(digits)
        )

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
        target = Target.given(arl0, None, None, 1, guarantee, estimate, estimator)
        scheme, points = self._scheme(), self._timeline()

        def short(m: int) -> bool:
            phase1 = Phase1.of(m, estimate, estimator)
            return target.excess(self._length(scheme, points, 1, FLOAT, phase1)) < -2 * target.close

        known = self.arl()
        if known <= target.value:
            raise ValueError(
                f"no Phase I is enough for {target.describe()}: with known parameters the ARL0 is "
                f"only {known:.7g}, so widen the limits"
            )
        least = 1 + (self.n == 1 and estimate != "center")
        last = last_true(short, least, MAX_REFERENCE, 100)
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
        if phase1 is None:
            return scheme.run_length(points, precision)
        if precision.exact and self.statistic == "mean":
            raise AccuracyError("an average over the estimates has no formula: use digits")
        return RunLength(self._averaged(scheme, points, scale, phase1), precision)

    def _averaged(self, scheme: Scheme, points: Timeline, scale: float, phase1: Phase1) -> Averaged:
        if points.drift:
            raise ValueError("drift is not computed with a reference: use simulate")
        if points.tau and self._statistic.discrete:
            raise ValueError(f"for {self.statistic}, tau is not computed with a reference")
        return averaged(self._statistic, scheme, points, float(real("scale", scale)), phase1)

    def _as_estimated(self, reference: Samples, options: Mapping[str, Any]) -> dict[str, Any]:
        estimate = left_to_estimate(options)
        if estimate is None or (estimate == "center" and self._statistic.watches == "scale"):
            return {}
        phase1 = cast(Phase1, Phase1.of(reference, estimate, options.get("estimator")))
        return percentiles(self, phase1)

    def _when_in_control(self) -> tuple[Statistic, Scheme, Timeline]:
        return self._statistic, self._scheme(), self._timeline()

    @classmethod
    def _for_phase1(cls, reference: object, options: Mapping[str, Any]) -> dict[str, Any]:
        if "guarantee" not in options:
            return {}
        estimate = options.get("estimate") or left_to_estimate(options)
        if reference is None or estimate is None:
            raise ValueError("guarantee allows for what is estimated, so it needs a reference")
        return {"reference": reference, "estimate": estimate, "estimator": options.get("estimator")}


@lru_cache(maxsize=256)  # stages are often of one size
def percentiles(chart: Any, phase1: Phase1) -> dict[str, Any]:
    """Those of the conditional ARL that `monitor` shows, to the digits that are quickly had."""
    statistic, scheme, points = chart._when_in_control()
    scheme, digits = scheme.for_preview(points)
    digits = min(digits, 7 if phase1.m >= 20 else 3)
    law = averaged(
        statistic, scheme, points, 1, replace(phase1, rough=digits + 1 if digits > 2 else 1.7)
    )
    found = ConditionalARL(law).ppf([*PERCENTILES.values()])
    arls = [float(f"{arl:.{digits}g}") for arl in found]
    return dict(zip(PERCENTILES, arls, strict=True))


def left_to_estimate(options: Mapping[str, object]) -> str | None:
    """What `monitor` estimates from Phase I, under these options."""
    left = [name for name in ESTIMATES[1:] if options.get(name) is None]
    return "both" if len(left) == 2 else next(iter(left), None)
