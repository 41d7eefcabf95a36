"""An EWMA of whole numbers with varying limits, Shewhart limits, or a change that comes later."""

import math

import numpy as np
import pytest
from scipy import stats

import exactrl as rl

SIZE = 8
B8 = "binomial(8,1/2)"  # its mean is 4 and its variance 2


def over_paths(chart, scale, start="zero", tau=0):
    """P(T > t) from t = 0, by a sum over paths. Those that come very near are merged."""
    lam, counts = float(chart.lam), np.arange(SIZE + 1)
    sigmas = (counts - 4) / math.sqrt(2)
    seen = {"two": abs, "upper": np.positive, "lower": np.negative}[chart.sided]
    is_quiet = seen(sigmas) <= (chart.shewhart or math.inf)

    def step(z, weights, t, p):
        z = np.add.outer((1 - lam) * z, lam * sigmas).ravel()
        weights = np.outer(weights, stats.binom.pmf(counts, SIZE, p) * is_quiet).ravel()
        z = np.where(seen(z) < 0, 0, z)
        share = 1 - (1 - lam) ** (2 * t) if chart.varying else 1
        inside = (seen(z) <= chart.L * math.sqrt(share * lam / (2 - lam))) & (weights > 0)
        z, weights = z[inside], weights[inside]
        bins = np.floor((z + 1) * 50_000).astype(int)
        totals, weights = np.bincount(bins, weights * z), np.bincount(bins, weights)
        return totals[weights > 0] / weights[weights > 0], weights[weights > 0]

    z, weights = np.zeros(1), np.ones(1)
    before = tau if start == "zero" else 25
    for t in range(1, before + 1):
        z, weights = step(z, weights, t, 0.5)
        if start == "cyclical":
            z, weights = np.append(z, 0), np.append(weights, 1 - weights.sum())
        weights /= weights.sum()
    alive = [1.0]
    while len(alive) < 25:
        z, weights = step(z, weights, before + len(alive), 0.5 * scale)
        alive.append(weights.sum())
    ratio = alive[-1] / alive[-2]  # the few runs that are left have a constant hazard
    return np.append(alive, alive[-1] * ratio ** np.arange(1, 200))


@pytest.mark.parametrize(
    ("options", "conditions"),
    [
        ({"varying": True}, {}),
        ({"shewhart": 2}, {}),
        ({}, {"tau": 1}),
        ({}, {"tau": 6}),
        ({}, {"start": "conditional"}),
        ({}, {"start": "cyclical"}),
        ({"varying": True}, {"tau": 2}),
        ({"varying": True, "shewhart": 2.5}, {"tau": 22}),
        ({"varying": True, "sided": "upper"}, {"start": "conditional"}),
        ({"shewhart": 2, "sided": "lower"}, {"start": "cyclical"}),
    ],
    ids=str,
)
def test_against_the_sum_over_paths(options, conditions):
    chart = rl.EWMA(0.3, 1.9, statistic=B8, **options)
    scale = 0.75 if chart.sided == "lower" else 1.25
    alive, length = (
        over_paths(chart, scale, **conditions),
        chart.run_length(scale=scale, **conditions),
    )
    low, high = length.bounds()
    merging = 2e-5  # the error of the sum
    assert low * (1 - merging) < alive.sum() < high * (1 + merging) < low * 1.0005
    assert abs(length.mean() - alive.sum()) <= length.error + merging * low
    assert length.cdf([1, 2, 5]) == pytest.approx(1 - alive[[1, 2, 5]], rel=6e-4)


def test_the_bounds_hold_a_known_delay():
    # With a weight of 1/2, a fair coin's EWMA is above 7/8 after three heads, and only then.
    coin = "binomial(1,1/2)"
    chart = rl.EWMA(0.5, limits=(None, 0.875), head_start=0.3, barrier=None, statistic=coin)
    # From none, one and two heads the ARLs are 14, 12 and 8, and a cycle visits them 8, 4, 2 times.
    known = [({"tau": 1}, 13), ({"tau": 2}, 12), ({"start": "cyclical"}, 176 / 14)]
    for conditions, delay in known:
        low, high = chart.run_length(**conditions).bounds()
        assert low <= delay <= high < 1.01 * low


def test_a_late_change_is_the_conditional_steady_state():
    chart = rl.EWMA(0.4, 2.5, statistic="sign", n=6, varying=True)
    late, steady = chart.run_length(0.5, tau=10**9), chart.run_length(0.5, start="conditional")
    assert late.bounds() == pytest.approx(steady.bounds(), rel=1e-4)


def test_a_first_count_on_a_varying_or_a_shewhart_limit_is_no_signal():
    right = float(f"{stats.poisson.sf(10, 4):.4g}")  # three sigmas above 4 is 10
    for options in {"L": 3, "varying": True}, {"L": 4, "shewhart": 3}:
        chart = rl.EWMA(0.2, statistic="poisson(4)", **options)
        assert chart.run_length().cdf(1) == right
        assert [chart.monitor([x]).first_signal for x in (10, 11)] == [None, 1]


def test_the_weight_one_is_a_shewhart_chart():
    chart = rl.EWMA(1, 3, statistic="poisson(4)", varying=True, shewhart=2)
    assert chart.arl() == pytest.approx(1 / stats.poisson.sf(8, 4), rel=1e-10)


@pytest.mark.parametrize(
    ("chart", "conditions"),
    [
        (rl.EWMA(0.1, 2.5, statistic="poisson(1)", varying=True), {"scale": 1.5}),
        (rl.EWMA(0.2, 2.5, statistic="sign", n=10, shewhart=2.5), {"shift": 0.3, "tau": 10}),
        (rl.EWMA(0.2, 2, statistic="signed-rank", n=5, varying=True), {"shift": 0.4, "tau": 2}),
    ],
    ids=str,
)
def test_against_simulation(chart, conditions):
    claimed = chart.run_length(**conditions)
    assert rl.cross_validate(chart, **conditions, claimed=claimed, reps=20_000, rng=1, workers=1)


def test_refusals():
    with pytest.raises(ValueError, match="fixed limits"):
        rl.EWMA(0.2, 3, statistic=B8, varying=True).arl(start="cyclical")
    with pytest.raises(rl.AccuracyError, match="may never end"):
        rl.EWMA(0.5, 1.8, statistic="binomial(1,1/2)", varying=True, head_start=0.9).arl()
