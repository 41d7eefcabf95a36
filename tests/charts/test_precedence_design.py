import json
import math
import re
import warnings

import numpy as np
import pandas as pd
import plain
import pytest
from scipy import stats
from support import close, first_signal, published, satisfied

import exactrl as rl
from exactrl.charts.precedence import _design

MEASURES = {
    "arl0": lambda chart, target: chart.run_length().mean() >= target,
    "far": lambda chart, target: chart.far() <= target,
    "median": lambda chart, target: chart.run_length().median() >= target,
}


def test_the_papers_example():
    rules = "1-of-1", "2-of-2-dr", "2-of-2-kl"
    assert [rl.Precedence.design(m=125, n=5, rule=rule, arl0=370).a for rule in rules] == [
        7,
        19,
        21,
    ]


@pytest.mark.parametrize(("name", "target"), [("arl0", 200), ("far", 0.004), ("median", 150)])
@pytest.mark.parametrize("sided", ["two", "upper", "lower"])
def test_the_design_is_the_narrowest_that_meets_the_target(name, target, sided):
    options = {"m": 150, "n": 7, "rule": "2-of-3-kl", "sided": sided}
    chart = rl.Precedence.design(**options, **{name: target})
    narrower = rl.Precedence(**options, a=(chart.a or 151 - chart.b) + 1)
    assert MEASURES[name](chart, target)
    assert not MEASURES[name](narrower, target)


def test_guarantee():
    chart = rl.Precedence.design(125, 5, rule="2-of-2-dr", arl0=370, guarantee=0.9)
    assert chart.a == 15
    assert rl.Precedence(125, 5, 16, rule="2-of-2-dr").conditional_arl().sf(370) < 0.9


def test_tails_are_balanced_off_the_median():
    chart = rl.Precedence.design(300, 7, j=2, rule="2-of-2-kl", arl0=370)
    below = stats.betabinom(300, 2, 6)  # the number of reference values below the plotted one
    gaps = {b: abs(below.cdf(chart.a - 1) - below.sf(b - 1)) for b in range(1, 301)}
    step = below.pmf(chart.a)
    assert gaps[chart.b] <= step / 2 < gaps[301 - chart.a]

    def arl(a, b):
        pl, pu, weights = plain.over_limits(300, 7, 2, a, b)
        return np.vdot(weights, 1 / (pl**2 / (1 + pl) + pu**2 / (1 + pu)))

    moves = (chart.a + 1, chart.b), (chart.a, chart.b - 1)
    narrower = min(moves, key=lambda pair: abs(below.cdf(pair[0] - 1) - below.sf(pair[1] - 1)))
    assert arl(*narrower) < 370 <= arl(chart.a, chart.b)
    assert close(chart.arl(), arl(chart.a, chart.b))


def test_design_searches(monkeypatch):
    tried, arl_of = [], _design.arl_of
    monkeypatch.setattr(_design, "arl_of", lambda model: tried.append(model) or arl_of(model))
    assert rl.Precedence.design(100_000, 1, arl0=370).a == 135  # ARL0 = m / (2a - 1)
    assert len(tried) < 10


@pytest.mark.parametrize(
    "target", [{"arl0": 370}, {"far": 0.001}, {"median": 200}, {"arl0": 100, "guarantee": 0.9}]
)
def test_a_target_out_of_reach_names_the_m_that_it_takes(target):
    with pytest.raises(ValueError, match="best attainable is") as error:
        rl.Precedence.design(20, 1, **target)
    m = int(re.search(r"would take m = (\d+)", str(error.value))[1])
    assert rl.Precedence.design(m, 1, **target).a == 1
    with pytest.raises(ValueError, match="best attainable"):
        rl.Precedence.design(m - 1, 1, **target)


def test_an_infinite_arl0_is_flagged():
    with pytest.warns(rl.DesignWarning, match="infinite"):
        assert rl.Precedence.design(10, 5).run_length().mean() == math.inf


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"m": 1}, "m must be from 2 to 1,000,000, not 1"),
        ({"m": 20.5}, "m must be a whole number"),
        ({"m": "20"}, "m must be a whole number"),
        ({"n": 4}, "give j"),
        ({"n": 1001}, "n must be from 1 to"),
        ({"j": 6}, "j must be from 1 to 5"),
        ({"a": 11}, "a must be less than b"),
        ({"a": None}, "give a or b"),
        ({"b": 21}, "b must be from 1 to 20"),
        ({"b": 15, "sided": "upper"}, "one limit"),
        ({"sided": "both"}, "sided must be one of"),
        ({"rule": "2-of-3"}, "2-of-3-dr"),
        ({"rule": "3-of-2-dr"}, "k in a k-of-w rule"),
        ({"rule": "__import__('os')"}, "unknown rule"),
        ({"rule": "50-of-100-kl"}, "300 states"),
        ({"rule": "we"}, "K-of-W-kl here"),
    ],
)
def test_bad_charts(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rl.Precedence(**{"m": 20, "n": 5, "a": 3} | arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shift": math.nan}, "shift must be finite"),
        ({"scale": 0}, "scale must be above 0"),
        ({"dist": "t(2)"}, "must be above 2"),
        ({"dist": "cauchy"}, "dist must be"),
        ({"digits": 0}, "digits must be from 1"),
        ({"digits": 5, "exact": True}, "not both"),
        ({"limits": (1, -1)}, "two rising numbers"),
        ({"levels": (0.1, 1.5)}, "levels must be below 1"),
    ],
)
def test_bad_conditions(arguments, message):
    with pytest.raises(ValueError, match=message):
        rl.Precedence(20, 5, 3).run_length(**arguments)


def test_the_table_with_neighbours_covers_the_papers():
    options = {"m": [50, 100, 200, 500], "n": [5, 7], "rule": "2-of-2-dr", "between": (300, 500)}
    with pytest.warns(rl.DesignWarning, match="no design with m 50"):
        strict = rl.table("precedence", **options)
    wide = rl.table(rl.Precedence, **options, neighbours=True)
    printed = pd.DataFrame(published("precedence-tables-1-to-3.csv")).query("table == '1'")
    printed = printed[["m", "n", "a", "arl"]].astype(float).query("n < 9 and 300 <= arl <= 500")
    assert sorted(strict[["m", "n", "a"]].values.tolist()) == sorted(printed.values[:, :3].tolist())
    assert len(wide) == len(strict) + 2 * 8
    assert {"sdrl", "median", "far"} <= set(strict)


def test_tables_of_targets_and_shifts():
    table = rl.table("precedence", m=125, n=5, arl0=[370, 600], shift=[0, 1], quantiles=[0.9])
    assert table[["target_arl0", "a", "shift"]].values.tolist() == [
        [370, 7, 0],
        [370, 7, 1],
        [600, 6, 0],
        [600, 6, 1],
    ]
    assert table["q0.9"][1] == rl.Precedence(125, 5, 7).run_length(1).ppf(0.9)
    with pytest.raises(ValueError, match="at most 10,000 rows"):
        rl.table("precedence", m=range(50, 5000), n=[1, 3, 5])


class TestMonitor:
    reference = np.arange(1.0, 21)

    @pytest.mark.parametrize("rule", ["1-of-1", "2-of-2-dr", "2-of-3-kl", "3-of-5-dr,2-of-2-kl"])
    def test_signals_follow_the_rule(self, rule):
        chart = rl.Precedence(20, 3, 6, rule=rule)
        for samples in np.random.default_rng(0).uniform(0, 21, (30, 12, 3)):
            medians = np.median(samples, axis=1)
            zones = ((medians >= 15).astype(int) - (medians <= 6)).tolist()
            run = chart.monitor(samples, reference=self.reference)
            assert run.first_signal == first_signal(rule, zones)
            assert all(satisfied(each.rule, zones[: each.sample]) for each in run.signals)
            assert list(run.statistic) == list(medians)

    def test_a_point_on_a_limit_is_outside_and_a_tie(self):
        with pytest.warns(rl.TiesWarning, match="upper limit 18"):
            run = rl.Precedence(20, 1, 3).monitor([10, 17.9, 18], self.reference)
        assert (run.first_signal, run.limits) == (3, (3, 18))
        assert run.to_frame()["signal"].tolist() == [False, False, True]

    def test_one_sided_and_quiet(self):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            run = rl.Precedence(20, 1, 3, sided="upper").monitor([-50, 10], self.reference)
        assert (run.first_signal, run.limits) == (None, (None, 18))

    def test_missing_values(self):
        chart = rl.Precedence(20, 3, 3)
        frame = pd.DataFrame([[9, 9, 9], [9, None, 9], [30, 30, 9]], columns=list("xyz"))
        with pytest.raises(ValueError, match="row 2, column 'y'"):
            chart.monitor(frame, self.reference)
        with pytest.warns(rl.DataWarning, match="left out 1 of 3"):
            assert chart.monitor(frame, self.reference, missing="skip").first_signal == 3
        with pytest.raises(ValueError, match="row 2 of data has 2 values, not 3"):
            chart.monitor([[1, 2, 3], [1, 2], [1, 2, 3]], self.reference)

    def test_wrong_shapes(self):
        chart = rl.Precedence(20, 3, 3)
        with pytest.raises(ValueError, match="m = 20 values, not 19"):
            chart.monitor([[1, 2, 3]], self.reference[1:])
        with pytest.raises(ValueError, match="n = 3 values to a row, not 2"):
            chart.monitor([[1, 2]], self.reference)
        with pytest.raises(ValueError, match="all tied"):
            chart.monitor([[1, 2, 3]], np.ones(20))
        with pytest.raises(TypeError, match="reference must be given"):
            chart.monitor([[1, 2, 3]])

    def test_plots_show_the_numbers(self):
        chart = rl.Precedence(20, 1, 3)
        ax = chart.monitor([10, 19.5, 4], self.reference).plot()
        assert list(ax.lines[0].get_ydata()) == [10, 19.5, 4]
        assert ax.lines[-1].get_xydata().tolist() == [[2, 19.5]]
        assert chart.run_length().plot().lines[0].get_ydata()[0] == pytest.approx(6 / 21)


@pytest.mark.parametrize(
    ("name", "target", "figure"),
    [
        ("arl0", 370, lambda chart: chart.arl()),
        ("arl0", 430, lambda chart: chart.arl()),
        ("far", 0.0039, lambda chart: float(chart.far())),
        ("median", 210, lambda chart: chart.run_length().median()),
    ],
)
def test_nearest_is_the_best_of_all_designs(name, target, figure):
    charts = [rl.Precedence(200, 5, a, rule="2-of-2-dr") for a in range(26, 36)]
    best = min(charts, key=lambda chart: abs(figure(chart) - target))
    assert rl.Precedence.design(200, 5, rule="2-of-2-dr", nearest=True, **{name: target}) == best


def test_nearest_passes_over_an_infinite_arl0_and_warns_of_a_target_out_of_reach():
    assert rl.Precedence.design(50, 3, arl0=370, nearest=True).a == 2
    with pytest.warns(rl.DesignWarning, match="best attainable"):
        assert rl.Precedence.design(20, 1, arl0=370, nearest=True).a == 1


@pytest.mark.parametrize(("shift", "dist"), [(0.5, "normal"), (3, "normal"), (-1, "gamma(2)")])
def test_for_shift_chooses_the_quickest_alternative(shift, dist):
    rules, ranks = ["1-of-1", "2-of-2-kl"], [2, 3]
    charts = [rl.Precedence.design(200, 5, rule=rule, j=j) for rule in rules for j in ranks]
    chosen = rl.Precedence.design(200, 5, rule=rules, j=ranks, for_shift=shift, dist=dist)
    assert chosen == min(charts, key=lambda chart: chart.arl(shift, dist=dist))


def test_for_shift_passes_over_a_rule_that_cannot_meet_the_target():
    chosen = rl.Precedence.design(60, 1, rule=["1-of-1", "2-of-2-kl"], arl0=200, for_shift=3)
    assert chosen.rule == "2-of-2-kl"


@pytest.mark.parametrize(
    "options", [{"j": [2, 3]}, {"start": "cyclical"}, {"for_shift": 0}, {"j": [], "for_shift": 1}]
)
def test_a_choice_needs_a_shift_and_alternatives(options):
    with pytest.raises(ValueError, match=r"for_shift|at least one"):
        rl.Precedence.design(200, 5, **options)


def test_the_command_chooses_as_python_does(command):
    line = "--m 200 --n 5 --rule 1-of-1 --rule 2-of-2-dr --j 2,3 --for-shift 0.5 --nearest"
    status, out, _ = command(f"design precedence {line} --format json")
    rules = ["1-of-1", "2-of-2-dr"]
    chart = rl.Precedence.design(200, 5, rule=rules, j=[2, 3], for_shift=0.5, nearest=True)
    shown = json.loads(out)
    assert (status, shown["rule"], shown["j"], shown["a"]) == (0, chart.rule, chart.j, chart.a)


@pytest.mark.parametrize("start", ["zero", "conditional"])
def test_for_a_range_of_shifts_from_either_state(start):
    rules, options = ["2-of-2-kl", "2-of-6-kl"], {"m": 300, "n": 5, "head_start": True}
    charts = [rl.Precedence.design(rule=rule, **options) for rule in rules]
    chosen = rl.Precedence.design(rule=rules, for_shift=(0.5, 2), start=start, **options)
    assert chosen == min(charts, key=lambda chart: chart.expected_arl((0.5, 2), start=start))


def test_designs_between_two_arls_take_the_conditions_of_a_change():
    conditions = {"shift": 1, "dist": "t(4)", "start": "cyclical"}
    rows = rl.table("precedence", m=100, n=5, rule="2-of-2-dr", between=(300, 500), **conditions)
    assert list(rows["arl"]) == [rl.Precedence(100, 5, 16, rule="2-of-2-dr").arl(**conditions)]


@pytest.mark.filterwarnings("ignore::exactrl.DataWarning")
def test_the_commands_own_csv_is_verified(command, tmp_path):
    line = "table precedence --m 200 --n 5 --rule 2-of-2-dr --arl0 370,500 --nearest --format csv"
    (tmp_path / "designs.csv").write_text(command(line)[1])
    assert set(rl.verify(tmp_path / "designs.csv")["verdict"]) == {"agrees"}
