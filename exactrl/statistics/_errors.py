"""How a statistic of normal data responds to an error in the estimate of sigma.

If Phase I overestimates sigma, the limits are too wide and the run length is very long. If it
underestimates sigma, a rule that needs points within a zone may hardly ever fire. Whether the
moments averaged over Phase I are finite depends on how fast these grow, beside the tails of the
estimate's own law. The few numbers here are all that the comparison needs of the statistic.
"""

from typing import NamedTuple


class TailRates(NamedTuple):
    """The tails of a plotted value Y, which decide how an error in sigma acts on a run length."""

    rate: float
    exponent: int
    """-log P(Y > y) grows as rate y^exponent / 2, and Y is in units of sigma^(2 / exponent)."""
    floor: float
    """The least value of Y: minus infinity for a mean, and 0 for a measure of spread."""
    dimension: int
    """As sigma grows, the chance that Y is in a bounded zone falls as sigma^-dimension."""
