"""The rule mr@C."""

import math

import mpmath
import numpy as np
import pytest
from scipy import stats
from support import agrees, close

import exactrl as rl
from exactrl import Shewhart


def by_cells(law, low, high, gap, count):
    """The ARL from ever finer equal cells, of which `gap` must be a whole number."""

    def arl(cells):
        chances = np.diff(law.cdf(np.linspace(low, high, cells + 1)))
        apart = abs(np.subtract.outer(*[np.arange(cells)] * 2))
        moves = np.clip(round(gap * cells / (high - low)) + 0.5 - apart, 0, 1) * chances
        return 1 + chances @ np.linalg.solve(np.eye(cells) - moves, np.ones(cells))

    return (64 * arl(4 * count) - 20 * arl(2 * count) + arl(count)) / 45


def test_the_reference_value():
    chart = Shewhart("we1,mr@3.686")
    assert agrees(chart.arl(), "105.350157206")
    assert close(chart.arl(), chart.arl(digits=25), 12)


@pytest.mark.parametrize(
    ("dist", "law"),
    [
        ("normal", stats.norm(0.5, 1.5)),
        ("t(4)", stats.t(4, 0.5, 1.5 / 2**0.5)),
        ("laplace", stats.laplace(0.5, 1.5 / 2**0.5)),
        ("exponential", stats.expon(-1, 1.5)),
    ],
)
def test_against_cells(dist, law):
    arl = Shewhart("we1,mr@2.5").arl(0.5, scale=1.5, dist=dist)
    assert close(arl, by_cells(law, -3, 3, 2.5, 120))


def test_uniform_data_have_a_closed_form():
    """The ARL from a point near an end solves L'(x) = L(a - x), so it is a sine."""
    with mpmath.workdps(50):
        a = 1 - mpmath.mpf("2.5") / mpmath.sqrt(12)
        expected = 1 / (2 * (mpmath.tan(mpmath.pi / 4 - a / 2) + a - 1))
    assert close(Shewhart("mr@2.5").arl(dist="uniform"), expected)
    assert close(Shewhart("mr@2.5").arl(dist="uniform", digits=30), expected, 30)
    assert Shewhart("we1,mr@3.5").arl(dist="uniform") == math.inf


@pytest.mark.parametrize("dist", ["gamma(0.5)", "gamma(2.37)", "t(5)"])
def test_the_first_moving_range_by_quadrature(dist):
    number = float(dist.partition("(")[2][:-1])
    law = stats.t(number) if dist[0] == "t" else stats.gamma(number)
    chance = 2 * law.expect(lambda x: law.sf(x + 2 * law.std()), epsabs=1e-13, epsrel=1e-12)
    assert close(Shewhart("mr@2").run_length(dist=dist).pmf(2), chance)


def test_rare_signals_keep_their_digits():
    assert close(Shewhart("mr@40").arl(), 1 / math.erfc(20))
    assert close(Shewhart("we1,mr@3.686", L=30).arl(), 1 / math.erfc(18.43))


def test_a_head_start_has_a_last_point():
    length = Shewhart("we1,mr@3", head_start=[2.2]).run_length()
    assert close(length.sf(1), stats.norm.cdf(3) - stats.norm.cdf(-0.8))


@pytest.mark.parametrize(
    "conditions", [{}, {"start": "conditional"}, {"start": "cyclical"}, {"tau": 3}]
)
@pytest.mark.parametrize("rules", ["we1,we2", "we1,trend-4,alternate-5"])
def test_a_limit_out_of_reach_changes_nothing(rules, conditions):
    plain, joint = (
        Shewhart(rules + more, head_start=[0.3, 2.1]).run_length(0.7, scale=0.8, **conditions)
        for more in ("", ",mr@6.5")
    )
    assert close(plain.std(), joint.std())
    assert close(plain.cdf(5), joint.cdf(5))
    assert close(plain.causes()["we1"], joint.causes()["we1"])


def test_a_steady_state_forgets_the_head_start():
    """Its lopsided part does not show in the chance of a signal in control."""
    plain, started = (
        Shewhart("we1,trend-4,alternate-5", head_start=points).arl(0.7, start="conditional")
        for points in ([], [0.3, 2.1])
    )
    assert close(plain, started)


def test_the_cyclical_state_mixes_the_delays():
    chart = Shewhart("we1,trend-3", head_start=[0.3, 2.1], L=2.2)
    alive = chart.run_length().sf(np.arange(70))
    delays = [chart.arl(1, tau=tau) for tau in range(70)]
    assert close(chart.arl(1, start="cyclical"), alive @ delays / alive.sum())


def test_causes():
    chart = Shewhart("mr@3.686,we1")
    causes = chart.run_length().causes(joint=True)
    assert close(sum(causes.values()), 1)
    assert close(chart.run_length().causes()["we1"], chart.arl() * 2 * stats.norm.sf(3))  # Wald


@pytest.mark.parametrize(
    ("chart", "dist"),
    [
        (Shewhart("we,mr@3", n=2, L=2.7), None),
        (Shewhart("trend-4,mr@2.5,alternate-6"), "logistic"),
        (Shewhart("we1,we2,mr@2", head_start=[1.5]), "gamma(0.5)"),
    ],
)
def test_against_simulation(chart, dist):
    assert rl.cross_validate(chart, 0.3, dist=dist, reps=40_000, rng=2, workers=1)


def test_the_limit_scales_with_L():
    assert close(Shewhart("we1,mr@3", L=3.5).arl(), Shewhart("1-of-1@3.5,mr@3.5").arl())
    assert close(Shewhart.design("mr@3", arl0=200).arl(), 200)


@pytest.mark.filterwarnings("ignore::exactrl.DataWarning")
def test_monitoring():
    data = [10.1, 10.4, 10.0, math.nan, 10.5, 10.1]
    run = Shewhart("mr@3").monitor(data, center=10, sigma=0.1, missing="skip")
    assert run.signals == ((3, "mr@3", (2, 3)), (6, "mr@3", (5, 6)))
    assert run.resume([10.6]).signals[-1] == (7, "mr@3", (6, 7))
    assert Shewhart("mr@3", head_start=[2]).monitor([-2]).signals == ((1, "mr@3", (0, 1)),)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Shewhart("mr@0"), "above 0"),
        (lambda: Shewhart("mr@3,mr@4"), "only one"),
        (lambda: Shewhart("mr@3", head_start=[2, -2]), "contain a signal"),
        (lambda: Shewhart("mr@3").arl(exact=True), "use digits"),
        (lambda: Shewhart("mr@0.001").arl(), "use simulate"),
        (lambda: Shewhart("mr@60").arl(), "1e280"),
        (lambda: rl.waiting_time("we1,mr@3"), "a Shewhart chart computes it"),
        (lambda: rl.Precedence(50, 5, 3, 48, rule="mr@3"), "mr@3"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((ValueError, rl.AccuracyError), match=message):
        call()
