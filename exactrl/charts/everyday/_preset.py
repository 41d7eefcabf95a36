"""What the everyday charts share: a Shewhart chart of standardised points, in the data's units."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, TypeAlias

import numpy as np

from exactrl.charts._base import CHARTS, PRESETS
from exactrl.charts.classical import Shewhart
from exactrl.docstrings._parameters import documented
from exactrl.files._samples import Rows, Samples
from exactrl.monitoring._monitored import Monitored
from exactrl.monitoring._run import Run
from exactrl.numerics._registry import require_free_name
from exactrl.numerics._types import Floats
from exactrl.rules._wording import SignalPoint
from exactrl.schemes._points import deviations

Sizes: TypeAlias = tuple[tuple[float, int], ...]
"""Each size that samples have, with how many have it."""


@dataclass(frozen=True)
class Preset(Monitored):
    """A chart for monitoring. It keeps of each sample only the few numbers that it needs.

    Parameters
    ----------
    rules
        The rules by which the chart signals, joined by commas. On a pair of charts they apply to
        the upper one. The rule "we1" is one point beyond the limits. The Western Electric rules are
        "we1" to "we4", or together "we". Nelson's are "nelson1" to "nelson8", or together "nelson".
        Others are written "K-of-W@C", "trend-N" or "alternate-N".
    L
        The control limits, in standard deviations of what is plotted.
    n
        The size of each sample.
    """

    rules: Any = "we1"
    L: float = 3.0
    n: float | None = None
    _sizes: Sizes = ()
    """Those of the samples that `monitor` judged, unless they all have the size n."""

    _quiet: ClassVar[tuple[str, ...]] = ("_sizes",)
    _everyday = _by_rules = True

    def __init_subclass__(cls, name: str | None = None) -> None:
        documented(*cls.__bases__)(cls)
        if name is not None:
            require_free_name(name, cls, CHARTS | PRESETS)
            cls._name = name
            PRESETS[name] = cls

    def __post_init__(self) -> None:
        self.__dict__.update(rules=self._standardised_chart.rules, L=self._standardised_chart.L)
        if self._standardised_chart._moving_ranges:
            raise ValueError(f"rules of {self._name} cannot hold mr@C: i-mr has its own limit")

    @property
    def _title(self) -> str:
        return self._name

    @property
    def _heading(self) -> str:
        return f"{self._name} chart"

    @cached_property
    def _standardised_chart(self) -> Shewhart:
        return Shewhart(self.rules, L=self.L)

    @abstractmethod
    def _as_samples(self, rows: Rows, missing: str) -> Samples:
        """The samples as `monitor` takes them."""

    @abstractmethod
    def _settled(self, reference: Samples, options: Mapping[str, Any]) -> dict[str, Any]:
        """The options of `monitor`, with estimates for those that were left out."""

    @abstractmethod
    def _check_phase1(self, reference: Samples, data: Samples) -> None:
        """Warn if Phase I is not what the ARL0 assumes. Any advice must suit the data too."""

    @abstractmethod
    def _arl0_covers(self) -> str:
        """The panels, sizes or law that the ARL0 is for."""

    def _figures(self) -> dict[str, Any]:
        return {"arl0_for": "known parameters", "arl0_covers": self._arl0_covers()}

    def _as_estimated(self, reference: Samples, options: Mapping[str, Any]) -> dict[str, Any]:
        return {}

    def _parameters(self) -> dict[str, Any]:
        return {"rules": self.rules, "L": self.L} | ({} if self.n is None else {"n": self.n})

    def _panel(
        self,
        samples: Samples,
        values: Floats,
        center: float,
        sds: Floats,
        label: str,
        counts: Floats | int = 1,
        span: tuple[float, float] = (-np.inf, np.inf),
    ) -> Run[Any]:
        """Values that have this mean and these deviations in control, and lie within a span.

        Each is the mean of `counts` measurements.
        """
        standardised = deviations(values, center, sds, counts) / sds
        points = replace(samples, values=standardised[:, None])
        run: Run[Any] = self._standardised_chart.monitor(points, center=0, sigma=1)
        lines = {name: drawn_line(center + sds * x, span) for name, x in run._lines.items()}
        lower, upper = (
            None if x is None else drawn_line(center + sds * x, span) for x in run.limits
        )
        shown = {name: level for name, level in lines.items() if level is not None}
        return Run[Any](self, samples, values, (lower, upper), run.signals, label, shown)

    @property
    def _placing(self) -> str | None:
        return self._standardised_chart._placing

    def _reason(self, rule: str, point: SignalPoint) -> str:
        return self._standardised_chart._reason(rule, point)

    @property
    def _is_quick_to_set_up(self) -> bool:
        return True


def drawn_line(levels: Floats, span: tuple[float, float]) -> float | Floats | None:
    """One number if the levels are alike, and None if no point could be beyond any."""
    if not ((levels >= span[0]) & (levels <= span[1])).any():
        return None
    return float(levels[0]) if (levels == levels[0]).all() else np.clip(levels, *span)


def sizes_unless(n: float | None, sizes: Floats) -> Sizes:
    """The sizes with their counts, or nothing if they are all n."""
    distinct, counts = np.unique(sizes, return_counts=True)
    return (
        ()
        if distinct.tolist() == [n]
        else tuple(zip(distinct.tolist(), counts.tolist(), strict=True))
    )


def in_words(sizes: Sizes) -> str:
    least, most = sizes[0][0], sizes[-1][0]
    if least == most:
        return f"samples of {least:.10g}"
    return f"the data's sizes, from {least:.10g} to {most:.10g}"


def commonest(sizes: Floats) -> float:
    """The size that most samples have; of several such, the middle one."""
    distinct, counts = np.unique(sizes, return_counts=True)
    tied = distinct[counts == counts.max()]
    size = float(tied[len(tied) // 2])
    return int(size) if size.is_integer() else size
