"""Samples of unequal size, for a chart that sets the size of each.

`Samples` holds a table of finite numbers. So each row here is a sample's size, and then its values,
padded with zeros to the largest size that the chart asks for. The columns' names tell such a table
from an ordinary one, also in a saved file.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from exactrl.files._samples import Rows, Samples, as_rows
from exactrl.numerics._types import Floats, Ints
from exactrl.schemes._points import scaled_points
from exactrl.statistics._estimators import c4
from exactrl.statistics._statistic import statistic_of

_SIZE_COLUMN = "size of the sample"


def is_sized(samples: object) -> bool:
    return isinstance(samples, Samples) and _SIZE_COLUMN in (samples.columns or ())


def sized_samples(name: str, data: Any, largest: int | None, missing: str) -> Samples:
    """A user's samples, of at most `largest` values each. NaN stands for no measurement."""
    if is_sized(data):
        return data
    if isinstance(data, Samples):
        whole = Rows(data.values, str)
        padded = sized_samples(name, whole, largest, missing)
        return replace(data, values=padded.values, columns=padded.columns)
    rows = as_rows(name, data, ragged=True)
    is_measured = ~np.isnan(rows.values)
    sizes = is_measured.sum(axis=1)
    width = largest or max(int(sizes.max()), 1)
    if (sizes > width).any():
        row = int((sizes > width).argmax())
        raise ValueError(
            f"sample {rows.name_of(row)} of {name} has {sizes[row]} values, but the chart never "
            f"asks for more than {width}"
        )
    table = np.zeros((len(rows), 1 + width))
    table[:, 0] = np.where(sizes > 0, sizes, np.nan)
    table[:, 1:][np.arange(width) < sizes[:, None]] = rows.values[is_measured]
    columns = [_SIZE_COLUMN, *(f"value {i + 1}" for i in range(width))]
    return replace(rows, values=table, columns=columns).complete(missing)


def sizes_of(samples: Samples) -> Ints:
    return samples.values[:, 0].astype(int)


def measurements(samples: Samples) -> Floats:
    """All the values, in order."""
    values = samples.values[:, 1:]
    return values[np.arange(values.shape[1]) < samples.values[:, :1]]


def if_equal(samples: Samples) -> Samples | None:
    """The same as ordinary samples, if they are all of one size."""
    sizes = sizes_of(samples)
    if (sizes != sizes[0]).any():
        return None
    return replace(samples, values=samples.values[:, 1 : 1 + sizes[0]], columns=None)


def pooled_sigma(samples: Samples, estimator: str | None) -> float:
    """Sigma from the variation within samples of unequal size."""
    if estimator not in (None, "pooled-c4", "pooled"):
        raise ValueError(
            f"for samples of unequal size, estimator must be pooled-c4 or pooled, not {estimator!r}"
        )
    sizes, values = sizes_of(samples), measurements(samples)
    means = samples.values[:, 1:].sum(axis=1) / sizes
    squares = float(np.square(values - means.repeat(sizes)).sum())
    if not squares:
        raise ValueError("no sample of Phase I varies, so sigma cannot be estimated: give sigma")
    degrees_of_freedom = len(values) - len(sizes)
    bias = 1 if estimator == "pooled" else c4(degrees_of_freedom + 1)
    return (squares / degrees_of_freedom) ** 0.5 / float(bias)


def sized_points(statistic: str, samples: Samples, center: float, sigma: float) -> Floats:
    """The statistic of each sample, in the units of its law at that sample's own size."""
    sizes, points = sizes_of(samples), np.empty(len(samples.index))
    for size in np.unique(sizes).tolist():
        values = samples.values[sizes == size, 1 : 1 + size]
        points[sizes == size] = scaled_points(statistic_of(statistic, size), values, center, sigma)
    return points
