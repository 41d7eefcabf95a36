"""What the EWMA's and the CUSUM's rules share: the sides of a chart, and a limit for one point."""

from typing import TypeAlias

Sides: TypeAlias = tuple[float, float]
"""A constant for the lower side and one for the upper. A one-sided chart reads only its own."""


def watched_sides(sided: str) -> tuple[str, ...]:
    """The sides on which a chart can signal, from its argument `sided`."""
    return ("lower", "upper") if sided == "two" else (sided,)


def shewhart_signal(deviation: float, limit: float, sided: str) -> tuple[str, ...]:
    """The signal, if any, of one point that lies so far from its in-control mean."""
    if sided != "lower" and deviation > limit:
        return ("shewhart upper",)
    if sided != "upper" and deviation < -limit:
        return ("shewhart lower",)
    return ()
