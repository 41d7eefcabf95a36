"""Another law after the change."""

import math

import pytest
from scipy import integrate, stats

import exactrl as rl

PRECEDENCE = rl.Precedence(50, 5, 10)


@pytest.mark.parametrize("start", ["zero", "conditional", "cyclical"])
@pytest.mark.parametrize(
    "chart",
    [
        rl.Shewhart("we"),
        rl.Shewhart("we1,trend-4"),
        rl.EWMA(0.2, 2.8),
        rl.CUSUM(0.5, 4),
        rl.Crosier(0.5, 3),
        rl.Shewhart("we", n=3, statistic="median"),
        rl.CUSUM((-2, 2), 6, n=5, statistic="sign"),
        rl.Shewhart("we", n=6, statistic="signed-rank"),
        rl.Precedence(50, 5, 12, rule="2-of-2-kl"),
    ],
)
def test_a_law_of_the_same_family_is_a_shift_and_a_scale(chart, start):
    found = chart.arl(after=stats.norm(0.5, 1.25), start=start)
    assert found == pytest.approx(chart.arl(0.5, scale=1.25, start=start), rel=1e-10)


@pytest.mark.parametrize(
    ("chart", "conditions"),
    [
        (rl.Shewhart("we1,trend-4"), {"after": "exponential", "tau": 5}),
        (rl.EWMA(0.2, 2, n=3), {"process": "uniform", "after": "laplace", "tau": 5}),
        (rl.Shewhart(n=8, statistic="sign", L=2), {"dist": "exponential", "after": "t(5)"}),
        (rl.Shewhart(n=6, statistic="signed-rank", L=2), {"after": stats.logistic(0.3)}),
        (rl.Shewhart(n=5, statistic="exceedance(41,21)", L=1.5), {"after": "exponential"}),
        (PRECEDENCE, {"dist": stats.expon(), "after": stats.weibull_min(1.5)}),
        (PRECEDENCE, {"dist": "uniform", "after": "t(4)"}),
        (PRECEDENCE, {"after": "uniform"}),
        (PRECEDENCE, {"after": stats.gumbel_r()}),
    ],
)
def test_against_simulation(chart, conditions):
    assert rl.cross_validate(chart, 0.1, reps=20_000, rng=1, **conditions)


def test_without_a_process_it_is_the_law_of_the_mean():
    chart = rl.CUSUM(0.5, 3, n=4)
    with pytest.warns(rl.DistWarning, match="after is taken"):
        assert rl.cross_validate(chart, 0.1, after="exponential", tau=5, reps=20_000, rng=1)


def test_a_lehmann_alternative_against_its_integral():
    """With G = F^2, a value passes the upper limit at the level y with the chance 1 - y^2."""
    chart, level = rl.Precedence(20, 1, b=16, sided="upper"), stats.beta(16, 5)
    expected = integrate.quad(lambda y: level.pdf(y) / (1 - y * y), 0, 1, epsabs=1e-13)[0]
    found = chart.arl(dist=stats.uniform(), after=stats.powerlaw(2))
    assert found == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("sided", "dist", "after", "is_finite"),
    [
        ("upper", stats.expon(), stats.weibull_min(1.5), False),
        ("upper", stats.expon(), stats.weibull_min(0.8), True),
        ("upper", stats.t(3), stats.t(8), True),  # the order 3, times 3 / 8, exceeds 1
        ("upper", stats.t(3), stats.t(9), False),
        ("upper", stats.expon(), stats.gamma(2, scale=0.4), True),
        ("upper", stats.expon(), stats.gamma(2, scale=0.3), False),
        ("upper", stats.pareto(3), stats.lomax(10), False),
        ("upper", stats.norm(), stats.lomax(10), True),
        ("lower", stats.expon(), stats.weibull_min(2.5), True),
        ("lower", stats.expon(), stats.weibull_min(3), False),
        ("lower", stats.expon(), stats.lognorm(1), False),
    ],
)
def test_the_tails_decide_whether_the_arl_is_finite(sided, dist, after, is_finite):
    arl = rl.Precedence(20, 1, 3, sided=sided).arl(dist=dist, after=after)
    assert math.isfinite(arl) == is_finite


def test_the_conditional_arl_when_the_new_tails_are_far_lighter():
    arls = PRECEDENCE.conditional_arl(dist="t(4)", after="normal")
    assert arls.cdf(arls.median()) == pytest.approx(0.5, abs=1e-9)


def test_given_limits_use_the_old_law_until_the_change():
    chart = rl.Precedence(50, 1, 5, rule="2-of-2-dr")
    conditions = {"dist": "t(4)", "after": "exponential", "start": "conditional"}
    levels = stats.t(4, scale=0.5**0.5).cdf([-0.9, 1.5])
    found = chart.arl(levels=levels, **conditions)
    assert found == pytest.approx(chart.arl(limits=(-0.9, 1.5), **conditions), rel=1e-10)


def test_simulated_counts_change_their_law():
    chart, after = rl.Shewhart(statistic="poisson(4)"), stats.nbinom(3, 0.3)
    runs = rl.simulate(chart, after=after, tau=5, rng=1)
    assert abs(runs.mean() - 1 / after.sf(10)) < 4 * runs.stderr


def test_an_average_over_phase_1_is_refused():
    with pytest.raises(ValueError, match="use simulate"):
        rl.Shewhart().arl(after=stats.norm(1, 2), reference=50)


def test_tables_and_their_check_take_it(command, tmp_path):
    line = "table shewhart --n 5 --process exponential --after exponential,uniform --format csv"
    assert command(f"{line} --output {tmp_path}/t.csv")[0] == 0
    assert "107.415604" in (tmp_path / "t.csv").read_text()
    assert command(f"verify {tmp_path}/t.csv")[0] == 0
