"""A chart's name and constants in one line of text, such as "EWMA (lam=0.1, L=2.7)"."""

import re


def read_heading(text: str) -> tuple[str, dict[str, str]]:
    """The words before the first constant, and the text of each constant by its name."""
    text = re.sub(r"(?i)head[ -]start(?=\s*=)", "head_start", text)
    name, *parts = re.split(r"(\w+)\s*=", text)
    values = [value.strip(" ,;") for value in parts[1::2]]
    if values and values[-1].count(")") > values[-1].count("("):
        values[-1] = values[-1].removesuffix(")").strip()
    constants = dict(zip(parts[::2], values, strict=True))
    return name.strip(" ,;:("), constants
