"""c4, d2, d3 and the law of the range, against closed forms and plain integrals."""

import math

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, special

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._interpolant import Interpolant
from exactrl.numerics._precision import Precision
from exactrl.statistics._constants import c4, d2, d3
from exactrl.statistics._range_law import range_law


@pytest.mark.parametrize("n", [2, 3, 10, 24, 25, 26, 1000, 10**7])
def test_c4(n):
    with mp.workdps(70):
        half = mp.mpf(n - 1) / 2
        true = mp.rf(half, 0.5) / mp.sqrt(half)
        assert abs(c4(n) / true - 1) < 2e-15
        assert abs(Precision(50).compute(lambda ar: [c4(n, ar)])[0] / true - 1) < 1e-50


def test_d2_and_d3_have_their_closed_forms():
    with mp.workdps(40):
        root = mp.sqrt(mp.pi)
        true = [2 / root, 3 / root, 5 * (1 + 6 * mp.asin(mp.mpf(1) / 3) / mp.pi) / (2 * root)]
        true += [mp.sqrt(2 + (3 * mp.sqrt(3) - 9) / mp.pi)]
        for digits, error in (None, 1e-14), (22, 1e-22):
            found = Precision(digits).compute(
                lambda ar: [d2(2, ar), d2(3, ar), d2(5, ar), d3(3, ar)]
            )
            assert max(abs(a / b - 1) for a, b in zip(found, true, strict=True)) < error


@pytest.mark.parametrize(("n", "mean", "sd"), [(10, 3.078, 0.797), (25, 3.931, 0.708)])
def test_d2_and_d3_are_as_in_the_usual_tables(n, mean, sd):
    assert (round(d2(n), 3), round(d3(n), 3)) == (mean, sd)


@pytest.mark.parametrize("n", [2, 4, 25, 1000, 10**6])
def test_the_range_has_mean_d2(n):
    mean = integrate.quad(lambda r: range_law(n).tails(DOUBLE, r)[1], 0, 20, epsrel=1e-13, epsabs=0)
    assert mean[0] == pytest.approx(d2(n), rel=1e-12)


def test_the_range_of_two_and_of_three_far_into_both_tails():
    r = np.array([1e-100, 1e-6, 0.3, 1, 2, 5, 12, 30, 50])
    bell = np.exp(-r * r / 4) / math.sqrt(math.pi)
    np.testing.assert_allclose(range_law(2).density(DOUBLE, r), bell, 3e-13)
    np.testing.assert_allclose(
        range_law(3).density(DOUBLE, r), 3 * bell * special.erf(r / 12**0.5), 3e-13
    )
    tails = special.erf(r / 2), special.erfc(r / 2)
    np.testing.assert_allclose(range_law(2).tails(DOUBLE, r), tails, 3e-13)


@pytest.mark.parametrize(("n", "r"), [(5, 0.001), (5, 12), (30, 0.5), (30, 4)])
def test_tails_of_the_range_are_an_integral_over_the_least_value(n, r):
    with mp.workdps(45):
        grid = [mp.mpf(j) / 16 for j in range(-320, 200)]
        below = (
            n * mp.fsum(mp.npdf(x) * (mp.ncdf(x + r) - mp.ncdf(x)) ** (n - 1) for x in grid) / 16
        )
        true = below, 1 - below
        np.testing.assert_allclose(range_law(n).tails(DOUBLE, r), np.array(true, float), 3e-13)
        if r == 12:
            found = Precision(20).compute(lambda ar: range_law(n).tails(ar, ar.number(r)))
            assert abs(found[1] / true[1] - 1) < 1e-20


def test_the_ends_of_the_range():
    r = np.array([[-1, 0], [1e200, math.inf]])
    assert range_law(4).density(DOUBLE, r).tolist() == [[0, 0], [0, 0]]
    assert np.array(range_law(4).tails(DOUBLE, r)).tolist() == [[[0, 0], [1, 1]], [[1, 1], [0, 0]]]
    assert range_law(2).density(DOUBLE, 0.0) == pytest.approx(math.pi**-0.5, rel=1e-14)
    for constant in c4, d2, d3:
        with pytest.raises(ValueError, match="n must be at least 2"):
            constant(1)
    with pytest.raises(AccuracyError, match="at most 150 digits"):
        Precision(500).compute(lambda ar: [range_law(4).density(ar, ar.number(1))])


def test_an_interpolant_is_fitted_only_where_it_is_needed():
    asked = []
    curve = Interpolant(DOUBLE, lambda x: asked.append(x.max()) or np.log(x), [1e-3, 1, 2])
    x = np.geomspace(1e-3, 0.9, 50)
    np.testing.assert_allclose(curve(x), np.log(x), rtol=0, atol=1e-13)
    assert max(asked) < 1
    with pytest.raises(AccuracyError, match="beyond the range"):
        curve(3.0)
    with pytest.raises(AccuracyError, match="does not converge"):
        Interpolant(DOUBLE, lambda x: np.sign(x - 0.3), [0, 1])(0.3)
