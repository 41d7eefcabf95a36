"""The estimators of sigma, and their laws against closed forms, moments and simulation."""

import math
import pickle

import mpmath as mp
import numpy as np
import pytest
from scipy import special

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._precision import Precision
from exactrl.statistics._constants import c4, d2, d3
from exactrl.statistics._estimators import estimator, unequal_law
from exactrl.statistics._range_law import range_law

MOVING = estimator(None, 1)


def rule(low, high, panels=16):
    x, weights = special.roots_legendre(30)
    h = (high - low) / panels
    nodes = low + h * (np.arange(panels)[:, None] + (x + 1) / 2)
    return nodes.ravel(), np.tile(weights, panels) * h / 2


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("pooled", math.sqrt(4)),
        ("pooled-c4", 2 / (3 * math.sqrt(2 * math.pi) / 8)),
        ("mean-s", (1 + math.sqrt(7)) / math.sqrt(math.pi)),
        ("mean-range", 3.5 * math.sqrt(math.pi) / 3),
        ("overall", math.sqrt(4.4)),
        ("overall-c4", math.sqrt(4.4) / (8 / 3 * math.sqrt(0.4 / math.pi))),
    ],
)
def test_estimates_by_hand(name, value):
    x = np.array([[1, 2, 3], [2, 3, 7]])
    scales = np.array([1, 1e-200, 1e200])
    found = estimator(name, 3)(x * scales[:, None, None])
    np.testing.assert_allclose(found, value * scales, 1e-14)


def test_no_moving_range_crosses_a_gap():
    x = np.array([[1.0], [3], [10], [9]])
    assert MOVING(x) == pytest.approx(10 / 3 / d2(2))
    assert MOVING(x, np.array([1, 2, 4, 5])) == pytest.approx(1.5 / d2(2))


def test_estimators_are_plain_values():
    assert pickle.loads(pickle.dumps(MOVING)) in {estimator("Moving-Range", 1)}
    assert estimator(None, 5).name == "pooled-c4"
    assert estimator(None, 1).law(30) is MOVING.law(30, (30,))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: estimator("mad", 5), "must be one of pooled-c4"),
        (lambda: estimator("mean-s", 1), "samples of 2 or more.*use one of moving-range"),
        (lambda: estimator("moving-range", 4), "single values.*use one of pooled-c4"),
        (lambda: MOVING(np.ones((1, 1))), "at least 2 values"),
        (lambda: MOVING(np.ones((5, 2))), "samples of 1"),
        (lambda: MOVING(np.ones((5, 1))), "does not vary"),
        (lambda: MOVING([[1], [np.nan]]), "finite"),
        (lambda: MOVING([[1], [2]], [1]), "index must number 2"),
        (lambda: MOVING([[1], [2]], [1, 3]), "no 2 consecutive"),
        (lambda: estimator(None, 3)([[0.1] * 3, [0.7] * 3]), "does not vary"),
        (lambda: MOVING.law(1), "reference must be from 2"),
        (lambda: MOVING.law(9, (4, 4)), "add up to 9"),
        (lambda: MOVING.law(2, (1, 1)), "no 2 consecutive"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_what_would_take_too_long_is_refused():
    with pytest.raises(AccuracyError, match="n up to 1,000"):
        estimator("mean-range", 5000).law(10)
    with pytest.raises(AccuracyError, match="at most 40 digits"):
        Precision(60).compute(lambda ar: [MOVING.law(10).density(ar, ar.number(1))])
    with pytest.raises(AccuracyError, match="too long"):
        MOVING.law(10**6).log_density(DOUBLE, 1e-5)
    assert MOVING.law(10**6).density(DOUBLE, 1e-5) == 0


def two_moving_ranges(s):
    """The density of |a| + |b|, which is the larger of the independent |a + b| and |a - b|."""
    u, v = s / 2, s / mp.sqrt(12)
    return (mp.exp(-u * u) * mp.erf(v) + mp.exp(-v * v) * mp.erf(u) / mp.sqrt(3)) / mp.sqrt(mp.pi)


def two_ranges(s):
    """The same for two independent ranges of two values."""
    return mp.exp(-s * s / 8) * mp.erf(s / mp.sqrt(8)) * mp.sqrt(2 / mp.pi)


@pytest.mark.parametrize(
    ("law", "terms", "density", "digits"),
    [
        (MOVING.law(2), 1, lambda s: mp.exp(-s * s / 4) / mp.sqrt(mp.pi), None),
        (MOVING.law(3), 2, two_moving_ranges, None),
        (MOVING.law(5, (2, 1, 2)), 2, two_ranges, None),
        (estimator("mean-range", 2).law(2), 2, two_ranges, None),
        (estimator("mean-s", 2).law(2), 2, two_ranges, 20),
        pytest.param(MOVING.law(3), 2, two_moving_ranges, 30, marks=pytest.mark.long),
    ],
)
def test_closed_forms_far_into_both_tails(law, terms, density, digits):
    points = [1e-30, 0.01, 0.3, 1, 2.5, 5, 7, 9, 12, 40, 500]
    found = Precision(digits).compute(lambda ar: law.log_density(ar, ar.array(points)))
    with mp.workdps(50):
        scale = terms * 2 / mp.sqrt(mp.pi)
        for w, value in zip(points, found, strict=True):
            true = mp.log(scale * density(w * scale))
            assert abs(value - true) < (
                10.0**-digits * abs(true) if digits else 1e-13 + 2e-15 * abs(true)
            )


def test_tails_of_two_moving_ranges():
    w = np.array([1e-40, 0.01, 0.5, 1, 1.5, 4, 10, 35])
    u, v = w * d2(2), w * d2(2) / math.sqrt(3)
    true = special.erf(u) * special.erf(v), special.erfc(v) + special.erf(v) * special.erfc(u)
    np.testing.assert_allclose(MOVING.law(3).tails(DOUBLE, w), true, 5e-13)


@pytest.mark.parametrize(
    ("name", "n", "m", "k"),
    [
        ("pooled", 2, 1, 1),
        ("pooled-c4", 5, 25, 100),
        ("overall", 3, 4, 11),
        ("overall-c4", 1, 9, 8),
    ],
)
def test_chi_laws(name, n, m, k):
    law, points = estimator(name, n).law(m), [0.01, 0.9, 1.1, 3]
    assert law.rate(DOUBLE) == k * (c4(k + 1) ** 2 if name.endswith("c4") else 1)
    with mp.workdps(40):
        half = mp.mpf(k) / 2
        scale = mp.rf(half, 0.5) ** 2 if name.endswith("c4") else half
        for digits, error in [(None, 5e-13), (20, 1e-20)][: 1 + (k == 100)]:
            for w in points[1:3] if digits else points:
                found = Precision(digits).compute(lambda ar, w=w: law.tails(ar, ar.number(w)))
                x = scale * mp.mpf(w) ** 2
                for value, ends in zip(found, [(0, x), (x, mp.inf)], strict=True):
                    assert abs(value / mp.gammainc(half, *ends, regularized=True) - 1) < error


def test_two_ranges_are_a_convolution():
    law, scale = estimator("mean-range", 7).law(2), 2 * d2(7)
    for w in 0.001, 0.4, 1, 3, 10:
        x, weights = rule(0, s := w * scale)
        true = (
            scale
            * weights
            @ (range_law(7).density(DOUBLE, x) * range_law(7).density(DOUBLE, s - x))
        )
        assert law.density(DOUBLE, w) == pytest.approx(true, rel=5e-13, abs=0)


def test_ranges_of_unequal_samples_are_a_convolution():
    law = unequal_law("mean-range", ((1, 4), (3, 1), (8, 1)))
    for w in 0.001, 0.3, 0.7, 1, 3, 8:
        x, weights = rule(0, 2 * w)
        small, large = (
            d2(n) * range_law(n).density(DOUBLE, y * d2(n)) for n, y in [(3, x), (8, 2 * w - x)]
        )
        true = 2 * weights @ (small * large)
        assert law.density(DOUBLE, w) == pytest.approx(true, rel=1e-12, abs=0)


@pytest.mark.parametrize("sizes", [((2, 3), (5, 20)), ((2, 1), (4, 10**5), (30, 7))])
def test_moments_of_unequal_samples(sizes):
    sd = math.sqrt(sum(m * (c4(n) ** -2 - 1) for n, m in sizes)) / sum(m for _, m in sizes)
    w, weights = rule(max(1 - 9 * sd, 0), 1 + 15 * sd)
    masses, z = weights * unequal_law("mean-s", sizes).density(DOUBLE, w), (w - 1) / sd
    np.testing.assert_allclose([masses @ z**j for j in range(3)], [1, 0, 1], rtol=0, atol=1e-11)


def moving_variance(*stretches):
    """Neighbouring differences have correlation -1/2, and others are independent."""
    count = sum(stretches) - len(stretches)
    covariance = 2 * math.sqrt(3) / math.pi + 1 / 3 - 4 / math.pi
    total = count * (2 - 4 / math.pi) + 2 * (count - len(stretches)) * covariance
    return total / (count * d2(2)) ** 2


@pytest.mark.parametrize("m", [2, 5, 25, 300, 10**6])
@pytest.mark.parametrize(
    ("name", "n", "variance"),
    [
        ("moving-range", 1, moving_variance),
        ("mean-s", 4, lambda m: (c4(4) ** -2 - 1) / m),
        ("mean-range", 3, lambda m: (d3(3) / d2(3)) ** 2 / m),
        ("mean-range", 25, lambda m: (d3(25) / d2(25)) ** 2 / m),
    ],
)
def test_moments(name, n, variance, m):
    law, sd = estimator(name, n).law(m), math.sqrt(variance(m))
    w, weights = rule(max(1 - 9 * sd, 0), 1 + 15 * sd)
    masses, z = weights * law.density(DOUBLE, w), (w - 1) / sd
    error = 1e-13 + 2e-15 / sd
    np.testing.assert_allclose([masses @ z**j for j in range(3)], [1, 0, 1], rtol=0, atol=error)
    assert law.sd == pytest.approx(sd, rel=0.1)
    below, above = law.tails(DOUBLE, np.array([1, 1 + 2e-16]))
    assert below[0] + above[1] == pytest.approx(1, abs=error)


def test_the_lower_tail_of_many_moving_ranges_reaches_its_limit_at_zero():
    """Near 0 the differences have their density at 0, on the surface of a cross-polytope."""
    m, w = 150, 1e-9
    k, scale = m - 1, (m - 1) * d2(2)
    level = k * math.log(2 * scale / math.sqrt(2 * math.pi)) - math.lgamma(k) - math.log(m) / 2
    found = MOVING.law(m).log_density(DOUBLE, w)
    assert found == pytest.approx(level + (k - 1) * math.log(w), rel=1e-14)


@pytest.mark.parametrize("stretches", [(10, 14), (2, 3, 3, 200)])
def test_moments_with_gaps(stretches):
    w, weights = rule(0.05, 4, 32)
    masses = weights * MOVING.law(sum(stretches), stretches).density(DOUBLE, w)
    true = [1, 1, 1 + moving_variance(*stretches)]
    np.testing.assert_allclose([masses @ w**j for j in range(3)], true, 1e-13)


@pytest.mark.parametrize(
    ("name", "n", "m"),
    [
        *[(name, 4, 6) for name in ("pooled", "pooled-c4", "mean-s", "mean-range", "overall")],
        *[(name, 1, 12) for name in ("moving-range", "overall-c4")],
    ],
)
def test_each_law_is_that_of_its_estimates_and_has_the_stated_tail(name, n, m):
    reps, chosen = 200_000, estimator(name, n)
    values = chosen(np.random.default_rng(1).normal(3, 2, (reps, m, n))) / 2
    chances, law = np.array([0.001, 0.1, 0.5, 0.9, 0.999]), chosen.law(m)
    below = law.tails(DOUBLE, np.quantile(values, chances))[0]
    assert (abs(below - chances) < 4 * np.sqrt(chances * (1 - chances) / reps)).all()
    w = np.array([200.0, 400])
    rest = law.log_density(DOUBLE, w) + law.rate(DOUBLE) * w * w / 2 - float(law.power) * np.log(w)
    assert rest[0] == pytest.approx(rest[1], abs=1e-3)


@pytest.mark.parametrize(
    ("name", "n", "m", "arl"),
    [
        ("moving-range", 1, 100, "579.855991"),
        ("pooled-c4", 5, 25, "418.475885039"),
        ("pooled", 5, 20, "422.362055183"),
    ],
)
def test_the_averaged_arl_of_a_shewhart_chart(name, n, m, arl):
    (w, across), (z, along) = rule(0.3, 3.5), rule(-9, 9)
    shift = z[:, None] / math.sqrt(m)
    chance = special.ndtr(shift - 3 * w) + special.ndtr(-shift - 3 * w)
    masses = across * estimator(name, n).law(m).density(DOUBLE, w)
    found = (along * np.exp(-z * z / 2)) @ (1 / chance) @ masses / math.sqrt(2 * math.pi)
    assert f"{found:.{len(arl) - 4}f}" == arl


@pytest.mark.parametrize("m", [6, 29])
def test_moving_ranges_have_the_transform_of_a_chain_on_the_values(m):
    """E exp(t S) weighs the tails. Here it is found by trapezoidal rules and extrapolation."""
    w, weights = rule(1e-9, 24, 96)
    logs = MOVING.law(m).log_density(DOUBLE, w)
    for t in -2, 1, 2.5:
        table = []
        for level in range(6):
            h = 0.4 / 2**level
            x = np.arange(-round(14 / h), round(14 / h) + 1) * h
            f = bell = h * np.exp(-x * x / 2) / math.sqrt(2 * math.pi)
            up, down = np.exp(t * x), np.exp(-t * x)
            for _ in range(m - 1):
                above = np.append(np.cumsum((f * up)[:0:-1])[::-1], 0)
                f = bell * (up * np.cumsum(f * down) + down * above)
            table.append(math.log(f.sum()))
        for level in range(1, 6):
            table = np.array(table[1:]) + np.diff(table) / (4**level - 1)
        found = special.logsumexp(logs + t * (m - 1) * d2(2) * w, b=weights)
        assert found == pytest.approx(table[0], abs=1e-12)


@pytest.mark.parametrize(
    ("name", "n", "m", "w"),
    [("moving-range", 1, 40, 2), ("moving-range", 1, 10**6, 1.001), ("mean-range", 5, 25, 0.6)],
)
def test_balls_agree_with_floats_and_with_longer_balls(name, n, m, w):
    law = estimator(name, n).law(m)
    rough, short, long = (
        Precision(digits).compute(lambda ar: [law.density(ar, ar.number(w))])[0]
        for digits in (None, 14, 20)
    )
    with mp.workdps(30):
        assert abs(rough / long - 1) < 3e-13 + 1e-15 / law.sd
        assert abs(short / long - 1) < 1e-14
