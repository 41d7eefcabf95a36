"""A design checks what it attained."""

import pytest

import exactrl as rl
from tests.support import close


def test_a_target_within_a_jump_gives_the_chart_past_it_and_a_warning():
    # The point 2.1 leaves the zone beyond 2 L / 3 at L = 3.15.
    below, above = (rl.Shewhart("we1,we2", L=L, head_start=(2.1,)) for L in (3.149999, 3.150001))
    assert below.arl() < 353 < 364 < above.arl()
    with pytest.warns(rl.DesignWarning, match=r"L = 3\.15 it jumps from .* 352\.19.* 364\.08"):
        chart = rl.Shewhart.design("we1,we2", head_start=(2.1,), arl0=360)
    assert 3.15 < chart.L < above.L
    assert chart.monitor([2.5]).first_signal is None
    assert below.monitor([2.5]).first_signal == 1


def test_a_quantile_within_a_jump_keeps_false_alarms_below_its_level():
    with pytest.warns(rl.DesignWarning, match="jumps"):
        chart = rl.Shewhart.design("we1,we2", head_start=(2.1,), quantile=(0.04, 10))
    assert chart.run_length().cdf(10) < 0.04


@pytest.mark.parametrize(("head", "arl0"), [(2.1, 352), (2.1, 365), (2, 360)])
def test_a_target_beside_a_jump_is_met(head, arl0):
    assert close(rl.Shewhart.design("we1,we2", head_start=(head,), arl0=arl0).arl(), arl0)


def test_a_jump_to_a_chart_that_never_signals_is_refused():
    with pytest.raises(ValueError, match="never signals"):
        rl.Shewhart.design(dist="uniform", arl0=1e20)


def test_a_quantile_design_for_counts_can_exceed_its_level_at_its_last_point():
    # With these limits the chance of a signal is 0.00284, and its 5% point is 19.
    length = rl.Shewhart.design(statistic="poisson(4)", quantile=(0.05, 19)).run_length()
    assert length.cdf(18) < 0.05 < length.cdf(19)
    safer = rl.Shewhart.design(statistic="poisson(4)", quantile=(0.05, 20)).run_length()
    assert safer.cdf(19) < 0.05
