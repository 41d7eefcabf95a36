"""The ATS and the ANOS of charts that vary neither their interval nor their sample size."""

import math

import mpmath
import numpy as np
import pytest
import sympy
from scipy.special import ndtr

import exactrl as rl


class Timed(rl.Crosier):
    def interval(self, state):
        return 1

    def size(self, state):
        return self.n


def test_a_shewhart_chart():
    chart, shifts = rl.Shewhart(n=4), np.array([0, 0.5])
    arls = 1 / (ndtr(-3 - 2 * shifts) + ndtr(2 * shifts - 3))
    assert chart.ats(shifts) == pytest.approx(arls, rel=1e-12)
    assert chart.anos(shifts) == pytest.approx(4 * arls, rel=1e-12)
    assert chart.ats(0.5, adjusted=True) == pytest.approx(arls[1] - 0.5, rel=1e-12)


def test_the_totals_of_a_chart_that_states_its_constant_interval_and_size():
    plain, timed = rl.Crosier(0.5, 3, n=3), Timed(0.5, 3, n=3)
    assert plain.anos(0.4) == pytest.approx(timed.anos(0.4), rel=1e-10)
    for conditions in {}, {"tau": 2}:
        expected = timed.ats(0.4, adjusted=True, **conditions)
        assert plain.ats(0.4, adjusted=True, **conditions) == pytest.approx(expected, rel=1e-10)


def test_digits_and_formulas_are_kept():
    chart = rl.Shewhart(n=3)
    anos, ats = chart.anos(digits=40), chart.ats(adjusted=True, digits=40)
    with mpmath.workdps(50):
        arl = 1 / mpmath.erfc(3 / mpmath.sqrt(2))
        assert abs(anos / (3 * arl) - 1) < 1e-40
        assert abs(ats / (arl - 0.5) - 1) < 1e-40
    signs = rl.Shewhart(L=1.5, n=4, statistic="sign")  # it signals if all four signs agree
    assert signs.anos(exact=True) == 32
    assert signs.ats(adjusted=True, start="cyclical", exact=True) == sympy.S(15) / 2


def test_other_families():
    precedence, t2 = rl.Precedence(50, 5, 8), rl.MEWMA(0.2, 8, p=2, n=3)
    assert precedence.anos() == pytest.approx(5 * precedence.arl())
    assert t2.anos(1) == pytest.approx(3 * t2.arl(1))
    assert rl.Shewhart(L=5, n=4, statistic="sign").anos() == math.inf
    with pytest.raises(TypeError, match="use simulate"):
        rl.GCUSUM(0.1, 10).ats()
