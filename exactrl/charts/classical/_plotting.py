"""Where the classical charts part ways if their statistic is a whole number."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self, cast

from exactrl.charts.classical._base import Means
from exactrl.charts.classical._estimated import Estimating, Phase1, averaged
from exactrl.charts.classical._whole import Whole
from exactrl.files._samples import Samples, as_reference
from exactrl.monitoring._run import Run, resumable
from exactrl.numerics._types import Data
from exactrl.solvers._limits import slope
from exactrl.solvers.phase1._averaged import Averaged
from exactrl.statistics._counts import CountStatistic
from exactrl.statistics._exceedance import Exceedance
from exactrl.statistics._lattice import Discrete
from exactrl.statistics._law import Timeline
from exactrl.statistics._sign import DistributionFree
from exactrl.statistics._statistic import statistic_of


@averaged.register
def _(
    statistic: Discrete, scheme: Whole, points: Timeline, scale: float, phase1: Phase1
) -> Averaged:
    if phase1.estimate == "sigma" or phase1.estimator or points.start != "zero":
        raise ValueError(f"with a reference, {statistic.name} takes no sigma, estimator or start")
    return scheme.averaged(phase1.m * (phase1.n or 1), points)


class Plotting(Estimating):
    _on_lattice: ClassVar[type[Whole]]

    @property
    def _whole(self) -> Any:
        """The chart's `_on_lattice`, or None if its statistic is continuous."""
        if self.statistic == "mean" or not (statistic := self._statistic).discrete:
            return None
        return self._on_lattice(self, cast(Discrete, statistic))

    @property
    def _continuous(self) -> bool:
        return isinstance(self._statistic, DistributionFree)

    def _usual_reference(self) -> int | None:
        return self._statistic.size if isinstance(self._statistic, Exceedance) else None

    def _slope(self, dist: object, unit: float) -> float:
        """That of the log ARL in control, for a change in such units of the statistic's sigma."""
        mean, sd = self._statistic.moments()
        if self._statistic.watches == "shift":
            return slope(lambda x: self.arl(x * unit / math.sqrt(self.n), dist=dist))
        return slope(lambda x: self.arl(scale=math.exp(x * unit * sd / mean), dist=dist))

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
        if isinstance(
            count := self._statistic, CountStatistic
        ):  # the run's chart has the mean that is used
            earlier = None if reference is None else as_reference(reference, missing)
            self = replace(self, statistic=count.fitted(earlier, center))  # type: ignore[type-var]
        means = self._means(data, reference, center, sigma, missing, estimator)
        if whole := self._whole:
            whole.check(means.samples, center is not None or reference is not None, sigma)
        return self._course(means)

    @abstractmethod
    def _course(self, means: Means) -> Run[Self]:
        """What the chart does on these samples."""

    @classmethod
    def _between(cls, low: float, high: float, most: int, **given: Any) -> list[list[Self]]:
        if not statistic_of(given.get("statistic", "mean"), given.get("n", 1)).discrete:
            return super()._between(low, high, most)
        return cls.design(**given, arl0=1 + 1e-9)._whole.ladder().between(low, high, most)

    @classmethod
    def _for_phase1(cls, reference: object, options: Mapping[str, Any]) -> dict[str, Any]:
        """A chart of counts is designed for the mean that `monitor` will use."""
        found = super()._for_phase1(reference, options)
        count = statistic_of(options.get("statistic", "mean"), options.get("n", 1))
        if isinstance(count, CountStatistic) and (
            reference is None or isinstance(reference, Samples)
        ):
            found["statistic"] = count.fitted(reference, options.get("center"))
        return found

    def _attained(self, target: Mapping[str, Any]) -> dict[str, Any]:
        if self._whole and "reference" not in target:
            return self._whole.neighbours(target.get("dist", "normal"))
        return super()._attained(target)

    def _as_estimated(self, reference: Samples, options: Mapping[str, Any]) -> dict[str, Any]:
        if not self._whole:
            return super()._as_estimated(reference, options)
        return self._whole.as_estimated(reference) if options.get("center") is None else {}
