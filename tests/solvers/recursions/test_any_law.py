"""Recursions on other laws, other statistics, and other kinds of change."""

import json
import math
import pickle
from dataclasses import dataclass, replace

import mpmath
import numpy as np
import pytest
from scipy import stats
from support import agrees, close

import exactrl as rl
from exactrl import CUSUM, EWMA, ShiryaevRoberts
from exactrl.statistics._law import Continuous, Gaussian

PLAIN = EWMA(0.1, 2.814)
VARIANCE = {"statistic": "variance", "n": 5}
BOTH = EWMA(0.1, limits=(0.6, 1.55), **VARIANCE)
LOWER = EWMA(0.1, limits=(0.6, None), **VARIANCE)


@pytest.mark.parametrize(
    ("chart", "conditions", "arl"),
    [
        (PLAIN, {"dist": "t(4)"}, "333.901272567"),
        (PLAIN, {"dist": "t(4)", "shift": 1}, "10.4457189579"),
        (PLAIN, {"dist": "exponential"}, "321.943788054"),
        (PLAIN, {"dist": stats.weibull_min(1, loc=-1)}, "321.943788054"),
        (PLAIN, {"dist": "uniform"}, "637.736855018"),
        (PLAIN, {"dist": "laplace", "shift": 1}, "10.4434649136"),
        (EWMA(0.1, 2.814, varying=True), {}, "486.429335"),
        (EWMA(0.1, 2.814, varying=True), {"shift": 1}, "8.1570275"),
        (EWMA(0.1, 2.814, shewhart=3.5), {}, "417.412729064"),
        (EWMA(0.1, 2.7), {"drift": 0.1}, "12.9857014230"),
        (CUSUM(1, 3, sided="upper"), {"dist": "exponential"}, "107.601226170"),
        (CUSUM(0.5, 4, sided="upper"), {"dist": "t(4)"}, "247.215487322"),
        (CUSUM(0.5, 5, sided="upper", shewhart=3.5), {}, "795.687122828"),
        (ShiryaevRoberts(0.5, 560.37), {}, "1000.78654172"),
        (ShiryaevRoberts(0.5, 560.37, sided="lower"), {"shift": -1}, "11.1440717593"),
        (BOTH, {}, "686.544721028"),
        (BOTH, {"scale": 1.5}, "6.72235228477"),
        (EWMA(0.1, statistic="variance", n=4, limits=(0.55, 1.65)), {}, "702.233825558"),
        (EWMA(0.025, statistic="variance", n=2, limits=(0.62, 1.5)), {}, "1375.152"),
        (CUSUM(1.46, 3.4, sided="upper", **VARIANCE), {}, "346.203915977"),
        # From spc with 100 nodes or more.
        (PLAIN, {"shift": 1, "tau": 4}, "10.2021494924"),
        (CUSUM(0.5, 4, sided="upper"), {"shift": 1, "tau": 4}, "7.82294922377"),
        (CUSUM(0.5, 4, sided="upper"), {"drift": 0.1}, "11.9822569048"),
        (CUSUM(0.7, 3, sided="lower", **VARIANCE), {}, "1843.05641039"),
        (EWMA(0.1, limits=(None, 1.55), **VARIANCE), {}, "681.656048"),
        (EWMA(0.1, limits=(None, 1.55), barrier=None, **VARIANCE), {}, "1099.4069"),
    ],
)
def test_values_computed_elsewhere(chart, conditions, arl):
    value = chart.run_length(**conditions).mean()
    assert close(value, arl) or agrees(value, arl)


@dataclass
class Disguised(Continuous):
    """A normal law that the solver does not know for one."""

    law: Gaussian

    def tails(self, ar, x):
        return self.law.tails(ar, x)

    def density(self, ar, x):
        return self.law.density(ar, x)

    def moments(self, ar):
        return self.law.moments(ar)


@pytest.mark.parametrize(
    ("chart", "conditions"),
    [
        (EWMA(0.05, 2.6, head_start=1), {"shift": 0.3}),
        (EWMA(0.3, 3), {"scale": 0.2}),
        (EWMA(0.2, 2.5, sided="lower", barrier=None), {"shift": -0.5, "start": "cyclical"}),
        (EWMA(0.4, 2.5, sided="upper", varying=True), {"shift": 1, "tau": 3}),
        (CUSUM(0.25, 4, head_start=3.5), {"shift": 0.5, "scale": 1.3}),
        (CUSUM((0.3, 0.6), (4, 4.5)), {"drift": -0.1, "start": "conditional"}),
        (ShiryaevRoberts(0.7, 100, head_start=5), {"shift": 0.2, "tau": 1000}),
    ],
)
def test_the_normal_route_agrees_with_the_general(chart, conditions):
    points = chart._timeline(**conditions)
    hidden = replace(points, before=Disguised(points.before), final=Disguised(points.final))
    quick, general = chart.run_length(**conditions), chart._scheme().run_length(hidden)
    assert quick.method != general.method
    assert close(quick.mean(), general.mean())
    assert close(quick.std(), general.std())
    assert close(quick.sf(7), general.sf(7))


def test_closed_forms_to_many_digits():
    with mpmath.workdps(40):
        # Vardeman and Ray (1985), for exponential data with h at most k, where k is now 2.
        arl = CUSUM(1, 1.5, sided="upper").arl(dist="exponential", digits=25)
        assert close(arl, mpmath.exp(1.5) * (mpmath.exp(2) - 0.5) - 1, 25)
        inside = mpmath.gammainc(1.5, 0.75, 4.5, regularized=True)
        arl = EWMA(1, limits=(0.5, 3), statistic="variance", n=4).arl(digits=15)
        assert close(arl, 1 / (1 - inside), 15)


def test_digits_agree_with_doubles_at_a_branch_point():
    chart = CUSUM(1.5, 2, sided="upper", statistic="variance", n=4)
    assert close(chart.arl(scale=1.2), chart.arl(scale=1.2, digits=12))


def test_the_shortest_run_of_a_bounded_law_has_its_slight_chance():
    """Five steps at 0 take the EWMA to 0.59049, so a run of 5 needs nearly that."""
    length = EWMA(0.1, limits=(0.6, None), statistic="variance", n=3).run_length()
    assert (length.ppf(0), length.cdf(4)) == (4, 0)
    with mpmath.workdps(60):  # a weighted sum of exponential variables
        rho = mpmath.mpf(9) / 10
        rates, room = [10 / rho**j for j in range(5)], mpmath.mpf(6) / 10 - rho**5
        above = sum(
            mpmath.exp(-r * room) * mpmath.fprod(s / (s - r) for s in rates if s != r)
            for r in rates
        )
        assert close(length.pmf(5), 1 - above)


@pytest.mark.parametrize(
    ("chart", "dist"),
    [
        (EWMA(0.9, 3), "uniform"),
        (EWMA(0.9, 3, varying=True), "uniform"),
        (CUSUM(1, 3, sided="lower"), "exponential"),
        (ShiryaevRoberts(2, 10), "uniform"),
        (EWMA(0.1, limits=(0, None), **VARIANCE), "normal"),
    ],
)
def test_a_limit_out_of_reach(chart, dist):
    length = chart.run_length(dist=dist)
    assert length.mean() == length.std() == length.median() == math.inf
    assert (length.cdf(1000), length.sf(math.inf)) == (0, 1)


def test_a_drift_away_from_the_limit():
    chart = CUSUM(0.5, 4, sided="upper")
    length = chart.run_length(1, drift=-0.05)
    assert length.mean() == math.inf
    with pytest.warns(rl.CensoringWarning):
        runs = rl.simulate(chart, shift=1, drift=-0.05, cap=100, reps=20_000, rng=1)
    assert abs(length.sf(math.inf) - runs.censored / 20_000) < 4 * 0.5 / 20_000**0.5
    x, w = np.polynomial.legendre.leggauss(30)
    sums, alive = np.append(0, 2 * (x + 1)), np.eye(31)[0]
    for t in range(1, 200):
        centres = sums[:, None] + 1 - 0.05 * t - 0.5
        alive = alive @ np.c_[stats.norm.cdf(-centres), 2 * w * stats.norm.pdf(sums[1:] - centres)]
    assert close(length.sf(math.inf), alive.sum())
    assert chart.run_length(10, drift=-0.05, dist="uniform").mean() == 1


@pytest.mark.parametrize(
    ("chart", "dist"),
    [(EWMA(0.3, 2.5, varying=True), "normal"), (CUSUM(0.5, 3, head_start=1), "exponential")],
)
def test_the_delay_after_tau_points(chart, dist):
    zero = chart.run_length(dist=dist)
    for tau in 3, 90:
        rest = (zero.mean() - zero.sf(np.arange(tau)).sum()) / zero.sf(tau)
        assert close(chart.arl(dist=dist, tau=tau), rest)
    changed = {"shift": 0.4, "scale": 1.2, "dist": dist}
    assert close(chart.arl(tau=10**9, **changed), chart.arl(start="conditional", **changed))


def test_the_cyclical_state_obeys_renewal_theory():
    for chart in BOTH, CUSUM((0.7, 1.46), 3, head_start=1, **VARIANCE):
        zero = chart.run_length()
        assert close(chart.arl(start="cyclical"), (zero.moment(2) / zero.mean() + 1) / 2)


CASES = [
    (EWMA(0.2, 2, varying=True, shewhart=2.2, head_start=0.5, n=3), {"shift": 0.2, "tau": 2}),
    (EWMA(0.2, 2, sided="lower", barrier=None, n=4), {"dist": "gamma(1.5)", "drift": -0.02}),
    (EWMA(0.3, limits=(-0.5, 1)), {"dist": stats.triang(0.3, -2, 4.5)}),
    (EWMA(0.2, limits=(0.7, 1.4), head_start=1.2, varying=True, **VARIANCE), {"scale": 0.9}),
    (EWMA(0.2, 1.5, sided="lower", statistic="sd", n=3, head_start=0.8), {"scale": 0.8}),
    (EWMA(0.3, 2, statistic="range", n=4, shewhart=2), {"scale": 1.1, "tau": 5}),
    (CUSUM(0.25, 4, shewhart=1.8, head_start=2), {"shift": 0.2}),
    (CUSUM(0.1, 3, shewhart=2, head_start=2.5), {"dist": "exponential"}),
    (CUSUM(0, 4, head_start=2.5), {"dist": "uniform", "tau": 2}),
    (CUSUM((0.7, 1.4), (1, 1.6), head_start=(0.5, 0.8), **VARIANCE), {"scale": 0.95}),
    (CUSUM(0.8, 0.5, sided="lower", statistic="sd", n=4, shewhart=1.8), {}),
    (ShiryaevRoberts(0.5, 30, sided="lower", head_start=3, n=2), {"dist": "t(3)", "drift": -0.01}),
]


@pytest.mark.parametrize(("chart", "conditions"), CASES)
def test_against_simulation(chart, conditions):
    assert rl.cross_validate(chart, reps=100_000, rng=0, workers=1, **conditions)


@pytest.mark.parametrize("chart", [chart for chart, _ in CASES])
def test_monitoring_signals_where_simulation_does(chart, tmp_path):
    data, runner = np.random.default_rng(1).normal(0, 1.1, (30, 40, chart.n)), chart._runner()
    scores = runner.advance(
        runner.start(np.empty((30, 0, 1))), data.reshape(30, -1, 1).copy(), runner.limits, True
    )
    runs = [chart.monitor(5 + 2 * each, center=5, sigma=2) for each in data]
    first = [int(row.argmax()) + 1 if row.any() else None for row in scores > runner.limits]
    assert [run.first_signal for run in runs] == first != [None] * 30
    runs[0].save(tmp_path / "run.json")
    again = rl.load(tmp_path / "run.json")
    assert (again.chart, again.signals) == (chart, runs[0].signals)


def test_designs():
    unbiased = EWMA.design(0.1, limits="unbiased", **VARIANCE)
    assert unbiased.limits == pytest.approx((0.638259004, 1.523361235), abs=1e-8)  # spc
    assert unbiased.arl(scale=0.9999) < 370 > unbiased.arl(scale=1.0001)
    for chart in (
        unbiased,
        EWMA.design(0.3, statistic="sd", n=4, sided="lower", varying=True),
        CUSUM.design((0.7, 1.46), **VARIANCE),
        CUSUM.design(0.5, shewhart=3.5),
        ShiryaevRoberts.design(0.25, head_start=10),
    ):
        assert close(chart.arl(), 370)
    assert close(CUSUM.design(0.5, dist="t(5)").arl(dist="t(5)"), 370)


def test_a_run_length_pickles_after_use():
    for length in BOTH.run_length(), PLAIN.run_length(drift=0.1):
        median = length.median()
        assert pickle.loads(pickle.dumps(length)).median() == median


def test_the_command(command):
    for line, arl in (
        ("ewma --lam 0.1 --statistic variance --n 5 --limits 0.6:1.55", "686.544721028"),
        ("ewma --lam 0.1 --L 2.7 --drift 0.1", "12.9857014230"),
        ("shiryaev-roberts --k 0.5 --h 560.37", "1000.78654172"),
    ):
        assert close(json.loads(command(f"arl {line} --format json")[1])["arl"], arl)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: EWMA(0.1), TypeError, "L must be given"),
        (lambda: EWMA(0.1, 3, limits=(-1, 1)), ValueError, "not both"),
        (lambda: EWMA(0.1, limits=(1.1, 2), **VARIANCE), ValueError, "in-control mean, 1"),
        (lambda: replace(BOTH, head_start=2), ValueError, "from 0.6 to 1.55"),
        (lambda: replace(LOWER, sided="upper"), ValueError, "needs None"),
        (lambda: CUSUM((1.4, 0.7), 3, **VARIANCE), ValueError, "the smaller, first"),
        (lambda: CUSUM((0.5, 1), 3, sided="upper"), ValueError, "two-sided chart a pair"),
        (lambda: CUSUM(0.5, (2, 4)).arl(digits=20), rl.AccuracyError, "floats only"),
        (lambda: BOTH.run_length(drift=0.1), ValueError, "use simulate"),
        (lambda: BOTH.run_length(states=20), ValueError, "states is for"),
        (lambda: PLAIN.run_length(tau=5, start="conditional"), ValueError, "not both"),
        (lambda: EWMA(0.1, 3, varying=True).arl(start="cyclical"), ValueError, "fixed limits"),
        (lambda: EWMA(1e-4, 3, varying=True).arl(), rl.AccuracyError, "too many points"),
        (lambda: EWMA.design(for_shift=1, **VARIANCE), ValueError, "give lam"),
        (lambda: EWMA.design(0.1, sided="upper", limits="unbiased"), ValueError, "two-sided"),
        (lambda: ShiryaevRoberts(0.5, 100, sided="two"), ValueError, "use a CUSUM"),
    ],
)
def test_errors(call, error, message):
    with pytest.raises(error, match=message):
        call()
