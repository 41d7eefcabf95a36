"""The tuned solver of recursions against the general solver of any update rule.

The two make their matrices in different ways, and share only the solution of a chain. The rules are
written here as a user would write them, so that they owe nothing to the library's own.
"""

import numpy as np
import pytest

import exactrl as rl
from tests.support import close


class TwoSidedAverage(rl.RecursiveChart):
    lam: float
    L: float

    def start(self):
        return 0

    def update(self, z, x):
        z = (1 - self.lam) * z + self.lam * x
        return z, abs(z) > self.L * np.sqrt(self.lam / (2 - self.lam))


class ReflectedAverage(rl.RecursiveChart):
    lam: float
    L: float

    def start(self):
        return 0

    def update(self, z, x):
        z = min(0, (1 - self.lam) * z + self.lam * x)
        return z, z < -self.L * np.sqrt(self.lam / (2 - self.lam))


class UpperSum(rl.RecursiveChart):
    k: float
    h: float
    first: float
    limit: float

    def start(self):
        return self.first

    def update(self, s, x):
        s = max(0, s + x - self.k)
        return s, s > self.h or x > self.limit


class SumOfRatios(rl.RecursiveChart):
    k: float
    h: float

    def start(self):
        return 0

    def update(self, r, x):
        r = (1 + r) * np.exp(2 * self.k * (x - self.k))
        return r, r > self.h


CHARTS = {
    "EWMA": (rl.EWMA(0.3, 2.5), TwoSidedAverage(0.3, 2.5), 1),
    "lower EWMA": (rl.EWMA(0.25, 2, sided="lower", barrier=0), ReflectedAverage(0.25, 2), -1),
    "CUSUM": (rl.CUSUM(0.5, 3, sided="upper"), UpperSum(0.5, 3, 0, 100), 1),
    "CUSUM with a head start and a Shewhart limit": (
        rl.CUSUM(0.5, 3, sided="upper", head_start=1.5, shewhart=2.5),
        UpperSum(0.5, 3, 1.5, 2.5),
        1,
    ),
    "Shiryaev-Roberts": (rl.ShiryaevRoberts(0.5, 50), SumOfRatios(0.5, 50), 1),
}


def run_lengths(name, shift, drift=0, **conditions):
    """Both solvers' run lengths, for a change towards the chart's limit."""
    tuned, general, side = CHARTS[name]
    lengths = [
        chart.run_length(side * shift, drift=side * drift, **conditions)
        for chart in (tuned, general)
    ]
    assert "collocation" in lengths[1].method
    assert "collocation" not in lengths[0].method
    return lengths


@pytest.mark.parametrize("name", CHARTS)
@pytest.mark.parametrize(
    "dist", ["normal", "laplace", "exponential", "uniform", "t(5)", "gamma(2.5)"]
)
def test_laws(name, dist):
    tuned, general = run_lengths(name, 0.25, scale=1.1, dist=dist)
    assert close(tuned.mean(), general.mean())
    assert close(tuned.std(), general.std())
    assert close(tuned.sf(20), general.sf(20))


@pytest.mark.parametrize("name", CHARTS)
@pytest.mark.parametrize("dist", ["normal", "exponential"])
@pytest.mark.parametrize(
    "start", [{"start": "conditional"}, {"start": "cyclical"}, {"tau": 2}, {"tau": 45}], ids=str
)
def test_starts(name, dist, start):
    tuned, general = run_lengths(name, 0.75, dist=dist, **start)
    assert close(tuned.mean(), general.mean())
    assert close(tuned.cdf(5), general.cdf(5))


@pytest.mark.parametrize("name", CHARTS)
@pytest.mark.parametrize("conditions", [{}, {"start": "conditional"}, {"dist": "laplace"}], ids=str)
def test_drifts(name, conditions):
    tuned, general = run_lengths(name, 0.5, drift=0.4, **conditions)
    assert close(tuned.mean(), general.mean())
    assert close(tuned.pmf(3), general.pmf(3))
