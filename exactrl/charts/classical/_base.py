"""What charts of sample means share: their in-control mean and standard deviation."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from exactrl.charts._base import Chart
from exactrl.files._samples import Samples, as_reference, as_samples
from exactrl.numerics._checks import real

MAX_N = 1_000_000


@dataclass(frozen=True)
class Means:
    """Phase II samples, their means, and the in-control centre and deviation of a mean."""

    samples: Samples
    values: Any
    center: float
    deviation: float

    @property
    def standardised(self) -> Any:
        return (self.values - self.center) / self.deviation

    @property
    def label(self) -> str:
        return "value" if self.samples.values.shape[1] == 1 else "sample mean"


class ChartOfMeans(Chart):
    """A chart of the means of samples of n, with a known or estimated mean and deviation."""

    n: int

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
        deviation = float(real("sigma", sigma, above=0)) / math.sqrt(self.n)
        return Means(samples, samples.values.mean(axis=1), float(real("center", center)), deviation)


def short_term_sigma(reference: Any) -> float:
    """The mean moving range, or for samples the pooled deviation, unbiased for normal data."""
    count, size = reference.shape
    if reference.size < 2:
        raise ValueError("reference needs at least 2 values to estimate sigma")
    if not np.ptp(reference, axis=int(size > 1)).any():
        raise ValueError("reference does not vary, so sigma cannot be estimated: give sigma")
    if size == 1:
        return np.abs(np.diff(reference[:, 0])).mean() * math.sqrt(math.pi) / 2
    half = count * (size - 1) / 2
    c4 = math.exp(math.lgamma(half + 0.5) - math.lgamma(half)) / math.sqrt(half)
    return math.sqrt(reference.var(axis=1, ddof=1).mean()) / c4
