"""Exponential times, and geometric and negative binomial counts, under every scheme."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats
from support import close

import exactrl as rl

STATISTICS = ["exponential", "geometric(0.1)", "negative-binomial(1.5,4)"]


@pytest.mark.parametrize(
    ("statistic", "k", "h", "sided", "scale", "arl"),
    [
        ("exponential", 0.762, 3.6, "lower", 1, 117.764751308),
        ("exponential", 0.762, 3.6, "lower", 0.5, 13.5088795180),
        ("geometric(0.02)", 35, 120, "lower", 1, 75.5997273643),
        ("geometric(0.02)", 35, 120, "lower", 0.5, 11.1240211649),
        ("negative-binomial(2,10)", 14, 70, "upper", 1, 4462.06707207),
    ],
)
def test_the_reference_values(statistic, k, h, sided, scale, arl):
    chart = rl.CUSUM(k, h, sided=sided, statistic=statistic)
    assert close(chart.arl(scale=scale), arl)
    assert close(chart.arl(scale=scale, digits=14), arl)


@pytest.mark.parametrize(
    ("statistic", "n", "limits", "law"),
    [
        ("exponential", 3, (0.1, 4), stats.gamma(3, scale=2 / 3)),
        ("geometric(1e-7)", 1, (1e4, 3e8), stats.geom(0.5e-7)),
        ("negative-binomial(0.1,5)", 1, (None, 2000), stats.nbinom(0.1, 0.1 / 10.1)),
        ("negative-binomial(300,50)", 1, (40, 190), stats.nbinom(300, 0.75)),
    ],
)
def test_limits_have_scipys_tails_when_the_mean_doubles(statistic, n, limits, law):
    below = law.cdf((limits[0] or 0) - (statistic != "exponential"))
    chart = rl.Shewhart(statistic=statistic, n=n, limits=limits)
    assert close(chart.arl(scale=2), 1 / (below + law.sf(limits[1])))


def test_an_exact_geometric_arl():
    chart = rl.Shewhart(statistic="geometric(0.25)", limits=(2, 6))
    assert chart.arl(exact=True) == 1 / (Fraction(1, 4) + Fraction(3, 4) ** 6)


@pytest.mark.parametrize("statistic", STATISTICS)
def test_simulation_agrees_for_each_scheme(statistic):
    charts = [
        rl.EWMA(0.5, 1.5, statistic=statistic),
        rl.Shewhart("we1,we2,trend-5", statistic=statistic),
        rl.CUSUM.design(for_scale=2, arl0=50, statistic=statistic),
        rl.Crosier(1, 12, statistic=statistic),
    ]
    for chart in charts[: 4 if statistic == "exponential" else 3]:
        simulated = rl.simulate(chart, shift=0.3, scale=1.2, reps=5000, rng=0)
        assert abs(simulated.mean() - chart.arl(0.3, scale=1.2)) < 4 * simulated.stderr


def test_for_scale_takes_the_value_at_which_the_likelihoods_are_equal():
    def k(statistic):
        return rl.CUSUM.design(for_scale=0.5, sided="lower", statistic=statistic, arl0=50).k

    assert k("exponential") == pytest.approx(math.log(2))
    laws = {
        "geometric(0.02)": (stats.geom(0.02), stats.geom(0.04)),
        "negative-binomial(2,30)": (stats.nbinom(2, 2 / 32), stats.nbinom(2, 2 / 17)),
    }
    for statistic, (before, after) in laws.items():
        x = np.arange(1, 100)
        assert abs(k(statistic) - np.interp(0, before.logpmf(x) - after.logpmf(x), x)) < 1


def test_times_averaged_over_their_estimated_mean():
    chart = rl.Shewhart(statistic="exponential", n=2, limits=(0.05, 3))
    point = stats.gamma(2, scale=1.2 / 2)
    expected = stats.gamma(20, scale=1 / 20).expect(
        lambda w: 1 / (point.cdf(0.05 * w) + point.sf(3 * w)), ub=20, epsabs=1e-12
    )
    assert close(chart.arl(scale=1.2, reference=10), expected, 9)
    simulated = rl.simulate(chart, scale=1.2, reference=10, reps=10_000, rng=0)
    assert abs(simulated.mean() - expected) < 4 * simulated.stderr


def test_monitoring_estimates_the_mean():
    times = rl.CUSUM(0.75, 1, sided="lower", statistic="exponential")
    for run in times.monitor([2, 2, 2], [4, 12]), times.monitor([2, 2, 2], center=8):
        assert (run.statistic.tolist(), run.first_signal) == ([-0.5, -1, -1.5], 3)
    for spelling, fitted in [
        ("geometric", "geometric(0.125)"),
        ("negative-binomial(2)", "negative-binomial(2,8)"),
    ]:
        run = rl.Shewhart(statistic=spelling).monitor([3, 50], [4, 12])
        assert (run.chart.statistic, run.first_signal, run.arl0_p50) == (fitted, 2, None)


def test_impossible_values_and_other_units():
    with pytest.raises(ValueError, match="sample 2 is negative"):
        rl.Shewhart(statistic="exponential").monitor([1, -1])
    with pytest.raises(ValueError, match="sample 2 is below 1"):
        rl.Shewhart(statistic="geometric(0.1)").monitor([1, 0])
    with pytest.raises(ValueError, match="impossible"):
        rl.Shewhart(statistic="geometric(0.5)").arl(scale=0.4)
    with pytest.warns(rl.DataWarning, match="mean time to be 1"):
        rl.Shewhart(statistic="exponential").monitor([30, 12, 50, 7, 22])
