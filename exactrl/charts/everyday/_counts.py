"""Charts of counts and of their rates: c, u, p and np."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, ClassVar, Self

import numpy as np

from exactrl.charts.classical import Shewhart
from exactrl.charts.classical._discrete_phase1 import count_percentiles
from exactrl.charts.everyday._preset import Preset, commonest, in_words, sizes_unless
from exactrl.charts.everyday._varying_sizes import CountsOfManySizes
from exactrl.files._alternatives import Alternative, UnsettledDataError
from exactrl.files._request import Takes
from exactrl.files._samples import Rows, Samples
from exactrl.monitoring._diagnostics import check_counts
from exactrl.monitoring._run import Run
from exactrl.numerics._checks import real
from exactrl.numerics._types import Floats


@dataclass(frozen=True)
class CountPreset(Preset):
    """A Shewhart chart of counts. Each sample is kept as its count and its size.

    Parameters
    ----------
    n
        The size of every sample, in place of a column of sizes.
    """

    _rate: Fraction | None = None
    """The mean count in a size of 1, once `monitor` knows it."""

    _label: ClassVar[str]
    _counts_items: ClassVar[bool] = False
    """Whether the count is of items among so many, and not of events."""
    _plots_rate: ClassVar[bool] = True
    """Whether a count is plotted over its size."""
    _sized = True
    _takes: ClassVar[Takes] = "events"
    _quiet = ("_sizes", "_rate")

    def monitor(
        self, data: Samples, reference: Samples | None = None, *, center: float | None = None
    ) -> Run[Self]:
        """Run the chart, estimating the centre from Phase I if it is left out.

        Parameters
        ----------
        center
            The in-control value of what is plotted. If it is left out, it is estimated from Phase
            I.
        """
        options = {"center": center}
        known = options if reference is None else self._settled(reference, options)
        counts, sizes = data.values.T
        earlier_sizes = (reference or data).values[:, 1]
        usual_size = commonest(earlier_sizes)
        if not self._plots_rate and (np.append(sizes, earlier_sizes) != usual_size).any():
            raise UnsettledDataError(
                "np needs samples of one size, so use p",
                [Alternative("for proportions", {"chart": "p"})],
            )
        unit = 1 if self._plots_rate else usual_size  # the size to which a plotted value refers
        largest = unit if self._counts_items else None
        level = real("center", known["center"], above=0, below=largest)
        rate = level / real("size", unit)
        if reference is not None:
            self._check_phase1(reference, data)
        chart = replace(self, n=usual_size if self._sized else None, _rate=rate)
        chart = replace(chart, _sizes=sizes_unless(usual_size, sizes))
        divisor = sizes if self._plots_rate else 1
        values, sds = counts / divisor, self._sds(float(rate), sizes) / divisor
        span = 0, np.inf if largest is None else largest
        run = chart._panel(data, values, float(rate * unit), sds, self._label, span=span)
        return replace(run, _reference=reference, _options=options)

    def _check_phase1(self, reference: Samples, data: Samples) -> None:
        counts, sizes = reference.values.T
        rate = counts.sum() / sizes.sum()
        if rate > 0 and not (self._counts_items and rate == 1):
            sds = self._sds(rate, sizes)
            check_counts((counts - rate * sizes) / sds, sds, reference)

    def _sds(self, rate: float, sizes: Floats) -> Floats:
        """The standard deviations of binomial or Poisson counts in samples of these sizes."""
        return np.sqrt(sizes * rate * (1 - rate) if self._counts_items else sizes * rate)

    def _as_samples(self, rows: Rows, missing: str) -> Samples:
        """Each sample's count and size. The size is 1 for c, and else a column of the rows or n."""
        samples = rows.complete(missing)
        if self.n is not None and not self._sized:
            raise ValueError("c takes no sizes: for counts in units of some size, use u")
        has_size_column = self._sized and (rows.sized or self.n is None)
        width = samples.values.shape[1]
        if width != (2 if has_size_column else 1):
            also = ", and its size from either --size COLUMN or --n N" if self._sized else ""
            raise ValueError(
                f"{self._name} takes one count to a sample (--value){also}, not {width} number(s)"
            )
        if not has_size_column:
            size = float(real("n", self.n)) if self._sized else 1.0
            sizes = np.full(len(samples.values), size)
            samples = replace(samples, values=np.column_stack([samples.values, sizes]))
        self._check_counts(samples)
        return samples

    def _check_counts(self, samples: Samples) -> None:
        """Raise at the first sample whose count or size is impossible."""
        counts, sizes = samples.values.T
        faults = {
            "a count must be a whole number, and not negative": (counts < 0) | (counts % 1 > 0),
            "a size must be above 0": sizes <= 0,
        }
        if self._counts_items:
            faults["a size must be a whole number"] = sizes % 1 > 0
            faults["a count cannot exceed its size"] = counts > sizes
        for fault, is_faulty in faults.items():
            if is_faulty.any():
                at = int(is_faulty.argmax())
                name = samples.name_of(at)
                size = f" in {sizes[at]:.15g}" if self._sized else ""
                raise ValueError(f"sample {name} has {counts[at]:.15g}{size}, but {fault}")

    def _settled(self, reference: Samples, options: Mapping[str, Any]) -> dict[str, Any]:
        if options.get("center") is not None:
            return dict(options)
        counts, sizes = reference.values.T
        if not counts.any() or (self._counts_items and (counts == sizes).all()):
            raise ValueError("the counts of Phase I are all at an extreme: give center")
        return {"center": int(counts.sum()) / self._total_size(reference)}

    def _total_size(self, samples: Samples) -> Fraction:
        """What the total count is divided by, to give the centre."""
        return real("size", samples.values[:, 1].sum() if self._plots_rate else len(samples.index))

    @property
    def _many_sizes(self) -> CountsOfManySizes | None:
        """The counts over the data's sizes, if those vary and the rules are all on zones."""
        chart = self._standardised_chart
        if not self._sizes or chart._has_order_rules:
            return None
        rate = float(self._rate or 0)
        return CountsOfManySizes(chart._rule, float(self.L), rate, self._counts_items, self._sizes)

    def _arl0(self) -> float:
        counts = self._many_sizes
        return counts.arl0() if counts else self._chart_of_counts.arl()

    def _arl0_covers(self) -> str:
        if self._many_sizes:
            return in_words(self._sizes)
        if self._sizes:
            return f"samples of {self.n} only, as rules on order are computed for one size"
        return f"samples of {self.n}" if self._sized else "this chart"

    def _as_estimated(self, reference: Samples, options: Mapping[str, Any]) -> dict[str, Any]:
        if options.get("center") is not None:
            return {}
        if self._many_sizes:
            return self._many_sizes.percentiles(float(self._total_size(reference)))
        # Only the total counts, so Phase I is worth so many samples of n, whatever its sizes.
        m = self._total_size(reference) / real("n", (self.n or 1) if self._plots_rate else 1)
        return count_percentiles(self._chart_of_counts, m)

    @property
    def _chart_of_counts(self) -> Shewhart:
        """The chart of the counts in samples of n."""
        assert self._rate is not None
        mean = self._rate * real("n", self.n or 1)
        statistic = f"binomial({self.n},{self._rate})" if self._counts_items else f"poisson({mean})"
        return Shewhart(self.rules, L=self.L, statistic=statistic)


class Events(CountPreset, name="c"):
    """Counts of defects or events, in units of one size."""

    _label, _plots_rate, _sized = "count", False, False


class Rates(CountPreset, name="u"):
    """Defects or events per unit, where the number of units may vary."""

    _label = "count per unit"


class Proportions(CountPreset, name="p"):
    """The proportion of defective items, in samples whose size may vary."""

    _label, _counts_items, _takes = "proportion", True, "items"


class Defectives(CountPreset, name="np"):
    """The number of defective items, in samples of one size."""

    _label, _counts_items, _plots_rate, _takes = "count", True, False, "items"
