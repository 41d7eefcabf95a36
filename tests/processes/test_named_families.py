"""The named families: densities, and the lognormal and Weibull laws to many digits."""

import math

import mpmath
import numpy as np
import pytest
from scipy import stats
from support import close

import exactrl as rl
from exactrl.numerics._arithmetic import DOUBLE, Ball
from exactrl.processes._distributions import ProcessChange
from exactrl.statistics._mean import ChangedLaw

NAMED = {
    "normal": stats.norm(),
    "laplace": stats.laplace(),
    "logistic": stats.logistic(),
    "uniform": stats.uniform(),
    "exponential": stats.expon(),
    "t(4.5)": stats.t(4.5),
    "gamma(0.5)": stats.gamma(0.5),
    "gamma(150)": stats.gamma(150),
    "lognormal(0.5)": stats.lognorm(0.5),
    "weibull(0.7)": stats.weibull_min(0.7),
    "weibull(3)": stats.weibull_min(3),
}


@pytest.mark.parametrize("name", NAMED)
def test_densities_tails_and_ends_are_scipys(name):
    change, dist, x = ProcessChange.of(name, 0.25, 1.5, 4), NAMED[name], np.linspace(-4.1, 5, 13)
    unit = dist.std() / 1.5
    points, balls = dist.mean() + (x - 0.5) * unit, Ball(20, 20, 128)
    for ar in DOUBLE, balls:
        with ar.active():
            found = [ChangedLaw(change).density(ar, ar.array(x)), *change.tails(ar, ar.array(x))]
            centre, spread = map(float, ChangedLaw(change).moments(ar))
        expected = [dist.pdf(points) * unit, dist.cdf(points), dist.sf(points)]
        np.testing.assert_allclose(np.array(found, dtype=float), expected, rtol=1e-11)
        assert (centre, spread) == pytest.approx((0.5, 1.5), rel=1e-14)
    for end, place in zip(ChangedLaw(change).ends(DOUBLE), dist.support(), strict=True):
        assert close(end[0], 0.5 + (place - dist.mean()) / unit) if end else math.isinf(place)


def test_lognormal_and_weibull_to_many_digits():
    with mpmath.workdps(230):
        half, k = mpmath.mpf(1) / 2, mpmath.mpf(7) / 2
        laws = {
            "lognormal(0.5)": (
                lambda r: mpmath.exp(r * r * half**3),
                lambda x: mpmath.ncdf(mpmath.log(x) / half),
            ),
            "weibull(3.5)": (lambda r: mpmath.gamma(1 + r / k), lambda x: 1 - mpmath.exp(-(x**k))),
        }
        for name, (moment, cdf) in laws.items():
            sd = mpmath.sqrt(moment(2) - moment(1) ** 2)
            low, high = (cdf(moment(1) + sd * (x - half) / 2) for x in (-2, 2))
            length = rl.Shewhart(L=2).run_length(0.5, scale=2, dist=name, digits=200)
            assert close(length.mean(), 1 / (1 + low - high), 200)


@pytest.mark.parametrize(
    ("name", "twin"),
    [("lognormal(0.5)", stats.lognorm), ("weibull(0.5)", stats.weibull_min)],
)
def test_twins_have_digits_and_agree_with_the_names(name, twin):
    chart, dist = rl.Precedence(20, 3, b=15, sided="upper"), twin(0.5, 1, 2)
    named = chart.run_length(0.5, dist=name, digits=14).cdf(3)
    assert close(chart.run_length(0.5 * dist.std(), dist=dist, digits=14).cdf(3), named, 13)
    assert close(chart.run_length(0.5, dist=name).cdf(3), named)


def test_a_weibull_scale_in_closed_form():
    """Scaled about 0, P(Y > limit) = U^(1/s^k) with U beta, whose moments are known."""
    dist = stats.weibull_min(0.5)  # its mean is 2
    for scale, power in (4, 0.5), (0.25, 2):
        length = rl.Precedence(20, 1, b=18, sided="upper").run_length(
            2 * (scale - 1), scale=scale, dist=dist
        )
        assert close(length.mean(), mpmath.beta(3 - power, 18) / mpmath.beta(3, 18))
    edge = rl.Precedence(20, 1, b=19, sided="upper").run_length(-1.5, scale=0.25, dist=dist)
    assert edge.mean() == math.inf


@pytest.mark.parametrize("name", ["lognormal(0.5)", "weibull(0.7)", "weibull(3)"])
def test_samples_are_standardised(name):
    dist, x = NAMED[name], rl.as_process(name).sample(20_000, rng=0)
    assert stats.kstest(dist.mean() + dist.std() * x, dist.cdf).pvalue > 1e-4


@pytest.mark.parametrize("name", ["lognormal(0)", "lognormal(11)", "weibull(-1)", "weibull(x)"])
def test_bad_parameters_are_named(name):
    with pytest.raises(ValueError, match=name.partition("(")[0]):
        rl.Shewhart().arl(dist=name)


def logistic_cdf(x):
    return 1 / (1 + mpmath.exp(-x))


def gamma_cdf(shape, x):
    return mpmath.gammainc(shape, 0, max(x, 0), regularized=True)


@pytest.mark.parametrize(
    ("make", "cdf"),
    [
        (stats.Logistic, logistic_cdf),
        (lambda: 0.5 - 2 * stats.Logistic(), lambda x: logistic_cdf((x - 0.5) / 2)),
        (lambda: 2 * stats.Normal(mu=1, sigma=3) - 1, lambda x: mpmath.ncdf(x, 1, 6)),
        (lambda: stats.Uniform(a=-4, b=7), lambda x: (x + 4) / 11),
        (lambda: -stats.Uniform(a=-4, b=7), lambda x: (x + 7) / 11),
        (
            lambda: stats.exp(stats.Normal(mu=1, sigma=0.5)) - 4,
            lambda x: mpmath.ncdf(mpmath.log(x + 4), 1, 0.5),
        ),
        (lambda: stats.make_distribution(stats.gamma)(a=2.5) - 4, lambda x: gamma_cdf(2.5, x + 4)),
        (lambda: 4 - stats.make_distribution(stats.expon)(), lambda x: mpmath.exp(x - 4)),
        (lambda: stats.pearson3(0), mpmath.ncdf),
        (lambda: stats.t(math.inf), mpmath.ncdf),
        (lambda: stats.pearson3(0.02), lambda x: gamma_cdf(10**4, 10**4 + 100 * x)),
        (lambda: stats.pearson3(-0.5), lambda x: 1 - gamma_cdf(16, 16 - 4 * x)),
        (lambda: stats.weibull_max(1.5, 4, 4), lambda x: mpmath.exp(-((1 - x / 4) ** 1.5))),
    ],
)
def test_scipys_forms_of_the_named_families_have_digits(make, cdf):
    with mpmath.workdps(60):
        expected = 1 / (cdf(mpmath.mpf(-3.25)) + 1 - cdf(mpmath.mpf(2.75)))
    assert close(rl.Shewhart().run_length(0.25, dist=make(), digits=40).mean(), expected, 40)
    assert close(rl.Shewhart().arl(0.25, dist=make()), expected)


def test_a_variable_whose_origin_is_hidden_has_double_precision(monkeypatch):
    variable = stats.exp(stats.Normal(mu=0, sigma=0.5))
    expected = rl.Shewhart().arl(dist=variable)
    monkeypatch.setattr(variable, "_g", lambda x: np.exp(x))
    assert close(rl.Shewhart().arl(dist=variable), expected)
    with pytest.raises(rl.AccuracyError, match="double precision"):
        rl.Shewhart().run_length(dist=variable, digits=20).mean()


@pytest.mark.parametrize("dist", [stats.pearson3(-1), stats.weibull_max(1.5)])
def test_samples_of_mirrored_families(dist):
    assert stats.kstest(rl.as_process(dist).sample(20_000, rng=0), dist.cdf).pvalue > 1e-4
