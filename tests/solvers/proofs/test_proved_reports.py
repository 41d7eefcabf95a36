"""Proofs in the commands `arl` and `verify`."""

import json
from fractions import Fraction

import pandas as pd
from support import ROOT

import exactrl as rl
from exactrl.cli._main import main


def test_arl_prints_an_enclosure_that_is_rounded_outwards(capsys):
    truth = Fraction("368.99373398058483797811899893644")
    for digits, option in ((10, ""), (20, "--digits 20")):
        assert main(f"arl ewma --lam 0.1 --L 2.7 --prove --format json {option}".split()) == 0
        record = json.loads(capsys.readouterr().out)
        low, high = Fraction(record["arl_at_least"]), Fraction(record["arl_at_most"])
        assert low < truth < high < low * (1 + Fraction(1, 10**digits))


def test_arl_fails_where_there_is_no_proof(capsys):
    assert main(["arl", "ewma", "--lam", "0.1", "--L", "2.7", "--tau", "5", "--prove"]) != 0
    assert "digits gives an estimate" in capsys.readouterr().err


def test_the_precedence_errata_are_proved():
    claims = pd.DataFrame(
        [[200, 29, "", "0.0029"], [200, 31, "368.80", ""], [500, 78, "", "0.0037"]],
        columns=["m", "a", "arl", "far"],
    ).assign(n=5, rule="2-of-2-dr")
    found = rl.verify(claims, "precedence", prove=True)
    assert list(found["verdict"]) == ["last digit off", "wrong", "last digit off"]
    assert list(found["proved"]) == [True] * 3


def test_the_errata_of_table_6_are_proved():
    """Its DR columns are wrong for the gamma distribution, and are those of the normal."""
    printed = pd.read_csv(ROOT / "tables/published/precedence-table-6.csv", dtype=str)
    row = printed.query("a == '72' and shift == '0.25'").drop(columns=["table", "sdrl"])
    found = rl.verify(pd.concat([row, row.assign(dist="normal")]), "precedence", prove=True)
    assert list(found["verdict"]) == ["wrong", "agrees"]
    assert list(found["proved"]) == [True] * 2


def test_only_verdicts_with_a_proof_are_marked(tmp_path, capsys):
    path = tmp_path / "claims.csv"
    rows = ["lam,L,dist,arl,sdrl", "0.1,2.7,normal,368.99,300", "0.1,2.7,logistic,1,"]
    path.write_text("\n".join(rows) + "\n")
    assert main(["verify", str(path), "--prove", "--each", "--format", "json"]) == 1
    out, err = capsys.readouterr()
    marks = [(record["verdict"], record["proved"]) for record in json.loads(out)]
    assert marks == [("agrees", True), ("wrong", True), ("wrong", False)]
    assert "proved: 2" in err
    assert "proved" not in rl.verify(path)
