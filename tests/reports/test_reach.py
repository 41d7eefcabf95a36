"""What `table` writes, `verify` reads back; and the page of what is computed is current."""

import csv
import io
import runpy
import shlex

import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import ROOT

import exactrl as rl
from exactrl.cli._main import main

pytestmark = pytest.mark.filterwarnings("ignore:the long numbers are floats")
TABLES = [
    "ewma --lam 0.3 --L 2.7 --shewhart 3.5 --drift 0,0.1",
    "ewma --lam 0.1 --L 2.7 --shift 1 --tau 0,5 --dist t(4),exponential",
    "ewma --lam 0.1 --arl0 200 --dist t(4) --shift 1",
    "ewma --lam 0.1 --statistic variance --n 5 --limits 0.6:1.55,none:1.5 --scale 1.5",
    "ewma --lam 0.1 --limits -0.5:0.7,-0.6:none",
    "ewma --lam 0.2 --arl0 200 --n 5 --reference 50 --estimate center",
    "cusum --k '0.5 0.6' --h '4 4.5' --head-start '1 2' --shewhart 3.5 --shift 0,1",
    "cusum --k '0.7 1.46' --h 3 --statistic variance --n 5 --scale 1.5",
    "cusum --k 0.5 --h 4 --sided upper --drift -0.05,0.05 --shift 1",
    "cusum --k 0.5 --quantile 0.05,100",
    "cusum --k '3 5' --h '6 10' --statistic poisson(4) --scale 1,1.5",
    "shewhart --statistic sd,range,variance --n 5 --L 3 --scale 1,2",
    "shewhart --statistic range --n 5 --limits none:4.918,0.4:5 --rules we1,we4",
    "shewhart --rules we1,mr@3.686 --shift 0,1",
    "shewhart --rules we1,we2 --shift 1 --tau 0,3 --drift 0,0.1",
    "shewhart --n 5 --reference 50 --estimator pooled,mean-range",
    "shewhart --n 5 --arl0 370 --reference 25 --guarantee 0.9",
    "shewhart --reference 25",
    "shewhart --statistic sd --n 5 --limits probability,unbiased --arl0 200",
    "shewhart --statistic sd --n 5 --limits probability --sided upper",
    "ewma --lam 0.3 --limits unbiased --arl0 50",
    "ewma --lam 0.3 --arl0 200 --varying --shift 1",
    "ewma --lam 0.1 --L 2.7 --sided upper --barrier -inf,-1 --shift 1",
    "ewma --for-shift 1 --arl0 200 --shift 1",
    "cusum --statistic poisson(4) --for-scale 1.5 --arl0 100",
    "cusum --statistic binomial(1,0.1) --sided upper --k 1/7 --h 15/7",
    "cusum --statistic poisson(2) --k '4/3 8/3' --h 10/3",
    "westgard --n 2 --shift 0,1",
    "shiryaev-roberts --k 0.5 --arl0 20 --sided lower --shift -1 --tau 0,3",
    "hotelling --p 2,3 --arl0 200 --shift 0,1",
    "mewma --lam 0.2 --p 2 --L 9 --shift 0,1 --start conditional",
]


@pytest.mark.parametrize("line", TABLES)
def test_verify_accepts_a_table_and_finds_a_cell_that_was_changed(line, capsys, tmp_path):
    def wrong(rows):
        with (tmp_path / "table.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)
        status = main(["verify", file.name, "--each", "--format", "csv"])
        out, err = capsys.readouterr()
        assert "passed over" not in err
        cells = list(csv.DictReader(io.StringIO(out)))
        assert len(cells) >= 3 * len(rows), err
        found = [
            (int(cell["row"]), cell["column"]) for cell in cells if cell["verdict"] != "agrees"
        ]
        assert status == bool(found)
        return found

    assert main(["table", *shlex.split(line), "--format", "csv"]) == 0
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    changed = rows[-1] | {"arl": repr(min(float(rows[-1]["arl"]), 1e9) * (1 + 1e-8))}
    assert wrong([*rows, changed]) == [(len(rows) + 2, "arl")]


def test_each_of_two_designed_limits_is_a_claim():
    design = {"lam": 0.5, "target_arl0": 50, "target_limits": "unbiased"}
    limit = f"{rl.EWMA.design(0.5, arl0=50).limit:.3f}"
    claims = pd.DataFrame([design | {"limits": f"-{limit} {upper}"} for upper in ("2.0", "none")])
    assert rl.verify(claims).verdict.tolist() == ["agrees", "wrong"] * 2


def test_table_takes_no_barrier_and_one_pair_of_limits(command):
    given = {"lam": 0.1, "limits": (None, 0.6), "barrier": None}
    assert rl.table("ewma", **given).arl.tolist() == [rl.EWMA(**given).arl()]
    line = "arl ewma --lam 0.1 --L 2.7 --sided upper --barrier -inf --format json"
    assert '"barrier": null' in command(line)[1]


def test_curves_of_charts_for_spread_are_against_the_scale(command, tmp_path):
    chart = rl.Shewhart(statistic="sd", n=5)
    ax = rl.plot_arl(chart, ax=Figure().subplots())
    assert ax.get_xlabel() == "scale"
    assert ax.lines[0].get_xydata()[8].tolist() == [1.5, chart.arl(scale=1.5)]
    line = "table shewhart --statistic sd --n 5 --scale 1,2 --plot {}"
    assert command(line, tmp_path / "curve.svg")[0] == 0
    assert "shift" not in (tmp_path / "curve.svg").read_text()


@pytest.mark.parametrize("last", [-2000, 3, 2000])
def test_likelihood_ratios_are_drawn_on_a_log_scale(last):
    ax = rl.ShiryaevRoberts(0.5, 100).monitor([0, 3, 3, last]).plot(Figure().subplots())
    ax.figure.draw_without_rendering()
    assert ax.get_yscale() == "log"
    assert ax.get_ylim()[0] < 1 < 100 < ax.get_ylim()[1]


@pytest.mark.parametrize("name", ["dist", "drift", "tau", "reference"])
def test_a_multivariate_chart_says_what_to_use(name):
    with pytest.raises(TypeError, match=f"MEWMA takes no {name}.* use simulate"):
        rl.MEWMA(0.1, 8.64, 2).arl(**{name: 3})


def test_the_page_of_what_is_computed_is_current():
    script = runpy.run_path(str(ROOT / "tables" / "reach.py"))
    assert script["PAGE"].read_text() == script["page"](), "run python tables/reach.py"
