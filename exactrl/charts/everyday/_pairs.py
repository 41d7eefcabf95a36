"""A chart of the level above one of the spread: i-mr, xbar-r and xbar-s."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, ClassVar, Self, cast

import numpy as np

from exactrl.charts.classical import Shewhart
from exactrl.charts.classical._percentiles import percentiles
from exactrl.charts.classical._phase1 import Phase1, left_to_estimate, unbroken
from exactrl.charts.everyday._joint_scheme import joint_scheme
from exactrl.charts.everyday._preset import Preset, commonest, drawn_line, in_words, sizes_unless
from exactrl.files._alternatives import Alternative, UnsettledDataError
from exactrl.files._request import Takes
from exactrl.files._samples import Rows, Samples, in_turn
from exactrl.monitoring._diagnostics import check_measurements, skewness
from exactrl.monitoring._run import Run, Signal, beyond
from exactrl.numerics._checks import integer, real
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._silence import silenced
from exactrl.numerics._types import Floats
from exactrl.rules._wording import SignalPoint, past_limit
from exactrl.solvers._scheme import Scheme
from exactrl.solvers.finite._runs_rules import RunsRuleScheme
from exactrl.statistics._law import Timeline
from exactrl.statistics._mean import Mean
from exactrl.statistics._statistic import statistic_of

_QUICK_SIZES, _QUICK_N = 4, 25  # different sizes, and the largest, of a quick ARL0


class PairPreset(Preset):
    """Two charts, of the level and of the spread, of which either may signal.

    Each sample is kept as its size, mean, spread and skewness.

    Parameters
    ----------
    n
        Make a sample of each so many values in turn, if the values are in one column.
    """

    _statistic: ClassVar[str] = "range"
    _estimator: ClassVar[str]
    _spread_label: ClassVar[str]
    """What the lower panel shows, in words."""
    _takes: ClassVar[Takes] = "subgroups"

    def monitor(
        self,
        data: Samples,
        reference: Samples | None = None,
        *,
        center: float | None = None,
        sigma: float | None = None,
    ) -> Run[Self]:
        """Run both panels, estimating from Phase I whichever of center and sigma is left out.

        Parameters
        ----------
        center
            The in-control mean. If it is left out, it is estimated from Phase I.
        sigma
            The in-control standard deviation of one value. If it is left out, it is estimated from
            Phase I.
        """
        known = options = {"center": center, "sigma": sigma}
        if reference is not None:
            known = self._settled(reference, known)
            self._check_phase1(reference, data)
        center = float(real("center", known["center"]))
        sigma = float(real("sigma", known["sigma"], above=0))
        sizes, means = data.values.T[:2]
        label = "sample mean" if self._has_subgroups else "value"
        upper = self._panel(data, means, center, sigma / np.sqrt(sizes), label, sizes)
        lower = self._spread_panel(data, sigma)
        signals = tuple(sorted(upper.signals + lower.signals, key=lambda signal: signal.sample))
        chart = replace(self, n=self._usual_size((reference or data).values[:, 0]))
        chart = replace(chart, _sizes=sizes_unless(chart.n or 1, sizes))
        run = replace(upper, chart=chart, signals=signals, spread=lower)
        return replace(run, _reference=reference, _options=options)

    def _spread_panel(self, data: Samples, sigma: float) -> Run[Self]:
        """The lower panel. Moving ranges have no lower limit, and each rests on two samples."""
        counts, spreads = self._spreads(data)
        mean, sd = sigma * self._moments(counts)
        reach, span = float(self.L) * sd, (0, np.inf)
        lower_limit = drawn_line(mean - reach, span) if self._has_subgroups else None
        limits = lower_limit, drawn_line(mean + reach, span)
        signals = tuple(
            Signal(
                at, f"{self._spread_label} {side}", (at,) if self._has_subgroups else (at - 1, at)
            )
            for at, side, _ in beyond(spreads, limits, data.index)
        )
        center = drawn_line(mean, span)
        lines = {} if center is None else {"center": center}
        return Run(self, data, spreads, limits, signals, self._spread_label, lines)

    def _check_phase1(self, reference: Samples, data: Samples) -> None:
        sizes, means, _, skews = reference.values.T
        are_equal = bool((data.values[:, 0] == sizes[0]).all())
        check_measurements(means, sizes, skews, reference, are_equal)

    @property
    def _heading(self) -> str:
        return f"{'Mean' if self._has_subgroups else 'Individuals'} and {self._spread_label} chart"

    @property
    def _has_subgroups(self) -> bool:
        """Whether it takes subgroups, which may differ in size."""
        return self._takes == "subgroups"

    def _of_summaries(self, rows: Rows, missing: str) -> Samples:
        """From each sample's mean and spread, and its size or the chart's n. Skewness is 0."""
        if rows.summaries != self._statistic:
            other = "xbar-r" if rows.summaries == "range" else "xbar-s"
            raise UnsettledDataError(
                "xbar-r takes ranges, and xbar-s sds", [Alternative("for these", {"chart": other})]
            )
        if self.n is None and not rows.sized:
            raise ValueError(
                "means need the samples' sizes: as --size COLUMN or, if equal, as --n N"
            )
        means, spreads = rows.values.T[:2]
        sizes = rows.values[:, 2] if rows.sized else np.full(len(rows), integer("n", self.n, 2))
        spreads = np.where(sizes == 1, 0, spreads)
        summaries = np.column_stack([sizes, means, spreads, np.zeros(len(rows))])
        samples = replace(rows, values=summaries, columns=None).complete(missing)
        sizes, _, spreads, _ = samples.values.T
        samples.require((sizes >= 1) & (sizes % 1 == 0), "a size that is no whole number above 0")
        samples.require(spreads >= 0, f"a negative {self._spread_label}")
        return samples

    def _usual_size(self, sizes: Floats) -> float | None:
        return commonest(sizes[sizes > 1]) if (sizes > 1).any() else self.n

    def _as_samples(self, rows: Rows, missing: str) -> Samples:
        """Each row's size, mean, spread and skewness. In a row, NaN stands for no measurement."""
        if rows.summaries:
            return self._of_summaries(rows, missing)
        if self._has_subgroups and self.n is not None and rows.values.shape[1] == 1:
            rows = in_turn(rows, integer("n", self.n, 2), "data")
        x, summaries = rows.values, np.full((len(rows), 4), np.nan)
        sizes = np.isfinite(x).sum(axis=1)
        if self.n not in (None, sizes.max()) and sizes.any():
            raise ValueError(f"the data have n = {sizes.max()}, not {self.n}")
        is_usable = (sizes > 0) & ~np.isinf(x).any(axis=1)
        x = x[is_usable]
        with silenced(RuntimeWarning):
            above = x - np.nanmin(x, axis=1, keepdims=True)
            by_range = self._statistic == "range"
            spreads = np.nanmax(above, axis=1) if by_range else np.nanstd(above, axis=1, ddof=1)
        parts = sizes[is_usable], np.nanmean(x, axis=1), np.where(sizes[is_usable] > 1, spreads, 0)
        summaries[is_usable] = np.column_stack([*parts, skewness(x)])
        columns = rows.columns if len(rows.columns or ()) == 1 else None
        return replace(rows, values=summaries, columns=columns).complete(missing)

    def _spreads(self, samples: Samples) -> tuple[Floats, Floats]:
        """How many values are behind each point of the lower panel, and that point or NaN."""
        sizes, _, spreads, _ = samples.values.T
        return sizes, np.where(sizes > 1, spreads, np.nan)

    def _moments(self, sizes: Floats) -> Floats:
        """The spread's mean and deviation at each size, as two rows, with sigma as 1."""
        distinct, which = np.unique(sizes, return_inverse=True)
        return np.array([_moments(self._statistic, int(n)) for n in distinct])[which].T

    def _settled(self, reference: Samples, options: Mapping[str, Any]) -> dict[str, Any]:
        """The centre is the mean of all values, and sigma the mean of the unbiased spreads."""
        center, sigma = options.get("center"), options.get("sigma")
        if center is None:
            center = np.average(reference.values[:, 1], weights=reference.values[:, 0])
        if sigma is None:
            sizes, spreads = self._spreads(reference)
            has_spread = ~np.isnan(spreads)
            if not has_spread.any():
                problem = f"Phase I has no {self._spread_label} to estimate sigma from"
                if not self._has_subgroups:
                    raise ValueError(f"{problem}: it needs 2 consecutive values")
                raise UnsettledDataError(
                    f"{problem}, so make samples with --sample or --n, or use i-mr",
                    [Alternative("for single values", {"chart": "i-mr"})],
                )
            sigma = np.mean(spreads[has_spread] / self._moments(sizes[has_spread])[0])
            if not sigma:
                raise ValueError(f"every {self._spread_label} of Phase I is 0: give sigma")
        return {"center": center, "sigma": sigma}

    def _arl0(self) -> float:
        return _joint_arl0(self) or self._standardised_chart.arl()

    def _arl0_covers(self) -> str:
        size = f"samples of {self.n}" if self.n else "single values"
        panels = "the upper panel only" if _joint_arl0(self) is None else "both panels"
        return f"{panels}, {in_words(self._sizes) if self._sizes else size}"

    def _as_estimated(self, reference: Samples, options: Mapping[str, Any]) -> dict[str, Any]:
        n, estimate = int(self.n or 1), left_to_estimate(options)
        if estimate is None or _joint_arl0(self) is None:
            return {}
        how = None if estimate == "center" else self._estimator
        counts = Counter(reference.values[:, 0].astype(int).tolist())
        sizes = () if counts.keys() == {n} else tuple(sorted(counts.items()))
        phase1 = Phase1(len(reference.index), estimate, how, n, unbroken(reference), sizes)
        return percentiles(self, phase1)

    def _when_in_control(self) -> tuple[Mean, Scheme, Timeline]:
        return Mean(int(self.n or 1)), *self._as_one_scheme()

    def _as_one_scheme(self) -> tuple[Scheme, Timeline]:
        """The two panels as one scheme, and its points in control."""
        means, n = cast(RunsRuleScheme, self._standardised_chart._scheme()), int(self.n or 0)
        sizes = {int(size): count for size, count in self._sizes} or {n: 1}
        return joint_scheme(means, self._statistic, sizes, n, self.L)

    def _estimation(self, options: Mapping[str, Any]) -> str | None:
        if options.get("sigma") is not None:
            return None
        factor = "d2" if self._statistic == "range" else "c4"
        return f"Sigma is the mean of the {self._spread_label}s, each over the constant {factor}."

    def _reason(self, rule: str, point: SignalPoint) -> str:
        if rule.startswith(f"{self._spread_label} "):
            return f"the {self._spread_label} was {past_limit(rule.split()[-1])}"
        return super()._reason(rule, point)

    @property
    def _is_quick_to_set_up(self) -> bool:
        """The spread's law is worked out once for each size of sample."""
        sizes = [size for size, _ in self._sizes] or [self.n or 1]
        return len(sizes) <= _QUICK_SIZES and max(sizes) <= _QUICK_N


@lru_cache(maxsize=256)
def _joint_arl0(chart: PairPreset) -> float | None:
    """The ARL0 of the two panels together, if it can be computed."""
    if chart._has_subgroups and chart.n is None:
        return None
    scheme, points = chart._as_one_scheme()
    try:
        return scheme.run_length(points).mean()
    except AccuracyError:
        return None


@lru_cache(maxsize=4096)
def _moments(statistic: str, n: int) -> tuple[float, float]:
    return statistic_of(statistic, n).moments() if n > 1 else (math.nan, math.nan)


class Individuals(PairPreset, name="i-mr"):
    """Single values, above their moving ranges. Sigma is the mean moving range over d2."""

    _spread_label, _estimator, _takes = "moving range", "moving-range", "single values"

    def _as_samples(self, rows: Rows, missing: str) -> Samples:
        """One value to a sample, which is divided by its size if it has one."""
        if rows.sized and rows.values.shape[1] == 2:  # the values are charted as rates
            values, sizes = rows.values.T
            if (sizes <= 0).any():
                name = rows.name_of(int((sizes <= 0).argmax()))
                raise ValueError(f"sample {name} has a size that is not above 0")
            rows = replace(rows, values=(values / sizes)[:, None], columns=None)
        width = self.n or rows.values.shape[1]
        if width != 1:
            raise ValueError(
                f"i-mr takes one value to a sample, not {width}: name its column with --value, or "
                "use xbar-r"
            )
        return super()._as_samples(rows, missing)

    def _spreads(self, samples: Samples) -> tuple[Floats, Floats]:
        moves = np.where(np.diff(samples.index) == 1, abs(np.diff(samples.values[:, 1])), np.nan)
        return np.full(len(samples.index), 2.0), np.append(np.nan, moves)

    def _as_one_scheme(self) -> tuple[Scheme, Timeline]:
        mean, sd = _moments("range", 2)
        gap = float(3 * (mean / self.L + sd))  # mean + L sd, on the scale that has L at 3
        chart = Shewhart(f"{self.rules},mr@{gap!r}", L=self.L)
        return chart._scheme(), chart._timeline()


class MeansAndRanges(PairPreset, name="xbar-r"):
    """Means of samples, above their ranges. Sigma is the mean of R/d2."""

    _spread_label, _estimator = "range", "mean-range"


class MeansAndDeviations(PairPreset, name="xbar-s"):
    """Means of samples, above their standard deviations. Sigma is the mean of S/c4."""

    _statistic, _spread_label, _estimator = "sd", "standard deviation", "mean-s"
