"""Phase I for charts that are written as update rules, and for a late or a gradual change."""

import math

import numpy as np
import pytest
from scipy import integrate, stats
from support import close
from update_rules import (
    ClippedCUSUM,
    EWMAOfLogs,
    EWMAWithRunsRule,
    LikelihoodRatios,
    PlainEWMA,
    SameSign,
    TruncatedTest,
    UpperCUSUM,
    VariableIntervalEWMA,
)

import exactrl as rl
from exactrl.numerics._arithmetic import DOUBLE
from exactrl.solvers._scheme import Scheme
from exactrl.solvers.integral.general import _many_laws

VARIANCE = {"statistic": "variance", "n": 5}
EWMAS = PlainEWMA(0.3, 2.7, n=5), rl.EWMA(0.3, 2.7, n=5)
CUSUMS = UpperCUSUM(0.5, 3, n=5), rl.CUSUM(0.5, 3, sided="upper", n=5)
SHEWHARTS = rl.AdaptiveShewhart(3, 1, n=5), rl.Shewhart(n=5)
VARIANCE_CUSUMS = UpperCUSUM(1.4, 3, **VARIANCE), rl.CUSUM(1.4, 3, sided="upper", **VARIANCE)


class LowerCUSUM(rl.RecursiveChart):
    k: float
    h: float

    def start(self):
        return 0

    def update(self, s, x):
        s = max(0, s + self.k - x)
        return s, s > self.h


class InARow(rl.RecursiveChart):
    """Signals on so many points in a row between two lines."""

    count: int
    low: float
    high: float

    def start(self):
        return 0

    def update(self, seen, x):
        seen = seen + 1 if self.low < x < self.high else 0
        return seen, seen == self.count


class NearlySymmetric(rl.RecursiveChart):
    upper: float = 1
    gain: float = 0.3
    wait: float = 1

    def start(self):
        return 0

    def update(self, z, x):
        z = 0.7 * z + (self.gain if x > 0 else 0.3) * x
        return z, z > self.upper or z < -1

    def interval(self, z):
        return self.wait if z > 0.5 else 1 if z < -0.5 else 2


@pytest.mark.parametrize(
    ("charts", "result"),
    [
        (EWMAS, lambda chart: chart.arl(reference=25)),
        (EWMAS, lambda chart: chart.conditional_arl(reference=50).ppf(0.1)),
        (EWMAS, lambda chart: chart.arl(0.5, reference=25, estimate="center", tau=7)),
        (CUSUMS, lambda chart: chart.run_length(0.3, scale=1.2, reference=40).std()),
        (CUSUMS, lambda chart: chart.run_length(reference=25).cdf(50)),
        (CUSUMS, lambda chart: chart.arl(0.5, reference=50, start="conditional")),
        (CUSUMS, lambda chart: chart.arl(0.5, reference=50, start="cyclical")),
        (CUSUMS, lambda chart: chart.reference_needed(80, estimate="sigma")),
        (SHEWHARTS, lambda chart: chart.conditional_arl(reference=25).sf(370)),
        (SHEWHARTS, lambda chart: chart.arl(reference=25, estimate="sigma", digits=15)),
        (SHEWHARTS, lambda chart: chart.arl(reference=3, estimator="pooled")),
        (VARIANCE_CUSUMS, lambda chart: chart.arl(reference=25)),
        (VARIANCE_CUSUMS, lambda chart: chart.arl(scale=1.5, reference=25, tau=5)),
    ],
)
def test_a_built_in_chart_written_as_a_rule_has_the_same_averages(charts, result):
    assert close(*map(result, charts))


@pytest.mark.parametrize("target", [{"arl0": 200}, {"arl0": 200, "guarantee": 0.9}], ids=str)
def test_designs_equal_those_of_the_built_in_chart(target):
    given = {"k": 0.5, "n": 5, "reference": 40, "estimate": "sigma", **target}
    assert close(UpperCUSUM.design(**given).h, rl.CUSUM.design(sided="upper", **given).h, 9)


def test_monitor_shows_the_percentiles_of_the_built_in_chart():
    data = np.random.default_rng(1).normal(size=(40, 5))
    own, built_in = (chart.monitor(data[25:], data[:25]).arl0_p10 for chart in CUSUMS)
    assert own == pytest.approx(built_in, rel=1e-3)


def test_shiryaev_roberts_against_nystrom_at_each_estimate():
    chart = rl.ShiryaevRoberts(0.5, 100, n=5)

    def term(u):
        return chart.arl(-u / math.sqrt(5)) * stats.norm.pdf(u, scale=0.2)

    expected = integrate.fixed_quad(np.vectorize(term), -1.6, 2.2, n=70)[0]
    assert close(chart.arl(reference=25, estimate="center"), expected)
    assert rl.ShiryaevRoberts(0.5, 500).arl(reference=20) == math.inf


def solved(chart, method, **conditions):
    """The first two moments under some laws, by one of a scheme's methods."""
    offsets, factors = np.array([-0.3, 0.1, 0.4]), np.array([0.8, 1.3, 1])
    if chart.statistic != "mean":
        offsets = 0 * offsets
    given = DOUBLE, chart._timeline(**conditions), offsets, factors, lambda run: run.moments(2)
    with DOUBLE.active():
        return list(method(chart._scheme(), *given, np.full(3, DOUBLE.aim)))


@pytest.mark.parametrize(
    ("chart", "conditions"),
    [
        (ClippedCUSUM(), {}),
        (EWMAWithRunsRule(), {"shift": 0.5, "start": "cyclical"}),
        (LikelihoodRatios(0.5, 50), {"shift": 0.5}),
        (PlainEWMA(0.4, 2.5, two_sided=False), {"shift": 1, "tau": 300}),
        (TruncatedTest(), {}),
        (VariableIntervalEWMA(n=3), {"shift": 0.2, "start": "conditional"}),
        (EWMAOfLogs(statistic="sd", n=2), {"scale": 1.4}),
        (rl.AdaptiveShewhart(3, 1, sizes=(2, 9), n=4), {"shift": 0.3, "tau": 2}),
        (rl.Synthetic(2, 3, side_sensitive=True), {"shift": 0.3, "tau": 500}),
        (rl.Shewhart("we1,we2", head_start=(2.1,)), {"shift": 1, "start": "cyclical"}),
        (rl.Shewhart("we1,we3"), {"shift": 1, "start": "conditional"}),
        (rl.CUSUM(0.5, 4, head_start=2), {"shift": 1, "scale": 0.8, "start": "cyclical"}),
        (rl.CUSUM(0.5, 4), {"shift": 1, "tau": 9}),
        (rl.CUSUM(0.5, 4, n=3, head_start=1), {"shift": 0.5, "drift": -0.05}),
        (rl.EWMA(0.2, 2.5, sided="lower", barrier=None), {"drift": -0.1, "start": "cyclical"}),
        (rl.Shewhart("we1,we2", n=2), {"drift": 0.05, "tau": 4}),
        (rl.AdaptiveShewhart(3, 1, sizes=(2, 9), n=4), {"drift": 0.02}),
        (rl.EWMA(0.2, 2.8, varying=True), {"shift": 1, "start": "conditional"}),
        (rl.EWMA(0.2, 2.5, sided="lower", barrier=None), {"shift": -1, "scale": 1.5, "tau": 99}),
    ],
    ids=repr,
)
def test_laws_solved_together_equal_those_solved_singly(chart, conditions, monkeypatch):
    kind = type(chart._scheme())
    batches = solved(chart, kind.measured_together, **conditions)
    laws, values = map(np.hstack, zip(*batches, strict=True))
    monkeypatch.setattr(kind, "measured_together", Scheme.measured_together)
    singly = np.array(solved(chart, kind.measured, **conditions))
    assert values[:, laws.argsort()] == pytest.approx(singly, rel=1e-10)


def test_laws_that_a_batch_cannot_confirm_are_solved_singly(monkeypatch):
    chart = UpperCUSUM(0.5, 4)
    usual = np.array(solved(chart, Scheme.measured))
    monkeypatch.setattr(_many_laws, "_ORDERS", (3, 4))
    monkeypatch.setattr(_many_laws, "_SPARE_NODES", -20)
    batches = solved(chart, type(chart._scheme()).measured_together)
    assert not sum(len(batch.laws) for batch in batches)
    assert np.array(solved(chart, Scheme.measured)) == pytest.approx(usual, rel=1e-10)


@pytest.mark.parametrize(
    ("chart", "expected"),
    [
        (rl.Crosier(0.5, 3), True),
        (EWMAWithRunsRule(), True),
        (NearlySymmetric(), True),
        (NearlySymmetric(upper=1 + 1e-9), False),
        (NearlySymmetric(gain=0.3 + 1e-9), False),
        (NearlySymmetric(wait=1.1), False),
        (SameSign(), False),
        (UpperCUSUM(0.5, 3), False),
    ],
    ids=repr,
)
def test_only_a_symmetric_rule_is_taken_for_one(chart, expected):
    assert chart._scheme().mirrored() is expected


@pytest.mark.parametrize(
    ("own", "built_in", "width"),
    [
        (*EWMAS, 0.04),
        (*CUSUMS, 0.04),
        (*VARIANCE_CUSUMS, 0.04),
        (PlainEWMA(0.05, 2.5, False), rl.EWMA(0.05, 2.5, sided="upper", barrier=None), 0.06),
        (rl.Crosier(0.5, 4), rl.CUSUM(0.5, 4), 0.04),
        (*SHEWHARTS, 1e-12),
        (InARow(3, 1, math.inf), None, 1e-12),
    ],
    ids=repr,
)
def test_the_rate_of_a_rule_brackets_that_derived_by_hand(own, built_in, width):
    tails = own._statistic.errors(1)
    rests = np.array([0, -1e7, -4, -0.7, -0.2, 0.03, 0.33, 2] if tails.floor else [0.0])
    with DOUBLE.active():
        low, high = own._scheme().large_deviation_bounds(rests, tails)
        if built_in:
            rate = built_in._scheme().large_deviation_rate(rests, tails)
        else:
            rate = 3 * np.maximum(1 - rests, 0) ** 2 / 2
    assert (low <= rate * (1 + 1e-12)).all()
    assert (rate <= high * (1 + 1e-12)).all()
    assert high[0] - low[0] <= width * rate[0]


@pytest.mark.parametrize(
    ("chart", "infinite", "finite", "conditions"),
    [
        (PlainEWMA(0.1, 2.7), 23, 25, {}),
        (rl.AdaptiveShewhart(3, 1), 28, 29, {}),
        # A mean that is estimated far too high gives the rate mu^2 (2 - lam) / (2 lam).
        (PlainEWMA(0.2, 2.5, two_sided=False), 8, 10, {"estimate": "center"}),
        # Three points in a bounded zone grow rare as the estimate of sigma shrinks.
        (InARow(3, -0.1, 0.1, n=2), 3, 4, {"estimate": "sigma", "estimator": "pooled"}),
        (LowerCUSUM(0.5, 1.2, **VARIANCE), 2, 5, {}),
    ],
    ids=repr,
)
def test_where_the_average_turns_finite(chart, infinite, finite, conditions):
    assert chart.arl(reference=infinite, **conditions) == math.inf
    assert chart.run_length(reference=finite, **conditions)._law.finite(1)


def test_a_margin_within_the_uncertainty_of_the_rate_is_refused():
    with pytest.raises(rl.AccuracyError, match="too close to diverging to tell"):
        PlainEWMA(0.1, math.sqrt(10), n=2).arl(reference=10, estimator="pooled")


def test_a_late_change_weights_each_user_by_the_chance_of_no_earlier_signal():
    """The Shewhart chart has no memory, so only the weights differ from those of tau = 0."""

    def integral(function):
        def term(u):
            survival = (stats.norm.cdf(u + 3) - stats.norm.cdf(u - 3)) ** 200
            return function(u) * survival * stats.norm.pdf(u, scale=10**-0.5)

        return integrate.quad(term, -3, 3, epsabs=0, epsrel=1e-12)[0]

    delay = integral(lambda u: 1 / (stats.norm.cdf(u - 4) + stats.norm.sf(u + 2)))
    found = rl.Shewhart().arl(1, reference=10, estimate="center", tau=200)
    assert close(found, delay / integral(lambda u: 1))
    assert close(rl.Shewhart().arl(1, reference=10, estimate="center", tau=200, digits=14), found)


def test_a_drift_against_quadrature_of_products():
    """Without a drift, this chart's average ARL would be infinite."""
    means = 0.1 * np.arange(1, 400)
    run = rl.Shewhart(n=4).run_length(drift=0.05, reference=2, estimate="sigma", estimator="pooled")

    def terms(square):
        limit = 3 * math.sqrt(square / 6)
        sf = np.cumprod(stats.norm.cdf(limit - means) - stats.norm.cdf(-limit - means))
        expected = [1 + sf.sum(), sf[9], 1 - sf[9], sf[8] - sf[9], 1 - sf @ 0.5 ** np.r_[1:400]]
        return np.array(expected) * stats.chi2.pdf(square, 6)

    *expected, twice_pgf = integrate.quad_vec(terms, 0, 150, epsrel=1e-12)[0]
    found = run.mean(), run.sf(10), run.cdf(10), run.pmf(10), run.pgf(0.5)
    assert found == pytest.approx([*expected, twice_pgf / 2], rel=1e-10)


def test_a_change_that_hardly_any_run_reaches():
    with pytest.raises(ValueError, match="too late"):
        rl.Shewhart().arl(1, reference=10, estimate="center", tau=10**6)


@pytest.mark.parametrize(
    ("chart", "conditions"),
    [
        (rl.Crosier(0.5, 2.5, n=4), {"shift": 0.3, "reference": 15}),
        (rl.RunSum((0, 1, 2, 4), 4, 3, n=4), {"shift": 0.5, "reference": 10, "tau": 30}),
        (rl.CUSUM(0.5, 3, n=4), {"shift": 0.5, "reference": 10, "tau": 30}),
    ],
    ids=repr,
)
def test_against_simulation_with_a_fresh_phase1(chart, conditions):
    verdict = rl.cross_validate(chart, reps=20_000, rng=1, **conditions)
    assert verdict, str(verdict)


def test_a_drift_against_simulation_with_a_fresh_phase1():
    chart, conditions = rl.CUSUM(0.5, 3, n=4), {"drift": 0.1, "reference": 10}
    simulated = rl.simulate(chart, reps=100_000, rng=1, **conditions)
    assert abs(simulated.mean() - chart.arl(**conditions)) < 4 * simulated.stderr


def test_time_and_observations_against_a_plain_loop_with_a_fresh_phase1():
    chart, reps = rl.AdaptiveShewhart(2.5, 1, intervals=(1.9, 0.1), sizes=(2, 9), n=4), 20_000
    rng, totals = np.random.default_rng(1), np.zeros((reps, 2))
    for row, phase1 in zip(totals, rng.normal(size=(reps, 15, 4)), strict=True):
        centre, sigma = phase1.mean(), math.sqrt(phase1.var(axis=1, ddof=1).mean())
        state, signal = chart.start(), False
        while not signal:
            size = chart.size(state)
            row += chart.interval(state), size
            x = (rng.normal() + (0.8 - centre) * math.sqrt(size)) / sigma
            state, signal = chart.update(state, x)
    given = {"reference": 15, "estimator": "pooled"}
    computed = chart.ats(0.8, **given), chart.anos(0.8, **given)
    assert (abs(totals.mean(axis=0) - computed) < 4 * totals.std(axis=0) / math.sqrt(reps)).all()


def test_the_time_of_a_real_state_against_quadrature_over_single_solutions():
    chart = VariableIntervalEWMA(n=4)
    nodes, weights = np.polynomial.hermite_e.hermegauss(16)
    times = [chart.ats(0.5 - u / math.sqrt(4 * 400)) for u in nodes]
    found = chart.ats(0.5, reference=400, estimate="center")
    assert close(found, np.average(times, weights=weights))
