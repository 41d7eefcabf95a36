"""Saving, loading and resuming."""

import json
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import sympy
from support import ROOT

import exactrl as rl
from exactrl.charts._base import CHARTS
from exactrl.cli._main import main

pytestmark = pytest.mark.filterwarnings("ignore::exactrl.ExactrlWarning")
FROZEN = ROOT / "tests" / "stored"
MODEL = rl.ARMA([0.5], [Fraction(1, 3)], 1.5, 80, cov=[[0.02, 0.01], [0.01, 0.02]])

# Each chart, and the width of its data.
CASES = [
    (rl.Precedence(600, 3, 60, rule="2-of-3-kl"), 3),
    (rl.Shewhart("nelson", n=2, head_start=(1.5,)), 2),
    (rl.EWMA(Fraction(1, 7), 2.5, sided="upper", barrier=None), 1),
    (rl.CUSUM(0.5, 4, head_start=2), 1),
    (rl.ShiryaevRoberts(0.5, 100), 1),
    (rl.Crosier(0.5, 3.73), 1),
    (rl.AdaptiveEWMA(0.1, 3, 0.7, "bisquare"), 1),
    (rl.Synthetic(2.164, 3, side_sensitive=True), 1),
    (rl.MovingAverage(2, 2.8), 1),
    (rl.DoubleEWMA(0.2, 2.5), 1),
    (rl.RunSum((0, 1, 2, 4), 4), 1),
    (rl.AdaptiveShewhart(3, 0.67, intervals=(1.9, 0.1)), 1),
    (rl.ResidualEWMA(MODEL, 0.2, 2.5), 1),
    (rl.LAEWMA(order=(1, 0)), 1),
    (rl.GCUSUM(0.1, (20, 15, 12.5)), 1),
    (rl.G1CUSUM(0.1, 12), 1),
    (rl.QLCUSUM(0.1, 12), 1),
    (rl.SSCUSUM(0.5, 4), 1),
    (rl.GMCUSUM(0.1, 9, max_lag=3), 2),
    (rl.G1MCUSUM(0.1, 9, max_lag=3), 2),
    (rl.NPMCUSUM(0.1, 9), 2),
    (rl.COT(1.5, 4), 2),
    (rl.SCCOT(1.5, 4, max_lag=3), 2),
    (rl.ZChart(2.5), 2),
    (rl.MDSE(0.2, 5, {"tilt": [1, -1], "level": [1, 1]}, n=2), 2),
    (rl.REWMA(0.2, 7, multistage=(1.2, 0.8)), 3),
    (rl.MSEWMA(0.2, 7), 2),
    (rl.Hotelling(10.6, p=2), 2),
    (rl.MEWMA(0.1, 8.64, p=2), 2),
    (rl.Westgard("1-3s,2-2s", 2), 2),
]


def series(width):
    x = np.random.default_rng(width).normal(size=(280, width))
    x[230:] += 2
    x[210, 0] = np.nan
    return x[:200], x[200:]


def test_every_chart_has_a_case():
    assert {type(chart) for chart, _ in CASES} == set(CHARTS.values())


@pytest.mark.parametrize(("chart", "width"), CASES, ids=[chart._name for chart, _ in CASES])
def test_resuming_equals_monitoring_whole(chart, width, tmp_path):
    path, (reference, data) = tmp_path / "chart.json", series(width)
    chart.save(path)
    assert rl.load(path) == chart
    whole = chart.monitor(data, reference, missing="skip")
    chart.monitor(data[:32], reference, missing="skip").save(path)
    resumed = rl.load(path).resume(data[32:])
    pd.testing.assert_frame_equal(resumed.to_frame(), whole.to_frame(), check_exact=True)
    assert whole.signals
    assert (resumed.signals, resumed.diagnosis) == (whole.signals, whole.diagnosis)
    if hasattr(chart, "stream"):
        points = data[12:].reshape(-1, getattr(chart, "n", 1), width)
        stream = chart.stream(reference)
        for x in points[:20]:
            stream.update(x)
        stream.save(path)
        loaded = rl.load(path)
        assert [loaded.update(x) for x in points[20:]] == [stream.update(x) for x in points[20:]]
        assert (loaded.count, loaded.first_signal) == (stream.count, stream.first_signal)
        assert loaded.statistic == pytest.approx(stream.statistic, rel=1e-12)


def test_the_command(command, tmp_path):
    lines = (ROOT / "examples" / "fill_weights.csv").read_text().splitlines(keepends=True)
    first, second, state = (tmp_path / name for name in ("1.csv", "2.csv", "state.json"))
    first.write_text("".join(lines[:141]))
    second.write_text("".join([lines[0], *lines[141:]]))
    start = "monitor ewma {} --value grams --sample batch --format json"
    design = " --reference 25 --lam 0.2 --sigma 2"
    whole = command(start + design, ROOT / "examples" / "fill_weights.csv")
    assert command(start + design + " --save {}", first, state)[0] == 0
    kept = state.read_bytes()
    for line, cause in (
        (start + " --lam 0.3", "settles lam"),
        (start + " --reference 3", "settles reference"),
        (start.replace("ewma", "cusum"), "holds the chart ewma"),
        (start.replace("--sample batch", "--n 4"), "settles n"),
    ):
        status, _, errors = command(line + " --resume {} --save {}", second, state, state)
        assert (status, cause in errors, state.read_bytes()) == (2, True, kept)
    assert command(start + " --resume {} --save {}", second, state, state)[:2] == whole[:2]
    assert command("design ewma --lam 0.2 --n 5 --save {}", state)[0] == 0
    given = ROOT / "examples" / "fill_weights.csv", state
    assert command(start + " --reference 25 --sigma 2 --resume {}", *given) == whole


def test_other_variables_are_refused():
    frame = pd.DataFrame(series(2)[0], columns=["a", "b"])
    for names in (["a", "c"], ["c", "d"]):
        with pytest.raises(ValueError, match="must have the columns"):
            rl.MDSE(0.1, 7).monitor(frame, frame).resume(frame.set_axis(names, axis=1))


def test_symbols_are_refused_and_nothing_is_written(tmp_path):
    with pytest.raises((TypeError, ValueError), match="to be saved"):
        rl.ResidualEWMA(rl.ARMA([sympy.Symbol("phi")], nobs=50)).save(tmp_path / "chart.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:90], "damaged"),
        (lambda text: text.replace('"k": 0.5', '"k": 0.6'), "checksum"),
        (lambda text: text.replace('"version": 1', '"version": 3'), "newer"),
        (lambda text: text.replace('"version": 1', '"version": "x"'), "damaged"),
        (lambda text: "[1]", "not a chart"),
        (lambda text: "[" * 100_000, "damaged"),
    ],
)
def test_damaged_and_newer_files(damage, message, tmp_path):
    (tmp_path / "x.json").write_text(damage((FROZEN / "v1-run.json").read_text()))
    with pytest.raises(ValueError, match=message):
        rl.load(tmp_path / "x.json")


class TestVersion1:
    """These files are frozen: every release must open them."""

    def test_run(self, tmp_path):
        stored = json.loads((FROZEN / "v1-run.json").read_text())
        (tmp_path / "x.json").write_text(json.dumps(stored, indent=4, sort_keys=True))
        frame = rl.load(tmp_path / "x.json").resume(pd.Series([16.0], ["thu"])).to_frame()
        # The values 12, missing, 14 and 16, about the reference mean 10 with sigma 2.
        assert frame["statistic"].to_dict() == {1: 0.5, 3: 2, 4: 4.5}
        assert frame["label"].tolist() == ["mon", "wed", "thu"]
        assert frame["signal"].tolist() == [False, False, True]

    def test_stream(self):
        stream = rl.load(FROZEN / "v1-stream.json")
        assert (stream.chart, stream.count) == (rl.ResidualEWMA(MODEL, 0.2, 2.5), 3)
        fresh = stream.chart.stream([0.5, -1, 0.25])
        assert [fresh.update(x) for x in (1, 2, 9)] == [False, False, True]
        assert (stream.first_signal, stream.statistic) == (3, pytest.approx(fresh.statistic))

    def test_chart(self):
        chart = rl.load(FROZEN / "v1-chart.json")
        assert dict(chart.directions) == {"tilt": (1, -1), "level": (1, 1)}
        assert (chart.lam, chart.cov) == (0.2, ((1, 0.5), (0.5, 1)))
        assert (chart.calibration.limit, round(chart.calibration.arl0)) == (chart.L, 100)


def test_a_frozen_run_of_a_users_class_resumes(tmp_path, capsys):
    """Its average stood at 0.78928, above the warning line, and one more such point signals."""
    (tmp_path / "x.csv").write_text("x\n0.7\n")
    chart, frozen = ROOT / "examples/warned_ewma.py", FROZEN / "own/v1-run.json"
    words = ["monitor", f"{chart}:WarnedEWMA", tmp_path / "x.csv", "--resume", frozen, "--each"]
    assert main([*map(str, words), "--format", "json"]) == 0
    *_, last = json.loads(capsys.readouterr().out)
    assert (last["sample"], last["statistic"]) == (5, pytest.approx(0.8 * 0.78928 + 0.2 * 0.7))
    assert last["signal"]
