"""What is drawn of a `Run`: its panels, its stages, and any Phase I."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from exactrl.files._order import timelines
from exactrl.monitoring._pieces import joined
from exactrl.plots._figures import axes, draw_chart, split
from exactrl.plots._text import in_words
from exactrl.plots._timeline import label_axis, mark_parts, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw(run: Any, ax: "Axes | None") -> "Axes":
    pieces, parts = [], list[tuple[int, str]]()
    for each in run.stages or [run]:
        names = ["Phase I", "Phase II"] if each.stage is None else [each.stage, ""]
        here = [_unjudged(each._earlier), each] if each._earlier else [each]
        parts += zip([int(piece.index[0]) for piece in here], names, strict=False)
        pieces += here
    shown = joined(pieces) if len(pieces) > len(run.stages or [run]) else run
    labels = shown._samples.labels
    dated = labels and timelines([str(x) for x in labels[:: -(-len(labels) // 50)]])[1]
    named = dated or (labels and run._plan and any(type(label) is not int for label in labels))
    kind = getattr(run.chart, "_title", type(run.chart).__name__)
    title = f"{kind}: {in_words(run.chart._parameters())}"
    title += f"; diagnosis: {run.diagnosis}" * bool(run.diagnosis)
    top, hollow = axes(ax), np.flatnonzero(np.isin(shown.index, run.excluded)).tolist()
    panels = [(shown, top), *([(shown.spread, split(top, above=False))] if shown.spread else [])]
    flows = getattr(run.chart, "_by_rules", False)  # from Phase I into Phase II
    breaks = [first for first, name in parts[1:] if not flows or (name and run.stages)]
    for panel, ax in panels:
        below = set(panel.spread.signals if panel.spread else ())
        at = np.unique([x.sample for x in panel.signals if x not in below]).astype(int)
        places = np.searchsorted(panel.index, at)
        limits = zip(("lower limit", "upper limit"), panel.limits, strict=True)
        draw_chart(
            ax,
            panel.index,
            panel._series or {panel._label: panel.statistic},
            {**{name: level for name, level in limits if level is not None}, **panel._lines},
            list(zip(at, panel.statistic[places], strict=True)),
            title if ax is top else "",
            panel._label,
            panel.residuals,
            hollow,
            short(labels[places[0]]) if named and len(at) else None,
            shown.index.searchsorted(breaks),
        )
        if run.stages or len(parts) > 1:
            mark_parts(ax, parts, ax is top)
        if named or run.stages or (run._plan and run._plan.reference == "all"):
            ax.set_xlabel("date" if dated else "sample")
    if named:
        label_axis(panels[-1][1], shown.index, labels)
    if shown.spread:
        top.tick_params(labelbottom=False)
        top.set_xlabel("")
    return top


def _unjudged(run: Any) -> Any:
    return run and replace(run, signals=(), spread=_unjudged(run.spread))
