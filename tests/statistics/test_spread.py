"""Shewhart charts of the variance, the standard deviation and the range."""

import json
import math
import pickle

import mpmath
import numpy as np
import pytest
from scipy import stats
from support import agrees, close

import exactrl as rl
from exactrl import Shewhart

SPREADS = ["variance", "sd", "range"]
SAMPLES = np.random.default_rng(14).normal(50, 4, (40, 5))


def test_constants():
    with mpmath.workdps(60):
        root = mpmath.sqrt(mpmath.pi)
        assert close(rl.c4(3, digits=40), root / 2, 40)
        assert close(rl.d2(3, digits=40), 3 / root, 40)
        assert close(rl.d3(2, digits=20), mpmath.sqrt(2 - 4 / mpmath.pi), 20)
    assert [round(f(10), 4) for f in (rl.c4, rl.d2, rl.d3)] == [0.9727, 3.0775, 0.7971]
    assert type(rl.d3(5)) is float
    with pytest.raises(ValueError, match="n must be from 2"):
        rl.c4(1)


def test_reference_values():
    assert agrees(Shewhart(statistic="sd", n=5).arl(), "256.468489330")
    assert agrees(Shewhart(statistic="range", n=5, limits=(None, 4.918)).arl(), "217.150649453")


@pytest.mark.parametrize("n", [2, 5, 19, 30, 10_000])
@pytest.mark.parametrize("statistic", ["variance", "sd"])
def test_sigma_limits_against_the_incomplete_gamma(statistic, n):
    with mpmath.workdps(60):
        a, scale = mpmath.mpf(n - 1) / 2, mpmath.mpf("1.01")
        c4 = mpmath.gamma(a + 0.5) / mpmath.gamma(a) / mpmath.sqrt(a)
        mean, sd, power = (
            (1, a**-0.5, 1) if statistic == "variance" else (c4, (1 - c4**2) ** 0.5, 2)
        )
        low, high = (a * max(mean + k * sd, 0) ** power / scale**2 for k in (-3, 3))
        lower, upper = (mpmath.gammainc(a, x, regularized=True) for x in (low, high))
        expected = 1 / (1 - lower + upper)
    chart = Shewhart(statistic=statistic, n=n)
    assert close(chart.arl(scale=1.01), expected)
    assert close(chart.arl(2, scale=1.01, digits=30), expected, 30)


def test_the_range_of_two_is_a_multiple_of_their_deviation():
    conditions = {"scale": 1.3, "start": "cyclical"}
    for rules, digits in ("we,trend-4", None), ("we1,we2", 15), ("we1,mr@3", None):
        arls = [
            Shewhart(rules, statistic=s, n=2).arl(**conditions, digits=digits)
            for s in ("sd", "range")
        ]
        assert close(*arls, digits or 10)


@pytest.mark.parametrize(("statistic", "n"), [("variance", 2), ("sd", 4), ("range", 5)])
def test_the_two_solvers_for_rules_on_order_agree_in_a_steady_state(statistic, n):
    series, panels = (
        Shewhart(rules, statistic=statistic, n=n).arl(scale=1.4, start="conditional")
        for rules in ("we1,trend-4", "we1,trend-4,mr@60")
    )
    assert close(series, panels)


@pytest.mark.parametrize(
    ("chart", "tau"),
    [
        (Shewhart("we", statistic="variance", n=4, limits=(0.1, 2.2)), 0),
        (Shewhart("we,trend-4", statistic="sd", n=8, head_start=[1.3, 1.5]), 0),
        (Shewhart("2-of-3-kl,1-of-1@4,mr@3", statistic="range", n=5, limits=(None, 4)), 0),
        (Shewhart("we1,we3,alternate-6", statistic="range", n=3), 15),
        (Shewhart("we1,we2", n=3, limits=(-1.5, None)), 0),
    ],
)
def test_against_simulation(chart, tau):
    assert rl.cross_validate(chart, 0.1, scale=1.2, tau=tau, reps=20_000, rng=1, workers=1)


def test_probability_limits_are_quantiles():
    tails = [1 / 740, 1 - 1 / 740]
    laws = {
        "variance": stats.chi2(4, scale=1 / 4),
        "sd": stats.chi(4, scale=1 / 2),
        "range": stats.studentized_range(5, np.inf),
    }
    for statistic, law in laws.items():
        chart = Shewhart.design(statistic=statistic, n=5, limits="probability")
        assert law.cdf(chart.limits) == pytest.approx(tails, rel=1e-8)
    upper = Shewhart.design(statistic="sd", n=5, limits="probability", sided="upper", arl0=200)
    assert upper.limits == (None, pytest.approx(laws["sd"].isf(1 / 200), rel=1e-11))
    skewed = Shewhart.design(limits="probability", dist="exponential")
    assert skewed.limits == pytest.approx(stats.expon(-1).ppf(tails), rel=1e-10)


@pytest.mark.parametrize(("n", "arl0"), [(2, 1e6), (5, 370), (200, 20)])
def test_unbiased_limits_meet_the_condition_of_the_unbiased_test(n, arl0):
    """The density times x is the same at the two limits."""
    limits = np.array(
        Shewhart.design(statistic="variance", n=n, limits="unbiased", arl0=arl0).limits
    )
    law = stats.chi2(n - 1, scale=1 / (n - 1))
    assert close(*(limits * law.pdf(limits)), 9)
    assert close(law.cdf(limits[0]) + law.sf(limits[1]), 1 / arl0)


def test_unbiased_limits_with_rules():
    chart = Shewhart.design("we1,we2", statistic="range", n=5, limits="unbiased")
    assert close(chart.arl(), 370)
    assert chart.arl(scale=0.99999) < chart.arl() > chart.arl(scale=1.00001)
    assert Shewhart.design(limits="unbiased").limits == pytest.approx(
        stats.norm.interval(369 / 370)
    )


def test_monitoring_is_in_the_units_of_the_data():
    reference, data = SAMPLES[:25], np.vstack([SAMPLES[25:], [30, 50, 50, 50, 70]])
    run = Shewhart(statistic="range", n=5).monitor(data, reference, estimator="mean-range")
    assert run.statistic == pytest.approx(np.ptp(data, axis=1))
    assert run.limits == (None, pytest.approx(2.1145 * np.ptp(reference, axis=1).mean(), rel=1e-5))
    assert run.signals[-1] == (16, "we1", (16,))
    assert "lcl" not in run.to_frame()
    run = Shewhart(statistic="variance", n=5, limits=(0.25, 4)).monitor(data, sigma=4)
    variances = data.var(axis=1, ddof=1)
    assert run.limits == (4, 64)
    assert run.to_frame()["signal"].tolist() == ((variances < 4) | (variances > 64)).tolist()
    wide = np.arange(20.0).reshape(2, 10) ** 2
    run = Shewhart(statistic="sd", n=10).monitor(wide, wide, estimator="mean-s")
    assert np.divide(run.limits, wide.std(axis=1, ddof=1).mean()).round(3).tolist() == [
        0.284,
        1.716,
    ]


def test_a_point_on_a_limit():
    data = [[0.1, 0.4], [0.1, 0.41], [0.7, 0.8], [0.7, 0.7]]
    for rules, samples in ("we1", [2, 4]), ("1-of-1", [1, 2, 3, 4]):
        run = Shewhart(rules, statistic="range", n=2, limits=(1, 3)).monitor(data, sigma=0.1)
        assert [signal.sample for signal in run.signals] == samples
    assert not Shewhart("1-of-1", statistic="variance", n=19).monitor(np.ones((1, 19))).signals


@pytest.mark.filterwarnings("ignore::exactrl.DataWarning")
def test_no_moving_range_is_taken_across_a_gap_in_phase_one():
    reference = [1, 2, 1, math.nan, 101, 102]
    run = Shewhart().monitor([0], reference, center=0, missing="skip")
    assert run.limits[1] == pytest.approx(3 * math.sqrt(math.pi) / 2)


def test_the_runner_takes_an_estimator():
    runner = Shewhart(statistic="sd", n=5)._runner()
    runner.estimating("both", "mean-range")
    state = runner.start(SAMPLES.reshape(1, -1, 1))
    assert state["sigma"].item() == pytest.approx(np.ptp(SAMPLES, axis=1).mean() / 2.3259289)


@pytest.mark.parametrize("statistic", SPREADS)
def test_saving_and_drawing(statistic, tmp_path):
    chart = Shewhart("we", statistic=statistic, n=5, limits=(None, 4))
    run = chart.monitor(SAMPLES[25:30], SAMPLES[:25], estimator="mean-s")
    run.save(tmp_path / "run.json")
    resumed = rl.load(tmp_path / "run.json").resume(SAMPLES[30:])
    whole = chart.monitor(SAMPLES[25:], SAMPLES[:25], estimator="mean-s")
    assert (resumed.chart, resumed.limits, resumed.signals) == (chart, whole.limits, whole.signals)
    assert pickle.loads(pickle.dumps(chart)) == chart
    assert run.plot().get_ylabel().startswith("sample ")


@pytest.mark.filterwarnings("ignore::exactrl.DataWarning")
def test_reports(command):
    _, out, _ = command("arl shewhart --statistic range --n 5 --limits none,4.918 --format json")
    assert agrees(json.loads(out)["arl"], "217.150649453")
    assert not {"statistic", "limits"} & set(rl.table("shewhart"))
    rows = rl.table("shewhart", statistic=SPREADS, n=5, limits=["probability", (None, 4)])
    assert rows["arl"][::2].tolist() == pytest.approx([370] * 3)
    assert set(rl.verify(rows.round(4), "shewhart")["verdict"]) == {"agrees"}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Shewhart(statistic="sd"), "must be from 2"),
        (lambda: Shewhart(statistic="mode"), "statistic must be one of"),
        (lambda: Shewhart(limits=(2, 1)), "the lower first"),
        (lambda: Shewhart(limits=(None, None)), "at least one side"),
        (lambda: Shewhart(limits="unbiased"), "design finds"),
        (lambda: Shewhart("we2", limits=(-3, 3)), "such as we1"),
        (lambda: Shewhart.design(sided="upper"), "limits='probability'"),
        (lambda: Shewhart(statistic="sd", n=5).arl(dist="t(4)"), "use simulate"),
        (lambda: Shewhart(statistic="sd", n=5).arl(drift=0.1), "use simulate"),
        (lambda: Shewhart(statistic="sd", n=5).arl(exact=True), "use digits"),
        (lambda: Shewhart().monitor([1], estimator="overall"), "give it a reference"),
        (lambda: Shewhart().monitor([1], [1, 2], estimator="pooled"), "use one of"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((ValueError, rl.AccuracyError), match=message):
        call()


def test_a_cusum_for_a_change_of_sigma():
    chart = rl.CUSUM.design(statistic="variance", n=5, sided="upper", for_scale=1.5)
    usual, changed = (stats.chi2(4, scale=sigma**2 / 4).pdf(chart.k) for sigma in (1, 1.5))
    assert close(usual, changed) and close(chart.arl(), 370)
    for k in 1.3, 1.6:
        other = rl.CUSUM.design(k, statistic="variance", n=5, sided="upper")
        assert other.arl(scale=1.5) > chart.arl(scale=1.5)
    with pytest.raises(ValueError, match="can detect"):
        rl.CUSUM.design(statistic="variance", n=5, sided="lower", for_scale=1.5)


def test_arrays_of_shifts_and_scales_broadcast():
    shifts, scales = np.array([[0], [1.0]]), np.array([1, 1.5, 2])
    beyond = stats.norm.cdf(-3, shifts, scales) + stats.norm.sf(3, shifts, scales)
    np.testing.assert_allclose(Shewhart().arl(shifts, scale=scales), 1 / beyond, rtol=1e-12)
    found = rl.CUSUM(0, 0.5, sided="upper", statistic="poisson(4)").arl(scale=[0.5, 1])
    np.testing.assert_allclose(found, -1 / np.expm1([-2, -4]), rtol=1e-12)
