"""The promises of accuracy, over the whole range of charts, in and out of control."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import plain
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats
from support import close

import exactrl as rl
from exactrl.numerics._precision import FLOAT
from exactrl.solvers.phase1.order_statistics._adaptive import adaptive_average

NAMES = ["normal", "t(4)", "gamma(1)", "gamma(2.5)", "laplace", "logistic", "uniform"]


@st.composite
def charts(draw):
    m = round(10 ** (draw(st.integers(10, 50)) / 10))
    n = draw(st.integers(1, 51))
    j = draw(st.just((n + 1) // 2) | st.integers(1, n))
    a = max(1, int(m * j / (n + 1) * draw(st.integers(10, 95)) / 100))
    c = max(1, int(m * (1 - j / (n + 1)) * draw(st.integers(10, 95)) / 100))
    sided = draw(st.sampled_from(["two", "two", "upper", "lower"]))
    return rl.Precedence(
        m,
        n,
        None if sided == "upper" else a,
        None if sided == "lower" else m + 1 - c,
        j=j,
        rule=draw(st.sampled_from(["1-of-1", "2-of-2-dr", "2-of-2-kl", "2-of-3-dr"])),
        sided=sided,
    )


@settings(max_examples=30)
@given(charts(), st.sampled_from(["mean", "std"]))
@example(rl.Precedence(10, 1, 2), "std")
@example(rl.Precedence(10, 51, 5, 6, j=20), "sf")
@example(rl.Precedence(100_000, 1, 2, rule="2-of-2-kl"), "mean")
@example(rl.Precedence(100_000, 51, 30_000, rule="2-of-2-kl"), "std")
@example(rl.Precedence(100_000, 51, 50_000), "std")
def test_doubles_hold_ten_digits_in_control(chart, name):
    arguments = [100] if name == "sf" else []
    values = (getattr(chart.run_length(digits=d), name)(*arguments) for d in (None, 15))
    assert close(*values)


@settings(max_examples=10)
@given(
    charts(), st.sampled_from(NAMES), st.sampled_from([-0.5, 0.25, 1]), st.sampled_from([1, 1.5])
)
def test_doubles_hold_ten_digits_out_of_control(chart, dist, shift, scale):
    values = (chart.run_length(shift, scale=scale, dist=dist, digits=d).mean() for d in (None, 15))
    assert close(*values)


@settings(max_examples=40)
@given(charts())
@example(rl.Precedence(100_000, 5, 50_000, 50_002))
@example(rl.Precedence(50, 9, 6, rule="2-of-2-dr"))
@example(rl.Precedence(100_000, 51, 200, rule="2-of-2-kl"))  # an ARL above 1e100
def test_the_two_quadratures_agree(chart):
    length = chart.run_length()
    ranks = chart.a or 0, chart.m + 1 - chart.b if chart.b else 0
    exponent = Fraction(ranks[0], chart.j) + Fraction(ranks[1], chart.n + 1 - chart.j)
    assert (length.mean() < math.inf) == (exponent > int(chart.rule[0]))
    if length.mean() < math.inf:
        model = chart._model()
        (other,) = FLOAT.compute(
            lambda ar: adaptive_average(ar, model, lambda chain: chain.moments(1), 1, 1)[0]
        )
        assert close(other, length.mean())


def mp_family(name):
    """A standardised distribution function, its density, its support and its corners."""
    root, one = mpmath.sqrt, mpmath.mpf(1)
    if name == "normal":
        return mpmath.ncdf, mpmath.npdf, [-30, -4, 0, 4, 30]
    if name == "t(4)":
        return (
            lambda x: (1 + x * (x * x + 3) / (x * x + 2) ** 1.5) / 2,
            lambda x: 3 / (x * x + 2) ** 2.5,
            [-mpmath.inf, -3, 0, 3, mpmath.inf],
        )
    if name == "logistic":
        rate = mpmath.pi / root(3)
        return (
            lambda x: 1 / (1 + mpmath.exp(-rate * x)),
            lambda x: rate / (2 * mpmath.cosh(rate * x / 2)) ** 2,
            [-60, -4, 0, 4, 60],
        )
    if name == "laplace":
        return (
            lambda x: (1 + mpmath.sign(x) * -mpmath.expm1(-root(2) * abs(x))) / 2,
            lambda x: mpmath.exp(-root(2) * abs(x)) / root(2),
            [-80, -4, 0, 0.3, 4, 80],
        )
    if name == "uniform":
        return (
            lambda x: min(max(x / root(12) + one / 2, 0), 1),
            lambda x: 1 / root(12),
            [-root(3), one * 3 / 10 - root(3), root(3)],
        )
    k = mpmath.mpf(name[6:-1])
    sd, constant, root_pi = root(k), root(k) / mpmath.gamma(k), root(mpmath.pi)

    def gamma_cdf(x):
        """In closed form, since mpmath's incomplete gamma function is slow."""
        y = max(k + x * sd, 0)
        if k == 1:
            return -mpmath.expm1(-y)
        assert k == 2.5
        return mpmath.erf(root(y)) - 2 * root(y) * (1 + 2 * y / 3) * mpmath.exp(-y) / root_pi

    return (
        gamma_cdf,
        lambda x: constant * abs(k + x * sd) ** (k - 1) * mpmath.exp(-k - x * sd),
        [-root(k), one * 3 / 10 - root(k), 1, 6, 90],
    )


@pytest.mark.parametrize("name", NAMES)
def test_a_hundred_digits_out_of_control(name):
    """An upper chart's ARL is a single integral, which mpmath can take on the data's scale."""
    with mpmath.workdps(106):
        cdf, pdf, cuts = mp_family(name)
        shift = mpmath.mpf(3) / 10

        def integrand(x):
            level, tail = cdf(x), 1 - cdf(x - shift)
            density = 20 * math.comb(19, 12) * level**12 * (1 - level) ** 7 * pdf(x)
            return density / (tail**2 * (3 - 2 * tail)) if tail > 0 else 0

        expected = mpmath.quad(integrand, [shift if cut == 0.3 else cut for cut in cuts])
    chart = rl.Precedence(20, 3, b=13, sided="upper")
    assert close(chart.run_length(0.3, dist=name, digits=100).mean(), expected, 100)


@pytest.mark.parametrize(
    ("dist", "shift", "scale"),
    [
        (stats.norm(10, 2), 1, 1.5),
        (stats.laplace(), -0.5, 1),
        (stats.gamma(2.5), -0.4, 0.9),
        (stats.weibull_min(1.5), -0.2, 1.2),
        (stats.triang(0.3), 0.1, 1.4),
        (stats.gumbel_r(), 0.5, 1),
    ],
)
def test_two_sided_arl_equals_equation_19(dist, shift, scale):
    m, a, b = 60, 14, 45
    x, w = special.roots_legendre(12)

    def moved(level):
        return dist.cdf(dist.mean() + (dist.ppf(level) - dist.mean() - shift) / scale)

    corners = np.array([*dist.support(), 0, 0.3])
    kinks = dist.cdf([*corners, *(dist.mean() + shift + scale * (corners - dist.mean()))])
    cuts = np.unique([*np.linspace(0, 1, 61), *kinks])
    level = (cuts[:-1, None] + np.diff(cuts)[:, None] * (x + 1) / 2).ravel()
    weight = (np.diff(cuts)[:, None] * w / 2).ravel()
    below = special.betainc(3, 3, moved(level))
    pl, pu = below[:, None], 1 - below
    density = level[:, None] ** (a - 1) * np.maximum(level - level[:, None], 0) ** (b - a - 1)
    density = density * (1 - level) ** (m - b) * weight * weight[:, None]
    rate = np.maximum(pl**2 / (1 + pl) + pu**2 / (1 + pu), 1e-30)
    length = rl.Precedence(m, 5, a, b, rule="2-of-2-kl").run_length(shift, scale=scale, dist=dist)
    assert close(length.mean(), (density / rate).sum() / density.sum())


def test_raw_observations_give_the_same_run_lengths():
    rng, reps = np.random.default_rng(0), 20_000
    limits = np.sort(rng.exponential(size=(reps, 100)), axis=1)[:, [15, 84]]
    lengths, before = np.zeros(reps), np.zeros(reps, bool)
    for t in range(1, 41):
        median = np.median(rng.exponential(size=(reps, 5)) + 1, axis=1)
        outside = (median <= limits[:, 0]) | (median >= limits[:, 1])
        lengths[(lengths == 0) & outside & before] = t
        before = outside
    length = rl.Precedence(100, 5, 16, rule="2-of-2-dr").run_length(1, dist="gamma(1)")
    for t in 2, 5, 15, 40:
        share, p = np.mean((lengths > 0) & (lengths <= t)), length.cdf(t)
        assert abs(share - p) < 4 * math.sqrt(p * (1 - p) / reps)


STANDARD = {
    "normal": stats.norm(),
    "t(4)": stats.t(4, scale=0.5**0.5),
    "gamma(1)": stats.expon(-1),
    "laplace": stats.laplace(scale=0.5**0.5),
    "logistic": stats.logistic(scale=3**0.5 / math.pi),
    "uniform": stats.uniform(-(3**0.5), 12**0.5),
}


@pytest.mark.parametrize(
    ("limits", "change", "finite"),
    [
        ((3, 28), {}, False),  # 3/3 + 3/3 = 2 exactly
        ((3, 27), {}, True),
        ((3, 28), {"shift": 1}, False),
        # On the boundary, the side with more ranks decides.
        pytest.param((2, 27), {"shift": 1}, True, marks=pytest.mark.long),
        ((2, 27), {"shift": -1}, False),
        ((2, 27), {"shift": 1, "dist": "laplace"}, False),
        ((3, 28), {"scale": 1.2}, True),
        ((3, 28), {"scale": 1.2, "dist": "t(4)"}, False),
        ((5, 26), {"scale": 0.7}, False),  # 10/3 * 0.49 < 2
        ((5, 26), {"scale": 0.7, "dist": "logistic"}, True),
        ((8, 25), {"shift": 0.1, "dist": "gamma(1)"}, False),  # the lower limit cannot help
        ((8, 24), {"shift": 0.1, "dist": "gamma(1)"}, True),
        ((1, 30), {"shift": -0.1, "dist": "gamma(1)"}, True),
        ((1, 30), {"shift": 0.1, "dist": "uniform"}, True),
        ((12, 19), {"scale": 0.99, "dist": "uniform"}, False),
        ((3, 28), {"shift": 1, "dist": stats.fisk(3, loc=-5)}, False),
        ((5, 26), {"scale": 0.7, "dist": stats.gennorm(3)}, False),
        ((5, 26), {"scale": 0.9, "dist": stats.gennorm(3)}, True),
    ],
)
def test_divergence_is_decided_by_analysis(limits, change, finite):
    length = rl.Precedence(30, 5, *limits, rule="2-of-2-dr").run_length(**change)
    assert (length.mean() < math.inf) == finite
    dist = change.get("dist", "normal")
    conditions = change | {"dist": STANDARD.get(dist, dist)}
    below, above, weights = plain.over_limits(30, 5, 3, *limits, **conditions)
    p, earlier, cdf = below + above, 0, 0
    for _ in range(49):
        earlier, cdf = cdf, p * p + (1 - p) * (cdf + p * earlier)
    assert close(length.cdf(50), np.vdot(weights, cdf))
    if finite:
        # On the boundary, levels below 1e-20 count: this is a trapezoidal rule in logs, to 1e-220.
        arl = 215.34438457 if limits == (2, 27) else np.vdot(weights, (1 + p) / p**2)
        assert close(length.mean(), arl)


def test_a_moment_at_the_edge_of_divergence():
    """With the sample minimum and a lower limit, ARL = E[1 / (1 - (1 - x)^n)]: here a = 2."""
    expected = integrate.quad(
        lambda x: stats.beta.pdf(x, 2, 29) / -np.expm1(9 * np.log1p(-x)), 0, 1
    )
    assert close(rl.Precedence(30, 9, 2, j=1, sided="lower").run_length().mean(), expected[0])


@pytest.mark.long
def test_the_two_quadratures_agree_at_the_edge_of_divergence():
    chart = rl.Precedence(100, 25, 14, 88, rule="2-of-2-dr")  # 27/13 against 2
    assert close(chart.run_length(1e-30, dist="t(4)").mean(), chart.run_length(digits=15).mean())


def test_a_signal_may_never_come():
    chart = rl.Precedence(20, 1, 2)
    length = chart.run_length(scale=0.8, dist="uniform")
    never = sum(
        stats.multinomial.pmf([low, 20 - low - high, high], 20, [0.1, 0.8, 0.1])
        for low in range(2, 19)
        for high in range(2, 21 - low)
    )
    assert close(length.sf(math.inf), never)
    assert close(length.cdf(math.inf), 1 - never)
    assert length.ppf(1 - never + 0.001) == math.inf > length.ppf(1 - never - 0.01)
    assert chart.conditional_arl(scale=0.8, dist="uniform").ppf(0.9) == math.inf


def test_a_nearly_constant_run_length_keeps_its_variance():
    chart = rl.Precedence(500, 5, 81, rule="2-of-2-kl")
    assert close(chart.run_length(7).var(), chart.run_length(7, digits=15).var())

    def short(u):
        return stats.beta.pdf(u, 420, 81) * special.betainc(
            3, 3, special.ndtr(special.ndtri(u) - 7)
        )

    # The run is 1 longer if the first point falls short of the upper limit, and 2 if the second.
    chance = integrate.quad(short, 0.6, 0.98, epsabs=0, epsrel=1e-12)[0]
    assert close(chart.run_length(7).var(), (1 + 2**2) * chance)
    certain = chart.run_length(4, dist="uniform")
    assert (certain.var(), certain.ppf(1)) == (0, 2)


def test_mass_that_only_pokes_into_a_box_is_found():
    chart = rl.Precedence(49, 22, 26, 29, j=11, rule="2-of-2-kl")
    tail = chart.run_length(2.5, scale=0.7, dist="gamma(1)").sf(10**6)
    assert close(tail, "1.4696941868780053e-22", 11)  # from digits=16, which takes a minute


def test_beyond_the_range_of_floats():
    chart = rl.Precedence(100_000, 51, 200, rule="3-of-3-dr")
    length = chart.run_length()
    assert close(length.std(), chart.run_length(digits=15).std())
    with pytest.raises(rl.AccuracyError, match="with digits"):
        length.var()


def test_a_float_is_the_decimal_that_was_typed():
    chart = rl.Precedence(20, 3, b=13, sided="upper")
    values = [chart.run_length(s, digits=40).mean() for s in (0.1, Fraction(1, 10), Fraction(0.1))]
    assert values[0] == values[1] != values[2]


def test_scipy_distributions():
    chart = rl.Precedence(80, 5, 12, rule="2-of-2-dr")
    expected = chart.run_length(0.5).mean()
    for dist, shift in (stats.norm(3, 4), 2), (stats.Normal(mu=1, sigma=2), 1), (stats.norm, 0.5):
        assert close(chart.run_length(shift, dist=dist).mean(), expected)
    same = stats.gennorm(2, scale=math.sqrt(2))  # the normal distribution, unknown to us as such
    assert close(chart.run_length(0.5, dist=same).mean(), expected)
    with pytest.raises(rl.AccuracyError, match="double precision"):
        chart.run_length(0.5, dist=same, digits=30).mean()
    with pytest.raises(TypeError, match="continuous"):
        chart.run_length(dist=stats.poisson(3))


class TestConditionalARL:
    @pytest.mark.parametrize(("m", "a"), [(40, 3), (100_000, 135)])
    def test_single_observations(self, m, a):
        spread, share = rl.Precedence(m, 1, a).conditional_arl(), stats.beta(2 * a, m + 1 - 2 * a)
        for q in 1e-6, 0.3, 0.99:
            arl = 1 / share.isf(q)
            assert close(spread.cdf(arl), q)
            assert close(spread.sf(arl), 1 - q)
            assert close(spread.ppf(q), arl)

    def test_thirty_digits(self):
        with mpmath.workdps(40):
            expected = mpmath.betainc(6, 35, mpmath.mpf(1) / 8, 1, regularized=True)
        assert close(rl.Precedence(40, 1, 3).conditional_arl(digits=30).cdf(8), expected, 30)

    @pytest.mark.parametrize("sided", ["two", "upper", "lower"])
    def test_against_drawn_limits(self, sided):
        levels = np.sort(np.random.default_rng(0).random((100_000, 60)), axis=1)[:, [9, 50]]
        below = special.betainc(3, 3, stats.laplace.cdf(stats.laplace.ppf(levels) - 0.3 * 2**0.5))
        pl, pu = below[:, 0] * (sided != "upper"), (1 - below[:, 1]) * (sided != "lower")
        arls = 1 / (pl**2 / (1 + pl) + pu**2 / (1 + pu))
        chart = rl.Precedence(60, 5, 10, rule="2-of-2-kl", sided=sided)
        spread = chart.conditional_arl(0.3, dist="laplace")
        for q in 0.05, 0.5, 0.9:
            assert abs(spread.cdf(np.quantile(arls, q)) - q) < 4 * math.sqrt(q * (1 - q) / 1e5)
        assert list(spread.cdf([1, 2, math.inf])) == [0, 0, 1]
