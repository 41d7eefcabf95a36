"""The axis of time: samples under their own labels, and the parts that they fall into."""

import math
import re
import unicodedata
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from exactrl.numerics._types import Ints
from exactrl.plots._fonts import families_for
from exactrl.plots._text import literal, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MEASURED_LABELS = 200  # evenly spread, which is enough to judge the width of all
_NEVER_CUT = 12
"""The characters that a label on the axis always keeps, which are enough for a date."""


def short(label: object, most: int = 26) -> str:
    """A label as it was written, less a time of midnight and whatever is too long."""
    text = printable(re.sub(r"[ T]00:00:00$", "", str(label))).replace("\n", " ")
    return text if len(text) <= most else f"{text[: most - 1]}\N{HORIZONTAL ELLIPSIS}"


def label_axis(ax: "Axes", index: Ints, labels: Sequence[object]) -> None:
    """Samples stay evenly spaced, and as many are named as there is room for."""
    from matplotlib.ticker import FuncFormatter

    from exactrl.plots._ticks import RoundNames

    some = [short(label) for label in labels[:: math.ceil(len(labels) / _MEASURED_LABELS)]]
    # One label in ten may be cut short, so that a rare long one does not crowd out all the others.
    usual = sorted(map(len, some))[len(some) * 9 // 10]
    most = max(usual, _NEVER_CUT)
    letters = max(_width(short(text, most)) for text in some)
    inches = 0.6 * ax.get_position().width / 0.775 * ax.figure.bbox.width / ax.figure.dpi
    bins = min(max(int(inches / (0.075 * (letters + 3))), 2), 10)
    ax.xaxis.set_major_locator(RoundNames(bins, index, labels))
    ax.xaxis.set_major_formatter(FuncFormatter(partial(_tick, index, labels, most)))
    ax.tick_params(axis="x", labelsize="small", labelfontfamily=families_for("".join(some)))


def _width(text: str) -> int:
    """In Latin letters. A Chinese or Japanese character is as wide as two."""
    return sum(1 + (unicodedata.east_asian_width(character) in "WF") for character in text)


def _tick(index: Ints, labels: Sequence[object], most: int, x: float, _: object) -> str:
    at = min(int(index.searchsorted(x)), len(index) - 1)
    return short(labels[at], most).replace("$", r"\$") if index[at] == x else ""


def mark_parts(ax: "Axes", parts: Sequence[tuple[int, str]], named: bool) -> None:
    """A line before the first sample of each part but the first, and the names that fit."""
    where = ax.get_xaxis_transform()
    cuts = [first - 0.5 for first, _ in parts[1:]]
    ax.vlines(cuts, 0, 1, transform=where, color="0.45", linewidth=0.8)
    if not named:
        return
    (low, high), (left, right) = ax.get_ylim(), ax.get_xlim()
    ax.set_ylim(low, high + 0.08 * (high - low))
    for (first, name), end in zip(parts, [*cuts, right], strict=True):
        if (end - first) / (right - left) > 0.012 * len(short(name)):
            text = ax.text(first, 0.99, "", transform=where, va="top", size="small", color="0.3")
            text.set(clip_on=True, **literal(short(name)))
