"""Users' charts with finitely many states, against formulas and the solvers for runs rules."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
import update_rules as rules
from scipy import stats

import exactrl as rl

TEN_DIGITS = {"rel": 1e-10, "abs": 0}


class TwoOfThree(rl.RecursiveChart):
    """The first two of the Western Electric rules."""

    def start(self):
        return 0, 0

    def update(self, sides, x):
        side = 1 if x > 2 else -1 if x < -2 else 0
        fired = "we1" if abs(x) > 3 else "", "we2" if side and side in sides else ""
        return (sides[1], side), fired


@pytest.mark.parametrize(
    ("chart", "values"),
    [
        (rl.Synthetic(2.164, 3), (370.333154373, 24.9829817406, 32.6471139995)),
        (rl.Synthetic(2.6, 47, True), (495.201165679, 19.5805109621, 35.8317107033)),
        (rl.RunSum((0, 1, 2, 4), 4), (95.0528364800, 8.18919731899, 7.73413155806)),
    ],
    ids=repr,
)
def test_values_that_were_computed_elsewhere(chart, values):
    found = [chart.arl(), chart.arl(1), chart.arl(1, start="conditional")]
    assert found == pytest.approx(values, **TEN_DIGITS)


@pytest.mark.parametrize(
    "conditions",
    [
        {"shift": 1, "scale": 1.2},
        {"shift": 1, "start": "cyclical"},
        {"shift": 0.5, "tau": 2, "dist": "t(4)"},
        {"shift": 0.5, "dist": "uniform"},
        {"drift": 0.1, "start": "conditional"},
    ],
    ids=str,
)
def test_runs_rules_written_as_an_update(conditions):
    ours, known = (x.run_length(**conditions) for x in (TwoOfThree(), rl.Shewhart("we1,we2")))
    for measure in (lambda T: T.mean(), lambda T: T.std(), lambda T: T.cdf(7)):
        assert measure(ours) == pytest.approx(measure(known), **TEN_DIGITS)


def test_named_signals_are_told_apart_and_equal_states_merged():
    ours, known = TwoOfThree().run_length(1), rl.Shewhart("we1,we2").run_length(1)
    assert list(ours.causes().values()) == pytest.approx(list(known.causes().values()), rel=1e-10)
    assert list(ours.causes()) == ["we1", "we2"]
    assert len(ours.chain()) == len(known.chain())


def test_the_synthetic_chart_has_its_textbook_formula():
    d = sympy.Symbol("d")
    root = sympy.sqrt(2) / 2
    beyond = 1 - (sympy.erf(root * (2 - d)) - sympy.erf(root * (-d - 2))) / 2
    assert rl.Synthetic(2, 3).run_length(d).check(1 / (beyond * (1 - (1 - beyond) ** 3)))


def test_digits_for_a_condition_that_is_not_linear():
    class Likelihood(rl.RecursiveChart):
        def start(self):
            return 0

        def update(self, state, x):
            return 0, np.exp(-x * x / 2) < 0.01

    with mpmath.workdps(40):
        truth = 1 / mpmath.erfc(mpmath.sqrt(mpmath.log(100)))
        assert abs(Likelihood().arl(digits=30) / truth - 1) < 1e-30


def test_times_and_observations_of_the_adaptive_shewhart_chart():
    timed = rl.AdaptiveShewhart(L=3, warning=0.67, intervals=(1.9, 0.1))
    sized = rl.AdaptiveShewhart(L=3, warning=1, sizes=(2, 9))
    assert [timed.arl(1), timed.ats(1)] == pytest.approx([43.8946817185, 31.7288222699], rel=1e-10)
    assert sized.arl(0.5) == pytest.approx(24.6053660243, **TEN_DIGITS)
    assert sized.anos(0.5) == pytest.approx(140.641561044, **TEN_DIGITS)
    assert float(sized.anos(0.5, exact=True)) == pytest.approx(140.641561044, **TEN_DIGITS)


def test_the_adjusted_time_has_the_closed_form_of_independent_intervals():
    """The wait for the next sample is E[d^2] / 2 E[d] in control, and ARL - 1 intervals follow."""
    intervals = np.array([1.9, 0.1])

    def chances(shift):
        calm, inside = (stats.norm.cdf(x - shift) - stats.norm.cdf(-x - shift) for x in (0.67, 3))
        return np.array([calm, inside - calm])

    wait = chances(0) @ intervals**2 / (2 * chances(0) @ intervals)
    truth = wait + chances(1) @ intervals / (1 - chances(1).sum())
    chart = rl.AdaptiveShewhart(L=3, warning=0.67, intervals=intervals)
    assert chart.ats(1, adjusted=True) == pytest.approx(truth, **TEN_DIGITS)


def test_a_fixed_sample_size_counts_in_the_observations():
    chart = rl.Synthetic(2.164, 3, n=5)
    assert chart.anos(0.5) == pytest.approx(5 * chart.arl(0.5), **TEN_DIGITS)
    assert chart.arl(0.5) == pytest.approx(rl.Synthetic(2.164, 3).arl(0.5 * math.sqrt(5)))


def test_a_cusum_of_counts_is_the_chain_of_brook_and_evans():
    """The sum of x - 4.5 takes the values 0, 0.5, ..., 6, of which the last is no signal."""
    sums, counts = np.arange(13), np.arange(60)
    matrix = np.zeros((13, 13))
    for s in sums:
        following = np.maximum(s + 2 * counts - 9, 0)
        np.add.at(
            matrix[s], following[following <= 12], stats.poisson.pmf(counts, 4)[following <= 12]
        )
    truth = np.linalg.solve(np.eye(13) - matrix, np.ones(13))[0]
    chart = rules.UpperCUSUM(4.5, 6, statistic="poisson(4)")
    assert chart.arl() == pytest.approx(truth, **TEN_DIGITS)
    assert sorted(map(sympy.Rational, chart.run_length().chain().states)) == list(sums / sympy.S(2))


def test_decimals_that_floats_cannot_hold_give_an_exact_chain():
    options = {"statistic": "binomial(5,0.2)"}
    ours = rules.UpperCUSUM(1.3, 2.1, **options).arl(exact=True)
    assert ours == rl.CUSUM(1.3, 2.1, sided="upper", **options).arl(exact=True)


def test_a_count_far_from_zero_is_cut_at_the_right_values():
    class Wide(rl.RecursiveChart):
        def start(self):
            return 0

        def update(self, state, x):
            return 0, abs(x - 1e6) > 2777

    count = stats.poisson(1e6)
    truth = 1 / (count.sf(1_002_777) + count.cdf(997_222))
    assert Wide(statistic="poisson(1000000)").arl() == pytest.approx(truth, rel=1e-9)


def test_a_sign_chart_may_vary_its_sample_size():
    chart = rl.AdaptiveShewhart(L=4, warning=1, sizes=(3, 6), statistic="sign")
    # Three signs add up to 1 or 3 in size, and six to 0, 2, 4 or 6.
    known = rl.MarkovChain([[6 / 8, 2 / 8], [20 / 64, 42 / 64]]).run_length()
    assert chart.arl() == pytest.approx(known.mean(), **TEN_DIGITS)


class _Gapped(rl.RecursiveChart):
    """Signals on one count alone, which is found by a condition that is not monotone."""

    count: int
    squared: bool

    def start(self):
        return 0

    def update(self, s, x):
        if self.squared:
            return 0, (x - self.count) ** 2 < 0.5
        return 0, x == self.count


@pytest.mark.parametrize("squared", [False, True])
@pytest.mark.parametrize("count", [987, 1001, 1002])
def test_a_single_count_that_signals_is_not_missed(count, squared):
    arl = _Gapped(count, squared, statistic="poisson(1000)").arl()
    assert arl == pytest.approx(1 / stats.poisson.pmf(count, 1000), rel=1e-10)


class _UpperSum(rl.RecursiveChart):
    """Page's sum, with everything multiplied by the root of `square`."""

    k: float
    h: float
    square: float = 1

    def start(self):
        return 0

    def update(self, s, x):
        s = max(0, s + np.sqrt(self.square) * (x - self.k) if self.square > 1 else s + x - self.k)
        return s, s > np.sqrt(self.square) * self.h


@pytest.mark.parametrize("square", [1, 2])
def test_sums_with_endless_decimals_meet_again(square):
    k, h, statistic = Fraction(1, 23), Fraction(59, 23), "binomial(1,0.02)"
    length = _UpperSum(k, h, square, statistic=statistic).run_length()
    assert len(length.chain().states) == 60
    assert length.mean() == pytest.approx(1851.57237307, rel=1e-11)
