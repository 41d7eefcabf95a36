"""Monitoring data that are not normal: under a `dist` or a `process`, or as exponential times.

The usual estimators of sigma hold for independent normal data only. A law with one end, such as the
exponential, gamma, lognormal or Weibull, is taken to begin at 0 in the data. Its mean then fixes
its sigma, and is all that is estimated. Any other law, or data with negative values, get the centre
and sigma with which the law has the mean and the variance of Phase I.
"""

import math
from collections.abc import Mapping
from functools import wraps
from typing import Any, NamedTuple, cast

import numpy as np

from exactrl.charts._base import Design
from exactrl.charts._data import observations_of
from exactrl.charts.classical._phase1 import Phase1, averaged
from exactrl.files._samples import Samples
from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._checks import real
from exactrl.processes._arma import ARMA
from exactrl.solvers._scheme import Scheme
from exactrl.solvers.phase1._averaged import UnconditionalLaw
from exactrl.solvers.phase1.estimates._law import AverageOverEstimates
from exactrl.statistics._estimators import estimator
from exactrl.statistics._exponential import Exponential, TimeLaw
from exactrl.statistics._law import Continuous, Timeline
from exactrl.statistics._mean import Mean
from exactrl.statistics._statistic import Statistic

_IMPULSE_LENGTH = 100_000
"""The terms of an ARMA model's variance that are added, which is enough for a root up to 0.9999."""


def keeps_law(design: Design) -> Design:
    """Make a chart's `design` leave its `dist` or `process` in the chart, for `monitor` to use."""

    @wraps(design)
    def designed(cls: Any, *arguments: Any, **options: Any) -> Any:
        return design(cls, *arguments, **options)._under(options)

    return cast(Design, designed)


class DataLaw(NamedTuple):
    """The in-control law of the standardised mean of n observations, on the chart's scale."""

    n: int
    law: Continuous | None
    """None if the observations are dependent."""
    mean: float
    sd: float

    @classmethod
    def of(cls, statistic: Statistic, given: Mapping[str, Any]) -> "DataLaw":
        """From a `process`, which is that of each observation, or a `dist`, which may be."""
        source = observations_of(given["process"]) if "process" in given else given["dist"]
        if isinstance(source, ARMA):
            return cls(1, None, float(source.mean or 0), _marginal_sd(source))
        n = statistic.n if "dist" in given and statistic.name == "mean" else 1
        law = cast(Continuous, Mean(n).law(0, 1, source))
        return cls(n, law, *map(float, law.moments(DOUBLE)))

    def fitted(self, phase1: Samples | None, given: Mapping[str, Any]) -> dict[str, Any]:
        """The centre and sigma that put the data on the law's scale; None for one not to be had."""
        low, high = self.law.ends(DOUBLE) if self.law else (None, None)
        begins_at_zero = low and not high and (phase1 is None or phase1.values.min() >= 0)
        end = float(low.place) if low and begins_at_zero else math.nan
        center, sigma = (given[x] and float(real(x, given[x])) for x in ("center", "sigma"))
        root_n, named = math.sqrt(self.n), given["estimator"]
        if sigma is None and center is not None and center > 0 > end and not named:
            sigma = center / -end * root_n
        if phase1 is None:
            return {"center": center, "sigma": sigma}
        x = phase1.values
        if sigma is None and named:
            sigma = Mean(1).sigma(x, named, phase1.index) / self.sd
        elif sigma is None and center is None and begins_at_zero and x.any():
            sigma = x.mean() / (self.mean - end) * root_n
        elif sigma is None:
            sigma = Mean(1).sigma(x.reshape(-1, 1), "overall") / self.sd
        if center is None:
            center = x.mean() - self.mean * sigma / root_n
        return {"center": center, "sigma": sigma}


def _marginal_sd(model: ARMA) -> float:
    """The root of the sum of the squared weights with which past innovations act."""
    from scipy.signal import lfilter

    ar, ma = ([1, *(-float(x) for x in part)] for part in (model.phi, model.theta))
    weights = lfilter(ma, ar, np.eye(1, _IMPULSE_LENGTH)[0])
    return math.sqrt(float(model.sigma2) * (weights @ weights))


def fitted_times(
    statistic: Exponential, phase1: Samples | None, given: Mapping[str, Any]
) -> dict[str, Any]:
    """The in-control mean of exponential times, which is both their centre and their sigma."""
    names = [name for name in ("center", "sigma") if given[name] is not None]
    means = {float(real(name, given[name], above=0)) for name in names}
    if len(means) > 1:
        raise ValueError("the sigma of exponential times is their mean: give only center")
    if phase1 is not None and not means:
        statistic.check("reference", phase1.values, phase1)
        means = {float(statistic.sigma(phase1.values, given["estimator"], phase1.index))}
    if means == {0}:
        raise ValueError("every time of Phase I is 0: give their mean as center")
    return dict.fromkeys(("center", "sigma"), min(means, default=None))


@averaged.register
def _(
    statistic: Exponential, scheme: Scheme, points: Timeline, scale: float, phase1: Phase1
) -> UnconditionalLaw:
    """The mean of m samples of n times has the law of a variance pooled from samples of 2n + 1."""
    if phase1.estimator or phase1.estimate != "both":
        raise ValueError("exponential times have one parameter: give no estimate or estimator")
    root_of_mean = estimator("pooled", 2 * (phase1.n or statistic.n) + 1).law(phase1.m, None)
    tails = statistic.errors(float(cast(TimeLaw, points.final).scale))
    return AverageOverEstimates(scheme, points, tails, None, root_of_mean, phase1.rough)
