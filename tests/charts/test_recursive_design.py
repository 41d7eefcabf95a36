"""Solving for the constant that is left out of a user's chart."""

import pytest
import update_rules as rules

import exactrl as rl


@pytest.mark.parametrize("target", [{"arl0": 500}, {"median": 200}, {"quantile": (0.05, 20)}])
def test_the_limit_is_that_of_the_built_in_design(target):
    known = rl.CUSUM.design(0.5, sided="upper", **target)
    assert rules.UpperCUSUM.design(k=0.5, **target).h == pytest.approx(known.h, rel=1e-9)


def test_any_constant_may_be_the_one():
    """The ARL rises with k, and falls with lam."""
    arl0 = rl.CUSUM(0.37, 5, sided="upper").arl()
    assert rules.UpperCUSUM.design(h=5, arl0=arl0).k == pytest.approx(0.37, rel=1e-9)
    arl0 = rl.EWMA(0.15, 2.5).arl()
    assert rules.PlainEWMA.design(L=2.5, arl0=arl0).lam == pytest.approx(0.15, rel=1e-8)


def test_a_limit_far_from_one_or_below_zero():
    known = rl.ShiryaevRoberts.design(0.5, arl0=1000)
    assert rules.LikelihoodRatios.design(0.5, arl0=1000).h == pytest.approx(known.h, rel=1e-9)

    class Lower(rl.RecursiveChart):
        limit: float

        def start(self):
            return 0

        def update(self, state, x):
            return 0, x < self.limit

    assert Lower.design(arl0=40).limit == pytest.approx(-1.959963984540054, rel=1e-10)


def test_a_limit_with_a_default_is_solved_for():
    chart = rl.RunSum.design((0, 1, 2, 4), 4, arl0=370)
    assert chart.arl() == pytest.approx(370, rel=1e-10)


def test_where_the_arl_moves_in_steps_the_design_is_the_nearest_that_meets_the_target():
    assert rl.Synthetic.design(L=2.2, arl0=370).H == 3
    assert rl.Synthetic(2.2, 3).arl() > 370 > rl.Synthetic(2.2, 4).arl()
    counts = {"statistic": "poisson(4)", "arl0": 370}
    assert rules.UpperCUSUM.design(5, **counts).h == rl.CUSUM.design(5, sided="upper", **counts).h


def test_a_jump_over_the_target_is_reported():
    with pytest.warns(rl.DesignWarning, match="jumps past"):
        chart = rl.RunSum.design((0, 1, 2, 4), arl0=200)
    assert rl.RunSum((0, 1, 2, 4), chart.total - 0.01).arl() < 200 < chart.arl()


def test_a_target_out_of_reach_names_the_nearest():
    with pytest.raises(ValueError, match="no h was found .* gives an ARL0 of 740.79"):
        rules.UpperCUSUM.design(k=3, arl0=100)


@pytest.mark.parametrize("given", [{}, {"k": 0.5, "h": 4}])
def test_exactly_one_constant_is_left_out(given):
    with pytest.raises(ValueError, match="leave out one number"):
        rl.Crosier.design(**given)


@pytest.mark.long
def test_a_guarantee_with_both_parameters_estimated_is_that_of_the_built_in_chart():
    target = {"n": 5, "reference": 50, "guarantee": 0.9}
    known = rl.EWMA.design(0.4, **target).L
    assert pytest.approx(known, rel=1e-9) == rules.PlainEWMA.design(0.4, **target).L
