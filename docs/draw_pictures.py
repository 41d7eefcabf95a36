"""Draw the manual's pictures again, from the examples on the page about plots and the others.

    python docs/draw_pictures.py

A picture NAME.png comes from the console example on its page that writes that file, or else from
the figure that the page's Python examples call NAME. It is made small before it is kept.
"""

import contextlib
import doctest
import re
import shutil
import tempfile
from pathlib import Path

import console
from PIL import Image

PAGES = ["plots.md", "monitoring.md"]
WIDTH = 1000  # pixels, which is a little more than a page of the site shows
COLOURS = 64


def draw_page(page: Path) -> None:
    """Run the examples that draw, in the present folder, and keep the page's pictures."""
    text = page.read_text()
    for example in console.examples(text):
        if "--plot" in example.command:
            outcome = console.run(example.command)
            assert outcome.status == 0, outcome.err
    names: dict[str, object] = {}
    for statement in doctest.DocTestParser().get_examples(text):
        exec(statement.source, names)
    for link in re.findall(r"!\[[^]]*\]\(([^)]+\.png)\)", text):
        drawn = Path(Path(link).name)
        if not drawn.exists():
            names[drawn.stem].savefig(drawn, dpi=150)
        keep(drawn, page.parent / link)


def keep(drawn: Path, target: Path) -> None:
    with Image.open(drawn) as image:
        size = WIDTH, round(image.height * WIDTH / image.width)
        small = image.convert("RGB").resize(size, Image.Resampling.LANCZOS)
    target.parent.mkdir(exist_ok=True)
    small.quantize(COLOURS, Image.Quantize.FASTOCTREE).save(target, optimize=True)


if __name__ == "__main__":
    for name in PAGES:
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            shutil.copytree(console.ROOT / "examples", "examples")
            draw_page(console.ROOT / "docs" / name)
