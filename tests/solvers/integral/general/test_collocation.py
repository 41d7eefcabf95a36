"""The integral equation of users' charts, against references, other solvers and plain loops."""

import math
import random

import mpmath
import numpy as np
import pytest
import update_rules as rules
from scipy import integrate, stats

import exactrl as rl

TEN_DIGITS = {"rel": 1e-10, "abs": 0}


@pytest.mark.parametrize(
    ("chart", "in_control", "shifted", "steady"),
    [
        (rl.Crosier(0.5, 3.73), 167.973589665, 7.91544203625, 7.69889372918),
        (rl.AdaptiveEWMA(0.1, 3, 0.7), 574.811622010, 11.3540678087, 11.0904713804),
        (rl.AdaptiveEWMA(0.1, 9, 0.75, "bisquare"), 100.115257883, 7.77310640107, None),
        (rules.EWMAWithRunsRule(), 135.543004991, 7.83768262068, 7.64013913029),
        (rules.MeanOfTwo(), 230.616730453, 16.8926922126, 16.7205224198),
    ],
    ids=repr,
)
def test_values_that_were_computed_elsewhere(chart, in_control, shifted, steady):
    assert chart.arl([0, 1]) == pytest.approx([in_control, shifted], **TEN_DIGITS)
    if steady:
        assert chart.arl(1, start="conditional") == pytest.approx(steady, **TEN_DIGITS)


def upper_cusum(k, h, **options):
    return rules.UpperCUSUM(k, h, **options), rl.CUSUM(k, h, sided="upper", **options)


def ewma(lam, L, two_sided=True):
    sides = {} if two_sided else {"sided": "upper", "barrier": None}
    return rules.PlainEWMA(lam, L, two_sided), rl.EWMA(lam, L, **sides)


@pytest.mark.parametrize(
    ("pair", "conditions"),
    [
        (upper_cusum(0.5, 4), {"shift": 0.3, "dist": "uniform"}),
        (upper_cusum(0.5, 4), {"shift": 0.3, "dist": "gamma(1.5)"}),
        (upper_cusum(0.5, 4), {"shift": 0.3, "dist": stats.cauchy()}),
        (upper_cusum(1.5, 1), {"dist": "uniform"}),
        (upper_cusum(0.5, 50), {}),
        (upper_cusum(0.5, 4), {"shift": -3}),
        (upper_cusum(0.5, 4), {"shift": 0.5, "tau": 4, "dist": "exponential"}),
        (upper_cusum(0.5, 4), {"shift": 0.5, "start": "cyclical"}),
        (upper_cusum(0.5, 4), {"shift": 0.5, "drift": 0.1, "tau": 5}),
        (upper_cusum(0.5, 4), {"drift": 0.3, "dist": "exponential"}),
        (upper_cusum(1.46, 3.4, statistic="variance", n=4), {"scale": 1.2}),
        (upper_cusum(2.8, 3.4, statistic="range", n=5), {}),
        (ewma(0.1, 2.7), {"shift": 0.3, "dist": "uniform"}),
        (ewma(0.1, 2.7), {"shift": 0.3, "dist": "gamma(0.5)"}),
        (ewma(0.1, 9), {}),
        (ewma(0.005, 2), {}),
        (ewma(0.1, 2.7, False), {"shift": -1}),
        (ewma(0.1, 2.7, False), {"dist": "t(5)"}),
        ((rules.LikelihoodRatios(0.5, 560.37), rl.ShiryaevRoberts(0.5, 560.37)), {"shift": 0.2}),
        (
            (rules.CUSUMOfSquares(1.46, 3.4), upper_cusum(1.46, 3.4, statistic="variance", n=2)[1]),
            {"scale": 1.1},
        ),
    ],
    ids=lambda value: repr(value[0] if isinstance(value, tuple) else list(value)),
)
def test_it_agrees_with_the_solver_that_knows_the_chart(pair, conditions):
    ours, known = (chart.run_length(**conditions) for chart in pair)
    for measure in (lambda T: T.mean(), lambda T: T.std(), lambda T: T.sf(5), lambda T: T.ppf(0)):
        assert measure(ours) == pytest.approx(measure(known), **TEN_DIGITS)


def test_a_drift_away_from_the_limit_may_never_signal():
    ours, known = (chart.run_length(0.5, drift=-0.2) for chart in upper_cusum(0.5, 3))
    assert ours.mean() == math.inf
    assert ours.cdf(math.inf) == pytest.approx(known.cdf(math.inf), **TEN_DIGITS)


def test_bounded_points_that_cannot_reach_the_limit_give_an_infinite_arl():
    length = rules.UpperCUSUM(2, 9).run_length(dist="uniform")
    assert (length.mean(), length.cdf(math.inf)) == (math.inf, 0)


def test_a_sure_signal_has_an_arl_of_no_less_than_one():
    assert rules.UpperCUSUM(0.5, 4).arl(8, scale=0.3) == 1


def test_digits_keep_irrational_constants_exact():
    ours, known = (chart.arl(1, digits=20) for chart in ewma(0.3, 2))
    with mpmath.workdps(30):
        assert abs(ours / known - 1) < 1e-20


def test_digits_place_breakpoints_exactly():
    """For h up to k, the ARL of a CUSUM of exponential points is e^h (1 + e^k - h) - 1.

    Here h is above k, so L has a kink at k, and the reference is the solver for CUSUMs.
    """
    pair = upper_cusum(1.1, 2, statistic="variance", n=3)
    ours, known = (chart.arl(digits=20) for chart in pair)
    small = rules.UpperCUSUM(2, 1.5, statistic="variance", n=3).arl(digits=20)
    with mpmath.workdps(30):
        assert abs(ours / known - 1) < 1e-20
        assert abs(small / (mpmath.exp(1.5) * (mpmath.exp(2) - 0.5) - 1) - 1) < 1e-20


def test_clipped_points_that_land_on_the_limit_do_not_signal():
    """Two points reach 2.4 at most, and three pass it if their clipped sum is above 3.3."""
    length = rules.ClippedCUSUM().run_length(1)
    point = stats.norm(1)

    def third_signals(first, second):
        needed = 3.3 - first - second
        return point.sf(needed) if needed < 1.5 - 1e-12 else 0

    def given(first):
        spread = integrate.quad(
            lambda x: point.pdf(x) * third_signals(first, x), 1.8 - first, 1.5, epsrel=1e-12
        )[0]
        return spread + point.sf(1.5) * third_signals(first, 1.5)

    nodes, weights = np.polynomial.legendre.leggauss(8)
    firsts = 0.9 + 0.6 * nodes
    third = 0.6 * weights @ [point.pdf(x) * given(x) for x in firsts] + point.sf(1.5) * given(1.5)
    assert length.cdf(2) == 0
    assert length.pmf(3) == pytest.approx(third, **TEN_DIGITS)


@pytest.mark.parametrize(
    ("chart", "shift"),
    [
        (rules.ClippedCUSUM(), 0.5),
        (rules.ClippedEWMA(), 1),
        (rules.EWMAOfRoots(), 1.2),
        (rules.Shrinking(), 1),
        (rules.SameSign(), 0.6),
        (rules.TruncatedTest(), 0.7),
        (rules.RandomWalk(), 0.7),
        (rules.VariableIntervalEWMA(), 0.4),
    ],
    ids=repr,
)
def test_awkward_updates_agree_with_a_plain_loop(chart, shift):
    generator = random.Random(1)
    means, errors = rules.looped_totals(chart, lambda n: generator.gauss(shift * n**0.5, 1), 5000)
    length = chart.run_length(shift)
    assert (abs([length.mean(), length.ats(), length.anos()] - means) < 4 * errors).all()


def test_the_logarithm_of_a_variance_is_a_point_with_a_long_tail():
    """As a law of its own, log S^2 goes to the solver for EWMAs."""
    logs = stats.loggamma(2, loc=math.log(1.21 / 2))
    known = rl.EWMA(0.2, 0.75, sided="upper", barrier=None).arl(dist=logs)
    ours = rules.EWMAOfLogs(barrier=False, statistic="variance", n=5).arl(scale=1.1)
    assert ours == pytest.approx(known, **TEN_DIGITS)


def test_times_under_a_drift_tend_to_those_without_one():
    chart = rules.VariableIntervalEWMA()
    steady, drifting = (chart.run_length(1, tau=3, drift=drift) for drift in (0, 1e-13))
    for measure in (lambda T: T.ats(), lambda T: T.ats(adjusted=True), lambda T: T.anos()):
        assert measure(drifting) == pytest.approx(measure(steady), **TEN_DIGITS)


@pytest.mark.parametrize("shift", [0, -0.5])
def test_a_sum_without_a_barrier_is_refused_unless_it_drifts_to_its_limit(shift):
    with pytest.raises(rl.AccuracyError, match="wanders off without bound"):
        rules.RandomWalk().arl(shift)
