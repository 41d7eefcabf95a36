"""Chakraborti, Eryilmaz and Human (2009), and values from independent prototypes."""

import json
import math

import pytest
from support import agrees, close, published
from sympy import Rational

import exactrl as rl

TABLES = published("precedence-tables-1-to-3.csv")
TABLE_6 = published("precedence-table-6.csv")


def chart_of(row):
    return rl.Precedence(**{name: int(row[name]) for name in "mnjab"}, rule=row["rule"])


def test_tables_1_to_3_agree_but_for_three_misprints():
    wrong = {}
    for row in TABLES:
        chart = chart_of(row)
        for name, value in ("arl", chart.run_length().mean()), ("far", float(chart.far())):
            if not agrees(value, row[name]):
                wrong[chart.rule, chart.m, chart.n, chart.a, name] = value
    right = {
        ("2-of-2-dr", 200, 5, 29, "far"): "0.00284997",
        ("2-of-2-dr", 200, 5, 31, "arl"): "368.7794",
        ("2-of-2-dr", 500, 5, 78, "far"): "0.003765",
    }
    assert len(TABLES) == 127
    assert wrong.keys() == right.keys()
    assert all(agrees(wrong[cell], right[cell]) for cell in right)


@pytest.mark.parametrize("row", TABLE_6, ids=lambda row: f"{row['rule']}-{row['a']}-{row['shift']}")
def test_table_6(row):
    chart, shift = chart_of(row), float(row["shift"])
    length = chart.run_length(shift, dist=row["dist"])
    assert agrees(length.std(), row["sdrl"])
    misprinted = chart.rule == "2-of-2-dr" and 0.25 <= shift <= 2.5
    assert agrees(length.mean(), row["arl"]) != misprinted
    if misprinted:
        assert agrees(chart.run_length(shift, dist="normal").mean(), row["arl"])


def test_table_6_corrections():
    chart = rl.Precedence(500, 5, 72, rule="2-of-2-dr")
    for shift, arl in (0.25, "591.1606636"), (0.5, "162.2064"), (1, "16.4294"), (2, "2.0083"):
        assert agrees(chart.run_length(shift, dist="gamma(1)").mean(), arl)


REFERENCE = """
1-of-1 125 5 3 7 119 413.797536567987161041516909484782 758.343781920762639388259148317665
2-of-2-dr 125 5 3 19 107 464.380800344758562925678850519461 811.094065788519724770671290174696
2-of-2-kl 125 5 3 21 105 460.540088824215146534711753219616 755.746610621193171121938042202395
2-of-2-kl 100 7 2 6 62 594.179225748266958019704209403872 1828.83315365861431657521836081266
2-of-2-kl 50 9 5 11 40 1591.67700478639 53615.1088410
2-of-2-dr 50 9 5 10 41 2938.47110353077 inf
2-of-2-dr 50 9 5 5 46 inf inf
3-of-3-kl 200 5 3 52 149 390.786828615350
2-of-3-kl 150 5 3 22 129 498.254724288937
"""


@pytest.mark.parametrize("line", REFERENCE.strip().splitlines(), ids=lambda line: line[:22])
def test_reference_values_to_every_digit(line):
    rule, m, n, j, a, b, *figures = line.split()
    chart = rl.Precedence(int(m), int(n), int(a), int(b), j=int(j), rule=rule)
    for name, figure in zip(("mean", "std"), figures, strict=False):
        double = getattr(chart.run_length(), name)()
        long = getattr(chart.run_length(digits=len(figure)), name)()
        if figure == "inf":
            assert double == long == math.inf
        else:
            assert agrees(long, figure)
            assert close(double, long)


def test_reference_false_alarm_rates():
    assert rl.Precedence(125, 5, 7).far() == Rational(2481, 567944)
    assert rl.Precedence(125, 5, 19, rule="2-of-2-dr").far() == Rational(1082136637, 269181602352)
    assert rl.Precedence(125, 5, 21, rule="2-of-2-kl").far() == Rational(971635, 254146812)
    off_median = rl.Precedence(100, 7, 6, 62, j=2, rule="2-of-2-kl")
    assert off_median.far() == Rational(1635176823158, 234706820120483)


def test_reference_quantiles_and_conditional_arl():
    chart = rl.Precedence(125, 5, 19, rule="2-of-2-dr")
    for options in {}, {"digits": 20}, {"exact": True}:
        points = chart.run_length(**options).ppf([0.05, 0.25, 0.5, 0.75, 0.95])
        assert list(points) == [15, 84, 223, 530, 1663]
    assert agrees(chart.conditional_arl().cdf(370), "0.55766448")
    assert agrees(
        rl.Precedence(125, 5, 15, rule="2-of-2-dr").conditional_arl().cdf(370), "0.0832142"
    )


@pytest.mark.parametrize(
    ("dist", "arl", "sdrl"),
    [("normal", "39.368455249", "43.169389911"), ("t(4)", "25.091516989", "27.663333498")],
)
def test_reference_values_out_of_control(dist, arl, sdrl):
    length = rl.Precedence(500, 5, 81, rule="2-of-2-kl").run_length(0.5, dist=dist)
    assert agrees(length.mean(), arl)
    assert agrees(length.std(), sdrl)


@pytest.mark.parametrize(
    ("rule", "a", "limits", "signal"),
    [
        ("1-of-1", 7, [73.984, 74.017], 12),
        ("2-of-2-dr", 19, [73.990, 74.012], 10),
        ("2-of-2-kl", 21, [73.992, 74.010], 10),
    ],
)
def test_piston_rings(command, data, rule, a, limits, signal):
    status, out, err = command(
        "monitor precedence {} --value diameter --sample sample --reference 25 "
        f"--rule {rule} --arl0 370 --format json",
        data / "pistonrings.csv",
    )
    result = json.loads(out)
    assert (status, result["a"], result["first_signal"]) == (0, a, signal)
    assert [result["lcl"], result["ucl"]] == limits
    assert "ties" in err
