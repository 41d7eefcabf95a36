"""`process=` with memory, through the public interface of each chart."""

import pytest
from scipy import stats

import exactrl as rl


def ar1(phi, **others):
    """An AR(1) process of variance 1."""
    return rl.ARMA([phi], sigma2=1 - phi**2, **others)


UPPER_CUSUM = rl.CUSUM(0.5, 3, sided="upper")


@pytest.mark.parametrize(
    ("chart", "phi", "arls"),
    [
        (rl.Shewhart(L=3), 0.5, [396.280530714, 54.3466905995]),  # as spc's xshewhart.ar1.arl
        (rl.EWMA(0.1, 2.7), 0.3, [98.0233251474, 10.1420104336]),  # by Chebyshev collocation
    ],
)
def test_values_that_were_computed_elsewhere(chart, phi, arls):
    assert chart.arl([0, 1], process=ar1(phi)) == pytest.approx(arls, rel=1e-10)


def test_a_cusum_against_long_simulations():
    in_control, shifted = rl.CUSUM(0.5, 6, sided="upper").arl([0, 1], process=ar1(0.4))
    assert abs(in_control - 224.19) < 3 * 0.15
    assert abs(shifted - 12.861) < 3 * 0.006


@pytest.mark.parametrize(
    ("chart", "shift", "process"),
    [
        (rl.Shewhart(limits=(None, 2)), 0.2, "arma(0.5,0.2)"),
        (rl.Shewhart(L=2.5, n=4), 0.2, "arma(;0.5)"),
        (rl.Shewhart("we", n=3), 0.2, "arma(0.5)"),
        (rl.EWMA(0.2, limits=(-0.5, 1), head_start=1), 0.2, ar1(0.4, mean=0.1)),
        (rl.EWMA(0.2, 2.5, sided="lower", head_start=1, barrier=None, n=2), -0.2, "arma(0.5;0.2)"),
        (rl.EWMA(0.2, 2.5, sided="lower", head_start=1, barrier=-1), -0.2, ar1(0.4)),
        (rl.CUSUM(0.5, 3, sided="lower", head_start=1, n=2), -0.2, rl.ARMAProcess(ar1(-0.3))),
        (rl.CUSUM(0.5, 2), 0.2, "li-qiu-2"),
        (rl.Crosier(0.5, 3), 0.2, ar1(0.4)),
        (rl.Synthetic(2, 3, n=2), 0.2, ar1(0.4)),
        (rl.ShiryaevRoberts(0.5, 20), 0.2, ar1(0.4)),
    ],
)
def test_against_simulation(chart, shift, process):
    assert rl.cross_validate(chart, shift, process=process, scale=1.1, tau=4, reps=20_000, rng=1)


@pytest.mark.parametrize(
    "chart",
    [
        rl.Shewhart(n=3),
        rl.Shewhart("we"),
        rl.EWMA(0.2, 2.5, head_start=1),
        rl.EWMA(0.2, 2.5, sided="upper"),
        rl.EWMA(0.3, 2.5, shewhart=2.8),
        UPPER_CUSUM,
        rl.CUSUM(0.5, 2, shewhart=2.2),
        rl.Crosier(0.5, 3),
        rl.ShiryaevRoberts(0.5, 20, sided="lower"),
    ],
)
def test_a_faint_memory_gives_the_value_for_independent_data(chart):
    length = chart.run_length(0.3, process=ar1(1e-9))
    assert length.mean() == pytest.approx(chart.arl(0.3), rel=1e-6)


@pytest.mark.parametrize("process", ["arma(0)", "arma(;0)", rl.ARMA(), "li-qiu-1"])
def test_no_memory_is_independence_with_any_digits(process):
    assert UPPER_CUSUM.arl(1, process=process, digits=20) == UPPER_CUSUM.arl(1, digits=20)


def test_no_memory_keeps_the_mean_the_variance_and_the_innovations():
    process = rl.ARMAProcess(rl.ARMA(sigma2=4, mean=0.5), "exponential")
    expected = rl.Shewhart(n=3).arl(process=stats.expon(-1.5, 2))
    assert rl.Shewhart(n=3).arl(process=process) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("family", "given"),
    [
        (rl.Shewhart, {}),
        (rl.Shewhart, {"limits": "probability", "n": 2}),
        (rl.EWMA, {"lam": 0.3}),
        (rl.CUSUM, {"k": 0.5, "sided": "upper"}),
    ],
)
def test_designs_meet_their_target_on_the_process(family, given):
    chart = family.design(**given, arl0=100, process="arma(0.4)")
    assert chart.arl(process="arma(0.4)") == pytest.approx(100, rel=1e-6)


def test_the_command_makes_a_table_and_checks_it(command, tmp_path):
    line = "table ewma --lam 0.3 --L 3 --shift 0,1 --process arma(0.3),arma(0.5;0.2) --format csv"
    assert command(f"{line} --output {tmp_path}/t.csv")[0] == 0
    text = (tmp_path / "t.csv").read_text()
    assert f"{rl.EWMA(0.3, 3).arl(1, process='arma(0.5;0.2)'):.9f}"[:8] in text
    assert command(f"verify {tmp_path}/t.csv")[0] == 0
    (tmp_path / "t.csv").write_text(text.replace("arma(0.3)", "arma(0.4)"))
    assert command(f"verify {tmp_path}/t.csv")[0] != 0


@pytest.mark.parametrize(
    ("chart", "conditions"),
    [
        (rl.Shewhart(n=5, statistic="range"), {}),
        (rl.Shewhart(n=5, statistic="median"), {}),
        (rl.Shewhart("nelson"), {}),
        (rl.Shewhart(), {"reference": 50}),
        (rl.Shewhart(), {"after": "t(4)"}),
        (rl.Shewhart(), {"process": rl.ARMAProcess(ar1(0.5), "t(4)")}),
        (rl.EWMA(0.1, 3, varying=True), {}),
        (rl.CUSUM(0.25, (4, 8)), {}),
        (UPPER_CUSUM, {"process": "arma(0.5,0.2)"}),
        (rl.AdaptiveShewhart(L=3, warning=0.67, intervals=(1.9, 0.1)), {}),
        (rl.Precedence(50, 5, 10), {}),
        (rl.Joint(rl.Shewhart(n=5), rl.Shewhart(n=5, statistic="range")), {}),
    ],
)
def test_anything_beyond_points_to_simulate(chart, conditions):
    with pytest.raises(rl.AccuracyError, match="simulate"):
        chart.arl(**{"process": ar1(0.5)} | conditions)


@pytest.mark.parametrize("name", ["ar(0.5)", "AR1", "ma(0.3)", "arima(1,0,1)"])
def test_another_spelling_of_a_model_is_told_the_right_one(name):
    with pytest.raises(ValueError, match=r"written arma\(phi;theta\)"):
        rl.Shewhart().arl(process=name)
