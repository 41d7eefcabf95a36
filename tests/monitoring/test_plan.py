"""Exclusions, hindsight, stages and restarts, for every chart, and with each other."""

import json
import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import ROOT
from test_stored import CASES

import exactrl as rl

pytestmark = pytest.mark.filterwarnings("ignore::exactrl.ExactrlWarning")
EVERYDAY = [("i-mr", 1), ("xbar-r", 4), ("xbar-s", 4), ("c", 1), ("u", 2), ("p", 2), ("np", 2)]
COUNTING = [
    (rl.Shewhart("we", statistic="poisson"), 1),
    (rl.EWMA(0.2, 2.5, statistic="poisson"), 1),
]
CHARTS = [*EVERYDAY, *CASES, *COUNTING]
every_chart = pytest.mark.parametrize(
    ("chart", "width"), CHARTS, ids=[getattr(chart, "_name", chart) for chart, _ in CHARTS]
)
PREDICTING = "residual-ewma", "la-ewma", "sc-cot"


def rows_for(chart, width, count, seed=0, shift=0):
    """So many samples, and how many rows each takes."""
    rng, n = np.random.default_rng(seed), chart.n if getattr(chart, "_grouped", False) else 1
    if chart in ("c", "u", "p", "np") or getattr(chart, "statistic", "") == "poisson":
        sizes = rng.integers(90, 110, count) if chart in ("u", "p") else np.full(count, 100)
        return np.column_stack([rng.binomial(sizes, 0.1 + 0.04 * shift), sizes])[:, :width], 1
    return rng.normal(shift, size=(count * n, width)), n


def same(run, other, columns=("statistic", "lcl", "ucl", "spread_lcl", "spread_ucl", "rule")):
    ours, theirs = (x if isinstance(x, pd.DataFrame) else x.to_frame() for x in (run, other))
    ours, theirs = (x.filter(columns).dropna(axis=1, how="all") for x in (ours, theirs))
    pd.testing.assert_frame_equal(*(x.reset_index(drop=True) for x in (ours, theirs)), rtol=1e-11)


@every_chart
def test_limits_are_those_without_the_excluded_and_ignore_phase_two(chart, width):
    (clean, n), later = rows_for(chart, width, 200), rows_for(chart, width, 30, 1, 2)[0]
    wild = rows_for(chart, width, 2, 2, 9)[0]
    whole = np.concatenate([clean[: 7 * n], wild, clean[7 * n :], later])
    run = rl.monitor(chart, whole, 202, exclude=[8, 9])
    plain = (
        rl.monitor(chart, later, clean) if isinstance(chart, str) else chart.monitor(later, clean)
    )
    same(run, plain)
    assert run.excluded == (-194, -193)
    same(rl.monitor(chart, whole[: -20 * n], 202, exclude=[8, 9]), run.to_frame()[:10])


@every_chart
def test_hindsight_judges_what_it_estimates_from(chart, width):
    x = rows_for(chart, width, 201)[0]
    if hasattr(chart, "stream") and not isinstance(chart, rl.RecursiveChart):
        with pytest.raises(ValueError, match="cannot judge those same points"):
            rl.monitor(chart, x, "all")
        return
    run = rl.monitor(chart, x, "all", exclude=5)
    same(run, rl.monitor(chart, x, np.delete(x, 4, axis=0)))
    assert run.to_frame().excluded.tolist() == [False] * 4 + [True] + [False] * 196
    same(run.resume(rows_for(chart, width, 9, 1, 3)[0]).to_frame()[:201], run)


@every_chart
def test_each_stage_is_a_run_of_its_own_and_all_can_be_saved(chart, width, tmp_path):
    parts = []
    for stage in range(2):
        (first, n), rest = (
            rows_for(chart, width, m, m + stage, stage + (m < 99)) for m in (200, 24)
        )
        parts.append(np.concatenate([first, rest[0]]))
    x, stages = np.concatenate(parts), np.repeat(["a", "b"], 224 * n)
    reset = getattr(chart, "_name", "") not in PREDICTING
    run = rl.monitor(chart, x, 200, stage=stages, reset=reset)
    assert [stage.stage for stage in run.stages] == ["a", "b"]
    assert run.index.tolist() == [*range(201, 225), *range(425, 449)]
    for stage, part in zip(run.stages, parts, strict=True):
        same(stage, rl.monitor(chart, part, 200, reset=reset))
    cut = 210 * n
    rl.monitor(chart, x[:cut], 200, stage=stages[:cut], reset=reset).save(tmp_path / "run.json")
    resumed = pickle.loads(pickle.dumps(rl.load(tmp_path / "run.json")))
    resumed = resumed.resume(x[cut:], stage=stages[cut:])
    same(resumed, run)
    assert resumed.signals == run.signals


@every_chart
def test_a_reset_is_a_fresh_start(chart, width):
    (earlier, n), x = rows_for(chart, width, 200), rows_for(chart, width, 60, 1, 1.5)[0]
    if getattr(chart, "_name", "") in PREDICTING:
        with pytest.raises(ValueError, match="cannot be reset"):
            rl.monitor(chart, x, earlier, reset=True)
        return
    run = rl.monitor(chart, x, earlier, reset=True)
    ends = sorted({0, *(signal.sample for signal in run.signals)})
    assert len(ends) > 1
    for after, last in list(pairwise(ends))[:4]:
        fresh = rl.monitor(chart, x[after * n :], earlier)
        assert fresh.first_signal == last - after
        same(
            run.to_frame()[after:last],
            fresh.to_frame()[: last - after],
            ("statistic", "ucl", "rule"),
        )


@pytest.mark.parametrize("rules", ["nelson", "2-of-3-kl,3-of-4-dr", "3-of-5@1,mr@2,trend-4"])
def test_rules_that_forget_are_rules_that_start_again(rules):
    chart, x = rl.Shewhart(rules, L=1), rows_for("", 1, 400)[0].round(1)
    expected, after = [], 0
    while after < len(x) and (run := chart.monitor(x[after:], center=0, sigma=1)).signals:
        expected += [
            (after + s.sample, s.rule) for s in run.signals if s.sample == run.first_signal
        ]
        after += run.first_signal
    run = rl.monitor(chart, x, center=0, sigma=1, reset=True)
    assert [signal[:2] for signal in run.signals] == expected
    assert len(expected) > 20


def test_a_stream_resets_likewise(tmp_path):
    chart, path = rl.GCUSUM(0.1, (20, 15, 12.5)), tmp_path / "stream.json"
    earlier, x = rows_for(chart, 1, 200)[0], rows_for(chart, 1, 40, 1, 2)[0]
    stream, scores = chart.stream(earlier), []
    for at, value in enumerate(x):
        if stream.update(value):
            stream.reset()
        scores.append(stream.statistic)
        if at == 30:
            stream.save(path)
            stream = rl.load(path)
    assert scores == pytest.approx(rl.monitor(chart, x, earlier, reset=True).statistic)
    assert json.loads(path.read_text())["version"] == 2


def test_a_cusum_says_when_the_change_began_and_to_what(command, tmp_path):
    x, chart = [10, 9, 13, 14, 15, 16, 17, 10, 4, 3], rl.CUSUM(0.5, 4)
    assert chart.monitor(x, center=10, sigma=2).changes[0] == (5, 3, 14)  # 10 + 2 (0.5 + 4.5 / 3)
    run = rl.monitor(chart, x, center=10, sigma=2, reset=True)
    assert run.changes == ((5, 3, 14), (7, 6, 16.5), (10, 9, 3.5))
    (path := tmp_path / "x.txt").write_text("\n".join(map(str, x)))
    out = command("monitor cusum {} --k 0.5 --h 4 --center 10 --sigma 2 --format json", path)[1]
    assert [json.loads(out)[key] for key in ("change_began", "new_level")] == [3, 14]


def test_nothing_reaches_across_a_stage():
    x, stages = [1, 1, 1, 1, 1, 1, 1, 1, -2.9, 0], [*"aaaabbbbcc"]
    options = {"center": 0, "sigma": 1, "rules": "we4"}
    assert [signal.sample for signal in rl.monitor("i-mr", x, **options).signals] == [8, 9]
    assert not rl.monitor("i-mr", x, stage=stages, **options).signals


def test_the_command_excludes_for_charts_that_it_designs(command, tmp_path):
    lines = (ROOT / "examples" / "shafts.csv").read_text().splitlines(keepends=True)
    (less := tmp_path / "less.csv").write_text("".join(x for x in lines if "03-09" not in x))
    for chart in ("xbar-s", "shewhart", "precedence --j 2 --arl0 50", "westgard"):
        start = f"monitor {chart} {{}} --sample day --format json --reference"
        run = command(f"{start} 25 --exclude 2026-03-09", ROOT / "examples" / "shafts.csv")
        ours, theirs = json.loads(run[1]), json.loads(command(f"{start} 24", less)[1])
        theirs.pop("reference_signals", None)  # among which the excluded sample is still judged
        assert ours == ours | theirs, chart


def test_a_growing_file_of_stages_is_resumed(command, tmp_path):
    x, path, state = rows_for("", 1, 90)[0].ravel(), tmp_path / "x.csv", tmp_path / "state.json"
    lines = ["tool,lot,x\n", *(f"t{i // 30},L{i % 30 // 3},{y}\n" for i, y in enumerate(x))]
    start = "monitor xbar-r {} --sample lot --stage tool --format json"
    path.write_text("".join(lines[:52]))
    before = json.loads(command(start + " --save {}", path, state)[1])
    path.write_text("".join(lines))
    after = json.loads(command(start + " --resume {}", path, state)[1])
    assert [stage["samples"] for stage in after] == [10, 10, 10]
    assert [stage["ucl"] for stage in after[:2]] == [stage["ucl"] for stage in before]
    assert "settles reset" in command(start + " --resume {} --reset", path, state)[2]


def test_format_2_keeps_opening_and_is_written_only_where_needed(tmp_path):
    run = rl.load(ROOT / "tests" / "stored" / "v2-run.json")
    rows = [[9, 11], [10, 12], [30, 31], [8, 10], [15, 16], [1, 2], [2, 4], [3, 4], [2, 3], [3, 9]]
    same(run, rl.monitor("xbar-r", rows, 4, stage=[*"aaaaabbbbb"], exclude=3, reset=True))
    assert [(x.sample, x.rule) for x in run.signals] == [
        (5, "we1"),
        (10, "we1"),
        (10, "range upper"),
    ]
    rl.Shewhart().monitor([1, 2], [0, 1, 3]).save(tmp_path / "plain.json")
    assert json.loads((tmp_path / "plain.json").read_text())["version"] == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"exclude": [1]}, "needs a reference"),
        ({"reference": 3, "exclude": [9]}, "no complete sample has that label"),
        ({"reference": 2, "exclude": [1, 2]}, "no sample of Phase I is left"),
        ({"reference": [1, 2], "stage": [*"aaabb"]}, "its own Phase I"),
        ({"reference": 2, "stage": [*"aaabb"]}, "stage 'b': reference must leave"),
        ({"stage": "line"}, "a column of the data"),
    ],
)
def test_what_does_not_go_together(options, cause):
    with pytest.raises(ValueError, match=cause):
        rl.monitor(rl.Shewhart(), [1, 3, 2, 5, 4], **options)


@pytest.mark.parametrize(("count", "step"), [(5, "D"), (90, "D"), (20_000, "min")])
def test_dates_stay_legible_and_the_excluded_are_hollow(count, step):
    x = pd.Series(
        rows_for("", 1, count)[0].ravel(), pd.date_range("2026-01-30", periods=count, freq=step)
    )
    figure = Figure(figsize=(9, 6), layout="constrained")
    top = rl.monitor("i-mr", x, exclude=[x.index[2]]).plot(figure.subplots())
    figure.draw_without_rendering()
    ticks = [tick for tick in figure.axes[1].get_xticklabels() if tick.get_text()]
    assert len(ticks) > 1
    for tick in ticks:
        assert pd.Timestamp(tick.get_text()) == x.index[int(tick.get_position()[0]) - 1]
    assert all(a.get_window_extent().x1 < b.get_window_extent().x0 for a, b in pairwise(ticks))
    (hollow,) = (line for line in top.lines if line.get_label() == "excluded")
    assert (hollow.get_xydata().tolist(), hollow.get_mfc()) == ([[3, x.iloc[2]]], "white")
