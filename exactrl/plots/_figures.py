"""Figures. Lines differ in dash and points in shape, so that each reads in greyscale."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from exactrl.numerics._types import Array
from exactrl.plots._text import Mark, level_text, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = ("-", "--", ":", "-.", (0, (6, 1.5, 1, 1.5, 1, 1.5)))
_SHAPES = "os^vDP"
_CURVES: WeakKeyDictionary[object, bool] = WeakKeyDictionary()
"""The lines that `_curve` has drawn, and whether each has a label."""
_RESIDUALS = "residuals"
"""The label of a panel that stands above a chart's axes, and so has their title."""
_TITLE_LETTERS_PER_INCH = 11  # of the figure's width, in the title's font
_NARROWEST_TITLE = 20  # letters to a line, so that a small panel does not get a word to each
_USUAL_WIDTH = 0.775
"""The share of a figure's width that matplotlib gives to its only axes."""
_BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": "small"}
_LINES = {
    "standard": ("-.", "0.45", 1),
    "limit": ("--", "0.1", 1.4),
    "center": ("-", "0.6", 0.8),
    "": (":", "0.55", 1),
}
_INK, _ALARM = "#1f3b5c", "#c0392b"
_INKS = (_INK, "#b5541c", "#1d7a5f", "0.1", "#7b4b94", "0.45", "#2f78b7")


def axes(ax: "Axes | None", height: float = 4.5) -> "Axes":
    """The given axes, or those of a new figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(8, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def entitle(ax: Any, title: str | None, default: str | None = None) -> "Axes":
    """Put a title above the axes, or else the default if they have none yet."""
    sharing = ax.get_shared_x_axes().get_siblings(ax)
    top = next((x for x in sharing if x.get_label() == _RESIDUALS), ax)
    text = default if title is None and not top.get_title() else title
    if text is not None:
        room = int(_TITLE_LETTERS_PER_INCH * ax.figure.bbox.width / ax.figure.dpi)
        room = max(room, _NARROWEST_TITLE)
        if ax.get_subplotspec() is not None:
            room = max(int(room * ax.get_position().width / _USUAL_WIDTH), _NARROWEST_TITLE)
        wrapped = textwrap.fill(str(text), room, max_lines=4)  # matplotlib would parse mathematics
        top.set_title("", fontsize="medium").set(**literal(wrapped))
    return ax


def write_below(ax: "Axes", lines: Sequence[str]) -> None:
    """Small print under the horizontal axis and its title."""
    if lines:
        where = ax.transAxes, ax.xaxis.label
        note = ax.annotate("", (0, 0), (0, -4), where, "offset points", va="top", size=8)
        note.set(color="0.25", annotation_clip=False, **literal("\n".join(lines)))


def _curve(ax: "Axes", x: Array, y: Array, label: str | None, **more: Any) -> Any:
    """Draw a line that differs from the earlier ones on these axes in dash or shape, and in ink."""
    count = sum(line in _CURVES for line in ax.lines)
    style: dict[str, Any] = {
        "color": _INKS[count % len(_INKS)],
        "linestyle": _DASHES[count % len(_DASHES)],
        "marker": _SHAPES[count % len(_SHAPES)],
    }
    (line,) = ax.plot(x, y, label=label, markersize=4, **(style | more))
    _CURVES[line] = label is not None
    return line


def _legend(ax: "Axes", **place: Any) -> None:
    """Labels are shown as they are, even with a dollar sign or a leading underscore."""
    lines = [line for line in ax.lines if _CURVES.get(line, str(line.get_label())[:1] != "_")]
    legend = ax.legend(lines, [""] * len(lines), frameon=False, handlelength=3, **place)
    for text, line in zip(legend.get_texts(), lines, strict=True):
        text.set(**literal(line.get_label()))


def draw_distribution(
    ax: "Axes | None",
    x: Array,
    y: Array,
    marks: Mapping[str, float],
    names: tuple[str, str],
    label: str | None,
) -> "Axes":
    """A curve, on axes with these names. Its marks are vertical lines, or words after its label."""
    ax = axes(ax)
    words = [f"{name} {at:.5g}" for name, at in marks.items()]
    named = None if label is None else f"{label} ({', '.join(words)})"
    _curve(ax, x, y, named, **({"marker": None} if len(x) > 60 else {}))
    if label is None:
        for text, at, dash in zip(words, marks.values(), _DASHES[1:], strict=False):
            shown = at if at <= x[-1] else math.nan
            ax.axvline(shown, color="0.35", linestyle=dash, linewidth=1.2, label=text)
    ax.set(xlabel=names[0], ylabel=names[1])
    ax.set_ylim(0, 1.05 * max(ax.dataLim.y1, 1e-300))
    _legend(ax)
    return ax


def draw_curves(
    ax: "Axes | None", curves: Sequence[tuple[str, Array, Any, Any]], change: str = "shift"
) -> "Axes":
    """ARLs against a change. Each curve has a label, shifts, ARLs, and standard errors or None."""
    from matplotlib.ticker import LogLocator, NullFormatter

    ax = axes(ax)
    for label, shifts, arls, errors in curves:
        arls = np.array(arls, dtype=float)
        label += " (infinite where not drawn)" * bool(np.isinf(arls).any())
        line = _curve(ax, shifts, arls, label, markevery=-(-len(arls) // 25))
        if errors is not None:
            reach = 2 * np.array(errors)
            ax.vlines(shifts, np.maximum(arls - reach, 1), arls + reach, color=line.get_color())
    ax.set(xlabel=change, ylabel="ARL", yscale="log")
    low, high = ax.get_ylim()
    if 5 * low < high < 1e4 * low:
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter(NullFormatter())
    ax.grid(True, axis="y", color="0.9")
    _legend(ax, **(_BESIDE if len(ax.lines) > 6 else {}))
    return ax


def draw_chart(
    ax: "Axes | None",
    index: Array,
    series: Mapping[str, Array],
    lines: Mapping[str, Any],
    signals: Sequence[Mark],
    ylabel: str,
    residuals: Array | None = None,
    hollow: Sequence[int] = (),
    first: object = None,
    breaks: Any = (),
    phase1_signals: Sequence[Mark] = (),
) -> "Axes":
    """Monitored statistics against their limits, with signals marked and any residuals above.

    The points at the positions `hollow` are drawn so, and no line leads to those at `breaks`.
    `first` names the first signal.
    """
    from matplotlib.ticker import MaxNLocator

    from exactrl.plots._signal_labels import label_signals

    ax = axes(ax)
    for (name, values), shape, ink in zip(series.items(), "os", (_INK, "0.55"), strict=False):
        marker, key = shape if len(values) <= 300 else None, name if len(series) > 1 else None
        cuts = np.array(breaks, int)
        x, y = np.insert(index, cuts, index[cuts]), np.insert(values, cuts, math.nan)
        ax.plot(x, y, color=ink, linewidth=1, marker=marker, markersize=4, label=key)
        if len(hollow):
            ring: dict[str, Any] = {"mfc": "white", "mec": ink, "markersize": 7, "zorder": 3}
            ax.plot(
                index[hollow],
                values[hollow],
                shape,
                label=None if ink != _INK else "excluded",
                **ring,
            )
    span = float(np.ptp([np.nanmean(level) for level in lines.values()] or [0]))
    for name, level in sorted(lines.items(), key=lambda line: -np.nanmean(line[1])):
        dash, grey, width = next(style for word, style in _LINES.items() if word in name)
        style: dict[str, Any] = {"color": grey, "linestyle": dash, "linewidth": width}
        if np.ndim(level):
            ax.step(index, level, where="mid", label=name, **style)
        else:
            ax.axhline(level, label=f"{name}: {level_text(level, span)}", **style)
    if signals:
        at, heights, _ = zip(*signals, strict=True)
        size = 9 if len(at) <= 60 else 5
        name = f"signal (first: {first})"
        ax.plot(at, heights, "X", color=_ALARM, markersize=size, label=name)
        both = np.isin(at, index[list(hollow)])
        if both.any():
            ring = {"mfc": "white", "mec": _ALARM, "markersize": 10, "zorder": 4}
            ax.plot(np.array(at)[both], np.array(heights)[both], "X", **ring)
    if phase1_signals:
        ring = {"mfc": "none", "mec": _ALARM, "markersize": 11, "mew": 1.6, "zorder": 4}
        ax.plot(
            *list(zip(*phase1_signals, strict=True))[:2],
            "o",
            label="signal in Phase I",
            clip_on=False,
            **ring,
        )
    if signals or phase1_signals:
        ax.margins(y=0.12)  # for the labels
        label_signals(ax, [*signals, *phase1_signals], _ALARM)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.yaxis.label.set(**literal(ylabel))
    if residuals is not None:
        top = axes(split(ax, above=True))
        top.axhline(0, color="0.6", linewidth=0.8)
        top.plot(index, residuals, color="0.35", linewidth=0.8)
        top.tick_params(labelbottom=False)
        top.set(ylabel="residual", label=_RESIDUALS)
    _legend(ax, **_BESIDE)
    return ax


def split(ax: Any, *, above: bool) -> "Axes":
    """New axes, in the top or the bottom of the room that `ax` had."""
    room = ax.get_subplotspec()
    if room is None:
        left, bottom, width, height = ax.get_position().bounds
        ax.set_position((left, bottom + 0.4 * height * (not above), width, 0.6 * height))
        place = left, bottom + 0.65 * height * above, width, 0.35 * height
        return ax.figure.add_axes(place, sharex=ax)
    rows = room.subgridspec(2, 1, height_ratios=(3, 5) if above else (5, 3))
    ax.set_subplotspec(rows[int(above)])
    return ax.figure.add_subplot(rows[int(not above)], sharex=ax)
