"""What is drawn of a `Run`: its panels, its stages, and any Phase I.

The runs are typed as `Any`, because the module of `Run` imports this one.
"""

import textwrap
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from exactrl.files._order import timelines
from exactrl.monitoring._names import called, has_phase1_apart, labels_of, names_of
from exactrl.monitoring._segments import joined
from exactrl.numerics._wording import listed, singular
from exactrl.plots._figures import axes, draw_chart, entitle, split, write_below
from exactrl.plots._text import MAX_LABELS, literal
from exactrl.plots._timeline import label_axis, mark_parts, short
from exactrl.rules._wording import SignalPoint

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Part = tuple[int, str]
"""The number of the first sample of a stage or a phase, and its name."""
_MAX_COLUMNS_NAMED = 3
_AXIS_LETTERS = 26  # that fit beside the upper panel of a pair
_MAX_KEY_LINES = 8  # as many as Nelson has rules


def draw(run: Any, ax: "Axes | None", title: str | None) -> "Axes":
    """Draw a run on these axes or on new ones. A pair's lower panel takes part of their room."""
    shown, parts = with_phase1(run)
    # Runs rules have no memory of their own, so their line may go on from Phase I to Phase II.
    breaks = [
        first for first, name in parts[1:] if not run.chart._by_rules or (name and run.stages)
    ]
    top = axes(ax, height_of(run))
    panels = [(shown, top)]
    if shown.spread:
        panels.append((shown.spread, split(top, above=False)))
    for panel, ax in panels:
        _draw_panel(ax, panel, run, breaks)
        if run.stages or len(parts) > 1:
            mark_parts(ax, parts, named=ax is top)
    bottom = panels[-1][1]
    if labels_of(run._samples) or shown is not run:
        label_axis(bottom, shown.index, _axis_names(run))
    bottom.xaxis.label.set(**literal(_axis_title(run, shown is not run)))
    if shown.spread:
        top.tick_params(labelbottom=False)
    write_below(bottom, _key(run, shown))
    entitle(top, _title(run) if title is None else title)
    return top


def height_of(run: Any) -> float:
    """The inches that a figure of the run needs."""
    return 6.2 if run.spread or run.residuals is not None else 4.7


def with_phase1(run: Any) -> tuple[Any, list[Part]]:
    """The run with any Phase I before each stage, and the parts that it then falls into."""
    parts = list[Part]()
    for stage in run.stages or [run]:
        names = ["Phase I", "Phase II"] if stage.stage is None else [stage.stage, ""]
        parts += zip([int(phase.index[0]) for phase in _phases(stage)], names, strict=False)
    segments = _segments(run)
    return joined(segments) if len(segments) > len(run.stages or [run]) else run, parts


def _phases(stage: Any) -> list[Any]:
    return [stage._phase1, stage] if stage._phase1 else [stage]


def _segments(run: Any) -> list[Any]:
    return [phase for stage in run.stages or [run] for phase in _phases(stage)]


def _draw_panel(ax: "Axes", panel: Any, run: Any, breaks: Sequence[int]) -> None:
    """One statistic against its limits. An upper panel leaves the lower one's signals to that."""
    lower_signals = set(panel.spread.signals if panel.spread else ())
    rules = defaultdict(list)
    for signal in panel.signals:
        if signal not in lower_signals:
            rules[signal.sample].append(_tag(signal.rule, panel._label))
    numbers = sorted(rules)
    heights = panel.statistic[panel.index.searchsorted(numbers)].tolist()
    marks = [(x, y, _together(rules[x])) for x, y in zip(numbers, heights, strict=True)]
    in_phase2 = np.isin(numbers, run.index).tolist()
    signals = [mark for mark, is_in in zip(marks, in_phase2, strict=True) if is_in]
    limits = zip(("lower limit", "upper limit"), panel.limits, strict=True)
    draw_chart(
        ax,
        panel.index,
        series=panel._series or {panel._label: panel.statistic},
        lines={**{name: level for name, level in limits if level is not None}, **panel._lines},
        signals=signals,
        ylabel=_quantity(run, panel._label),
        residuals=panel.residuals,
        hollow=np.flatnonzero(np.isin(panel.index, run.excluded)).tolist(),
        first=short(names_of(run, [signals[0][0]])[0]) if signals else None,
        phase1_signals=[mark for mark, is_in in zip(marks, in_phase2, strict=True) if not is_in],
        breaks=panel.index.searchsorted(breaks),
    )


def _tag(rule: str, statistic: str) -> str:
    """A rule as it is written beside its signal, without the name of the panel that it is on."""
    return "own rule" if rule == "signal" else short(rule.removeprefix(f"{statistic} "))


def _together(rules: Sequence[str]) -> str:
    """Rules of one set have its name only once, as in "we1,2,3"."""
    sets = {rule.rstrip("0123456789") for rule in rules}
    if len(rules) > 1 and sets in ({"we"}, {"nelson"}):
        return ",".join([rules[0], *(rule[-1] for rule in rules[1:])])
    return ", ".join(rules)


def _key(run: Any, shown: Any) -> list[str]:
    """What the rules mean that have fired, where only their names are beside the signals."""
    lines = []
    chart = run.stages[0].chart if run.stages else run.chart
    for rule in sorted({signal.rule for signal in shown.signals} - {"outlier"}):
        words = chart._reason(rule, SignalPoint(singular(run._label)))
        if words.endswith(f" (rule {rule})"):
            lines.append(f"{rule}: {words.removesuffix(f' (rule {rule})')}")
    is_crowded = len({signal.sample for signal in shown.signals}) > MAX_LABELS
    note = ["Where signals crowd, only some have their rule beside them."] if is_crowded else []
    return [*lines[:_MAX_KEY_LINES], *note]


def column_names(run: Any) -> list[str]:
    """Those of the user's columns of values, if they all have names."""
    samples = run._samples
    names = samples.read_with.get("like", ())
    if run.chart._has_levels or not (names or run.chart._sets_sizes):  # which names its own
        names = samples.columns or ()
    names = list(map(str, names or [samples.series_name]))
    return [] if any(not name or name.isdecimal() for name in names) else names


def subject(run: Any) -> str:
    """What was measured, by the names of its columns; nothing if they have none."""
    names, read_with = [short(name, 40) for name in column_names(run)], run._samples.read_with
    if "means" in read_with:  # the other column has the spreads
        return "".join(names[:1])
    if names and "size" in read_with and run.chart._takes == "single values":
        return f"{names[0]} per {short(read_with['size'], 40)}"
    return f"{names[0]} to {names[-1]}" if len(names) > _MAX_COLUMNS_NAMED else listed(names)


def heading(run: Any) -> str:
    """The kind of chart and what it is of, such as "EWMA chart of grams"."""
    return " of ".join(filter(None, [run.chart._heading, subject(run)]))


def _quantity(run: Any, statistic: str) -> str:
    """The title of a vertical axis. A pair's lower panel has room only for a short name."""
    measured = textwrap.fill(subject(run), _AXIS_LETTERS, max_lines=3)
    if statistic != run._label and len(measured) > _AXIS_LETTERS / 2:
        return statistic
    if not measured or statistic == "value":
        return measured or statistic
    return f"{measured}\n({statistic})"


def _title(run: Any) -> str:
    if not run.signals:
        return f"{heading(run)}: no signal"
    title = f"{heading(run)}: first signal at {called(run, run.first_signal)}"
    return f"{title}, in the direction {run.diagnosis}" if run.diagnosis else title


def _axis_names(run: Any) -> Any:
    """The name of each sample that is drawn."""
    parts: list[Any] = [
        labels_of(each._samples) or each.index + each._offset for each in _segments(run)
    ]
    if all(isinstance(part, np.ndarray) for part in parts):
        return np.concatenate(parts)
    return [name for part in parts for name in part]


def _axis_title(run: Any, shows_phase1: bool) -> str:
    """The column of labels, or else what the samples' names are."""
    unit, labels = run.chart._unit, labels_of(run._samples)
    column = str(run._samples.read_with.get("sample", ""))
    if labels and column and not column.isdecimal():
        return short(column, 40)
    if labels:
        return "date" if _are_dates(labels) else unit
    if not has_phase1_apart(run):
        return unit
    return f"{unit}, counted within its phase" if shows_phase1 else f"Phase II {unit}"


def _are_dates(labels: Sequence[object]) -> bool:
    """Judged by some 50 of them, evenly spread."""
    step = len(labels) // 50 + 1
    return timelines([str(label) for label in labels[::step]])[1]
