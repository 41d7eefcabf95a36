"""Limits that are designed to many digits."""

from fractions import Fraction

import mpmath
import pytest

import exactrl as rl


@pytest.fixture(autouse=True)
def sixty_digits():
    with mpmath.workdps(60):
        yield


def long(number):
    number = Fraction(str(number))
    return mpmath.mpf(number.numerator) / number.denominator


def test_an_ewma_has_the_independently_computed_limit():
    chart = rl.EWMA.design(lam=0.1, arl0=370, digits=30)
    assert abs(long(chart.L) - mpmath.mpf("2.70104615109354630570150333132")) < 1e-29


@pytest.mark.parametrize("digits", [3, 14, 40])
def test_a_shewhart_limit_is_a_normal_quantile(digits):
    true = mpmath.sqrt(2) * mpmath.erfinv(1 - mpmath.mpf(1) / 500)
    assert abs(long(rl.Shewhart.design(arl0=500, digits=digits).L) / true - 1) < 0.1 ** (digits + 1)


def test_a_median_is_met_and_is_the_median():
    chart = rl.Shewhart.design(median=200, digits=30)
    true = mpmath.sqrt(2) * mpmath.erfinv(mpmath.mpf(2) ** (mpmath.mpf(-1) / 200))
    assert abs(long(chart.L) / true - 1) < 1e-31
    assert chart.run_length(digits=45).cdf(200) > 0.5


@pytest.mark.parametrize("family", [rl.CUSUM, rl.ShiryaevRoberts])
def test_proved_bounds_on_the_arl0_are_at_the_target(family):
    low, high = family.design(0.5, arl0=250, digits=20).run_length().bounds(digits=25)
    assert 250 * (1 - mpmath.mpf("1e-20")) < low < high < 250 * (1 + mpmath.mpf("1e-20"))


def test_a_users_chart_has_the_limit_of_ours():
    class Page(rl.RecursiveChart):
        k: float
        h: float

        def start(self):
            return 0

        def update(self, total, x):
            total = max(0, total + x - self.k)
            return total, total > self.h

    ours = rl.CUSUM.design(1, arl0=20, sided="upper", digits=16)
    assert abs(long(Page.design(1, arl0=20, digits=16).h) - long(ours.h)) < 1e-17


def test_the_law_of_the_data_is_used():
    chart = rl.Shewhart.design(arl0=200, dist="laplace", digits=25)
    assert abs(long(chart.L) - mpmath.log(200) / mpmath.sqrt(2)) < 1e-25


def test_a_limit_for_counts_is_exact_already():
    options = {"k": 5, "statistic": "poisson(4)", "sided": "upper"}
    assert rl.CUSUM.design(**options, digits=30) == rl.CUSUM.design(**options)


def test_a_saved_chart_keeps_the_digits(tmp_path):
    chart = rl.Shewhart.design(digits=30)
    chart.save(tmp_path / "chart.json")
    assert rl.load(tmp_path / "chart.json").L == chart.L


def test_a_target_within_a_jump_is_refused():
    with pytest.warns(rl.DesignWarning), pytest.raises(rl.AccuracyError, match="jumps or is flat"):
        rl.Shewhart.design("we1,we2", head_start=(2.1,), arl0=360, digits=20)


@pytest.mark.parametrize("options", [{"reference": 25}, {"limits": "probability"}])
def test_designs_that_are_for_floats_only_say_so(options):
    with pytest.raises(rl.AccuracyError, match="floats only"):
        rl.Shewhart.design(digits=20, **options)
