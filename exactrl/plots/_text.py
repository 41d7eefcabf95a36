"""Users' text, kept as text."""

import math
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

from exactrl.plots._fonts import families_for

Mark = tuple[int, float, str]
"""A signal's sample, its height, and the text beside it."""
MAX_LABELS = 20
"""More texts than this would hide the chart, so of more signals only some have theirs."""

NO_MATHJAX = "tex2jax_ignore mathjax_ignore"
"""The classes of HTML within which a notebook does not take two dollar signs for a formula."""
_LATEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
}


def in_words(setting: Mapping[str, object], between: str = " ") -> str:
    """Named values, briefly, for a title or a legend."""
    pairs = ((name, value) for name, value in setting.items() if value not in (None, ()))
    return ", ".join(f"{name}{between}{_brief(value)}" for name, value in pairs)


def _brief(value: object) -> str:
    if isinstance(value, tuple):
        return " ".join(map(_brief, value)) if len(value) < 9 else "varying"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def printable(text: object) -> str:
    """The text with a space for each character that SVG cannot hold."""
    return re.sub("[\0-\t\v-\x1f\ud800-\udfff\ufffe\uffff]", " ", str(text))


def literal(text: object) -> dict[str, Any]:
    """Matplotlib's properties for text that is shown as it is."""
    shown = printable(text)
    fonts = {} if shown.isascii() else {"fontfamily": families_for(shown)}
    return {"text": shown, "parse_math": False, "usetex": False, **fonts}


def level_text(level: float, span: float) -> str:
    """A line's height to six digits, or to more if that is far from 0 beside the lines' span."""
    is_scaled = math.isfinite(level) and math.isfinite(span) and level and span
    digits = 3 + math.ceil(math.log10(abs(level)) - math.log10(span)) if is_scaled else 0
    return f"{level:.{min(max(digits, 6), 15)}g}"


def latex_text(text: str) -> str:
    """Text with everything that LaTeX would act on escaped."""
    return "".join(_LATEX.get(character) or _letter(character) for character in text)


def _letter(character: str) -> str:
    """What pdfLaTeX cannot set without packages is left to XeLaTeX and LuaLaTeX, or else named."""
    accent = unicodedata.normalize("NFD", character)[1:]
    western = ord(character) < 0x180 and accent not in ("", "\u0328")
    if character.isascii() or western or character in "ßæÆøØœŒłŁ":
        return character
    return rf"\ifdefined\Umathchar {character}\else (U+{ord(character):04X})\fi{{}}"
