"""Proved bounds: they hold the reference values, and they can fail."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from flint import acb, arb, fmpq
from scipy import stats

import exactrl as rl
from exactrl.numerics._arithmetic import Ball
from exactrl.runlength._bounds import proof_of
from exactrl.solvers.proofs._beta_average import beta_average, gauss_jacobi
from exactrl.solvers.proofs._discs import Discs
from exactrl.solvers.proofs._normal_kernel import NormalKernel
from exactrl.solvers.proofs._recursions import standardised
from exactrl.statistics._law import Gaussian

AR = Ball(25, 20, 160)
EWMA_ARL = "368.99373398058483797811899893644"
PRECEDENCE_ARL = "464.38080034475856292567885051946"
PRECEDENCE = rl.Precedence(125, 5, 19, rule="2-of-2-dr")


def exactly(end):
    return Fraction(end) if isinstance(end, float) else int(end.man) * Fraction(2) ** int(end.exp)


def holds(ends, value, slack=0):
    low, high = map(exactly, ends)
    return low * (1 - Fraction(slack)) <= value <= high * (1 + Fraction(slack))


@pytest.mark.parametrize(
    ("chart", "reference"), [(rl.EWMA(0.1, 2.7), EWMA_ARL), (PRECEDENCE, PRECEDENCE_ARL)]
)
def test_reference_values(chart, reference):
    length = chart.run_length()
    low, high = map(exactly, length.bounds(30))
    assert 0 < high - low < low / 10**30
    assert abs(low - Fraction(reference)) < Fraction(1, 10**28)
    ends = length.bounds()
    assert all(type(end) is float for end in ends)
    assert holds(ends, Fraction(reference))


def test_floats_are_rounded_outwards():
    low, high = rl.MarkovChain([[Fraction(7, 10)]]).run_length().bounds(14)
    assert Fraction(low) < Fraction(10, 3) < Fraction(high)
    assert high == np.nextafter(low, 4)


@pytest.mark.parametrize("start", ["zero", "cyclical"])
def test_a_chain_holds_its_exact_values(start):
    chain = rl.MarkovChain([[0.5, 0.3, 0], [0.1, 0.2, 0.6], [0.9, 0, 0.099]])
    exact, length = chain.run_length(start=start, exact=True), chain.run_length(start=start)
    for of, at in [("mean", None), ("var", None), ("moment", 4), ("pmf", 3), ("sf", 900)]:
        value = getattr(exact, of)(*([at] if at else []))
        assert holds(length.bounds(40, of=of, at=at), Fraction(value.p, value.q))


def test_an_irrational_chance_is_enclosed():
    ends = rl.MarkovChain([[1 - sympy.exp(-3)]]).run_length(digits=5).bounds(1000)
    with mpmath.workdps(1100):
        assert ends[0] < mpmath.exp(3) < ends[1]


def test_degenerate_run_lengths():
    assert rl.MarkovChain([[0.5, 0.25], [0, 1]]).run_length().bounds() == (math.inf, math.inf)
    assert rl.MarkovChain([[0, 1], [0, 0]]).run_length().bounds(of="std") == (0, 0)
    assert rl.Precedence(50, 5, 1).run_length().bounds() == (math.inf, math.inf)
    assert PRECEDENCE.run_length().bounds(of="cdf", at=1) == (0, 0)


def test_closed_forms():
    """With lam = 1 an EWMA is a Shewhart chart, and with n = 1 a precedence ARL is a fraction."""
    with mpmath.workdps(60):
        p = mpmath.ncdf(-2.5)
        one_sided = rl.EWMA(1, 3, sided="upper", barrier=-math.inf)
        for chart in (one_sided, rl.Shewhart(limits=(None, 3))):
            length = chart.run_length(0.5)
            assert holds(length.bounds(25, of="var"), exactly((1 - p) / p**2))
            assert holds(length.bounds(25, of="sf", at=5000), exactly((1 - p) ** 5000))
    assert holds(rl.Precedence(20, 1, 2).run_length().bounds(40), Fraction(20, 3))


def test_an_arl_beyond_floats():
    low, high = rl.Shewhart(L=40).run_length().bounds()
    with mpmath.workdps(40):
        assert low < 1 / (2 * mpmath.ncdf(-40)) < high


@pytest.mark.parametrize(
    "chart",
    [
        rl.EWMA(0.1, 2.7),
        rl.EWMA(0.3, 2.5, sided="upper", barrier=-math.inf),
        rl.CUSUM(0.5, 4, sided="upper"),
        rl.ShiryaevRoberts(0.5, 50),
    ],
)
def test_a_poor_solution_widens_the_bounds_or_has_none(chart):
    """The truth comes from the ordinary solver, which shares no nodes with the proof."""
    length = chart.run_length(digits=20)
    with AR.active():
        first, second, tail = (
            arb(fmpq(*exactly(x).as_integer_ratio())) * arb(1, 1e-19)
            for x in (length.mean(), length.moment(2), length.sf(30))
        )
        truths = [first, (first + second) / 2]
        recursion, start = standardised(AR, chart._scheme(), Gaussian())
        radii = []
        for size in (4, 8, 12, 16, 20, 24, 32, 48, 64):
            kernel = NormalKernel(recursion, 8, size)
            solutions = kernel.approximate_solutions(2)
            balls = kernel.rising_moments(start, solutions)
            assert all(map(arb.overlaps, balls, truths))
            assert kernel.survival(start, 30).overlaps(tail)
            radii.append(float(balls[0].rad()) if balls[0].is_finite() else math.inf)
        assert radii[0] == math.inf
        assert radii[-1] < 1e-3
        for error in (1e-3, -1e-2, 0.5):
            balls = kernel.rising_moments(start, [each * (1 + error) for each in solutions])
            assert all(map(arb.contains, balls, truths))
            assert abs(error) * first / 2 < balls[0].rad() < 10 * first
        assert not kernel.rising_moments(start, [solutions[0] * 3])[0].is_finite()


def test_an_early_truncation_widens_the_bounds():
    for chart in (rl.EWMA(0.3, 2.5, sided="upper", barrier=-math.inf), rl.ShiryaevRoberts(0.5, 50)):
        with AR.active():
            recursion, start = standardised(Ball(4, 4, 160), chart._scheme(), Gaussian())
            kernel = NormalKernel(recursion, 20)
            (ball,) = kernel.rising_moments(start, kernel.approximate_solutions(1))
            assert ball.contains(chart.arl())
            assert 1e-4 < ball.rad() < 10


def test_too_few_nodes_widen_a_precedence_bound():
    proof = proof_of(PRECEDENCE.run_length()._law)
    with AR.active():
        balls = [proof.moment(Ball(8, 8, 160), 1, [size, size]) for size in (2, 8, 24)]
        assert all(ball.contains(arb(PRECEDENCE_ARL)) for ball in balls)
        assert abs(balls[0].mid() - arb(PRECEDENCE_ARL)) > 0.01
        assert balls[0].rad() > balls[1].rad() > balls[2].rad()


def test_a_near_pole_is_found_and_one_on_the_interval_is_refused():
    def lorentzian(variables):
        offset = 1 - 2 * variables[0]
        return [(1 / (1 + 400 * offset * offset), 1)]

    with AR.active():
        for size in (2, 10, 50, 150):
            ball = beta_average(lorentzian, [(1, 1)], 10, 10**4, [size])
            assert ball.contains(arb(20).atan() / 20)
        assert ball.rad() < 1e-2
        with pytest.raises(rl.AccuracyError, match="poles"):
            beta_average(lambda x: [(1 / (1 - 3 * x[0]), 2)], [(1, 1)], 10, 1000)


@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (32, 88), (5, 10**6)])
def test_gauss_rules_hold_the_beta_moments(shape):
    p, q = shape
    with AR.active():
        nodes, weights = gauss_jacobi(12, p, q)
        for power in (0, 1, 23):
            mean = nodes**power @ weights
            assert mean.overlaps(arb(p).rising(power) / arb(p + q).rising(power))
            assert mean.rel_accuracy_bits() > 140


def test_discs_hold_the_values_of_a_rational_function():
    def function(x, y):
        return (1 - x * y) ** 3 / (2 + x * x + y) + 1 / (1 - y)

    rng = np.random.default_rng(1)
    centres, turns = rng.normal(size=(2, 300)) / 2, np.exp(7j * rng.random((2, 300)))
    discs = function(Discs(centres[0] + 0.3j, (0.2, 0.0)), Discs(centres[1], (0.0, 0.1)))
    points = centres[0] + 0.3j + 0.2 * turns[0], centres[1] + 0.1 * turns[1]
    values = np.array([complex(function(acb(x), acb(y))) for x, y in zip(*points, strict=True)])
    linear = discs.centre + discs.slopes[0] * turns[0] + discs.slopes[1] * turns[1]
    is_bounded = np.isfinite(discs.size)
    assert 250 < is_bounded.sum() < 300
    assert (abs(values - linear) <= discs.remainder)[is_bounded].all()


def test_a_precedence_chart_with_a_head_start_or_given_limits():
    started = rl.Precedence(60, 3, 9, rule="2-of-3-dr", head_start=True).run_length()
    given = PRECEDENCE.run_length(levels=(0.1, 0.85), tau=4)
    for length in (started, given):
        assert holds(length.bounds(12), length.mean(), slack=1e-10)
        assert holds(length.bounds(12, of="pmf", at=1), length.pmf(1), slack=1e-10)


@pytest.mark.parametrize(
    ("chart", "conditions"),
    [
        (rl.Synthetic(2, 4, statistic="poisson(4)"), {"scale": 1.5}),
        (rl.Shewhart("we1,we2", statistic="binomial(50,0.1)"), {"shift": 1, "tau": 3}),
        (rl.Shewhart(statistic="sign", n=12), {"shift": 0.5}),
        (rl.CUSUM(14, 20, sided="upper", statistic="negative-binomial(2,10)"), {}),
    ],
)
def test_other_charts_of_whole_numbers(chart, conditions):
    length = chart.run_length(**conditions)
    assert holds(length.bounds(12), length.mean(), slack=1e-10)


@pytest.mark.parametrize(
    ("chart", "conditions", "of"),
    [
        (rl.Shewhart(n=5), {"reference": 25}, "mean"),
        (
            rl.Shewhart(limits=(-2, 2.5)),
            {"shift": 1, "reference": 90, "estimator": "overall"},
            "mean",
        ),
        (rl.Shewhart(n=3), {"scale": 1.2, "reference": 20, "estimate": "center"}, "std"),
        (rl.Shewhart(n=4), {"shift": 0.3, "reference": 12, "estimate": "sigma"}, "var"),
    ],
)
def test_a_shewhart_chart_averaged_over_phase_one(chart, conditions, of):
    value = getattr(chart.run_length(**conditions, digits=15), of)()
    assert holds(chart.run_length(**conditions).bounds(of=of), exactly(value), slack=1e-15)


def test_few_nodes_widen_the_average_over_phase_one():
    length = rl.Shewhart(n=5).run_length(0.2, reference=25)
    with AR.active():
        integral = proof_of(length._law)._integral(AR, 1)
        balls = [integral.enclosure(digits) for digits in (-1, 1, 4)]
        assert all(ball.contains(length.mean()) for ball in balls)
        assert balls[0].rad() > balls[1].rad() > balls[2].rad()
        assert abs(balls[0].mid() - length.mean()) > 1e-4
    assert rl.Shewhart(n=5).run_length(reference=2).bounds() == (math.inf, math.inf)


def test_a_waiting_time():
    assert rl.waiting_time("HTH", {"H": 0.5, "T": 0.5}).bounds() == pytest.approx((10, 10))
    assert holds(rl.waiting_time("HH", {"H": 0.3, "T": 0.7}).bounds(30), Fraction(130, 9))


def test_higher_moments_of_a_two_sided_cusum():
    length = rl.CUSUM(0.5, 4, head_start=2).run_length(0.3)
    assert holds(length.bounds(12, of="moment", at=4), length.moment(4), slack=1e-10)
    assert holds(length.bounds(of="sf", at=300), length.sf(300), slack=1e-10)


@pytest.mark.parametrize(
    ("chart", "conditions"),
    [
        (rl.EWMA(0.1, 2.7), {"dist": "t(5)"}),
        (rl.EWMA(0.1, 2.7), {"tau": 3}),
        (rl.EWMA(0.1, 2.7), {"drift": 0.1}),
        (rl.EWMA(0.1, 2.7), {"reference": 50}),
        (rl.EWMA(0.1, 2.7), {"states": 21}),
        (rl.EWMA(0.1, 2.7, varying=True), {}),
        (rl.EWMA(1e-6, 2.7), {}),
        (rl.CUSUM(0.5, 4, shewhart=3), {}),
        (rl.CUSUM(0.5, 4, head_start=3), {}),
        (rl.Shewhart(), {"dist": stats.gumbel_r()}),
        (rl.MarkovChain([[0.5, 0.3], [0, 0.5]]), {"start": "conditional"}),
        (rl.Shewhart(statistic="median", n=4), {}),
        (rl.Precedence(125, 5, 19, rule="2-of-2-dr", outer=3), {}),
        (rl.Shewhart("we1,we2", n=5), {"reference": 25}),
        (rl.Shewhart(n=5), {"reference": 25, "estimator": "mean-range"}),
        (rl.Shewhart(limits=(None, 3), n=5), {"reference": 25}),
        (PRECEDENCE, {"tau": 5}),
        (PRECEDENCE, {"shift": 1, "dist": "laplace"}),
        (PRECEDENCE, {"shift": 1, "dist": "gamma(2.5)"}),
        (PRECEDENCE, {"shift": 1, "scale": 2, "dist": "exponential"}),
    ],
)
def test_an_estimate_is_never_passed_off_as_a_bound(chart, conditions):
    length = chart.run_length(**conditions)
    with pytest.raises(rl.AccuracyError, match="digits gives an estimate"):
        length.bounds()


def test_a_proof_that_would_take_minutes_is_refused():
    with pytest.raises(rl.AccuracyError, match="reasonable time"):
        rl.EWMA(0.005, 2.2).run_length().bounds(40, of="sf", at=10**15)


def test_bad_arguments():
    length = rl.CUSUM(0.5, 4).run_length()
    for bad in ({"digits": 0}, {"of": "median"}, {"of": "cdf"}, {"at": 2}, {"of": "sf", "at": 0}):
        with pytest.raises(ValueError, match="must be"):
            length.bounds(**bad)
    with pytest.raises(rl.AccuracyError, match="no arguments"):
        rl.EWMA(0.1, 2.8, statistic="poisson(4)").run_length().bounds(20)
