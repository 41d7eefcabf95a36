"""What the classical charts share: a statistic, and its values on data."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from exactrl.charts._base import Chart
from exactrl.files._samples import Samples, as_reference, as_samples
from exactrl.numerics._checks import integer, real
from exactrl.numerics._types import Data, Floats
from exactrl.statistics._counts import CountStatistic
from exactrl.statistics._law import Moments
from exactrl.statistics._statistic import Statistic, statistic_of

MAX_N = 1_000_000


@dataclass(frozen=True)
class Means:
    """Phase II samples and their plotted values, in the data's units.

    There, the 0 of the statistic's law is at `origin` and its 1 is `unit` long.
    """

    samples: Samples
    values: Floats
    origin: float
    unit: float
    moments: Moments
    """In control, in the law's units."""

    @property
    def center(self) -> float:
        return float(self.origin + self.unit * self.moments.mean)

    @property
    def deviation(self) -> float:
        return float(self.unit * self.moments.sd)

    @property
    def scaled(self) -> Floats:
        """The values in the law's units."""
        return (self.values - self.origin) / self.unit

    @property
    def standardised(self) -> Floats:
        return (self.values - self.center) / self.deviation


class ChartOfMeans(Chart):
    """A chart of a statistic of samples of n, with a known or estimated centre and sigma.

    Parameters
    ----------
    statistic
        What is plotted for each sample: mean, variance, sd, range, poisson(MEAN), binomial(SIZE,P),
        sign, signed-rank or exceedance(M,R). A chart signals strictly beyond its limit.
    dist
        The law of the plotted mean itself, not of one observation: normal, t(df), gamma(shape),
        lognormal(sigma), weibull(shape), exponential, laplace, logistic or uniform, standardised to
        mean 0 and variance 1; in Python also a SciPy distribution, used as it is. For signs and
        ranks it is that of one observation, as the process of simulate always is.
    estimator
        How sigma is estimated from the reference data: pooled-c4 (the default), pooled, mean-s or
        mean-range for samples; moving-range (the default) for single values; overall or
        overall-c4 for either.
    """

    n: int
    statistic: str = "mean"
    _quiet: ClassVar[tuple[str, ...]] = ("statistic",)
    """The fields that reports show only when they differ from their defaults."""

    @property
    def _statistic(self) -> Statistic:
        return statistic_of(self.statistic, self.n)

    @property
    def _plotted_statistic(self) -> Statistic:
        return self._statistic

    def _check_statistic(self) -> None:
        """Check `n` and `statistic`, while the chart is being made."""
        text = str(self.statistic).replace(" ", "").lower()
        self._set(n=integer("n", self.n, 1, MAX_N), statistic=text)
        statistic_of(text, self.n)

    def _parameters(self) -> dict[str, Any]:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        usual = [(field.name, field.default) for field in fields if field.name in self._quiet]
        return dict(item for item in super()._parameters().items() if item not in usual)

    def _as_modelled(self, dist: Any, shift: Any, scale: Any, tau: int) -> tuple[Any, ...]:
        """What to simulate to match `run_length`, whose dist is that of the plotted mean."""
        if dist in (None, "normal") or self.statistic != "mean":
            return self, dist, shift, scale
        return dataclasses.replace(self, n=1), dist, float(shift) * self.n**0.5, scale  # type: ignore[type-var]

    @classmethod
    def _read_off(cls, data: Samples, reference: Samples | None) -> dict[str, Any]:
        return {"n": data.values.shape[1]}

    def _settled(self, reference: Samples, options: Mapping[str, Any]) -> dict[str, Any]:
        statistic, known = self._statistic, {x: options.get(x) for x in ("center", "sigma")}
        if known["center"] is None and not isinstance(
            statistic, CountStatistic
        ):  # which states its own
            known["center"] = statistic.center(reference.values)
        how = options.get("estimator")
        if known["sigma"] is None and (how or not statistic.discrete):  # which refuses one
            known["sigma"] = statistic.sigma(reference.values, how, reference.index)
        return known

    def _means(
        self,
        data: Data,
        reference: Data,
        center: float | None,
        sigma: float | None,
        missing: str,
        estimator: str | None = None,
    ) -> Means:
        samples, statistic = as_samples(data, self.n, missing), self._statistic
        if estimator is not None and (reference is None or sigma is not None):
            raise ValueError("estimator says how to find sigma: give it a reference, and no sigma")
        if reference is not None:
            given = {"center": center, "sigma": sigma, "estimator": estimator}
            center, sigma = self._settled(as_reference(reference, missing), given).values()
        center = 0.0 if center is None else float(real("center", center))
        sigma = 1.0 if sigma is None else float(real("sigma", sigma, above=0))
        values = statistic.plotted(samples.values, center)
        return Means(samples, values, *statistic.units(center, sigma), statistic.moments())
