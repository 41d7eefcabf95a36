"""HTML for one page that needs nothing else: no script, and no other file or address.

Every function here escapes the text that it is given, so that a user's words stay words.
"""

import base64
from collections.abc import Iterable, Sequence
from html import escape

from exactrl.plots._text import printable

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
"""Has the browser itself refuse any script or outside resource."""
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: white;
       max-width: 56rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem; line-height: 1.25 }
h2 { font-size: 1.15rem; margin: 1.8rem 0 0.4rem; break-after: avoid }
p { margin: 0.5rem 0 }
img { width: 100%; margin-top: 1rem }
table { border-collapse: collapse; margin: 0.6rem 0; font-size: 0.93rem }
th, td { padding: 0.25rem 1rem 0.25rem 0; text-align: left; vertical-align: top;
         border-bottom: 1px solid #d8dde3; font-variant-numeric: tabular-nums }
.signal, .quiet { padding: 0.7rem 1rem; border-left: 5px solid; font-size: 1.08rem }
.signal { border-color: #c0392b; background: #fbefed }
.quiet { border-color: #1d7a5f; background: #edf6f2 }
.small { color: #5a6472; font-size: 0.85rem }
"""


def _text(text: object) -> str:
    return escape(printable(text))


def element(tag: str, text: object, style: str | None = None) -> str:
    """A heading or a paragraph, in one of the page's styles: signal, quiet or small."""
    opening = f'{tag} class="{style}"' if style else tag
    return f"<{opening}>{_text(text)}</{tag}>"


def bullets(items: Iterable[str]) -> str:
    return "\n".join(["<ul>", *(element("li", item) for item in items), "</ul>"])


def grid(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table."""
    lines = ["".join(element("th", name) for name in header)]
    lines += ["".join(element("td", cell) for cell in row) for row in rows]
    return "\n".join(["<table>", *(f"<tr>{line}</tr>" for line in lines), "</table>"])


def picture(svg: bytes, description: str) -> str:
    source = base64.b64encode(svg).decode()
    return f'<img alt="{_text(description)}" src="data:image/svg+xml;base64,{source}">'


def page(title: str, parts: Iterable[str]) -> bytes:
    """The whole file, from the results of the other functions."""
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en">',
        "<head>",
        '<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        element("title", title),
        f"<style>{_STYLE}</style>",
        "</head>",
        "<body>",
        element("h1", title),
        *parts,
        "</body>",
        "</html>\n",
    ]
    return "\n".join(lines).encode()
