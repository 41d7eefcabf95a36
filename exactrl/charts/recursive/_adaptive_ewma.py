"""The adaptive EWMA."""

from exactrl.charts.recursive._base import RecursiveChart
from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import UPDATE


class AdaptiveEWMA(RecursiveChart, name="adaptive-ewma"):
    """The EWMA of Capizzi and Masarotto (2003), which gives more weight to a surprising point.

    Let e be the difference between the point and the average. For a small e, the average moves by
    about lam * e, as in the EWMA. For a large e it moves by about e, as in the Shewhart chart.

    Parameters
    ----------
    lam
        The weight of a point that is near the average, above 0 and at most 1.
    k
        The distance from the average beyond which a point is followed in full, in standard
        deviations of one plotted point.
    h
        The control limit of the average, in standard deviations of one plotted point.
    score
        The function that gives the average's move: "huber" or "bisquare".

    Examples
    --------
    >>> round(AdaptiveEWMA(lam=0.1, k=3, h=0.7).arl(1), 6)
    11.354068
    """

    lam: float
    k: float
    h: float
    score: str = "huber"

    def __post_init__(self) -> None:
        if not 0 < self.lam <= 1:
            raise ValueError(f"lam must be above 0 and at most 1, not {self.lam}")
        if self.k <= 0 or self.h <= 0:
            raise ValueError(f"k and h must be above 0, not {self.k} and {self.h}")
        if self.score not in ("huber", "bisquare"):
            raise ValueError(f"score must be one of huber, bisquare, not {self.score!r}")

    def start(self) -> float:
        """The average starts at 0."""
        return 0

    @documented(UPDATE)
    def update(self, z: float, x: float) -> tuple[float, bool]:
        """The next average, and whether it is beyond the limit.

        Parameters
        ----------
        z
            The average so far.
        """
        e = x - z
        if self.score == "huber":
            withheld = max(-self.k, min(e, self.k))
        else:
            withheld = e * (1 - (e / self.k) ** 2) ** 2 if abs(e) <= self.k else 0
        z = z + e - (1 - self.lam) * withheld
        return z, abs(z) > self.h
