"""Testing a formula numerically, where the run length has no formula of its own."""

import json
import math

import pytest
import sympy

import exactrl as rl
from exactrl.cli._main import main

EXPONENTIAL = "exp(h) * (1 + exp(k) - h) - 1"
"""The ARL of an upper CUSUM of exponential data, if h <= k."""


def test_a_formula_is_tested_to_the_digits_of_the_run_length():
    close, where = "1 / (2 * Phi(-L)) * (1 + 1e-20)", {"L": 3}
    chart = rl.EWMA(1, 3)
    assert str(chart.run_length().check(close, where=where)) == "agrees to 10 digits"
    assert not chart.run_length(digits=25).check(close, where=where)
    assert chart.run_length(digits=25).check("1 / (2 * Phi(-L))", where=where)
    assert chart.run_length().check("exp(7 * log(1 - 2 * Phi(-sqrt(9))))", "sf", 7)
    assert str(chart.run_length().check(370)).startswith("different: 370")


def test_a_formula_that_cancels_is_evaluated_to_more_digits():
    length = rl.MarkovChain([[0.5]]).run_length()
    assert length.check("(e^200 + 2) - e^200")
    assert length.check(sympy.sqrt(sympy.Symbol("x")), where={"x": 4})
    assert length.check("0", "cdf", 0)
    assert length.check("exp(2) - e^2", "cdf", 0)
    assert not length.check("(e + 1e-200) - e", "cdf", 0)


def test_an_infinite_arl_equals_no_formula():
    assert not rl.Precedence(50, 5, 1).run_length().check("1e100")


@pytest.mark.parametrize(
    "text", ["__import__('os')", "exp(1, 2)", "x.real", "h", "log(-1)", "1/0", "9^9^9^9^9", "1 +"]
)
def test_bad_text_is_refused(text):
    with pytest.raises(ValueError, match="formula"):
        rl.CUSUM(0.5, 4).run_length().check(text)


def test_a_rough_run_length_is_no_judge():
    with pytest.raises(rl.AccuracyError, match="too few digits"):
        rl.EWMA(0.1, 2.7).run_length(states=21).check("369")


def test_the_command_reports_where_a_formula_fails(capsys):
    def check(ranges):
        over = f"{ranges} sided=upper statistic=exponential"
        words = ["formula", "cusum", "--check", EXPONENTIAL, "--over", over, "--format", "json"]
        return main(words), json.loads(capsys.readouterr().out)

    status, failures = check("k=1.5,2 h=1:2.5:0.5")
    assert status == 1
    assert [(row["k"], row["h"]) for row in failures] == [(1.5, 2), (1.5, 2.5), (2, 2.5)]
    assert check("k=2 h=1,2 digits=15") == (0, [])
    assert main(["formula", "cusum", "--over", "k=1"]) > 1
    assert main(["formula", "cusum", "--over", "q=1", "--check", "1"]) > 1


def failures_of(formula, over, capsys, *options):
    main(["formula", "cusum", "--check", formula, "--over", over, "--format", "json", *options])
    return json.loads(capsys.readouterr().out)


def test_more_digits_find_a_failure_just_beyond_k(capsys):
    over = "k=2 h=2,2.0001 sided=upper statistic=exponential"
    assert failures_of(EXPONENTIAL, over, capsys) == []
    (failure,) = failures_of(EXPONENTIAL, over, capsys, "--digits", "20")
    assert failure["h"] == 2.0001
    assert failure["difference"] == -1.67e-13  # which is -(h - k)^3 / 6


def test_a_formula_may_name_defaults_and_fails_where_it_has_no_value(capsys):
    formula = "exp(h / scale) * (n + exp(k) - h) - (h - 1) / (h - 1)"
    (failure,) = failures_of(formula, "k=2 h=0.5,1,2 sided=upper statistic=exponential", capsys)
    assert (failure["h"], failure["formula"]) == (1, None)
    assert failure["computed"] == pytest.approx(math.e**3 - 1)


def test_a_chart_without_ranges_is_told_what_it_needs(capsys):
    assert main(["formula", "cusum", "--check", EXPONENTIAL]) > 1
    assert "--over" in capsys.readouterr().err
