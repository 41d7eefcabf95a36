"""What `table` writes, `verify` reads back; and the page of what is computed is current."""

import csv
import io
import runpy
import shlex

import pytest
from support import ROOT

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
]
NAMED = [
    "shiryaev-roberts --k 0.5 --arl0 20 --sided lower --shift -1 --tau 0,3",
    "hotelling --p 2,3 --arl0 200 --shift 0,1",
    "mewma --lam 0.2 --p 2 --L 9 --shift 0,1 --start conditional",
]


@pytest.mark.parametrize("line", TABLES + NAMED)
def test_verify_accepts_a_table_and_finds_a_cell_that_was_changed(line, capsys, tmp_path):
    def wrong(rows):
        with (tmp_path / "table.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)
        chart = ["--chart", line.split()[0]] * (line in NAMED)
        status = main(["verify", file.name, "--each", "--format", "csv", *chart])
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


def test_the_page_of_what_is_computed_is_current():
    script = runpy.run_path(str(ROOT / "tables" / "reach.py"))
    assert script["PAGE"].read_text() == script["page"](), "run python tables/reach.py"
