"""All that monitoring asks of a chart."""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, ClassVar

from exactrl.files._request import Takes
from exactrl.files._samples import Rows, Samples, as_groups
from exactrl.montecarlo._calibration import Calibration
from exactrl.numerics._types import Floats
from exactrl.rules._wording import SignalPoint, past_limit
from exactrl.statistics._law import Continuous
from exactrl.statistics._statistic import Statistic


class Monitored(ABC):
    """A chart that can be run on data. It is a dataclass, whose fields are what is saved of it.

    The defaults suit a chart of one variable that takes a sample in each row.
    """

    _name: ClassVar[str]
    """What the command and saved files call it."""
    _quiet: ClassVar[tuple[str, ...]] = ()
    """The fields that reports and saved files leave out while they have their defaults."""
    _logarithmic: ClassVar[bool] = False
    """Whether it is drawn on a logarithmic scale."""

    _unit: ClassVar[str] = "sample"
    """What a sentence calls the things that its run length counts."""
    _averages_over_limits: ClassVar[bool] = False
    """Whether its run length is averaged over the reference samples that its limits come from."""

    _takes: ClassVar[Takes] = "samples"
    """The kind of data, by which a table is read."""
    _multivariate: ClassVar[bool] = False
    """Whether each column is a variable of its own, which is matched to Phase I's by name."""
    _grouped: ClassVar[bool] = False
    """Whether a sample is a subgroup of `_rows_per_sample` rows of several variables."""
    _has_levels: ClassVar[bool] = False
    """Whether a sample has one value of each control level, which a long table may name."""
    _everyday: ClassVar[bool] = False
    """Whether it goes by an everyday name, and keeps only a summary of each sample."""
    _sized: ClassVar[bool] = False
    """Whether a size comes with each sample."""

    _follows_phase1: ClassVar[bool] = False
    """Whether it runs on from the end of Phase I, and so cannot judge Phase I itself."""
    _checks_phase1: ClassVar[bool] = False
    """Whether a Phase I that is apart is judged too, as it is for any chart of a statistic."""
    _restartable: ClassVar[bool] = True
    """Whether it can start afresh in the middle of a series."""

    _law: Mapping[str, Any] = MappingProxyType({})
    """The `dist` or `process` under which it monitors, if that is not normal. It is no field."""

    @abstractmethod
    def monitor(self, data: Any, reference: Any = None) -> Any:
        """The `Run` of the chart on data, with any estimates from the reference data."""

    @abstractmethod
    def _arl0(self) -> float | None:
        """The in-control ARL, if it is known."""

    @abstractmethod
    def _parameters(self) -> dict[str, Any]:
        """The design, as the columns that reports show."""

    @abstractmethod
    def _figures(self) -> dict[str, Any]:
        """In-control figures that reports show beside the ARL0."""

    @abstractmethod
    def _settled(self, reference: Samples, options: Mapping[str, Any]) -> dict[str, Any]:
        """Arguments with which `monitor` does as with these, if possible without estimating."""

    @abstractmethod
    def _as_estimated(self, reference: Samples, options: Mapping[str, Any]) -> dict[str, Any]:
        """Figures that show what estimating from Phase I, under `monitor`'s options, does."""

    def _definition(self) -> dict[str, str] | None:
        """What a saved file needs beside the name, to know the class of a user's chart again."""
        return None

    @property
    def _title(self) -> str:
        """What a table calls it."""
        return type(self).__name__

    @property
    def _heading(self) -> str:
        """What a plot or a page calls it: its class's name in words, as in "Run Sum chart"."""
        name, command = type(self).__name__, vars(type(self)).get("_name", "")
        if name.isupper() and name == command.replace("-", "").upper():
            return f"{command.upper()} chart"
        return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name.removesuffix("Chart") or name) + " chart"

    def _reason(self, rule: str, point: SignalPoint) -> str:
        """What the chart has seen when a signal names this rule, as a clause in the past tense."""
        if rule in ("lower", "upper"):
            return f"the {point.statistic} was {past_limit(rule)}"
        if rule in ("shewhart lower", "shewhart upper"):
            return f"the sample itself was {past_limit(rule.split()[1], 'Shewhart limit')}"
        return f'the rule "{rule}" fired'

    @property
    def _placing(self) -> str | None:
        """A sentence on where its limits stand, if its constants do not make that plain."""
        return None

    def _estimation(self, options: Mapping[str, Any]) -> str | None:
        """A sentence on how it estimates from Phase I, under these options of `monitor`."""
        return None

    def _arl0_basis(self, run: Any) -> str | None:
        """What the ARL0 of a run takes for granted, as the end of a sentence."""
        if self._averages_over_limits:
            return "over all reference samples"
        estimated = run._reference is not None and run._estimates
        is_nominal = run._alarm_figures.get("arl0_for") == "known parameters"
        return "if the estimates are right" if estimated and is_nominal else None

    @property
    def _calibration(self) -> Calibration | None:
        """The evidence for a limit that was found by simulation."""
        return None

    @property
    def _rows_per_sample(self) -> int:
        return 1

    @property
    def _plotted_statistic(self) -> Statistic | None:
        """What is computed from each sample, for a chart that lets its user choose."""
        return None

    @property
    def _continuous(self) -> bool:
        """Whether its figures hold for any distribution, provided that is continuous."""
        return False

    @property
    def _by_rules(self) -> bool:
        """Whether all that it remembers are the points behind its runs rules."""
        return False

    @property
    def _sets_sizes(self) -> bool:
        """Whether it says how large each sample is to be, so that their sizes differ."""
        return False

    def _as_samples(self, rows: Rows, missing: str) -> Samples:
        """A user's rows as the samples that `monitor` takes."""
        if self._grouped:
            return as_groups(rows, self._rows_per_sample, missing)
        return rows.complete(missing)

    def _other_law(self) -> tuple[int, Continuous | None] | None:
        """For measurements that are not normal, an n and the standard law of a mean of so many.

        The law is None if they are dependent.
        """
        return None

    def _fitted_to_law(self, phase1: Samples | None, options: Mapping[str, Any]) -> dict[str, Any]:
        """The centre and sigma that a law other than the normal one implies, if it has such."""
        return {}

    def _summed(self, samples: Samples) -> Floats | None:
        """For a CUSUM, what its sums are of, in the data's units."""
        return None

    # What a notebook shows

    def _repr_html_(self) -> str:
        from exactrl.monitoring._display import chart_display

        return chart_display(self).html

    @property
    def _is_quick_to_set_up(self) -> bool:
        """Whether making its in-control run length is quick, but for steps that `spend`."""
        return False

    def _shown_parameters(self) -> dict[str, Any]:
        return self._parameters()

    def _limits_in_words(self) -> dict[str, str]:
        """Its limits under their headings, if they are not plain from the constants."""
        return {}


def require_restart(chart: Monitored) -> None:
    """Raise if the chart cannot start again in the middle of a series."""
    if not chart._restartable:
        raise ValueError(
            f"{chart._name} cannot be reset: it predicts each value from those before, and would "
            "take the end of Phase I for them. The G-CUSUM and the G-MCUSUM can be"
        )
