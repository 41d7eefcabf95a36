"""The result of running a chart on data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from exactrl.charts._base import Chart
from exactrl.files._samples import Samples
from exactrl.plots._figures import draw_chart
from exactrl.rules._rules import Letter, Rule

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Signal(NamedTuple):
    """One rule firing at one sample. Samples count from 1."""

    sample: int
    rule: str
    points: tuple[int, ...]
    """The samples that together satisfy the rule."""


def signals_of(rule: Rule, points: Letter, index: Any) -> tuple[Signal, ...]:
    """Every firing of every member of a rule in order of time; `index` numbers the samples."""
    numbers = index.tolist()
    signals = [
        Signal(numbers[at], str(member), tuple(numbers[i] for i in positions))
        for member in rule.members
        for at, positions in member._firings(points).items()
    ]
    return tuple(sorted(signals, key=lambda signal: signal.sample))


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A chart's course over Phase II data. The chart carries on after a signal.

    Attributes
    ----------
    chart
        The chart that was run.
    statistic
        The plotted value of each sample.
    limits
        The lower and upper control limits; None on a side that has none, an array if one varies.
    signals
        Each firing of a rule, as a `Signal`.
    residuals
        For a chart of residuals, those of each sample.
    diagnosis
        For a directional chart, the name of the direction that it blames for the first signal.
    """

    chart: Chart
    _samples: Samples
    statistic: Any
    limits: tuple[Any, Any]
    signals: tuple[Signal, ...]
    _label: str
    _lines: Mapping[str, float] = field(default_factory=dict)
    _series: Mapping[str, Any] = field(default_factory=dict)
    """The parts of the statistic, to be drawn in its place."""
    residuals: Any = None
    diagnosis: str | None = None

    @property
    def first_signal(self) -> int | None:
        """The sample of the first signal, counting from 1, or None."""
        return self.signals[0].sample if self.signals else None

    @property
    def index(self) -> Any:
        """The number of the sample behind each statistic; skipped samples leave gaps."""
        return self._samples.index

    @property
    def arl0(self) -> float | None:
        """The in-control ARL that the chart attains; None if that is not known."""
        return self.chart._arl0()

    def to_frame(self) -> "pd.DataFrame":
        """One row for each sample: its statistic, the limits, and the rules that fire there."""
        import pandas as pd

        return pd.DataFrame(self._columns()).set_index("sample")

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the chart, with its limits and signals."""
        at = np.unique([signal.sample for signal in self.signals]).astype(int)
        heights = self.statistic[np.searchsorted(self.index, at)]
        limits = dict(zip(("lower limit", "upper limit"), self.limits, strict=True))
        lines = {name: level for name, level in limits.items() if level is not None}
        design = ", ".join(
            f"{name} {_brief(value)}"
            for name, value in self.chart._parameters().items()
            if value is not None and name not in ("cov", "order")
        )
        return draw_chart(
            ax,
            self.index,
            self._series or {self._label: self.statistic},
            {**lines, **self._lines},
            list(zip(at, heights, strict=True)),
            f"{type(self.chart).__name__}: {design}"
            + f"; diagnosis: {self.diagnosis}" * bool(self.diagnosis),
            self._label,
            self.residuals,
        )

    def __repr__(self) -> str:
        return f"<Run of {len(self.index)} samples: first signal {self.first_signal}>"

    def _columns(self) -> dict[str, Any]:
        fired: dict[int, list[str]] = {}
        for signal in self.signals:
            fired.setdefault(signal.sample, []).append(signal.rule)
        count, labels = len(self.index), self._samples.labels
        return {
            "sample": self.index,
            **({} if labels is None else {"label": labels}),
            **({} if self.residuals is None else {"residual": self.residuals}),
            **self._series,
            "statistic": self.statistic,
            **{
                name: np.full(count, limit)
                for name, limit in zip(("lcl", "ucl"), self.limits, strict=True)
                if limit is not None
            },
            "signal": np.isin(self.index, list(fired)),
            "rule": [",".join(fired.get(sample, ())) for sample in self.index.tolist()],
        }


def _brief(value: Any) -> str:
    if isinstance(value, tuple):
        return " ".join(map(_brief, value)) if len(value) < 9 else "varying"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def beyond(
    statistic: Any, limits: tuple[Any, Any], index: Any, slack: float = 1e-12
) -> tuple[Signal, ...]:
    """A signal wherever a statistic is beyond a limit by more than rounding."""
    signals = []
    for name, limit, sign in zip(("lower", "upper"), limits, (-1, 1), strict=True):
        if limit is not None:
            outside = sign * (statistic - limit) > slack * abs(limit)
            signals += [Signal(sample, name, (sample,)) for sample in index[outside].tolist()]
    return tuple(sorted(signals))
