"""Figures that compare charts by their delays and their expected ARLs."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from exactrl.numerics._types import Array
from exactrl.plots._figures import axes, draw_curves
from exactrl.plots._text import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_delays(
    ax: "Axes | None", curves: Sequence[tuple[str, Array, Any, Any]], ylabel: str
) -> "Axes":
    """Delays against the time of the change. Curves are as `draw_curves` takes them."""
    ax = draw_curves(ax, curves, "points before the change, tau")
    ax.set_yscale("linear")
    ax.autoscale(axis="y")
    ax.set_ylabel(ylabel)
    return ax


def draw_expected(
    ax: "Axes | None", bars: Sequence[tuple[str, float, float]], xlabel: str
) -> "Axes":
    """A bar for each chart, from its label, its expected ARL and that one's standard error."""
    ax = axes(ax)
    labels, values, errors = zip(*bars, strict=True)
    lengths = [value if math.isfinite(value) else 0 for value in values]
    reaches = [2 * error for error in errors] if any(errors) else None
    drawn = ax.barh(range(len(bars)), lengths, height=0.6, xerr=reaches, color="0.6")
    ax.bar_label(drawn, ["-" if math.isnan(x) else f"{x:.4g}" for x in values], padding=4)
    ax.set_yticks(range(len(bars)), [literal(label)["text"] for label in labels], parse_math=False)
    ax.set_ylim(len(bars) - 0.5, -0.5)
    ax.set_xlabel(xlabel, parse_math=False)
    return ax
