"""Westgard's rules on each level by itself, with an error for each level, and on a true range."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support import close

import exactrl as rl
from exactrl.charts.westgard._whole_runs import WholeRuns

FIVE = "1-3s,2-2s,r-4s,4-1s,10x"


@pytest.mark.parametrize(
    ("shift", "arl"), [(0, 61.2223035717), (1, 5.72481287194), ((1.5, 0), 5.44569932940)]
)
def test_the_reference_values(shift, arl):
    chart = rl.Westgard(FIVE, n=2, per_level=True)
    assert close(chart.run_length(shift).mean(), arl)
    assert close(chart.arl(shift), arl)
    assert close(chart.arl([shift, 9])[0], arl)


@pytest.mark.parametrize("start", ["zero", "conditional", "cyclical"])
def test_the_chain_of_whole_runs_agrees_with_that_of_single_controls(start):
    chart = rl.Westgard("1-3s,2of3-2s,r-4s,3-1s,6x", n=3)
    one, other = (chart.run_length(x, start=start) for x in (1, (1, 1, 1 + 1e-13)))
    assert close(one.mean(), other.mean())
    assert one.causes() == pytest.approx(other.causes(), 1e-9)


def test_every_short_series_is_rejected_with_the_chance_that_the_chain_gives():
    chart, shifts = rl.Westgard("2-2s,3x", per_level=True), (0.8, -0.3)
    zones = [np.diff(stats.norm.cdf([-np.inf, -2, 0, 2, np.inf], shift)) for shift in shifts]
    values, total = np.array([-2.5, -1, 1, 2.5]), 0
    series = np.array(list(itertools.product(range(4), repeat=6))).reshape(-1, 3, 2)
    parted = np.concatenate([values[series], np.zeros((len(series), 1, 2))], axis=1)  # 0 clears all
    rejected = {(x.sample - 1) // 4 for x in chart.monitor(parted.reshape(-1, 2)).signals}
    for each in series[sorted(rejected)]:
        total += zones[0][each[:, 0]].prod() * zones[1][each[:, 1]].prod()
    assert close(chart.error_detection(shifts, runs=3), total)


def test_the_range_alone_has_the_law_of_a_normal_range():
    assert close(1 / rl.Westgard("range-4s", n=2).arl(), 2 * stats.norm.sf(4 / 2**0.5))
    for n in 3, 6:
        ranges = rl.Shewhart(statistic="range", n=n, limits=(None, 4))
        chart = rl.Westgard("range-4s", n=n)
        assert close(chart.arl(0.7, scale=1.2), ranges.arl(scale=1.2))
    assert close(chart.arl(digits=20), ranges.arl(digits=20), 19)


def test_the_range_beside_a_limit_with_an_error_for_each_level():
    def accepted(x):
        return stats.norm.pdf(x, 1) * np.diff(stats.norm.cdf([max(x - 4, -3), min(x + 4, 3)]))[0]

    chance = 1 - integrate.quad(accepted, -3, 3, points=[-1, 1], epsabs=1e-14)[0]
    assert close(rl.Westgard("1-3s,range-4s").run_length((1, 0)).cdf(1), chance)


def test_simulation_agrees():
    chart = rl.Westgard("1-3s,2-2s,range-4s,4-1s,6x", per_level=True)
    simulated = rl.simulate(chart, scale=1.3, reps=20_000, rng=0)
    assert abs(simulated.mean() - chart.arl(scale=1.3)) < 4 * simulated.stderr


def test_a_true_range_fires_where_opposite_sides_do_not():
    run = rl.Westgard("r-4s,range-4s").monitor([[2.5, -1.6], [2.3, -1.7], [2.1, -2.1]])
    assert [x[:2] for x in run.signals] == [(1, "range-4s"), (3, "r-4s"), (3, "range-4s")]


def test_what_cannot_be_computed_is_refused_and_still_monitored(command):
    with pytest.raises(rl.AccuracyError, match="simulate"):
        WholeRuns(FIVE, 6, True).automaton(False)
    line = "monitor westgard tests/files/layouts/westgard.csv --center 50,200 --sigma 1,4"
    status, out, err = command(f"{line} --rules 2-2s,7t --per-level")
    assert (status, "arl0 is left blank" in err, "2-2s" in out) == (0, True, True)


def test_the_reading_is_stated_and_the_other_is_offered(command):
    line = "monitor westgard tests/files/layouts/westgard.csv --center 50,200 --sigma 1,4"
    _, out, err = command(line)
    assert "all controls in order\n" in out
    assert f"{line} --per-level" in err
    _, out, err = command(f"{line} --per-level")
    found = dict(each.split(None, 1) for each in out.splitlines())
    assert (found["signals"], found["fired"], found["points"]) == ("4", "2-2s", "3 4")
    assert "each level" in found["reading"]
    assert "warning" not in err


def long_table(levels=("low", "high"), name="level"):
    """Twelve runs, of which the first and the sixth have their rows swapped."""
    wide = (np.random.default_rng(3).normal(size=(12, 2)) * [1, 4] + [50, 200]).round(2)
    table = pd.DataFrame({"run": np.arange(24) // 2 + 1, name: levels * 12, "x": wide.ravel()})
    return wide, table.iloc[[1, 0, *range(2, 10), 11, 10, *range(12, 24)]].reset_index(drop=True)


@pytest.mark.parametrize(
    ("levels", "name", "options"),
    [
        (("low", "high"), "level", {"sample": "run"}),
        ((1, 2), "QC level", {"sample": "run"}),
        (("A7", "B9"), "bottle", {"sample": "run"}),
        ((7, 9), "bottle", {"sample": "run", "value": "x"}),
        (("A7", "B9"), "bottle", {"value": "x"}),
        ((7, 9), "bottle", {"sample": "run", "level": "bottle"}),
    ],
)
def test_a_long_table_is_read_by_its_levels(levels, name, options):
    wide, table = long_table(levels, name)
    run = rl.monitor(rl.Westgard("1-3s"), table, "all", **options)
    assert run.sigma == pytest.approx(wide.std(axis=0, ddof=1))


def test_later_runs_keep_the_order_of_the_levels(tmp_path, command):
    wide, table = long_table()
    table[:10].to_csv(tmp_path / "a.csv", index=False)
    table[10:12].to_csv(tmp_path / "b.csv", index=False)
    paths = tmp_path / "a.csv", tmp_path / "s.json", tmp_path / "b.csv"
    command("monitor westgard {} --sample run --center 50,200 --sigma 1,4 --save {}", *paths[:2])
    command("monitor westgard {} --resume {} --save {}", paths[2], paths[1], paths[1])
    found = rl.load(paths[1]).to_frame()[["control 1", "control 2"]].to_numpy()
    assert found == pytest.approx((wide[:6] - [50, 200]) / [1, 4])


def test_a_run_that_lacks_a_level_or_repeats_one():
    chart, (_, table) = rl.Westgard("1-3s"), long_table()
    with pytest.raises(ValueError, match="run '?3'? has no 'high'"):
        rl.monitor(chart, table.drop(5), "all", sample="run")
    with pytest.raises(ValueError, match="--sample"):
        rl.monitor(chart, table.drop(5), "all", value="x")
    table.loc[5, "level"] = "low"
    with pytest.raises(ValueError, match="a second 'low'"):
        rl.monitor(chart, table, "all", sample="run")
