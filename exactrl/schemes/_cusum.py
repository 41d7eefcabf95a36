"""The update rule of Page's (1954) CUSUM.

    upper = max(0, upper + x - k_upper)        lower = max(0, lower + k_lower - x)

A sum signals when it exceeds its limit h.
"""

from dataclasses import dataclass

from exactrl.schemes._sides import Sides, shewhart_signal, watched_sides

CusumState = tuple[float, ...]
"""The sum of each side that is watched, with the lower first."""


@dataclass(frozen=True)
class CusumRule:
    """One sum or two, on points in their statistic's own units."""

    k: Sides
    """The values below and above which the sums grow. For means they are -k and k."""
    h: Sides
    head_start: Sides = (0, 0)
    sided: str = "two"
    shewhart: float | None = None
    """The limit for one point, in standard deviations `sd` from the in-control `mean`."""
    mean: float = 0
    sd: float = 1

    def start(self) -> CusumState:
        head_start = dict(zip(("lower", "upper"), self.head_start, strict=True))
        return tuple(head_start[side] for side in watched_sides(self.sided))

    def update(self, sums: CusumState, x: float) -> tuple[CusumState, tuple[str, ...]]:
        """The next sums, and the names of the limits that are passed."""
        following, signals = [], []
        for side, total in zip(watched_sides(self.sided), sums, strict=True):
            if side == "upper":
                total, limit = max(0, total + x - self.k[1]), self.h[1]
            else:
                total, limit = max(0, total + self.k[0] - x), self.h[0]
            following.append(total)
            if total > limit:
                signals.append(side)
        if self.shewhart is not None:
            signals += shewhart_signal(x - self.mean, self.shewhart * self.sd, self.sided)
        return tuple(following), tuple(signals)

    def plotted(self, sums: CusumState) -> CusumState:
        return sums
