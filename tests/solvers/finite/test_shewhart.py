import itertools
import json
import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import agrees, close

import exactrl as rl

ZONAL_NELSON = "nelson1,nelson2,nelson5,nelson6,nelson7,nelson8"


@pytest.mark.parametrize(
    ("rules", "states", "in_control", "shifted"),
    [
        ("we1", 1, "370.3983473450", "43.8946817185"),
        ("we1,we2", 7, "225.4384067416", "20.0050364509"),
        ("we1,we3", 29, "166.0545171305", "12.6643864017"),
        ("we1,we4", 15, "152.7300653395", "14.5781292719"),
        ("we", 215, "91.7507731283", "9.2218599635"),
        (ZONAL_NELSON, 567, "98.1775883455", "9.6977274861"),
        ("trend-6", None, "421.598626031", "421.598626031"),
        ("alternate-14", None, "601.007804022", "601.007804022"),
        ("nelson", None, "73.4799515862", "9.6233380098"),
    ],
)
def test_reference_values(rules, states, in_control, shifted):
    chart = rl.Shewhart(rules=rules)
    assert agrees(chart.run_length(digits=16).mean(), in_control)
    assert close(chart.run_length().mean(), in_control)
    assert close(chart.run_length(shift=1).mean(), shifted)
    assert states is None or len(chart.run_length().chain()) == states


def ends_in_signal(word, x):
    """The rules in plain words, on the last axis of an array of points."""
    if word.startswith(("trend", "alternate")):
        n = int(word.split("-")[1])
        steps = np.diff(x[..., -n:])
        products = steps[..., 1:] * steps[..., :-1] * (1 if word.startswith("trend") else -1)
        return (x.shape[-1] >= n) & (products > 0).all(axis=-1)
    counts, c = word.split("@")
    k, w = map(int, counts.split("-of-"))
    return np.maximum(*((sign * x[..., -w:] > float(c)).sum(axis=-1) for sign in (1, -1))) >= k


def first_signals(rules, x):
    fired = [
        np.any([ends_in_signal(word, x[:, :t]) for word in rules.split(",")], axis=0)
        for t in range(1, x.shape[1] + 1)
    ]
    return np.where(np.any(fired, axis=0), np.argmax(fired, axis=0) + 1, x.shape[1] + 1)


WORDS = st.sampled_from(
    [
        "1-of-1@2",
        "2-of-3@1",
        "2-of-2@1",
        "3-of-3@0",
        "3-of-4@0",
        "trend-3",
        "trend-4",
        "alternate-3",
        "alternate-5",
    ]
)


@settings(max_examples=25)
@given(st.lists(WORDS, min_size=1, max_size=3, unique=True))
def test_zones_and_order_together_equal_enumeration(words):
    """Sorted points fall into zones by a multinomial, and are dealt out in any order."""
    rules, t = ",".join(words), 5
    edges = np.array([-3, -2, -1, 0, 1, 2, 3])
    chances = np.diff(stats.norm.cdf([-np.inf, *edges[1:-1], np.inf], 0.4, 1.3))
    orders = np.array(list(itertools.permutations(range(t))))
    pmf = np.zeros(t + 2)
    for zones in itertools.combinations_with_replacement(range(6), t):
        points = edges[list(zones)] + np.arange(1, t + 1) / 10
        weight = stats.multinomial.pmf(np.bincount(zones, minlength=6), t, chances) / len(orders)
        pmf += weight * np.bincount(first_signals(rules, points[orders]), minlength=t + 2)
    length = rl.Shewhart(rules).run_length(0.4, scale=1.3)
    np.testing.assert_allclose(length.pmf(np.arange(t + 1)), pmf[:-1], rtol=1e-10)
    assert close(length.sf(t), pmf[-1])


@settings(max_examples=40)
@given(st.lists(WORDS, min_size=1, max_size=3, unique=True), st.randoms(use_true_random=False))
def test_monitor_follows_the_rules(words, draw):
    x = np.array([[draw.randint(-5, 5) / 2 for _ in range(12)]])  # with ties and points on lines
    first = rl.Shewhart(words).monitor(x[0]).first_signal
    assert (first or 13) == first_signals(",".join(words), x)[0]


def test_order_rules_have_closed_forms():
    with mpmath.workdps(60):
        zigzag = 2 * (mpmath.tan(1) + mpmath.sec(1)) - 2  # alternating permutations
        assert close(rl.Shewhart("trend-3").run_length(digits=50).mean(), zigzag, 50)
        assert close(rl.Shewhart("alternate-3").run_length(digits=50).mean(), 2 * mpmath.e - 2, 50)
    assert rl.Shewhart("trend-3").run_length(exact=True).sf(7) == Fraction(2 * 272, 5040)
    assert close(rl.Shewhart("alternate-3").run_length().sf(30), Fraction(2, math.factorial(30)))
    assert rl.Shewhart("trend-3,alternate-3").run_length().var() == 0


def test_a_rule_on_order_with_a_limit_has_exact_probabilities():
    """Three points within the limits are in each of their six orders alike, and two are trends."""
    inside = sympy.erf(3 / sympy.sqrt(2))
    survival = rl.Shewhart("we1,trend-3").run_length(exact=True).sf(3)
    assert sympy.expand(survival - inside**3 * sympy.Rational(4, 6)) == 0


def test_a_huge_arl_keeps_ten_digits():
    assert close(rl.Shewhart(L=9).run_length().mean(), 1 / mpmath.erfc(9 / mpmath.sqrt(2)))
    for chart in rl.Shewhart("we1,we2,we3", L=14), rl.Shewhart("trend-18,we1,we2", L=9):
        assert chart.run_length().mean() > 1e15
        assert close(chart.run_length().mean(), chart.run_length(digits=30).mean())
    rate = 2 * (Fraction(1, math.factorial(22)) - Fraction(1, math.factorial(23)))  # runs begin
    assert close(rl.Shewhart("trend-22").run_length().mean(), 1 / rate)


def test_the_series_agrees_with_the_chain_where_order_cannot_matter():
    options = {"shift": 0.7, "dist": "gamma(2)"}
    for start in "zero", "conditional", "cyclical":
        chain = rl.Shewhart("we1,we2", head_start=[2.5]).run_length(start=start, **options)
        series = rl.Shewhart("we1,we2,alternate-90", head_start=[2.5]).run_length(
            start=start, **options
        )
        for name, at in ("moment", 3), ("pmf", 500), ("cdf", 500), ("sf", 500), ("pgf", 0.9):
            assert close(getattr(series, name)(at), getattr(chain, name)(at))
        assert close(series.causes()["we2"], chain.causes()["we2"])


def test_refinement_gives_the_digits_of_the_direct_method(monkeypatch):
    chart = rl.Shewhart("we,trend-5")
    refined = chart.run_length(1.5, digits=22).var()
    monkeypatch.setattr(type(chart.run_length()._law), "_can_refine", lambda _: False)
    assert close(refined, chart.run_length(1.5, digits=22).var(), 22)


@pytest.mark.parametrize("start", ["head", "conditional", "cyclical"])
def test_starts_with_a_trend_against_simulation(start):
    rules, rng, reps = "1-of-1@2,trend-4", np.random.default_rng(0), 200_000
    if start == "head":
        past = np.tile([0.5, -0.8, 0.3], (reps, 1))
        length = rl.Shewhart(rules, head_start=past[0]).run_length(1)
    else:
        past, kept = np.full((reps, 4), np.nan), np.ones(reps, bool)
        for _ in range(12):
            past = np.column_stack([past[:, 1:], rng.normal(size=reps)])
            signal = np.any([ends_in_signal(word, past) for word in rules.split(",")], axis=0)
            past[signal], kept = np.nan, kept & ~signal
        past = past[kept if start == "conditional" else slice(None), 1:]
        length = rl.Shewhart(rules).run_length(1, start=start)
    times = first_signals(rules, np.hstack([past, rng.normal(1, size=(len(past), 6))])) - 3
    for t in 1, 2, 6:
        p = length.cdf(t)
        assert abs(np.mean(times <= t) - p) < 4 * math.sqrt(p * (1 - p) / len(times))


def test_steady_states_of_a_trend_obey_renewal_theory():
    chart = rl.Shewhart("we1,trend-5")
    zero, steady = chart.run_length(), chart.run_length(start="conditional")
    residual = (zero.moment(2) / zero.mean() + 1) / 2
    assert close(chart.run_length(start="cyclical").mean(), residual)
    assert close(steady.mean(), 1 / steady.pmf(1))
    assert close(chart.run_length(1e-13, start="cyclical").mean(), residual)


def test_distributions_scales_and_subgroups():
    assert close(rl.Shewhart(n=4).arl(0.5), rl.Shewhart().arl(1))
    assert close(rl.Shewhart().arl(scale=1.5), 0.5 / stats.norm.sf(2))
    assert close(rl.Shewhart().arl(dist=stats.t(4)), 0.5 / stats.t(4).sf(3))
    assert close(rl.Shewhart().arl(dist="t(4)"), 0.5 / stats.t(4).sf(3 * 2**0.5))
    assert close(rl.Shewhart().arl(dist="gamma(1)"), math.exp(4))
    assert close(rl.Shewhart().arl(dist=stats.weibull_min(2)), math.exp(9))
    assert rl.Shewhart().arl(dist="uniform") == math.inf
    assert rl.Shewhart("we").run_length(60).mean() == 1


@pytest.mark.parametrize("dist", ["normal", "uniform", "gamma(1)"])
@pytest.mark.filterwarnings("ignore::exactrl.DistWarning")
def test_a_curve_equals_its_points(dist):
    chart, shifts = rl.Shewhart("we1,we3", n=3), [-50, -1, 0, 0.3, 2]
    expected = [chart.run_length(shift, dist=dist).mean() for shift in shifts]
    np.testing.assert_allclose(chart.arl(shifts, dist=dist), expected, rtol=1e-11)


def test_a_formula_in_the_shift():
    delta, chart = sympy.Symbol("delta"), rl.Shewhart("we1,we2")
    formula = chart.run_length(delta).mean()
    assert close(formula.subs(delta, 1).evalf(40), chart.run_length(1, digits=35).mean(), 35)
    assert rl.Shewhart("we4").run_length(exact=True).mean() == 255


class TestDesign:
    def test_targets(self):
        assert close(rl.Shewhart.design("we1", arl0=500).L, stats.norm.isf(0.001))
        assert close(rl.Shewhart.design("we", arl0=200).run_length().mean(), 200)
        assert close(rl.Shewhart.design("we1,trend-6", arl0=50, dist="t(4)").arl(dist="t(4)"), 50)
        assert rl.Shewhart.design("we1,we2", median=200).run_length().median() == 200
        assert close(rl.Shewhart.design("we1,we2", quantile=(0.05, 30)).run_length().cdf(30), 0.05)

    @pytest.mark.parametrize(
        ("rules", "message"),
        [
            ("we", "cap it at an ARL0 of 255"),
            ("we1,nelson7", "at most an ARL0 of 311.6"),
            ("trend-6", "421.5986 whatever L is"),
        ],
    )
    def test_a_cap(self, rules, message):
        with pytest.raises(ValueError, match=message):
            rl.Shewhart.design(rules, arl0=370)


class TestConventions:
    def signals(self, rules, data, **options):
        return [tuple(signal) for signal in rl.Shewhart(rules).monitor(data, **options).signals]

    def test_a_point_beyond_three_sigma_counts_towards_two_of_three(self):
        assert self.signals("we", [3.5, 0, 2.1]) == [(1, "we1", (1,)), (3, "we2", (1, 3))]

    def test_a_window_need_not_be_full_and_only_a_counted_point_signals(self):
        assert self.signals("we2", [2.5, 2.5, 0]) == [(2, "we2", (1, 2))]

    def test_a_point_on_the_centre_line_is_on_neither_side(self):
        assert self.signals("we4", [1] * 4 + [0] + [1] * 7) == []
        assert self.signals("we4", [0] + [1] * 8) == [(9, "we4", tuple(range(2, 10)))]

    def test_a_point_on_a_line_is_not_beyond_it_despite_rounding(self):
        assert self.signals("we1", [10.3], center=10, sigma=0.1) == []
        assert self.signals("1-of-1", [9.7], center=10, sigma=0.1) == [(1, "1-of-1", (1,))]
        assert self.signals("nelson7", [1, -1] * 7 + [0])[0][0] == 15

    def test_equal_neighbours_break_a_trend(self):
        assert self.signals("trend-4", [1, 2, 2, 3, 4]) == []
        assert self.signals("trend-4", [1, 2, 2, 3, 4, 5]) == [(6, "trend-4", (3, 4, 5, 6))]

    def test_nelson_8_needs_no_change_of_side(self):
        assert self.signals("nelson8", [1.5] * 8)[0][0] == 8

    def test_a_missing_value(self):
        with pytest.raises(ValueError, match="row 2"):
            self.signals("we2", [2.5, math.nan, 0, 2.5])
        with pytest.warns(rl.DataWarning):
            assert self.signals("we2", [2.5, None, 0, 2.5], missing="skip") == [(4, "we2", (1, 4))]

    def test_a_head_start(self):
        assert rl.Shewhart("we2", head_start=[2.5]).monitor([2.2]).signals[0].points == (0, 1)
        with pytest.raises(ValueError, match="contain a signal"):
            rl.Shewhart("we2", head_start=[2.5, 2.5])


@pytest.mark.parametrize("n", [1, 4])
def test_sigma_is_estimated_without_bias(n):
    chart, rng = rl.Shewhart(n=n), np.random.default_rng(0)
    runs = [chart.monitor(np.zeros((1, n)), rng.normal(5, 2, (3, n))) for _ in range(3000)]
    sigmas = np.array([np.ptp(run.limits) / 6 * n**0.5 for run in runs])
    assert abs(sigmas.mean() - 2) < 4 * stats.sem(sigmas)


def test_the_command_on_piston_rings(command, data):
    line = "monitor shewhart {} --value diameter --sample sample --reference 25 --rules we"
    result = json.loads(command(line + " --format json", data / "pistonrings.csv")[1])
    assert (result["first_signal"], result["fired"]) == (10, "we2,we3")
    assert agrees(result["lcl"], "73.988")
    assert agrees(result["ucl"], "74.014")
    assert agrees(result["arl0"], "91.75")
