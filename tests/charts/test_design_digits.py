"""Limits that are designed to many digits."""

import json
from fractions import Fraction

import mpmath
import pytest

import exactrl as rl
from exactrl.cli._main import main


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


@pytest.mark.parametrize(
    "options",
    [
        {"reference": 25, "guarantee": 0.9},
        {"reference": 25, "median": 200},
        {"limits": "probability"},
    ],
)
def test_designs_that_are_for_floats_only_say_so(options):
    with pytest.raises(rl.AccuracyError, match="floats only"):
        rl.Shewhart.design(digits=20, **options)


def test_a_target_may_have_more_digits_than_a_float():
    chart = rl.Shewhart.design(arl0=Fraction(1000, 3), digits=30)
    assert abs(mpmath.erfc(long(chart.L) / mpmath.sqrt(2)) * 1000 / 3 - 1) < 1e-30


def test_two_variables_have_an_exponential_limit():
    hotelling = rl.Hotelling.design(2, arl0=200, digits=30)
    assert hotelling._has_target
    for chart in hotelling, rl.MEWMA.design(1, 2, arl0=200, digits=30):
        assert abs(long(chart.L) - 2 * mpmath.log(200)) < 1e-30


def test_one_westgard_rule_has_a_normal_quantile():
    chart = rl.Westgard.design("1-3s", 2, arl0=100, digits=30)
    assert abs(mpmath.erf(long(chart.L) / mpmath.sqrt(2)) ** 2 - mpmath.mpf("0.99")) < 1e-31


def test_charts_that_borrow_a_limit_borrow_its_digits():
    residuals = rl.ResidualEWMA.design(rl.ARMA(phi=[0.5], nobs=100), 0.5, digits=20)
    assert residuals.L == rl.EWMA.design(0.5, digits=20).L
    assert rl.SSCUSUM.design(1, digits=20).h == rl.CUSUM.design(1, digits=20).h


def test_the_limit_of_cot_is_computed_and_not_simulated():
    chart = rl.COT.design(2, 2.5, arl0=100, digits=6)
    assert abs(chart.arl() / 100 - 1) < 1e-7


def test_an_averaged_arl0_is_proved_to_be_at_the_target():
    phase1 = {"reference": 50, "estimate": "sigma"}
    chart = rl.Shewhart.design(n=5, arl0=300, digits=20, **phase1)
    low, high = chart.run_length(**phase1).bounds(digits=23)
    assert 300 * (1 - mpmath.mpf("1e-20")) < low < high < 300 * (1 + mpmath.mpf("1e-20"))


def test_a_run_length_may_fall_as_its_constant_rises():
    class Reciprocal(rl.RecursiveChart):
        c: float

        def start(self):
            return 0

        def update(self, state, x):
            return 0, abs(x) * self.c > 1

    product = long(Reciprocal.design(digits=25).c) * long(rl.Shewhart.design(digits=25).L)
    assert abs(product - 1) < 1e-26


@pytest.mark.parametrize("digits", [12, 30])
def test_the_command_prints_the_limit_to_its_digits(digits, capsys):
    assert main(f"design hotelling --p 2 --arl0 200 --digits {digits} --format json".split()) == 0
    record = json.loads(capsys.readouterr().out)
    assert record["L"] == pytest.approx(float(2 * mpmath.log(200)), rel=1e-12)
    assert record["L_in_full"] == mpmath.nstr(2 * mpmath.log(200), digits, strip_zeros=False)
    assert record["arl"] == "200." + "0" * (digits - 3)


def test_a_limit_that_is_for_floats_only_still_gets_a_long_run_length(capsys):
    words = "design shewhart --statistic sd --n 5 --limits probability --arl0 200 --digits 15"
    assert main([*words.split(), "--format", "json"]) == 0
    out, err = capsys.readouterr()
    record = json.loads(out)
    assert float(record["arl"]) == pytest.approx(200, rel=1e-9)
    assert len(record["arl"]) == 16
    assert "L_in_full" not in record
    assert "but not the limit" in err


def test_elsewhere_digits_are_only_those_of_the_run_length(capsys):
    for verb in "arl", "table":
        words = "shewhart --statistic sd --n 5 --limits probability --arl0 200 --digits 15"
        assert main([verb, *words.split()]) == 0
    for verb in "simulate", "monitor":
        assert main([verb, "ewma", "--help"]) == 0
        assert "--digits" not in capsys.readouterr().out
