"""The formulas of precedence charts, by substitution against the numbers."""

import pytest
import sympy
from scipy import integrate
from support import close

import exactrl as rl

m, a, b, x, y = sympy.symbols("m a b x y")


@pytest.mark.parametrize("rule", ["1-of-1", "2-of-2-dr", "2-of-2-kl", "2-of-3-kl,3-of-4-dr"])
@pytest.mark.parametrize(("n", "j"), [(1, None), (3, None), (4, 1)])
def test_the_false_alarm_rate(rule, n, j):
    at = {m: 40, a: 5, b: 31}
    for size, lower, upper, sided in (
        (m, a, b, "two"),
        (m, a, None, "two"),
        (40, None, b, "two"),
        (m, 5, 31, "two"),
        (m, a, None, "upper"),
        (m, None, 31, "lower"),
        (40, 5, 31, "two"),
    ):
        formula = rl.precedence_far(size, n, lower, upper, j, rule, sided=sided)
        chart = rl.Precedence(40, n, lower and 5, upper and 31, j=j, rule=rule, sided=sided)
        assert formula.xreplace(at) == chart.far()


def test_known_false_alarm_rates():
    assert sympy.cancel(rl.precedence_far(m, 1, a, b) - (a + m + 1 - b) / (m + 1)) == 0
    formula = rl.precedence_far(m, 5, a, rule="2-of-2-dr")
    assert formula.subs({m: 125, a: 19}) == sympy.Rational(1082136637, 269181602352)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((m, sympy.Symbol("n"), a), "n must be a whole number"),
        ((m, 4, a), "give j"),
        ((m, 5, 0), "a must be"),
        ((m, 5, 9, 3), "less than b"),
        ((m, 5, "a"), "a must be a whole number"),
        ((m, 101, a), "at most 100"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        rl.precedence_far(*arguments)


@pytest.mark.parametrize(
    "chart",
    [
        rl.Precedence(60, 3, 14, 50, j=1, rule="2-of-2-kl"),
        rl.Precedence(40, 3, b=28, sided="upper", rule="2-of-3-dr"),
        rl.Precedence(40, 5, 12, sided="lower"),
    ],
)
def test_integrals(chart):
    length = chart.run_length()
    figures = {"arl": length.mean(), "far": chart.far(), "second-moment": length.moment(2)}
    for of, expected in figures.items():
        integral = chart.integral(of)
        function = sympy.lambdify(integral.variables, integral.function, "math", cse=True)
        if chart.sided == "two":
            assert integral.limits == ((x, 0, y), (y, 0, 1))
            value = integrate.dblquad(function, 0, 1, 0, lambda y: y, epsabs=0, epsrel=1e-10)[0]
        else:
            value = integrate.quad(function, *integral.limits[0][1:], epsabs=0, epsrel=1e-11)[0]
        assert close(value, expected)
        assert r"\int" in sympy.latex(integral)


def test_sympy_can_take_a_small_integral():
    chart = rl.Precedence(6, 1, 2, rule="2-of-2-dr")
    assert chart.integral("far").expand().doit() == chart.far()
    assert "1000000!" in sympy.latex(rl.Precedence(10**6, 1, 1000).integral())
    with pytest.raises(ValueError, match="of must be"):
        chart.integral("median")
