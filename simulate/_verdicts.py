"""Estimates as the pages print them, and verdicts that can be checked from those figures."""

import math
from collections.abc import Sequence

Estimate = Sequence[float]
"""A value and its standard error."""

SHARE = 0.1
RULE = (
    'A cell "differs" if the gap is over three combined standard errors. If not, it "agrees" only '
    'where a gap of 10% would have been over them, and is "inconclusive" otherwise.'
)
CLAIMS = (
    'A claim "does not hold" if the first curve is above the second, at some shift, by over three '
    'combined standard errors. It "holds" if at every shift the two agree, or the first is that '
    'far short of being 10% above the second. Otherwise it is "inconclusive".'
)
POST_HOC = "chosen after seeing results"


def shown(estimate: Estimate) -> str:
    """An estimate, with its standard error in brackets."""
    value, error = estimate
    places = 0 if value >= 100 else 1 if value >= 10 else 2 if value > 1 else 3
    return f"{value:.{places}f} ({error:.{max(places, 1)}f})"


def read(text: str) -> Estimate:
    return [float(word.strip("()")) for word in text.split()]


def verdict(ours: Estimate, theirs: Estimate) -> str:
    margin = 3 * math.hypot(ours[1], theirs[1])
    if abs(ours[0] - theirs[0]) > margin:
        return "differs"
    return "agrees" if margin <= SHARE * theirs[0] else "inconclusive"


def judged(ours: Estimate, theirs: Estimate) -> list[str]:
    return [shown(ours), verdict(read(shown(ours)), theirs)]


def beside(ours: Estimate, theirs: Estimate) -> list[str]:
    return [f"{theirs[0]:g} ({theirs[1]:g})", *judged(ours, theirs)]


def no_worse(first: Sequence[Estimate], second: Sequence[Estimate]) -> tuple[int, int, int, str]:
    """The points at which a curve is no worse than another, worse, and undecided; the verdict."""
    fine = worse = 0
    for pair in zip(first, second, strict=True):
        a, b = (read(shown(point)) for point in pair)
        if a[0] > b[0] and verdict(a, b) == "differs":
            worse += 1
        else:
            highest = a[0] + 3 * math.hypot(a[1], b[1])
            fine += verdict(a, b) == "agrees" or highest <= (1 + SHARE) * b[0]
    undecided = len(first) - fine - worse
    word = "does not hold" if worse else "inconclusive" if undecided else "holds"
    return fine, worse, undecided, word
