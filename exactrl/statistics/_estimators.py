"""Estimators of sigma from m samples of n, and their laws for normal data.

| name | the estimate | its law |
| --- | --- | --- |
| pooled, pooled-c4 | the root of the mean of the samples' variances | chi |
| overall, overall-c4 | the standard deviation of all m n values | chi |
| mean-s | the mean of the samples' standard deviations, over c4 | `SubgroupAverage` |
| mean-range | the mean of the samples' ranges, over d2 | `SubgroupAverage` |
| moving-range | the mean distance between neighbours, over d2 | `MovingRangeAverage` |

A name that ends in c4 is divided by that constant for its degrees of freedom, to remove its bias.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, partial
from typing import Any, cast

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._checks import choice, integer
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._special import apply, pi, stirling
from exactrl.numerics._types import Array, Floats, Ints
from exactrl.statistics._constants import c4, d2
from exactrl.statistics._moving_range_average import MovingRangeAverage
from exactrl.statistics._range_law import range_law
from exactrl.statistics._sigma_law import SigmaLaw
from exactrl.statistics._subgroup_average import SubgroupAverage, UnequalSubgroupAverage

_WITHIN = ("pooled-c4", "pooled", "mean-s", "mean-range")
_OVERALL = ("overall", "overall-c4")
ESTIMATES = ("both", "center", "sigma")
ESTIMATORS = (*_WITHIN, "moving-range", *_OVERALL)
_MAX_VALUES = 10**8
"""The most values in Phase I. Rounding errors in a log density grow with their number."""
_MAX_N = 1000
"""The largest sample for "mean-s" and "mean-range", whose laws are integrals over one term's."""
_MAX_SIZES = 100
"""The most different sizes of sample, since each needs a transform of its own."""

Sizes = tuple[tuple[int, int], ...]
"""Each size of sample, and how many samples have it."""


@dataclass(frozen=True)
class Estimator:
    """A way to estimate sigma from samples of n. The function `estimator` makes one."""

    name: str
    n: int

    def __call__(self, samples: Floats, index: Ints | None = None) -> Floats:
        """The estimates from samples shaped (..., m, n).

        `index` numbers the samples. No moving range is taken across a gap in it.
        """
        x = np.asarray(samples, dtype=float)
        if x.ndim < 2 or x.shape[-1] != self.n:
            raise ValueError(f"reference must have samples of {self.n}, not the shape {x.shape}")
        m = x.shape[-2]
        if m * self.n < 2:
            raise ValueError("reference needs at least 2 values to estimate sigma")
        if index is not None and np.shape(index) != (m,):
            raise ValueError(f"index must number {m} samples, not have the shape {np.shape(index)}")

        if self.name == "moving-range":
            estimates = _from_moving_ranges(x[..., 0], index)
        elif self.name == "mean-range":
            estimates = np.ptp(x, axis=-1).mean(axis=-1) / d2(self.n)
        else:
            estimates = self._from_variances(x)

        if not np.isfinite(estimates).all():
            raise ValueError("reference must be finite to estimate sigma")
        if not estimates.all():
            where = " within its samples" if self.name in _WITHIN else ""
            raise ValueError(
                f"reference does not vary, so sigma cannot be estimated{where}: give sigma"
            )
        return estimates

    def _from_variances(self, x: Floats) -> Floats:
        m = x.shape[-2]
        if self.name in _OVERALL:
            x = x.reshape(*x.shape[:-2], 1, m * self.n)
        x = x - x[..., :1]  # so that equal values have a variance of exactly 0
        # Dividing by a power of two is exact, and keeps the squares within the range of floats.
        _, exponent = np.frexp(abs(x).max(axis=(-2, -1)))
        unit = np.ldexp(1.0, exponent)
        variances = (x / unit[..., None, None]).var(axis=-1, ddof=1)
        if self.name == "mean-s":
            return unit * np.sqrt(variances).mean(axis=-1) / c4(self.n)
        bias = c4(self._degrees_of_freedom(m) + 1) if self.name.endswith("c4") else 1
        return unit * np.sqrt(variances.mean(axis=-1)) / bias

    def _degrees_of_freedom(self, m: int) -> int:
        return m * self.n - (m if self.name in _WITHIN else 1)

    def law(self, m: int, stretches: tuple[int, ...] | None = None) -> SigmaLaw:
        """The law of the estimate over sigma, which is independent of the grand mean.

        `stretches` are the lengths of the unbroken parts of the m samples. They matter only to
        moving ranges.
        """
        m = integer("reference", m, 1 if self.n > 1 else 2, max(_MAX_VALUES // self.n, 1))
        parts = [integer("a stretch", size, 1) for size in stretches or (m,)]
        if sum(parts) != m:
            raise ValueError(f"stretches must add up to {m}, not {sum(parts)}")
        if self.name != "moving-range":
            return self._law(m, ())
        if max(parts) < 2:
            raise ValueError("reference has no 2 consecutive values, so no moving range")
        return self._law(m, tuple(sorted(size for size in parts if size > 1)))

    @lru_cache(maxsize=128)  # noqa: B019 (an estimator is two small values)
    def _law(self, m: int, stretches: tuple[int, ...]) -> SigmaLaw:
        """The same for checked arguments. It is kept, because a law keeps its interpolants."""
        if self.name == "moving-range":
            return MovingRangeAverage(stretches)
        if self.name not in ("mean-s", "mean-range"):
            return _ChiLaw(self._degrees_of_freedom(m), unbiased=self.name.endswith("c4"))
        if self.n > _MAX_N:
            raise AccuracyError(
                f"the law of {self.name!r} is computed for n up to {_MAX_N:,}, not {self.n:,}: "
                "use 'pooled-c4'"
            )
        if self.name == "mean-s" or self.n == 2:  # the range of two values is a multiple of s
            return SubgroupAverage(m, _ChiLaw(self.n - 1, unbiased=False), partial(c4, self.n))
        return SubgroupAverage(m, range_law(self.n), partial(d2, self.n))


def _from_moving_ranges(values: Floats, index: Ints | None) -> Floats:
    """The mean moving range over d2(2), which is 2 / sqrt(pi)."""
    differences = np.diff(values)
    if index is not None:
        differences = differences[..., np.diff(index) == 1]
    if not differences.shape[-1]:
        raise ValueError(
            "reference has no 2 consecutive values, so no moving range: give sigma, or "
            "use the estimator 'overall'"
        )
    return abs(differences).mean(axis=-1) * math.sqrt(math.pi) / 2


def estimator(name: str | None, n: int) -> Estimator:
    """The estimator of this name for samples of n, or for None the usual one."""
    n = integer("n", n, 1)
    suitable = (*_WITHIN, *_OVERALL) if n > 1 else ("moving-range", *_OVERALL)
    name = suitable[0] if name is None else choice("estimator", name, ESTIMATORS)
    if name not in suitable:
        needs = "single values" if n > 1 else "samples of 2 or more"
        raise ValueError(
            f"estimator {name!r} is for {needs}: with n = {n} use one of {', '.join(suitable)}"
        )
    return Estimator(name, n)


def unequal_law(name: str | None, sizes: Sizes) -> SigmaLaw:
    """The law of "mean-s" or "mean-range" when each sample's spread has its own c4 or d2."""
    if len(sizes) > _MAX_SIZES:
        raise AccuracyError(f"Phase I may have up to {_MAX_SIZES} sizes, not {len(sizes):,}")
    parts = [cast(SubgroupAverage, estimator(name, n).law(m)) for n, m in sizes if n > 1]
    return UnequalSubgroupAverage(parts) if len(parts) > 1 else parts[0]


class _ChiLaw(SigmaLaw):
    """A standard deviation on k degrees of freedom, over c4 if `unbiased`.

    Its log density is its leading terms plus a constant.
    """

    max_digits = 300

    def __init__(self, k: int, unbiased: bool) -> None:
        self.dimension, self.power, self._unbiased = k, Fraction(k - 1), unbiased
        self.mean = 1.0 if unbiased else float(c4(k + 1))
        self.sd = self.mean * math.sqrt(float(c4(k + 1)) ** -2 - 1)

    def _squared_divisor(self, ar: Arithmetic) -> Any:
        return c4(self.dimension + 1, ar) ** 2 if self._unbiased else ar.number(1)

    def rate(self, ar: Arithmetic) -> Any:
        return self.dimension * self._squared_divisor(ar)

    def _remainder(self, ar: Arithmetic, w: Array) -> Any:
        """The log density at 1, with the large terms of Stirling's formula cancelled by hand."""
        k, excess = self.dimension, self._squared_divisor(ar) - 1
        undivided = np.log(k / pi(ar)) / 2 - stirling(ar, k / 2)
        return undivided + k * (apply(ar, "log1p", excess) - excess) / 2

    def _interpolated_remainder(self, ar: Arithmetic, w: Any) -> Any:
        return self._remainder(ar, w)  # a constant needs no interpolation
