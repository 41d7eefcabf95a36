"""What the errors of Phase I do to a statistic of normal data."""

from typing import NamedTuple


class Errors(NamedTuple):
    """The tails of a plotted value Y, which decide how an error in sigma acts on a run length."""

    rate: float
    exponent: int
    """-log P(Y > y) grows as rate y^exponent / 2; Y is in units of sigma^(2 / exponent)."""
    floor: float
    """Y is never less."""
    dimension: int
    """As sigma grows, the chance that Y is in a bounded zone falls as sigma^-dimension."""
