"""Hotelling's chart on estimated parameters keeps the rate of false alarms of its target."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import exactrl as rl

X = np.random.default_rng(0).normal(size=(30, 8))


def test_the_limits_are_the_beta_and_f_quantiles():
    chart = rl.Hotelling.design(p=8, arl0=370)
    for own in rl.monitor(chart, X[:25], "all"), chart.monitor(X[:25], X[:25]):
        assert own.limits[1] == pytest.approx(16.5715801598, 1e-9)
    for new in rl.monitor(chart, X, 25), chart.monitor(X[25:], X[:25]):
        assert new.limits[1] == pytest.approx(58.2393013371, 1e-9)


def test_excluded_and_resumed_rows_are_new(tmp_path):
    run = rl.monitor(rl.Hotelling.design(p=8, arl0=370), X[:26], "all", exclude=[3])
    run.save(tmp_path / "run.json")
    expected = np.where(np.isin(np.arange(1, 31), [3, 27, 28, 29, 30]), 58.2393013, 16.5715802)
    assert rl.load(tmp_path / "run.json").resume(X[26:]).limits[1] == pytest.approx(expected)


@pytest.mark.parametrize("n", [1, 3])
@pytest.mark.parametrize("known", [{}, {"center": [0, 0]}, {"cov": np.eye(2)}])
def test_simulated_samples_pass_the_limits_at_the_target_rate(n, known):
    """The limits and the statistics come from one run; the many others are done in arrays."""
    m, reps, rate = 12, 50_000, 0.1
    x = np.random.default_rng(1).normal(size=(reps, m + n, 2))
    run = rl.Hotelling.design(p=2, n=n, arl0=1 / rate).monitor(x[0], x[0, :m], **known)
    center = 0 if "center" in known else x[:, :m].mean(axis=1, keepdims=True)
    deviations = x - center
    cov = deviations[:, :m].swapaxes(1, 2) @ deviations[:, :m] / (m - ("center" not in known))
    means = deviations.reshape(reps, -1, n, 2).mean(axis=2)
    t2 = n * (means @ np.linalg.inv(known.get("cov", cov)) * means).sum(axis=2)
    assert run.statistic == pytest.approx(t2[0])
    rates = (t2 > run.limits[1]).mean(axis=0)
    assert rates == pytest.approx(rate, abs=4 * (rate * (1 - rate) / reps) ** 0.5)


def test_a_wild_row_signals_in_a_short_phase1(command):
    _, out, err = command("monitor hotelling tests/files/layouts/t2.csv --reference all")
    found = dict(line.split(None, 1) for line in out.splitlines())
    assert float(found["ucl"]) == pytest.approx(121 / 12 * stats.beta.isf(1 / 370, 1, 4.5))
    assert (found["signals"], found["limit_law"][:4], "warning" in err) == ("5", "beta", False)


def test_a_given_limit_stands_with_a_warning_that_points_the_right_way():
    designed = rl.Hotelling.design(p=8, arl0=370)
    for chart in rl.Hotelling(designed.L, 8), replace(designed, L=24):
        with pytest.warns(rl.DataWarning, match="none of them can be beyond"):
            assert rl.monitor(chart, X[:25], "all").limits[1] == chart.L
        with pytest.warns(rl.DataWarning, match="times as often"):
            assert rl.monitor(chart, X, 25).limits[1] == chart.L


def test_too_short_a_phase1_is_refused():
    with pytest.raises(ValueError, match="Phase I needs more"):
        rl.monitor(rl.Hotelling.design(p=2, n=10), X[:10, :2], "all")


@pytest.mark.parametrize("chart", [rl.Hotelling.design(p=2), rl.Westgard("1-3s")])
def test_a_wild_sample_of_phase1_is_marked_until_it_is_excluded(chart):
    x = X[:, :2].copy()
    x[4, 0] = 50
    with pytest.warns(rl.DataWarning, match=r"out of control at 1 of its 25 samples \(5\)"):
        run = rl.monitor(chart, x, 25)
    assert [signal.sample for signal in run.reference_signals] == [5 - 25]
    assert run.plot().get_xlim()[0] < -24
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        rl.monitor(chart, x, 25, exclude=[5])


def test_the_boiler(data):
    x = pd.read_csv(data / "boiler.csv")
    chart = rl.Hotelling.design(p=8, arl0=370)
    assert [signal.sample for signal in rl.monitor(chart, x, "all").signals] == [9]
    x.iloc[3, 0] = 5000
    assert rl.monitor(chart, x, "all").first_signal == 4
