"""Users' text, kept as text."""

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


def latex_text(text: str) -> str:
    """Text with everything that LaTeX would act on escaped."""
    return "".join(_LATEX.get(character, character) for character in text)
