"""The engine and its processes."""

import json
import math
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import plain
import pytest
from scipy import signal as filters
from scipy import stats

import exactrl as rl

CUSUM = rl.CUSUM(0.5, 3)
MODEL = rl.ARMA([0.8], [0.3], 2, 80, mean=5)


@pytest.mark.parametrize(
    ("chart", "m"),
    [
        (rl.Precedence(30, 3, 5, j=1, rule="2-of-3-kl,3-of-4-dr"), 30),
        (rl.Shewhart("nelson,alternate-6,trend-4", n=2, head_start=[1.2, 1.5]), 20),
        (rl.EWMA(0.3, 2, sided="lower", head_start=1, barrier=-0.5), 20),
        (rl.EWMA(0.3, 2, n=2), 20),
        (rl.CUSUM(0.5, 2, head_start=1), 20),
        (rl.ResidualEWMA(MODEL, 0.2, 2), 20),
        (rl.ResidualEWMA(replace(MODEL, mean=None), 0.2, 1), 20),
    ],
)
def test_each_kernel_signals_where_monitor_does(chart, m):
    runner, x = (
        chart._runner(),
        np.random.default_rng(0).normal(size=(5, m + 60 * chart._runner().n, 1)),
    )
    state, points = runner.start(x[:, :m]), x[:, m:].reshape(5, 60, -1)
    blocks = [points[:, a:b].reshape(5, -1, 1).copy() for a, b in ((0, 1), (1, 25), (25, 60))]
    scores = np.hstack([runner.advance(state, block, runner.limits, False) for block in blocks])
    for series, samples, row in zip(x, points, scores, strict=True):
        run = chart.monitor(samples, series[:m].reshape(-1, runner.n))
        assert sorted({s.sample for s in run.signals}) == list(
            np.flatnonzero(row > runner.limits) + 1
        )
    assert (scores > runner.limits).any()


def test_cross_validation_catches_a_wrong_formula():
    assert rl.cross_validate(CUSUM, 0.5, rng=0)
    chart = rl.Precedence(125, 5, 19, rule="2-of-2-dr")
    geometric = rl.MarkovChain([[1 - float(chart.far())]]).run_length()  # ARL = 1 / FAR
    assert not rl.cross_validate(chart, claimed=geometric, reps=5000, rng=0)
    same_mean = rl.MarkovChain([[1 - 1 / CUSUM.arl(1)]]).run_length()
    verdict = rl.cross_validate(CUSUM, 1, claimed=same_mean, rng=0)
    assert abs(verdict.z) < 4
    assert "DISAGREES" in str(verdict)


def test_the_result():
    runs = rl.simulate(CUSUM, shift=0.5, reps=1234, rng=0)
    x = runs.lengths
    assert isinstance(runs, rl.RunLength)
    assert (runs.reps, runs.censored, runs.discarded) == (1234, 0, 0)
    assert [runs.mean(), runs.var(), runs.stderr] == pytest.approx(
        [x.mean(), x.var(), stats.sem(x)]
    )
    assert [runs.pmf(7), runs.sf(7)] == [np.mean(x == 7), np.mean(x > 7)]
    levels = [0.01, 0.5, 0.9, 1]
    assert list(runs.ppf(levels)) == list(np.quantile(x, levels, method="inverted_cdf"))
    sdrls = [rl.simulate(CUSUM, shift=0.5, reps=1234, rng=seed).std() for seed in range(60)]
    assert np.std(sdrls) == pytest.approx(runs.std_stderr, rel=0.4)
    exact, steps = CUSUM.run_length(0.5), np.arange(1000)
    fourth = exact.pmf(steps) @ (steps - exact.mean()) ** 4
    assert rl.simulate(CUSUM, shift=0.5, reps=10**6, rng=0).std_stderr == pytest.approx(
        math.sqrt((fourth - exact.var() ** 2) / (4 * exact.var() * 10**6)), rel=0.03
    )


def test_a_cap_is_never_silent():
    with pytest.warns(rl.CensoringWarning, match="cap of 30"):
        runs = rl.simulate(CUSUM, cap=30, reps=5000, rng=0)
    assert abs(runs.censored / 5000 - CUSUM.run_length().sf(30)) < 4 * runs.cdf_stderr(30)
    assert runs.sf(30) == runs.censored / 5000
    with pytest.warns(rl.CensoringWarning, match="too low"):
        runs.mean()
    for beyond in runs.median, lambda: runs.cdf(31):
        with pytest.raises(rl.AccuracyError, match="cap"):
            beyond()


def test_precision_and_a_late_shift():
    runs = rl.simulate(CUSUM, shift=1, tau=30, rtol=0.004, rng=0)
    assert 0.0038 < runs.stderr / runs.mean() <= 0.004
    share, started = CUSUM.run_length().cdf(30), runs.reps + runs.discarded
    assert abs(runs.discarded / started - share) < 4 * math.sqrt(share * (1 - share) / started)
    with pytest.raises(ValueError, match="too late"):
        rl.simulate(CUSUM, tau=5000, rng=0)


@pytest.mark.parametrize("options", [{"reps": 3000, "tau": 5}, {"rtol": 0.03}])
def test_workers_do_not_matter(options):
    chart = rl.GCUSUM(0.1, 10.5)
    results = [
        rl.simulate(chart, "li-qiu-4", reference=60, rng=seed, workers=workers, **options).lengths
        for seed, workers in ((1, 1), (1, 2), (np.random.default_rng(1), 5), (2, 1))
    ]
    assert [np.array_equal(results[0], other) for other in results[1:]] == [True, True, False]


def test_a_cluster_gives_the_same_result_though_a_worker_dies(tmp_path):
    from concurrent.futures import ThreadPoolExecutor

    from distributed import Client, LocalCluster

    options = {"reference": 100, "reps": 20_000, "rng": 3}
    expected = rl.simulate(rl.GCUSUM(0.1, 12), "li-qiu-2", **options).lengths
    cluster = LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )
    with cluster, Client(cluster, set_as_default=False) as client, ThreadPoolExecutor() as threads:
        words = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        words += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        words += ["--dashboard-address", "127.0.0.1:0", "--local-directory", str(tmp_path)]
        workers = [
            subprocess.Popen([*words, "--name", name], stderr=subprocess.DEVNULL) for name in "ab"
        ]
        try:
            client.wait_for_workers(2, timeout=120)
            address = cluster.scheduler_address
            pending = threads.submit(
                rl.simulate, rl.GCUSUM(0.1, 12), "li-qiu-2", scheduler=address, **options
            )
            (victim,) = (w for w in cluster.scheduler.workers.values() if w.name == "a")
            while not (victim.processing and cluster.scheduler.n_tasks > 8):
                assert not pending.done(), pending.result()
                time.sleep(0.005)
            workers[0].kill()
            assert np.array_equal(pending.result(timeout=180).lengths, expected)
            assert len(cluster.scheduler.workers) == 1
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_stops_a_run_that_would_never_end():
    code = (
        "import signal; from exactrl.cli._main import main; import exactrl as rl;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "rl.simulate(rl.CUSUM(0.5, 1), reps=9); print(flush=True);"
        "raise SystemExit(main('simulate cusum --k 0.5 --h 900 --cap 1000000000'.split()))"
    )
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as child:
        try:
            child.stdout.readline()
            time.sleep(1)
            child.send_signal(signal.SIGINT)
            assert child.wait(timeout=60) == 130
        finally:
            child.kill()


def test_a_progress_bar(capsys, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    rl.simulate(CUSUM, reps=100, rng=0, progress=True)
    assert "Simulating" in capsys.readouterr().err


class Threshold:
    """A user's chart: signal above the largest reference value, or above 1.5 if there is none."""

    def stream(self, reference):
        return ThresholdStream(1.5 if reference is None else max(reference))


class ThresholdStream:
    def __init__(self, limit):
        self.limit = limit

    def update(self, x):
        self.statistic = x
        return x > self.limit


def test_a_users_chart():
    runs = rl.simulate(Threshold(), reps=3000, rng=0)
    assert abs(runs.mean() - 1 / stats.norm.sf(1.5)) < 4 * runs.stderr
    with pytest.warns(rl.CensoringWarning):
        runs = rl.simulate(Threshold(), "t(4)", reference=9, reps=3000, cap=20, rng=0)
    assert abs(runs.sf(9) - 0.5) < 4 * runs.cdf_stderr(9)  # only if each run has its own Phase I
    found = rl.calibrate(Threshold(), arl0=20, reps=2000, rng=0)
    assert abs(1 / stats.norm.sf(found.limit) - 20) < 4 * found.stderr


def generator(rng):
    x = rng.normal() / math.sqrt(0.75)
    while True:
        x = 0.5 * x + rng.normal()
        yield x


def whole_series(rng, size):
    return filters.lfilter([1], [1, -0.5], rng.normal(size=size + 50))[50:]


@pytest.mark.parametrize("process", [generator, whole_series, rl.VAR([[0.5]]), "arma(0.5)"])
def test_a_users_process(process):
    chart = rl.ResidualEWMA(rl.ARMA([0.5], nobs=100), 0.2, 2.3)
    runs = rl.simulate(chart, process, 0.3, reps=2000, rng=0)
    assert abs(runs.mean() - chart.arl(0.3)) < 4 * runs.stderr


def test_calibration_recovers_a_computed_curve():
    found = rl.calibrate(rl.EWMA(0.2, 1), arl0=300, reps=20_000, rng=0)
    assert 300 <= found.arl0 < 301
    assert found.stderr == pytest.approx(
        rl.EWMA(0.2, found.limit).run_length().std() / found.reps**0.5, rel=0.05
    )
    for limit in 1, 2, found.limit:
        exact = rl.EWMA(0.2, limit).run_length()
        assert abs(found.arl(limit) - exact.mean()) < 4 * exact.std() / found.reps**0.5
    assert (
        rl.calibrate(rl.EWMA(0.2, 1), arl0=300, reps=20_000, rng=0, workers=1).limit == found.limit
    )


@pytest.mark.parametrize("dist", ["t(5)", "gamma(2)", "laplace", "logistic", "uniform"])
def test_named_distributions_are_standardised(dist):
    x = rl.IID(dist).sample(400_000, rng=0)
    assert abs(x.mean()) < 4 * stats.sem(x)
    assert abs(np.mean(x**2) - 1) < 4 * stats.sem(x**2)


def test_scipy_distributions_are_used_as_given():
    for dist in stats.gamma(2, 3, 4), stats.weibull_min(1.5, scale=2):
        assert stats.kstest(rl.IID(dist).sample(20_000, rng=0), dist.cdf).pvalue > 1e-4
    x = rl.as_process(stats.multivariate_normal([1, 5], [[1, 0.5], [0.5, 2]])).sample(50_000, rng=0)
    np.testing.assert_allclose([*x.mean(axis=0), np.cov(x.T)[0, 1]], [1, 5, 0.5], atol=0.03)


@pytest.mark.parametrize(
    ("case", "mean", "variance", "lag"),
    [
        ("li-qiu-2", 0, 1, 0.5),
        ("li-qiu-3", 0, 1, 0.31829),
        ("li-qiu-4", 0, 1, 0.5 * 0.5625 / 2.5625),
        ("xue-qiu-3", [0] * 3, np.array([4, 7, 4]) / 300, [0.5, 2 / 7, -0.5]),
        ("xue-qiu-4", [2, 20 / 3, 1.25], 1 / np.array([0.75, 0.51, 0.96]), [0.5, 0.7, 0.2]),
    ],
)
def test_the_cases_are_stationary_from_the_start(case, mean, variance, lag):
    process, rng = rl.as_process(case), np.random.default_rng(0)
    memory = process._start(rng, 300_000)
    first, second = (process._draw(rng, memory, 1)[:, 0] - mean for _ in range(2))
    for values, expected in (first, 0), (first**2, variance), (first * second / variance, lag):
        assert (abs(values.mean(axis=0) - expected) < 4 * stats.sem(values)).all()


def test_the_var_kernel_equals_a_plain_loop():
    A = np.random.default_rng(0).uniform(-0.3, 0.3, (2, 3, 3))
    process, memory = rl.VAR(A), np.zeros((1, 6))
    drawn, x = process._draw(np.random.default_rng(1), memory, 30)[0], [np.zeros(3)] * 2
    for noise in np.random.default_rng(1).standard_normal((30, 3)):
        x.append(A[0] @ x[-1] + A[1] @ x[-2] + noise)
    np.testing.assert_allclose(drawn, x[2:])


def test_the_kernel_for_given_cells_equals_the_plain_loop():
    from exactrl.charts.nonparametric._runners import CellRunner

    cells = np.random.default_rng(0).integers(4, size=80)
    runner = CellRunner(0.3, [0.25] * 4)
    scores = runner.advance(runner.start([0]), cells[None, :, None] * 1.0, np.full(80, 1e9), True)
    expected = plain.general(np.arange(3.0), cells - 0.5, 0.3, 1e9, 4, None, False)
    np.testing.assert_allclose(scores[0], expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"chart": rl.GCUSUM(0.1, 12)}, "reference must be given"),
        ({"chart": "cusum"}, "chart must be a chart"),
        ({"process": "xue-qiu-1"}, "3 variables, but the chart takes 1"),
        ({"process": "li-qiu-9"}, "process must be one of"),
        ({"process": lambda rng: iter([0.0])}, "ran out"),
        ({"process": lambda rng, size: rng.normal(size=size)[::-1] / 99}, "as a generator"),
        ({"process": "arma(0.99999999)"}, "forget its start"),
        ({"shift": [1, 2]}, "shift must be one number or 1"),
        ({"reps": 10, "rtol": 0.1}, "not both"),
        ({"reps": 10**9}, "reps must be from 2 to 100,000,000"),
        ({"rng": -1}, "rng must be"),
    ],
)
def test_bad_requests(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rl.simulate(**{"chart": CUSUM} | arguments)


def test_the_command(command, tmp_path):
    line = "simulate g-cusum --k 0.1 --h 12.6 --process t(4) --reference 200 --shift 1 --reps 500"
    result = json.loads(command(line + " --rng 1 --format json")[1])
    runs = rl.simulate(rl.GCUSUM(0.1, 12.6), "t(4)", 1, reference=200, reps=500, rng=1)
    assert (result["arl"], result["stderr"], result["censored"]) == (runs.mean(), runs.stderr, 0)
    assert "use simulate" in command("arl g-cusum --k 0.1 --h 12")[2]
    np.savetxt(tmp_path / "x.txt", x := rl.IID(p=2).sample(300, rng=0))
    line = "design g-mcusum --reference {} --method block --reps 500 --format json"
    designed = rl.GMCUSUM.design(x, method="block", reps=500)
    assert json.loads(command(line, tmp_path / "x.txt")[1])["h"] == designed.h
