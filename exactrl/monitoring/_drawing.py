"""What is drawn of a `Run`: its panels, its stages, and any Phase I.

The runs are typed as `Any`, because the module of `Run` imports this one.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from exactrl.files._order import timelines
from exactrl.monitoring._segments import joined
from exactrl.plots._figures import axes, draw_chart, split
from exactrl.plots._text import in_words
from exactrl.plots._timeline import label_axis, mark_parts, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Part = tuple[int, str]
"""The number of the first sample of a stage or a phase, and its name."""


def draw(run: Any, ax: "Axes | None") -> "Axes":
    """Draw a run on these axes or on new ones. A pair's lower panel takes part of their room."""
    shown, parts = with_phase1(run)
    labels = shown._samples.labels or ()
    dated = _are_dates(labels)
    named = dated or (run._plan is not None and any(type(x) is not int for x in labels))
    # Runs rules have no memory of their own, so their line may go on from Phase I to Phase II.
    breaks = [
        first for first, name in parts[1:] if not run.chart._by_rules or (name and run.stages)
    ]
    top = axes(ax)
    panels = [(shown, top)]
    if shown.spread:
        panels.append((shown.spread, split(top, above=False)))
    for panel, ax in panels:
        title = _title(run) if ax is top else ""
        _draw_panel(ax, panel, title, labels if named else (), run, breaks)
        if run.stages or len(parts) > 1:
            mark_parts(ax, parts, named=ax is top)
        if named or run.stages or (run._plan and run._plan.reference == "all"):
            ax.set_xlabel("date" if dated else "sample")
    if named:
        label_axis(panels[-1][1], shown.index, labels)
    if shown.spread:
        top.tick_params(labelbottom=False)
        top.set_xlabel("")
    return top


def with_phase1(run: Any) -> tuple[Any, list[Part]]:
    """The run with any Phase I before each stage, and the parts that it then falls into."""
    stages = run.stages or [run]
    segments, parts = [], list[Part]()
    for stage in stages:
        names = ["Phase I", "Phase II"] if stage.stage is None else [stage.stage, ""]
        phases = [stage._phase1, stage] if stage._phase1 else [stage]
        parts += zip([int(phase.index[0]) for phase in phases], names, strict=False)
        segments += phases
    return joined(segments) if len(segments) > len(stages) else run, parts


def _draw_panel(
    ax: "Axes",
    panel: Any,
    title: str,
    labels: Sequence[object],
    run: Any,
    breaks: Sequence[int],
) -> None:
    """One statistic against its limits. An upper panel leaves the lower one's signals to that."""
    lower_signals = set(panel.spread.signals if panel.spread else ())
    signalled = np.unique([x.sample for x in panel.signals if x not in lower_signals]).astype(int)
    places = np.searchsorted(panel.index, signalled)
    in_phase2 = np.isin(signalled, run.index)
    points = np.column_stack([signalled, panel.statistic[places]])
    first = places[in_phase2][:1].tolist()
    limits = zip(("lower limit", "upper limit"), panel.limits, strict=True)
    draw_chart(
        ax,
        panel.index,
        series=panel._series or {panel._label: panel.statistic},
        lines={**{name: level for name, level in limits if level is not None}, **panel._lines},
        signals=[(int(at), y) for at, y in points[in_phase2].tolist()],
        title=title,
        ylabel=panel._label,
        residuals=panel.residuals,
        hollow=np.flatnonzero(np.isin(panel.index, run.excluded)).tolist(),
        first=short(labels[first[0]]) if labels and first else None,
        phase1_signals=points[~in_phase2].tolist(),
        breaks=panel.index.searchsorted(breaks),
    )


def _title(run: Any) -> str:
    title = f"{run.chart._title}: {in_words(run.chart._parameters())}"
    return f"{title}; diagnosis: {run.diagnosis}" if run.diagnosis else title


def _are_dates(labels: Sequence[object]) -> bool:
    """Judged by some 50 of them, evenly spread."""
    step = len(labels) // 50 + 1
    return bool(labels) and timelines([str(label) for label in labels[::step]])[1]
