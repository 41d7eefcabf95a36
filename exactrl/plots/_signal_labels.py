"""The rule beside each signal, wherever there is room for it.

How much room there is depends on the figure's final size and layout, so the labels are placed each
time that it is drawn. This module loads matplotlib, so it is imported only when needed.
"""

from collections.abc import Sequence
from itertools import chain, pairwise
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.text import Annotation

from exactrl.plots._text import MAX_LABELS, Mark, literal

_MARKER_RADIUS = 4.5  # points, as are all distances here
_GAP = 1.5
_MAX_AVOIDED = 2000
"""Labels keep clear of so many signals, evenly spread among them all."""
_ROWS = 6
"""A label may stand so many lines of text from its signal, with a thin line that leads to it."""


def label_signals(ax: Axes, signals: Sequence[Mark], color: str) -> None:
    """Write each signal's text beside it."""
    labels = []
    for x, y, text in signals if len(signals) <= MAX_LABELS else _telling(signals):
        label = ax.annotate(
            "",
            (x, y),
            (0, 2 * _MARKER_RADIUS),
            textcoords="offset points",
            ha="center",
            va="center",
            size=8,
            color=color,
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 0.6},
            arrowprops={"arrowstyle": "-", "color": color, "linewidth": 0.4, "shrinkA": 0},
            in_layout=False,
            zorder=5,
        )
        label.set(**literal(text))
        labels.append(label)
    avoided = signals[:: len(signals) // _MAX_AVOIDED + 1]
    ax.add_artist(_LabelPlacer(labels, [(x, y) for x, y, _ in avoided]))


def _telling(signals: Sequence[Mark]) -> list[Mark]:
    """Some of the signals that do not just repeat the sample before, each different text first."""
    repeats = ((x - 1, text) == (a, b) for (a, _, b), (x, _, text) in pairwise(signals))
    fresh = [
        mark
        for mark, is_repeat in zip(signals, chain([False], repeats), strict=True)
        if not is_repeat
    ]
    firsts = {mark[2]: mark for mark in reversed(fresh)}
    spread = np.linspace(0, len(fresh) - 1, MAX_LABELS).round().astype(int)
    chosen = dict.fromkeys([*sorted(firsts.values()), *(fresh[at] for at in spread)])
    return list(chosen)[:MAX_LABELS]


class _LabelPlacer(Artist):
    """Draws nothing. It comes before the labels, moves each to a free place, and hides the rest."""

    def __init__(self, labels: Sequence[Annotation], signals: Sequence[tuple[int, float]]) -> None:
        super().__init__()
        self._labels, self._signals = labels, signals
        self.set(zorder=0, in_layout=False)

    def draw(self, renderer: Any) -> None:
        """A free place is inside the axes, and clear of other labels and of the signals."""
        ax: Any = self.axes
        point = renderer.points_to_pixels(1)
        room = ax.bbox.get_points() / point
        middles = ax.transData.transform(self._signals) / point
        reaches = np.full(middles.shape, _MARKER_RADIUS)  # half the width and height of each
        for label in self._labels:
            spot, size = ax.transData.transform(label.xy) / point, _size(label, renderer) / point
            offsets = _offsets(size, is_high=spot[1] > room[:, 1].mean())
            places = spot + offsets
            is_inside = ((places - size / 2 >= room[0]) & (places + size / 2 <= room[1])).all(1)
            overlaps = (abs(places[:, None] - middles) < reaches + size / 2).all(2).any(1)
            is_free = is_inside & ~overlaps
            if label is self._labels[0] and not is_free.any():  # the first is shown in any case
                is_free = is_inside
            label.set_visible(bool(is_free.any()))
            if is_free.any():
                label.xyann = tuple(offsets[is_free.argmax()])
                middles = np.vstack([middles, places[is_free.argmax()]])
                reaches = np.vstack([reaches, size / 2 + _GAP])


def _size(label: Annotation, renderer: Any) -> Any:
    """The width and the height of its text, in pixels."""
    font = label.get_fontproperties()
    width, _, _ = renderer.get_text_width_height_descent(label.get_text(), font, False)
    return np.array([width, renderer.points_to_pixels(font.get_size_in_points())])


def _offsets(size: Any, is_high: bool) -> Any:
    """Where a label's middle may lie from its signal, best first: away from the chart's centre."""
    across, up = size / 2 + _MARKER_RADIUS + _GAP
    outward = 1 if is_high else -1
    rows = [outward * (up + row * (size[1] + 2 * _GAP)) for row in range(_ROWS)]
    places = [(0, rows[0]), (-across, 0), (across, 0), (0, -rows[0])]
    places += [(x, y) for y in (*rows, *(-row for row in rows)) for x in (0, -across, across)]
    return np.array(places)
