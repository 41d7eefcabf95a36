"""Special functions and narrow laws, against continued fractions and closed forms."""

import itertools
import math
from fractions import Fraction

import flint
import mpmath
import numpy as np
import pytest
from flint import arb
from scipy import special, stats
from support import close

import exactrl as rl
from exactrl.numerics import _ranges
from exactrl.numerics._arithmetic import DOUBLE, Ball
from exactrl.numerics._beta import beta_tails
from exactrl.processes._families import Gamma, Normal, StudentT
from exactrl.processes._large_gamma import LargeGamma

DEVIATIONS = [side * z for z in (0.7, 3, 4.6, 6, 12, 22, 30, 36) for side in (-1, 1)]
SMALLEST = 1e-290


@pytest.fixture(autouse=True)
def long_numbers():
    with flint.ctx.workprec(400), mpmath.workdps(100):
        yield


def continued_fraction(first, terms):
    """first + a / (b + ...) over the pairs (a, b), to 60 digits, by Lentz's method."""
    value = upper = first
    lower, settled = arb(0), 0
    for a, b in terms:
        lower, upper = (1 / (b + a * lower)).mid(), (b + a / upper).mid()
        value = (value * upper * lower).mid()
        settled = settled + 1 if abs(upper * lower - 1) < 1e-62 else 0
        if settled == 2:
            return value


def gamma_reference(a, x):
    a, x = arb(a), arb(x)
    front = (a * x.log() - x - a.lgamma()).exp()
    if x > a + 1:
        terms = ((i * (a - i), x + 1 - a + 2 * i) for i in itertools.count(1))
        above = front / continued_fraction(x + 1 - a, terms)
        return 1 - above, above
    terms = ((i * x, a - x + i) for i in itertools.count(1))
    if x > a - 1:  # that fraction starts from a - x
        terms = (
            (i // 2 * x if i % 2 == 0 else -(a + i // 2) * x, a + i) for i in itertools.count(1)
        )
    below = front / continued_fraction(a if x > a - 1 else a - x, terms)
    return below, 1 - below


def beta_reference(a, b, x):
    a, b, x = arb(a), arb(b), arb(x)
    if x > (a + 1) / (a + b + 2):
        return beta_reference(b, a, 1 - x)[::-1]

    def terms():
        for m in itertools.count():
            yield -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1)), 1
            yield (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2)), 1

    front = (a * x.log() + b * (-x).log1p() + (a + b).lgamma() - a.lgamma() - b.lgamma()).exp()
    below = front / a / continued_fraction(arb(1), terms())
    return below, 1 - below


def student_reference(df, x):
    return beta_reference(arb(df) / 2, 0.5, df / (df + arb(x) ** 2))[0] / 2


def within(found, expected, error):
    return all(
        abs(arb(value) - true) < error * true + (SMALLEST if true < SMALLEST else 0)
        for value, true in zip(found, expected, strict=True)
    )


def as_mpf(ball):
    return mpmath.mpf(ball.mid().str(80, radius=False))


def test_the_normal_law():
    for z in np.linspace(0, 36, 50):
        tail = (arb(z) / arb(2).sqrt()).erfc() / 2
        assert within([float(Normal().tails(DOUBLE, z)[1])], [tail], 3e-13)
        assert abs(Normal().quantile(DOUBLE, float(1 - tail), float(tail)) - z) < 2e-14


@pytest.mark.parametrize("shape", [1e-12, 0.01, 0.5, 5, 250, 2000, 5000, _ranges.MAX_GAMMA_SHAPE])
def test_gamma_tails_and_quantiles_within_scipys_range(shape):
    family = Gamma(Fraction(shape))
    points = [shape + z * max(shape, 1) ** 0.5 for z in DEVIATIONS] + [shape / 100, 600.0]
    for x in (x for x in points if x > 0):
        expected = gamma_reference(shape, x)
        assert within(map(float, family.tails(DOUBLE, np.float64(x))), expected, 1e-11)
        if min(expected) > SMALLEST:
            back = family.quantile(DOUBLE, *map(float, expected))
            assert within(gamma_reference(shape, float(back)), expected, 1e-11)


@pytest.mark.parametrize("shape", [_ranges.MAX_GAMMA_SHAPE + 0.5, 4e5, 1e8, 1e14, 1e30])
def test_gamma_tails_and_quantiles_beyond_it(shape):
    family, balls = LargeGamma(Fraction(shape)), Ball(45, 45, 200)
    for y in [z * shape**0.5 for z in DEVIATIONS] + [k * shape for k in (-0.9, -0.49, 0.49, 0.51)]:
        expected = gamma_reference(shape, arb(shape) + y)
        assert within(map(float, family.tails(DOUBLE, y)), expected, 2e-12)
        if min(expected) > SMALLEST:
            assert close(float(family.quantile(DOUBLE, *map(float, expected))), y, 13)
        with balls.active():
            found = family.tails(balls, arb(y))
        if abs(y) < 1e16:  # further out, even 200 bits do not hold the tail's logarithm
            assert abs(min(found) / min(expected) - 1) < 1e-42
            with balls.active():
                assert abs(family.quantile(balls, *found) / y - 1) < 1e-42


@pytest.mark.parametrize("df", [0.001, 0.5, 1, 1.5, 2, 3, 30, 19_000, 1e8, 1e17])
def test_students_tails_quantiles_and_density(df):
    family = StudentT(Fraction(df))
    for x in 1e-12, 1e-9, 1e-7, 1e-4, 0.7, 3, 12, 36, 1e10, 1e99, 1e160, 1e250:
        tail = student_reference(df, x)
        assert within([float(family.tails(DOUBLE, x)[1])], [tail], 5e-12)
        if tail > SMALLEST:
            back = family.quantile(DOUBLE, float(1 - tail), float(tail))
            assert within([student_reference(df, float(back))], [tail], 5e-12)
    half = arb(df) / 2
    peak = ((half + 0.5).lgamma() - half.lgamma()).exp() / (arb.pi() * df).sqrt()
    assert within([float(family.density(DOUBLE, 0.0))], [peak], 1e-14)


@pytest.mark.parametrize("trials", [70, 3000, _ranges.MAX_BETA_TRIALS])
@pytest.mark.parametrize("share", [0, 2e-5, 1e-3, 0.5])
def test_beta_tails(trials, share):
    a = 1 + int(share * trials)
    b, mean = trials + 1 - a, a / (trials + 1)
    for z in DEVIATIONS:
        x = round((mean + z * math.sqrt(mean * (1 - mean) / trials)) * 2**52) / 2**52
        if 0 < x < 1:
            found = map(float, beta_tails(DOUBLE, a, b, x, 1 - x))
            assert within(found, beta_reference(a, b, x), 1e-11)


def test_no_chart_takes_a_sample_beyond_the_range_of_the_beta_function():
    with pytest.raises(ValueError, match="m must"):
        rl.Precedence(_ranges.MAX_BETA_TRIALS + 1, 5, 100)


@pytest.mark.parametrize("n", [5, 201])
def test_the_hypergeometric_polynomial_of_a_rare_exceedance(n):
    for j, factor in itertools.product((1, 2, 5, n // 2, n), (1, 1e-5)):
        chance = factor * (SMALLEST ** (1 / j) / math.comb(n, j) ** (1 / j))  # where it is used
        arguments = 1, j - n, j + 1, chance / (chance - 1)
        assert close(special.hyp2f1(*arguments), mpmath.hyp2f1(*arguments), 12)


@pytest.mark.parametrize("root", [100, 1000, 10**4, 10**10])
@pytest.mark.parametrize("digits", [None, 40])
def test_a_gamma_law_of_large_shape(root, digits):
    shape = root**2
    chance = (
        gamma_reference(shape, shape - 5 * root)[0] + gamma_reference(shape, shape + 5 * root)[1]
    )
    for dist in (
        stats.gamma(float(shape), loc=-root, scale=1 / root),
        stats.chi2(2.0 * shape, loc=-root, scale=0.5 / root),
        stats.pearson3(2 / root),
        stats.pearson3(-2 / root),
    ):
        arl = rl.Shewhart(L=5).run_length(dist=dist, digits=digits).mean()
        assert close(arl, as_mpf(1 / chance), digits or 10)


@pytest.mark.parametrize("size", [10**2, 10**3, 10**4, 10**8, 10**40])
@pytest.mark.parametrize("digits", [None, 40])
def test_narrow_lognormal_and_weibull_laws(size, digits):
    place = {"loc": -float(size), "scale": float(size)}
    low, high = (mpmath.log1p(mpmath.mpf(x - 0.5) / size) * size for x in (-5, 5))
    chances = [
        (stats.lognorm(1 / size, **place), mpmath.ncdf(low) + mpmath.ncdf(-high)),
        (
            stats.weibull_min(float(size), **place),
            mpmath.exp(-mpmath.exp(high)) - mpmath.expm1(-mpmath.exp(low)),
        ),
    ]
    for dist, chance in chances:
        arl = rl.Shewhart(L=5).run_length(0.5, dist=dist, digits=digits).mean()
        assert close(arl, 1 / chance, digits or 10)


@pytest.mark.parametrize(
    ("narrow", "limit"),
    [
        (stats.pearson3(1e-13), stats.norm()),
        (stats.lognorm(1e-13, -1e13, 1e13), stats.norm()),
        (stats.weibull_min(1e14, -1e14, 1e14), stats.gumbel_l()),
        (stats.t(1e14), stats.norm()),
    ],
)
def test_every_solver_takes_a_narrow_law_to_its_limit(narrow, limit):
    for chart in (
        rl.EWMA(0.2, 2.8),
        rl.CUSUM(0.5, 3, sided="upper"),
        rl.Shewhart("we"),
        rl.Precedence(60, 3, 12, 47),
    ):
        assert close(chart.arl(0.5, scale=1.1, dist=narrow), chart.arl(0.5, scale=1.1, dist=limit))
    assert stats.kstest(rl.as_process(narrow).sample(5000, rng=0), limit.cdf).pvalue > 1e-4


def test_a_far_tail_of_students_t():
    assert close(rl.Shewhart(L=1e200).arl(dist=stats.cauchy()), math.pi / 2 * 1e200)
    expected = as_mpf(0.5 / student_reference(0.5, 1e200))
    assert close(rl.Shewhart(L=1e200).arl(dist=stats.t(0.5)), expected)


@pytest.mark.parametrize("df", [1e4, 10_001, 1e8, 1e15])
def test_digits_for_students_t_with_many_degrees_of_freedom(df):
    for L in 1, 5, 15, 30, 1e4:
        arl = rl.Shewhart(L=L).run_length(dist=stats.t(df), digits=30).mean()
        assert close(arl, as_mpf(0.5 / student_reference(df, L)), 30)


@pytest.mark.parametrize("L", [3, 6])
def test_the_largest_poisson_mean(L):
    mean = 10**9
    reach = math.isqrt(L * L * mean)  # a count signals if it is further than this from the mean
    chance = gamma_reference(mean - reach, mean)[1] + gamma_reference(mean + reach + 1, mean)[0]
    assert close(rl.Shewhart(L=L, statistic=f"poisson({mean})").arl(), as_mpf(1 / chance))


@pytest.mark.parametrize("L", [3, 20])
def test_the_largest_binomial_size(L):
    size, mean, p = 10**9, 3 * 10**8, arb(3) / 10
    reach = math.isqrt(L * L * 21 * 10**7)
    low, high = mean - reach, mean + reach + 1
    chance = beta_reference(low, size - low + 1, p)[1] + beta_reference(high, size - high + 1, p)[0]
    assert close(rl.Shewhart(L=L, statistic=f"binomial({size},0.3)").arl(), as_mpf(1 / chance))


@pytest.mark.parametrize("limits", [(0.95, 1.05), (0.6, 1.5)])
def test_the_variance_of_the_largest_sample(limits):
    shape = arb(9999) / 2
    low, high = (gamma_reference(shape, shape * arb(str(limit))) for limit in limits)
    arl = rl.Shewhart(limits=limits, statistic="variance", n=10_000).arl()
    assert close(arl, as_mpf(1 / (low[0] + high[1])))


@pytest.mark.parametrize(("limit", "shift"), [(150, 0), (1200, 0), (1200, 5), (9000, 80)])
def test_hotellings_chart_with_the_most_variables(limit, shift):
    half, total = arb(shift) ** 2 / 2, 0
    weight, tail = (-half).exp(), gamma_reference(50, limit / 2)[1]
    step = (50 * arb(limit / 2).log() - limit / 2 - arb(51).lgamma()).exp()
    for k in range(1, 6000):  # a Poisson mixture of gamma tails
        total += weight * tail
        weight, tail, step = weight * half / k, tail + step, step * (limit / 2) / (50 + k)
    assert close(rl.Hotelling(p=100, L=limit).arl(shift), as_mpf(1 / total))


@pytest.mark.parametrize("size", [1e158, 1e200])
def test_a_variance_beyond_the_range_of_floats(size):
    expected = 0.5 / mpmath.ncdf(-3)
    assert close(rl.Shewhart(L=3 * size).arl(dist=stats.norm(0, size)), expected)
    assert close(rl.Shewhart(L=3 / size).arl(dist=stats.norm(0, 1 / size)), expected)
    chart = rl.EWMA(0.2, 2.8)
    assert close(chart.arl(dist=stats.lognorm(1 / size, -size, size)), chart.arl())
    with pytest.raises(ValueError, match="beyond floats"):
        chart.arl(dist=stats.pearson3(1 / size))
