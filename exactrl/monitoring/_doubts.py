"""Warnings that data are not what a chart's figures assume."""

import warnings
from collections.abc import Mapping

import numpy as np

from exactrl.numerics._checks import real
from exactrl.numerics._errors import DataWarning, TiesWarning
from exactrl.numerics._types import Floats

HEAVY = 0.05
"""The chance that two values are equal, from which ties are heavy."""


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
