"""The double EWMA."""

import numpy as np

from exactrl.charts.recursive._base import RecursiveChart
from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import UPDATE

Averages = tuple[float, float]
"""The EWMA of the EWMA, which is what is plotted, and the EWMA of the points."""


class DoubleEWMA(RecursiveChart, name="double-ewma"):
    """An EWMA of an EWMA (Shamma and Shamma 1992). Both averages start at 0.

    Parameters
    ----------
    lam
        The weight of the newest value in each of the two averages, above 0 and at most 1.
    L
        The control limit, in steady-state standard deviations of the second average.

    Examples
    --------
    >>> round(DoubleEWMA(lam=0.2, L=2.5).arl(1), 6)
    9.91839
    """

    lam: float
    L: float

    def __post_init__(self) -> None:
        if not 0 < self.lam <= 1 or self.L <= 0:
            raise ValueError(f"lam must be in (0, 1] and L above 0, not {self.lam} and {self.L}")

    def start(self) -> Averages:
        """Both averages start at 0."""
        return 0, 0

    @documented(UPDATE)
    def update(self, state: Averages, x: float) -> tuple[Averages, bool]:
        """The next two averages, and whether the second is beyond the limit.

        Parameters
        ----------
        state
            The second average, which is plotted, and then the first.
        """
        lam, (second, first) = self.lam, state
        first = (1 - lam) * first + lam * x
        second = (1 - lam) * second + lam * first
        variance = lam * (2 - 2 * lam + lam**2) / (2 - lam) ** 3
        return (second, first), abs(second) > self.L * np.sqrt(variance)
