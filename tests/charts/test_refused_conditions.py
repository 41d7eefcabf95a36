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


JOINT = rl.Joint(rl.Shewhart(n=5), rl.Shewhart(n=5, statistic="sd"))


@pytest.mark.parametrize("chart", [PRECEDENCE, RESIDUAL, JOINT, rl.Shewhart(), rl.EWMA(0.1, 2.7)])
def test_every_method_lists_what_it_takes(chart):
    for name in {"run_length", "arl", "conditional_arl"} & set(dir(chart)):
        with pytest.raises(
            TypeError, match=f"of {type(chart).__name__} takes no shfit, only shift"
        ):
            getattr(chart, name)(shfit=1)


def test_a_conditional_arl_of_precedence_has_no_start():
    with pytest.raises(TypeError, match="conditional_arl of Precedence takes no start, only shift"):
        PRECEDENCE.conditional_arl(start="steady")


@pytest.mark.parametrize("name", ["estimate", "estimator"])
def test_a_way_of_estimating_is_refused_as_a_reference_is(name):
    with pytest.raises(TypeError, match=f"Joint takes no {name}: use simulate, with reference"):
        JOINT.run_length(**{name: "center"})
    with pytest.raises(TypeError, match=f"takes no {name}: it is already averaged"):
        PRECEDENCE.run_length(**{name: "center"})


def test_charts_in_a_list_are_told_how_to_be_joined():
    with pytest.raises(ValueError, match="give each as an argument of its own"):
        rl.Joint([rl.Shewhart(n=5), rl.Shewhart(n=5, statistic="sd")])
