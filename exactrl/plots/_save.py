"""Drawing to a file, without a screen."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

from exactrl.files._write import write_whole

FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "eps")


def image_format(path: str) -> str:
    """The format that a file's name asks for."""
    ending = Path(path).suffix[1:].lower()
    if ending not in FORMATS:
        raise ValueError(f"plot must be a file ending in {', '.join(FORMATS)}, not {path!r}")
    return ending


def save_plot(path: str, draw: Callable[[Any], object], height: float = 4.5) -> None:
    """Write the figure that `draw` makes on the axes it is given."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, height), layout="constrained")
    draw(figure.subplots())
    image = io.BytesIO()
    figure.savefig(image, format=image_format(path), dpi=150)
    write_whole(path, image.getvalue())
