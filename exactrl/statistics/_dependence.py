"""Plotted points that are not independent: sample means of a Gaussian ARMA process."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from exactrl.numerics._errors import AccuracyError
from exactrl.processes._arma import ARMA
from exactrl.processes._filters import covariances
from exactrl.statistics._law import Gaussian, Timeline


class MeanAndScale(NamedTuple):
    """A plotted point is mean + scale * Y, where Y is the stationary process about 0."""

    mean: float
    scale: float


@dataclass(frozen=True)
class DependentPoints:
    """Y[t] - phi[0] Y[t-1] - ... = a[t] - theta[0] a[t-1] - ..., for normal a with the sd `sigma`.

    The process is stationary when the chart starts, and runs on through the change, which only
    alters how Y is shifted and scaled. `start`, `tau` and `drift` are as in a `Timeline`, but the
    drift is that of the plotted point.
    """

    phi: tuple[float, ...]
    theta: tuple[float, ...]
    sigma: float
    before: MeanAndScale
    final: MeanAndScale
    start: str = "zero"
    tau: int = 0
    drift: float = 0

    @classmethod
    def of_means(
        cls,
        model: ARMA,
        n: int,
        change: MeanAndScale,
        start: str = "zero",
        tau: int = 0,
        drift: float = 0,
    ) -> Self:
        """The means of n consecutive observations, times the root of n, as the charts plot them.

        `change` has the shift and the scale of one observation.
        """
        phi, theta = (tuple(map(float, part)) for part in (model.phi, model.theta))
        sigma, centre, root = math.sqrt(model.sigma2), float(model.mean or 0), math.sqrt(n)
        if n > 1:
            phi, theta, sigma = _model_of_means(phi, theta, sigma, n)
        before = MeanAndScale(centre * root, 1)
        final = MeanAndScale((centre + change.mean) * root, change.scale)
        return cls(phi, theta, sigma, before, final, start, tau, drift * root)

    @property
    def delayed(self) -> bool:
        """Whether any point comes before the change."""
        return self.start != "zero" or self.tau > 0

    @property
    def marginal(self) -> Gaussian:
        """The law of any one point in control."""
        ar, ma = ([1.0, *(-c for c in part)] for part in (self.phi, self.theta))
        return Gaussian(self.before.mean, self.sigma * math.sqrt(covariances([ma], ar)[0, 0]))

    @cached_property
    def predictor(self) -> "Predictor":
        """The process in terms of one state, which takes a model of order (1, 1) at most."""
        if max(len(self.phi), len(self.theta)) > 1:
            raise AccuracyError(
                "for this chart the run length is computed on AR(1), MA(1) and ARMA(1,1) data: "
                "for a longer model, use simulate"
            )
        return Predictor.of(self.phi, self.theta, self.sigma)


Points: TypeAlias = Timeline | DependentPoints
"""The plotted points of a run, whether they are independent or not."""


class Predictor(NamedTuple):
    """Y = m + a, and then m' = phi m + gain a, where m is the best prediction of the next Y."""

    phi: float
    gain: float
    sigma: float

    @classmethod
    def of(cls, phi: tuple[float, ...], theta: tuple[float, ...], sigma: float) -> Self:
        return cls(sum(phi), sum(phi) - sum(theta), sigma)

    @property
    def sd(self) -> float:
        """The standard deviation of m."""
        return abs(self.gain) * self.sigma / math.sqrt(1 - self.phi**2)


def _model_of_means(
    phi: tuple[float, ...], theta: tuple[float, ...], sigma: float, n: int
) -> tuple[tuple[float, ...], tuple[float, ...], float]:
    """The phi, theta and sigma of the sums of n values over the root of n.

    If the values are ARMA(1,1), the sums' autocovariances fall by phi^n from lag 1 on. So they are
    ARMA(1,1) too, and its other two constants follow from the lags 0 and 1.
    """
    if max(len(phi), len(theta)) > 1:
        raise AccuracyError(
            "the means of samples are computed for AR(1), MA(1) and ARMA(1,1) data: for a longer "
            "model, use simulate"
        )
    single = Predictor.of(phi, theta, sigma)
    at_lag_0 = single.sd**2 + sigma**2
    at_lag_1 = single.phi * single.sd**2 + single.gain * sigma**2
    lags = np.arange(1, 2 * n)
    by_lag = at_lag_1 * single.phi ** (lags - 1.0)
    variance = at_lag_0 + 2 * by_lag[: n - 1] @ (1 - lags[: n - 1] / n)
    covariance = by_lag @ (1 - abs(lags - n) / n)
    # With its autoregressive part taken out, the series is a moving average with these moments.
    decay = single.phi**n
    ma_variance = (1 + decay**2) * variance - 2 * decay * covariance
    correlation = float((covariance - decay * variance) / ma_variance)
    weight = -2 * correlation / (1 + math.sqrt(max(1 - 4 * correlation**2, 0)))
    return (decay,), (float(weight),), math.sqrt(ma_variance / (1 + weight**2))
