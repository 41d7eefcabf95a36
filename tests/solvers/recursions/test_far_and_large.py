"""Far tails, very long runs, and limits that vary for thousands of points."""

import math

import numpy as np
import pytest
from scipy import stats

import exactrl as rl
from tests.support import close


def test_a_far_tail_of_two_sums():
    length = rl.CUSUM(0.5, 4).run_length(8, scale=0.5)
    assert length.cdf([6, 7, 1000]).tolist() == [1, 1, 1]
    # The lower sum has no chance that matters, and one sum alone involves no subtraction.
    assert close(length.sf(6), rl.CUSUM(0.5, 4, sided="upper").run_length(8, scale=0.5).sf(6))


@pytest.mark.parametrize(
    "chart", [rl.CUSUM(0.5, 150, sided="upper"), rl.CUSUM(2, 50), rl.EWMA(0.1, 20)]
)
def test_a_very_long_run_is_exponential(chart):
    length = chart.run_length()
    assert close(length.median(), length.mean() * math.log(2))
    assert close(length.sf(5 * length.mean()), math.exp(-5))
    assert close(length.cdf(1e-9 * length.mean()), -math.expm1(-1e-9))


def test_the_geometric_tail_agrees_with_single_steps():
    length = rl.Shewhart("we").run_length()
    chain = length.chain()
    masses = chain.start
    for _ in range(19_999):
        masses = masses @ chain.N
    assert close(length.pmf(20_000), masses @ chain.C[:, 0])
    assert close(length.sf(20_000), (masses @ chain.N).sum())


def test_too_much_squaring_is_refused_with_its_limit():
    with pytest.raises(rl.AccuracyError, match=r"squarings .* the limit is"):
        rl.CUSUM(0.5, 200).run_length(digits=15).sf(10**80)
    cycle = np.roll(np.eye(600), 1, axis=1) / 2
    with pytest.raises(rl.AccuracyError, match=r"squarings .* the limit is"):
        rl.MarkovChain(cycle).run_length(digits=15).cdf(10**30)


@pytest.mark.parametrize(
    ("options", "change"),
    [
        ({}, {}),
        ({}, {"shift": 2}),
        ({"n": 4}, {"shift": 0.1, "scale": 0.8}),
        ({"head_start": 0.3}, {}),
        ({"sided": "lower", "barrier": -1}, {"shift": -0.2}),
        ({"sided": "upper", "barrier": None}, {}),
        ({"L": None, "limits": (-0.3, 0.5)}, {}),
    ],
)
def test_varying_limits_by_collocation_and_point_by_point(options, change):
    chart = rl.EWMA(**{"lam": 0.05, "L": 2.5, "varying": True} | options)
    quick, error = chart.run_length(**change)._law.quick_mean()
    assert abs(quick - chart.run_length(**change).moment(1)) < error < 1e-10 * quick


def test_early_probabilities_under_varying_limits():
    first = rl.EWMA(0.001, 2, varying=True).run_length().cdf(1)
    assert close(first, 2 * stats.norm.sf(2))
    length = rl.EWMA(0.05, 2.5, varying=True).run_length()
    assert close(length.sf(50), length.sf([50, 1000])[0])


def test_varying_limits_favour_the_least_weight():
    best = rl.EWMA.design(arl0=500, for_shift=1, varying=True)
    assert best.lam == 0.001
    assert close(best.arl(), 500)
    others = [rl.EWMA.design(lam, arl0=500, varying=True) for lam in (0.01, 0.1)]
    assert best.arl(1) < others[0].arl(1) < others[1].arl(1)
