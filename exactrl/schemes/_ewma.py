"""The update rule of Roberts's (1959) exponentially weighted moving average.

    z = (1 - lam) z + lam (x - mean) / sd

In the steady state z has the standard deviation sqrt(lam / (2 - lam)). After t points its variance
is the share 1 - (1 - lam)^(2t) of that, and varying limits follow this share.
"""

from dataclasses import dataclass

import numpy as np

from exactrl.schemes._sides import Sides, shewhart_signal

EwmaState = tuple[float, float]
"""The average z, and the share of the steady-state variance on which the limits stand."""


@dataclass(frozen=True)
class EwmaRule:
    """An average of points that have this `mean` and `sd` in control.

    `L`, `head_start` and `barrier` are in steady-state standard deviations of the average.
    """

    lam: float
    L: Sides
    """How far the lower limit is below the mean, and the upper one above it."""
    head_start: float = 0
    """The first average, which is negative if it is below the mean."""
    sided: str = "two"
    barrier: float | None = None
    """How far a one-sided average may stray from the mean, away from its limit."""
    varying: bool = False
    shewhart: float | None = None
    """The limit for one point, in its own standard deviations."""
    mean: float = 0
    sd: float = 1

    @property
    def steady_sd(self) -> float:
        return np.sqrt(self.lam / (2 - self.lam))

    def start(self) -> EwmaState:
        return self.head_start * self.steady_sd, 0 if self.varying else 1

    def update(self, state: EwmaState, x: float) -> tuple[EwmaState, tuple[str, ...]]:
        """The next state, and the names of the limits that are passed."""
        z, share = state
        z = (1 - self.lam) * z + self.lam * (x - self.mean) / self.sd
        if self.barrier is not None and self.sided == "upper":
            z = max(z, -self.barrier * self.steady_sd)
        if self.barrier is not None and self.sided == "lower":
            z = min(z, self.barrier * self.steady_sd)

        width = self.steady_sd
        if self.varying:
            share = (1 - self.lam) ** 2 * share + self.lam * (2 - self.lam)
            width = width * np.sqrt(share)
        signals: tuple[str, ...] = ()
        if self.sided != "lower" and z > self.L[1] * width:
            signals = ("upper",)
        elif self.sided != "upper" and z < -self.L[0] * width:
            signals = ("lower",)
        if self.shewhart is not None:
            signals += shewhart_signal(x - self.mean, self.shewhart * self.sd, self.sided)
        return (z, share), signals

    def plotted(self, state: EwmaState) -> tuple[float, ...]:
        return state if self.varying else state[:1]
