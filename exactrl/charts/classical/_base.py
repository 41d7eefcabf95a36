"""What the classical charts and users' own charts share: they plot a statistic of each sample.

A subclass supplies a scheme, and what it does on plotted points. This class takes data to those
points, and gives the run length averaged over Phase I, the distribution of the conditional ARL, and
the size of Phase I that is needed. `solvers/phase1` does that computing.
"""

import copy
import dataclasses
import math
from abc import abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Never, Self, cast

from exactrl.charts._base import Chart
from exactrl.charts._data import described, is_usual, warn_if_law_of_mean
from exactrl.charts.classical._attainable import AttainableDesigns
from exactrl.charts.classical._discrete_phase1 import discrete_figures
from exactrl.charts.classical._other_laws import DataLaw, fitted_times
from exactrl.charts.classical._percentiles import percentiles
from exactrl.charts.classical._phase1 import MAX_REFERENCE, Phase1, averaged, left_to_estimate
from exactrl.charts.classical._phase1_goal import NO_DEPENDENT_PHASE1, Phase1Goal
from exactrl.charts.classical._reference_sizes import lists_sizes
from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import ACCURACY, CHANGE, ESTIMATION, MONITORING, PLOTTED_DATA
from exactrl.files._samples import Samples, as_reference, as_samples
from exactrl.monitoring._run import Run, resumable
from exactrl.numerics._checks import choice, constant, integer, is_sympy, real
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._precision import FLOAT, Precision
from exactrl.numerics._roots import last_true
from exactrl.numerics._types import Data, Floats
from exactrl.processes._arma import ARMA
from exactrl.processes._distributions import Distribution, distribution
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._overloads import by_precision
from exactrl.runlength._steady import STARTS
from exactrl.schemes._points import scaled_points
from exactrl.solvers._limits import log_slope
from exactrl.solvers._scheme import Scheme
from exactrl.solvers.phase1._averaged import UnconditionalLaw
from exactrl.solvers.phase1._conditional import ConditionalARL, by_digits
from exactrl.solvers.phase1._lattice_ewma import EwmaAverage, RoundedAverage, RoundedConditionalARL
from exactrl.statistics._counts import CountStatistic
from exactrl.statistics._dependence import DependentPoints, MeanAndScale, Points
from exactrl.statistics._exceedance import Exceedance
from exactrl.statistics._exponential import Exponential
from exactrl.statistics._law import Continuous, Gaussian, Moments, PointLaw, Timeline
from exactrl.statistics._mean import ChangedLaw
from exactrl.statistics._sign import DistributionFree
from exactrl.statistics._statistic import Statistic, statistic_of
from exactrl.statistics._tabulated import Tabulated

MAX_N = 1_000_000
MAX_TAU = 10**9
_USUAL_NEED = 100  # samples, from which the search for the size that is needed begins


@dataclass(frozen=True)
class PlottedPoints:
    """Phase II samples, and the statistic of each."""

    samples: Samples
    values: Floats
    """The statistic in the data's units."""
    scaled: Floats
    """The same in the units of its law, which is how a chart's rule reads it."""
    origin: float
    """Where the 0 of the law lies in the data's units."""
    unit: float
    """How long the 1 of the law is in the data's units."""
    moments: Moments
    """The in-control mean and standard deviation, in the units of the law."""

    @property
    def center(self) -> float:
        """The statistic's in-control mean, in the data's units."""
        return float(self.origin + self.unit * self.moments.mean)

    @property
    def deviation(self) -> float:
        """The statistic's in-control standard deviation, in the data's units."""
        return float(self.unit * self.moments.sd)


class StatisticChart(Chart):
    """A chart of a statistic of samples of n, with a known or estimated centre and sigma."""

    n: int
    statistic: str = "mean"
    _quiet: ClassVar[tuple[str, ...]] = ("statistic",)

    @resumable
    @documented(MONITORING, ESTIMATION)
    def monitor(
        self,
        data: Data,
        reference: Data = None,
        *,
        center: float | None = None,
        sigma: float | None = None,
        missing: str = "error",
        estimator: str | None = None,
        dist: Any = None,
        process: Any = None,
    ) -> Run[Self]:
        """Run the chart on single values or on samples of n, and return the `Run`."""
        phase1 = None if reference is None else as_reference(reference, missing)
        chart = self._with_fitted_count(phase1, center)._under({"dist": dist, "process": process})
        samples = as_samples(data, self.n, missing)
        center, sigma = chart._center_and_sigma(phase1, center, sigma, estimator)
        return chart._run_on(chart._plotted_points(samples, center, sigma))

    @abstractmethod
    def _scheme(self) -> Scheme:
        """What takes the laws of the plotted points to a run length."""

    @abstractmethod
    def _run_on(self, points: PlottedPoints) -> Run[Self]:
        """What the chart does on these points."""

    def _attainable(self, dist: object = "normal") -> AttainableDesigns | None:
        """The designs that differ from this one only in their limits, if they can be listed.

        That takes a discrete statistic, since the ARL0 then moves in steps.
        """
        return None

    # The statistic

    @property
    def _statistic(self) -> Statistic:
        return statistic_of(self.statistic, self.n)

    @property
    def _plotted_statistic(self) -> Statistic:
        return self._statistic

    @property
    def _continuous(self) -> bool:
        return isinstance(self._statistic, DistributionFree)

    def _check_statistic(self) -> None:
        """Check `n` and `statistic`, while the chart is being made."""
        text = str(self.statistic).replace(" ", "").lower()
        self._set(n=integer("n", self.n, 1, MAX_N), statistic=text)
        statistic_of(text, self.n)

    def _usual_reference(self) -> int | None:
        """The size of Phase I, if it is part of the statistic."""
        return self._statistic.size if isinstance(self._statistic, Exceedance) else None

    def _under(self, options: Mapping[str, Any]) -> Self:
        """The chart as it monitors under the `dist` or `process` among these, if there is one."""
        given = {x: options[x] for x in ("dist", "process") if options.get(x) is not None}
        law = {name: value for name, value in given.items() if not is_usual(value)}
        if not given or not (law or self._law):
            return self
        if len(law) > 1:
            raise ValueError("give dist or process, not both")
        if "dist" in law:
            self._statistic.law(0, 1, law["dist"])  # which raises if the two do not go together
        chart = copy.copy(self)
        chart._set(_law=law)
        return chart

    def _arl0(self) -> float | None:
        return self.arl(**self._law) if self._law else super()._arl0()

    def _other_law(self) -> tuple[int, Continuous | None] | None:
        statistic = self._statistic
        if isinstance(statistic, Exponential):
            return self.n, statistic.law()
        if not self._law or statistic.discrete:
            return None
        return DataLaw.of(statistic, self._law)[:2]

    # From data to points

    def _with_fitted_count(self, phase1: Samples | None, center: float | None) -> Self:
        """For counts, the chart whose statistic states the mean that is to be used."""
        statistic = self._statistic
        if not isinstance(statistic, CountStatistic):
            return self
        spelling = statistic.fitted(phase1, center)
        return self if spelling == self.statistic else replace(self, statistic=spelling)  # type: ignore[type-var]

    def _center_and_sigma(
        self,
        phase1: Samples | None,
        center: float | None,
        sigma: float | None,
        estimator: str | None,
    ) -> tuple[float, float]:
        """Each as it was given, or else its estimate from Phase I, or else 0 and 1."""
        statistic = self._statistic
        if estimator is not None and (phase1 is None or sigma is not None):
            raise ValueError("estimator says how to find sigma: give it a reference, and no sigma")
        if sigma is not None and statistic.discrete:
            raise ValueError(f"sigma does not go with {statistic.name}, whose law needs none")
        given: dict[str, Any] = {"center": center, "sigma": sigma, "estimator": estimator}
        known = self._fitted_to_law(None, given) if phase1 is None else self._settled(phase1, given)
        center, sigma = (known or given)["center"], (known or given)["sigma"]
        if center is None and isinstance(statistic, Exceedance):
            raise ValueError("exceedances need a threshold: give reference, or it as center")
        center = 0.0 if center is None else float(real("center", center))
        return center, 1.0 if sigma is None else float(real("sigma", sigma, above=0))

    def _fitted_to_law(self, phase1: Samples | None, options: Mapping[str, Any]) -> dict[str, Any]:
        """The centre and sigma for times, or under a `dist` or `process`; otherwise nothing."""
        statistic = self._statistic
        given = {name: options.get(name) for name in ("center", "sigma", "estimator")}
        if isinstance(statistic, Exponential):
            return fitted_times(statistic, phase1, given)
        if self._law and not statistic.discrete:
            return DataLaw.of(statistic, self._law).fitted(phase1, given)
        return {}

    def _settled(self, reference: Samples, options: Mapping[str, Any]) -> dict[str, Any]:
        fitted = self._fitted_to_law(reference, options)
        if fitted:
            return fitted
        statistic, estimator = self._statistic, options.get("estimator")
        center, sigma = options.get("center"), options.get("sigma")
        if center is None and not isinstance(statistic, CountStatistic):  # which states its own
            center = statistic.center(reference.values)
        if sigma is None and (estimator or not statistic.discrete):  # which refuses an estimator
            sigma = statistic.sigma(reference.values, estimator, reference.index)
        return {"center": center, "sigma": sigma}

    def _plotted_points(self, samples: Samples, center: float, sigma: float) -> PlottedPoints:
        statistic = self._statistic
        statistic.check("data", samples.values, samples)
        values = statistic.plotted(samples.values, center)
        scaled = scaled_points(statistic, samples.values, center, sigma)
        origin, unit = statistic.units(center, sigma)
        return PlottedPoints(samples, values, scaled, origin, unit, statistic.moments())

    # Run lengths, for known parameters or for estimates from Phase I

    @by_precision
    @documented(PLOTTED_DATA, CHANGE, ESTIMATION, ACCURACY)
    def run_length(
        self,
        shift: float = 0,
        *,
        scale: float = 1,
        dist: Any = "normal",
        process: Any = None,
        after: Any = None,
        drift: float = 0,
        start: str = "zero",
        tau: int = 0,
        digits: int | None = None,
        exact: bool = False,
        reference: int | None = None,
        estimate: str = "both",
        estimator: str | None = None,
        **others: Never,
    ) -> RunLength:
        """The distribution of the run length, as a `RunLength`.

        The centre and sigma are known, unless `reference` gives the size of a Phase I. A shift of
        the observations moves a mean of n of them by sqrt(n) times as many of its own standard
        deviations.
        """
        self._refuse_conditions(others)
        precision = self._precision_for(shift, scale, digits, exact)
        dist = self._data(dist, process, after)
        points = self._points(shift, scale, dist, start, tau, drift, precision.exact)
        phase1 = Phase1.of(reference, estimate, estimator)
        return self._length(self._scheme(), points, scale, precision, phase1)

    def _precision_for(
        self, shift: object, scale: object, digits: int | None, exact: bool
    ) -> Precision:
        """The precision that was asked for. A shift or a scale from SymPy asks for a formula."""
        is_formula = digits is None and (is_sympy(shift) or is_sympy(scale))
        return Precision.of(digits, exact or is_formula)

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

    def _points(
        self,
        shift: object = 0,
        scale: object = 1,
        dist: object = "normal",
        start: str = "zero",
        tau: object = 0,
        drift: object = 0,
        exact: bool = False,
    ) -> Points:
        """The same as `_timeline`, for data that may also be dependent."""
        if not isinstance(dist, ARMA):
            return self._timeline(shift, scale, dist, start, tau, drift, exact)
        if exact:
            raise AccuracyError("on dependent data there is no formula: results are in floats")
        checked = self._timeline(shift, scale, "normal", start, tau, drift)
        change = MeanAndScale(float(real("shift", shift)), float(real("scale", scale)))
        when = checked.start, checked.tau, float(checked.drift)
        return DependentPoints.of_means(dist, self.n, change, *when)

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
    @documented(PLOTTED_DATA, CHANGE, ESTIMATION, ACCURACY)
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
        **others: Never,
    ) -> ConditionalARL:
        """The distribution of the ARL among users who each estimate from their own Phase I.

        With a steady state as `start`, each user's chart is in its own when the change comes.

        Parameters
        ----------
        reference
            The number of Phase I samples. It must be given, except for a chart of exceedances,
            whose statistic states it.

        Examples
        --------
        >>> from exactrl import Shewhart
        >>> round(Shewhart(n=5).conditional_arl(reference=25).sf(370), 8)
        0.40557751
        """
        self._refuse_arguments(self.conditional_arl, others)
        reference = self._usual_reference() if reference is None else reference
        phase1 = Phase1.of(reference, estimate, estimator)
        if phase1 is None:
            raise TypeError("reference must be given: the size of Phase I")
        points = self._points(shift, scale, self._data(dist, process, after), start)
        if isinstance(points, DependentPoints):
            raise AccuracyError(NO_DEPENDENT_PHASE1)
        law = self._averaged(self._scheme(), points, scale, phase1)
        kind = RoundedConditionalARL if isinstance(law, EwmaAverage) else ConditionalARL
        return kind(law, Precision.of(digits))

    @documented(ESTIMATION)
    def reference_needed(
        self,
        arl0: float = 370,
        guarantee: float = 0.9,
        *,
        estimate: str = "both",
        estimator: str | None = None,
    ) -> int:
        """The fewest Phase I samples with which a user is likely to get a given in-control ARL.

        It raises `ValueError` if no number of samples is enough.

        Parameters
        ----------
        arl0
            The in-control ARL that a user's estimated limits should at least give.
        guarantee
            The probability with which they must do so. It is at least 0.5.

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

    def _length(
        self,
        scheme: Scheme,
        points: Points,
        scale: float,
        precision: Precision,
        phase1: Phase1 | None,
    ) -> RunLength:
        """The run length for known parameters, or averaged over a Phase I if there is one."""
        if isinstance(points, DependentPoints):
            if phase1:
                raise AccuracyError(NO_DEPENDENT_PHASE1)
            from exactrl.solvers._dependent_data import on_dependent_data

            return on_dependent_data(scheme, points, precision)
        if phase1 is None:
            length = scheme.run_length(points, precision)
            if type(points.final) is not Gaussian:
                _require_within_table(length, points.final)
            return length
        if precision.exact and self.statistic == "mean":
            raise AccuracyError("an average over the estimates has no formula: use digits")
        law = self._averaged(scheme, points, scale, phase1)
        return (RoundedAverage if isinstance(law, EwmaAverage) else RunLength)(law, precision)

    def _averaged(
        self, scheme: Scheme, points: Timeline, scale: float, phase1: Phase1
    ) -> UnconditionalLaw:
        return averaged(self._statistic, scheme, points, float(real("scale", scale)), phase1)

    def _when_in_control(self) -> tuple[Statistic, Scheme, Timeline]:
        return self._statistic, self._scheme(), self._timeline()

    # What designs, reports and the command ask

    def _log_arl_slope(self, dist: object, unit: float) -> float:
        """The slope of the log ARL in control, for a change of `unit` sigmas of the statistic."""
        mean, sd = self._statistic.moments()
        if self._statistic.watches == "shift":
            return log_slope(lambda x: self.arl(x * unit / math.sqrt(self.n), dist=dist))
        return log_slope(lambda x: self.arl(scale=math.exp(x * unit * sd / mean), dist=dist))

    def _parameters(self) -> dict[str, Any]:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        usual = [(field.name, field.default) for field in fields if field.name in self._quiet]
        return dict(item for item in super()._parameters().items() if item not in usual)

    def _as_modelled(self, dist: Any, shift: Any, scale: Any, tau: int) -> tuple[Any, ...]:
        """What to simulate to match `run_length`, whose dist is that of the plotted mean."""
        if dist in (None, "normal") or self.statistic != "mean":
            return self, dist, shift, scale
        return replace(self, n=1), dist, float(shift) * self.n**0.5, scale  # type: ignore[type-var]

    def _attained(self, target: Mapping[str, Any]) -> dict[str, Any]:
        if not self._statistic.discrete or "reference" in target:
            return super()._attained(target)
        designs = self._attainable(self._data(target.get("dist", "normal"), target.get("process")))
        return designs.neighbours() if designs else {}

    def _as_estimated(self, reference: Samples, options: Mapping[str, Any]) -> dict[str, Any]:
        """The percentiles of the conditional ARL0, if `monitor` estimates what the chart uses."""
        if self._statistic.discrete:
            return discrete_figures(self, reference) if options.get("center") is None else {}
        estimate = left_to_estimate(options)
        if isinstance(self._statistic, Exponential) and estimate != "both":
            return {}
        if estimate and (self.statistic == "median" or self._law):
            return {"arl0_for": "known parameters"}
        if estimate is None or (estimate == "center" and self._statistic.watches == "scale"):
            return {}
        phase1 = cast(Phase1, Phase1.of(reference, estimate, options.get("estimator")))
        return percentiles(self, phase1)

    @classmethod
    def _read_off(cls, data: Samples, reference: Samples | None) -> dict[str, Any]:
        return {"n": data.values.shape[1]}

    @classmethod
    def _between(cls, low: float, high: float, most: int, **given: Any) -> list[list[Self]]:
        if not statistic_of(given.get("statistic", "mean"), given.get("n", 1)).discrete:
            return super()._between(low, high, most)
        narrowest = cls.design(**given, arl0=1 + 1e-9)
        designs = narrowest._attainable()
        if designs is None:
            raise ValueError(
                f"the ARL0 of {cls._name} takes too many values to list: give targets as arl0"
            )
        return designs.between(low, high, most)

    @classmethod
    def _for_phase1(cls, reference: object, options: Mapping[str, Any]) -> dict[str, Any]:
        """A chart of counts is designed for the mean that `monitor` will use."""
        found = _for_guarantee(reference, options)
        statistic = statistic_of(options.get("statistic", "mean"), options.get("n", 1))
        has_data = reference is None or isinstance(reference, Samples)
        if isinstance(statistic, CountStatistic) and has_data:
            found["statistic"] = statistic.fitted(reference, options.get("center"))  # type: ignore[arg-type]
        return found

    @property
    def _is_quick_to_set_up(self) -> bool:
        return not self._law and self._statistic.is_quick

    def _limits_on_own_scale(self, low: float | None, high: float | None) -> dict[str, str]:
        """Limits in the units of the statistic's law, for `_limits_in_words`."""
        units = "" if self._statistic.discrete else ", with sigma as 1"
        if self.statistic == "mean":
            units = ", in standard deviations of a sample's mean"
        sides = {"upper limit": high, "lower limit": low}
        return {name: f"{x:.7g}{units}" for name, x in sides.items() if x is not None}


def _for_guarantee(reference: object, options: Mapping[str, Any]) -> dict[str, Any]:
    """What a design with a guarantee must know of Phase I. Other designs need nothing of it."""
    if "guarantee" not in options:
        return {}
    estimate = options.get("estimate") or left_to_estimate(options)
    if reference is None or estimate is None:
        raise ValueError("guarantee allows for what is estimated, so it needs a reference")
    return {"reference": reference, "estimate": estimate, "estimator": options.get("estimator")}


def _require_within_table(length: RunLength, law: PointLaw) -> None:
    """Refuse a run so long that it rests on chances which a tabulated law takes as 0."""
    if not (isinstance(law, ChangedLaw) and isinstance(law.change.dist.family, Tabulated)):
        return
    arl, longest = 0.0, law.change.dist.family.longest_run
    with suppress(AccuracyError):  # which the user will meet on asking for the ARL
        arl = float(length.mean())
    if longest < arl < math.inf:
        raise AccuracyError(
            f"the ARL is above {longest:.0e}, which is too long for a law that is derived "
            "numerically from that of one observation"
        )
