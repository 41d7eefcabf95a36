"""Numbers and lists as a person would say them. Every sentence about a result rounds here."""

import re
from collections.abc import Sequence
from decimal import ROUND_HALF_UP, Context, Decimal
from fractions import Fraction
from typing import Any

SPOKEN_DIGITS = 3
"""The significant digits of a figure in a sentence. The keys of a report have them all."""
_LARGE = {2: "million", 3: "billion"}
"""The names of powers of 1,000. Larger numbers are written with an exponent."""
_LEAST_PLAIN_EXPONENT = -4  # as in Python's "g" format
_LONGEST = 80
"""The characters of a label that a sentence repeats."""


def as_decimal(number: Any, digits: int = 17, rounding: str = ROUND_HALF_UP) -> Decimal:
    """A number of any arithmetic, or its text, which may be beyond the range of floats."""
    context = Context(digits, rounding, Emin=-(10**17), Emax=10**17)
    if isinstance(number, Fraction):
        return context.divide(number.numerator, number.denominator)
    if hasattr(number, "evalf"):  # SymPy's
        return context.create_decimal(str(number.evalf(20)).replace("oo", "inf"))
    return context.create_decimal(str(number))


def rounded(number: Any, digits: int = SPOKEN_DIGITS, rounding: str = ROUND_HALF_UP) -> str:
    """A number to so many significant digits, with no zeros at the end of its decimals.

    >>> [rounded(x) for x in (9.7312, 370.0000004, 1689.45, 2345678, 3.1e15, 0.5)]
    ['9.73', '370', '1,690', '2.35 million', '3.1e15', '0.5']
    """
    value = as_decimal(number, digits, rounding)
    if not value.is_finite():
        return str(float(value))
    if not value:
        return "0"
    exponent = value.adjusted()
    if _LEAST_PLAIN_EXPONENT <= exponent < 3 * min(_LARGE):
        return _trimmed(f"{value:,f}")
    if exponent // 3 in _LARGE:
        return f"{_trimmed(f'{value.scaleb(exponent % 3 - exponent):f}')} {_LARGE[exponent // 3]}"
    return f"{_trimmed(f'{value:e}'.partition('e')[0])}e{exponent}"


def _trimmed(text: str) -> str:
    return text.rstrip("0").removesuffix(".") if "." in text else text


def counted(count: int | str, noun: str) -> str:
    """A count with its noun, such as "1 sample" or "1,200 samples". Text is used as it is."""
    text = count if isinstance(count, str) else f"{count:,}"
    return f"{text} {noun}" if text == "1" else f"{text} {noun}s"


def listed(items: Sequence[str], most: int | None = None) -> str:
    """Items as in "a, b and c". Those after the first `most` are only counted."""
    if most is not None and len(items) > most:
        items = [*items[:most], f"{len(items) - most:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def singular(statistic: str) -> str:
    """A statistic's name as the subject of "was": "trials" becomes "number of trials"."""
    return f"number of {statistic}" if statistic.partition(" ")[0].endswith("s") else statistic


def spelled(label: object) -> str:
    """A label as a user would type it, so that a date need not say that it is at midnight."""
    return str(label).removesuffix(" 00:00:00").strip()


def quoted(text: str) -> str:
    """A user's words within a sentence: in quotes, unless they are a plain name or date."""
    if len(text) > _LONGEST:
        text = text[: _LONGEST - 3] + "..."
    return text if re.fullmatch(r"[\w./:+#-]+", text) else f'"{text}"'


def label_in_words(label: object) -> str:
    """A sample's label, as every sentence, warning and error has it."""
    return quoted(spelled(label))
