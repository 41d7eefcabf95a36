"""Run lengths averaged over estimated parameters, and designs that allow for them."""

import itertools
import json
import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, special, stats
from scipy.optimize import brentq
from support import ROOT, agrees, close

import exactrl as rl
from exactrl.numerics._arithmetic import DOUBLE
from exactrl.solvers._scheme import Scheme

XBAR, EWMA, CUSUM = rl.Shewhart(n=5), rl.EWMA(0.1, 2.7, n=5), rl.CUSUM(0.5, 4.77, n=5)
PHASE1 = {"reference": 25}


@pytest.mark.parametrize(
    ("chart", "conditions", "value"),
    [
        (XBAR, PHASE1, "418.475885039"),
        (XBAR, PHASE1 | {"shift": 1}, "5.05383704808"),
        (XBAR, {"reference": 20, "estimator": "pooled"}, "422.362055183"),
        (EWMA, PHASE1, "226.186877513"),
        (CUSUM, PHASE1, "277.415089"),
        (rl.Shewhart(), {"reference": 100}, "579.855991"),
    ],
)
def test_reference_values(chart, conditions, value):
    assert agrees(chart.arl(**conditions), value)


def test_reference_shares_and_limits():
    assert agrees(XBAR.conditional_arl(reference=25).sf(370), "0.405577513904")
    assert agrees(EWMA.conditional_arl(reference=25).sf(370), "0.16256")
    assert close(rl.Shewhart.design(n=5, reference=25, guarantee=0.9).L, 3.36909253627)


def chi_density(w, df):
    return 2 * df * w * stats.chi2.pdf(df * w * w, df)


def by_plain_rules(function, m, df):
    """The mean of function(u, w) by fixed Gauss rules, for the pooled s."""
    u, across = special.roots_hermitenorm(200)
    w, along = special.roots_legendre(300)
    w = 2 * (w + 1)
    values = function(u[:, None] / math.sqrt(m), w)
    return across @ values @ (2 * along * chi_density(w, df)) / math.sqrt(2 * math.pi)


@pytest.mark.parametrize(("shift", "scale"), [(0, 1), (0.4, 1), (-0.3, 1.4)])
def test_the_whole_distribution_is_a_mixture_of_geometric_ones(shift, scale):
    def p(u, w):
        moved = shift * math.sqrt(5) - u
        return special.ndtr((moved - 3 * w) / scale) + special.ndtr((-moved - 3 * w) / scale)

    def mean(function):
        return by_plain_rules(lambda u, w: function(p(u, w)), 30, 120)

    length = XBAR.run_length(shift, scale=scale, reference=30, estimator="pooled")
    assert close(length.moment(2), mean(lambda p: (2 - p) / p**2))
    assert close(length.pmf(7), mean(lambda p: p * (1 - p) ** 6))
    assert close(length.sf(2000), mean(lambda p: np.exp(2000 * np.log1p(-p))))
    assert close(length.pgf(0.9), mean(lambda p: 0.9 * p / (1 - 0.9 * (1 - p))))
    k = length.ppf(0.9)
    assert mean(lambda p: (1 - p) ** k) <= 0.1 < mean(lambda p: (1 - p) ** (k - 1))
    arls = XBAR.conditional_arl(shift, scale=scale, reference=30, estimator="pooled")
    assert close(arls.var(), mean(lambda p: p**-2) - mean(lambda p: 1 / p) ** 2)


def test_one_estimate_at_a_time():
    def arl(u, w):
        return CUSUM.arl(-u / w / math.sqrt(5), scale=1 / w)

    centre = integrate.quad(lambda u: arl(u, 1) * stats.norm.pdf(u, 0, 0.2), 0, 2, epsrel=1e-11)[0]
    sigma = integrate.quad(lambda w: arl(0, w) * chi_density(w, 100), 0.4, 2.2, epsrel=1e-11)[0]
    assert close(CUSUM.arl(reference=25, estimate="center"), 2 * centre)
    assert close(CUSUM.arl(reference=25, estimate="sigma", estimator="pooled"), sigma)
    arls = CUSUM.conditional_arl(reference=25, estimate="sigma", estimator="pooled")
    assert close(arls.ppf(0.2), arl(0, math.sqrt(stats.chi2.ppf(0.2, 100) / 100)))
    arls = CUSUM.conditional_arl(reference=25, estimate="center")
    assert close(arls.sf(arl(0.1, 1)), 1 - 2 * special.ndtr(-0.5))
    assert close(arls.cdf(arl(1.9, 1)), 2 * special.ndtr(-9.5), 9)


def test_an_arl_that_rises_and_falls_with_the_estimate():
    chart = rl.Shewhart("we1,nelson7", n=5)
    roots = [
        brentq(lambda w: chart.arl(scale=1 / w) - 250, *ends) for ends in ((0.8, 1.1), (1.1, 2))
    ]
    share = np.diff(stats.chi2.cdf(40 * np.square(roots), 40))[0]
    arls = chart.conditional_arl(reference=10, estimate="sigma", estimator="pooled")
    assert close(arls.sf(250), share, 9)
    both, (u, w) = chart.conditional_arl(reference=10, estimator="pooled"), draws(10, 40, 20_000)
    with DOUBLE.active():
        own = chart._scheme().measured(DOUBLE, chart._timeline(), u, 1 / w, lambda x: x.moments(1))
    assert abs(both.sf(250) - (own > 250).mean()) < 4 * math.sqrt(0.25 / 20_000)
    assert close(both.sf(250) + both.cdf(250), 1)


def draws(m, df, size):
    rng = np.random.default_rng(0)
    return rng.normal(0, m**-0.5, size), np.sqrt(rng.chisquare(df, size) / df)


def test_no_user_of_eight_in_a_row_gets_more_than_255():
    arls = rl.Shewhart("we1,we4", n=5).conditional_arl(reference=25)
    assert (arls.sf(255.001), arls.cdf(370)) == (0, 1)
    u, w = (x[:, None] for x in draws(25, 100, 400_000))
    w = w / rl.c4(101)
    p = abs(special.ndtr(u + [-3, 3] * w) - special.ndtr(u))  # of a point within each half
    visits = p * (1 - p**7) / (1 - p)  # the sum of the chances of runs of 1 to 7 there
    own = (1 + visits).prod(axis=1) / (1 - visits.prod(axis=1))
    for arl in 200, 240:
        share = arls.sf(arl)
        assert abs((own > arl).mean() - share) < 4 * math.sqrt(share / 400_000)


@pytest.mark.parametrize(
    "chart",
    [
        rl.EWMA(0.2, 2.8, head_start=1),
        rl.EWMA(0.2, 2.5, sided="lower", barrier=-1),
        rl.EWMA(0.3, 2.5, sided="upper", barrier=None),
        rl.EWMA(1, 3),
        rl.EWMA(0.6, 2.8, varying=True),
        rl.EWMA(0.6, 2.5, sided="lower", barrier=-1, varying=True),
        rl.CUSUM(0.5, 4, head_start=2),
        rl.CUSUM(1, 2, sided="lower", head_start=1),
        rl.Shewhart("we1,we2", head_start=(2.5,)),
        rl.Shewhart(statistic="range", n=4, limits=(None, 5)),
    ],
    ids=repr,
)
def test_many_laws_at_once_equal_one_at_a_time(chart):
    scheme, points = chart._scheme(), chart._timeline(0.3, 1.1)
    offsets = np.array([-1, 0, 0.3, 0.9]) * (chart.statistic == "mean")
    factors = np.array([1.5, 1, 0.5, 0.8])

    def measure(given):
        chances = [
            given.probabilities(DOUBLE, kind, [1, 2, 9, 40]) for kind in ("pmf", "cdf", "sf")
        ]
        return [
            *given.moments(3, 0),
            *given.moments(2, 1),
            given.generating(0.9),
            *itertools.chain(*chances),
        ]

    assert scheme.is_vectorised(points)
    with DOUBLE.active():
        many = scheme.measured(DOUBLE, points, offsets, factors, measure)
        each = Scheme.measured(scheme, DOUBLE, points, offsets, factors, measure)
    np.testing.assert_allclose(many, each, rtol=1e-10)


@pytest.mark.parametrize(
    "chart",
    [
        rl.Shewhart("we1,we2,we3"),
        rl.Shewhart("we1,nelson8"),
        rl.Shewhart("we1,mr@3.686"),
        rl.Shewhart(limits=(None, 3)),
        rl.EWMA(0.2, 2.8),
        rl.EWMA(0.2, 2.5, sided="upper"),
        rl.EWMA(0.2, 2.5, sided="lower", barrier=None),
        rl.CUSUM(0.5, 4),
        rl.CUSUM(0.25, 6, sided="upper", shewhart=2),
        rl.Shewhart(statistic="range", n=4, limits=(None, 4)),
        rl.CUSUM(1.5, 3, statistic="variance", n=3, sided="upper"),
        rl.EWMA(0.4, statistic="sd", n=3, sided="upper", limits=(None, 1.6)),
    ],
    ids=repr,
)
def test_the_rarity_of_a_signal_is_the_growth_of_the_known_arl(chart):
    """The analysis that decides divergence, against ARLs at shrinking scales."""
    errors, root = chart._statistic.errors(1), math.sqrt(chart.n)
    for rest in (-0.3, 0, 0.2) if chart.statistic == "mean" else (0,):
        rate = (
            errors.rate * chart._scheme().large_deviation_rate(np.array([rest], float), errors)[0]
        )
        arls = [chart.arl(rest / root, scale=math.sqrt(rate / depth)) for depth in (75, 150, 300)]
        # The second difference leaves out any power of the scale.
        assert np.diff(np.log(arls), 2)[0] == pytest.approx(75, rel=0.03)


@pytest.mark.parametrize(
    ("chart", "conditions", "order", "least"),
    [
        (rl.Shewhart(), {}, 1, 29),  # 9 (4m - 6) < ((m - 1) d2)^2
        (rl.Shewhart(n=2), {"estimator": "pooled"}, 1, 10),  # 9 < m, and the tie diverges
        (rl.Shewhart(n=3), {"estimator": "pooled"}, 2, 10),
        (rl.Shewhart(n=2), {"estimator": "pooled", "scale": 0.5}, 1, 37),
        (rl.Shewhart("2-of-2@2", n=2), {"estimator": "pooled"}, 1, 9),
        (rl.Shewhart(n=2, limits=(None, 3)), {"estimator": "pooled"}, 1, 11),  # 9 m / (m - 1) < m
        (rl.EWMA(0.1, 2.7, sided="upper", barrier=None), {"estimate": "center"}, 1, 20),
        (rl.CUSUM(0.5, 4, n=2), {"estimator": "pooled", "estimate": "sigma"}, 1, 9),  # 4 k h < m
        (rl.Shewhart("nelson7", n=2), {"estimate": "sigma"}, 1, 16),  # 15 points within a zone
        (rl.Shewhart(statistic="variance", n=3, limits=(None, 6)), {"estimator": "pooled"}, 1, 7),
        (rl.CUSUM(0.5, 1.2, statistic="variance", n=3, sided="lower"), {}, 1, 4),  # 3 low points
    ],
    ids=repr,
)
def test_where_moments_begin_to_be_finite(chart, conditions, order, least):
    assert chart.run_length(reference=least - 1, **conditions).moment(order) == math.inf
    assert chart.run_length(reference=least, **conditions)._law.finite(order)


def test_a_moment_at_the_edge_of_divergence():
    def tail(w):
        return (
            2 * 10 * w * math.exp(stats.chi2.logpdf(10 * w * w, 10) - special.log_ndtr(-3 * w)) / 2
        )

    expected = integrate.quad(tail, 0, 20, points=[1, 3, 6], epsrel=1e-12)[0]
    found = rl.Shewhart(n=2).arl(reference=10, estimate="sigma", estimator="pooled")
    assert close(found, expected)
    assert rl.Shewhart().arl(reference=29) > rl.Shewhart().arl(reference=40) > 370


@pytest.mark.filterwarnings("ignore::exactrl.CensoringWarning")
@pytest.mark.parametrize(
    ("chart", "conditions"),
    [
        (rl.Shewhart(L=2.2), {"reference": 10, "cap": 3000}),
        (
            rl.Shewhart("we1,we2,we4", n=3),
            {"reference": 8, "estimator": "mean-range", "shift": 0.3},
        ),
        (rl.Shewhart("we1,trend-4"), {"reference": 12, "estimate": "center"}),
        (rl.EWMA(0.3, 2.2, n=4, sided="upper"), {"reference": 20, "estimator": "mean-s"}),
        (rl.CUSUM(0.5, 2.5, head_start=1), {"reference": 30, "estimator": "overall", "scale": 1.2}),
        (rl.CUSUM(0.5, 2.5, n=2), {"reference": 15, "estimate": "sigma"}),
        (rl.Shewhart(statistic="range", n=4, L=2), {"reference": 15, "estimator": "mean-range"}),
    ],
    ids=repr,
)
def test_against_simulation_with_a_fresh_phase1_for_each_run(chart, conditions):
    assert (verdict := rl.cross_validate(chart, reps=20_000, rng=1, **conditions)), str(verdict)


@pytest.mark.parametrize("chart", [XBAR, EWMA, CUSUM, rl.Shewhart()], ids=repr)
def test_the_error_of_estimating_falls_as_one_over_m(chart):
    near, far = (chart.arl(reference=m) - chart.arl() for m in (10**5, 10**6))
    assert near / far == pytest.approx(10, rel=0.002)


def test_digits_against_mpmath():
    with mpmath.workdps(35):

        def integrand(w):
            density = 2 * mpmath.mpf(20) ** 20 * w**39 * mpmath.exp(-20 * w * w) / mpmath.gamma(20)
            return density / mpmath.erfc(3 * w / mpmath.sqrt(2))

        expected = mpmath.quad(integrand, [0, 0.5, 1, 1.5, 2, 3, 5])
    found = XBAR.arl(reference=10, estimate="sigma", estimator="pooled", digits=30)
    assert close(found, expected, 30)
    short, long = (XBAR.arl(1, reference=25, digits=digits) for digits in (18, 28))
    assert close(short, long, 18)
    assert agrees(long, "5.05383704808")
    assert agrees(XBAR.conditional_arl(reference=25, digits=14).sf(370), "0.405577513904")


@pytest.mark.parametrize(("chart", "shift"), [(XBAR, 1.5), (rl.EWMA(0.5, 2.5, n=5), 1)], ids=repr)
def test_a_small_sdrl_after_a_shift(chart, shift):
    """Most of the second moment cancels, which floats must survive."""
    conditions = {"reference": 25, "estimator": "pooled"}
    if chart is not XBAR:
        conditions = {"reference": 25, "estimate": "center"}
    quick, sure = (chart.run_length(shift, digits=d, **conditions).std() for d in (None, 14))
    assert close(quick, sure)


def test_digits_of_a_recursion_agree_with_the_fast_path():
    conditions = {"reference": 40, "estimate": "center"}
    chart = rl.EWMA(0.5, 2.5)
    assert close(chart.arl(digits=16, **conditions), chart.arl(**conditions), 11)


@pytest.mark.parametrize(
    ("family", "fixed"),
    [
        (rl.Shewhart, {}),
        (rl.EWMA, {"lam": 0.3, "n": 4}),
        (rl.CUSUM, {"k": 1, "n": 4, "sided": "upper"}),
        (rl.Shewhart, {"statistic": "sd", "n": 4, "limits": "probability", "sided": "upper"}),
    ],
)
def test_designs_meet_their_targets(family, fixed):
    assert close(family.design(**fixed, arl0=200, reference=30).arl(reference=30), 200)
    chart = family.design(**fixed, arl0=200, reference=30, guarantee=0.8)
    assert 0.8 <= chart.conditional_arl(reference=30).sf(200) < 0.8 + 1e-9


def test_a_design_for_the_median():
    chart = rl.Shewhart.design(median=200, reference=25)
    assert chart.run_length(reference=25).median() == 200


def test_the_least_phase1():
    m = XBAR.reference_needed(arl0=300, guarantee=0.9)
    shares = [XBAR.conditional_arl(reference=each).sf(300) for each in (m - 1, m)]
    assert shares[0] < 0.9 <= shares[1]
    with pytest.raises(ValueError, match="no Phase I is enough.*only 370.398"):
        XBAR.reference_needed(arl0=400)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: XBAR.run_length(estimate="center"), "need a reference"),
        (lambda: XBAR.run_length(reference=0), "reference must be from"),
        (lambda: XBAR.run_length(reference=9, estimator="moving-range"), "single values"),
        (lambda: XBAR.run_length(reference=9, dist="t(4)"), "use simulate"),
        (
            lambda: rl.CUSUM(0.5, 4, sided="lower").run_length(reference=9, drift=0.1),
            "use simulate",
        ),
        (lambda: EWMA.run_length(reference=9, states=20), "states or reference"),
        (lambda: rl.EWMA.design(0.1, guarantee=0.9), "guarantee goes with"),
        (lambda: rl.Shewhart.design("we4,we1", reference=25, guarantee=0.9), "no L gives"),
        (lambda: rl.simulate(rl.GCUSUM(0.1, 9), reference=50, estimator="overall"), "no choice"),
    ],
)
def test_bad_combinations(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_an_average_has_no_formula_and_is_never_below_one():
    with pytest.raises(rl.AccuracyError, match="use digits"):
        XBAR.run_length(reference=25, exact=True)
    assert XBAR.arl(10, reference=25) == 1


def test_the_plot_of_the_conditional_arl():
    line = XBAR.conditional_arl(reference=25).plot().lines[0]
    assert np.interp(370, *line.get_data()) == pytest.approx(1 - 0.4055775, abs=0.002)


class TestTheCommand:
    FILE = ROOT / "examples" / "fill_weights.csv"
    MONITOR = "monitor ewma {} --value grams --sample batch --reference 25 --lam 0.1 --format json"

    def record(self, command, line, *paths):
        status, out, err = command(line, *paths)
        assert status == 0, err
        return json.loads(out)

    def test_monitor_says_what_estimating_does(self, command):
        found = self.record(command, self.MONITOR + " --L 2.7", self.FILE)
        assert (found["arl0_for"], found["arl0"]) == ("known parameters", EWMA.arl())
        arls = EWMA.conditional_arl(reference=25).ppf([0.1, 0.5, 0.9])
        assert [found[f"arl0_p{p}"] for p in (10, 50, 90)] == [float(f"{x:.7g}") for x in arls]
        told = self.record(command, self.MONITOR + " --center 500 --sigma 2", self.FILE)
        assert "arl0_for" not in told
        assert told["arl0"] == pytest.approx(370)

    def test_monitor_with_a_guarantee(self, command):
        found = self.record(command, self.MONITOR + " --guarantee 0.9 --sigma 2", self.FILE)
        assert found["arl0_p10"] == 370
        chart = rl.EWMA.design(0.1, n=5, reference=25, guarantee=0.9, estimate="center")
        assert found["L"] == chart.L

    def test_arl_design_table_and_verify(self, command, tmp_path):
        found = self.record(command, "arl shewhart --reference 25 --format json")
        assert (found["arl"], found["median"]) == (
            "inf",
            rl.Shewhart().run_length(reference=25).median(),
        )
        line = "design shewhart --n 5 --reference 25 --guarantee 0.9 --format json"
        found = self.record(command, line)
        assert (found["L"], found["guarantee"]) == pytest.approx((3.36909253627, 0.9))
        path = tmp_path / "table.csv"
        line = "table shewhart --n 5 --reference 20,25 --estimator pooled --format csv --output {}"
        assert command(line, path)[0] == 0
        assert "422.36205518" in path.read_text()
        assert command("verify {}", path)[0] == 0
        path.write_text(path.read_text().replace("422.362", "422.372"))
        assert command("verify {}", path)[0] == 1

    def test_percentiles_and_the_phase1_needed_as_columns(self, command, tmp_path):
        path = tmp_path / "table.csv"
        line = "table shewhart --n 5 --reference 25 --L 2.5,3 --percentiles 10,50 --needed 200,0.9"
        narrow, usual = self.record(command, line + " --format json")
        assert (narrow["reference_needed"], usual["reference_needed"]) == (None, 65)
        arls = XBAR.conditional_arl(reference=25)
        assert [arls.cdf(usual[f"arl_p{p}"]) for p in (10, 50)] == pytest.approx([0.1, 0.5], 1e-9)
        for printed, status in ("131.44", 0), ("131.54", 1):
            path.write_text(f"chart,n,L,reference,arl0_p10\nshewhart,5,3,25,{printed}\n")
            assert command("verify {}", path)[0] == status

    def test_simulate_keeps_its_known_parameter_design(self, command):
        line = "simulate ewma --lam 0.1 --n 5 --reference 25 --estimator pooled --reps 50 --rng 1"
        assert self.record(command, line + " --format json")["L"] == rl.EWMA.design(0.1).L


def test_an_averaged_ewma_to_twenty_digits():
    # The value is from a product of Gauss-Legendre rules over the two estimates, with Nystrom's
    # system at each node solved directly in 128 bits.
    length = rl.EWMA(0.1, 2.7, n=5).run_length(reference=25, digits=20)
    assert close(length.mean(), "226.18687751254735195272", 21)
