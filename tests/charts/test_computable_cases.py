"""The cases in which a chart that is otherwise simulated has a computed run length."""

import numpy as np
import pytest
from scipy import stats

import exactrl as rl


@pytest.mark.parametrize(
    ("chart", "shift", "conditions"),
    [
        (rl.SSCUSUM(0.5, 2), 0, {"reference": 3}),
        (rl.SSCUSUM(0.5, 2), 0, {"reference": 10, "tau": 8}),
        (rl.COT(1.5, 2, p=2), 0, {}),
        (rl.COT(2, 3, p=3), 1, {"scale": 1.1, "tau": 6}),
        (rl.COT(2, 3, p=3), [0.6, -0.8, 0], {}),
        (rl.REWMA(0.2, 6, p=3), 0, {}),
        (rl.REWMA(0.2, 8, cov=np.diag([4, 1]), center=[1, 2], n=3), [0.5, 0.1], {"tau": 5}),
        (rl.REWMA(0.2, 8, [[1, 1], [1, -1]], cov=[[1, 0.5], [0.5, 1]]), 0.3, {"scale": 1.1}),
    ],
)
def test_against_simulation(chart, shift, conditions):
    assert rl.cross_validate(chart, shift, reps=20_000, rng=1, **conditions)


def test_cot_with_a_phase_1_whose_estimates_are_the_true_values():
    reference = np.tile([[1, 1], [1, -1], [-1, 1], [-1, -1.0]], (5, 1))
    assert rl.cross_validate(rl.COT(1.5, 2, p=2), 0.5, reference=reference, reps=5000, rng=1)


def test_cot_is_a_cusum_of_chi_variables():
    expected = rl.CUSUM(2, 3, sided="upper").arl(dist=stats.chi(3, scale=1.2))
    assert rl.COT(2, 3, p=3).arl(scale=1.2) == pytest.approx(expected, rel=1e-10)
    expected = rl.CUSUM(2, 3, sided="upper").arl(dist=stats.rice(1.5))
    assert rl.COT(2, 3, p=2).arl(1.5) == pytest.approx(expected, rel=1e-10)


def test_the_rewma_of_many_variables_outlasts_t_only_if_each_ewma_does():
    length, one = rl.REWMA(0.1, 16, p=50).run_length(), rl.EWMA(0.1, 4).run_length()
    assert length.sf(100) == pytest.approx(one.sf(100) ** 50, rel=1e-10)
    assert length.pmf(100) == pytest.approx(one.sf(99) ** 50 - one.sf(100) ** 50, rel=1e-9)


@pytest.mark.parametrize(
    ("chart", "conditions"),
    [
        (rl.SSCUSUM(0.5, 4), {"shift": 1}),
        (rl.SSCUSUM(0.5, 4), {"scale": 2}),
        (rl.COT(1.5, 4), {}),
        (rl.COT(1.5, 4, p=2), {"reference": 100}),
        (rl.SCCOT(1.5, 4, p=2), {}),
        (rl.REWMA(0.1, 9, cov=[[1, 0.5], [0.5, 1]]), {}),
        (rl.REWMA(0.1, 9, p=2), {"start": "cyclical"}),
    ],
)
def test_other_cases_are_refused(chart, conditions):
    with pytest.raises(TypeError, match="use simulate"):
        chart.run_length(**conditions)


@pytest.mark.parametrize("chart", ["cot --k 1.5 --h 2", "rewma --lam 0.3 --L 3 --cov 1,0.5,0.5,1"])
def test_a_table_still_lists_a_chart_that_is_not_computed(command, chart):
    assert command(f"table {chart}")[0] == 0
    status, _, err = command(f"arl {chart}")
    assert status == 2
    assert "use simulate" in err
