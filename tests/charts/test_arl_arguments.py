"""Symbols, and numbers beyond the range of floats, as a shift or a scale."""

import mpmath
import pytest
import sympy
from scipy import stats

import exactrl as rl

d = sympy.Symbol("d")
COUNTS = rl.CUSUM(2, 1, sided="upper", statistic="poisson(1)")
WITHOUT_FORMULA = [
    rl.EWMA(0.1, 2.7),
    rl.CUSUM(0.5, 4),
    rl.ShiryaevRoberts(0.5, 100),
    rl.MEWMA(0.1, 10, 2),
    rl.Precedence(20, 5, 2),
]


@pytest.mark.parametrize("chart", [rl.Shewhart(), rl.Shewhart(n=4), rl.Westgard("1-3s"), COUNTS])
def test_the_arl_at_a_symbol_is_a_formula(chart):
    assert float(chart.arl(d).subs(d, 1)) == pytest.approx(chart.arl(1), rel=1e-10)


def test_symbols_may_stand_in_lists():
    formula, number = rl.Shewhart().arl([d, 1])
    right = 1 / (stats.norm.sf(2) + stats.norm.sf(4))
    assert [float(formula.subs(d, 1)), number] == pytest.approx([right, right], rel=1e-10)
    formulas = rl.Shewhart().arl([0, 1], scale=d)
    assert float(formulas[1].subs(d, 1)) == pytest.approx(right, rel=1e-10)


@pytest.mark.parametrize("chart", WITHOUT_FORMULA)
def test_a_chart_without_a_formula_says_so(chart):
    with pytest.raises(TypeError, match="no formula in a symbol"):
        chart.arl(d)


@pytest.mark.parametrize("chart", [rl.Shewhart(), rl.Westgard(), COUNTS, *WITHOUT_FORMULA])
@pytest.mark.parametrize("huge", [10**400, -(10**400), mpmath.mpf("1e400")], ids=["+", "-", "mpf"])
def test_a_change_beyond_the_range_of_floats_is_refused_by_name(chart, huge):
    with pytest.raises(ValueError, match=r"shift must be at most 1\.8e\+308"):
        chart.arl(huge)
    with pytest.raises(ValueError, match=r"scale must be at most 1\.8e\+308"):
        chart.arl(scale=huge)
