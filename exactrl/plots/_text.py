"""Users' text, kept as text."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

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


def in_words(setting: Mapping[str, object]) -> str:
    """Named values, briefly, for a title or a legend."""
    pairs = ((name, value) for name, value in setting.items() if value not in (None, ()))
    return ", ".join(f"{name} {_brief(value)}" for name, value in pairs)


def _brief(value: object) -> str:
    if isinstance(value, tuple):
        return " ".join(map(_brief, value)) if len(value) < 9 else "varying"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def literal(text: object) -> dict[str, Any]:
    """Matplotlib's properties for text that is shown as it is, less what SVG cannot hold."""
    shown = re.sub("[\0-\t\v-\x1f\ud800-\udfff\ufffe\uffff]", " ", str(text))
    return {"text": shown, "parse_math": False, "usetex": False}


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
