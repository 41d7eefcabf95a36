"""How many values of a sample exceed an order statistic of the reference sample."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._checks import integer, real
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Array, Floats
from exactrl.processes._distributions import Change
from exactrl.statistics._lattice import MAX_DIRECT, Lattice
from exactrl.statistics._law import Moments
from exactrl.statistics._sign import Free


@dataclass
class Exceedance(Free, name="exceedance"):
    """Its mean and variance in control are over reference samples too: beta-binomial ones."""

    m: str | None = None
    r: str | None = None
    label, _most = "exceedances", MAX_DIRECT

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.m is None or self.r is None:
            raise ValueError("statistic must be written exceedance(m,r)")
        size, order = "m in exceedance(m,r)", "r in exceedance(m,r)"
        self.size = integer(size, real(size, self.m), 1, 1_000_000)
        self.order = integer(order, real(order, self.r), 1, self.size)
        p = 1 - Fraction(self.order, self.size + 1)
        self.values, self.mean = range(self.n + 1), self.n * p
        self.variance = self.mean * (1 - p) * (self.size + 1 + self.n) / (self.size + 2)

    def law(self, shift: Any = 0, scale: Any = 1, dist: object = "normal") -> Lattice:
        return Exceeding(self.values, self, Change.of(dist, shift, scale))

    def require_size(self, samples: int | None) -> None:
        """Check the public argument `reference`, which may count values or samples."""
        if samples not in (None, self.size, self.size // self.n):
            raise ValueError(f"reference must be left out, or be m = {self.size}, not {samples}")

    def center(self, reference: Floats) -> Number:
        """The threshold."""
        values = reference.reshape(*reference.shape[:-2], -1)
        if values.shape[-1] != self.size:
            raise ValueError(f"reference must have m = {self.size} values, not {values.shape[-1]}")
        return np.partition(values, self.order - 1)[..., self.order - 1][()]

    def balance(self, changed: Lattice) -> float:
        assert isinstance(changed, Exceeding)
        p = float(self.mean) / self.n
        return self.n * float(p + changed.change.levels(DOUBLE, *DOUBLE.array([1 - p, p]))[1]) / 2

    def plotted(self, samples: Floats, center: Number) -> Floats:
        return (samples > np.asarray(center)[..., None]).sum(axis=-1, dtype=float)


@dataclass
class Exceeding(Lattice):
    """Binomial given the threshold. Points share it, so a run length must be averaged over it."""

    values: range
    statistic: Exceedance
    change: Change

    def moments(self, ar: Arithmetic) -> Moments:
        return self.statistic.moments(ar) if self.change.in_control else super().moments(ar)

    def masses(self, ar: Arithmetic, low: int, high: int) -> tuple[int, Array]:
        raise AccuracyError(
            "this is not computed for exceedances, which share a threshold: use simulate"
        )
