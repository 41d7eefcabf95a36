"""The forms that `reference` takes, and the arguments that go with it."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import agrees, close

import exactrl as rl

XBAR, EWMA = rl.Shewhart(n=5), rl.EWMA(0.1, 2.7, n=5)


def test_a_list_of_sizes_gives_an_arl_for_each():
    values = "226.186877513", "257.161266543", "289.003754028"
    found = EWMA.arl(reference=[25, 50, 100])
    assert all(agrees(arl, value) for arl, value in zip(found, values, strict=True))


@pytest.mark.parametrize(
    "sizes", [[25], (50, 25), range(20, 41, 10), np.array([25, 30]), [100, 25, 50], [25, None]]
)
def test_ways_to_list_sizes(sizes):
    assert XBAR.arl(reference=sizes).tolist() == [XBAR.arl(reference=m) for m in sizes]


def test_sizes_are_broadcast_with_shifts():
    table = [[XBAR.arl(shift, reference=m) for m in (25, 50)] for shift in (0, 1)]
    assert XBAR.arl([[0], [1]], reference=[25, 50]).tolist() == table


@pytest.mark.parametrize("chart", [rl.Shewhart("we"), rl.EWMA(0.1, 2.7), rl.CUSUM(0.5, 4)])
def test_a_list_of_change_points(chart):
    assert chart.arl(1, tau=[0, 4, 49]).tolist() == [chart.arl(1, tau=t) for t in (0, 4, 49)]


@pytest.mark.parametrize(
    "data",
    [[101, 99, 100, 102, 98], [25.0, 50.0, 100.0], pd.Series([25, 50, 100]), np.arange(12)],
)
def test_measurements_stand_for_their_size(data):
    chart = rl.Shewhart()
    expected = chart.arl(reference=len(data), estimate="center")
    assert chart.arl(reference=data, estimate="center") == expected


@pytest.mark.parametrize("counts", [[12, 25, 18], [14, 19, 19, 22], [17, 21, 15, 18] * 5])
def test_counts_stand_for_their_size(counts):
    chart = rl.Shewhart(statistic="poisson(18)")
    assert chart.arl(reference=counts) == chart.arl(reference=len(counts))


@pytest.mark.parametrize("dist", [stats.norm(), stats.norm(0, 1), stats.Normal(), "Normal"])
def test_every_spelling_of_the_normal(dist):
    assert agrees(XBAR.arl(1, dist=dist, reference=25), "5.05383704808")
    assert agrees(XBAR.conditional_arl(dist=dist, reference=25).sf(370), "0.405577513904")


def test_a_normal_law_that_is_not_standard_is_refused():
    with pytest.raises(ValueError, match="the mean 0 and the sigma 1"):
        XBAR.arl(dist=stats.norm(0, 2), reference=25)


def test_the_conditional_arl_in_the_steady_state():
    """The ARL rises with the estimate of sigma, so its quantile is the ARL at that estimate's."""
    w = math.sqrt(stats.chi2.ppf(0.3, 100) / 100)
    expected = rl.EWMA(0.1, 2.7 * w, n=5).arl(0.5, start="conditional")
    phase1 = {"reference": 25, "estimate": "sigma", "estimator": "pooled"}
    assert close(EWMA.conditional_arl(0.5, start="conditional", **phase1).ppf(0.3), expected)


@pytest.mark.parametrize(("k", "h"), [(0.4, 1.2), (0.1, 0.3), (0.2, 0.6), (0.25, 0.75)])
def test_a_sum_that_lands_on_its_limit_needs_a_further_point(k, h):
    """Four small variances of 4 degrees of freedom are as rare as a small estimate with 16."""
    chart = rl.CUSUM(k, h, sided="lower", statistic="variance", n=5)
    assert chart.arl(reference=4) == math.inf
