"""From samples to the points that a rule reads, without letting a large offset break a tie.

A float holds 1000000.4 only to within 1e-10. Once the centre 1000000 is taken off, that error is
far more than the rule for ties allows. But the data were decimals, and so is their difference. So a
difference that is within its own rounding error of a short decimal is taken to be that decimal.
"""

from typing import Any

import numpy as np

from exactrl.numerics._types import Floats
from exactrl.statistics._spread import SpreadStatistic
from exactrl.statistics._statistic import Statistic

_LARGE_OFFSET = 1000  # in sigmas; up to here a point's error is under 1e-12, which breaks no tie
_DATA_DIGITS = 13  # decimals so long are still some hundreds of floats apart
_ANCHOR_DIGITS = 9  # so that the anchor times a sample's size is still such a decimal
_ROUNDING = 4 * np.finfo(float).eps  # the relative error of a mean and a difference together


def scaled_points(statistic: Statistic, samples: Floats, center: Any, sigma: Any) -> Floats:
    """The statistic of each sample, in the units of its law. Samples lie along the last axis."""
    if isinstance(statistic, SpreadStatistic):  # which does not depend on where the data lie
        first = samples[..., :1, :1]
        if _is_large(first, sigma):
            samples = deviations(samples, first, np.min(sigma))
    origin, unit = statistic.units(center, sigma)
    return deviations(statistic.plotted(samples, center), origin, sigma, statistic.n) / unit


def deviations(values: Floats, center: Any, sigma: Any, count: Any = 1) -> Floats:
    """values - center, where each value is the mean of `count` decimals."""
    if not _is_large(center, sigma):
        return values - center
    # An estimated centre is no short decimal, so both are measured from one that is near it.
    size = np.abs(center)
    anchor = _rounded(center, size, _ANCHOR_DIGITS)
    totals = _as_decimal(count * (values - anchor), count * size)
    return totals / count - _as_decimal(center - anchor, size)


def _is_large(center: Any, sigma: Any) -> bool:
    return bool((np.abs(center) > _LARGE_OFFSET * sigma).any())


def _as_decimal(difference: Any, size: Any) -> Any:
    """A difference of numbers of this size, as a short decimal if only rounding parts the two."""
    decimal = _rounded(difference, size, _DATA_DIGITS)
    return np.where(abs(decimal - difference) <= _ROUNDING * size, decimal, difference)


def _rounded(values: Any, size: Any, digits: int) -> Any:
    """The values to the decimal place at which a number of this size has so many digits."""
    with np.errstate(all="ignore"):
        scale = 10.0 ** (digits - np.ceil(np.log10(size)))
        rounded = np.round(values * scale) / scale
    return np.where(np.isfinite(rounded), rounded, values)
