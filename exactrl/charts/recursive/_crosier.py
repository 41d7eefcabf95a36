"""Crosier's two-sided CUSUM."""

from exactrl.charts.recursive._base import RecursiveChart
from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import UPDATE


class Crosier(RecursiveChart, name="crosier"):
    """Crosier's (1986) CUSUM: one sum for both sides, shrunk towards zero by k at each point.

    Parameters
    ----------
    k
        The reference value, in standard deviations of one plotted point. It is usually half the
        shift to be detected.
    h
        The control limit of the sum, in the same units as `k`.

    Examples
    --------
    >>> round(Crosier(k=0.5, h=3.73).arl(), 6)
    167.97359
    """

    k: float
    h: float

    def __post_init__(self) -> None:
        if self.k < 0 or self.h <= 0:
            raise ValueError(f"k must be at least 0 and h above 0, not {self.k} and {self.h}")

    def start(self) -> float:
        """The sum starts at 0."""
        return 0

    @documented(UPDATE)
    def update(self, s: float, x: float) -> tuple[float, bool]:
        """The next sum, and whether it is beyond the limit.

        Parameters
        ----------
        s
            The sum so far.
        """
        s = s + x
        s = s - self.k if s > self.k else s + self.k if s < -self.k else 0
        return s, abs(s) > self.h
