"""The charts of Li and Qiu (2020) and Xue and Qiu (2021)."""

import json
import warnings

import numpy as np
import pandas as pd
import plain
import pytest
from scipy import stats
from support import agrees, effort

import exactrl as rl
from exactrl.charts.nonparametric._runners import two_way
from exactrl.montecarlo._bootstrap import Blocks, sieve

pytestmark = pytest.mark.filterwarnings("ignore::exactrl.FallbackWarning")
LOPSIDED = rl.VAR([[0.3, 0.6, 0], [0, 0.2, 0.5], [0, 0, -0.4]], 0.7 * np.eye(3) + 0.3, [5, 0, -90])


def split(process, m, size, shift=0, seed=0):
    series = rl.as_process(process).sample(m + size, rng=seed)
    series[m + size // 2 :] += shift
    return series[:m], series[m:]


@pytest.mark.parametrize(
    ("chart", "process", "m", "arguments"),
    [
        (rl.GCUSUM(0.1, 1e9), "li-qiu-3", 200, (10, 10)),
        (rl.GCUSUM(0.1, 40), "li-qiu-2", 99, (10, 10)),
        (rl.GCUSUM(1.5, 1e9, categories=3, max_lag=4), "li-qiu-4", 60, (3, 4)),  # it often restarts
        (rl.GCUSUM(0.1, 1e9, max_lag=12), "arma(1.6,-0.95;-0.9)", 50, (10, 12)),  # not definite
        (rl.G1CUSUM(0.1, 30), "li-qiu-3", 120, (10, 10, False)),
        (rl.QLCUSUM(0.1, 30), "li-qiu-2", 120, (10, None, False)),
        (rl.GMCUSUM(0.01, 1e9), LOPSIDED, 300, (2, 20, True, "adaptive")),
        (rl.GMCUSUM(0.1, 25), "xue-qiu-3", 100, (2, 20, True, "adaptive")),  # not definite
        (
            rl.GMCUSUM(6, 1e9, max_lag=3, f0="saturated"),
            "xue-qiu-2",
            201,
            (2, 3, True, "saturated"),
        ),
        (rl.GMCUSUM(2, 1e9, max_lag=2), rl.IID("t(4)", 5), 100, (2, 2)),
        (
            rl.G1MCUSUM(0.1, 25, f0="saturated", max_lag=5),
            LOPSIDED,
            200,
            (2, 5, False, "saturated"),
        ),
        (rl.NPMCUSUM(0.1, 25, f0="saturated"), "xue-qiu-4", 200, (2, None, False, "saturated")),
    ],
)
def test_the_kernel_equals_a_plain_loop_whole_or_one_at_a_time(chart, process, m, arguments):
    reference, data = split(process, m, 300, 1.5)
    expected = plain.general(reference, data, chart.k, chart.h, *arguments)
    run, stream = chart.monitor(data, reference), chart.stream(reference)
    np.testing.assert_allclose(run.statistic, expected, rtol=1e-9, atol=1e-12)
    assert [stream.update(x) for x in data] == list(expected > chart.h)
    assert (stream.first_signal, stream.statistic) == (run.first_signal, run.statistic[-1])


@pytest.mark.parametrize("drift", [0, 0.002, -0.002])
def test_running_quantiles_over_a_long_series(drift):
    reference, data = split("gamma(1)", 30, 2500)
    data = data + drift * np.arange(len(data))
    run = rl.GCUSUM(0.1, 1e9, categories=7, max_lag=0).monitor(data, reference)
    np.testing.assert_allclose(run.statistic, plain.general(reference, data, 0.1, 1e9, 7, 0), 1e-9)


def test_the_rivals_equal_plain_loops():
    reference, data = split("li-qiu-2", 40, 100, 3)
    run, stream = rl.SSCUSUM(0.5, 8).monitor(data, reference), rl.SSCUSUM(0.5, 8).stream(reference)
    np.testing.assert_allclose(run.statistic, plain.self_starting(reference, data, 0.5, 8))
    np.testing.assert_allclose(
        [(stream.update(x), stream.statistic)[1] for x in data], run.statistic
    )
    reference, data = split(LOPSIDED, 100, 60, 1)
    statistics = plain.rivals(reference, data, 1.5, 4)
    charts = rl.COT(1.5, 9), rl.SCCOT(1.5, 9, max_lag=4), rl.ZChart(3)
    for chart, expected in zip(charts, statistics.values(), strict=True):
        np.testing.assert_allclose(chart.monitor(data, reference).statistic, expected)
        stream = chart.stream(reference)
        assert [stream.update(x) for x in data] == list(expected > chart.h)


def test_the_la_ewma_streams_as_it_monitors():
    reference, data = split("li-qiu-2", 100, 60, 2)
    chart = rl.LAEWMA(lam=0.1, L=2.5, order=(1, 0))
    run, stream = chart.monitor(data, reference), chart.stream(reference)
    scores = [(stream.update(x), stream.statistic)[1] for x in data]
    np.testing.assert_allclose(scores, 2.5 * abs(run.statistic) / run.chart.limit)
    assert stream.first_signal == run.first_signal is not None


def test_decorrelation_removes_lopsided_dependence():
    """The printed block covariance, which is transposed, leaves a strong lag-1 correlation here."""
    star = (
        rl.GMCUSUM(0.1, 9)._runner().phase1(LOPSIDED.sample(20_000, rng=0)[None], cells=False)[1][0]
    )
    assert abs(np.cov(np.hstack([star[1:], star[:-1]]).T) - np.eye(6)).max() < 0.01


def test_the_two_way_model_keeps_pairs_and_has_no_three_way_term():
    counts = np.array([[30.0, 5, 12, 9, 7, 22, 10, 40]])
    fitted, table = two_way(counts, 3).reshape(2, 2, 2), counts.reshape(2, 2, 2)
    for axis in range(3):
        np.testing.assert_allclose(fitted.sum(axis), table.sum(axis))
    assert np.diff(np.diff(np.diff(np.log(fitted), axis=0), axis=1), axis=2) == pytest.approx(
        0, abs=1e-12
    )


def test_bootstraps():
    rng, blocks = np.random.default_rng(0), Blocks(np.arange(100), 7)
    memory = blocks._start(rng, 500)
    series = np.hstack([blocks._draw(rng, memory, size)[..., 0] for size in (5, 9, 3, 11)])
    assert (np.diff(series.reshape(500, 4, 7)) == 1).all()
    assert set(series[:, ::7].flat) == set(range(94))
    x = LOPSIDED.sample(20_000, rng=0)
    for jointly in True, False:
        y = sieve(x, jointly=jointly).sample(200_000, rng=1)
        np.testing.assert_allclose(
            plain.autocovariances(y, 1), plain.autocovariances(x, 1), atol=0.04
        )


class TestDesign:
    def test_one_limit(self):
        chart = rl.GCUSUM.design(0.1, arl0=200)
        assert abs(chart.calibration.arl(12.60) - 200) < 4 * chart.calibration.stderr
        runs = rl.simulate(chart, "t(4)", reference=500, reps=effort(10_000, 30_000), rng=0)
        assert abs(runs.mean() - 200) < 4 * runs.stderr
        assert abs(runs.cdf(10) - 0.45) < 4 * runs.cdf_stderr(10)

    def test_a_jump(self):
        with pytest.warns(rl.DesignWarning, match="at 8.9 it jumps from 1 to 1[89]"):
            chart = rl.GCUSUM.design(0.1, arl0=10, reps=5000)
        assert not chart.calibration.reached

    def test_varying_limits_give_a_geometric_run_length(self):
        chart = rl.GCUSUM.design(0.1, arl0=200, varying=True, reps=20_000)
        runs = rl.simulate(chart, "li-qiu-2", reference=1000, reps=4000, rng=0)
        for t in 10, 50, 200, 500:
            assert abs(runs.cdf(t) - stats.geom.cdf(t, 1 / 200)) < 4 * runs.cdf_stderr(t)
        run = chart.monitor(*split("normal", 200, 40, 4)[::-1])
        assert run.to_frame()["ucl"].tolist() == list(chart.h[:40])
        assert list(run.plot().lines[1].get_ydata()) == list(chart.h[:40])

    def test_the_self_starting_cusum_is_exact(self):
        chart = rl.SSCUSUM.design(0.5, arl0=50)
        claimed = rl.CUSUM(0.5, chart.h).run_length()
        assert rl.cross_validate(chart, claimed=claimed, reference=3, reps=20_000, rng=0)

    def test_z_on_independent_variables(self):
        found = rl.ZChart.design(rl.IID(p=3).sample(100_000, rng=0), arl0=100).calibration
        assert abs(1 / (1 - (1 - 2 * stats.norm.sf(found.limit)) ** 3) - 100) < 4 * found.stderr

    def test_the_sieve_finds_the_limit_of_the_true_process(self):
        x, reps = LOPSIDED.sample(1000, rng=0), effort(2000, 20_000)
        chart = rl.GMCUSUM.design(x, max_lag=2, arl0=50, reps=reps)
        runs = rl.simulate(chart, LOPSIDED, reference=1000, reps=reps, rng=0)
        assert abs(runs.mean() - 50) < 4 * np.hypot(runs.stderr, chart.calibration.stderr)
        assert rl.GMCUSUM.design(x, 0.01, method="block", reps=200).f0 == "two-way"


@pytest.mark.filterwarnings("default")
class TestDoubtfulData:
    x = rl.IID(p=3).sample(400, rng=0)

    @pytest.mark.parametrize(
        ("chart", "reference", "category", "message"),
        [
            (rl.GCUSUM(0.1, 12), x[:20, 0], rl.FallbackWarning, "max_lag is cut to 5"),
            (rl.GCUSUM(0.1, 12), x[:, 0].round(), rl.TiesWarning, "are equal"),
            (rl.GMCUSUM(0.1, 12), x[:100], rl.FallbackWarning, "not positive definite"),
            (rl.GMCUSUM(0.1, 12, max_lag=1), x[:60], rl.FallbackWarning, "too few for 8 cells"),
        ],
    )
    def test_warnings(self, chart, reference, category, message):
        with pytest.warns(rl.ExactrlWarning) as caught:
            assert np.isfinite(chart.monitor(reference, reference).statistic).all()
        assert any(w.category is category and message in str(w.message) for w in caught)

    @pytest.mark.parametrize(
        ("chart", "x", "m", "arguments"),
        [
            (rl.GCUSUM(0.1, 1e9), x[:, 0], 20, (10, 5)),
            (rl.QLCUSUM(0.1, 1e9), x[:, 0].round(), 300, (10, None, False)),
            (rl.GMCUSUM(0.1, 1e9, max_lag=1), x, 60, (2, 1)),
        ],
    )
    def test_the_fallbacks_are_as_the_warnings_say(self, chart, x, m, arguments):
        expected = plain.general(x[:m], x[-60:], 0.1, 1e9, *arguments)
        with pytest.warns(rl.ExactrlWarning):
            np.testing.assert_allclose(chart.monitor(x[-60:], x[:m]).statistic, expected, 1e-9)

    @pytest.mark.parametrize(
        ("reference", "message"),
        [
            (x[:5], "at least 10 observations"),
            (x * [1, 0, 1], "column 2 of the reference data is constant"),
            (x @ [[1, 0, 2], [0, 1, 0], [0, 0, 0]], "columns 1, 3 .* collinear"),
            (np.tile(x, 5), "at most 14 variables"),
            (x[:, :2], "p = 2 values to a row, not 3"),
        ],
    )
    def test_errors(self, reference, message):
        with pytest.raises(ValueError, match=message):
            rl.GMCUSUM(0.1, 12).monitor(self.x, reference)

    def test_a_bad_observation_leaves_the_stream_as_it_was(self):
        stream = rl.GCUSUM(0.1, 12).stream(self.x[:, 0])
        with pytest.raises(ValueError, match="finite"):
            stream.update(np.nan)
        assert stream.count == 0

    def test_units_and_offsets_do_no_harm(self):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            y = self.x * [1e-8, 1, 1e8] + [0, 1e6, 0]
            found = rl.GMCUSUM(0.1, 1e9, max_lag=3).monitor(y[300:], y[:300]).statistic
        y = self.x * [1e-3, 1, 1e3]  # the symmetric root depends on units, but has a limit
        np.testing.assert_allclose(
            found, plain.general(y[:300], y[300:], 0.1, 1e9, 2, 3, f0="adaptive")
        )

    def test_there_is_no_computed_run_length(self):
        with pytest.raises(TypeError, match="use simulate"):
            rl.GCUSUM(0.1, 12).run_length()


@pytest.mark.filterwarnings("ignore::exactrl.TiesWarning")
@pytest.mark.parametrize(
    ("name", "ours", "theirs"),
    [
        ("g-cusum", 11, 14),
        ("g1-cusum", 11, 17),
        ("ss-cusum", 11, 13),
        ("ql-cusum", 3, 3),
        ("la-ewma", 10, 12),
    ],
)
def test_won_per_dollar(command, data, name, ours, theirs):
    """The first signals of the errata, from 28 March and from 26 March, by plain loops.

    The limit 12.6 is a prototype's, and the other two are from R's spc.
    """
    line = f"monitor {name} {{}} --reference 90 --arl0 200 --format json"
    status, out, _ = command(line + " --lam 0.05" * (name == "la-ewma"), data / "krw_usd_1997.csv")
    result, x = json.loads(out), won(data)
    chart = {
        "g-cusum": rl.GCUSUM(0.1, 12.6),
        "g1-cusum": rl.G1CUSUM(0.1, 12.6),
        "ss-cusum": rl.SSCUSUM(0.1, 11.019386503),
        "ql-cusum": rl.QLCUSUM(0.1, 12.6),
        "la-ewma": rl.LAEWMA(lam=0.05, L=2.215678613, order=(1, 0)),
    }[name]

    def signals(x, order):
        if name == "la-ewma":
            return plain.beyond(*plain.residual_ewma(x[:90], x[90:], order, 0, 0.05, chart.L)[:2])
        if name == "ss-cusum":
            return plain.beyond(plain.self_starting(x[:90], x[90:], 0.1, chart.h), chart.h)
        options = chart.max_lag or None, name == "g-cusum"
        return plain.beyond(plain.general(x[:90], x[90:], 0.1, chart.h, 10, *options), chart.h)

    assert (status, result["first_signal"], result["signals"]) == (0, ours, signals(x[2:], 2))
    assert chart.monitor(x[90:], x[:90]).first_signal == signals(x, 1)[0] == theirs


def won(data):
    rates = pd.read_csv(data / "krw_usd_1997_all_weekdays.csv", index_col="date").krw_per_usd
    return rates["1997-03-26":"1997-12-02"].dropna().to_numpy()


def test_the_papers_won_series_begins_on_26_march(data):
    x = won(data)
    assert len(x) == 173
    assert agrees(stats.shapiro(x[:90]).pvalue, "1.965e-4")
    assert agrees(stats.shapiro(x[2:92]).pvalue, "2.703e-4")
    assert agrees(plain.self_starting(x[:90], x[90:125], 0.1, np.inf).max(), "78")


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::exactrl.TiesWarning")
def test_the_won_under_limits_for_the_papers_model(data):
    x, signals = won(data), []
    assert rl.ARMA.fit(x[:90]).phi == pytest.approx([0.882], abs=5e-4)
    for family in rl.G1CUSUM, rl.SSCUSUM, rl.QLCUSUM:
        h = rl.calibrate(family(0.1, 1), "arma(0.9008)", 200, reference=90, rng=0).limit
        signals.append(family(0.1, h).monitor(x[90:], x[:90]).first_signal)
    assert signals == pytest.approx([22, 27, 22], abs=1)  # the limits are simulated


@pytest.mark.parametrize("name", ["g-mcusum", "g1-mcusum", "np-mcusum", "cot", "sc-cot", "z"])
def test_secom(command, data, name):
    line = f"monitor {name} {{}} --value F001,F002,F013 --reference 400 --arl0 200 --reps 200"
    status, out, _ = command(line + " --format json", data / "secom_10_sensors.csv")
    result = json.loads(out)
    assert (status, result["p"], result["samples"]) == (0, 3, 1167)
    assert 200 <= result["arl0"] < 200 + result["stderr"]
    x = pd.read_csv(data / "secom_10_sensors.csv")[["F001", "F002", "F013"]].to_numpy()
    parts, h = (x[:400], x[400:560]), result["h"]
    if name.endswith("mcusum"):
        options = (True, "adaptive") if name == "g-mcusum" else (False, "two-way")
        statistic = plain.general(*parts, 0.1, h, 2, result["max_lag"] or None, *options)
    else:
        statistic = plain.rivals(*parts, 1.5, result.get("max_lag", 0))[name]
    assert [t for t in result["signals"] if t <= 160] == plain.beyond(statistic, h) != []
