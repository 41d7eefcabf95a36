"""Monitoring with exclusions, stages, restarts or hindsight, over any chart's own `monitor`."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from exactrl.files._beside import with_columns
from exactrl.files._samples import Samples, as_groups, stretches
from exactrl.monitoring._exclusions import excluded_numbers, without_excluded
from exactrl.monitoring._matching import in_order, unseen
from exactrl.monitoring._monitored import require_restart
from exactrl.monitoring._pieces import joined, moved
from exactrl.monitoring._restart import restarted
from exactrl.monitoring._run import Run
from exactrl.monitoring._stored import run_state, save
from exactrl.numerics._errors import ExactrlWarning
from exactrl.numerics._silence import silenced
from exactrl.numerics._types import Place

MAX_STAGES = 1000
Source: TypeAlias = Samples | int | str | None
"""Phase I: its samples, how many begin each stage, "all", or none."""


@dataclass(frozen=True, eq=False)
class Plan:
    chart: Any
    reference: Source
    options: Mapping[str, Any]
    excluded: tuple[int, ...]
    reset: bool
    ends: tuple[int, ...]
    """The count of samples after each delivery. "all" means those up to a stage's first."""
    data: Samples | None = None
    """Those so far, once it has run."""

    @classmethod
    def start(
        cls,
        make: Callable[[Samples, Samples | None], Any],
        data: Samples,
        reference: Source,
        options: Mapping[str, Any],
        exclude: Iterable[object],
        reset: bool,
    ) -> Run[Any]:
        """The first run. `make` gives the chart for the first stage's data and Phase I."""
        if data.stages and isinstance(reference, Samples):
            raise ValueError(
                "each stage has its own Phase I, so reference must be all or a number of samples"
            )
        reference = reference or ("all" if data.stages else None)
        earlier = reference if isinstance(reference, Samples) else None
        excluded = excluded_numbers(exclude, earlier, data)
        if excluded and reference is None:
            raise ValueError("exclude leaves samples out of the estimates, so it needs a reference")
        if isinstance(reference, int) and not data.stages:
            excluded = tuple(number - reference for number in excluded)
            reference, data = _split(data, reference)
        plan = cls(None, reference, options, excluded, bool(reset), (data.count,))
        _, used, later, _ = plan._phases(data, *_stages(data)[0])
        return replace(plan, chart=make(later, used)).run(data)

    @staticmethod
    def read(chart: Any, data: Any, missing: str, size: Any = None, stage: Any = None) -> Samples:
        """A user's data as the chart's samples."""
        if size is not None and not getattr(chart, "_sized", False):
            raise ValueError(f"size goes with the charts u, p and np, not with {chart._name}")
        rows = with_columns(data, size, stage, getattr(chart, "_ragged", False))
        if hasattr(chart, "_summarised"):
            return chart._summarised(rows, missing)
        return as_groups(rows, chart.n, missing) if chart._grouped else rows.complete(missing)

    def run(self, data: Samples) -> Run[Any]:
        if self.reset:
            require_restart(self.chart)
        if self.reference == "all" and hasattr(self.chart, "stream"):
            raise ValueError(
                f"{self.chart._name} runs on from the end of Phase I, so it cannot judge those "
                "same points: give reference as a number of samples"
            )
        runs = [self._stage(data, *bounds) for bounds in _stages(data)]
        whole = replace(joined(runs), stages=tuple(runs), stage=None) if data.stages else runs[0]
        return replace(whole, excluded=self.excluded, _plan=replace(self, data=data))

    def resumed(self, later: Samples, fresh: bool) -> Run[Any]:
        before = self.data
        assert before is not None
        if bool(later.stages) != bool(before.stages):
            raise ValueError("later data must come with a stage if, and only if, the earlier did")
        later = in_order(later, before.columns, "refuse")
        if (width := later.values.shape[1]) != before.values.shape[1]:
            raise ValueError(
                f"data must have {before.values.shape[1]} values to a row, not {width}"
            )
        if not fresh:
            phase1 = [self.reference] if isinstance(self.reference, Samples) else []
            later = unseen(later, [*phase1, before])
        data = before.followed_by(later)
        return replace(self, ends=(*self.ends, data.count)).run(data)

    def save(self, path: Place) -> None:
        assert self.data is not None
        steps = {"excluded": self.excluded, "reset": self.reset, "ends": self.ends}
        save(path, self.chart, 2, plan=run_state(self.data, self.reference, self.options) | steps)

    def _phases(
        self, data: Samples, after: int, last: int
    ) -> tuple[Samples | None, Samples | None, Samples, int]:
        """A stage's Phase I, that less the excluded, its Phase II, and the number before that."""
        later, earlier, before = data.between(after, last), self.reference, after
        if isinstance(earlier, int):
            earlier, later = _split(later, earlier)
            after += earlier.count
        elif isinstance(earlier, str):
            earlier = data.between(after, min(last, *(end for end in self.ends if end > after)))
        elif earlier is None:
            return None, None, later, after
        else:
            before = -earlier.count
        return earlier, without_excluded(earlier, self.excluded, before), later, after

    def _stage(self, data: Samples, after: int, last: int) -> Run[Any]:
        chart, first = self.chart, after
        name = data.stages[int(data.index.searchsorted(after + 1))] if data.stages else None
        try:
            earlier, used, later, after = self._phases(data, after, last)
            if used and chart._grouped and used.values.shape[1] == later.values.shape[1]:
                rows = used.values.reshape(len(used.values) * chart.n, -1)
                used = Samples(rows, np.arange(len(rows)) + 1, None, len(rows), used.columns)
            run = chart.monitor(later, used, **self.options)
        except ValueError as error:
            if name is None:
                raise
            raise ValueError(f"stage {name!r}: {error}") from None
        run = restarted(run) if self.reset else run
        own = tuple(x for x in self.excluded if not data.stages or first < x <= last)
        run = replace(moved(run, after) if after else run, stage=name, excluded=own)
        asked = self.excluded or data.stages
        drawn = hasattr(chart, "_summarised") or (asked and not hasattr(chart, "stream"))
        alike = earlier and earlier.values.shape[1] == later.values.shape[1]
        if not (earlier and drawn and alike) or self.reference == "all":
            return run
        with silenced(ExactrlWarning):  # the run has given them
            past = chart.monitor(earlier, used, **self.options)
        return replace(run, _earlier=moved(past, after - earlier.count))


def _stages(data: Samples) -> list[tuple[int, int]]:
    """For each stage, the number before its first sample's, and that of its last."""
    firsts = [first for first, _ in stretches(data.stages, len(data.index))]
    if len(firsts) > MAX_STAGES:
        raise ValueError(f"there may be {MAX_STAGES:,} stages, not {len(firsts):,}")
    cuts = (data.index[firsts[1:]] - 1).tolist()
    return list(zip([0, *cuts], [*cuts, data.count], strict=True))


def _split(data: Samples, count: int) -> tuple[Samples, Samples]:
    if count >= data.index[-1]:
        raise ValueError(f"reference must leave some of the {data.count} samples, not be {count}")
    return data.between(0, count), data.between(count, data.count)
