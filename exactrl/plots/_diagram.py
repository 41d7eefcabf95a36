"""State diagrams."""

import cmath
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from exactrl.numerics._types import ArrayLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BEND = 0.12


def draw_diagram(
    ax: "Axes | None",
    states: Sequence[str],
    outcomes: Sequence[str],
    edges: Mapping[tuple[int, int], str],
    starts: Sequence[int],
) -> "Axes":
    """States on a circle: starting ones in bold, absorbing ones as shaded boxes.

    Edges number the outcomes after the states.
    """
    from matplotlib.patches import FancyArrowPatch
    from matplotlib.path import Path
    from matplotlib.transforms import Affine2D, ScaledTranslation

    labels = [*map(_shortened, states), *outcomes]
    if ax is None:
        import matplotlib.pyplot as plt

        side = 5 + len(labels) / 4
        ax = plt.subplots(figsize=(side, side), layout="constrained")[1]
    size = 10 if len(labels) <= 8 else 7
    places = [-cmath.exp(-2j * math.pi * i / len(labels)) for i in range(len(labels))]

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
            out = math.copysign(1, a.imag) * 1j if abs(a.imag) > 0.1 else a
            side = 1.3 if abs(a.imag) > 0.1 else 0.8 + 0.25 * len(labels[source])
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


def _shortened(history: str) -> str:
    """A state's name, with a count in place of three or more equal zones in a row."""
    runs = [(word, len(list(run))) for word, run in itertools.groupby(history.split(" "))]
    return " ".join(f"{n} x {word}" if n > 2 else " ".join([word] * n) for word, n in runs)


def _clear_spots(curves: Sequence[np.ndarray], places: Sequence[complex]) -> list[complex]:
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
