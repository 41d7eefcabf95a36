"""DataFrames of any library, names of columns, and data that do not suit a chart."""

import io
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import exactrl as rl

pytestmark = pytest.mark.filterwarnings("error::exactrl.ExactrlWarning")
X = np.random.default_rng(3).normal([170, 40, 12], [1, 3, 0.2], (140, 3))
NAMES = ["heat", "pressure", "flow"]
MAKERS = [pd.DataFrame, pl.DataFrame, pa.table, lambda c: pd.DataFrame(c).to_records(index=False)]


def columns(x, order=(0, 1, 2)):
    return {NAMES[i]: x[:, i] for i in order}


@pytest.mark.parametrize("make", MAKERS)
def test_any_frame_is_taken_by_its_columns(make):
    chart = rl.Shewhart(n=3)
    for rows in (3, 7):
        run = chart.monitor(make(columns(X[:rows])), center=0, sigma=1)
        assert run.statistic == pytest.approx(X[:rows].mean(axis=1))
    with pytest.raises(ValueError, match="row 2, column 'b' of data"):
        chart.monitor(make({"a": [1, 2], "b": [0.5, None], "c": [1, 1]}))
    with pytest.raises(ValueError, match="row 1, column 'c' of data"):
        chart.monitor(make({"a": [1, 2], "b": [0.5, 1], "c": [True, False]}))
    claims = make({"lam": [0.1, 0.1], "L": [2.814, 3.0], "arl": [499.58, None]})
    assert rl.verify(claims).verdict.tolist() == ["agrees"]


@pytest.mark.parametrize("make", [pl.Series, pa.array, lambda x: pa.chunked_array([x])])
def test_any_series(make):
    run = rl.Shewhart().monitor(make(X[100:, 0]), make(X[:100, 0]))
    assert run.limits == rl.Shewhart().monitor(X[100:, 0], X[:100, 0]).limits


@pytest.mark.parametrize("n", [1, 2])
@pytest.mark.parametrize("make", MAKERS)
def test_variables_are_matched_by_name(make, n):
    chart, phase1 = rl.REWMA(0.1, 12, n=n), make(columns(X[:100]))
    right = chart.monitor(X[100:], X[:100]).statistic
    run = chart.monitor(make(columns(X[100:120], (2, 0, 1))), phase1)
    assert run.resume(make(columns(X[120:], (1, 0, 2)))).statistic == pytest.approx(right)
    run = chart.monitor(X[100:120], phase1)
    assert run.resume(make(columns(X[120:], (1, 0, 2)))).statistic == pytest.approx(right)


def test_controls_are_matched_by_name_and_have_their_own_levels(command, tmp_path):
    chart, frame = rl.Westgard("1-3s", 3), pd.DataFrame(X, columns=NAMES)
    run = chart.monitor(frame[NAMES[::-1]][100:], frame[:100])
    assert run.statistic == pytest.approx(chart.monitor(X[100:], X[:100]).statistic)
    frame.to_csv(tmp_path / "x", index=False)
    status, _, err = command("monitor westgard {} --reference 100", tmp_path / "x")
    about_the_rules = err.count("(--per-level)") + err.count("Phase I is out of control")
    assert (status, err.count("warning")) == (0, about_the_rules)
    with pytest.warns(rl.DataWarning, match="centre 0"):
        chart.monitor(X, sigma=[1, 3, 0.2])


def test_other_names():
    chart, frame = rl.REWMA(0.1, 12), pd.DataFrame(X, columns=NAMES)
    with pytest.raises(ValueError, match="must have the columns"):
        chart.monitor(frame.rename(columns={"flow": "speed"}), frame)
    with pytest.warns(rl.DataWarning, match="by position"):
        chart.monitor(frame.add_suffix("_2"), frame)
    assert chart.monitor(pd.DataFrame(X), frame).signals == chart.monitor(X, X).signals


def test_samples_are_not_counted_twice():
    series = pd.Series(X[:40, 0], pd.date_range("2026-01-01", periods=40))
    whole = rl.CUSUM(0.5, 4).monitor(series[20:], series[:20])
    run = rl.CUSUM(0.5, 4).monitor(series[20:30], series[:20])
    with pytest.warns(rl.DataWarning, match="left out 30 of 40"):
        pd.testing.assert_frame_equal(run.resume(series).to_frame(), whole.to_frame())
    counts = pd.Series([0, 1, 0])  # its index only numbers the rows
    assert len(rl.Shewhart().monitor(counts).resume(counts).index) == 6
    with pytest.warns(rl.DataWarning, match="came before with other values"):
        run = rl.Shewhart().monitor(pd.Series([0.1, 1], ["a", "b"]))
        assert len(run.resume(pd.Series([0.5, -1], ["a", "b"])).index) == 4


def test_doubtful_frames_are_taken_as_they_are_with_a_warning():
    frame = pd.DataFrame(X[:30] / X.std(axis=0) - (X / X.std(axis=0)).mean(axis=0), columns=NAMES)
    for data, doubt in (
        (frame.assign(m=frame.mean(axis=1)), "'m' is the mean"),
        (frame.set_axis(pd.date_range("2026-01-01", periods=30)[::-1]), "newest to oldest"),
        (pd.concat([frame, frame.mean().to_frame("x").T]), "mean of those above"),
    ):
        with pytest.warns(rl.DataWarning, match=doubt):
            run = rl.Shewhart(n=data.shape[1]).monitor(data)
        assert run.statistic == pytest.approx(data.mean(axis=1).to_numpy())


@pytest.mark.parametrize("chart", [rl.Shewhart(), rl.EWMA(0.1, 3), rl.CUSUM(0.5, 4)])
def test_raw_values_are_told_from_standard_ones(chart):
    for data, options in (X[:, 0], {}), (X[:, 2] / 2, {"center": 6}), (X[:, 1], {"sigma": 3}):
        with pytest.warns(rl.DataWarning, match="--reference"):
            chart.monitor(data, **options)
    rng = np.random.default_rng(0)
    for size in (1, 3, 10, 30, 300):
        for shift, scale in (0, 1), (4, 1), (-3, 2), (0, 0.5), (0, 3):
            chart.monitor(rng.normal(shift, scale, size))


def test_other_statistics_are_not_standardised():
    assert not rl.Shewhart(statistic="poisson(170)").monitor(X[:, 0].round()).signals


@pytest.mark.parametrize(
    ("chart", "width"),
    [(rl.Precedence(100, 1, 5), 1), (rl.GCUSUM(0.1, 12), 1), (rl.MSEWMA(0.1, 12), 2)],
)
def test_heavy_ties(chart, width, monkeypatch):
    monkeypatch.setattr(type(chart), "_continuous", True, raising=False)
    x = X[:, :width].round(4)
    chart.monitor(x[100:], x[:100])
    x[:, 0] = (2 * x[:, 0]).round()
    share = pd.Series(x[:, 0]).duplicated(keep=False).mean()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rl.TiesWarning)
        chart.monitor(x[100:], x[:100])
    assert any(f"{share:.0%} of the 140 values" in str(each.message) for each in caught)


@pytest.mark.parametrize("make", [list, pd.Series, pd.DataFrame, pl.Series, pa.array])
def test_exclude_counts_from_1_unless_the_user_chose_the_labels(make):
    x = X[:14, 0]
    right = rl.monitor("i-mr", np.delete(x, 8)).limits
    run = rl.monitor("i-mr", make(x), exclude=[9])
    assert (run.excluded, run.limits) == ((9,), right)
    assert rl.monitor("i-mr", make(x[:3]), make(x), exclude=[9]).limits == right


def test_exclude_goes_by_an_index_that_the_user_chose():
    x = X[:14, 0]
    assert rl.monitor("i-mr", pd.Series(x, range(2001, 2015)), exclude=2009).excluded == (9,)
    assert rl.monitor("i-mr", pd.Series(x).rename_axis("hour"), exclude=9).excluded == (10,)
    with pytest.warns(rl.DataWarning, match="label of the index, which is sample 7"):
        assert rl.monitor("i-mr", pd.Series(x)[3:], exclude=9).excluded == (7,)


@pytest.mark.parametrize(
    "journey",
    [
        pa.Table.from_pandas,
        lambda frame: pl.from_arrow(pa.Table.from_pandas(frame)),
        lambda frame: pd.read_csv(io.StringIO(frame.to_csv())),
        lambda frame: frame.reset_index(),
        lambda frame: frame.to_records(),
    ],
)
def test_an_index_that_became_a_column_is_not_charted(journey):
    frame = pd.DataFrame(X[:8], columns=NAMES).iloc[[0, 1, 3, 4, 7]]
    run = rl.Shewhart(n=3).monitor(journey(frame), center=0, sigma=1)
    assert run.statistic == pytest.approx(frame.mean(axis=1).to_numpy())
    assert run.to_frame().label.tolist() == [0, 1, 3, 4, 7]


def test_a_named_index_labels_an_arrow_table():
    frame = pd.DataFrame({"x": X[:5, 0]}, pd.date_range("2026-01-01", periods=5, name="day"))
    assert rl.monitor("i-mr", pa.Table.from_pandas(frame), exclude="2026-01-02").excluded == (2,)


@pytest.mark.parametrize(
    "make",
    [
        np.asarray,
        list,
        pd.Series,
        lambda x: pd.Series(x, dtype="Float32"),
        pl.Series,
        pa.array,
        lambda x: pa.table({"x": x}),
        lambda x: pd.DataFrame({"x": x}),
    ],
)
def test_a_short_float_on_a_limit_does_not_signal(make):
    x = np.array([10.3, 9.7, 10.31], np.float32)
    run = rl.Shewhart().monitor(make(x), center=10, sigma=0.1)
    assert (run.statistic.tolist(), run.first_signal) == ([10.3, 9.7, 10.31], 3)


def test_short_floats_beside_doubles():
    frame = pd.DataFrame({"a": np.float32([10.3, 9.7]), "b": [10.3, 9.7]})
    assert rl.Shewhart(n=2).monitor(frame, center=10, sigma=1).statistic.tolist() == [10.3, 9.7]
