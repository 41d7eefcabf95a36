"""Checking tables of claimed values."""

import json
import math

import pandas as pd
import pytest
from support import ROOT

import exactrl as rl

PUBLISHED = ROOT / "tables" / "published"


def faults(command, name):
    status, out, _ = command("verify {} --format json", PUBLISHED / name)
    assert status == 1
    return json.loads(out)


def test_the_misprints_of_tables_1_to_3(command):
    found = faults(command, "precedence-tables-1-to-3.csv")
    assert [(cell["printed"], cell["computed"], cell["verdict"]) for cell in found] == [
        ("0.0029", "0.00284997", "last digit off"),
        ("368.80", "368.7794", "wrong"),
        ("0.0037", "0.00376513", "last digit off"),
    ]


def test_the_misprints_of_table_6(command):
    printed = pd.read_csv(PUBLISHED / "precedence-table-6.csv")
    wrong = printed.query("rule == '2-of-2-dr' and 0.25 <= shift <= 2.5")
    found = faults(command, "precedence-table-6.csv")
    assert [(cell["row"], cell["column"]) for cell in found] == [
        (i + 2, "arl") for i in wrong.index
    ]


def test_the_misprint_of_apley(command):
    assert [cell["computed"] for cell in faults(command, "apley-table-1.csv")] == ["0.438460"]


@pytest.mark.parametrize(
    ("column", "printed", "verdict"),
    [
        ("arl", "464", "agrees"),
        ("arl", "4.6e2", "agrees"),
        ("arl", "464.39", "last digit off"),
        ("arl", "464.00", "wrong"),
        ("arl", "inf", "wrong"),
        ("arl", "464.380800344758562925678850519461", "agrees"),
        ("arl", "464.380800344758562925678850519462", "last digit off"),
        ("far", "0.40%", "agrees"),
        ("far", "1082136637/269181602352", "agrees"),
        ("far", "1082136638/269181602352", "wrong"),
        ("MRL", "223", "agrees"),
        ("q0.95", "1663", "agrees"),
    ],
)
def test_the_printed_precision_decides(column, printed, verdict):
    claims = pd.DataFrame([{"m": 125, "n": 5, "a": 19, "rule": "2-of-2-dr", column: printed}])
    assert rl.verify(claims)["verdict"].tolist() == [verdict]


def test_infinite_moments():
    row = {"m": 50, "n": 9, "a": 10, "rule": "2-of-2-dr", "arl": 2938.47, "sdrl": math.inf}
    verdicts = rl.verify(pd.DataFrame([row, row | {"sdrl": 90000.5}]))["verdict"]
    assert verdicts.tolist() == ["agrees", "agrees", "agrees", "wrong"]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Table 2\n\nLambda; L ;Shift;ARL\r\n0,25;3;\u22121;11,154\r\n", ""),
        ("k\th\tsided\tarl\tsdrl\n0.5\t4\tupper\t335.37\t\n", ""),
        ('rule,shift,arl0,arl\n"we1,we2",1,225.44,20.01\nwe,1,91.75,9.22\n', ""),
        ("lam arl0 L\n0.1 500 2.8143\n0.05 500 2.6151\n", "--claimed L"),
        ("chart,lam,k,L,h,sided,arl\newma,0.1,,2.814,,,499.58\ncusum,,0.5,,4,upper,335.4\n", ""),
    ],
)
def test_right_tables_of_every_family(command, tmp_path, text, options):
    (tmp_path / "t.csv").write_text(text, encoding="utf-16")
    status, out, errors = command(f"verify {{}} --each --format json {options}", tmp_path / "t.csv")
    assert (status, "warning" in errors) == (0, False)
    assert {cell["verdict"] for cell in json.loads(out)} == {"agrees"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lam,L,arl\n0.1,3,842.1\n2,3,5\n", "row 3: lam must be"),
        ("lam,L,arl\n0.1,3,842.1\n0.1,3,8x2\n", "row 3: column 'arl' is '8x2'"),
        ("lam,L,arl\n0.1,,842.1\n", "row 2: L must be given"),
        ("lam,L\n0.1,3\n", "nothing to check"),
        ("x,arl\n1,2\n", "--chart"),
        ("chart,k,h,arl\ng-cusum,0.1,12,200\n", "only simulated"),
        ("0.1,3,842.1\n", "needs a header"),
    ],
)
def test_bad_tables(command, tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    status, _, errors = command("verify {}", tmp_path / "t.csv")
    assert (status, message in errors) == (2, True), errors


def test_an_unknown_column_is_named():
    with pytest.warns(rl.DataWarning, match="shfit"):
        rl.verify(pd.DataFrame([{"lam": 0.1, "L": 3, "shfit": 1, "arl": 11.4}]))


def test_floats_in_full_claim_ten_digits():
    table = rl.table("ewma", lam=0.1, arl0=500, sided=["two", "upper"], shift=[0, 1])
    table.loc[0, "sdrl"] *= 1 + 1e-8
    with pytest.warns(rl.DataWarning, match="floats"):
        cells = rl.verify(table)
    assert cells.query("verdict != 'agrees'")[["row", "column"]].to_numpy().tolist() == [
        [1, "sdrl"]
    ]


def test_a_default_that_fills_a_blank_is_shown(tmp_path):
    path = tmp_path / "claims.csv"
    path.write_text("lam,L,shift,arl\n0.25,3,1,11.15\n0.25,3,,11.15\n")
    report = rl.verify(path)
    assert report.verdict.tolist() == ["agrees", "wrong"]
    assert report.design[1].endswith("by default")
    assert "shift 0" in report.design[1]


def test_thousands_blanks_and_delta(command):
    status, out, err = command(
        "verify {} --each --format json", ROOT / "tests/files/inputs/claims.csv"
    )
    assert [(cell["printed"], cell["verdict"]) for cell in json.loads(out)] == [
        ("10.3", "agrees"),
        ("4,106", "agrees"),
    ]
    assert (status, "1 blank cell" in err, "warning" in err) == (0, True, False)


@pytest.mark.parametrize("claimed", [(), ["arl"]])
def test_nothing_is_wrong_while_a_column_may_be_a_condition(claimed):
    claims = pd.DataFrame({"lam": 0.1, "L": 2.814, "Versatz": [0, 1, None], "arl": "499.6"})
    claims.loc[1:, "arl"] = "10.3"
    with pytest.warns(rl.DataWarning, match="Versatz"):
        assert rl.verify(claims, claimed=claimed).verdict.tolist() == ["agrees", "unsure", "wrong"]
    found = rl.verify(claims, claimed=claimed, ignore=["Versatz"])
    assert found.verdict.tolist() == ["agrees", "wrong", "wrong"]
