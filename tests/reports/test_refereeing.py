"""Checking grids as papers print them, and tables that were simulated."""

import numpy as np
import pandas as pd
import pytest

import exactrl as rl
from exactrl.cli._main import main

# Lucas and Saccucci (1990), table 3, with 10.9 planted in place of 10.5.
GRIDS = {
    "headings": 'shift,"EWMA (lam=0.1, L=2.814)",lam=0.2 L=2.962\n'
    "0.5,31.3,41.8\n1,10.3 (4.75),10.9\n",
    "lines": "L,2.814,2.962\nlambda,0.1,0.2\nn,1,\nshift,,\n"
    "0.5,31.3,41.8\n1,**10.3** (4.75),10.9\n",
    "below": "lam,0.1,0.2\nL,2.814,2.962\n0.5,31.3,41.8\n1,10.3,10.9\n,(4.75),\n",
    "spaces": "lam 0.1 0.2\nL 2.814 2.962\nshift\n0.5 31.3 41.8\n1 10.3 (4.75) 10.9\n",
    "commas": "δ;lam=0,1 L=2,814;lam=0,2 L=2,962\n0,5;31,3;41,8\n1;10,3 (4,75);10,9\n",
    "commas in figures only": "δ;lam=0.1 L=2.814;lam=0.2 L=2.962\n"
    "0,5;31,3;41,8\n1;10,3 (4,75);10,9\n",
    "shifts last": "lam=0.1 L=2.814,lam=0.2 L=2.962,shift\n31.3,41.8,0.5\n10.3 (4.75),10.9,1\n",
}
GRIDS |= {f"{x} under a title": f"Table 3: n = 1,,\n,,\n{GRIDS[x]}" for x in ("headings", "lines")}


@pytest.mark.parametrize("text", GRIDS.values(), ids=GRIDS)
def test_grids(tmp_path, text):
    (tmp_path / "grid.csv").write_text(text, encoding="utf-8")
    cells = rl.verify(tmp_path / "grid.csv")
    assert cells["column"].tolist() == ["arl", "arl", "arl", "sdrl", "arl"]
    assert cells["verdict"].tolist() == ["agrees"] * 4 + ["wrong"]


def test_a_column_of_remarks_and_headings_in_words(tmp_path):
    header = "shift,lam=0.1 L=2.814,Lam=0.2 L=2.962 Head Start=0,Remarks"
    (tmp_path / "grid.csv").write_text(f"{header}\n0.5,31.3,41.8\n1,10.3,10.9,see the text\n")
    cells = rl.verify(tmp_path / "grid.csv", ignore="Remarks")
    assert cells["verdict"].tolist() == ["agrees"] * 3 + ["wrong"]


def test_constants_that_differ_only_in_case():
    headings = ["Synthetic L=2.164 H=3", "CUSUM k=0.5 h=4 sided=upper"]
    grid = pd.DataFrame([["0", "370.33", "335.37"]], columns=["shift", *headings])
    assert rl.verify(grid)["verdict"].tolist() == ["agrees"] * 2


def test_our_own_grids_are_read_back(tmp_path, capsys):
    path = str(tmp_path / "ours.csv")
    charts = ["ewma lam=0.1", "Page: cusum k=0.5 head_start=1", "shewhart rules=we1,we2"]
    options = "--arl0 370 --shifts 1 --measures arl,sdrl,q0.9,worst,delay --taus 3 --format csv"
    assert main(["compare", *charts, *options.split(), "--output", path]) == 0
    assert main(["verify", path]) == 0
    assert "cells: 15; agrees: 15" in capsys.readouterr().err


def claims(arls, **more):
    return pd.DataFrame({"lam": 0.1, "L": 2.814, "arl": arls, **more})


def test_a_standard_error_is_allowed_for():
    assert rl.verify(claims([503.1]))["verdict"].item() == "wrong"
    assert rl.verify(claims([503.1], stderr=5.0))["verdict"].item() == "agrees"
    found = rl.verify(claims([503.1, 530.1]), reps=10_000)
    assert found["verdict"].tolist() == ["agrees", "wrong"]
    assert found["stderr"][0] == pytest.approx(rl.EWMA(0.1, 2.814).run_length().std() / 100, 0.01)


def test_the_number_of_cells_is_allowed_for():
    three_errors_off = [515.1]
    assert rl.verify(claims(three_errors_off, se=5.0))["verdict"][0] == "wrong"
    assert rl.verify(claims(three_errors_off + [499.6] * 20, se=5.0))["verdict"][0] == "agrees"


def test_brackets_may_hold_standard_errors():
    grid = pd.DataFrame({"shift": [0, 1], "lam=0.1 L=2.814": ["503.1 (5.0)", "10.1 ± 0.02"]})
    assert rl.verify(grid, brackets="stderr")["verdict"].tolist() == ["agrees", "wrong"]


def test_scores_of_honest_simulations_are_standard():
    runs = np.random.default_rng(0).geometric(1 / rl.Shewhart(L=2).arl(), (100, 2000))
    figures = {"arl": runs.mean(1), "sdrl": runs.std(1), "median": np.median(runs, 1)}
    table = pd.DataFrame({"rules": "we1", "L": 2} | figures).round(4)
    found = rl.verify(table, reps=2000)
    assert set(found["verdict"]) == {"agrees"}
    for column in ("arl", "sdrl"):  # the mean of 100 squared normals has a deviation of 0.14
        assert (found["z"][found["column"] == column] ** 2).mean() == pytest.approx(1, abs=0.5)
    assert rl.verify(table[:1].assign(median=19), reps=2000)["verdict"].iloc[-1] == "wrong"


def test_a_chart_that_is_only_simulated():
    arl = rl.simulate(rl.SSCUSUM(0.5, 2), shift=1, reference=20, reps=1000, rng=5).mean()
    rows = {"chart": "ss-cusum", "k": 0.5, "h": 2, "reference": 20, "shift": 1}
    table = pd.DataFrame(rows | {"arl": [round(arl, 2), round(2 * arl, 2)]})
    assert rl.verify(table, reps=1000)["verdict"].tolist() == ["agrees", "wrong"]
    with pytest.raises(ValueError, match="--reps"):
        rl.verify(table)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("shift,h=4,h=5\n0,168,465\n", "k must be given: add a column k, or in a grid add k=VALUE"),
        ("k,h,shift,arl\n0.5,4,1,8.38 (4.70)\n", "give the second figure a column of its own"),
        ("shift,k=0.5 h=4,k=0.5 h=5\n0,168,465\n1,8.38,10.4\n", ": 2 rows (2 to 3) of claims"),
    ],
)
def test_a_table_copied_from_a_book_is_told_of_in_its_own_terms(command, tmp_path, text, words):
    path = tmp_path / "table.csv"
    path.write_text(text)
    assert words in command("verify {}", path)[2]
