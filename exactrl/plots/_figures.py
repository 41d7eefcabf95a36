"""Figures. Lines differ in dash and points in shape, so that each reads in greyscale."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = ("--", ":", "-.")
_LINES = {
    "standard": ("-.", "0.45", 1),
    "limit": ("--", "0.1", 1.4),
    "centre": ("-", "0.6", 0.8),
    "": (":", "0.55", 1),
}
_INK, _ALARM = "#1f3b5c", "#c0392b"


def axes(ax: "Axes | None") -> "Axes":
    """The given axes, or those of a new figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(8, 4.5), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def draw_distribution(
    ax: "Axes | None", x: Any, y: Any, marks: Mapping[str, float], xlabel: str, ylabel: str
) -> "Axes":
    """A curve, with a vertical line at each named mark that falls within it."""
    ax = axes(ax)
    ax.plot(x, y, color=_INK, marker="o" if len(x) <= 60 else None, markersize=4)
    for (name, at), dash in zip(marks.items(), itertools.cycle(_DASHES), strict=False):
        shown = at if at <= x[-1] else math.nan
        ax.axvline(shown, color="0.35", linestyle=dash, linewidth=1.2, label=f"{name} {at:.5g}")
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False)
    return ax


def draw_chart(
    ax: "Axes | None",
    index: Any,
    series: Mapping[str, Any],
    lines: Mapping[str, float],
    signals: Sequence[tuple[int, float]],
    title: str,
    ylabel: str,
    residuals: Any = None,
) -> "Axes":
    """Monitored statistics against their limits, with signals marked and any residuals above."""
    from matplotlib.ticker import MaxNLocator

    ax = axes(ax)
    for (name, values), shape, ink in zip(series.items(), "os", (_INK, "0.55"), strict=False):
        ax.plot(
            index,
            values,
            color=ink,
            linewidth=1,
            marker=shape if len(values) <= 300 else None,
            markersize=4,
            label=name if len(series) > 1 else None,
        )
    for name, level in sorted(lines.items(), key=lambda line: -np.mean(line[1])):
        dash, grey, width = next(style for word, style in _LINES.items() if word in name)
        style: dict[str, Any] = {"color": grey, "linestyle": dash, "linewidth": width}
        if np.ndim(level):
            ax.step(index, level, where="mid", label=name, **style)
        else:
            ax.axhline(level, label=f"{name}: {level:.6g}", **style)
    if signals:
        at, heights = zip(*signals, strict=True)
        ax.plot(at, heights, "X", color=_ALARM, markersize=9, label=f"signal (first: {at[0]})")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set_xlabel("Phase II sample")
    ax.set_ylabel(ylabel, parse_math=False)
    top = ax
    if residuals is not None:
        top = axes(_panel_above(ax))
        top.axhline(0, color="0.6", linewidth=0.8)
        top.plot(index, residuals, color="0.35", linewidth=0.8)
        top.tick_params(labelbottom=False)
        top.set_ylabel("residual")
    top.set_title(title, parse_math=False, fontsize="medium", wrap=True)
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    return ax


def _panel_above(ax: Any) -> "Axes":
    """New axes, in the top of the room that `ax` had."""
    if (room := ax.get_subplotspec()) is None:
        left, bottom, width, height = ax.get_position().bounds
        ax.set_position((left, bottom, width, 0.6 * height))
        return ax.figure.add_axes((left, bottom + 0.65 * height, width, 0.35 * height), sharex=ax)
    rows = room.subgridspec(2, 1, height_ratios=(3, 5))
    ax.set_subplotspec(rows[1])
    return ax.figure.add_subplot(rows[0], sharex=ax)
