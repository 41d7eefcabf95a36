import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import agrees, close

import exactrl as rl
from exactrl import CUSUM, EWMA


@pytest.mark.parametrize(
    ("chart", "shift", "arl"),
    [
        (EWMA(0.1, 2.814), 0, "499.579550082"),
        (EWMA(0.25, 3), 1, "11.154267016"),
        (EWMA(0.01, 3), 0, "5286.310157"),
        (EWMA(0.001, 2), 0, "4736.321280"),
        (CUSUM(0.5, 4, sided="upper"), 0, "335.367577627"),
        (CUSUM(0.05, 60, sided="upper"), 0, "89232.917"),
    ],
)
def test_values_from_spc_with_enough_nodes(chart, shift, arl):
    double, long = chart.run_length(shift), chart.run_length(shift, digits=20).mean()
    assert close(long, arl, 11) or agrees(long, arl)
    assert abs(double.mean() - long) <= double.error < 1e-10 * long


def test_published_limits():
    assert agrees(EWMA.design(0.1, arl0=500).L, "2.814310")
    assert agrees(EWMA.design(0.05, arl0=500).L, "2.615055")
    assert agrees(CUSUM.design(0.1, arl0=200).h, "11.0194")


SIDED = st.sampled_from(["two", "upper", "lower"])
EWMAS = st.builds(
    lambda power, L, sided, share: EWMA(round(10**-power, 3), L, sided=sided, head_start=L * share),
    st.floats(0, 3),
    st.sampled_from([0.5, 2, 3, 4]),
    SIDED,
    st.sampled_from([0, 0.5]),
)
CUSUMS = st.builds(
    lambda k, h, sided, share: CUSUM(k, h, sided=sided, head_start=h * share),
    st.sampled_from([0, 0.05, 0.5, 1.5]),
    st.sampled_from([0.1, 2, 5, 11, 30]),
    SIDED,
    st.sampled_from([0, 0.5]),
)


@settings(max_examples=40)
@given(EWMAS | CUSUMS, st.sampled_from([0, 0.1, -0.2, 1, 3]), st.sampled_from([1, 0.8, 1.5]))
def test_doubles_hold_ten_digits(chart, shift, scale):
    check_ten_digits(chart, shift, scale)


@pytest.mark.parametrize(
    ("chart", "shift"),
    [
        (EWMA(0.001, 4), 0),
        pytest.param(CUSUM(0.5, 100), 0, marks=pytest.mark.long),
        pytest.param(CUSUM(0, 100), 0.02, marks=pytest.mark.long),
    ],
)
def test_ten_digits_at_the_ends_of_the_range(chart, shift):
    check_ten_digits(chart, shift, 1)


def check_ten_digits(chart, shift, scale):
    shift = abs(shift) * (-1 if chart.sided == "lower" else 1) if chart.sided != "two" else shift
    double, long = (chart.run_length(shift, scale=scale, digits=d) for d in (None, 14))
    assert close(double.mean(), long.mean())
    assert close(double.std(), long.std())
    if long.cdf(10) > 1e-250:
        assert close(double.cdf(10), long.cdf(10))


@pytest.mark.parametrize("shift", [0, 0.3, -2, 5])
def test_the_quick_mean_is_right_or_stands_aside(shift):
    """`moment(1)` takes the general route. Where the ARL is huge, the quick solve is mere noise."""
    charts = [EWMA(lam, L) for lam in (1, 0.3, 0.1, 0.02) for L in np.arange(0.25, 15, 0.5)]
    charts += [CUSUM(k, h) for k in (0, 0.5, 3) for h in np.arange(0.25, 13, 0.75)]
    for chart in charts:
        assert close(chart.run_length(shift).mean(), chart.run_length(shift).moment(1))


def test_lam_1_is_a_shewhart_chart():
    with mpmath.workdps(70):
        for L, shift in (3, 0), (9, 0), (2, 1):
            p = mpmath.ncdf(-L - shift) + mpmath.ncdf(shift - L)
            assert close(EWMA(1, L).run_length(shift, digits=60).mean(), 1 / p, 60)
            length = EWMA(1, L).run_length(shift)
            assert close(length.var(), (1 - p) / p**2)
            assert close(length.pmf(100), p * (1 - p) ** 99)
            assert close(length.pgf(0.5), p / (1 + p))


def test_a_huge_arl_grows_as_the_theory_says():
    """Far out, a CUSUM's ARL is a constant times exp(2 k h)."""
    arls = [CUSUM(0.5, h, sided="upper").arl() for h in (60, 100)]
    assert close(arls[1] / arls[0], math.exp(40))


@pytest.mark.parametrize(
    ("chart", "cells"),
    [
        (EWMA(0.2, 2.5), (45, 135)),
        (EWMA(0.2, 2.5, sided="lower", barrier=-1), (60, 123)),  # so that 0 is a cell's middle
        (CUSUM(0.5, 3, sided="upper"), (50, 100)),
        (CUSUM(0.5, 3), (12, 24)),
    ],
)
@pytest.mark.parametrize("start", ["zero", "conditional", "cyclical"])
def test_brook_evans_converges_to_the_same(chart, cells, start):
    exact = chart.run_length(-0.3, scale=1.2, start=start)
    coarse, fine = (chart.run_length(-0.3, scale=1.2, start=start, states=n) for n in cells)
    assert abs(fine.mean() - exact.mean()) == pytest.approx(fine.error)
    assert fine.error < min(coarse.error / 2, 0.004 * exact.mean())
    assert fine.std() == pytest.approx(exact.std(), rel=0.004)
    assert "approximation" in fine.method


@pytest.mark.parametrize(
    "chart",
    [
        CUSUM(0.25, 3),
        CUSUM(0, 4),
        CUSUM(0.25, 4, head_start=2),
        CUSUM(0.1, 4, head_start=3.2),  # the sums interact, and the usual formula fails
        CUSUM(0, 4, head_start=2.5),
        CUSUM(0.5, 2, sided="lower", head_start=1, n=4),
        EWMA(0.2, 1.5, head_start=-1),
        EWMA(0.2, 1, sided="upper", barrier=None),
        EWMA(0.3, 1, sided="lower", barrier=-0.5, head_start=0.5),
    ],
)
def test_against_simulation_and_monitor(chart):
    x = np.random.default_rng(0).normal(0.1 * chart.n**0.5, 1.1, (100_000, 25))
    x *= -1 if chart.sided == "lower" else 1
    up = down = np.full(len(x), chart.head_start)
    alive, times = np.ones(len(x), bool), np.full(len(x), 26)
    for t, column in enumerate(x.T, 1):
        if isinstance(chart, CUSUM):
            up, down = np.maximum(up + column - chart.k, 0), np.maximum(down - column - chart.k, 0)
            out = (up > chart.h) | (chart.sided == "two") & (down > chart.h)
        else:
            up = (1 - chart.lam) * up + column * math.sqrt(chart.lam * (2 - chart.lam))
            up = up if chart.sided == "two" or chart.barrier is None else up.clip(chart.barrier)
            out = (abs(up) if chart.sided == "two" else up) > chart.L
        times[alive & out], alive = t, alive & ~out
    length = chart.run_length(0.1, scale=1.1)
    for t in 1, 3, 10, 25:
        p = length.cdf(t)
        assert abs(np.mean(times <= t) - p) <= 4 * math.sqrt(p * (1 - p) / len(x))
    for row, time in zip(x[:50] * (-1 if chart.sided == "lower" else 1), times, strict=False):
        samples = np.repeat(7 + 2 * row[:, None] / chart.n**0.5, chart.n, axis=1)
        assert (chart.monitor(samples, center=7, sigma=2).first_signal or 26) == time
    steps = np.arange(1, 3000)
    pmf = length.pmf(steps)
    for order in 1, 2, 3:
        assert close(length.moment(order), pmf @ steps.astype(float) ** order)
    assert close(length.sf(40), pmf[40:].sum())


def test_the_formula_of_lucas_and_crosier_holds_for_a_small_head_start():
    upper, lower = (CUSUM(0.5, 4, sided=side).arl(0.3) for side in ("upper", "lower"))
    fast = [CUSUM(0.5, 4, sided=side, head_start=2).arl(0.3) for side in ("upper", "lower")]
    expected = (fast[0] * lower + fast[1] * upper - upper * lower) / (upper + lower)
    assert close(CUSUM(0.5, 4, head_start=2).arl(0.3), expected)


@pytest.mark.parametrize("chart", [EWMA(0.05, 2.5), CUSUM(0.5, 4, head_start=2), CUSUM(1, 30)])
def test_steady_states_obey_renewal_theory(chart):
    zero, steady = chart.run_length(), chart.run_length(start="conditional")
    assert close(chart.arl(start="cyclical"), (zero.moment(2) / zero.mean() + 1) / 2)
    assert close(steady.mean(), 1 / steady.pmf(1))
    assert close(
        chart.arl(0.5, start="conditional"), chart.arl(0.5, start="conditional", digits=15)
    )


class TestDesign:
    @pytest.mark.parametrize("make", [EWMA.design, CUSUM.design])
    @pytest.mark.parametrize("sided", ["two", "lower"])
    def test_targets(self, make, sided):
        for constant in 0.002, 0.3, 1:
            assert close(make(constant, sided=sided, arl0=1000, head_start=0.2).arl(), 1000)
        assert make(0.2, sided=sided, median=300).run_length().median() == 300
        assert close(make(0.2, sided=sided, quantile=(0.01, 50)).run_length().cdf(50), 0.01)
        assert close(make(0.5, sided=sided, arl0=1e30).arl(), 1e30)

    def test_the_best_constant_for_a_shift(self):
        assert CUSUM.design(for_shift=0.6, n=4, sided="upper").k == pytest.approx(0.6, abs=1e-3)
        best = EWMA.design(for_shift=1, arl0=500)
        assert 0.12 <= best.lam <= 0.15  # Lucas and Saccucci (1990), with an ARL of 10.2
        assert agrees(best.arl(1), "10.2")
        assert all(EWMA.design(best.lam * f, arl0=500).arl(1) > best.arl(1) for f in (0.97, 1.03))

    def test_out_of_reach(self):
        with pytest.raises(ValueError, match=f"gives an ARL0 of {0.5 / stats.norm.sf(3):.4f}"):
            CUSUM.design(3, arl0=100)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: EWMA(0, 3), ValueError, "lam must be above 0"),
        (lambda: EWMA(0.1, math.nan), ValueError, "L must be finite"),
        (lambda: EWMA(0.1, 3, head_start=4), ValueError, "head_start must be from -3"),
        (lambda: EWMA(0.1, 3, barrier=-1), ValueError, "one-sided"),
        (lambda: CUSUM(-1, 3), ValueError, "k must be at least 0"),
        (lambda: CUSUM(0.5, None), TypeError, "h must be a real number"),
        (lambda: CUSUM.design(), ValueError, "for_shift"),
        (lambda: CUSUM.design(for_shift=-1, sided="upper"), ValueError, "can detect"),
        (lambda: CUSUM(0.5, 4).run_length(states=500), ValueError, "states must be from 2 to 40"),
        (lambda: CUSUM(0.5, 4).run_length(exact=True), rl.AccuracyError, "no formula"),
        (lambda: EWMA(1e-9, 3).arl(), rl.AccuracyError, "3,000 nodes"),
        (lambda: CUSUM(5, 90, sided="upper").arl(), rl.AccuracyError, "range of a float"),
    ],
)
def test_errors(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_monitored_statistics():
    run = CUSUM(0.5, 2).monitor([1, 2, -4, 0.5, 3.5])
    frame = run.to_frame()
    assert frame["upper"].tolist() == [0.5, 2, 0, 0, 3]
    assert frame["lower"].tolist() == [0, 0, -3.5, -2.5, 0]
    assert [(s.sample, s.rule) for s in run.signals] == [(3, "lower"), (4, "lower"), (5, "upper")]
    assert len(run.plot().lines) == 5
    assert EWMA(0.5, 3).monitor([12, 14], center=10, sigma=2).statistic.tolist() == [11, 12.5]
