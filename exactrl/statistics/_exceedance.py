"""How many values of a sample exceed an order statistic of the reference sample.

Given that threshold, the count is binomial. In control, the chance of exceeding the r-th least of m
values has a beta law whatever the continuous distribution, so the chart is distribution-free.
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._checks import integer, real
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Array, Floats, Number
from exactrl.processes._distributions import ProcessChange
from exactrl.statistics._lattice import MAX_DIRECT, Lattice
from exactrl.statistics._law import Moments
from exactrl.statistics._sign import DistributionFree


@dataclass
class Exceedance(DistributionFree, name="exceedance"):
    """The number of a sample's values above the r-th least of m reference values.

    Its in-control mean and variance are over reference samples too, so they are beta-binomial.
    """

    m: str | None = None
    r: str | None = None
    label = "exceedances"
    _max_n = MAX_DIRECT

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.m is None or self.r is None:
            raise ValueError("statistic must be written exceedance(m,r)")
        m_name, r_name = "m in exceedance(m,r)", "r in exceedance(m,r)"
        self.size = integer(m_name, real(m_name, self.m), 1, 1_000_000)
        self.order = integer(r_name, real(r_name, self.r), 1, self.size)
        p = 1 - Fraction(self.order, self.size + 1)
        self.values, self.mean = range(self.n + 1), self.n * p
        self.variance = self.mean * (1 - p) * (self.size + 1 + self.n) / (self.size + 2)

    def law(self, shift: Any = 0, scale: Any = 1, dist: object = "normal") -> Lattice:
        return ExceedanceLaw(self.values, self, ProcessChange.of(dist, shift, scale))

    def require_size(self, samples: int | None) -> None:
        """Check the public argument `reference`, which may count values or samples."""
        if samples not in (None, self.size, self.size // self.n):
            raise ValueError(f"reference must be left out, or be m = {self.size}, not {samples}")

    def center(self, reference: Floats) -> Number:
        """The threshold, which is the r-th least of the reference values."""
        values = reference.reshape(*reference.shape[:-2], -1)
        if values.shape[-1] != self.size:
            raise ValueError(f"reference must have m = {self.size} values, not {values.shape[-1]}")
        return np.partition(values, self.order - 1)[..., self.order - 1][()]

    def balance(self, changed: Lattice) -> float:
        """Halfway between the means before and after the change, at the typical threshold."""
        assert isinstance(changed, ExceedanceLaw)
        before = np.float64(float(self.mean) / self.n)
        _, after = changed.change.levels(DOUBLE, 1 - before, before)
        return self.n * float(before + after) / 2

    def plotted(self, samples: Floats, center: Number) -> Floats:
        return (samples > np.asarray(center)[..., None]).sum(axis=-1, dtype=float)


@dataclass
class ExceedanceLaw(Lattice):
    """The law of the exceedances after a change.

    All the points share one random threshold, so they are not independent. A solver must find the
    run length given the threshold, where the points are binomial, and then average it.
    """

    values: range
    statistic: Exceedance
    change: ProcessChange

    def moments(self, ar: Arithmetic) -> Moments:
        return self.statistic.moments(ar) if self.change.in_control else super().moments(ar)

    def masses(self, ar: Arithmetic, low: int, high: int) -> tuple[int, Array]:
        raise AccuracyError(
            "this is not computed for exceedances, which share a threshold: use simulate"
        )
