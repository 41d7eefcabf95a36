"""Estimates as the pages print them, and verdicts that can be checked from those figures."""

import math
from typing import NamedTuple

SHARE = 0.1  # the smallest gap that would matter to a user of a chart
# A gap is real beyond 3 standard errors, and not 2, because the studies judge hundreds of cells.
REAL = 3
# A gap of 10% is excluded if it is outside the 99% confidence interval. This is the method of two
# one-sided tests, each of size 0.5%.
EXCLUDED = 2.58
CELL_VERDICTS = ("agrees", "close", "differs", "inconclusive")
CLAIM_VERDICTS = ("holds", "does not hold", "inconclusive")

RULE = (
    'A cell "agrees" if a gap of 10% is excluded: the whole 99% confidence interval for the gap '
    'lies within 10% of the published value. It "differs" if the gap is real, which means over '
    'three standard errors. It is "close" if both are so, and "inconclusive" if neither is.'
)
CLAIMS = (
    "The paper prints no values for its figures, so the verdicts are on what its text says of "
    "them. One curve counts as no worse than another if its ARL is at most 10% longer. Such a "
    'claim "holds" if the 99% confidence interval shows this at every shift. It "does not hold" if '
    'at some shift the ARL is over that margin by three standard errors, and is "inconclusive" '
    "otherwise."
)
POST_HOC = "chosen after seeing results"


class Estimate(NamedTuple):
    """A value, its standard error, and the labels of the simulated parts that it rests on."""

    value: float
    error: float = 0
    parts: frozenset[str] = frozenset()


def shown(estimate: Estimate) -> str:
    """An estimate, with its standard error in brackets."""
    value, error = estimate.value, estimate.error
    places = 1 if value >= 100 else 2 if value > 1 else 3
    return f"{value:.{places}f} ({error:.{places}f})"


def as_limit(limit: Estimate) -> str:
    """A limit, with its standard error if it was simulated."""
    return f"{limit.value:.3f} ({f'{limit.error:.3f}' if limit.parts else 'computed'})"


def rounded(estimate: Estimate) -> Estimate:
    """An estimate as a reader of the page has it."""
    value, error = (float(word.strip("()")) for word in shown(estimate).split())
    return Estimate(value, error, estimate.parts)


def verdict(ours: Estimate, theirs: Estimate) -> str:
    """The verdict on a published cell, as RULE states it."""
    gap, error = abs(ours.value - theirs.value), math.hypot(ours.error, theirs.error)
    is_real = gap > REAL * error
    if gap + EXCLUDED * error <= SHARE * theirs.value:
        return "close" if is_real else "agrees"
    return "differs" if is_real else "inconclusive"


def no_worse(first: Estimate, second: Estimate) -> str:
    """The verdict, at one shift, on the claim that the first ARL is at most 10% over the second."""
    excess = first.value - (1 + SHARE) * second.value
    error = math.hypot(first.error, (1 + SHARE) * second.error)
    if excess + EXCLUDED * error <= 0:
        return "holds"
    return "does not hold" if excess > REAL * error else "inconclusive"


def at_every_shift(verdicts: list[str]) -> str:
    """The verdict on a claim about whole curves, from those at each shift."""
    return next(word for word in ("does not hold", "inconclusive", "holds") if word in verdicts)


def is_below(first: Estimate, second: Estimate) -> bool:
    """Whether the first is the smaller by more than noise would explain."""
    return second.value - first.value > REAL * math.hypot(first.error, second.error)
