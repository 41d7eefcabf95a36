"""Charts of counts and of their rates: c, u, p and np."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, ClassVar, Self

import numpy as np

from exactrl.charts.classical import Shewhart
from exactrl.charts.classical._discrete_phase1 import count_percentiles
from exactrl.charts.everyday._preset import Preset, commonest
from exactrl.files._alternatives import Alternative, UnsettledDataError
from exactrl.files._request import Takes
from exactrl.files._samples import Rows, Samples
from exactrl.monitoring._diagnostics import check_counts
from exactrl.monitoring._run import Run
from exactrl.numerics._checks import real
from exactrl.numerics._types import Floats


@dataclass(frozen=True)
class CountPreset(Preset):
    """Each sample is kept as its count and its size.

    Parameters
    ----------
    n
        The size of every sample, in place of a column of sizes.
    center
        The in-control value of what is plotted; if left out, that of Phase I.
    """

    _rate: Fraction | None = None
    """The mean count in a size of 1, once `monitor` knows it."""

    _label: ClassVar[str]
    _items: ClassVar[bool] = False
    """Whether the count is of items among so many, and not of events."""
    _divides: ClassVar[bool] = True
    """Whether a count is plotted over its size."""
    _sized = True
    _takes: ClassVar[Takes] = "events"
    _quiet = ("_rate",)

    def monitor(
        self, data: Samples, reference: Samples | None = None, *, center: float | None = None
    ) -> Run[Self]:
        options = {"center": center}
        known = options if reference is None else self._settled(reference, options)
        (counts, sizes), usual = data.values.T, commonest((reference or data).values[:, 1])
        if not self._divides and any(
            (x.values[:, 1] != usual).any() for x in (data, reference or data)
        ):
            raise UnsettledDataError(
                "np needs samples of one size, so use p",
                [Alternative("for proportions", {"chart": "p"})],
            )
        unit = 1 if self._divides else usual
        rate = real("center", known["center"], above=0, below=unit if self._items else None) / real(
            "size", unit
        )
        if reference is not None:
            self._check_phase1(reference, data)
        chart = replace(self, n=usual if self._sized else None, _rate=rate)
        per, sds = sizes if self._divides else 1, self._sds(float(rate), sizes)
        span = 0, unit if self._items else np.inf
        run = chart._panel(
            data, counts / per, float(rate * unit), sds / per, self._label, span=span
        )
        return replace(run, _reference=reference, _options=options)

    def _check_phase1(self, reference: Samples, data: Samples) -> None:
        counts, sizes = reference.values.T
        rate = counts.sum() / sizes.sum()
        if rate > 0 and not (self._items and rate == 1):
            sds = self._sds(rate, sizes)
            check_counts((counts - rate * sizes) / sds, sds, reference)

    def _sds(self, rate: float, sizes: Floats) -> Floats:
        return np.sqrt(sizes * rate * (1 - rate * self._items))

    def _as_samples(self, rows: Rows, missing: str) -> Samples:
        samples = rows.complete(missing)
        given = 1 if not self._sized else None if rows.sized else self.n
        if self.n is not None and not self._sized:
            raise ValueError("c takes no sizes: for counts in units of some size, use u")
        if (width := samples.values.shape[1]) != 1 + (given is None):
            also = ", and its size from either --size COLUMN or --n N" * self._sized
            raise ValueError(
                f"{self._name} takes one count to a sample (--value){also}, not {width} number(s)"
            )
        counts = samples.values[:, 0]
        sizes = samples.values[:, 1] if given is None else 0 * counts + float(real("n", given))
        for fault, bad in {
            "a count must be a whole number, and not negative": (counts < 0) | (counts % 1 > 0),
            "a size must be above 0": sizes <= 0,
            "a size must be a whole number": self._items & (sizes % 1 > 0),
            "a count cannot exceed its size": self._items & (counts > sizes),
        }.items():
            if bad.any():
                at = int(bad.argmax())
                name = repr(samples.labels[at]) if samples.labels else samples.index[at]
                size = f" in {sizes[at]:.15g}" * self._sized
                raise ValueError(f"sample {name} has {counts[at]:.15g}{size}, but {fault}")
        return replace(samples, values=np.column_stack([counts, sizes]))

    def _settled(self, reference: Samples, options: Mapping[str, Any]) -> dict[str, Any]:
        if options.get("center") is not None:
            return dict(options)
        counts, sizes = reference.values.T
        if not counts.any() or (self._items and (counts == sizes).all()):
            raise ValueError("the counts of Phase I are all at an extreme: give center")
        return {"center": int(counts.sum()) / self._among(reference)}

    def _among(self, samples: Samples) -> Fraction:
        """What the total count is divided by, to give the centre."""
        return real("size", samples.values[:, 1].sum() if self._divides else len(samples.index))

    def _in_control(self) -> tuple[float, str]:
        return self._exact.arl(), f"samples of {self.n}" if self._sized else "this chart"

    def _as_estimated(self, reference: Samples, options: Mapping[str, Any]) -> dict[str, Any]:
        if options.get("center") is not None:
            return {}
        # Only the total counts, so Phase I is worth so many samples of n, whatever its sizes.
        m = self._among(reference) / real("n", (self.n or 1) if self._divides else 1)
        return count_percentiles(self._exact, m)

    @property
    def _exact(self) -> Shewhart:
        """The chart of the counts in samples of n."""
        assert self._rate is not None
        mean = self._rate * real("n", self.n or 1)
        statistic = f"binomial({self.n},{self._rate})" if self._items else f"poisson({mean})"
        return Shewhart(self.rules, L=self.L, statistic=statistic)


class Events(CountPreset, name="c"):
    """Counts of defects or events, in units of one size."""

    _label, _divides, _sized = "count", False, False


class Rates(CountPreset, name="u"):
    """Defects or events per unit, where the number of units may vary."""

    _label = "count per unit"


class Proportions(CountPreset, name="p"):
    """The proportion of defective items, in samples whose size may vary."""

    _label, _items, _takes = "proportion", True, "items"


class Defectives(CountPreset, name="np"):
    """The number of defective items, in samples of one size."""

    _label, _items, _divides, _takes = "count", True, False, "items"
