"""Exact results against enumeration, closed forms and the paper's Theorem 1."""

import itertools
import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from support import close, first_signal, satisfied

import exactrl as rl


def zone_chances(chart, count):
    """The chance of each sequence of zones, by Polya's urn over single observations."""
    cuts = [0, chart.a or 0, chart.b or chart.m + 1, chart.m + 1]
    urn = np.diff(cuts).tolist()
    splits = [s for s in itertools.product(range(chart.n + 1), repeat=3) if sum(s) == chart.n]
    chances = {}
    for samples in itertools.product(splits, repeat=count):
        ways = math.prod(
            math.factorial(chart.n) // math.prod(map(math.factorial, s)) for s in samples
        )
        totals = map(sum, zip(*samples, strict=True))
        top = math.prod(math.prod(range(u, u + k)) for u, k in zip(urn, totals, strict=True))
        bottom = math.prod(range(chart.m + 1, chart.m + 1 + count * chart.n))
        zones = tuple(-1 if s[0] >= chart.j else int(s[0] + s[1] < chart.j) for s in samples)
        chances[zones] = chances.get(zones, 0) + Fraction(ways * top, bottom)
    return chances


@pytest.mark.parametrize(
    "rule", ["1-of-1", "2-of-2-dr", "2-of-2-kl", "2-of-4-kl", "3-of-4-dr", "2-of-2-kl,3-of-4-dr"]
)
@pytest.mark.parametrize(
    "limits", [{"a": 3, "b": 8}, {"a": 4, "sided": "lower"}, {"b": 6, "sided": "upper"}]
)
def test_probabilities_equal_enumeration(rule, limits):
    chart = rl.Precedence(11, 3, j=1, rule=rule, **limits)
    chances = zone_chances(chart, 4)
    exact, double = chart.run_length(exact=True), chart.run_length()
    for t in range(1, 5):
        pmf = sum(p for zones, p in chances.items() if first_signal(rule, zones) == t)
        sf = sum(p for zones, p in chances.items() if (first_signal(rule, zones) or 9) > t)
        assert (exact.pmf(t), exact.sf(t), exact.cdf(t)) == (pmf, sf, 1 - sf)
        assert close(double.pmf(t), pmf)
        assert close(double.sf(t), sf)
    assert chart.far() == sum(p for zones, p in chances.items() if satisfied(rule, zones))


def test_theorem_1_equals_the_chain():
    chart = rl.Precedence(40, 7, 3, 25, j=2, rule="2-of-2-dr")
    steps = np.arange(25)
    assert list(chart.theorem1_pmf(steps, exact=True)) == list(
        chart.run_length(exact=True).pmf(steps)
    )
    assert close(chart.theorem1_pmf(60), chart.run_length().pmf(60))
    assert close(chart.theorem1_pmf(7, 0.5), chart.run_length(0.5).pmf(7))
    with pytest.raises(ValueError, match="2-of-2-dr"):
        rl.Precedence(40, 7, 3).theorem1_pmf(3)


@pytest.mark.parametrize(("m", "a", "b"), [(10, 2, 8), (100_000, 3, 99_999), (30, 14, 15)])
def test_single_observations_have_closed_forms(m, a, b):
    """With n = 1 the chance of a signal is Beta(s, m + 1 - s), whose inverse moments are known."""
    s = a + m + 1 - b
    first, second = Fraction(m, s - 1), Fraction(m * (m - 1), (s - 1) * (s - 2))
    for digits in None, 100:
        length = rl.Precedence(m, 1, a, b).run_length(digits=digits)
        assert close(length.mean(), first, digits or 10)
        assert close(length.var(), 2 * second - first - first**2, digits or 10)
    assert close(rl.Precedence(m, 1, a, b, rule="2-of-2-dr").run_length().mean(), first + second)
    spread = rl.Precedence(m, 1, a, b).conditional_arl()
    assert close(spread.var(), second - first**2)


def test_far_tail_and_its_quantile():
    length = rl.Precedence(20, 1, 1).run_length()  # P(T > t) = 19 * 20 / ((19 + t) (20 + t))
    for t in 10**3, 10**9, 10**18:
        assert close(length.sf(t), Fraction(380, (19 + t) * (20 + t)))
    t = int(length.isf(1e-12))
    assert (19 + t) * (20 + t) >= 380 * 10**12 > (18 + t) * (19 + t)


@pytest.mark.parametrize("options", [{}, {"digits": 25}, {"exact": True}])
def test_a_quantile_on_a_step_of_the_distribution_function(options):
    length = rl.Precedence(3, 1, 1).run_length(**options)  # P(T <= 1, 2, 3) = 1/2, 7/10, 4/5
    assert list(length.ppf([0, 0.5, 0.5000001, 0.7, 0.8])) == [0, 1, 2, 2, 3]
    assert float(length.ppf(1)) == math.inf


def test_given_limits_follow_equations_15_and_18():
    low, high = Fraction(1, 10), Fraction(4, 5)
    pl, pu = (x**3 * (10 - 15 * x + 6 * x * x) for x in (low, 1 - high))
    p = pl + pu
    dr = rl.Precedence(50, 5, 8, rule="2-of-2-dr").run_length(levels=(0.1, 0.8), exact=True)
    assert dr.mean() == (1 + p) / p**2
    assert dr.var() == (1 - 5 * (1 - p) * p**2 - p**5) / ((1 - p) ** 2 * p**4)
    kl = rl.Precedence(50, 5, 8, rule="2-of-2-kl")
    arl = 1 / (pl**2 / (1 + pl) + pu**2 / (1 + pu))
    assert kl.run_length(levels=(0.1, 0.8), exact=True).mean() == arl
    assert close(kl.run_length(levels=(0.1, 0.8), digits=60).mean(), arl, 60)
    from scipy import stats

    assert close(kl.run_length(limits=(1, 8), dist=stats.uniform(0, 10)).mean(), arl)
    assert close(kl.run_length(limits=stats.norm.ppf([0.1, 0.8])).mean(), arl)


def test_limits_that_cannot_be_reached_never_signal():
    length = rl.Precedence(50, 5, 8).run_length(limits=(-2, 2), dist="uniform")
    assert (length.mean(), length.median(), length.cdf(1000)) == (math.inf, math.inf, 0)


def test_types_of_results_and_the_callers_precision():
    chart = rl.Precedence(125, 5, 7)
    with mpmath.workdps(7):
        long = chart.run_length(digits=40).mean()
        assert mpmath.mp.dps == 7
    assert isinstance(long, mpmath.mpf)
    assert type(chart.run_length().pmf(3)) is float
    assert isinstance(chart.run_length(exact=True).pmf(3), sympy.Rational)
    assert abs(chart.run_length().mean() - long) <= chart.run_length().error < 1e-10 * long
    assert rl.Precedence(10, 5, 1).run_length(exact=True).mean() is sympy.oo
    with pytest.raises(rl.AccuracyError, match="not rational"):
        chart.run_length(exact=True).mean()
    with pytest.raises(rl.AccuracyError, match="not rational"):
        chart.run_length(1, exact=True)
    with pytest.raises(ValueError, match="use digits"):
        chart.run_length(exact=True).pmf(10**6)


def test_methods_agree_with_each_other():
    length = rl.Precedence(200, 5, 30, rule="2-of-3-kl").run_length(2, dist="laplace")
    steps = np.arange(1, 400)
    pmf = length.pmf(steps)
    assert length.sf(399) < 1e-20
    np.testing.assert_allclose(length.cdf(steps[:30]), np.cumsum(pmf[:30]), rtol=1e-10)
    tails = np.cumsum(pmf[::-1])[::-1] + length.sf(399)
    np.testing.assert_allclose(length.sf(steps[:20]), tails[1:21], rtol=1e-10)
    for order in 1, 2, 3, 4:
        assert close(length.moment(order), pmf @ steps.astype(float) ** order)
    assert list(length.isf(length.sf(steps[1:9]))) == list(steps[1:9])
    near = steps[1:9][length.sf(steps[1:9]) > 1e-6]  # further out, a float near 1 is too coarse
    assert list(length.ppf(length.cdf(near))) == list(near) == [2, 3, 4, 5]
    assert length.pmf([[2.5, -1], [math.inf, 1]]).tolist() == [[0, 0], [0, 0]]
    assert list(length.cdf([2.5, math.inf, -math.inf])) == [length.cdf(2), 1, 0]
