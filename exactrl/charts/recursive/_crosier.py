"""Crosier's two-sided CUSUM."""

from exactrl.charts.recursive._base import RecursiveChart


class Crosier(RecursiveChart, name="crosier"):
    """Crosier's (1986) CUSUM: one sum for both sides, shrunk towards zero by k at each point.

    Parameters
    ----------
    k
        The reference value, in standard deviations of one plotted point.
    h
        The limit, in the same units.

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
        return 0

    def update(self, s: float, x: float) -> tuple[float, bool]:
        s = s + x
        s = s - self.k if s > self.k else s + self.k if s < -self.k else 0
        return s, abs(s) > self.h
