"""Estimators of sigma from m samples of n, and their laws for normal data."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, partial
from typing import cast

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic, Number
from exactrl.numerics._checks import choice, integer
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._special import apply, pi, stirling
from exactrl.numerics._types import Floats, Ints
from exactrl.statistics._constants import c4, d2, range_law
from exactrl.statistics._sigma_law import SigmaLaw
from exactrl.statistics._sigma_sums import Blend, MovingRanges, SubgroupAverage

_WITHIN = ("pooled-c4", "pooled", "mean-s", "mean-range")
_OVERALL = ("overall", "overall-c4")
ESTIMATES = ("both", "center", "sigma")
ESTIMATORS = (*_WITHIN, "moving-range", *_OVERALL)
_MAX_VALUES = 10**8
_MAX_N = 1000
_MAX_SIZES = 100

Sizes = tuple[tuple[int, int], ...]
"""Each size of sample, and how many have it."""


@dataclass(frozen=True)
class Estimator:
    """A way to estimate sigma from samples of n. `estimator` makes one."""

    name: str
    n: int

    def __call__(self, samples: Floats, index: Ints | None = None) -> Floats:
        """The estimates from samples shaped (..., m, n).

        `index` numbers the samples; no moving range is taken across a gap in it.
        """
        x, name, n = np.asarray(samples, dtype=float), self.name, self.n
        if x.ndim < 2 or x.shape[-1] != n:
            raise ValueError(f"reference must have samples of {n}, not the shape {x.shape}")
        m = x.shape[-2]
        if m * n < 2:
            raise ValueError("reference needs at least 2 values to estimate sigma")
        if index is not None and np.shape(index) != (m,):
            raise ValueError(f"index must number {m} samples, not have the shape {np.shape(index)}")
        if name == "moving-range":
            joined = slice(None) if index is None else np.diff(index) == 1
            if not (moves := np.diff(x[..., 0])[..., joined]).shape[-1]:
                raise ValueError(
                    "reference has no 2 consecutive values, so no moving range: give sigma, or "
                    "use the estimator 'overall'"
                )
            values = abs(moves).mean(axis=-1) * math.sqrt(math.pi) / 2
        elif name == "mean-range":
            values = np.ptp(x, axis=-1).mean(axis=-1) / d2(n)
        else:
            if name in _OVERALL:
                x = x.reshape(*x.shape[:-2], 1, m * n)
            x = x - x[..., :1]  # so that equal values have a variance of exactly 0
            unit = np.ldexp(1.0, np.frexp(abs(x).max(axis=(-2, -1)))[1])  # squares stay in range
            squares = (x / unit[..., None, None]).var(axis=-1, ddof=1)
            if name == "mean-s":
                values = unit * np.sqrt(squares).mean(axis=-1) / c4(n)
            else:
                bias = c4(self._freedom(m) + 1) if name.endswith("c4") else 1
                values = unit * np.sqrt(squares.mean(axis=-1)) / bias
        if not np.isfinite(values).all():
            raise ValueError("reference must be finite to estimate sigma")
        if not values.all():
            where = " within its samples" * (name in _WITHIN)
            raise ValueError(
                f"reference does not vary, so sigma cannot be estimated{where}: give sigma"
            )
        return values

    def _freedom(self, m: int) -> int:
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
        if self.name == "moving-range":
            return MovingRanges(stretches)
        if not self.name.startswith("mean"):
            return _Chi(self._freedom(m), self.name.endswith("c4"))
        if self.n > _MAX_N:
            raise AccuracyError(
                f"the law of {self.name!r} is computed for n up to {_MAX_N:,}, not {self.n:,}: "
                "use 'pooled-c4'"
            )
        if self.name == "mean-s" or self.n == 2:  # the range of two values is a multiple of s
            return SubgroupAverage(m, _Chi(self.n - 1, False), partial(c4, self.n))
        return SubgroupAverage(m, range_law(self.n), partial(d2, self.n))


def estimator(name: str | None, n: int) -> Estimator:
    """The estimator of this name for samples of n, or the usual one."""
    n = integer("n", n, 1)
    suitable = (*(_WITHIN if n > 1 else ("moving-range",)), *_OVERALL)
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
    return Blend(parts) if len(parts) > 1 else parts[0]


class _Chi(SigmaLaw):
    """A standard deviation on k degrees of freedom, over c4 if `unbiased`."""

    max_digits = 300

    def __init__(self, k: int, unbiased: bool) -> None:
        self.dimension, self.power, self._unbiased = k, Fraction(k - 1), unbiased
        self.mean = 1.0 if unbiased else float(c4(k + 1))
        self.sd = self.mean * math.sqrt(float(c4(k + 1)) ** -2 - 1)

    def _bias(self, ar: Arithmetic) -> Number:
        return c4(self.dimension + 1, ar) ** 2 if self._unbiased else ar.number(1)

    def rate(self, ar: Arithmetic) -> Number:
        return self.dimension * self._bias(ar)

    def _rest(self, ar: Arithmetic, w: Number) -> Number:
        k, short = self.dimension, self._bias(ar) - 1
        level = np.log(k / pi(ar)) / 2 - stirling(ar, k / 2)
        return level + k * (apply(ar, "log1p", short) - short) / 2

    _smooth = _rest  # a constant needs no interpolation
