"""Averages over Phase I that nearly diverge, and conditional ARLs near the largest."""

import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, special, stats
from scipy.optimize import brentq
from support import agrees, close

import exactrl as rl
from exactrl.numerics._arithmetic import DOUBLE
from exactrl.solvers.phase1.estimates import _integrand

POOLED = {"estimate": "sigma", "estimator": "pooled"}


@pytest.mark.parametrize(
    ("chart", "shift", "scale"),
    [
        (rl.EWMA(0.1, 2.7), 0, 0.15),
        (rl.EWMA(0.1, 2.7), -0.1, 0.12),
        (rl.EWMA(0.3, 3, head_start=2.99), 0.8, 0.1),
        (rl.EWMA(1, 3), 0.2, 0.15),
        (rl.EWMA(0.2, 2.7, varying=True), 0.1, 0.15),
        (rl.EWMA(0.2, 2.5, sided="upper"), -0.2, 0.2),
        (rl.EWMA(0.2, 2.5, sided="lower", barrier=None), 0.1, 0.2),
        (rl.CUSUM(0.5, 4), 0.01, 0.2),
        (rl.CUSUM(0.5, 4, head_start=2), 0, 0.2),
        (rl.CUSUM(0.5, 4, sided="upper", head_start=4), 0.3, 0.1),
        (rl.Shewhart("we1,we2"), 0.1, 0.15),
    ],
    ids=repr,
)
def test_logarithms_of_long_runs_equal_those_of_the_plain_solution(chart, shift, scale):
    run, one = chart.run_length(shift, scale=scale), np.ones(1)
    with DOUBLE.active():
        logs = chart._scheme().log_measured(
            chart._timeline(shift, scale), 0 * one, one, lambda given: given.moments(2), 11 * one
        )
    assert run.mean() > 1e25
    assert np.log([run.mean(), run.moment(2)]) == pytest.approx(logs[:, 0], abs=1e-10, rel=0)


@pytest.mark.parametrize("chart", [rl.EWMA(0.1, 2.7), rl.CUSUM(0.5, 3.6)], ids=repr)
def test_an_average_is_the_same_wherever_logarithms_take_over(chart, monkeypatch):
    usual = chart.arl(reference=25)
    monkeypatch.setattr(_integrand, "_RANGE", 25)
    assert close(chart.arl(reference=25), usual)


def shewhart_average(L, df):
    """The ARL0 with the pooled s, whose tail is taken in logarithms."""

    def term(w):
        return df * w * math.exp(stats.chi2.logpdf(df * w * w, df) - special.log_ndtr(-L * w))

    return integrate.quad(term, 0, 150, points=[1, 3, 10, 30, 60], epsrel=1e-12)[0]


@pytest.mark.parametrize("chart", [rl.Shewhart(n=2, L=3.155), rl.EWMA(1, 3.155, n=2)], ids=repr)
def test_an_average_that_is_mostly_of_arls_beyond_floats(chart):
    assert close(chart.arl(reference=10, **POOLED), shewhart_average(3.155, 10))


@pytest.mark.parametrize(
    "call",
    [
        lambda: rl.EWMA(0.1, 3.16227, n=2).arl(reference=10, **POOLED),
        lambda: rl.EWMA(0.1, 3.15, n=2).arl(reference=10, start="conditional", **POOLED),
    ],
)
def test_an_average_too_close_to_diverging_is_refused(call):
    with pytest.raises(rl.AccuracyError, match="close to diverging"):
        call()


def test_a_design_whose_usual_limit_has_an_infinite_average():
    assert agrees(rl.CUSUM.design(0.5, arl0=370, reference=25).h, "3.6550040663")


def test_a_design_just_short_of_divergence():
    expected = brentq(lambda L: shewhart_average(L, 4) - 5000, 1.8, 1.99, xtol=1e-13)
    assert close(rl.Shewhart.design(n=2, arl0=5000, reference=4, **POOLED).L, expected)


def test_nodes_solved_to_few_digits_or_interpolated_leave_the_average_as_it_is():
    """With lam = 1 the chart has fixed limits for each variance, and a sharply peaked ARL."""
    chart = rl.EWMA(1, limits=(0.001, 5), statistic="variance", n=5)

    def term(x):
        signal = stats.chi2.cdf(4 * 0.001 * x / 40, 4) + stats.chi2.sf(4 * 5 * x / 40, 4)
        return stats.chi2.pdf(x, 40) / signal

    expected = integrate.quad(term, 0, 400, points=[20, 40, 60, 80, 120], epsrel=1e-12)[0]
    assert close(chart.arl(reference=10, estimator="pooled"), expected)


def share_above(arl):
    """That of a Shewhart chart's ARL, with the centre from 25 samples."""
    with mpmath.workdps(60):
        rate = 1 / mpmath.mpf(arl)
        square = mpmath.findroot(
            lambda s: mpmath.ncdf(-3 - s**0.5) + mpmath.ncdf(s**0.5 - 3) - rate,
            (1e-30, 0.1),
            solver="anderson",
        )
        return mpmath.erf(5 * mpmath.sqrt(square / 2))


@pytest.mark.parametrize("arl", ["360", "370", "370.398347", "370.3983473449"])
@pytest.mark.parametrize("chart", [rl.Shewhart(n=5), rl.EWMA(1, 3, n=5)], ids=repr)
def test_shares_near_the_largest_arl(chart, arl):
    arls, share = chart.conditional_arl(reference=25, estimate="center"), share_above(arl)
    assert close(arls.sf(float(arl)), float(share))
    assert close(arls.cdf(float(arl)), float(1 - share))
    assert close(arls.ppf(float(1 - share)), float(arl))


def test_digits_near_the_largest_arl_and_beyond_it():
    arls = rl.Shewhart(n=5).conditional_arl(reference=25, estimate="center", digits=15)
    assert abs(arls.sf(370.398347) / share_above("370.398347") - 1) < 1e-15
    assert (arls.sf(370.4), arls.cdf(370.4)) == (0, 1)


def test_a_share_near_a_peak_that_no_theorem_places():
    """The second rule never signals first, but hides that this is the plain chart."""
    arls = rl.Shewhart("we1,2-of-2@4", n=5).conditional_arl(reference=25, estimate="center")
    assert close(arls.sf(370.398347), float(share_above("370.398347")))


def test_a_share_that_floats_cannot_give_with_both_estimates_is_refused():
    arls = rl.Shewhart("we1,we4", n=5).conditional_arl(reference=25)
    with pytest.raises(rl.AccuracyError, match="changes too fast"):
        arls.sf(254.9)


@pytest.mark.parametrize("h", [1.2, 1.3])
def test_a_lower_sum_when_sigma_is_estimated_far_too_small(h):
    """Nearly every signal is then by four variances in a row whose total is under 4 k - h."""
    chart, scale = rl.CUSUM(0.4, h, sided="lower", statistic="variance", n=5), 1e6
    assert close(chart.arl(scale=scale), 1 / stats.chi2.cdf(4 * (1.6 - h) / scale**2, 16))
