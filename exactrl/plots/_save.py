"""Drawing to a file, without a screen."""

import io
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from exactrl.files._write import write_whole
from exactrl.numerics._errors import ExactrlWarning
from exactrl.numerics._silence import silenced
from exactrl.plots._figures import entitle
from exactrl.plots._fonts import undrawable

FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "eps")
_WIDTH, _DPI = 9, 150  # inches, and dots to an inch
_MAX_VECTOR_POINTS = 2000
"""A longer line is drawn in dots even in a vector format, so that the file stays small."""


def image_format(path: str) -> str:
    """The format that a file's name asks for."""
    ending = Path(path).suffix[1:].lower()
    if ending not in FORMATS:
        raise ValueError(f"plot must be a file ending in {', '.join(FORMATS)}, not {path!r}")
    return ending


def save_plot(
    path: str, draw: Callable[[Any], object], height: float = 4.5, title: str | None = None
) -> None:
    """Write the figure that `draw` makes on the axes it is given, under any title."""
    figure, ending = _figure(draw, height, title), image_format(path)
    image, lacking = _image(figure, ending), undrawable(_all_text(figure))
    if lacking and ending == "svg":
        image = _image(figure, ending, keeps_text=True)
    elif lacking:
        warnings.warn(
            f"no installed font has {' '.join(lacking[:5])}, so {path} shows boxes for such "
            "characters: an svg file leaves them to its viewer",
            ExactrlWarning,
            stacklevel=2,
        )
    write_whole(path, image)


def plot_as_svg(draw: Callable[[Any], object], height: float) -> bytes:
    """The figure for a web page, whose text the browser sets in whichever fonts it has."""
    return _image(_figure(draw, height, None), "svg", keeps_text=True)


def _figure(draw: Callable[[Any], object], height: float, title: str | None) -> Any:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(_WIDTH, height), layout="constrained")
    ax = figure.subplots()
    draw(ax)
    entitle(ax, title)
    for line in (line for each in figure.axes for line in each.lines):
        line.set_rasterized(np.size(line.get_xdata()) > _MAX_VECTOR_POINTS)
    return figure


def _image(figure: Any, ending: str, keeps_text: bool = False) -> bytes:
    """An svg that `keeps_text` has characters in place of their outlines."""
    import matplotlib

    image = io.BytesIO()
    settings: Any = {"svg.fonttype": "none"} if keeps_text else {}
    with matplotlib.rc_context(settings), silenced(UserWarning):  # one for each missing glyph
        figure.savefig(image, format=ending, dpi=_DPI)
    return image.getvalue()


def _all_text(figure: Any) -> str:
    from matplotlib.text import Text

    return "".join(text.get_text() for text in figure.findobj(Text) if text.get_visible())
