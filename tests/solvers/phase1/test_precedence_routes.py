"""Each way of averaging over the limits against another, and the edge of divergence."""

import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, special, stats
from support import agrees, close

import exactrl as rl
from exactrl.numerics._arithmetic import DOUBLE, Ball
from exactrl.solvers.phase1.order_statistics import _adaptive, _conditional_arl
from exactrl.solvers.phase1.order_statistics._adaptive import adaptive_average
from exactrl.solvers.phase1.order_statistics._normal_grid import normal_grid_average
from exactrl.solvers.phase1.order_statistics._sinh_grid import sinh_grid_average

PAPER = rl.Precedence(125, 5, 19, rule="2-of-2-dr")
CASES = [
    (PAPER, {}),
    (PAPER, {"shift": 0.5}),
    (PAPER, {"shift": -3, "scale": 0.8}),
    (PAPER, {"shift": 1, "scale": 1.5, "dist": "t(4)", "start": "cyclical"}),
    (rl.Precedence(300, 7, 18, 190, j=2, rule="2-of-2-kl"), {"shift": 0.25}),
    (rl.Precedence(4000, 25, 1200, rule="2-of-3-kl"), {"scale": 2}),
    (rl.Precedence(10**6, 5, 70_000), {"shift": 0.2, "dist": "laplace"}),
    (rl.Precedence(80, 3, b=68, sided="upper"), {"shift": 1, "dist": "logistic"}),
    (rl.Precedence(80, 3, 12, sided="lower", rule="3-of-3-kl"), {"shift": -1, "scale": 3}),
]


def mean(chain):
    return chain.moments(1)


@pytest.mark.parametrize(("chart", "change"), CASES)
def test_the_grid_agrees_with_adaptive_cubature(chart, change):
    length = chart.run_length(**change)
    model = length._law.model

    def chances(chain):
        return [chain.probabilities(DOUBLE, kind, [7])[0] for kind in ("pmf", "cdf", "sf")]

    with DOUBLE.active():
        for measure, count, order in (chances, 3, 0), (mean, 1, 1):
            expected = adaptive_average(DOUBLE, model, measure, count, order)[0]
            found = normal_grid_average(DOUBLE, model, measure, order)[0]
            assert found == pytest.approx(expected, rel=1e-11, abs=0)
    assert abs(length.mean() - expected[0]) <= length.error


def test_the_quick_mean_serves_the_usual_charts():
    for chart, change in CASES[:2] + CASES[5:6]:
        assert chart.run_length(**change)._law.quick_mean()


def test_fifty_digits_out_of_control():
    assert agrees(PAPER.arl(0.5, digits=50), "66.069430626039652523426907784580411045094029002771")


def test_a_law_from_scipy():
    assert agrees(PAPER.arl(0.5, scale=1.5, dist=stats.gumbel_r()), "38.0751927626")
    assert rl.Precedence(30, 5, 3, 28).arl(0.1, scale=0.89, dist=stats.gumbel_r()) == math.inf


def test_a_second_peak_far_beyond_the_likely_limits_is_found():
    """Nearly every chart signals at once, but a rare one has a limit above all Phase II data."""
    m, b, shift, scale = 30, 21, 3, 1e-3
    data = stats.t(8)

    def integrand(u):
        x = shift + scale * math.sinh(u)
        density = stats.beta.pdf(data.sf(x), m + 1 - b, b) * data.pdf(x)
        return density * scale * math.cosh(u) / data.sf(math.sinh(u))

    expected = integrate.quad(integrand, -10, 14, points=[-8, -4, 0, 4, 7], epsabs=0, epsrel=1e-12)
    arl = rl.Precedence(m, 1, b=b, sided="upper").arl(shift, scale=scale, dist=data)
    assert close(arl, expected[0])
    assert arl > 1000


@pytest.mark.parametrize("rule", ["2-of-2-dr", "2-of-3-kl", "3-of-4-kl"])
def test_a_constant_hazard_is_carried_forward(rule):
    """Many chains at once take a closed form where one chain takes powers."""
    chart, lower = rl.Precedence(50, 1, 5, rule=rule), np.array([1e-9, 1e-3, 0.02, 0.3, 0.49])
    with DOUBLE.active():
        many = chart._scheme().chain([0.99 - 2 * lower, lower, 0.01 + lower])
        for kind in "pmf", "cdf", "sf":
            found = many.probabilities(DOUBLE, kind, [300, 9000, 9001])
            for i, p in enumerate(lower):
                one = chart._scheme().chain([0.99 - 2 * p, p, 0.01 + p])
                expected = one.probabilities(DOUBLE, kind, [300, 9000, 9001])
                assert [x[i] for x in found] == pytest.approx(expected, rel=1e-11, abs=1e-290)


@pytest.mark.parametrize(("chart", "change"), [CASES[0], CASES[2], CASES[4], CASES[6]])
@pytest.mark.parametrize("above", [False, True])
def test_shares_agree_with_adaptive_quadrature(chart, change, above, monkeypatch):
    law = chart.run_length(**change)._law
    with DOUBLE.active():
        target = law.typical(DOUBLE)[0] + 0.01
        found = law.share(DOUBLE, target, above)
        monkeypatch.setattr(_conditional_arl, "_trapezoid_up_to", lambda *_: None)
        assert close(found, law.share(DOUBLE, target, above), 11)


class TestTheEdgeOfDivergence:
    def test_an_integrand_that_falls_as_a_power(self):
        """Four times 1/4 is 1, so the ARL's integrand falls only as the square of the limit."""

        def integrand(z):
            with mpmath.workdps(30 + 2 * int(mpmath.log10(1 + abs(z)))):
                level = mpmath.ncdf(z)
                density = 4 * math.comb(50, 4) * level**3 * (1 - level) ** 46 * mpmath.npdf(z)
                return density / mpmath.ncdf(2 * z)

        expected = mpmath.quad(integrand, [-mpmath.inf, -20, -6, -3, -1, 2])
        assert close(rl.Precedence(50, 1, 4, sided="lower").arl(scale=0.5), expected)
        assert agrees(expected, "46923.95")

    def test_the_same_with_a_kink(self):
        chart = rl.Precedence(50, 5, b=45, sided="upper")
        assert agrees(chart.arl(scale=0.5, dist=stats.gamma(0.5)), "1048489.2")

    def test_the_ridge_agrees_with_adaptive_cubature(self):
        model = rl.Precedence(30, 5, 3, 27, rule="2-of-2-dr").run_length(0.5, scale=0.95)._law.model
        ar = Ball(11, 10, 90)
        with ar.active():
            found = sinh_grid_average(ar, model, mean, 1)[0][0]
        with DOUBLE.active():
            assert close(float(found), adaptive_average(DOUBLE, model, mean, 1, 1)[0][0])

    @pytest.mark.parametrize(
        "change", [{"scale": 0.505, "dist": "exponential"}, {"scale": 1e-7, "dist": "t(40)"}]
    )
    def test_moments_that_overflow_on_the_way(self, change):
        chart = rl.Precedence(50, 1, b=49, sided="upper")
        assert close(chart.arl(**change), chart.arl(**change, digits=12))

    @pytest.mark.long
    def test_the_arl_grows_as_one_over_the_margin(self):
        chart = rl.Precedence(30, 5, 3, 28, rule="2-of-2-dr")
        arls = [chart.arl(scale=1 + x, dist="logistic") * x for x in (1e-6, 1e-7)]
        assert close(*arls, 4)

    def test_a_hopeless_quantile_is_refused(self, monkeypatch):
        length = PAPER.run_length(scale=1e-9)
        monkeypatch.setattr(type(length._law), "average", None)  # before any search
        with pytest.raises(rl.AccuracyError, match="beyond"):
            length.median()

    def test_a_conditional_arl_that_overflows_is_refused(self):
        spread = rl.Precedence(125, 5, 19, sided="lower").conditional_arl(scale=1e-9)
        with pytest.raises(rl.AccuracyError, match="beyond"):
            spread.median()

    def test_work_in_balls_is_limited(self, monkeypatch):
        monkeypatch.setattr(_adaptive, "_MAX_NODES_IN_BALLS", 1000)
        with pytest.raises(rl.AccuracyError, match="nodes"):
            PAPER.arl(0.5, dist="gamma(2.5)", digits=12)


class TestSteadyStates:
    @pytest.mark.parametrize("start", ["conditional", "cyclical"])
    def test_against_simulation(self, start):
        """Each run draws its limits, watches 8 points in control, and then a shifted process."""
        rng, reps = np.random.default_rng(0), 40_000
        limits = np.sort(rng.normal(size=(reps, 30)), axis=1)[:, [5, 24], None]

        def signals(rows, last, shift):
            x = rng.normal(shift, size=(len(rows), 1))
            side = ((x >= limits[rows, 1]) * 1 - (x <= limits[rows, 0]))[:, 0]
            fired = (side != 0) & (side == last[rows])
            last[rows] = side * ~fired  # a signal restarts the chart
            return fired

        last, rows = np.zeros(reps, int), np.arange(reps)
        while len(rows):
            last[rows] = 0
            fired = np.any([signals(rows, last, 0) for _ in range(8)], axis=0)
            rows = rows[fired & (start == "conditional")]  # these try again, with the same limits
        lengths, rows = np.zeros(reps), np.arange(reps)
        while len(rows):
            lengths[rows] += 1
            rows = rows[~signals(rows, last, 1)]
        chart = rl.Precedence(30, 1, 6, rule="2-of-2-kl")
        length = chart.run_length(1, start=start)
        error = length.std() / math.sqrt(reps)
        assert abs(lengths.mean() - length.mean()) < 4 * error < chart.arl(1) - length.mean()
        for t in 1, 2, 5, 20:
            p = length.cdf(t)
            assert abs(np.mean(lengths <= t) - p) < 4 * math.sqrt(p * (1 - p) / reps)

    @pytest.mark.parametrize("start", ["conditional", "cyclical"])
    def test_against_the_closed_form_given_the_limit(self, start):
        def given(x):
            p, now = x, special.ndtr(special.ndtri(x) + 0.5)
            root = (1 - p + math.sqrt((1 - p) * (1 + 3 * p))) / 2 if start == "conditional" else 1
            return (1 + now) / now**2 - p / (root + p) / now

        chart = rl.Precedence(40, 1, 8, rule="2-of-2-dr", sided="lower")
        expected = integrate.quad(lambda x: given(x) * stats.beta.pdf(x, 8, 33), 0, 1, epsabs=0)[0]
        for digits in None, 15:
            assert close(chart.arl(-0.5, start=start, digits=digits), expected)
        assert close(chart.arl(-0.5, start=start, levels=0.2), given(0.2))
        assert close(chart.arl(-0.5, start=start, limits=special.ndtri(0.2)), given(0.2))

    @pytest.mark.parametrize("start", ["conditional", "cyclical"])
    def test_other_routes_and_rules(self, start):
        chart = rl.Precedence(12, 1, 4, 7, rule="2-of-3-dr")  # limits too close for the grid
        length = chart.run_length(start=start)
        assert close(chart.arl(1e-13, dist="laplace", start=start), length.mean())

        def given(p):
            """The ARL and P(T = 1). Outside was neither of two points, the later or the earlier."""
            N = np.array([[1 - p, p, 0], [0, 0, 1 - p], [1 - p, 0, 0]])
            restart = np.outer([0, p, p], [start == "cyclical", 0, 0])
            values, vectors = np.linalg.eig((N + restart).T)
            state = vectors[:, values.real.argmax()].real
            figures = np.array([np.linalg.solve(np.eye(3) - N, np.ones(3)), [0, p, p]])
            return figures @ state / state.sum()

        expected = integrate.quad_vec(lambda p: given(p) * stats.beta.pdf(p, 10, 3), 0, 1, 0, 1e-12)
        assert [length.mean(), length.pmf(1)] == pytest.approx(expected[0], rel=1e-10)
        assert length.ppf(0) == 0
        single = rl.Precedence(125, 5, 7)
        assert close(single.arl(1, start=start), single.arl(1))
        assert rl.Precedence(30, 5, 3, rule="2-of-2-dr").arl(start=start) == math.inf
        with pytest.raises(rl.AccuracyError, match="digits"):
            chart.run_length(start=start, exact=True)
