"""Comparisons of charts, their layouts, and tables on several workers."""

import json
import math
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib.figure import Figure

import exactrl as rl
from exactrl.cli._main import main
from exactrl.solvers.fast._hook import general_route

EWMA, CUSUM = rl.EWMA.design(0.1, arl0=370), rl.CUSUM.design(0.5, arl0=370)
PAIR = {"EWMA": EWMA, "CUSUM": CUSUM}


class UntraceableSum(rl.RecursiveChart):
    """An upper CUSUM whose update cannot be followed, and so can only be simulated."""

    k: float
    h: float

    def start(self):
        return 0.0

    def update(self, s, x):
        s = max(0.0, s + math.copysign(math.fabs(x), x) - self.k)
        return s, s > self.h


def test_each_measure_is_the_charts_own():
    measures = "arl,sdrl,median,q0.9,ats,steady,cyclical,worst,expected_arl,delay"
    frame = rl.compare(PAIR, [0.5, 1], measures=measures, taus=[4]).to_frame()["EWMA"]
    length = EWMA.run_length(1)
    expected = [length.mean(), length.std(), length.median(), length.ppf(0.9), length.mean()]
    expected += [EWMA.arl(1, start=start) for start in ("conditional", "cyclical", "worst")]
    assert frame.xs(1.0, level="shift").tolist() == pytest.approx([*expected, EWMA.arl(1, tau=4)])
    assert frame["expected_arl"].item() == EWMA.expected_arl((0.5, 1))


def test_charts_of_any_family_are_brought_to_one_arl0():
    charts = [rl.Shewhart("we1,we2"), rl.EWMA(0.2, 2, sided="upper"), rl.Crosier(0.5, 3)]
    charts += [rl.MEWMA.design(p=2, lam=0.2, arl0=30), rl.ShiryaevRoberts(0.5, 50)]
    result = rl.compare(charts, 0, arl0=100)
    assert result.to_frame().loc[0].tolist() == pytest.approx([100] * 5, rel=1e-9)
    assert result.charts["EWMA"] == rl.EWMA.design(0.2, sided="upper", arl0=100)


def test_the_target_is_met_under_the_conditions():
    result = rl.compare([rl.Shewhart()], 0, arl0=200, dist="t(5)")
    assert result.charts["Shewhart"].arl(dist="t(5)") == pytest.approx(200)
    ranks = rl.compare(
        [rl.Precedence(50, 5, 9)], 0, arl0=rl.Precedence(50, 5, 7).arl() - 0.01, dist="t(5)"
    )
    assert ranks.charts["Precedence"].a == 7


def test_unequal_arl0s_are_called_unfair():
    with pytest.warns(rl.DesignWarning, match="unfair"):
        rl.compare([EWMA, rl.CUSUM(0.5, 4)], 1)
    with pytest.warns(rl.DesignWarning, match="not all can attain"):
        rl.compare([EWMA, rl.Precedence(50, 5, 9)], 1, arl0=370)


@pytest.mark.filterwarnings("ignore::exactrl.FallbackWarning")
def test_what_cannot_be_computed_is_simulated_with_its_standard_error():
    charts = {"own": UntraceableSum(0.5, 2), "known": rl.CUSUM(0.5, 2, sided="upper")}
    result = rl.compare(charts, [1, 2], measures="arl,sdrl,expected_arl", reps=1000, rng=1)
    values, errors = result.to_frame(), result.to_frame(stderr=True)
    assert (errors["own"] > 0).all()
    assert not errors["known"].any()
    assert (abs(values["own"] - values["known"]) < 4 * errors["own"]).all()
    assert "±" in repr(result)
    with pytest.warns(rl.ExactrlWarning, match="left blank"):
        assert np.isnan(rl.compare(charts, 1, measures="worst", reps=200).to_frame()["own"]).all()
    limit = rl.compare([charts["own"]], 1, arl0=20, reps=1000, rng=1).charts["UntraceableSum"].h
    assert rl.CUSUM(0.5, limit, sided="upper").arl() == pytest.approx(20, rel=4 / 1000**0.5)


def test_the_best_is_bold_except_in_control():
    lines = rl.compare(PAIR, [0, 1, 2], measures=["arl", "sdrl"]).to_markdown().splitlines()
    assert "lam = 0.1" in lines[2]
    assert "**" not in lines[4]
    assert lines[5].startswith("| 1 | **9.74** (4.48) | 9.92 (")
    assert lines[6].split("|")[3].startswith(" **3.86**")


def test_labels_stay_text_and_the_latex_compiles(tmp_path):
    charts = {r"<b>_$\input{x}|": EWMA, "[b]": rl.CUSUM.design(0.5, head_start=1)}
    result = rl.compare(charts, [-1, 1], measures="arl,sdrl,worst,delay,expected_arl", taus=[0, 3])
    assert "&lt;b&gt;" in result._repr_html_()
    assert "head start = 1" in result.to_latex()
    for measure in ("arl", "delay", "expected_arl"):
        figure = Figure()
        result.plot(measure, ax=figure.subplots())
        figure.savefig(tmp_path / "plot.svg")
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdfLaTeX")
    page = rf"\documentclass{{article}}\begin{{document}}{result.to_latex()}\end{{document}}"
    (tmp_path / "page.tex").write_text(page)
    words = ["pdflatex", "-halt-on-error", "-no-shell-escape", "page.tex"]
    subprocess.run(words, cwd=tmp_path, check=True, capture_output=True)


def test_the_delay_is_drawn_against_tau():
    ax = rl.compare(PAIR, 1, measures="delay", taus=[9, 0]).plot(ax=Figure().subplots())
    assert ax.lines[1].get_xydata().tolist() == [[0, CUSUM.arl(1)], [9, CUSUM.arl(1, tau=9)]]


def test_a_table_in_the_same_layout():
    options = {"lam": [0.1, 0.2], "n": 4, "arl0": 370, "shift": [0, 0.5]}
    paper = rl.table("ewma", layout="paper", **options)
    arls = paper.to_frame().loc["arl"].to_numpy()
    assert arls.T.ravel().tolist() == rl.table("ewma", **options)["arl"].tolist()
    assert paper.to_latex().count("$n$ = 4") == 1
    assert r"\textbf{9.74} (4.48)" in paper.to_latex()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measures": "mean"}, "measures must be"),
        ({"shifts": []}, "empty"),
        ({"shifts": 1, "measures": "expected_arl"}, "give over"),
        ({"taus": [1]}, "goes with"),
        ({"measures": "steady", "tau": 3}, "leave out"),
        ({"shift": 1}, "as shifts"),
        ({"digits": 20}, "unknown argument"),
    ],
)
def test_bad_comparisons(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rl.compare(PAIR, **options)


def test_the_command(capsys, tmp_path):
    CUSUM.save(tmp_path / "kept.json")
    words = ["compare", "Ours: ewma lam=0.1", str(tmp_path / "kept.json"), "--arl0", "370"]
    assert main([*words, "--shifts", "1", "--format", "json"]) == 0
    found = {row["label"]: row["value"] for row in json.loads(capsys.readouterr().out)}
    assert found == pytest.approx({"Ours": EWMA.arl(1), "CUSUM": CUSUM.arl(1)})
    assert main(["compare", "ewma lambada=0.1"]) == 2
    assert "has no lambada" in capsys.readouterr().err


@pytest.mark.parametrize("change", ["shift", "scale"])
def test_the_command_takes_a_list_under_the_name_that_table_has(change, command):
    listed = command(f"compare shewhart --{change} 1,2")
    assert listed[0] == 0
    assert listed == command(f"compare shewhart --{change}s 1,2")
    assert "once" in command(f"compare shewhart --{change} 1,2 --{change}s 3")[2]


def test_one_scale_is_a_condition_of_the_command(command):
    out = command("compare shewhart --scale 2 --shifts 1 --format json")[1]
    assert json.loads(out)[0]["value"] == pytest.approx(rl.Shewhart().arl(1, scale=2))


def test_a_table_without_a_caption_starts_with_its_heading():
    assert repr(rl.compare(PAIR, 1, measures=["arl", "steady"])).splitlines()[0].strip()


def test_workers_give_the_same_results_warnings_and_errors():
    class LocalSum(rl.RecursiveChart):
        h: float

        def start(self):
            return 0

        def update(self, s, x):
            s = max(0, s + x - 0.5)
            return s, s > self.h

    options = {"h": [2, 3], "shift": [0, 1]}
    alone = rl.table(LocalSum, **options)
    assert rl.table(LocalSum, **options, workers=2).equals(alone)
    assert rl.verify(alone.round(3), LocalSum, workers=2).equals(
        rl.verify(alone.round(3), LocalSum)
    )
    assert repr(rl.compare(PAIR, arl0=200, workers=2)) == repr(rl.compare(PAIR, arl0=200))
    with pytest.warns(rl.DesignWarning, match="no design"):
        rl.table("precedence", m=[20, 21], n=5, between=(370, 370.1), workers=2)
    with pytest.raises(ValueError, match="lam"):
        rl.table("ewma", lam=[0.1, 2], L=3, workers=2)


def test_a_cluster_gives_the_same_table():
    distributed = pytest.importorskip("distributed")
    options = {"lam": [0.1, 0.2], "arl0": 370, "shift": [0, 1]}
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster:
        found = rl.table("ewma", **options, scheduler=cluster.scheduler_address, progress=True)
    assert found.equals(rl.table("ewma", **options))


@pytest.mark.parametrize("k", [0.25, 0.5, 1, 1.5])
def test_a_cusums_curve_keeps_its_digits_where_one_sum_hardly_matters(k):
    chart, shifts = rl.CUSUM.design(k, arl0=500), [-3, 0.1, 0.5, 1, 1.5, 2, 2.5, 4, 5]
    curve = rl.compare([chart], shifts).to_frame()["CUSUM"].to_numpy()
    with general_route():
        assert curve == pytest.approx(chart.arl(shifts), rel=3e-11)
