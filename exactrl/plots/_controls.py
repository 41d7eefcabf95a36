"""A laboratory's figures: power curves, and several controls on one chart."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from exactrl.numerics._types import Floats, Ints
from exactrl.plots._figures import _curve, _legend, axes, entitle

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_power(ax: "Axes | None", x: Floats, y: Floats, error: str, label: str) -> "Axes":
    """The chance of rejection against the size of an error."""
    ax = axes(ax)
    _curve(ax, x, y, label, markevery=-(-len(x) // 12))
    ax.set(xlabel=error, ylabel="chance of rejection", ylim=(0, 1.02))
    ax.grid(True, color="0.9")
    _legend(ax, loc="best", fontsize="small")
    return entitle(ax, None, "The chance of rejection against the size of the error")


def draw_controls(ax: "Axes | None", index: Ints, series: Mapping[str, Floats]) -> "Axes":
    """Each control's course, in a style of its own."""
    ax = axes(ax)
    for name, values in series.items():
        _curve(
            ax, index, values, name, linestyle="-", linewidth=0.8, markevery=len(index) // 300 + 1
        )
    return ax
