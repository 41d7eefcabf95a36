"""Processes and results on their way to other processes and machines."""

import pickle
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import exactrl as rl
from exactrl.montecarlo import _workers
from exactrl.montecarlo._bootstrap import Blocks, sieve
from exactrl.processes._cases import CASES
from exactrl.processes._distributions import ProcessChange

DATA = np.random.default_rng(0).standard_normal((60, 2))


def copied(value):
    return pickle.loads(pickle.dumps(value))


def series(rng, size):
    return rng.random(size)


@pytest.mark.parametrize(
    "process",
    [
        *CASES,
        *("zi-normal(2)", "zi-t(2,4)", "zi-gamma(2,1.5)", "zi-mixed(2,4)", "multistage(3,1,1)"),
        *("arma(0.5;0.2)", "t(4)", "weibull(2)", "lognormal(1)"),
        stats.gumbel_r(),
        stats.kstwobign(),
        2 * stats.Logistic(),
        stats.multivariate_t([0, 1], df=3),
        rl.VAR([[0.5, 0], [0.1, 0.2]], [[1, 0.5], [0.5, 1]]),
        sieve(DATA, jointly=True),
        sieve(DATA, jointly=False),
        Blocks(DATA[:, 0], 5),
        series,
    ],
)
def test_processes_pickle(process):
    process = rl.as_process(process)
    assert (copied(process).sample(9, rng=1) == process.sample(9, rng=1)).all()


def test_distributions_pickle():
    for dist in "weibull(2)", stats.triang(0.3), stats.gumbel_r():
        change = ProcessChange.of(dist, 0.1, 1.2)
        assert copied(change).tail(1) == change.tail(1)
        assert copied(change).place(0) == change.place(0)


def test_results_pickle():
    found = rl.calibrate(rl.EWMA(0.5, 2), arl0=20, reps=200, rng=1)
    again = copied(found)
    assert (again.limit, again.arl(1.5)) == (found.limit, found.arl(1.5))
    runs = rl.simulate(rl.EWMA(0.5, 2), reps=200, rng=1)
    assert (runs.median(), runs.mean()) == (copied(runs).median(), copied(runs).mean())
    verdict = rl.cross_validate(rl.EWMA(0.5, 2), claimed=runs, reps=200, rng=2)
    assert str(copied(verdict)) == str(verdict)
    assert copied(verdict).computed.cdf(7) == verdict.computed.cdf(7)


@pytest.fixture
def cluster(monkeypatch, tmp_path):
    from distributed import LocalCluster

    monkeypatch.setattr(_workers, "PATIENCE", 2)
    with LocalCluster(
        n_workers=0,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        local_directory=str(tmp_path),
    ) as cluster:
        yield cluster


def test_a_cluster_with_no_workers_says_so(cluster, command):
    status, _, errors = command(f"simulate ewma --lam 0.5 --scheduler {cluster.scheduler_address}")
    assert status == 2
    assert "no workers" in errors


def test_a_cluster_draws_from_the_right_law(cluster):
    cluster.scale(1)
    cluster.wait_for_workers(1, timeout=60)
    mixture = stats.Mixture([stats.Normal(), stats.Normal(sigma=3)], weights=[0.95, 0.05])
    runs = rl.simulate(rl.Shewhart(), mixture, reps=400, rng=1, scheduler=cluster.scheduler_address)
    assert (
        abs(runs.mean() - 1 / (1.9 * stats.norm.sf(3) + 0.1 * stats.norm.sf(1))) < 4 * runs.stderr
    )


def test_a_cluster_runs_a_chart_that_a_user_defined(cluster):
    class Local(rl.RecursiveChart):
        h: float

        def start(self):
            return 0

        def update(self, s, x):
            return s / 2 + x, s / 2 + x > self.h

    cluster.scale(1)
    options = {"shift": 1, "reps": 200, "rng": 1}
    there = rl.simulate(Local(2), scheduler=cluster.scheduler_address, **options)
    assert there.lengths.tolist() == rl.simulate(Local(2), **options).lengths.tolist()


def test_a_cluster_that_loses_its_last_worker_says_so(cluster):
    cluster.scale(1)
    cluster.wait_for_workers(1, timeout=60)
    options = {"rng": 1, "scheduler": cluster.scheduler_address}
    chart = rl.EWMA(0.5, 2)
    assert (
        rl.simulate(chart, reps=200, **options).mean() == rl.simulate(chart, reps=200, rng=1).mean()
    )
    with ThreadPoolExecutor() as threads:
        begun = cluster.scheduler.n_tasks
        pending = threads.submit(rl.simulate, chart, reps=10**8, **options)
        while cluster.scheduler.n_tasks == begun and not pending.done():
            time.sleep(0.01)
        cluster.scale(0)
        with pytest.raises(ValueError, match="no workers"):
            pending.result(timeout=60)
