"""A run's result in sentences: what signalled, and how often a false alarm is to be expected.

Nothing here computes a run length, unless it reads `Run._alarm_figures` for the first time.
The runs are typed as `Any`, because the module of `Run` imports this one.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from operator import attrgetter
from typing import Any

import numpy as np

from exactrl.monitoring._names import called, has_phase1_apart
from exactrl.numerics._errors import DataWarning, DesignWarning, TiesWarning
from exactrl.numerics._wording import counted, listed, rounded, singular
from exactrl.rules._wording import SignalPoint

_MAX_REASONS = 2
"""Of the rules that fire at one sample, so many are put in words."""


def what_signalled(run: Any, seen: int = 0) -> str:
    """One sentence on a run's signals. For a resumed run, `seen` samples had come before."""
    unit = run.chart._unit
    numbers = sorted({signal.sample for signal in run.signals})
    new = [number for number in numbers if number > seen]
    count = int((run.index > seen).sum())
    if seen:
        judged = counted(count, f"new {unit}")
        earlier = counted(len(numbers) - len(new), f"earlier {unit}")
        after = f"; it had signalled at {earlier}" if len(new) < len(numbers) else ""
    else:
        judged, after = counted(count, f"Phase II {unit}" if _has_phase1(run) else unit), ""
    if not count:
        return f"The chart was given no new {unit}{after}."
    if not new:
        return f"The chart gave no signal in {judged}{after}."
    which = ", first at" if len(new) > 1 else ":"
    first = f"{called(run, new[0])}, where {_reasons(run, new[0])}"
    return f"The chart signalled at {len(new):,} of {judged}{which} {first}{after}."


def _has_phase1(run: Any) -> bool:
    """Whether the run leaves out samples that were estimated from."""
    return has_phase1_apart(run) or bool(run.stages and run._plan.reference != "all")


def _reasons(run: Any, number: int) -> str:
    """Why the chart signalled at one sample."""
    fired = [signal for signal in run.signals if signal.sample == number]
    words = [reason(run, signal) for signal in fired[:_MAX_REASONS]]
    if len(fired) > _MAX_REASONS:
        words.append(f"{counted(len(fired) - _MAX_REASONS, 'more rule')} fired")
    return listed(words)


def reason(run: Any, signal: Any) -> str:
    """What the chart saw at a signal, as a clause: "the range was above the upper limit"."""
    if signal.rule == "outlier" and run._is_phase1:
        return "it was too far from the centre to belong with the rest of Phase I"
    stage = _stage_of(run, signal)
    words = stage.chart._reason(signal.rule, _point(panel_of(stage, signal), signal.sample))
    return f"{words}, counting the head start" if min(signal.points) < stage.index[0] else words


def _stage_of(run: Any, signal: Any) -> Any:
    return next((stage for stage in run.stages if signal.sample <= stage.index[-1]), run)


def panel_of(run: Any, signal: Any) -> Any:
    """The run of the stage, and for a pair of the panel, in which a signal lies."""
    stage = _stage_of(run, signal)
    lower = stage.spread.signals if stage.spread else ()
    sample = attrgetter("sample")
    first, end = (find(lower, signal.sample, key=sample) for find in (bisect_left, bisect_right))
    return stage.spread if signal in lower[first:end] else stage


def _point(panel: Any, number: int) -> SignalPoint:
    """Where a sample lies among the lines of its panel."""
    at = int(panel.index.searchsorted(number))

    def height(line: Any) -> float:
        return math.nan if line is None else float(line[at] if np.ndim(line) else line)

    value, (low, high) = panel.statistic[at], map(height, panel.limits)
    limit = "upper" if value >= high else "lower" if value <= low else None
    has_median = "median" in panel._lines
    middle = height(panel._lines.get("median" if has_median else "center"))
    side = "upper" if value > middle else "lower" if value < middle else None
    divide = "median" if has_median else "centre line"
    return SignalPoint(singular(panel._label), side, limit, divide)


def false_alarms(run: Any) -> str:
    """One sentence on the in-control ARL of a run's chart, and on what that assumes."""
    parts, unit = run.stages or [run], run.chart._unit
    figures = [part._alarm_figures for part in parts]
    arls = [each["arl0"] for each in figures]
    if None in arls:
        return "How often this chart gives a false alarm was not computed: simulate estimates it."
    if min(arls) == math.inf:
        if run.chart._averages_over_limits:
            return "In control, rare reference samples make the average wait for an alarm infinite."
        return "In control, the average wait for a false alarm is infinite."
    gaps = list(dict.fromkeys(_gap(arl) for arl in (min(arls), max(arls))))
    words = f"In control, expect a false alarm after {counted(' to '.join(gaps), unit)} on average"
    if len(gaps) > 1:
        words += ", depending on the stage"
    if any("upper panel only" in each.get("arl0_covers", "") for each in figures):
        words += ", counting the upper panel only"
    if "stderr" in figures[0]:
        words += f" {simulated(figures[0])}"
    basis = parts[0].chart._arl0_basis(parts[0])
    words += f", {basis}" if basis else ""
    if any(map(_doubts_arl0, run._warnings)):
        return f"{words}; but as warned, that may not hold for these data."
    return f"{words}{_over_phase1(figures[0]) if len(parts) == 1 else ''}."


def _doubts_arl0(warning: Warning) -> bool:
    """Whether a warning about the data or the design speaks of the ARL0."""
    is_about_data = isinstance(warning, DataWarning | DesignWarning | TiesWarning)
    return is_about_data and "ARL0" in str(warning)


def _gap(arl: float) -> str:
    return "infinitely many" if arl == math.inf else rounded(arl)


def simulated(figures: Mapping[str, Any]) -> str:
    """The remark that goes with a simulated ARL."""
    return f"(simulated, with a standard error of {rounded(figures['stderr'], 2)})"


def _over_phase1(figures: Mapping[str, Any]) -> str:
    """The 10th to the 90th percentile of the true ARL0, which may have only two digits."""
    low, high = figures.get("arl0_p10"), figures.get("arl0_p90")
    if low is None or high is None or low == math.inf:
        return ""
    if high == math.inf:
        return f"; for 90% of Phase I data sets, the true average is at least {rounded(low, 2)}"
    span = f"between {rounded(low, 2)} and {rounded(high, 2)}"
    return f"; for 80% of Phase I data sets, the true average is {span}"
