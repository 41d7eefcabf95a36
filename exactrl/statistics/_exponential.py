"""Times between events, over their in-control mean: the t chart, and the exponential CUSUM.

The mean of n exponential times has the law of the variance of 2n + 1 normal values. So the laws of
the sample variance serve here, and so does its average over an estimate from Phase I.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from exactrl.files._samples import Samples
from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._checks import integer, plain, real
from exactrl.numerics._elementary import sqrt
from exactrl.numerics._types import Floats, Ints, Number
from exactrl.statistics._errors import TailRates
from exactrl.statistics._law import Moments
from exactrl.statistics._spread import MAX_N, SpreadLaw, Variance
from exactrl.statistics._statistic import Statistic


@dataclass
class Exponential(Statistic, name="exponential"):
    """The mean of n exponential times. Their in-control mean is also their sigma, and the unit.

    In a change, `scale` multiplies the mean, and `shift` adds in-control sigmas to it.
    """

    is_quick = True
    watches = "scale"

    def __post_init__(self) -> None:
        integer("n, for exponential times,", self.n, 1, (MAX_N - 1) // 2)

    @property
    def label(self) -> str:
        return "time between events" if self.n == 1 else "mean time between events"

    def moved(self, shift: object, scale: object) -> Fraction:
        """The mean after a change."""
        mean = real("scale", scale, above=0) + real("shift", shift)
        if mean <= 0:
            raise ValueError(f"shift {shift} and scale {scale} give the times no positive mean")
        return mean

    def law(self, shift: object = 0, scale: object = 1, dist: object = "normal") -> "TimeLaw":
        if type(dist) is not str or dist != "normal":
            raise ValueError(
                "dist does not go with the statistic exponential, which is its own law"
            )
        return TimeLaw(Variance(2 * self.n + 1), plain(self.moved(shift, scale)))

    def moments(self, ar: Arithmetic = DOUBLE) -> Moments:
        return Moments(ar.number(1), sqrt(ar.number(1) / self.n))

    def errors(self, scale: float) -> TailRates:
        return Variance(2 * self.n + 1).errors(math.sqrt(scale))

    def plotted(self, samples: Floats, center: Number) -> Floats:
        return samples.mean(axis=-1)

    def units(self, center: Number, sigma: Number) -> tuple[Number, Number]:
        return 0.0, sigma

    def sigma(self, reference: Floats, name: str | None, index: Ints | None = None) -> Any:
        if name is not None:
            raise ValueError("estimator does not go with exponential, whose sigma is its mean")
        self.check("reference", reference)
        return self.center(reference)

    def check(self, name: str, values: Floats, samples: Samples | None = None) -> None:
        if (values < 0).any():
            first = int((values < 0).argmax())
            at = first // values.shape[-1]
            place = "" if samples is None else f" in sample {samples.name_of(at)}"
            raise ValueError(f"{name} must be times, but {values.flat[first]:g}{place} is negative")


class TimeLaw(SpreadLaw):
    """The law of a mean of exponential times, when their mean is `scale` times what it was."""

    def _factor(self, ar: Arithmetic) -> Number:
        return ar.decimal(self.scale)
