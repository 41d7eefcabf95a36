"""What is derived from the classical charts' update rules, against runners written by hand."""

import subprocess
import sys
from decimal import Decimal

import numpy as np
import pytest
from hand_written_runners import scores_and_limit

import exactrl as rl
from exactrl.schemes import _running

CHARTS = [
    rl.CUSUM(0.5, 2),
    rl.CUSUM((0.3, 0.6), (3, 2), head_start=(1, 0.5), n=2, shewhart=2.2),
    rl.CUSUM(0.4, 2, sided="lower", head_start=1),
    rl.CUSUM((0.6, 1.4), 1.5, statistic="variance", n=4),
    rl.CUSUM((3, 5.25), (4, 5), statistic="poisson(4)", shewhart=2.4),
    rl.EWMA(0.2, 2, head_start=-1),
    rl.EWMA(0.1, 2, varying=True, shewhart=2.5),
    rl.EWMA(0.3, 1.8, sided="lower", barrier=-0.5, head_start=1, varying=True),
    rl.EWMA(0.3, 1.5, sided="upper", barrier=None, n=3),
    rl.EWMA(0.2, limits=(0.6, 1.5), statistic="variance", n=4, head_start=1.2),
    rl.EWMA(0.2, 1.9, statistic="poisson(4)"),
    rl.ShiryaevRoberts(0.5, 20, sided="lower", head_start=3),
]


def scores_of(runner, samples):
    state = runner.start(np.empty((len(samples), 0, 1)))
    data = np.reshape(samples, (len(samples), -1, 1)).astype(float)
    return runner.advance(state, data, runner.limits, False)


def simulated_signals(chart, samples):
    return (np.flatnonzero(scores_of(chart._runner(), [samples])[0]) + 1).tolist()


def monitored_signals(chart, samples, **options):
    return sorted({signal.sample for signal in chart.monitor(samples, **options).signals})


@pytest.mark.parametrize("chart", CHARTS, ids=str)
def test_against_the_runners_written_by_hand(chart):
    rng, shape = np.random.default_rng(0), (20, 60, chart.n)
    is_count = "poisson" in chart.statistic
    samples = rng.poisson(4, shape) if is_count else rng.normal(0, 1.1, shape)
    points = chart._statistic.plotted(samples, 0.0) / chart._statistic.units(0, 1)[1]
    scores, limit = scores_and_limit(chart, points)
    signals = scores > limit
    assert 0.01 < signals.mean() < 0.7
    assert np.array_equal(scores_of(chart._runner(), samples) > 0, signals)
    np.testing.assert_allclose(
        scores_of(chart._runner().for_calibration(), samples), scores, rtol=1e-10, atol=1e-10
    )
    for series, row in zip(samples, signals, strict=True):
        assert monitored_signals(chart, series) == (np.flatnonzero(row) + 1).tolist()


def shifted(texts, offset):
    return [float(Decimal(text) + Decimal(offset)) for text in texts]


@pytest.mark.parametrize("offset", ["0", "1000000", "-73000000.25"])
@pytest.mark.parametrize(
    ("chart", "texts", "signals"),
    [
        (rl.CUSUM(0.3, 2.5, sided="upper"), ["0.4", "2.7", "-9", "9"], [4]),
        (rl.CUSUM(0.3, 2.5, sided="upper"), ["0.4", "2.70001", "-9", "9"], [2, 4]),
        (rl.CUSUM(0.3, 2.5), ["-0.7", "-2.4", "-0.3", "-0.301"], [4]),
        (rl.EWMA(0.4, 0.7), ["0.5", "0.575", "0.35", "0.351"], [4]),  # its limit is 0.35
        (rl.Crosier(0.3, 2.5), ["0.4", "2.7", "0.3", "0.31"], [4]),
        (rl.Shewhart("mr@0.3"), ["0.1", "0.4", "0.7", "1.01"], [4]),
    ],
    ids=str,
)
def test_a_chart_that_lands_on_its_limit_does_not_signal(chart, texts, signals, offset):
    data = shifted(texts, offset)
    assert monitored_signals(chart, data, center=float(offset), sigma=1) == signals
    runner = chart._runner()
    runner.estimating("center", None)
    state = runner.start(np.reshape(shifted(["-0.5", "0.5"], offset), (1, 2, 1)))
    scores = runner.advance(state, np.reshape(data, (1, -1, 1)), runner.limits, False)
    assert (np.flatnonzero(scores[0]) + 1).tolist() == signals


@pytest.mark.parametrize("offset", ["0", "5000000"])
@pytest.mark.parametrize(("rules", "last"), [("trend-3", "0.9"), ("alternate-3", "-0.9")])
def test_equal_means_break_a_trend(rules, last, offset):
    rows = [
        ["-0.2", "0.1", "0.7"],
        ["0.1", "0.2", "0.3"],
        ["0.4", "0.1", "0.1"],
        ["0.3", "0", "0.3"],
    ]
    rows += [["0.3", "0.3", "0.3"], [last, "0.1", "0.2"]]
    chart, data = rl.Shewhart(rules, n=3), [shifted(row, offset) for row in rows]
    center = float(offset) + 1 / 7  # as an estimate would be
    assert monitored_signals(chart, data, center=center, sigma=1) == [6]
    run = rl.monitor("xbar-r", data, rules=rules, center=center, sigma=1)
    assert [signal.sample for signal in run.signals] == [6]
    if offset == "0":
        assert simulated_signals(chart, data) == [6]


def test_ranges_far_from_zero_land_on_the_limit():
    chart = rl.CUSUM(0.3, 0.4, sided="upper", statistic="range", n=2)
    rows = [["0.1", "0.6"], ["0.2", "0.7"], ["0.4", "0.7"], ["0", "0.31"]]
    for offset in "0", "3000000", "80000000":
        assert monitored_signals(chart, [shifted(row, offset) for row in rows], sigma=1) == [4]


def test_each_run_estimates_its_own_mean_count():
    chart = rl.CUSUM(6, 50, sided="upper", statistic="poisson(4)", shewhart=2)
    runner = chart._runner()
    state = runner.start(np.array([[1.0, 1.0], [9.0, 9.0]])[..., None])  # limits of 3 and 15
    counts = np.tile([3.0, 4.0, 15.0, 16.0], (2, 1))[..., None]
    fired = runner.advance(state, counts, runner.limits, False) > 0
    assert fired.tolist() == [[False, True, True, True], [False, False, False, True]]


def test_a_sum_of_ratios_comes_down_from_beyond_floats():
    run = rl.ShiryaevRoberts(0.5, 100).monitor([10.5] * 200 + [-9.5] * 200, center=0, sigma=1)
    assert run.statistic.max() == 1e300
    assert run.signals[-1].sample == 399  # log R rises by 10 a point, and then falls by 10


def test_long_data_are_monitored_alike_by_the_compiled_loop(monkeypatch):
    chart, x = rl.CUSUM(0.37, 3), np.random.default_rng(2).normal(size=3000).round(1)
    monkeypatch.setattr(_running, "_BLOCK", 700)
    plain = chart.monitor(x)
    monkeypatch.setattr(_running, "_COMPILED_FROM", 0)
    compiled = chart.monitor(x)
    assert compiled.signals == plain.signals != ()
    np.testing.assert_allclose(compiled.statistic, plain.statistic, atol=1e-12)


def test_monitoring_short_data_loads_no_compiler():
    code = """
import sys, exactrl as rl
for chart in rl.EWMA(0.1, 2.7), rl.CUSUM(0.5, 4), rl.ShiryaevRoberts(0.5, 99), rl.Crosier(0.5, 4):
    chart.monitor([0.1, -1, 2])
rl.Crosier(0.5, 4).stream().update(1)
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)
