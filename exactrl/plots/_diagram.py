"""State diagrams."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from exactrl.numerics._types import ArrayLike
from exactrl.plots._diagram_layout import layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Edges = Mapping[tuple[int, int], str]

_BEND = 0.12  # of its length, by which an arrow makes way for one that goes back
_MAX_ARROWS_OUT = 3  # more arrows to the outcomes than this would cross the whole diagram


def draw_diagram(
    ax: "Axes | None",
    states: Sequence[str],
    outcomes: Sequence[str],
    edges: Edges,
    starts: Sequence[int],
) -> "Axes":
    """Draw the states, with the starting ones in bold, and an arrow for each move.

    Edges number the outcomes after the states. The outcomes are shaded boxes, unless many arrows
    would lead to them. Each state then says its own chance of each outcome, below its name.
    """
    from matplotlib.patches import FancyArrowPatch
    from matplotlib.path import Path
    from matplotlib.transforms import Affine2D, ScaledTranslation

    labels, edges = _boxes_and_arrows(states, outcomes, edges)
    if ax is None:
        import matplotlib.pyplot as plt

        side = 5 + len(labels) / 4
        ax = plt.subplots(figsize=(side, side), layout="constrained")[1]
    size = 10 if len(labels) <= 8 else 7
    places = layout(len(labels), edges)

    def write(at: complex, text: str, order: int, **box: Any) -> Any:
        style: dict[str, Any] = {"ha": "center", "va": "center", "parse_math": False}
        style["usetex"] = False
        return ax.text(*_xy(at), text, fontsize=size, zorder=order, bbox=box, **style)

    def caption(at: complex, text: str) -> Any:
        return write(at, text, 5, boxstyle="round,pad=0.15", facecolor="white", linewidth=0)

    boxes = []
    for i, (place, label) in enumerate(zip(places, labels, strict=True)):
        form, face = ("round", "white") if i < len(states) else ("square", "0.85")
        box = {"boxstyle": f"{form},pad=0.7", "linewidth": 2.2 if i in starts else 1}
        boxes.append(write(place, label, 3, facecolor=face, **box).get_bbox_patch())
    arrow: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 13, "color": "0.3", "zorder": 4}
    curves = {}
    for (source, target), text in edges.items():
        a, b = places[source], places[target]
        if source == target:  # measured in font sizes from the state, as its box is
            in_type = Affine2D().scale(size / 72) + ax.figure.dpi_scale_trans
            near = in_type + ScaledTranslation(*_xy(a), cast("Any", ax.transData))
            out = _loop_direction(source, places, edges)
            side = _half_size(labels[source], out)
            corners = [_xy(out * (side + z)) for z in (0.6j, 3.3 + 2.6j, 3.3 - 2.6j, -0.6j)]
            loop = Path(corners, [Path.MOVETO, *[Path.CURVE4] * 3])
            ax.add_artist(FancyArrowPatch(path=loop, transform=near, clip_on=False, **arrow))
            caption(out * (side + 2.8), text).set_transform(near)
        else:
            bend = _BEND * ((target, source) in edges)
            ends = {"patchA": boxes[source], "patchB": boxes[target]}
            style = f"arc3,rad={bend}"
            ax.add_patch(FancyArrowPatch(_xy(a), _xy(b), connectionstyle=style, **ends, **arrow))
            t = np.linspace(0, 1, 61)
            curves[source, target] = a + (b - a) * (t - 2j * bend * t * (1 - t))
    for edge, spot in zip(curves, _clear_spots(list(curves.values()), places), strict=True):
        caption(spot, edges[edge])
    ax.set(xlim=(-1.45, 1.45), ylim=(-1.45, 1.45), aspect="equal")
    ax.set_axis_off()
    return ax


def _boxes_and_arrows(
    states: Sequence[str], outcomes: Sequence[str], edges: Edges
) -> tuple[list[str], Edges]:
    """The text of each box, and the edges that are drawn as arrows."""
    labels = [_shortened(state) for state in states]
    exits = sorted(edge for edge in edges if edge[1] >= len(states))
    if len(exits) <= _MAX_ARROWS_OUT:
        return [*labels, *outcomes], edges
    for source, target in exits:
        labels[source] += f"\n{outcomes[target - len(states)]}: {edges[source, target]}"
    return labels, {edge: text for edge, text in edges.items() if edge not in exits}


def _loop_direction(state: int, places: np.ndarray, edges: Edges) -> complex:
    """Up, down, left or right: away from the centre, or from there away from the state's arrows."""
    place = places[state]
    if place != 0:
        return math.copysign(1, place.imag) * 1j if abs(place.imag) > 0.1 else place
    neighbours = [other for edge in edges if state in edge for other in edge if other != state]
    return max((1j, -1j, -1, 1), key=lambda way: abs(places[neighbours] - way).min())


def _half_size(label: str, direction: complex) -> float:
    """From a box's middle to its side, in font sizes: a letter is about 0.5 wide and 1.2 high."""
    lines = label.split("\n")
    if abs(direction.imag) > abs(direction.real):
        return 0.7 + 0.6 * len(lines)
    return 0.8 + 0.25 * max(map(len, lines))


def _shortened(history: str) -> str:
    """A state's name, with a count in place of three or more equal zones in a row."""
    runs = [(word, len(list(run))) for word, run in itertools.groupby(history.split(" "))]
    return " ".join(f"{n} x {word}" if n > 2 else " ".join([word] * n) for word, n in runs)


def _clear_spots(curves: Sequence[np.ndarray], places: np.ndarray) -> list[complex]:
    """For each curve, the point on it with most room from states, other curves and their labels."""

    def room(curve: np.ndarray, others: ArrayLike) -> np.ndarray:
        gaps = curve[:, None] - np.ravel(others)
        return np.hypot(gaps.real / 2, gaps.imag).min(axis=1, initial=math.inf)  # text is wide

    spots: list[complex] = []
    for i, curve in enumerate(curves):
        rest = [*curves[:i], *curves[i + 1 :]]
        rooms = [room(curve, places) - 0.1, room(curve, spots) - 0.06, room(curve, rest)]
        spots.append(curve[np.argmax(np.min(rooms, axis=0))])
    return spots


def _xy(z: complex) -> tuple[float, float]:
    return z.real, z.imag
