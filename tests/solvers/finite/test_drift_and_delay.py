"""A drift, and a change after tau points."""

import math

import mpmath
import numpy as np
import pytest
from scipy import stats
from support import close

import exactrl as rl
from exactrl import Shewhart


@pytest.mark.parametrize(("shift", "drift"), [("0", "0.05"), ("1.5", "-0.02")])
def test_a_drift_against_the_product_of_chances(shift, drift):
    with mpmath.workdps(50):
        alive, total = mpmath.mpf(1), 0
        for t in range(1, 300):
            mean = 2 * (mpmath.mpf(shift) + t * mpmath.mpf(drift))
            total, alive = total + alive, alive * (mpmath.ncdf(3 - mean) - mpmath.ncdf(-3 - mean))
    assert close(Shewhart(n=4).arl(shift, drift=drift), total)
    assert close(Shewhart(n=4).arl(shift, drift=drift, digits=30), total, 30)


def test_a_drift_away_from_the_only_limit_may_never_signal():
    length = Shewhart(limits=(None, 2)).run_length(drift=-0.1)
    assert length.mean() == length.median() == math.inf
    assert close(length.sf(math.inf), stats.norm.cdf(2 + 0.1 * np.arange(1, 200)).prod())


@pytest.mark.parametrize("conditions", [{}, {"tau": 4}, {"start": "cyclical"}])
def test_the_two_solvers_agree_under_a_drift(conditions):
    chain, panels = (
        Shewhart(rules, head_start=[1.5]).run_length(0.2, drift=-0.1, **conditions)
        for rules in ("we2,we3", "we2,we3,mr@20")
    )
    assert close(chain.mean(), panels.mean())
    assert close(chain.causes()["we2"], panels.causes()["we2"])


def test_a_drift_with_a_trend_against_simulation():
    x = np.random.default_rng(3).normal(size=(40_000, 40)) + 0.2 * np.arange(1, 41)
    steps = np.diff(x)
    fired = abs(x) > 3
    fired[:, 1:] |= abs(steps) > 3
    fired[:, 2:] |= steps[:, 1:] * steps[:, :-1] > 0
    lengths = fired.argmax(axis=1) + 1
    error = lengths.mean() - Shewhart("we1,trend-3,mr@3").arl(drift=0.2)
    assert abs(error) < 4 * stats.sem(lengths)


@pytest.mark.parametrize("tau", [1, 2, 7])
def test_the_delay_against_a_matrix(tau):
    def matrix(shift):
        """The last point was inside, below or above."""
        low, high = stats.norm.cdf(-2 - shift), stats.norm.sf(2 - shift)
        return (1 - np.diag([0, 1, 1])) * [1 - low - high, low, high]

    start = np.linalg.matrix_power(matrix(0), tau)[2]
    expected = start @ np.linalg.solve(np.eye(3) - matrix(1), np.ones(3)) / start.sum()
    chart = Shewhart("2-of-2@2", head_start=[2.5])
    assert close(chart.arl(1, tau=tau), expected)
    assert close(chart.arl(1, tau=tau, digits=20), expected, 13)
    assert tau > 2 or close(float(chart.arl(1, tau=tau, exact=True)), expected)


@pytest.mark.parametrize("rules", ["we", "we1,trend-5", "we1,mr@3"])
def test_the_delay_tends_to_the_steady_state(rules):
    chart = Shewhart(rules, head_start=[1.5])
    assert close(chart.arl(1, tau=10**9), chart.arl(1, start="conditional"))


def test_a_chart_that_must_alternate_remembers_the_parity_of_tau():
    chart = Shewhart("2-of-2@0", head_start=[1])
    chances = [chart.run_length(1, tau=tau).pmf(1) for tau in (100, 101)]
    assert chances == pytest.approx(stats.norm.cdf([1, -1]), rel=1e-12)


def test_a_short_delay_against_simulation():
    chart = Shewhart("we1,we3,trend-4,mr@3")
    claimed = chart.run_length(1, tau=2)
    assert rl.cross_validate(chart, 1, tau=2, claimed=claimed, reps=40_000, rng=4, workers=1)


@pytest.mark.parametrize(
    ("rules", "conditions", "message"),
    [
        ("we", {"tau": 5, "start": "cyclical"}, "not both"),
        ("we", {"drift": 0.1, "exact": True}, "use digits"),
        ("trend-6", {"drift": 0.1}, "use simulate"),
        ("we1,trend-6", {"drift": 0.1, "dist": "laplace"}, "use simulate"),
        ("2-of-3@0", {"tau": 3}, "too late"),
    ],
)
def test_refusals(rules, conditions, message):
    with pytest.raises((ValueError, rl.AccuracyError), match=message):
        Shewhart(rules).arl(**conditions)
