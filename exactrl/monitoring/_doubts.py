"""Warnings that data are not what a chart's figures assume."""

import warnings
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from scipy.special import chdtrc, fdtrc

from exactrl.files._samples import Samples
from exactrl.numerics._checks import real
from exactrl.numerics._errors import DataWarning, DesignWarning, TiesWarning
from exactrl.numerics._types import Floats, Ints

HEAVY = 0.05
"""The chance that two values are equal, from which ties are heavy."""
FEWEST = 15
"""The samples of Phase I from which its shape and order are judged."""


def mind_ties(values: Floats) -> None:
    """For a chart that is free of the distribution only if that is continuous."""
    n, p = values.shape
    counts = [np.unique(column, return_counts=True)[1] for column in values.T]
    pairs = [int((count * (count - 1)).sum()) for count in counts]
    worst = int(np.argmax(pairs))
    if pairs[worst] >= max(HEAVY * n * (n - 1), 10):
        share = counts[worst][counts[worst] > 1].sum() / n
        warnings.warn(
            f"ties: {share:.0%} of the {n:,} values{f' in column {worst + 1}' * (p > 1)} equal "
            f"another, and only {len(counts[worst])} are distinct. The chart's figures assume "
            "continuous data, so its ARL0 may be far from nominal",
            TiesWarning,
            stacklevel=3,
        )


def mind_units(values: Floats, options: Mapping[str, object]) -> None:
    """For data that are taken to have centre 0 or sigma 1, but not even after a change could."""
    center, sigma = options.get("center"), options.get("sigma")
    if center is not None and sigma is not None:
        return
    sigmas = np.ravel(np.array(1 if sigma is None else sigma, object))  # or one for each column
    x, z = values.ravel()[:1000], values[:20] / [float(real("sigma", each)) for each in sigmas]
    steps = np.abs(np.diff(x))
    far = center is None and len(x) > 2 and np.abs(z.ravel()[:20]).min() > 6
    wide = sigma is None and len(x) > 9 and np.median(steps[:20]) > 8
    narrow = sigma is None and len(x) > 9 and 0 < x.std() < min(len(x) / 100, 0.2)
    if far or wide or narrow:
        taken = ["centre 0"] * (center is None) + ["sigma 1"] * (sigma is None)
        warnings.warn(
            f"the chart takes {' and '.join(taken)}, but the data have mean {x.mean():.4g} and "
            f"standard deviation {x.std(ddof=1):.3g}: give Phase I as reference (--reference), or "
            "center and sigma (--center, --sigma)",
            DataWarning,
            stacklevel=3,
        )


def mind_arl0(arl0: float | None) -> None:
    """For a chart whose signals, or whose silence, would say nothing about the data."""
    if arl0 is not None and not 5 < arl0 < np.inf:
        warnings.warn(
            "in control this chart never signals: widen the samples, or narrow the limits"
            if arl0 > 5
            else f"even in control this chart signals after {arl0:.1f} samples: its constants are "
            "in sigmas or in the statistic's own units, not in the data's",
            DesignWarning,
            stacklevel=3,
        )


def mind_ellipse(limit: float, p: int, m: int, averaged: float, known: Collection[str]) -> None:
    """For a limit on the squared distance of an average of so many observations.

    With a mean and a covariance from m others, the distance is a multiple of Hotelling's T².
    """
    limit, before = limit / (1 + averaged / m * ("center" not in known)), chdtrc(p, limit)
    now = chdtrc(p, limit) if "cov" in known else fdtrc(p, m - p, limit * (m - p) / (p * (m - 1)))
    if now > 2 * before > 0:
        warnings.warn(
            f"with only {m} reference observations, a point in control is beyond the limit "
            f"{now / before:,.0f} times as often as with known parameters, so the ARL0 does not "
            "hold: simulate with a reference gives it",
            DataWarning,
            stacklevel=5,
        )


def mind_model(statistic: Any, reference: Samples) -> None:
    """For Phase I of a chart of a `Statistic`: of counts, or of independent normal values."""
    x = reference.values
    if statistic.name in ("poisson", "binomial"):
        if 0 < (mean := x.mean()) < statistic.values[-1]:
            sd = np.sqrt(mean * (1 - mean / statistic.values[-1]))
            mind_counts((x[:, 0] - mean) / sd, np.full(len(x), sd), reference.index)
    elif not statistic.discrete:
        sizes = np.full(len(x), x.shape[1])
        mind_normal(x.mean(axis=1), sizes, skewness(x), reference.index)


def skewness(x: Floats) -> Floats:
    """That of each row, whose NaNs are passed over; 0 if it does not vary."""
    with np.errstate(all="ignore"):
        x = x - np.nanmin(x, axis=1, keepdims=True)
        x = x / np.fmax(np.nanmax(x, axis=1, keepdims=True), 1e-300)
        x = x - np.nanmean(x, axis=1, keepdims=True)
        return np.nan_to_num(np.nanmean(x * x * x, axis=1) / np.nanmean(x * x, axis=1) ** 1.5)


def mind_normal(means: Floats, sizes: Floats, skews: Floats, index: Ints) -> None:
    """Each test asks for a fault that chance would hardly give, and large enough to matter."""
    if len(means) < FEWEST or not np.ptp(means):
        return
    _mind_order(means, index)
    if (sizes > 2).any():
        n, skews = sizes[sizes > 2], skews[sizes > 2]
    else:  # as one sample, less the two extremes, which may be what the chart is there to find
        n, skews = np.array([len(means) - 2.0]), skewness(np.sort(means)[None, 1:-1])
    sd = np.sqrt(np.sum(6 * (n - 2) / ((n + 1) * (n + 3)))) / len(n)
    if abs(skews.mean()) > max(2.8 * sd, 0.4 * np.mean(1 - 2.5 / n)):
        side = "right" if skews.mean() > 0 else "left"
        _doubt(f"skewed to the {side}", "precedence, which holds for any shape")


def mind_counts(z: Floats, sds: Floats, index: Ints) -> None:
    """For counts in their standard deviations `sds` from their means."""
    if len(z) < FEWEST or not np.ptp(z):
        return
    ratio = np.sum(np.minimum(z * z, 9)) / (len(z) - 1)  # a lone outlier is for the chart to find
    spread = np.mean(2 + sds**-2) / (9 * (len(z) - 1))
    if ratio > max((1 - spread + 2.6 * spread**0.5) ** 3, 1.3):  # Wilson and Hilferty (1931)
        _doubt(
            f"overdispersed (it varies {np.sum(z * z) / (len(z) - 1):.1f} times as much as such "
            "counts should)",
            "i-mr on the counts or rates, which measures their spread",
        )
    _mind_order(z, index)


def _mind_order(x: Floats, index: Ints) -> None:
    """By ranks, which have the same law for data of any shape."""
    _, which, counts = np.unique(x, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2)[which] - len(x) / 2
    pairs = (ranks[1:] * ranks[:-1])[np.diff(index) == 1]
    r = pairs.sum() / (ranks @ ranks)
    tied = counts.max() / len(x) > 0.8  # then a pair of rare values would decide
    if not tied and abs(r + 1 / len(x)) > max(2.75 * len(pairs) ** 0.5 / len(x), 0.15):
        _doubt(
            f"autocorrelated ({r:.2f} at lag 1), or its level moves",
            "residual-ewma or g-cusum, which allow for correlation",
        )


def _doubt(fault: str, remedy: str) -> None:
    message = f"Phase I is {fault}, so the ARL0 does not hold: consider {remedy}"
    warnings.warn(message, DataWarning, stacklevel=5)
