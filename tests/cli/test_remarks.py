"""Commands that run, or fail, but hardly as their user meant, and what they are told."""

import json
import re

import numpy as np
import pytest
from support import ROOT

import exactrl as rl

FILE = ROOT / "examples" / "fill_weights.csv"
READ = "{} --value grams --sample batch --reference 25"
QUICK = "--reps 20 --rng 1"


@pytest.mark.parametrize(
    ("line", "slip", "right", "remark"),
    [
        (f"simulate shewhart --arl0 20 --dist t(4) {QUICK}", "", "--process t(4)", "are normal"),
        (f"simulate shewhart --n 5 --reference 25 {QUICK}", "--arl0 20", "--L 2", "known param"),
        (f"monitor shewhart {READ} --arl0 370", "--dist t(4)", "", "law of the plotted mean"),
        (f"monitor cusum {READ} --k 0.5", "--h 0.1", "--h 4", "even in control"),
        (f"monitor shewhart {READ} --statistic sign", "--L 3", "--L 2", "never signals"),
        ("arl cusum --statistic variance --n 5 --h 4", "--k 1.5", "--k 0.6,1.5", "lower sum grows"),
        ("arl cusum --statistic poisson(4) --sided upper --h 9", "--k 0.5", "--k 5", "upper sum"),
        ("design cusum --statistic poisson(4) --sided upper --arl0 20", "--k 3", "--k 5", "grows"),
        ("arl shewhart --reference", "25", "100", "go by the median"),
    ],
)
def test_a_slip_brings_a_remark(command, line, slip, right, remark):
    for words, expected in (slip, True), (right, False):
        status, _, errors = command(f"{line} {words}", FILE)
        assert (status, remark in errors) == (0, expected), errors


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        (f"monitor xbar-r {READ} --arl0 370", "use monitor shewhart"),
        ("arl mewma --p 2 --lam 0.1 --reference 50", "not computed, so use simulate"),
        ("arl shewhart --dist poisson(4)", "counts go in statistic"),
        ("arl ewma --lam 0.1 --reference 25 --dist t(4)", "with it as the process"),
        ("table westgard --n 2 --shift 0,1 --power", "needs --plot"),
        ("arl shewhart --n 5 --reference 25 --needed 200", "an ARL0 and the share"),
        ("arl shewhart --n 5 --reference 25 --percentiles 100", "a percentile must"),
    ],
)
def test_a_refusal_says_what_to_do(command, line, hint):
    status, out, errors = command(line, FILE)
    assert (status, out, hint in errors) == (2, "", True), errors


def test_an_unknown_option_of_monitor_is_named():
    with pytest.raises(TypeError, match="takes no values, only"):
        rl.monitor("xbar-r", [[1, 2], [3, 5]], values="x")
    with pytest.raises(TypeError, match="value goes with a DataFrame"):
        rl.monitor("xbar-r", [[1, 2], [3, 5]], value="x")


def test_verify_says_which_chart_it_guessed(command, tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("lam,L,arl\n7,3,370\n")
    assert "the columns suggest the chart ewma" in command("verify {}", path)[2]


@pytest.mark.filterwarnings("error")
def test_a_small_phase1_of_several_variables():
    rng, chart = np.random.default_rng(0), rl.Hotelling(rl.Hotelling.design(p=3).L, 3)
    x = rng.standard_normal((100_000, 16, 3))
    apart = x - x[:, :15].mean(axis=1, keepdims=True)
    cov = apart[:, :15].transpose(0, 2, 1) @ apart[:, :15] / 14
    squares = (apart[:, 15] * np.linalg.solve(cov, apart[:, 15, :, None])[..., 0]).sum(axis=1)
    with pytest.warns(rl.DataWarning, match="times as often") as caught:
        chart.monitor(x[0, 15:], x[0, :15])
    said = int(re.search(r"(\d+) times", str(caught[0].message))[1])
    assert abs(said - 370 * (squares > chart.L).mean()) < 0.5 + 4 * 370 * (0.05 / 100_000) ** 0.5
    assert caught[0].filename == __file__
    assert chart.monitor(x[0], x[:, 0]).first_signal is None


def test_an_average_that_is_not_computed_leaves_the_median(command):
    line = "arl ewma --lam 0.1 --L 3.16227 --n 2 --reference 10 --estimator pooled"
    status, out, errors = command(line + " --format json")
    assert status == 0, errors
    found = json.loads(out)
    assert (found["arl"], found["sdrl"], found["error"]) == (None, "inf", None)
    assert found["median"] > 1 and "so close to diverging that it is not computed" in errors


def test_a_report_has_the_estimates(command):
    found = json.loads(command(f"monitor ewma {READ} --lam 0.1 --format json", FILE)[1])
    x = np.genfromtxt(FILE, delimiter=",", names=True)["grams"][:125].reshape(25, 5)
    sigma = x.var(axis=1, ddof=1).mean() ** 0.5 / rl.c4(101)
    assert (found["center"], found["sigma"]) == pytest.approx((x.mean(), sigma), rel=1e-12)
    line = f"monitor shewhart {READ} --statistic sign --L 2 --format json"
    found = json.loads(command(line, FILE)[1])
    assert (found["center"], found["data_center"]) == (0, np.median(x))
    line = "monitor westgard {} --value grams --n 1 --reference 25 --format json"
    found, first = json.loads(command(line, FILE)[1]), x.ravel()[:25]
    assert found["data_center"] + found["sigma"] == pytest.approx([first.mean(), first.std(ddof=1)])


def test_limits_that_vary_are_shown_by_their_range(command):
    line = f"monitor ewma {READ} --lam 0.1 --varying"
    upper = json.loads(command(line + " --format json", FILE)[1])["ucl"]
    assert f"from {upper[0]:.10g} to {upper[-1]:.10g}" in command(line, FILE)[1]
