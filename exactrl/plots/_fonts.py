"""Fonts for users' text in scripts that matplotlib's own font lacks, such as Chinese."""

from functools import lru_cache


def families_for(text: str) -> list[str]:
    """The usual font families, and then installed ones that have the text's other characters."""
    import matplotlib

    others = (_family_with(character) for character in _unusual(text))
    return list(dict.fromkeys([*matplotlib.rcParams["font.family"], *filter(None, others)]))


def undrawable(text: str) -> list[str]:
    """The characters that no installed font has."""
    return [character for character in _unusual(text) if _family_with(character) is None]


def _unusual(text: str) -> list[str]:
    """Those that the usual font lacks, each once."""
    if text.isascii():
        return []
    from matplotlib.font_manager import FontProperties, findfont

    usual = _characters_of(str(findfont(FontProperties())))
    return [x for x in dict.fromkeys(text) if ord(x) not in usual and not x.isspace()]


@lru_cache(maxsize=4096)
def _family_with(character: str) -> str | None:
    from matplotlib.font_manager import fontManager

    for font in sorted(fontManager.ttflist, key=lambda font: font.name):
        is_plain = font.style == "normal" and font.weight in (400, "normal", "regular")
        is_real = "Last" not in font.name  # the Last Resort font has a box for every character
        if is_plain and is_real and ord(character) in _characters_of(font.fname):
            return font.name
    return None


@lru_cache(maxsize=1024)
def _characters_of(path: str) -> frozenset[int]:
    from matplotlib.ft2font import FT2Font

    try:
        return frozenset(FT2Font(path).get_charmap())
    except (OSError, RuntimeError):  # it has been removed since matplotlib listed it
        return frozenset()
