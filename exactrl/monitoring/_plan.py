"""Monitoring with stages, exclusions, restarts or a retrospective Phase I, for any chart."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from exactrl.files._samples import Samples, stretches
from exactrl.monitoring._diagnostics import outliers
from exactrl.monitoring._exclusions import excluded_numbers, without_excluded
from exactrl.monitoring._monitored import Monitored, require_restart
from exactrl.monitoring._overlap import continued
from exactrl.monitoring._phase1 import OUTLIER_RATE, judged, suspects, warn_of_suspects
from exactrl.monitoring._restart import restarted
from exactrl.monitoring._run import Run
from exactrl.monitoring._segments import joined, renumbered
from exactrl.monitoring._stored import run_state, save
from exactrl.monitoring._variables import match_columns
from exactrl.numerics._silence import noted
from exactrl.numerics._types import Place

MAX_STAGES = 1000
Reference: TypeAlias = Samples | int | str | None
"""Phase I: its samples, how many samples begin each stage, "all", or none."""


class Phases(NamedTuple):
    """The data of one stage. Each part is numbered from 1."""

    phase1: Samples | None
    used: Samples | None
    """Phase I without the samples that are excluded."""
    phase2: Samples
    before: int
    """How many samples of all the data come before Phase II."""


@dataclass(frozen=True, eq=False)
class MonitoringPlan:
    """How a chart is applied to data. It calls the chart's own `monitor` for each stage."""

    chart: Any
    """A `Monitored`; None only while the first stage is being found, to design it from."""
    reference: Reference
    options: Mapping[str, Any]
    """The further arguments of the chart's `monitor`."""
    excluded: tuple[int, ...]
    reset: bool
    ends: tuple[int, ...]
    """The count of samples after each delivery of data. Under "all", a stage is estimated from the
    delivery in which it begins, so that resuming changes no limit."""
    data: Samples | None = None
    """The samples so far, once the plan has run."""
    is_plain: bool = False
    """Whether its runs are to be saved as those of the chart's own `monitor` are, in format 1."""

    @classmethod
    def start(
        cls,
        make_chart: Callable[[Samples, Samples | None], Monitored],
        data: Samples,
        reference: Reference,
        options: Mapping[str, Any],
        exclude: Iterable[object],
        reset: bool,
        is_plain: bool = False,
    ) -> Run[Any]:
        """The first run. `make_chart` is given the first stage's Phase II and Phase I."""
        if data.stages and isinstance(reference, Samples):
            raise ValueError(
                "each stage has its own Phase I, so reference must be all or a number of samples"
            )
        if data.stages and not reference:
            reference = "all"
        separate = reference if isinstance(reference, Samples) else None
        excluded = excluded_numbers(exclude, separate, data)
        if excluded and reference is None:
            raise ValueError("exclude leaves samples out of the estimates, so it needs a reference")
        if isinstance(reference, int) and not data.stages:
            excluded = tuple(number - reference for number in excluded)
            reference, data = _split(data, reference)
        plan = cls(None, reference, options, excluded, bool(reset), (data.count,), None, is_plain)
        first = plan._phases(data, *_stage_bounds(data)[0])
        return replace(plan, chart=make_chart(first.phase2, first.used)).run(data)

    @classmethod
    def of_plain(cls, run: Run[Any]) -> "MonitoringPlan":
        """The plan of a run that a chart's own `monitor` gave."""
        data = run._samples
        return cls(run.chart, run._reference, run._options, (), False, (data.count,), data, True)

    def run(self, data: Samples) -> Run[Any]:
        """The run on all these data."""
        if self.reset:
            require_restart(self.chart)
        if self.reference == "all" and self.chart._follows_phase1:
            raise ValueError(
                f"{self.chart._name} runs on from the end of Phase I, so it cannot judge those "
                "same points: give reference as a number of samples"
            )
        with noted() as issued:
            runs = [self._run_stage(data, after, last) for after, last in _stage_bounds(data)]
        whole = replace(joined(runs), stages=tuple(runs), stage=None) if data.stages else runs[0]
        whole = replace(whole, excluded=self.excluded, _plan=replace(self, data=data))
        return whole._keeping(issued)

    def resumed(self, later: Samples, overlap: str | None) -> Run[Any]:
        """The run on the data so far and then on those of these that are new."""
        before = self.data
        assert before is not None
        if bool(later.stages) != bool(before.stages):
            raise ValueError("later data must come with a stage if, and only if, the earlier did")
        later = match_columns(later, before.columns, "refuse")
        width, expected = later.values.shape[1], before.values.shape[1]
        if width != expected:
            raise ValueError(f"data must have {expected} values to a row, not {width}")
        separate = self.reference if isinstance(self.reference, Samples) else None
        data = continued(separate, before, later, overlap)
        return replace(self, ends=(*self.ends, data.count)).run(data)

    def save(self, path: Place) -> None:
        assert self.data is not None
        steps = {"excluded": self.excluded, "reset": self.reset, "ends": self.ends}
        save(path, self.chart, 2, plan=run_state(self.data, self.reference, self.options) | steps)

    def _phases(self, data: Samples, after: int, last: int) -> Phases:
        """Those of the stage whose samples are numbered from after + 1 to last."""
        stage = data.between(after, last)
        if self.reference is None:
            return Phases(None, None, stage, after)
        if isinstance(self.reference, Samples):
            used = without_excluded(self.reference, self.excluded, -self.reference.count)
            return Phases(self.reference, used, stage, after)
        if isinstance(self.reference, int):
            phase1, phase2 = _split(stage, self.reference)
            used = without_excluded(phase1, self.excluded, after)
            return Phases(phase1, used, phase2, after + phase1.count)
        delivered = min(end for end in (*self.ends, last) if end > after)
        phase1 = data.between(after, delivered)
        is_used = (stage.index <= phase1.count) & ~np.isin(stage.index + after, self.excluded)
        stage = replace(stage, in_reference=is_used)
        return Phases(phase1, without_excluded(phase1, self.excluded, after), stage, after)

    def _run_stage(self, data: Samples, after: int, last: int) -> Run[Any]:
        """The run of one stage, under the numbers that its samples have in all the data."""
        name = data.stages[int(data.index.searchsorted(after + 1))] if data.stages else None
        try:
            phases = self._phases(data, after, last)
            reference = self._as_reference(phases)
            run = self.chart.monitor(phases.phase2, reference, **self.options)
        except ValueError as error:
            if name is None:
                raise
            raise ValueError(f"stage {name!r}: {error}") from None
        if self.reset:
            run = restarted(run)
        if phases.before:
            run = renumbered(run, phases.before)
        excluded = tuple(x for x in self.excluded if not data.stages or after < x <= last)
        run = replace(run, stage=name, excluded=excluded)
        return run if self.reference == "all" else self._with_phase1(run, phases)

    def _with_phase1(self, run: Run[Any], phases: Phases) -> Run[Any]:
        """The run with its Phase I judged, if the chart can do that, and with a warning of it.

        A chart that does not show Phase I as a rule shows it if there is something to see.
        """
        chart, phase1, used = self.chart, phases.phase1, phases.used
        if phase1 is None or used is None or chart._follows_phase1:
            return run
        if chart._sets_sizes:  # it did not set those of Phase I
            return run
        shown = chart._everyday or bool(self.excluded or phase1.stages)
        has_statistic = chart._plotted_statistic is not None and not chart._continuous
        checked = chart._everyday or chart._checks_phase1 or has_statistic
        if not (shown or checked):
            return run
        first = phases.before - phase1.count  # the number before its first sample's
        is_used = ~np.isin(phase1.index + first, self.excluded)
        used = replace(used, in_reference=np.ones(len(used.index), bool))
        if phase1.values.shape[1] == phases.phase2.values.shape[1]:
            past = judged(run, chart, replace(phase1, in_reference=is_used))
            found = suspects(past if is_used.all() else judged(run, chart, used))
            if shown or past.signals:
                past = replace(renumbered(past, first), _is_phase1=True, _offset=max(-first, 0))
                run = replace(run, _phase1=past)
        elif chart._grouped and checked:  # single rows, which the limits of subgroups came from
            found = suspects(judged(run, replace(chart, n=1), used))
        else:  # single values, from which the limits of subgroups were found
            found = outliers(run, used, OUTLIER_RATE).tolist()
        if found and checked and run._estimates:
            numbers = phase1.index[is_used][used.index.searchsorted(found)].tolist()
            warn_of_suspects(phase1, numbers, phase1.index[~is_used].tolist(), max(first, 0))
        return run

    def _as_reference(self, phases: Phases) -> Samples | None:
        """Phase I as the chart takes it: subgroups of several variables go back to rows."""
        used = phases.used
        if not (used and self.chart._grouped):
            return used
        if used.values.shape[1] != phases.phase2.values.shape[1]:
            return used
        rows = used.values.reshape(len(used.values) * self.chart._rows_per_sample, -1)
        return Samples(rows, np.arange(len(rows)) + 1, None, len(rows), used.columns)


def _stage_bounds(data: Samples) -> list[tuple[int, int]]:
    """For each stage, the number before its first sample's, and that of its last."""
    firsts = [first for first, _ in stretches(data.stages, len(data.index))]
    if len(firsts) > MAX_STAGES:
        raise ValueError(f"there may be {MAX_STAGES:,} stages, not {len(firsts):,}")
    cuts = (data.index[firsts[1:]] - 1).tolist()
    return list(zip([0, *cuts], [*cuts, data.count], strict=True))


def _split(data: Samples, count: int) -> tuple[Samples, Samples]:
    """The first so many samples, and the rest."""
    if count >= data.index[-1]:
        raise ValueError(f"reference must leave some of the {data.count} samples, not be {count}")
    return data.between(0, count), data.between(count, data.count)
