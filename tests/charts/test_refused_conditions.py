"""A condition that a chart's run length lacks is refused in words that say what does work."""

import pytest

import exactrl as rl

PRECEDENCE, WESTGARD = rl.Precedence(30, 3, 4), rl.Westgard("1-2s")
RESIDUAL = rl.ResidualEWMA(rl.ARMA(phi=[0.4], nobs=100), L=2)


@pytest.mark.parametrize(
    ("chart", "name", "value", "simulated_as"),
    [
        (PRECEDENCE, "drift", 0.1, "drift"),
        (WESTGARD, "drift", 0.1, "drift"),
        (WESTGARD, "tau", 2, "tau"),
        (WESTGARD, "dist", "t(4)", "process"),
        (RESIDUAL, "reference", 50, "reference"),
        (rl.MEWMA(0.1, 8, 2), "tau", 2, "tau"),
        (rl.MSEWMA(0.1, 8, p=2), "tau", 2, "tau"),
    ],
)
def test_the_refusal_names_a_simulation_that_runs(chart, name, value, simulated_as):
    message = f"{type(chart).__name__} takes no {name}: use simulate, with {simulated_as}$"
    for method in (chart.run_length, chart.arl):
        with pytest.raises(TypeError, match=message):
            method(**{name: value})
    assert rl.simulate(chart, shift=2, reps=20, rng=1, **{simulated_as: value}).reps == 20


def test_a_misspelt_condition_is_not_sent_to_simulate():
    with pytest.raises(TypeError, match="takes no shfit, only shift, scale, start, digits, exact$"):
        WESTGARD.run_length(shfit=1)


def test_nor_is_the_size_of_a_precedence_charts_reference_sample():
    with pytest.raises(TypeError, match="already averaged over reference samples of m = 30"):
        PRECEDENCE.arl(reference=50)


def test_a_long_moving_average_is_told_the_longest_that_is_computed():
    with pytest.raises(rl.AccuracyError, match="last 5 points.* at most 4: use simulate"):
        rl.MovingAverage(5, 2).arl()
    assert "remembered points" in rl.MovingAverage(4, 2).run_length().method
