"""What charts of sample means share: their in-control mean and standard deviation."""

from dataclasses import dataclass
from typing import Any

from exactrl.charts._base import Chart
from exactrl.files._samples import Samples, as_reference, as_samples
from exactrl.numerics._checks import real
from exactrl.numerics._types import Floats
from exactrl.statistics._mean import Mean, short_term_sigma

MAX_N = 1_000_000


@dataclass(frozen=True)
class Means:
    """Phase II samples, their means, and the in-control centre and deviation of a mean."""

    samples: Samples
    values: Floats
    center: float
    deviation: float

    @property
    def standardised(self) -> Floats:
        return (self.values - self.center) / self.deviation


class ChartOfMeans(Chart):
    """A chart of the means of samples of n, with a known or estimated mean and deviation."""

    n: int

    @property
    def _statistic(self) -> Mean:
        return Mean(self.n)

    @classmethod
    def _read_off(cls, data: Samples, reference: Samples | None) -> dict[str, Any]:
        return {"n": data.values.shape[1]}

    def _means(self, data: Any, reference: Any, center: Any, sigma: Any, missing: str) -> Means:
        samples = as_samples(data, self.n, missing)
        earlier = None if reference is None else as_reference(reference, missing).values
        if center is None:
            center = 0 if earlier is None else earlier.mean()
        if sigma is None:
            sigma = 1 if earlier is None else short_term_sigma(earlier)
        known = float(real("center", center)), float(real("sigma", sigma, above=0))
        statistic = self._statistic
        return Means(samples, statistic.plotted(samples.values), *statistic.units(*known))
