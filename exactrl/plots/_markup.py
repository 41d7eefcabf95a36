"""Paragraphs, tables and formulas, each written twice: as plain text, and as HTML for a notebook.

A `str` is always taken as text and escaped, so nothing that a user wrote can act as HTML. The HTML
needs no script and no style sheet, and so looks alike in every kind of notebook.
"""

import html
import itertools
import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from exactrl.plots._text import NO_MATHJAX

_WIDTH = 88  # characters in a line of a plain paragraph
_UNPRINTABLE = re.compile("[\0-\x1f\x7f-\x9f\ud800-\udfff]")


@dataclass(frozen=True)
class Markup:
    """One piece in both forms."""

    plain: str
    html: str


def text(*parts: Markup | str) -> Markup:
    """Some parts in a row, with the strings among them escaped."""
    pieces = [part if isinstance(part, Markup) else _escaped(part) for part in parts]
    return Markup("".join(x.plain for x in pieces), "".join(x.html for x in pieces))


def joined(separator: str, parts: Iterable[Markup | str]) -> Markup:
    return text(*[each for part in parts for each in (separator, part)][1:])


def code(source: str) -> Markup:
    piece = text(source)
    return Markup(piece.plain, f"<code>{piece.html}</code>")


def indexed(letter: str, index: object) -> Markup:
    """A variable with a subscript, which in plain text is m[0]."""
    return Markup(f"{letter}[{index}]", f"<i>{letter}</i><sub>{index}</sub>")


def raised(base: str, power: object) -> Markup:
    """A power, which in plain text is M^2."""
    return Markup(f"{base}^{power}", f"{html.escape(base)}<sup>{power}</sup>")


def formula(expression: Any) -> Markup:
    """A SymPy expression as Python reads it, and in HTML with raised powers and no stars."""
    import sympy

    if expression.is_Pow and expression.exp.is_negative:  # which SymPy would write as p**(-2)
        expression = sympy.Mul(1, expression, evaluate=False)
    piece = text(sympy.sstr(expression, order="rev-grlex").removeprefix("1*"))
    powers = re.sub(r"\*\*(?:(\d+)|\((-\d+)\))", r"<sup>\1\2</sup>", piece.html)
    return Markup(piece.plain, powers.replace("**", "^").replace("*", "&#8201;"))


def is_too_long(expression: Any, most: int) -> bool:
    """Whether a SymPy expression has more than so many parts, or a number with more digits."""
    import sympy

    parts = list(itertools.islice(sympy.preorder_traversal(expression), most + 1))
    return len(parts) > most or any(x.is_Rational and max(abs(x.p), x.q) > 10**most for x in parts)


def heading(*parts: Markup | str) -> Markup:
    piece = text(*parts)
    return Markup(piece.plain, f"<p><strong>{piece.html}</strong></p>")


def paragraph(*parts: Markup | str) -> Markup:
    piece = text(*parts)
    wrapped = textwrap.fill(piece.plain, _WIDTH, break_long_words=False, break_on_hyphens=False)
    return Markup(wrapped, f"<p>{piece.html}</p>")


def lines(rows: Iterable[Markup | str]) -> Markup:
    """Indented lines, such as equations."""
    pieces = [text(row) for row in rows]
    body = "<br>".join(piece.html for piece in pieces)
    return Markup(
        "\n".join(f"  {piece.plain}" for piece in pieces), f'<p style="margin-left: 2em">{body}</p>'
    )


def table(header: Sequence[Markup | str], rows: Iterable[Sequence[Markup | str]]) -> Markup:
    """A table whose columns are flush left. The header may be empty."""
    head = [[text(cell) for cell in header]] if header else []
    body = [[text(cell) for cell in row] for row in rows]
    widths = [max(len(cell.plain) for cell in column) for column in zip(*head, *body, strict=True)]

    def in_text(row: Sequence[Markup]) -> str:
        cells = (cell.plain.ljust(width) for cell, width in zip(row, widths, strict=True))
        return ("  " + "  ".join(cells)).rstrip()

    def in_html(row: Sequence[Markup], tag: str) -> str:
        style = "text-align: left; padding: 0.2em 0.7em"
        return "<tr>" + "".join(f'<{tag} style="{style}">{x.html}</{tag}>' for x in row) + "</tr>"

    top = "".join(f"<thead>{in_html(row, 'th')}</thead>" for row in head)
    rest = "".join(in_html(row, "td") for row in body)
    return Markup(
        "\n".join(map(in_text, [*head, *body])),
        f'<table style="width: auto; margin: 0 0 1em 0">{top}<tbody>{rest}</tbody></table>',
    )


def page(blocks: Iterable[Markup]) -> Markup:
    """Headings, paragraphs and tables, one below another."""
    pieces = list(blocks)
    body = "\n".join(piece.html for piece in pieces)
    return Markup(
        "\n\n".join(piece.plain for piece in pieces),
        f'<div class="{NO_MATHJAX}" style="overflow-x: auto">\n{body}\n</div>',
    )


def _escaped(words: str) -> Markup:
    printable = _UNPRINTABLE.sub(" ", words)
    return Markup(printable, html.escape(printable))
