"""Diagnostics: warnings that the data are not what a chart's figures assume.

Each test of Phase I asks for a departure that chance would hardly give, and that is also large
enough to change the ARL0. The critical values are set so that together they warn of under 1% of
clean data sets; docs/monitoring.md has the measured rates.
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from exactrl.files._alternatives import AdviceWarning, Alternative
from exactrl.files._samples import Samples
from exactrl.monitoring._names import labels_of
from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._checks import real
from exactrl.numerics._errors import DataWarning, DesignWarning, TiesWarning, column_titles
from exactrl.numerics._types import Floats, Ints
from exactrl.statistics._counts import CountStatistic
from exactrl.statistics._statistic import Statistic

HEAVY_TIES = 0.05
"""The chance that two values are equal, from which ties are heavy."""
MIN_SAMPLES = 15
"""With fewer samples in Phase I, the tests of its shape and order have too little power."""

# Each test's critical value in standard errors, and the least departure that it reports.
_SKEWNESS_Z, _LEAST_SKEWNESS = 2.8, 0.4
_DISPERSION_Z, _LEAST_DISPERSION = 2.6, 1.3
_CORRELATION_Z, _LEAST_CORRELATION = 2.75, 0.15
_KOLMOGOROV, _LEAST_DISTANCE = 1.5, 0.05  # with a fitted scale, about 0.2% of clean data pass it
_OTHER_UNIT = 5
"""Times whose median is above this, or below its inverse squared, can hardly have the mean 1."""


def check_ties(values: Floats, names: Sequence[str] | None) -> None:
    """Warn of heavy ties in any column, for a chart that assumes a continuous distribution."""
    rows, columns = values.shape
    counts = [np.unique(column, return_counts=True)[1] for column in values.T]
    tied_pairs = [int((count * (count - 1)).sum()) for count in counts]  # ordered pairs
    worst = int(np.argmax(tied_pairs))
    if tied_pairs[worst] < max(HEAVY_TIES * rows * (rows - 1), 10):  # a few ties prove nothing
        return
    share = counts[worst][counts[worst] > 1].sum() / rows
    where = f" in column {column_titles([worst], names)}" if columns > 1 else ""
    warnings.warn(
        f"ties: {share:.0%} of the {rows:,} values{where} equal another, and only "
        f"{len(counts[worst])} are distinct. The chart's figures assume continuous data, so its "
        "ARL0 may be far from nominal",
        TiesWarning,
        stacklevel=4,
    )


def check_standardised(values: Floats, options: Mapping[str, object]) -> None:
    """Warn if data that are taken to have centre 0 or sigma 1 are plainly in other units.

    The thresholds are beyond what any ordinary change would give, and most look only at the first
    20 values, so that a process that goes out of control brings no warning.
    """
    center, sigma = options.get("center"), options.get("sigma")
    if center is not None and sigma is not None:
        return
    given = np.ravel(np.array(1 if sigma is None else sigma, object))  # or one for each column
    sigmas = [float(real("sigma", each)) for each in given]
    x = values.ravel()[:1000]
    first_scores = (values[:20] / sigmas).ravel()[:20]
    far = center is None and len(x) > 2 and np.abs(first_scores).min() > 6
    wide = sigma is None and len(x) > 9 and np.median(np.abs(np.diff(x))[:20]) > 8
    narrow = sigma is None and len(x) > 9 and 0 < x.std() < min(len(x) / 100, 0.2)
    if far or wide or narrow:
        taken = [text for text, x in (("centre 0", center), ("sigma 1", sigma)) if x is None]
        warnings.warn(
            f"the chart takes {' and '.join(taken)}, but the data have mean {x.mean():.4g} and "
            f"standard deviation {x.std(ddof=1):.3g}: give Phase I as reference (--reference), or "
            "center and sigma (--center, --sigma)",
            DataWarning,
            stacklevel=4,
        )


def check_unit_of_time(values: Floats, options: Mapping[str, object]) -> None:
    """Warn if times that are taken to have the mean 1 are plainly in another unit."""
    first = values.ravel()[:20]
    is_given = options.get("center") is not None or options.get("sigma") is not None
    if not is_given and len(first) > 4 and not _OTHER_UNIT**-2 < np.median(first) < _OTHER_UNIT:
        warnings.warn(
            f"the chart takes the mean time to be 1, but the data have mean {values.mean():.4g}: "
            "give Phase I as reference (--reference), or that mean as center (--center)",
            DataWarning,
            stacklevel=4,
        )


def check_arl0(arl0: float | None) -> None:
    """Warn of a chart whose signals, or whose silence, would say nothing about the data."""
    if arl0 is None or 5 < arl0 < np.inf:
        return
    if arl0 > 5:
        message = "in control this chart never signals: widen the samples, or narrow the limits"
    else:
        message = (
            f"even in control this chart signals after {arl0:.1f} samples: its constants are "
            "in sigmas or in the statistic's own units, not in the data's"
        )
    warnings.warn(message, DesignWarning, stacklevel=3)


def check_phase1(statistic: Statistic, reference: Samples) -> None:
    """Test Phase I against the statistic's model: counts, or independent normal values."""
    x = reference.values
    if isinstance(statistic, CountStatistic):
        mean, largest = x.mean(), statistic.values[-1]  # infinite for Poisson counts
        if statistic.long_tailed:  # the test of dispersion is set for lighter tails
            check_order(x[:, 0], reference)
        elif 0 < mean < largest:
            sd = np.sqrt(mean * (1 - mean / largest))
            check_counts((x[:, 0] - mean) / sd, np.full(len(x), sd), reference)
    elif not statistic.discrete:
        sizes = np.full(len(x), x.shape[1])
        check_measurements(x.mean(axis=1), sizes, skewness(x), reference)


def _levels(run: Any, samples: Samples) -> tuple[Floats, Floats] | None:
    """For a law that is not normal, both tails at the samples' means or at each of their values.

    It is None if the law is known for neither.
    """
    (n, law), x = run.chart._other_law(), samples.values
    if law is None or n not in (1, x.shape[1]):
        return None
    known = run.chart._settled(run._reference, run._options)
    origin, unit = known["center"], known["sigma"] / n**0.5
    if run.chart._plotted_statistic.name == "exponential":
        origin, unit = 0, known["sigma"]
    points = x if n == 1 else x.mean(axis=1, keepdims=True)
    below, above = law.tails(DOUBLE, ((points - origin) / unit).ravel())
    return below.reshape(points.shape), above.reshape(points.shape)


def check_fit(run: Any, reference: Samples) -> None:
    """Test Phase I against a law that is not normal, if it was fitted to that law."""
    levels = _levels(run, reference)
    if levels and run._options.get("center") is None:
        check_law(levels[0], reference, "choose another dist")


def check_law(levels: Floats, reference: Samples, remedy: str) -> None:
    """Test the points' lower tails under their law, which should be uniform and independent."""
    m = levels.size
    distance = (
        np.abs(np.sort(levels, axis=None) - (np.arange(m) + 0.5) / m).max() + 0.5 / m
    )  # Kolmogorov's
    if m >= MIN_SAMPLES and distance > max(_KOLMOGOROV / m**0.5, _LEAST_DISTANCE):
        _warn("unlike the law that the chart is for", reference, None, remedy)
    check_order(levels.reshape(len(levels), -1).mean(axis=1), reference)


def check_order(x: Floats, reference: Samples) -> None:
    """Test values that no chart of residuals would suit for correlation."""
    if len(x) >= MIN_SAMPLES:
        _check_autocorrelation(x, reference, is_series=False)


def outliers(run: Any, samples: Samples, rate: float) -> Ints:
    """For a chart of means or times, the numbers of the samples that are far from its centre.

    Some mean of clean samples is so far at about this rate, and no nearer than three normal sigmas.
    """
    statistic, other = run.chart._plotted_statistic, run.chart._other_law()
    if statistic is None or statistic.name not in ("mean", "exponential"):
        return samples.index[:0]
    if other is None:
        center, sigma = run._in_control["center"], run._in_control["sigma"]
        z = (samples.values.mean(axis=1) - center) / sigma * np.sqrt(samples.values.shape[1])
        return samples.index[np.abs(z) > max(3, -ndtri(rate / 2 / len(z)))]
    levels = _levels(run, samples)
    if levels is None:
        return samples.index[:0]
    tail = min(ndtr(-3), rate / 2 / levels[0].size)
    # A point near an end of the law is not far, and has little weight in the estimates.
    sides = zip(levels, other[1].ends(DOUBLE), strict=True)
    return samples.index[np.any([(x < tail) & (end is None) for x, end in sides], axis=(0, 2))]


def check_outliers(run: Any, reference: Samples) -> None:
    """For a chart's own `monitor`, which judges Phase I no further."""
    numbers = outliers(run, reference, 0.002).tolist()  # within the 1% of all these tests
    if numbers and run._estimates:
        name = reference.name_of(int(reference.index.searchsorted(numbers[0])))
        first = f"sample {name}" if labels_of(reference) else f"number {name}"
        warnings.warn(
            f"Phase I is out of control at {len(numbers)} of its samples, from {first}, which "
            "the limits rest on: leave out those that have a known cause, as exactrl.monitor does "
            "with exclude",
            DataWarning,
            stacklevel=3,
        )


def skewness(x: Floats) -> Floats:
    """That of each row, whose NaNs are passed over; 0 if it does not vary."""
    with np.errstate(all="ignore"):
        x = x - np.nanmin(x, axis=1, keepdims=True)
        x = x / np.fmax(np.nanmax(x, axis=1, keepdims=True), 1e-300)  # so no cube overflows
        x = x - np.nanmean(x, axis=1, keepdims=True)
        return np.nan_to_num(np.nanmean(x * x * x, axis=1) / np.nanmean(x * x, axis=1) ** 1.5)


def check_measurements(
    means: Floats, sizes: Floats, skews: Floats, reference: Samples, are_equal: bool = True
) -> None:
    """Test samples, given by their means, sizes and skewness, for correlation and skewness.

    `are_equal` says whether the samples of Phase II have the same size, as other charts need.
    """
    if len(means) < MIN_SAMPLES or not np.ptp(means):
        return
    _check_autocorrelation(means, reference, is_series=are_equal and bool((sizes == 1).all()))
    if (sizes > 2).any():
        n, skews = sizes[sizes > 2], skews[sizes > 2]
    else:  # as one sample, less the two extremes, which may be what the chart is there to find
        n, skews = np.array([len(means) - 2.0]), skewness(np.sort(means)[None, 1:-1])
    variances = 6 * (n - 2) / ((n + 1) * (n + 3))  # of a normal sample's skewness
    standard_error = np.sqrt(variances.sum()) / len(n)
    shrinkage = np.mean(1 - 2.5 / n)  # a small sample shows only about this share of its law's
    if abs(skews.mean()) > max(_SKEWNESS_Z * standard_error, _LEAST_SKEWNESS * shrinkage):
        side = "right" if skews.mean() > 0 else "left"
        remedy = _precedence_chart(sizes) if are_equal else None
        _warn(f"skewed to the {side}", reference, remedy, "chart a transform, such as logarithms")


def check_counts(z: Floats, sds: Floats, reference: Samples) -> None:
    """Test counts for overdispersion and correlation.

    `z` has their Pearson residuals, and `sds` the standard deviations that the model gives them.
    """
    if len(z) < MIN_SAMPLES or not np.ptp(z):
        return
    freedom = len(z) - 1
    # No count is worth more than three sigmas, since a lone outlier is for the chart to find.
    dispersion = np.sum(np.minimum(z * z, 9)) / freedom
    # The cube root of that is nearly normal, with this variance (Wilson and Hilferty 1931).
    variance = np.mean(2 + sds**-2) / (9 * freedom)
    critical = (1 - variance + _DISPERSION_Z * variance**0.5) ** 3
    if dispersion > max(critical, _LEAST_DISPERSION):
        _warn(
            f"overdispersed (it varies {np.sum(z * z) / freedom:.1f} times as much as such "
            "counts should)",
            reference,
            _individuals_chart(reference),
            "put each sample's rate in a row of its own, for a chart of single values",
        )
    _check_autocorrelation(z, reference, is_series=not np.ptp(sds))


def _check_autocorrelation(x: Floats, reference: Samples, is_series: bool) -> None:
    """Test the lag-1 correlation of the ranks, whose law is the same for data of any shape."""
    _, which, counts = np.unique(x, return_inverse=True, return_counts=True)
    if counts.max() / len(x) > 0.8:  # then a pair of rare values would decide
        return
    centred_ranks = (np.cumsum(counts) - counts / 2)[which] - len(x) / 2
    products = (centred_ranks[1:] * centred_ranks[:-1])[np.diff(reference.index) == 1]
    r = products.sum() / (centred_ranks @ centred_ranks)
    expected, standard_error = -1 / len(x), len(products) ** 0.5 / len(x)
    if abs(r - expected) > max(_CORRELATION_Z * standard_error, _LEAST_CORRELATION):
        options = {"chart": "residual-ewma", "order": "1,0", "reference": 3 * reference.count // 4}
        _warn(
            f"autocorrelated ({r:.2f} at lag 1), or its level moves",
            reference,
            Alternative("to allow for correlation", options) if is_series else None,
            "take samples further apart",
        )


def _precedence_chart(sizes: Floats) -> Alternative | None:
    """One for samples of these sizes, if they are equal and it can attain an ARL0 of 370.

    On single values its ARL0 is at most m, the number of values in Phase I; on pairs, about half.
    """
    n, m = int(sizes[0]), sizes.sum()
    if np.ptp(sizes) or (n < 3 and m < 500 * n) or n > 200 or m > 10**6:  # the chart's limits
        return None
    options = {"chart": "precedence", "reference": "all"} | ({} if n % 2 else {"j": n // 2})
    return Alternative("for limits that hold for any shape", options)


def _individuals_chart(reference: Samples) -> Alternative:
    columns = {x: reference.read_with[x] for x in ("value", "size") if x in reference.read_with}
    return Alternative("to go by their own spread", {"chart": "i-mr", "n": None, **columns})


def _warn(fault: str, reference: Samples, remedy: Alternative | None, otherwise: str) -> None:
    """Another chart is named only if it can take the same table."""
    problem = f"Phase I is {fault}, so the ARL0 does not hold"
    special = reference.read_with.keys() & {"totalled", "means", "size"}
    if remedy is None or reference.stages or special - remedy.options.keys():
        warnings.warn(f"{problem}: {otherwise}", DataWarning, stacklevel=5)
    else:
        warnings.warn(AdviceWarning(problem, [remedy]), stacklevel=5)
