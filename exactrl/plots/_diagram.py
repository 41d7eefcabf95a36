"""State diagrams."""

import cmath
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BEND = 0.16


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

    labels = [*states, *outcomes]
    if ax is None:
        import matplotlib.pyplot as plt

        side = 5 + len(labels) / 4
        ax = plt.subplots(figsize=(side, side), layout="constrained")[1]
    size = 10 if len(labels) <= 8 else 7
    places = [-cmath.exp(-2j * math.pi * i / len(labels)) for i in range(len(labels))]

    def write(at: complex, text: str, order: int, **box: Any) -> Any:
        style: dict[str, Any] = {"ha": "center", "va": "center", "parse_math": False}
        return ax.text(*_xy(at), text, fontsize=size, zorder=order, bbox=box, **style)

    boxes = [
        write(
            place,
            label,
            3,
            boxstyle="round,pad=0.7" if i < len(states) else "square,pad=0.7",
            facecolor="white" if i < len(states) else "0.85",
            linewidth=2.2 if i in starts else 1,
        ).get_bbox_patch()
        for i, (place, label) in enumerate(zip(places, labels, strict=True))
    ]
    arrow: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 13, "color": "0.3", "zorder": 4}
    for (source, target), text in edges.items():
        a, b = places[source], places[target]
        if source == target:
            corners = [a * z for z in (1.07 + 0.07j, 1.42 + 0.25j, 1.42 - 0.25j, 1.07 - 0.07j)]
            loop = Path([_xy(z) for z in corners], [Path.MOVETO, *[Path.CURVE4] * 3])
            ax.add_patch(FancyArrowPatch(path=loop, **arrow))
            middle = 1.36 * a
        else:
            ends = {"patchA": boxes[source], "patchB": boxes[target]}
            style = f"arc3,rad={_BEND}"
            ax.add_patch(FancyArrowPatch(_xy(a), _xy(b), connectionstyle=style, **ends, **arrow))
            along = min(0.45, 0.42 / abs(b - a))  # near its source, before edges cross
            bent = (a + b) / 2 - 1j * _BEND * (b - a)
            middle = (1 - along) ** 2 * a + 2 * (1 - along) * along * bent + along**2 * b
        write(middle, text, 5, boxstyle="round,pad=0.15", facecolor="white", linewidth=0)
    ax.set(xlim=(-1.6, 1.6), ylim=(-1.5, 1.5), aspect="equal")
    ax.set_axis_off()
    return ax


def _xy(z: complex) -> tuple[float, float]:
    return z.real, z.imag
