"""What the classical charts and users' own charts share: they plot a statistic of each sample."""

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from exactrl.charts.classical._attainable import AttainableDesigns
from exactrl.charts.classical._discrete_phase1 import discrete_figures
from exactrl.charts.classical._estimated import Estimating
from exactrl.files._samples import Samples, as_reference, as_samples
from exactrl.monitoring._run import Run, resumable
from exactrl.numerics._checks import integer, real
from exactrl.numerics._types import Data, Floats
from exactrl.schemes._points import scaled_points
from exactrl.solvers._limits import log_slope
from exactrl.statistics._counts import CountStatistic
from exactrl.statistics._exceedance import Exceedance
from exactrl.statistics._law import Moments
from exactrl.statistics._sign import DistributionFree
from exactrl.statistics._statistic import Statistic, statistic_of

MAX_N = 1_000_000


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


class StatisticChart(Estimating):
    """A chart of a statistic of samples of n, with a known or estimated centre and sigma.

    Parameters
    ----------
    statistic
        What is plotted for each sample: mean, median, variance, sd, range, poisson(MEAN),
        binomial(SIZE,P), sign, signed-rank or exceedance(M,R). A chart signals strictly beyond its
        limit.
    dist
        The law of the plotted mean itself, not of one observation: normal, t(df), gamma(shape),
        lognormal(sigma), weibull(shape), exponential, laplace, logistic or uniform, standardised to
        mean 0 and variance 1; in Python also a SciPy distribution, used as it is. For medians,
        signs and ranks it is that of one observation.
    process
        In place of dist, the observations themselves, as in simulate: the law of each one, or a
        normal ARMA process such as arma(0.5) or arma(0.9;0.5).
    after
        Another law, which takes the place of dist or process at the change. Any shift and scale
        then act on it.
    estimator
        How sigma is estimated from the reference data: pooled-c4 (the default), pooled, mean-s or
        mean-range for samples; moving-range (the default) for single values; overall or
        overall-c4 for either.
    """

    n: int
    statistic: str = "mean"
    _quiet: ClassVar[tuple[str, ...]] = ("statistic",)

    @resumable
    def monitor(
        self,
        data: Data,
        reference: Data = None,
        *,
        center: float | None = None,
        sigma: float | None = None,
        missing: str = "error",
        estimator: str | None = None,
    ) -> Run[Self]:
        """Run the chart on values, or on samples of n, one to a row."""
        phase1 = None if reference is None else as_reference(reference, missing)
        chart = self._with_fitted_count(phase1, center)
        samples = as_samples(data, self.n, missing)
        center, sigma = chart._center_and_sigma(phase1, center, sigma, estimator)
        return chart._run_on(chart._plotted_points(samples, center, sigma))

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
        return self._statistic.size if isinstance(self._statistic, Exceedance) else None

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
        if phase1 is not None:
            given = {"center": center, "sigma": sigma, "estimator": estimator}
            center, sigma = self._settled(phase1, given).values()
        if center is None and isinstance(statistic, Exceedance):
            raise ValueError("exceedances need a threshold: give reference, or it as center")
        center = 0.0 if center is None else float(real("center", center))
        return center, 1.0 if sigma is None else float(real("sigma", sigma, above=0))

    def _settled(self, reference: Samples, options: Mapping[str, Any]) -> dict[str, Any]:
        statistic, estimator = self._statistic, options.get("estimator")
        center, sigma = options.get("center"), options.get("sigma")
        if center is None and not isinstance(statistic, CountStatistic):  # which states its own
            center = statistic.center(reference.values)
        if sigma is None and (estimator or not statistic.discrete):  # which refuses an estimator
            sigma = statistic.sigma(reference.values, estimator, reference.index)
        return {"center": center, "sigma": sigma}

    def _plotted_points(self, samples: Samples, center: float, sigma: float) -> PlottedPoints:
        statistic = self._statistic
        if isinstance(statistic, CountStatistic):
            statistic.check("data", samples.values, samples.index)
        values = statistic.plotted(samples.values, center)
        scaled = scaled_points(statistic, samples.values, center, sigma)
        origin, unit = statistic.units(center, sigma)
        return PlottedPoints(samples, values, scaled, origin, unit, statistic.moments())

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
        if not self._statistic.discrete:
            return super()._as_estimated(reference, options)
        return discrete_figures(self, reference) if options.get("center") is None else {}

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
        found = super()._for_phase1(reference, options)
        statistic = statistic_of(options.get("statistic", "mean"), options.get("n", 1))
        has_data = reference is None or isinstance(reference, Samples)
        if isinstance(statistic, CountStatistic) and has_data:
            found["statistic"] = statistic.fitted(reference, options.get("center"))  # type: ignore[arg-type]
        return found
